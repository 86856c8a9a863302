"""Pictures of maps: one panel for each frame of a sweep, and for each slice of further axes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, is_color_like, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from basins._checks import one_of
from basins._classify.neighbours import on_boundary
from basins._classify.targets import Mark
from basins._codes import look_up
from basins._display import order_text
from basins._errors import InputError, brief
from basins._plot import marks
from basins._plot.cells import draw_cells, edges
from basins._plot.legends import (
    HATCH,
    PALE,
    Entries,
    add_caution,
    add_legend,
    caution,
    legend_entries,
)
from basins._plot.lettering import letter_panels, symbol, titled
from basins._plot.style import figure_of, label_colors
from basins._results.maps import MapData

_MOST_PANELS = 24
_MOST_SLICES = 6


class Panel(NamedTuple):
    frame: int
    cut: tuple[int, ...] = ()  # an index on each axis after the first two


def colors_of(m: MapData, chosen: Mapping[str, Any] | None = None) -> dict[str, Any]:
    colors = label_colors(m.names, [anchor.name for anchor in m.frames[-1].model.anchors])
    for name, color in (chosen or {}).items():
        if not is_color_like(color):
            raise InputError(f"The colour for {name} is no matplotlib colour: {brief(color)}.")
        colors[one_of("label", name, colors)] = color
    return colors


def _spread(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def panels_of(m: MapData, frames: Sequence[int]) -> list[Panel]:
    depth = m.grid.shape[2:]
    cuts = [np.unravel_index(k, depth) for k in _spread(math.prod(depth), _MOST_SLICES)]
    shown = _spread(len(frames), _MOST_PANELS // len(cuts))
    return [Panel(frames[i], tuple(map(int, cut))) for i in shown for cut in cuts]


def plane_of(m: MapData) -> dict[str, np.ndarray]:
    return dict(list(m.grid.axes.items())[:2])


def section(m: MapData, panel: Panel, layer: np.ndarray) -> np.ndarray:
    plane = [slice(None)] * len(plane_of(m))
    return layer[panel.frame].reshape(*m.grid.shape, *layer.shape[2:])[(*plane, *panel.cut)]


def _cut_axes(m: MapData, panel: Panel) -> list[tuple[str, np.ndarray, int]]:
    return [(*item, i) for item, i in zip(list(m.grid.axes.items())[2:], panel.cut, strict=True)]


def visible_marks(m: MapData, panel: Panel) -> list[Mark]:
    """The marks that lie in the picture's plane; a projection would put them in a wrong basin."""
    if m.grid.varied:
        return []
    spans = {name: edges(values)[0][[0, -1]] for name, values in plane_of(m).items()}
    spans |= {name: edges(values)[0][i : i + 2] for name, values, i in _cut_axes(m, panel)}
    spans |= {name: v + np.array([-1e-6, 1e-6]) * (abs(v) or 1) for name, v in m.grid.fixed.items()}
    low, high = np.sort([spans[v] for v in m.grid.variables]).T
    slack = 1e-6 * (high - low)
    every = m.frames[panel.frame].targets.marks
    return [k for k in every if np.all((low - slack <= k.state) & (k.state <= high + slack))]


def draw_marks(ax: Axes, m: MapData, panel: Panel) -> None:
    if m.grid.varied:
        return
    plane = plane_of(m)
    columns = [m.grid.variables.index(name) for name in plane]
    cells = np.nonzero(on_boundary(section(m, panel, m.layers["labels"])))
    boundary = np.zeros((len(cells[0]), 2))
    for k, values in enumerate(plane.values()):
        boundary[:, k] = values[cells[k]]
    placed = [
        (mark, (mark.state[columns[0]], mark.state[columns[1]] if columns[1:] else 0.0))
        for mark in visible_marks(m, panel)
    ]
    marks.draw_marks(ax, placed, boundary)


def draw_labels(
    ax: Axes, m: MapData, panel: Panel, colors: Mapping[str, Any], caveats: bool = True
) -> None:
    table = {k: np.round(255 * to_rgba_array(c)[0]).astype(np.uint8) for k, c in colors.items()}
    if "probability" in m.layers:
        mixed = section(m, panel, m.layers["probability"]) @ [table[name] for name in m.outcomes]
        draw_cells(ax, plane_of(m), mixed.round().astype(np.uint8))
        return
    labels = section(m, panel, m.layers["labels"])
    pixels, missing = (
        look_up(labels, m.names, table),
        (labels >= 0) & ~section(m, panel, m.layers["arrived"]),
    )
    if caveats and missing.any():
        # The hatching lies beneath the map, and shows where that is translucent.
        ax.add_artist(
            Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-1, facecolor="white", **HATCH)
        )
        pixels[missing, 3] = pixels[missing, 3] * PALE
    draw_cells(ax, plane_of(m), pixels)


def entries_for(
    m: MapData, panels: Sequence[Panel], colors: Mapping[str, Any], caveats: bool = True
) -> Entries:
    return legend_entries(
        m, (k for panel in panels for k in visible_marks(m, panel)), colors, caveats
    )


def panel_title(m: MapData, panel: Panel) -> str:
    swept = [f"{symbol(m.swept.name)} = {m.swept.values[panel.frame]:.6g}"] if m.swept else []
    return ", ".join(
        swept + [f"{symbol(k)} = {values[i]:.4g}" for k, values, i in _cut_axes(m, panel)]
    )


def heading(m: MapData) -> str:
    frame = m.frames[0]
    parts = [f"{symbol(name)} = {value:.4g}" for name, value in list(m.grid.fixed.items())[:4]]
    if len({f.options.alpha for f in m.frames}) == 1 and not frame.options.varied_orders:
        parts.insert(0, f"α = {order_text(frame.options.alpha)}")
    ends = sorted({f.options.t_end for f in m.frames})
    parts.append(f"t = {ends[0]:g}" + f" to {ends[-1]:g}" * (len(ends) > 1))
    if draws := frame.options.draws:
        parts.append(f"{draws.paths:,} paths")
    return titled(frame.model.name, ", ".join(parts))


def set_titles(figure: Figure, axes: Sequence[Axes], m: MapData, panels: Sequence[Panel]) -> None:
    """The heading of a single panel is a line of its own title, so that both are centred alike."""
    for ax, panel in zip(axes, panels, strict=True):
        lines = [heading(m)] * (len(panels) == 1) + [panel_title(m, panel)]
        ax.set_title("\n".join(lines).strip(), fontsize="medium")
    letter_panels(axes)
    if len(panels) > 1:
        columns = axes[0].get_gridspec().ncols  # type: ignore[union-attr]
        for i, ax in enumerate(axes):  # which all show one plane
            if i + columns < len(axes):
                ax.set(xlabel="")
            if i % columns:
                ax.set(ylabel="")
                ax.tick_params(labelleft=False)
        shown = len({panel.frame for panel in panels})
        part = f" ({shown} of {len(m.frames)} frames)" if 1 < shown < len(m.frames) else ""
        figure.suptitle(heading(m) + part)


def layout(m: MapData, count: int) -> tuple[Figure, list[Axes]]:
    columns = min(count, math.ceil(math.sqrt(count)) + (count == 3))
    if m.swept and len(m.grid.shape) > 2:
        columns = min(count, math.prod(m.grid.shape[2:]), _MOST_SLICES)
    rows, side = -(-count // columns), 3.1 if count == 1 else 2.4
    height = side if len(m.grid.shape) > 1 else 1.3
    size = (side * columns + 0.5, height * rows + 0.3)
    figure = plt.figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _draw_layer(axes: Sequence[Axes], m: MapData, panels: Sequence[Panel], layer: str) -> None:
    kind, _, name = layer.partition("_")
    if known := {"final": m.grid.variables, "probability": m.outcomes}.get(kind):
        values = m.layers[kind][..., known.index(name)].astype(float)
    else:
        values = m.shaped(layer)[0].reshape(len(m.frames), -1).astype(float)
    shown = values[np.isfinite(values)]
    norm = Normalize(shown.min(), shown.max()) if shown.size else Normalize(0, 1)
    norm = Normalize(0, 1) if kind == "probability" else norm
    if layer in ("distance", "step", "steps") and (positive := shown[shown > 0]).size:
        low = max(positive.min(), 1e-12 * positive.max())
        norm, values = LogNorm(low, positive.max()), np.maximum(values, low)
    for ax, panel in zip(axes, panels, strict=True):
        artist = draw_cells(ax, plane_of(m), section(m, panel, values), norm=norm, cmap="cividis")
    figure_of(axes[0]).colorbar(artist, ax=axes, label=" ".join(map(symbol, layer.split("_", 1))))


def plot_map(
    m: MapData,
    ax: Axes | None,
    layer: str,
    chosen: Mapping[str, Any] | None,
    marked: bool,
    caveats: bool,
) -> Figure:
    finals = [f"final_{v}" for v in m.grid.variables]
    finals += [f"probability_{name}" for name in m.outcomes if "probability" in m.layers]
    one_of(
        "layer",
        layer,
        [
            "labels",
            "arrived",
            "distance",
            "step",
            *sorted({"settling_time", "steps", "rejected"} & m.layers.keys()),
            *finals,
        ],
    )
    colors, panels = colors_of(m, chosen), panels_of(m, range(len(m.frames)))
    if ax is not None and len(panels) > 1:
        raise InputError(f"This map needs {len(panels)} panels. Leave out ax, or plot one frame.")
    figure, axes = layout(m, len(panels)) if ax is None else (figure_of(ax), [ax])
    if layer != "labels":
        if ax is None:
            figure.set_figwidth(figure.get_figwidth() + 1.1)  # for the colour bar
        _draw_layer(axes, m, panels, layer)
    for one, panel in zip(axes, panels, strict=True):
        if layer == "labels":
            draw_labels(one, m, panel, colors, caveats)
        if marked:
            draw_marks(one, m, panel)
    set_titles(figure, axes, m, panels)
    if layer == "labels":
        add_legend(ax or figure, entries_for(m, panels if marked else [], colors, caveats))
        if caveats and (words := caution([m.frames[panel.frame] for panel in panels], True)):
            add_caution(ax or figure, words)
    return figure
