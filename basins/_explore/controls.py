"""The strip under the explorer's plots: sliders, buttons and a line of status."""

import textwrap
from collections.abc import Callable, Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.widgets import Button, Slider

from basins._plot.lettering import text

_ROW = 0.3  # inches, like all lengths here
_STATUS = 0.6


class Controls:
    def __init__(self, figure: Figure, rows: int) -> None:
        self._figure, self._top = figure, self.height(rows)
        self.sliders: dict[str, Slider] = {}
        self._buttons: list[Button] = []
        height = figure.get_figheight()
        self._backdrop = Rectangle(
            (0, 0), 1, self._top / height, color=figure.get_facecolor(), zorder=-1
        )
        figure.add_artist(self._backdrop)
        self._status = figure.text(0.02, 0.08 / height, "", fontsize="small", va="bottom")

    @staticmethod
    def height(rows: int) -> float:
        return _STATUS + _ROW * max(rows, 1)

    def _axes(self, left: float, width: float, row: int, height: float) -> Axes:
        bottom, whole = self._top - _ROW * (row + 0.5) - height / 2, self._figure.get_figheight()
        return self._figure.add_axes((left, bottom / whole, width, height / whole))

    def add_slider(
        self, name: str, span: tuple[float, float], value: float, moved: Callable[[float], None]
    ) -> None:
        track = self._axes(0.12, 0.5, len(self.sliders), 0.2)
        slider = self.sliders[name] = Slider(track, text(name), *span, valinit=value, valfmt="%.4g")
        slider.drawon = False  # `say` follows every move
        slider.on_changed(moved)

    def add_buttons(self, actions: Mapping[str, Callable[[object], None]]) -> None:
        for i, (name, action) in enumerate(actions.items()):
            self._buttons.append(Button(self._axes(0.74 + 0.125 * i, 0.115, 0, 0.27), name))
            self._buttons[-1].on_clicked(action)

    def say(self, message: str) -> None:
        """Show a message. Only this strip is drawn again, so that a slider follows the mouse."""
        self._status.set_text(text(textwrap.fill(message, 165, max_lines=3)))
        canvas, widgets = self._figure.canvas, (*self.sliders.values(), *self._buttons)
        if not (canvas.supports_blit and hasattr(canvas, "get_renderer")):
            canvas.draw_idle()
            return
        for artist in (self._backdrop, *(widget.ax for widget in widgets), self._status):
            self._figure.draw_artist(artist)
        canvas.blit(self._backdrop.get_window_extent())
