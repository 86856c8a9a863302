"""Pictures of trajectories."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basins._checks import one_of
from basins._display import order_text
from basins._errors import InputError
from basins._plot.lettering import letter_panels, symbol, titled
from basins._plot.style import PALETTE, axes, figure_of
from basins._results.solution import SolutionData

_MOST_RUNS = 200
_MOST_VARIABLES = 8


def _runs(solution: SolutionData) -> np.ndarray:
    if len(solution.t) < 2:
        raise InputError("This solution holds endpoints alone. Give save_every to plot it.")
    return solution.x.reshape(-1, *solution.x.shape[-2:])[:_MOST_RUNS]


def _title(solution: SolutionData) -> str:
    count = solution.status.size
    part = f" (first {_MOST_RUNS} of {count:,} runs)" if count > _MOST_RUNS else ""
    return titled(solution.model.name, f"α = {order_text(solution.options.alpha)}{part}")


def stacked_axes(names: Sequence[str], across: str) -> tuple[Figure, list[Axes]]:
    """One panel for each name, over a shared horizontal axis."""
    size = (4.8, 1.1 + 1.3 * len(names))
    figure = plt.figure(figsize=size, layout="constrained")
    panels = list(figure.subplots(len(names), sharex=True, squeeze=False)[:, 0])
    for ax, name in zip(panels, names, strict=True):
        ax.set(ylabel=symbol(name), prop_cycle=plt.cycler(color=PALETTE))
    panels[-1].set_xlabel(symbol(across))
    letter_panels(panels)
    return figure, panels


def plot_series(solution: SolutionData, variables: Sequence[str]) -> Figure:
    runs, known = _runs(solution), solution.model.variables
    names = [one_of("variable", name, known) for name in variables or known[:_MOST_VARIABLES]]
    figure, panels = stacked_axes(names, "t")
    for ax, name in zip(panels, names, strict=True):
        ax.plot(solution.t, runs[..., known.index(name)].T, linewidth=1.2)
    panels[0].set_title(_title(solution))
    return figure


def plot_phase(
    solution: SolutionData, variables: Sequence[str], ax: Axes | None, style: Mapping[str, Any]
) -> Figure:
    runs, known = _runs(solution), solution.model.variables
    names = list(variables or known[: 2 if ax is not None and ax.name != "3d" else 3])
    columns = [known.index(one_of("variable", name, known)) for name in names]
    if len(names) not in (2, 3):
        raise InputError(f"A phase portrait takes two or three variables, got {len(names)}.")
    if ax is None:
        ax = axes(None, "3d" if len(names) == 3 else None)
        ax.set(prop_cycle=plt.cycler(color=PALETTE), title=_title(solution))
    elif (ax.name == "3d") != (len(names) == 3):
        raise InputError("Give axes with projection='3d' for three variables, plain ones for two.")
    if ax.name == "3d":
        ax.locator_params(nbins=4)
    if solution.options.difference:
        style = {"linestyle": "", "marker": ".", "markersize": 2, **style}
    for run in runs[..., columns]:
        (line,) = ax.plot(*run.T, **style)
        ax.plot(*run[:1].T, "o", color=line.get_color(), markersize=4)
    ax.set(**{f"{k}label": symbol(name) for k, name in zip("xyz", names, strict=False)})
    return figure_of(ax)
