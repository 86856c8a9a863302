"""Spreading batches over workers, with progress, checkpoints and a prompt stop."""

import itertools
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from basins._context import computing
from basins._errors import InputError, ResourceError
from basins._io.records import digest
from basins._model.compiled import through_xla
from basins._model.data import ModelData
from basins._progress import progress_bar
from basins._run.backends import Backend, backend_for, backend_name, on_hardware
from basins._run.checkpoint import Checkpoint, lies_at_the_same_times, stored_settings
from basins._run.job import Job
from basins._run.options import Options, Resources
from basins._run.plan import Plan, plan, require_fit
from basins._run.pools import LocalPool, RemotePool
from basins._run.runs import Runs, Starts

T = TypeVar("T")
_QUEUED = 3  # tasks in flight for each worker


class Batch(NamedTuple):
    job: Job
    starts: Starts
    what: str = "integrating"
    within: int = 0  # the size of the whole, if this is one of many batches out of it
    kept: bool = True  # in the checkpoint, if there is one
    urgent: bool = False  # the rest of the call waits for it, so all workers share it


Work = Generator[Batch, Runs, T]
"""A computation that yields each batch that it needs, is sent its runs, and returns its result.

It knows nothing of workers, so the engine can keep them busy with several at once.
"""


def just(batch: Batch) -> Work[Runs]:
    return (yield batch)


class _Task(NamedTuple):
    job: Job
    tile: int
    ranges: dict[int, np.ndarray]  # the starts of each, by the first one's index
    kept: bool


class _Course(Generic[T]):
    """One work under way."""

    result: T

    def __init__(self, work: Work[T], split: Callable[[Batch, Runs], Iterator[_Task]]) -> None:
        self._work, self._split = work, split
        self._tasks: Iterator[_Task] = iter(())
        self.runs: Any = None
        self.pending, self.finished = 0, False

    def next_task(self) -> _Task | None:
        """None once the work has finished, and while it waits for runs."""
        while not self.finished:
            if task := next(self._tasks, None):
                self.pending += 1
                return task
            if self.pending:
                break
            try:
                batch = self._work.send(self.runs)
            except StopIteration as stop:
                self.result, self.finished = stop.value, True
            else:
                self.runs = batch.job.allocate(len(batch.starts))
                self._tasks = self._split(batch, self.runs)
        return None


class Engine:
    """The workers of one call by a user. Inside its `with` block, JAX computes on its devices."""

    def __init__(self, resources: Resources, stop: threading.Event | None = None) -> None:
        self.progress, devices, executor, self._folder, backend = resources
        if executor is not None and devices is not None:
            raise InputError("Give devices or executor, not both: each worker uses its own device.")
        if (backend := backend_name(backend)) == "native" and devices is None:
            devices = "cpu"
        self.pool = LocalPool(devices) if executor is None else RemotePool(executor)
        self._backend = on_hardware(backend, self.pool.hardware.on_cpu)
        self.checkpoint: Checkpoint | None = None
        self._resumable = False
        self._confirmed: set[str] = set()
        self._running: dict[Future[Runs], tuple[_Course, _Task]] = {}
        self._stop, self._drawing = stop or threading.Event(), threading.Lock()
        self._closed, self._context = False, ExitStack()

    def __enter__(self) -> Self:
        self._context.enter_context(computing(self.pool.device))
        self._context.enter_context(through_xla(self._backend == "xla"))
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self._closed = True
        self._context.close()
        self.pool.close(self._running)
        advice = "Nothing was kept. With checkpoint=FOLDER (--checkpoint FOLDER) a run can resume."
        if self._folder is not None:
            advice = (
                f"Finished tiles are in {self._folder}. Repeat the same call or command "
                "to resume; the folder may be moved first."
            )
        if isinstance(error, ResourceError) and self._resumable:
            error.advise(advice)
        elif isinstance(error, KeyboardInterrupt | BrokenExecutor) and self._resumable:
            error.add_note(advice)

    def backend(self, model: ModelData) -> Backend:
        return backend_for(model, self._backend)

    def stamped(self, model: ModelData, options: Options) -> Options:
        """With the back end that runs this model."""
        return replace(options, backend=self.backend(model).name)

    @property
    def keeps_tiles(self) -> bool:
        return self._folder is not None

    @property
    def stored_settings(self) -> dict[str, float]:
        return stored_settings(self._folder)

    def open_checkpoint(self, model: ModelData, call: Callable[[], Mapping[str, Any]]) -> None:
        """If the user gave a folder. `call` describes what must be the same for a run to resume."""
        self._resumable = True
        if self._folder is not None:
            self.checkpoint = Checkpoint(self._folder, model, call())

    def has_begun(self, job: Job, starts: Starts) -> bool:
        """Whether the checkpoint holds a part of this batch."""
        size = self.plan(job, len(starts)).size
        return bool(self.checkpoint and self.checkpoint.holds(job, starts, size))

    def plan(self, job: Job, count: int, within: int = 0) -> Plan:
        return plan(job, count, self.pool.hardware, self.pool.size, within)

    def require_fit(self, job: Job, count: int) -> None:
        require_fit(job, count, self.pool.hardware, self.pool.size, self.pool.local)

    def _report(self, work: int) -> None:
        if self._closed or self._stop.is_set():
            raise CancelledError
        with self._drawing:
            self._bar.update(work)

    def _once(self, job: Job, x0: np.ndarray, tile: int) -> Runs:
        return self.pool.result(self.pool.submit(job, x0, tile, lambda _: self._report(0)))

    def _restore(self, batch: Batch, cut: Plan, out: Runs) -> np.ndarray:
        """A mask of the starts that the checkpoint has filled in."""
        job, starts, checkpoint = batch.job, batch.starts, self.checkpoint
        if checkpoint is None or not batch.kept:
            return np.broadcast_to(False, len(starts))
        done = checkpoint.restore(job, starts, cut.size, out)
        for part, runs in checkpoint.unnamed(job, starts, cut.size, done):
            if lies_at_the_same_times(job, runs[:1], self._once(job, starts[part][:1], cut.tile)):
                out[part], done[part] = runs, True
        key = digest(job.key)
        if checkpoint.doubtful and done.any() and key not in self._confirmed:
            rows = np.flatnonzero(done)[:: -(-done.sum() // cut.tile)]
            checkpoint.confirm(job, out[rows], self._once(job, starts[rows], cut.tile))
            self._confirmed.add(key)
        return done

    def _split(self, batch: Batch, out: Runs) -> Iterator[_Task]:
        job, count = batch.job, len(batch.starts)
        if not count:
            return
        job = replace(job, options=self.stamped(job.model, job.options))
        batch = batch._replace(job=job)
        self._announced += count * job.options.steps
        self._bar.total = self._announced / self._share_begun
        self._bar.set_description_str(batch.what, refresh=False)
        cut = self.plan(job, count, batch.within)
        cut = cut.shared_out(count, self.pool.size) if batch.urgent else cut
        done = self._restore(batch, cut, out)
        for _, firsts in itertools.groupby(range(0, count, cut.size), cut.task_of):
            ranges = {}
            for first in firsts:
                if (stored := done[first : first + cut.size]).all():
                    self._report(len(stored) * job.options.steps)
                else:
                    ranges[first] = batch.starts[first : first + cut.size]
            if ranges:
                yield _Task(job, cut.tile, ranges, batch.kept)

    def _submit(self, course: _Course) -> bool:
        """Hand out the course's tasks; return whether the workers have room for more."""
        while len(self._running) < _QUEUED * self.pool.size:
            if not (task := course.next_task()):
                return True
            x0 = np.concatenate(list(task.ranges.values()))
            self._running[self.pool.submit(task.job, x0, task.tile, self._report)] = course, task
        return False

    def _collect(self) -> None:
        # The timeout lets Ctrl-C through on every platform.
        for future in wait(self._running, 0.2, FIRST_COMPLETED).done:
            (course, task), runs = self._running.pop(future), self.pool.result(future)
            self._report(0 if self.pool.local else len(runs) * task.job.options.steps)
            for first, x0 in task.ranges.items():
                part, runs = runs[: len(x0)], runs[len(x0) :]
                course.runs[first : first + len(x0)] = part
                if self.checkpoint and task.kept:
                    self.checkpoint.write(task.job, x0, part)
            course.pending -= 1

    def drive(self, works: Sequence[Work[T]], most: float = math.inf) -> Iterator[T]:
        """Each work's result, in order. Up to `most` run at once, as far as workers are free."""
        begun = 0
        courses: deque[_Course[T]] = deque()
        self._announced = 0
        with progress_bar("integrating", 1, self.progress) as self._bar:
            while courses or begun < len(works):
                room = all(map(self._submit, courses))
                if courses and courses[0].finished:
                    yield courses.popleft().result
                elif (
                    room
                    and begun < len(works)
                    and len(courses) < min(most, _QUEUED * self.pool.size)
                ):
                    courses.append(_Course(works[begun], self._split))
                    begun += 1
                    self._share_begun = begun / len(works)
                else:
                    self._collect()

    def finish(self, work: Work[T]) -> T:
        (result,) = self.drive([work])
        return result

    def integrate(self, job: Job, starts: Starts, what: str = "integrating") -> Runs:
        self.require_fit(job, len(starts))
        return self.finish(just(Batch(job, starts, what)))
