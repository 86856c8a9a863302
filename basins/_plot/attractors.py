"""Pictures of what runs reach: converging exponents, portraits beside a map, and regimes."""

import math
from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from basins._checks import one_of
from basins._codes import look_up
from basins._errors import InputError
from basins._measures.attractors import Attractor
from basins._measures.lyapunov import LyapunovData
from basins._plot import maps
from basins._plot.cells import draw_cells
from basins._plot.legends import add_caution, add_legend, caution
from basins._plot.lettering import letter_panels, symbol, text
from basins._plot.solutions import stacked_axes
from basins._plot.style import PALETTE, SPECIAL_COLORS, figure_of
from basins._results.maps import MapData
from basins._run.exponents import slopes

_MOST_RUNS, _MOST_PANELS = 50, 8
_PERIOD_COLORS = {2: "#56B4E9", 3: "#882255", 4: "#E69F00", 8: "#999933"}  # of a map
_REGIME_COLORS = {
    "equilibrium": "#0072B2",
    "periodic": "#F0E442",
    "quasiperiodic": "#009E73",
    "chaotic": "#D55E00",
    "drifting": "#CC79A7",
    "unknown": "#DDDDDD",
} | SPECIAL_COLORS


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


def _draw_exponents(ax: Axes, plane: Mapping[str, np.ndarray], exponents: np.ndarray) -> None:
    """White is zero. The bar covers the values that occur, but for the strongest contraction."""
    known = np.append(exponents[np.isfinite(exponents)], 0)
    low, high = min(np.quantile(known, 0.02), -1e-9), max(known.max(), 1e-9)
    colors = plt.get_cmap("RdBu_r").with_extremes(bad=SPECIAL_COLORS["diverged"])
    # Noise about zero stays pale, where one sign has nothing else.
    norm = TwoSlopeNorm(0, min(low, -high / 2), max(high, -low / 20))
    image = draw_cells(ax, plane, exponents, cmap=colors, norm=norm)
    bar = figure_of(ax).colorbar(image, label="largest Lyapunov exponent")
    bar.ax.set_yscale("linear")
    bar.ax.set_ylim(low, high)


def plot_regimes(m: MapData) -> Figure:
    plane, labels = m.grid.axes, m.layers["labels"].reshape(m.grid.shape)
    exponents = m.layers["exponents"].reshape(m.grid.shape)
    if len(plane) == 2:
        figure, (left, right) = plt.subplots(1, 2, figsize=(7.2, 3.7), layout="constrained")
        _draw_exponents(right, plane, exponents)
    else:
        figure, (left, right) = plt.subplots(
            2, figsize=(4.8, 3.8), layout="constrained", sharex=True, height_ratios=(1, 6)
        )
        ((name, values),) = plane.items()
        error = m.layers["exponent_errors"][0]
        right.fill_between(values, exponents - error, exponents + error, color="0.85", linewidth=0)
        right.plot(values, exponents, color=PALETTE[0], linewidth=1)
        right.axhline(0, color="0.4", linewidth=0.5)
        right.set(xlabel=symbol(name), ylabel="largest Lyapunov exponent")
    kinds = look_up(labels, m.names, {name: name for name in _REGIME_COLORS}).astype(object)
    if m.frames[0].options.difference:
        for period in _PERIOD_COLORS:
            kinds[m.layers["period"].reshape(m.grid.shape) == period] = f"period {period}"
    colors_of = (
        {"equilibrium": ""} | {f"period {k}": c for k, c in _PERIOD_COLORS.items()} | _REGIME_COLORS
    )
    present, pixels = (
        [name for name in colors_of if (kinds == name).any()],
        np.zeros((*kinds.shape, 4)),
    )
    for name in present:
        pixels[kinds == name] = to_rgba(colors_of[name])
    draw_cells(left, plane, pixels)
    left.label_outer()
    patches = [
        Patch(facecolor=colors_of[name], edgecolor="black", linewidth=0.5) for name in present
    ]
    listed = any(name.startswith("period ") for name in present)
    letter_panels([left, right])
    figure.legend(
        patches,
        ["other periods" if listed and name == "periodic" else name for name in present],
        loc="outside lower center",
        ncols=min(len(present), 1 + 2 * len(plane)),
        frameon=False,
    )
    figure.suptitle(maps.heading(m))
    return figure
