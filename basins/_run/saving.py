"""At which times a trajectory is kept."""

from dataclasses import replace
from typing import Any

import numpy as np

from basins._checks import finite_array
from basins._errors import InputError, brief
from basins._run.engine import Batch, Engine, just
from basins._run.job import Gather, Job
from basins._run.options import Options
from basins._run.runs import Runs, Starts

_PARTS = 4  # of each step, which is too long to be drawn as a straight line
_FEWEST, _USUAL = 64, 4096  # steps
_TRIED = 8  # starts
_USUAL_EVENTS, _EVENT_TIMES = 256, 2**24  # of one run, and the most of all runs


def checked_times(times: Any) -> np.ndarray:
    array = np.atleast_1d(finite_array("times", times))
    if array.ndim != 1 or not array.size or (np.diff(array) <= 0).any():
        raise InputError(f"times must be a list of numbers that rise, got {brief(times)}.")
    return array.copy()


def at_times(job: Job, times: np.ndarray) -> Job:
    if not (options := job.options).traits.adaptive:
        raise InputError(
            f"times is for method='adaptive'. {options.method} saves its steps: give save_every."
        )
    options.require_inside(times)
    return replace(job, gather=Gather(times=times))


def _natural_times(job: Job, starts: np.ndarray, engine: Engine) -> np.ndarray:
    """Dense where the solution moves: they follow the steps of a trial run."""
    options = job.options
    span, control = options.span, options.control
    trial = replace(
        options, tolerance=replace(control, max_step=min(control.max_step or span, span / _FEWEST))
    )
    job = replace(
        job, options=trial, gather=Gather(times=np.array([options.t_end])), step_ends=_USUAL
    )
    batch = Batch(job, starts[:: -(-len(starts) // _TRIED)], "choosing times", len(starts), False)
    if (most := (runs := engine.finish(just(batch))).steps.max()) > _USUAL:
        runs = engine.finish(just(batch._replace(job=replace(job, step_ends=int(most)))))
    ends = runs.step_ends[runs.steps.argmax(), :most]
    even = np.linspace(0, span, _FEWEST + 1)
    ends = np.union1d([0, *ends], even[even > ends.max()])  # the trial may have diverged
    parts = np.interp(np.arange(_PARTS * (len(ends) - 1)) / _PARTS, np.arange(len(ends)), ends)
    # The steps that close in on a jump or a blow-up are too short to be worth a row each.
    apart = np.diff(np.append(parts, span)) > 1e-9 * (abs(options.t0) + parts)
    return np.union1d(options.t0 + parts[apart], [options.t0, options.t_end])


def integrated(job: Job, starts: Starts, engine: Engine) -> tuple[Job, Runs]:
    """With the times of any events. If there was too little room for those, it runs again."""
    if not job.model.events:
        return job, engine.integrate(job, starts)
    most = max(_EVENT_TIMES // len(starts), 1)
    job = replace(job, gather=job.gather._replace(events=min(_USUAL_EVENTS, most)))
    runs = engine.integrate(job, starts)
    if (needed := min(int(runs.events.max()), most)) > _USUAL_EVENTS:
        job = replace(job, gather=job.gather._replace(events=needed))
        runs = engine.integrate(job, starts)
    return job, runs


def fixed_stride(options: Options, stride: int | None) -> int | None:
    return None if options.tolerance else stride and min(stride, options.steps)


def every(job: Job, stride: int | None, starts: np.ndarray, engine: Engine) -> Job:
    """The job that keeps each `stride`-th state and the last; with None, the last alone."""
    if stride is None or not job.options.tolerance:
        return replace(job, gather=Gather(save_every=fixed_stride(job.options, stride)))
    checkpoint = engine.checkpoint
    if checkpoint is None or (times := checkpoint.stored_times(stride)) is None:
        # Tiles of format 2 lie at the times of implicit steps, and do not hold those times.
        trial = replace(job, implicit=bool(checkpoint and checkpoint.version == 2))
        times = _natural_times(trial, starts, engine)
        times = np.append(times[:-1:stride], times[-1])
        if checkpoint:
            checkpoint.store_times(stride, times)
    return replace(job, gather=Gather(times=times))
