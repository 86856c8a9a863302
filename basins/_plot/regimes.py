"""The picture of a chart: its regimes, its exponents and any further measures."""

import math
from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm, to_rgba
from matplotlib.figure import Figure

from basins._codes import look_up
from basins._plot import maps
from basins._plot.cells import draw_cells
from basins._plot.legends import swatch
from basins._plot.lettering import letter_panels, symbol
from basins._plot.style import PALETTE, SPECIAL_COLORS, figure_of
from basins._results.maps import MapData
from basins._run.complexity import MEASURES

_PERIOD_COLORS = {2: "#56B4E9", 3: "#882255", 4: "#E69F00", 8: "#999933"}  # of a map
_REGIME_COLORS = {
    "equilibrium": "#0072B2",
    "periodic": "#F0E442",
    "quasiperiodic": "#009E73",
    "chaotic": "#D55E00",
    "drifting": "#CC79A7",
    "unknown": "#DDDDDD",
} | SPECIAL_COLORS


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


def _regime_panels(m: MapData) -> tuple[Figure, list[Axes]]:
    """The first is left for the regimes. The others get the exponent and any measures."""
    plane, exponents = m.grid.axes, m.layers["exponents"].reshape(m.grid.shape)
    measures = {v: m.layers[k].reshape(m.grid.shape) for k, v in MEASURES.items() if k in m.layers}
    count = 2 + len(measures)
    if len(plane) == 2:
        across = 2 if count in (2, 4) else 3
        rows = math.ceil(count / across)
        figure = plt.figure(figsize=(3.6 * across, 0.7 + 3 * rows), layout="constrained")
        panels = [figure.add_subplot(rows, across, k + 1) for k in range(count)]
        _draw_exponents(panels[1], plane, exponents)
        colors = plt.get_cmap("viridis").with_extremes(
            bad=SPECIAL_COLORS["unsettled"], under=SPECIAL_COLORS["diverged"]
        )
        for ax, (title, values) in zip(panels[2:], measures.items(), strict=True):
            values = np.where(np.isnan(exponents), -1, np.maximum(values, 0))
            image = draw_cells(ax, plane, values, cmap=colors, vmin=0, vmax=1)
            figure.colorbar(
                image, label=title + " (pale: too short)" * bool(np.isnan(values).any())
            )
        return figure, panels
    heights, ((name, x),) = (1, 6, *[4] * len(measures)), plane.items()
    figure = plt.figure(figsize=(4.8, 3.8 + 1.6 * len(measures)), layout="constrained")
    panels = list(figure.subplots(count, sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    error = m.layers["exponent_errors"][0]
    panels[1].fill_between(x, exponents - error, exponents + error, color="0.85", linewidth=0)
    panels[1].axhline(0, color="0.4", linewidth=0.5)
    curves = {"largest Lyapunov exponent": exponents} | measures
    for ax, (title, values) in zip(panels[1:], curves.items(), strict=True):
        ax.plot(x, values, color=PALETTE[0], linewidth=1)
        ax.set(ylabel=title, **({"ylim": (-0.1, 1.1)} if title in measures else {}))
    panels[-1].set_xlabel(symbol(name))
    return figure, panels


def plot_regimes(m: MapData) -> Figure:
    plane, labels = m.grid.axes, m.layers["labels"].reshape(m.grid.shape)
    figure, (left, *others) = _regime_panels(m)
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
    if len(plane) == 1:
        left.label_outer()
    patches = [swatch(colors_of[name]) for name in present]
    listed = any(name.startswith("period ") for name in present)
    letter_panels([left, *others])
    figure.legend(
        patches,
        ["other periods" if listed and name == "periodic" else name for name in present],
        loc="outside lower center",
        ncols=min(len(present), 1 + 2 * len(plane)),
        frameon=False,
    )
    figure.suptitle(maps.heading(m))
    return figure
