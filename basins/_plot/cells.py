"""Drawing values that belong to the cells of a grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from basins._plot.lettering import symbol


def _even(values: np.ndarray) -> bool:
    return len(values) < 3 or np.allclose(np.diff(values), values[1] - values[0], 1e-6, 0)


def edges(centres: np.ndarray) -> tuple[np.ndarray, str]:
    """The borders of cells with these centres, and the scale on which they are best drawn."""
    if not _even(centres) and (centres > 0).all() and _even(np.log(centres)):
        return np.exp(edges(np.log(centres))[0]), "log"
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5]) * (abs(centres[0]) / 10 or 1), "linear"
    middle = (centres[1:] + centres[:-1]) / 2
    borders = np.concatenate([2 * centres[:1] - middle[:1], middle, 2 * centres[-1:] - middle[-1:]])
    # An edge at 0 would otherwise come out as 1e-20, and lose its tick.
    return np.where(np.abs(borders) < 1e-9 * np.abs(np.diff(borders)).min(), 0, borders), "linear"


def draw_cells(ax: Axes, plane: Mapping[str, np.ndarray], values: np.ndarray, **style: Any) -> Any:
    """Draw `values[i, j]`, numbers or colours, with the first of one or two axes across."""
    (x_name, x), *rest = plane.items()
    y_name, y = rest[0] if rest else ("", np.zeros(1))
    values = (values if rest else values[:, None]).swapaxes(0, 1)
    (across, x_scale), (up, y_scale) = edges(x), edges(y)
    if _even(x) and _even(y):
        extent = across[0], across[-1], up[0], up[-1]
        style |= {"origin": "lower", "extent": extent, "aspect": "auto", "interpolation": "none"}
        artist: Any = ax.imshow(values, **style)
    else:
        artist = ax.pcolormesh(across, up, values, rasterized=True, **style)
    artist.set_mouseover(False)
    ax.set(xscale=x_scale, yscale=y_scale, xlabel=symbol(x_name), ylabel=symbol(y_name))
    ax.set(xlim=(across.min(), across.max()), ylim=(up.min(), up.max()))
    if x_scale == "linear":
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    if not rest:
        ax.set_yticks([])
    return artist
