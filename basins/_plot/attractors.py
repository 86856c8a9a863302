"""Pictures of what runs reach: converging exponents, and portraits beside a map."""

import math
from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from basins._checks import one_of
from basins._errors import InputError
from basins._measures.attractors import Attractor
from basins._measures.lyapunov import LyapunovData
from basins._plot import maps
from basins._plot.legends import add_caution, add_legend, caution
from basins._plot.lettering import letter_panels, symbol, text
from basins._plot.solutions import stacked_axes
from basins._results.maps import MapData
from basins._run.exponents import slopes

_MOST_RUNS, _MOST_PANELS = 50, 8


def plot_convergence(found: LyapunovData) -> Figure:
    count, t = min(found.exponents.shape[-1], _MOST_PANELS), found.t
    growth = found.growth.reshape(-1, *found.growth.shape[-2:])[:_MOST_RUNS]
    first = min(int(np.searchsorted(t - t[0], found.transient)), len(t) - 3)
    ends = range(first + 2, len(t) + 1)
    running = np.stack([slopes(t[first:end], growth[:, first:end]) for end in ends])
    figure, panels = stacked_axes([f"exponent {k + 1}" for k in range(count)], "t")
    for k, ax in enumerate(panels):
        ax.plot(t[first + 1 :], running[..., k], linewidth=1.2)
        late = running[len(running) // 8 :, :, k]  # the first estimates are wild
        if (late := late[np.isfinite(late)]).size and (reach := np.ptp(late)):
            ax.set_ylim(late.min() - reach, late.max() + reach)
        if found.exponents.ndim == 1 and np.isfinite(value := found.exponents[k]):
            error = found.errors[k]
            band = ax.axhspan(value - error, value + error, color="0.85", linewidth=0)
            ax.legend([band], [f"{value:.5g} ± {error:.2g}"], loc="upper right", fontsize="small")
    heading = found.heading.replace(" of 'model'", "").replace(": ", "\n", 1)
    panels[0].set_title(text(heading), fontsize="small")
    return figure


def _draw_portrait(ax: Axes, a: Attractor, m: MapData, names: Sequence[str], color: str) -> None:
    orbit = a.orbit[:, [m.grid.variables.index(name) for name in names]]
    discrete = m.frames[0].options.traits.discrete
    if len(names) == 1:  # against itself a little earlier
        lag = (len(orbit) > 1) if discrete else max(len(orbit) // 200, 1) * (len(orbit) > 1)
        orbit, names = (
            np.c_[orbit[: len(orbit) - lag], orbit[lag:]],
            [f"{symbol(names[0])}, earlier", *names],
        )
    # The states of a long run lie too far apart to be joined.
    strides = np.abs(np.diff(orbit, axis=0, prepend=orbit[:1])).mean(axis=0)
    if discrete or len(orbit) == 1 or (strides > np.ptp(orbit, axis=0) / 12).any():
        few = len(orbit) == 1 or (discrete and a.kind == "periodic")
        ax.plot(*orbit.T, "o", color=color, markersize=6 if few else 1.2, mew=0)
    else:
        ax.plot(*orbit.T, color=color, linewidth=1.2 if a.kind == "periodic" else 0.4)
    ax.set(xlabel=symbol(names[0]), ylabel=symbol(names[1]))


def _portrait_title(name: str, a: Attractor) -> str:
    origin = {True: ["hidden"], False: ["self-excited"], None: []}[a.hidden]
    figure = f"period {a.period:.4g}" if a.period else f"λ = {a.exponent:.2g}"
    lines = [text(f"{name}: {a.kind}"), "" if a.equilibrium else ", ".join([*origin, figure])]
    lines += [f"{symbol(k)} = {value:.4g}" for k, value in a.where.items()]
    return "\n".join(filter(None, [*lines, a.same_as and text(f"the same as {a.same_as}")]))


def plot_attractors(found: Mapping[str, Attractor], m: MapData, variables: Sequence[str]) -> Figure:
    known, shares = m.grid.variables, m.fractions()
    names = (
        list(variables)
        or list(dict.fromkeys([*(v for v in m.grid.axes if v in known), *known]))[:2]
    )
    if len(names) != min(len(known), 2):
        raise InputError(f"A portrait takes two variables, got {len(names)}.")
    names = [one_of("variable", name, known) for name in names]
    largest = sorted(found, key=shares.__getitem__, reverse=True)[:_MOST_PANELS]
    shown, colors = [name for name in found if name in largest], maps.colors_of(m)
    rows = 1 if len(shown) <= 2 else 2
    across, width = max(math.ceil(len(shown) / rows), 1), 2.5 if rows == 1 else 2.0
    side = width * rows
    figure = plt.figure(figsize=(side + 0.4 + width * across, side + 1.2), layout="constrained")
    cells = figure.add_gridspec(rows, across + 1, width_ratios=[1.15 * side, *[width] * across])
    panel, axes = maps.Panel(0, tuple(n // 2 for n in m.grid.shape[2:])), []
    axes.append(ax := figure.add_subplot(cells[:, 0]))
    maps.draw_labels(ax, m, panel, colors)
    maps.draw_marks(ax, m, panel)
    ax.set_title(maps.panel_title(m, panel), fontsize="medium")
    figure.suptitle(maps.heading(m))
    for i, name in enumerate(shown):
        first = axes[1] if i else None
        axes.append(
            figure.add_subplot(cells[i // across, 1 + i % across], sharex=first, sharey=first)
        )
        _draw_portrait(axes[-1], found[name], m, names, colors[name])
        axes[-1].set_title(_portrait_title(name, found[name]), fontsize="small", loc="right")
    letter_panels(axes)
    add_legend(figure, maps.entries_for(m, [panel], colors))
    if words := caution(m.frames):
        add_caution(figure, words)
    return figure
