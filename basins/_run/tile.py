"""Running a task on one device, in calls short enough to report progress and to be stopped."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from basins._context import computing
from basins._model.compiled import require_scratch, through_xla
from basins._run.backends import lacking
from basins._run.control import Effort
from basins._run.gathering import runs_from, table_rows
from basins._run.job import Job
from basins._run.programs import Programs
from basins._run.runs import Runs
from basins_kernels import xla
from basins_kernels.modes import EPOCH
from basins_kernels.native import lanes
from basins_kernels.native.interpreter import UnsupportedError
from basins_kernels.native.machine import vector_width
from basins_kernels.program import Batch

Report = Callable[[int], None]
"""Hears of steps x points as they are done, and may raise to stop the work."""

_CALL_SECONDS = 0.1  # progress shows, and Ctrl-C is seen, only between calls
_WITH_TABLES = 1024  # starts at a time, if each has its own weights or marks
_REGISTERS = 8  # for one state. Several vectors at once hide each other's waits

_preparing = threading.Lock()
_prepared: WeakKeyDictionary[Job, Programs] = WeakKeyDictionary()


def batch_of(programs: Programs, starts: np.ndarray, effort: Effort | None, tile: int) -> Batch:
    job, o = programs.job, programs.job.options
    with _preparing:
        arguments = programs.loop(effort), programs.problem(starts, effort, tile), table_rows(job)
    if o.backend == "xla":
        return xla.Batch(*arguments, tile, -(-o.steps // EPOCH))
    busy = effort and not effort.explicit  # a step of Radau's has work enough side by side
    vectors = 1 if busy else min(1 << max(_REGISTERS // len(o.alpha), 1).bit_length() - 1, 4)
    try:
        return lanes.Batch(*arguments, min(tile, vectors * vector_width(o.dtype)), require_scratch)
    except UnsupportedError as error:  # in a form of the field that `backend_for` did not try
        raise lacking(str(error)) from None


def _finish(batch: Batch, steps: int, report: Report) -> None:
    rounds, reported, ended = 1, 0, False
    while not ended:
        report(0)
        started = time.perf_counter()
        done, ended = batch.advance(rounds)
        pace = (time.perf_counter() - started) / rounds
        rounds = int(np.clip(_CALL_SECONDS / max(pace, 1e-9), 1, 16 * rounds))
        report((work := round(done * steps)) - reported)
        reported = work


def _run(
    programs: Programs, starts: np.ndarray, effort: Effort | None, tile: int, report: Report
) -> Runs:
    job = programs.job
    _finish(batch := batch_of(programs, starts, effort, tile), job.options.steps, report)
    ends, tables = batch.collect()
    out = runs_from(job, starts, ends, tables)
    for further, again in effort.further(job, ends["outcome"], ends["t"]) if effort else ():
        if again.any():
            out[again] = _run(programs, starts[again], further, tile, lambda _: report(0))
    return out


def run_parcel(
    job: Job, x0: np.ndarray, tile: int, device: Any, report: Report = lambda work: None
) -> Runs:
    """Integrate the starts `(n, variables + varied)`."""
    with computing(device), through_xla(job.options.backend == "xla"):
        with _preparing:
            report(0)
            if (programs := _prepared.get(job)) is None:
                # A copy, or the entry would keep its own key alive.
                programs = _prepared[job] = Programs(replace(job), device.platform == "cpu")
        if not (job.options.varied_orders or job.gather.spectrum):
            return _run(programs, x0, programs.first_effort, tile, report)
        out = job.allocate(len(x0))
        most = _WITH_TABLES if device.platform == "cpu" else tile * xla.REFILLS
        for rows in (slice(first, first + most) for first in range(0, len(x0), most)):
            out[rows] = _run(programs, x0[rows], programs.first_effort, tile, report)
    return out
