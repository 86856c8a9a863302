"""Where parcels run: on this process's devices, or on a user's executor."""

import os
import pickle
import queue
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache
from typing import Any

import cloudpickle
import jax
import numpy as np

from basins._errors import InputError, brief, whole
from basins._run.job import Job, Results
from basins._run.tile import run_parcel
from basins_kernels.types import Field

Report = Callable[[int], None]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _choose_devices(devices: Any) -> list[Any]:
    """One entry for each thread. A call uses one core, so a CPU appears once for each of its."""
    if devices is None or isinstance(devices, str):
        try:
            found = jax.local_devices(backend=devices)
        except RuntimeError:
            raise InputError(
                f"JAX has no {brief(devices)} device; it has {jax.local_devices()}. "
                "For an NVIDIA GPU, install the 'cuda' extra."
            ) from None
        return found * max(_cores() // len(found), 1) if found[0].platform == "cpu" else found
    if isinstance(devices, int):
        available = _choose_devices(None)
        if whole("devices", devices) > len(available):
            raise InputError(f"devices={devices}, but there are only {len(available)}.")
        return available[:devices]
    chosen = list(devices) if isinstance(devices, list | tuple) else [devices]
    if not chosen or not all(isinstance(d, jax.Device) for d in chosen):
        raise InputError(
            "devices must be 'cpu', 'gpu', a count, or a list from jax.devices(); "
            f"got {brief(devices)}."
        )
    return chosen


class LocalPool:
    reports_steps = True

    def __init__(self, devices: Any) -> None:
        self.devices = _choose_devices(devices)
        self.size = len(self.devices)
        self._threads = ThreadPoolExecutor(self.size, "basins")
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for device in self.devices:
            self._idle.put(device)

    def _run(self, job: Job, x0: np.ndarray, report: Report) -> Results:
        device = self._idle.get()
        try:
            return run_parcel(job, x0, device, report)
        finally:
            self._idle.put(device)

    def submit(self, job: Job, x0: np.ndarray, report: Report) -> Future[Results]:
        return self._threads.submit(self._run, job, x0, report)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)


_unpacking = threading.Lock()


@lru_cache(maxsize=32)
def _unpack(packed: bytes) -> Field:
    """The same bytes give the same object, so that a worker compiles it once."""
    return pickle.loads(packed)


def run_remote(packed: bytes, job: Job, x0: np.ndarray) -> Results:
    with _unpacking:
        job = replace(job, model=job.model._with(field=_unpack(packed)))
    return run_parcel(job, x0, jax.local_devices()[0])


def _first_platform() -> tuple[str, dict[str, int] | None]:
    device = jax.local_devices()[0]
    return device.platform, device.memory_stats()


class _RemoteDevice:
    """What tiles are sized from, when the device is on another machine."""

    def __init__(self, platform: str, stats: dict[str, int] | None) -> None:
        self.platform, self.memory_stats = platform, lambda: stats


class RemotePool:
    """Scheduling and retries are the executor's. It belongs to the user, and is left running."""

    reports_steps = False

    def __init__(self, executor: Any) -> None:
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            self.size = max(sum(executor.nthreads().values()), 2)
            executor = executor.get_executor(pure=False, retries=2)
        elif isinstance(executor, Executor):
            self.size = getattr(executor, "_max_workers", None) or _cores()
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
        self._packed: dict[Field, bytes] = {}
        self.devices = [_RemoteDevice(*executor.submit(_first_platform).result())] * self.size

    def submit(self, job: Job, x0: np.ndarray, report: Report) -> Future[Results]:
        if (field := job.model.field) not in self._packed:
            try:
                self._packed[field] = cloudpickle.dumps(field)
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    f"The model's field cannot be sent to workers: {error}."
                ) from error
        bare = replace(job, model=job.model._with(field=None))
        return self._executor.submit(run_remote, self._packed[field], bare, x0)

    def close(self) -> None:
        pass
