"""Where parcels run: on this process's devices, or on a user's executor."""

import math
import pickle
import queue
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from basins._errors import InputError, ResourceError, brief
from basins._machine import cores
from basins._model.function import FunctionField
from basins._run.devices import choose_devices
from basins._run.job import Job
from basins._run.plan import Hardware
from basins._run.runs import Runs
from basins._run.tile import Report, run_parcel
from basins_kernels.stepper import Field

_COUNT_SECONDS = 0.5


class LocalPool:
    local = True

    def __init__(self, devices: Any) -> None:
        chosen = choose_devices(devices)
        self.size, self.hardware = len(chosen), Hardware.of(chosen)
        self.device = chosen[0]  # for the work around the runs, such as the equilibrium search
        self._threads = ThreadPoolExecutor(self.size, "basins")
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in chosen:
            self._idle.put(device)

    def _run(self, job: Job, x0: np.ndarray, tile: int, report: Report) -> Runs:
        device = self._idle.get()
        try:
            return run_parcel(job, x0, tile, device, report)
        finally:
            self._idle.put(device)

    def submit(self, job: Job, x0: np.ndarray, tile: int, report: Report) -> Future[Runs]:
        return self._threads.submit(self._run, job, x0, tile, report)

    def result(self, future: Future[Runs]) -> Runs:
        return future.result()

    def close(self, running: Iterable[Future[Runs]]) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


class _Packed(NamedTuple):
    """A field for the journey, and what a function must still compute on arrival."""

    content: bytes
    identity: str | None
    jax_version: str


_unpacking = threading.Lock()


@lru_cache(maxsize=32)
def _unpack(packed: _Packed) -> Field:
    field = pickle.loads(packed.content)
    identity = field.identity if packed.identity else None
    if packed.jax_version == jax.__version__ and identity != packed.identity:
        raise InputError(
            "The model's function computes something else on a worker, which imports its module "
            "afresh. Pass what changes in params, not in a global."
        )
    return field


def run_remote(packed: _Packed, job: Job, x0: np.ndarray, tile: int) -> Runs:
    with _unpacking:
        job = replace(job, model=replace(job.model, field=_unpack(packed)))
    return run_parcel(job, x0, tile, jax.local_devices()[0])


def _worker_hardware() -> Hardware:
    return Hardware.of(jax.local_devices()[:1])


def _is(error: Exception, name: str) -> bool:
    """By its name, since Dask is an extra."""
    return any(kind.__name__ == name for kind in type(error).__mro__)


class RemotePool:
    """Scheduling and retries are the executor's. It belongs to the user, and is left running."""

    local = False
    device = None

    def __init__(self, executor: Any) -> None:
        self._client, self._size, self._counted = None, 2, -math.inf
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            self._client = executor
            executor = executor.get_executor(pure=False, retries=2)
        elif isinstance(executor, Executor):
            self._size = getattr(executor, "_max_workers", None) or cores()
        else:
            raise InputError(
                "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
                f"got {brief(executor)}."
            )
        context = getattr(executor, "_mp_context", None)
        if (
            isinstance(executor, ProcessPoolExecutor)
            and context
            and context.get_start_method() == "fork"
        ):
            raise InputError(
                "JAX does not survive fork. Create the ProcessPoolExecutor with "
                "mp_context=multiprocessing.get_context('spawn')."
            )
        self._executor = executor
        self._packed: dict[Field, _Packed] = {}
        # As a task, this waits for a first worker, and makes an adaptive cluster ask for one.
        with self._watching():
            self.hardware = self.result(executor.submit(_worker_hardware))

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Turn the many ways in which Dask reports a lost cluster into one message."""
        try:
            yield
        except Exception as error:
            client = self._client
            if client is None or isinstance(error, ResourceError):
                raise
            if _is(error, "KilledWorker"):
                raise ResourceError(
                    "Several Dask workers died on the same task. They may have too little memory."
                ) from error
            if (
                client.status != "running"
                or isinstance(error, CancelledError | ConnectionError)
                or _is(error, "CommClosedError")
            ):
                raise ResourceError("The connection to the Dask scheduler was lost.") from None
            raise

    @property
    def size(self) -> int:
        """A Dask cluster's threads are counted anew, since its workers come and go."""
        if self._client and time.monotonic() - self._counted > _COUNT_SECONDS:
            with self._watching():
                self._size = max(sum(self._client.nthreads().values()), 2)
            self._counted = time.monotonic()
        return self._size

    def result(self, future: Future[Any]) -> Any:
        with self._watching():
            while not wait([future], 0.2).done:  # which lets Ctrl-C through on Windows too
                continue
            return future.result()

    def submit(self, job: Job, x0: np.ndarray, tile: int, report: Report) -> Future[Runs]:
        if (field := job.model.field) not in self._packed:
            identity = field.identity if isinstance(field, FunctionField) else None
            try:
                self._packed[field] = _Packed(pickle.dumps(field), identity, jax.__version__)
            except pickle.PicklingError as error:
                raise InputError(
                    f"The model's field cannot be sent to workers: {error}."
                ) from error
        bare = replace(job, model=replace(job.model, field=None))
        with self._watching():
            return self._executor.submit(run_remote, self._packed[field], bare, x0, tile)

    def close(self, running: Iterable[Future[Runs]]) -> None:
        for future in running:
            future.cancel()
