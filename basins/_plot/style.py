"""What all pictures share: colours, and the way out to a file."""

import base64
import io
import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from basins._checks import one_of
from basins._codes import Special
from basins._io.atomic import PathLike, replacing, writable
from basins._plot.lettering import with_fonts

# Okabe and Ito's set, continued from Tol's muted one; both are safe for colour-blind readers.
PALETTE = (
    *("#0072B2", "#E69F00", "#CC79A7", "#009E73", "#F0E442", "#56B4E9", "#D55E00"),
    *("#332288", "#999933", "#882255", "#44AA99", "#DDCC77", "#AA4499", "#117733"),
)
SPECIAL_COLORS = {Special.UNSETTLED.text: "#DDDDDD", Special.DIVERGED.text: "#404040"}
DPI = 300
_TEXT_AS_TEXT: Any = {"svg.fonttype": "none", "pdf.fonttype": 42, "ps.fonttype": 42}


def label_colors(names: Sequence[str], known: Sequence[str] = ()) -> dict[str, Any]:
    """A colour for each label. One among the `known` equilibria has the same in every picture."""
    fixed = {name: color for name, color in zip(known, PALETTE, strict=False) if name in names}
    unused = [color for color in PALETTE if color not in fixed.values()]
    spread = (plt.get_cmap("turbo")(k * 0.618 % 1) for k in itertools.count(1))
    rest = itertools.chain(unused, spread)
    return {name: fixed.get(name) or next(rest) for name in names} | SPECIAL_COLORS


def axes(ax: Axes | None, projection: str | None = None) -> Axes:
    return ax or plt.figure(figsize=(4.6, 3.4), layout="constrained").add_subplot(
        projection=projection
    )


def chosen_variables(variables: Sequence[str], known: Sequence[str]) -> list[str]:
    """One name may stand for a list of it."""
    names = [variables] if isinstance(variables, str) else variables
    return [one_of("variable", name, known) for name in names]


def figure_of(ax: Axes) -> Figure:
    figure = ax.get_figure()
    assert figure is not None
    return figure.figure


def picture_format(path: PathLike) -> str:
    ending = Path(path).suffix.lower().lstrip(".")
    return one_of("picture format", ending, FigureCanvasBase.get_supported_filetypes())


def finish(figure: Figure, path: PathLike | None, close: bool = True) -> Figure:
    """Write the figure if there is a path. It then leaves pyplot, but can still be used."""
    with with_fonts(figure), plt.rc_context(_TEXT_AS_TEXT):
        if path is None:
            return figure
        try:
            # Drawn in memory, since some back ends hide a failed write behind another error.
            figure.savefig(drawn := io.BytesIO(), format=picture_format(writable(path)), dpi=DPI)
            with replacing(path) as scratch:
                scratch.write_bytes(drawn.getbuffer())
        finally:
            if close:
                plt.close(figure)
    return figure


def image_html(plot: Callable[[], Figure]) -> str:
    with plt.ioff():
        figure = plot()
    buffer = io.BytesIO()
    with with_fonts(figure, quiet=True):
        figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return f'<img src="data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}">'
