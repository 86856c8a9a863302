"""The explorer's window: it draws results and turns gestures into requests."""

import itertools
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import matplotlib.pyplot as plt
import numpy as np

from basins._api.basinmap import BasinMap, public_map
from basins._api.solution import Solution, public_solution
from basins._checks import finite, one_of
from basins._classify.verdict import announce
from basins._codes import Special
from basins._display import numbers_text
from basins._errors import InputError
from basins._explore.controls import Controls
from basins._explore.session import View, Worker, pictures, trajectory
from basins._io.atomic import PathLike
from basins._model.quantities import Quantity
from basins._plot import maps
from basins._plot.cells import edges
from basins._plot.legends import add_legend
from basins._plot.lettering import symbol
from basins._results.grid import Grid, axis
from basins._results.maps import MapData
from basins._results.solution import SolutionData
from basins._run.options import Resources

_POLL_MILLISECONDS = 20
_NOTEBOOK_PIXELS = 880  # what JupyterLab leaves of a laptop's window, beside its file browser
_HINT = "Scroll or use the toolbar to zoom; click for a trajectory."


class Explorer:
    """A live window, made by `explore`.

    Attributes:
        map: The map on show: a preview at a coarser step until `finished`.
        solution: The trajectory of the last click.
    """

    def __init__(
        self,
        view: View,
        sliders: Mapping[Quantity, tuple[float, float]],
        resources: Resources,
        first: MapData | None,
    ) -> None:
        self.map: BasinMap | None = None
        self.solution: Solution | None = None
        self.finished = self._warned = False
        self._view, self._home = view, view.grid
        self._mapper, self._tracer = Worker(resources), Worker(resources)
        self._error: Exception | None = None
        self._start: np.ndarray | None = None
        self._pressed: tuple[float, float] | None = None
        self._trace: list[Any] = []
        self._build(sliders)
        self._limits = self._reset_limits()
        if first is None:
            self._request()
        else:
            self._show_map(first, True)
        self._timer = self.figure.canvas.new_timer(_POLL_MILLISECONDS)
        self._timer.add_callback(self._poll)
        self._timer.start()

    def _build(self, sliders: Mapping[Quantity, tuple[float, float]]) -> None:
        view, below = self._view, Controls.height(len(sliders)) + 0.6
        in_notebook = any(name in plt.get_backend() for name in ("ipympl", "widget"))
        dpi = _NOTEBOOK_PIXELS / 11 if in_notebook else None
        self.figure = figure = plt.figure(figsize=(11, 5.3 + below), dpi=dpi)
        if in_notebook:
            notebook: Any = figure.canvas
            notebook.capture_scroll, notebook.header_visible = True, False
        names = list(
            dict.fromkeys(
                [*(v for v in view.grid.axes if v in view.model.variables), *view.model.variables]
            )
        )[:4]
        cells = figure.add_gridspec(len(names), 2, width_ratios=(3, 2), wspace=0.25)
        cells.update(left=0.08, right=0.98, top=0.94, bottom=below / figure.get_figheight())
        self._ax = figure.add_subplot(cells[:, 0])
        self._series = {name: figure.add_subplot(cells[i, 1]) for i, name in enumerate(names)}
        for name, ax in self._series.items():
            ax.set(ylabel=symbol(name), xlim=(view.options.t0, view.options.t_end))
            ax.tick_params(labelbottom=name == names[-1])
        self._series[names[-1]].set_xlabel("t")
        self._controls = Controls(figure, len(sliders))
        for quantity, span in sliders.items():
            value = quantity.value(view.model, view.options.alpha)
            self._controls.add_slider(quantity.name, span, value, partial(self._slide, quantity))
        self._controls.add_buttons({"Reset view": self._reset, "Save": self._save})
        connect: Any = figure.canvas.mpl_connect
        connect("button_press_event", self._press)
        connect("button_release_event", self._release)
        connect("scroll_event", self._scroll)
        # Unlike a method, this keeps the explorer alive for as long as its figure.
        connect("close_event", lambda event: self._stop())

    def _request(self) -> None:
        self.finished, self._error = False, None
        self._mapper.start(partial(pictures, self._view))
        self._controls.say("Computing...")

    def _request_trace(self) -> None:
        if self._start is not None:
            self.solution = None
            self._tracer.start(partial(trajectory, self._view, self._start))

    def _current_limits(self) -> list[tuple[float, float]]:
        return [self._ax.get_xlim(), self._ax.get_ylim()]

    def _reset_limits(self) -> list[tuple[float, float]]:
        for letter, centres in zip("xy", self._home.axes.values(), strict=True):
            borders, scale = edges(centres)
            self._ax.set(**{f"{letter}scale": scale, f"{letter}lim": np.sort(borders)[[0, -1]]})
        return self._current_limits()

    def _follow_limits(self) -> None:
        if self._pressed is not None or (limits := self._current_limits()) == self._limits:
            return
        self._limits, scales = limits, (self._ax.get_xscale(), self._ax.get_yscale())
        axes = {
            name: axis(min(span), max(span), len(old), scale == "log")
            for (name, old), span, scale in zip(
                self._home.axes.items(), limits, scales, strict=True
            )
        }
        for line in (*self._ax.lines, *self._ax.texts):
            line.set_clip_on(True)  # marks may overhang the edge, but not stay behind outside it
        self.figure.canvas.draw_idle()
        self._change(replace(self._home, axes=axes))

    def _change(self, grid: Grid, quantity: Quantity | None = None, value: float = 0) -> bool:
        try:
            self._view = self._view.changed(grid, quantity, value)
        except InputError as error:
            self._error = error
            self._controls.say(str(error))
            return False
        self._request()
        return True

    def _poll(self) -> None:
        self._follow_limits()
        for worker in (self._mapper, self._tracer):
            result = worker.next_result()
            if isinstance(result, Exception):
                self._error = result
                self._controls.say(f"{type(result).__name__}: {result}")
            elif isinstance(result, SolutionData):
                self._show_trace(result)
            elif result is not None:
                self._show_map(*result)

    def _show_map(self, m: MapData, finished: bool) -> None:
        self.map, self.finished = public_map(m), finished
        ax, panel, limits = self._ax, maps.Panel(0), self._current_limits()
        for artist in (*ax.images, *ax.collections, *ax.lines, *ax.texts, *ax.patches):
            if artist not in self._trace:
                artist.remove()
        # A coarse step can blow up where the asked one does not, so a preview leaves those blank.
        colors = maps.colors_of(m, None if finished else {Special.DIVERGED.text: "white"})
        maps.draw_labels(ax, m, panel, colors, caveats=finished)
        ax.set(
            xlim=limits[0],
            ylim=limits[1],
            title=maps.heading(m) + ("" if finished else " (preview)"),
        )
        maps.draw_marks(ax, m, panel)
        handles, labels = maps.entries_for(m, [panel], colors, caveats=finished)
        if not finished and (m.layers["labels"] == Special.DIVERGED).any():
            labels[labels.index(Special.DIVERGED.text)] = "not yet known"
        add_legend(ax, (handles, labels))
        size, options = " x ".join(map(str, m.grid.shape)), m.frames[0].options
        if finished:
            self._controls.say(" ".join([f"{size}, {options}.", *(self.map.notes or [_HINT])]))
        else:
            step = f" at dt = {options.step:.3g}" if options.step else ""
            self._controls.say(f"Preview of {size}{step}; sharpening...")
        self.figure.canvas.draw_idle()
        # Once is enough, since the window shows the notes of every later map.
        if finished and not self._warned and any(note.kind == "labels" for note in m.notes):
            self._warned = True
            announce(m.notes, divergence=False)

    def _show_trace(self, data: SolutionData) -> None:
        self.solution = solution = public_solution(data)
        for artist in self._trace:
            artist.remove()
        columns = dict(zip(solution.model.variables, solution.x.T, strict=True))
        start = dict(zip(self._home.columns, cast(np.ndarray, self._start), strict=True))
        x, y = (columns.get(name, start[name] + 0 * solution.t) for name in self._home.axes)
        style: dict[str, Any] = {"color": "black", "linewidth": 1}
        self._trace = self._ax.plot(x, y, x[:1], y[:1], "*", scalex=False, scaley=False, **style)
        for name, ax in self._series.items():
            self._trace += ax.plot(solution.t, columns[name], **style)
            ax.relim()
            ax.autoscale(axis="y")
        title = f"from {numbers_text(solution.x[0], 4)}" + (": diverged" * bool(solution.diverged))
        next(iter(self._series.values())).set_title(title)
        self.figure.canvas.draw_idle()

    def _slide(self, quantity: Quantity, value: float) -> None:
        if self._change(self._view.grid, quantity, float(value)):
            self._request_trace()

    def _press(self, event: Any) -> None:
        if event.inaxes is self._ax:
            self._pressed = event.x, event.y

    def _release(self, event: Any) -> None:
        pressed, self._pressed = self._pressed, None
        still = pressed is not None and np.hypot(event.x - pressed[0], event.y - pressed[1]) < 4
        if still and event.inaxes is self._ax and event.button == 1:
            point = dict(zip(self._home.axes, (event.xdata, event.ydata), strict=True))
            self._start = np.array([(point | self._home.fixed)[v] for v in self._home.columns])
            self._request_trace()

    def _scroll(self, event: Any) -> None:
        if event.inaxes is self._ax:
            centre = np.array([event.x, event.y])
            corners = centre + (self._ax.bbox.get_points() - centre) * 0.7 ** np.sign(event.step)
            xlim, ylim = self._ax.transData.inverted().transform(corners).T
            self._ax.set(xlim=xlim, ylim=ylim)

    def _reset(self, event: Any) -> None:
        self._reset_limits()

    def _save(self, event: Any) -> None:
        names = (Path(f"explored-{k}.nc") for k in itertools.count(1))
        path = next(p for p in names if not p.exists() and not p.with_suffix(".png").exists())
        try:
            self.save(path)
            with plt.ioff():
                self._shown().plot(path.with_suffix(".png"))
        except (InputError, OSError) as error:
            self._controls.say(str(error))
        else:
            what = "map" if self.finished else "preview"
            self._controls.say(f"Saved the {what} as {path.resolve()}, with its picture.")

    def _stop(self) -> None:
        self._timer.stop()
        self._mapper.cancel()
        self._tracer.cancel()

    def _shown(self) -> BasinMap:
        if self.map is None:
            raise InputError("There is no map yet. Wait for the first picture.")
        return self.map

    def set(self, name: str, value: float) -> None:
        """Move a slider."""
        sliders = self._controls.sliders
        sliders[one_of("slider", name, sliders)].set_val(finite(name, value))

    def wait(self, preview: bool = False) -> BasinMap:
        """Block until the map is finished, or with `preview` until its next picture is drawn."""
        before = self.map
        self._follow_limits()
        while self._error is None and plt.fignum_exists(self.figure.number):
            tracing = self._start is not None and self.solution is None
            if (self.finished and not tracing) or (preview and self.map is not before):
                break
            time.sleep(0.005)
            self._poll()
            self.figure.canvas.flush_events()
        if error := self._error:
            self._error = None
            raise error
        return self._shown()

    def save(self, path: PathLike) -> None:
        """Write the map on show."""
        self._shown().save(path)

    def close(self) -> None:
        self._stop()
        plt.close(self.figure)

    def __repr__(self) -> str:
        return f"<Explorer of {self._view.model.name!r}; .map is the map on show>"
