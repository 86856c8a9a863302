"""Spreading a job over workers, with progress, checkpoints and a prompt stop."""

import sys
import threading
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import Any, Protocol, Self

import numpy as np
from tqdm import tqdm

from basins._errors import InputError
from basins._model.model import Model
from basins._run.checkpoint import Checkpoint
from basins._run.job import Gather, Job, Results, plan
from basins._run.options import Options
from basins._run.pools import LocalPool, RemotePool

_PARCEL_WORK = 3 * 10**7  # steps x points: enough to hide the cost of a task and of a file
_PARCEL_BYTES = 2**21
_BAR = "{desc}: {percentage:5.1f}%|{bar}| {elapsed}<{remaining}"


class Starts(Protocol):
    """Initial states that need not all exist at once."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: Any, /) -> np.ndarray: ...


def _parcel_size(job: Job, count: int) -> int:
    """Whole tiles, the unit of scheduling and storage. It must not depend on the workers."""
    tiles = min(
        _PARCEL_WORK // (job.tile * job.options.steps),
        _PARCEL_BYTES // (job.tile * job.result_bytes),
        count // (16 * job.tile),
    )
    return job.tile * max(tiles, 1)


class Engine:
    """The workers of one call by a user. A context manager."""

    def __init__(self, keywords: Mapping[str, Any], stop: threading.Event | None = None) -> None:
        executor, devices = keywords.get("executor"), keywords.get("devices")
        if executor is not None and devices is not None:
            raise InputError("Give devices or executor, not both: each worker uses its own device.")
        self.pool = LocalPool(devices) if executor is None else RemotePool(executor)
        self.stage = ""
        self._progress = keywords.get("progress")
        self._folder = keywords.get("checkpoint")
        self._checkpoint: Checkpoint | None = None
        self._stop = stop or threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, trace: Any) -> None:
        self.pool.close()
        if error is None and self._checkpoint:
            self._checkpoint.tidy()
        elif isinstance(error, KeyboardInterrupt) and self._checkpoint:
            error.add_note(
                f"Finished tiles are in {self._checkpoint.folder}. "
                "Repeat the same call or command to resume."
            )

    @property
    def wants_checkpoint(self) -> bool:
        return self._folder is not None

    def open_checkpoint(self, call: Mapping[str, Any]) -> None:
        if self._folder is not None:
            self._checkpoint = Checkpoint(self._folder, call)

    def plan(self, model: Model, options: Options, gather: Gather, count: int) -> Job:
        job = plan(model, options, gather, count, self.pool.devices)
        job.check_fits(count, self.pool.size if isinstance(self.pool, LocalPool) else 0)
        return job

    def _bar(self, total: int, what: str) -> tqdm:
        automatic = self._progress is None
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        return tqdm(
            total=total,
            desc=f"{self.stage}{what}",
            disable=not (watched if automatic else self._progress),
            delay=1.0 if automatic else 0.0,
            leave=False,
            bar_format=_BAR,
            mininterval=0.2 if watched else 1.0,
            miniters=1,
            smoothing=0.1,
        )

    def integrate(self, job: Job, starts: Starts, what: str = "integrating") -> Results:
        count, steps = len(starts), job.options.steps
        out, size = job.allocate(count), _parcel_size(job, count)
        running: dict[Future[Results], tuple[int, np.ndarray]] = {}
        abandoned, drawing = threading.Event(), threading.Lock()

        def report(work: int) -> None:
            if abandoned.is_set() or self._stop.is_set():
                raise CancelledError
            with drawing:
                bar.update(work)

        def store(first: int, results: Results) -> None:
            for name, array in results.items():
                out[name][first : first + size] = array

        def collect(most: int) -> None:
            while len(running) > most:
                # The timeout lets Ctrl-C through on every platform.
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    (first, x0), results = running.pop(future), future.result()
                    store(first, results)
                    if self._checkpoint:
                        self._checkpoint.write(job, x0, results)
                    report(0 if self.pool.reports_steps else len(x0) * steps)

        with self._bar(count * steps, what) as bar:
            try:
                for first in range(0, count, size):
                    x0 = starts[first : first + size]
                    if self._checkpoint and (stored := self._checkpoint.read(job, x0)):
                        store(first, stored)
                        report(len(x0) * steps)
                    else:
                        running[self.pool.submit(job, x0, report)] = first, x0
                        collect(3 * self.pool.size - 1)
                collect(0)
            finally:
                abandoned.set()
                for future in running:
                    future.cancel()
        return out
