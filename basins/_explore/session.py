"""The explorer's computations, which run beside the window and know nothing of it."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basins._classify.classifiers import Classifier
from basins._classify.prepare import prepare
from basins._classify.refine import coarse_options, first_factor
from basins._maps.compute import compute
from basins._maps.request import Request, build_request
from basins._model.data import ModelData
from basins._model.quantities import Quantity
from basins._results.grid import Grid
from basins._results.maps import MapData
from basins._results.solution import SolutionData
from basins._run import saving
from basins._run.engine import Engine
from basins._run.job import Job
from basins._run.options import Options, Resources
from basins._run.resolve import has_default_rtol

_PREVIEW_CELLS = 48
_PREVIEW_STEPS = 8192
_SAVED_STATES = 4000
_DRAWING_SECONDS = 0.5


@dataclass(frozen=True)
class View:
    """All that decides the picture."""

    model: ModelData
    options: Options
    grid: Grid
    classifier: Classifier
    refine: bool

    def changed(self, grid: Grid, quantity: Quantity | None = None, value: float = 0) -> "View":
        """On another grid, and perhaps with an order or a parameter at another value."""
        model, rest = self.model, self.options.keywords()
        alpha, t_end, dt = (rest.pop(key) for key in ("alpha", "t_end", "dt"))
        if has_default_rtol(model, self.options):  # which depends on the order
            del rest["rtol"], rest["memory_tol"]
        t_end = None if "t_end" in self.options.free else t_end
        if quantity:
            model, alpha = quantity.set(model, alpha, value)
        alpha = None if "alpha" in self.options.varied_orders else alpha
        request = build_request(model, grid.entries, (alpha, t_end, dt), self.classifier, rest)
        return View(*request.cases[0], request.grid, self.classifier, self.refine)


def _thinned(grid: Grid) -> Grid:
    strides = {name: -(-len(values) // _PREVIEW_CELLS) for name, values in grid.axes.items()}
    return replace(grid, axes={k: grid.axes[k][n // 2 :: n] for k, n in strides.items()})


def pictures(view: View, engine: Engine) -> Iterator[tuple[MapData, bool]]:
    """Ever better maps, each with whether it is the finished one."""
    cases, box = [(view.model, view.options)], view.grid.box
    (labeller,) = prepare(cases, view.classifier, box, engine, view.grid.settings)
    factor, coarse = first_factor(view.options), view.options
    if factor >= 2:
        steps = min(view.options.steps // factor, _PREVIEW_STEPS)
        coarse = coarse_options(view.options, steps, view.grid.neighbours.resolved_in_float32)
    stages = [(_thinned(view.grid), coarse), (view.grid, coarse), (view.grid, view.options)]
    if coarse is view.options:
        del stages[1]
    for i, (grid, options) in enumerate(stages):
        finished = i == len(stages) - 1
        request = Request(grid, [(view.model, options)], view.classifier, finished and view.refine)
        yield compute(request, engine, [labeller.under(options)], not finished), finished


def trajectory(view: View, start: np.ndarray, engine: Engine) -> Iterator[SolutionData]:
    x0, values = np.split(start, [len(view.model.variables)])
    model, options = view.options.pinned(view.model, values)
    stride = -(-view.options.steps // _SAVED_STATES)
    job = saving.every(Job(model, engine.stamped(model, options)), stride, x0[None], engine)
    yield SolutionData.of(job, x0[None], engine.integrate(job, x0[None]), ())


class Worker:
    """Runs one task at a time in the background. A new task cancels the one before."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources._replace(progress=False)
        self._threads = ThreadPoolExecutor(2, "basins-explore")
        self._stop, self._drawn = threading.Event(), threading.Event()
        self._results: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def start(self, task: Callable[[Engine], Iterator[Any]]) -> None:
        self.cancel()
        stop, results = self._stop, self._results

        def run() -> None:
            try:
                if not stop.is_set():
                    with Engine(self._resources, stop) as engine:
                        for result in task(engine):
                            results.put(result)
                            # The next stage would take the cores while this one is being drawn.
                            self._drawn.clear()
                            self._drawn.wait(_DRAWING_SECONDS)
            except CancelledError:
                pass
            except Exception as error:  # shown in the window, which stays usable
                results.put(error)

        self._threads.submit(run)

    def cancel(self) -> None:
        self._stop.set()
        self._stop, self._results = threading.Event(), queue.SimpleQueue()

    def next_result(self) -> Any:
        """The current task's next result or its exception; None if there is none yet."""
        if not self._results.empty():
            return self._results.get()
        self._drawn.set()
        return None
