"""What runs gather: setting their observers up, and reading them."""

from dataclasses import replace
from typing import Any

import numpy as np

from basins._codes import Status
from basins._run.complexity import MEASURED_RETURNS, PEAK_ERROR, Series, measured
from basins._run.control import padded
from basins._run.domain import absorbing_variables
from basins._run.exponents import mark_times, read_growth, spacing
from basins._run.job import Job
from basins._run.rhythm import RETURNS, latest, rhythm_of, sum_weights
from basins._run.runs import Runs
from basins._run.stops import tail_stops
from basins_kernels.observers import (
    Iterates,
    Landings,
    Peaks,
    Recorder,
    Sampler,
    Seen,
    Settling,
    StepEnds,
    Tail,
    TailSums,
)
from basins_kernels.stepper import Outcome

_FAR = 1e-6  # of `escape`: a run that stalls beyond this is blowing up
_STATUS = np.full(len(Outcome), Status.TOO_MANY_STEPS)
_STATUS[[Outcome.ENDED, Outcome.ESCAPED]] = Status.OK, Status.DIVERGED
_STATUS[[Outcome.UNSOLVED, Outcome.STALLED]] = Status.NEWTON_FAILED, Status.STEP_TOO_SHORT
_STATUS[Outcome.PILED_UP] = Status.EVENTS_PILED_UP


def _windows(job: Job) -> np.ndarray:
    """The tail and its halves, `(3, 2)`. At a fixed step they end between steps."""
    o = job.options
    if o.tolerance:
        stops, margin = tail_stops(job), 0.0
        first, middle, last = stops[:: len(stops) // 2]
    else:
        step, margin = max(1, o.steps - max(round((job.gather.tail or 0) / o.dt), 1)), o.dt / 2
        first, middle, last = np.array([step, (step + o.steps) // 2, o.steps]) * o.dt
    return np.array([(first, last), (first, middle), (middle, last)]) + np.array([-margin, margin])


def _at_times(stops: list[np.ndarray], times: np.ndarray) -> Recorder:
    """Each time after the start takes the stop that is nearest to it."""
    tables, rows = [np.full(len(each), -1, "int32") for each in stops], np.flatnonzero(times > 0)
    for table, each in zip(tables, stops, strict=True):
        table[np.searchsorted((each[1:] + each[:-1]) / 2, times[rows])] = rows
    return Recorder(padded(np.concatenate(tables)))


def _every(job: Job, steps: int) -> Recorder:
    return Recorder(None, np.int32(steps), np.int32(job.options.steps))


def _ring(job: Job) -> int:
    return MEASURED_RETURNS if job.gather.measures else RETURNS


def observers_of(job: Job, stops: list[np.ndarray]) -> dict[str, Any]:
    o, (every, tail, settling, times, _, rhythm, samples, *_) = job.options, job.gather
    found: dict[str, Any] = {"step_ends": StepEnds()} if job.step_ends else {}
    if job.saved_steps:
        found["path"] = _every(job, every) if every else _at_times(stops, times - o.t0)
    if tail:
        found["tail"] = Tail(_windows(job))
    if settling:
        found["settling"] = Settling(settling[0].astype(o.dtype), (1 / settling[1]).astype(o.dtype))
    if samples:
        width = (o.span - samples[0]) / samples[1]
        found["samples"] = Sampler(*np.array([samples[0], width, o.traits.discrete], float))
    if rhythm:
        weights, start = sum_weights(job.model.widths).astype(o.dtype), _windows(job)[0, 0]
        recur = any(event.gap or event.periodic for event in job.model.events)
        returns = Iterates if o.traits.discrete else Landings if recur else Peaks
        found["returns"] = returns(weights, start, np.int32(_ring(job)))
    return found


def marks_of(job: Job, stops: list[np.ndarray]) -> Recorder | None:
    if not job.gather.spectrum:
        return None
    if job.options.tolerance:
        return _at_times(stops, mark_times(job.options, job.renewal))
    return _every(job, spacing(job.options, job.renewal))


def table_rows(job: Job) -> dict[str, int]:
    marks = len(mark_times(job.options, job.renewal)) if job.gather.spectrum else 0
    rows = {
        "growth": marks,
        "path": job.saved_steps,
        "returns": _ring(job) if job.gather.rhythm else 0,
        "crossings": job.gather.crossings,
        "samples": job.gather.samples[1] if job.gather.samples else 0,
        "step_ends": job.step_ends,
    }
    rows["events"] = job.gather.events or int(bool(job.model.events))
    return {name: count for name, count in rows.items() if count}


def _statistics(sums: TailSums, lengths: np.ndarray) -> np.ndarray:
    """`(windows, runs, variables, statistics)`."""
    origin, first, second, moment, low, high, mass, inertia = (np.asarray(a, float) for a in sums)
    std = np.sqrt(np.maximum(second / mass - (first / mass) ** 2, 0))
    columns = origin + first / mass, std, low, high, moment / inertia / lengths
    return np.stack(columns, axis=-1).swapaxes(0, 1)


def _read_tangents(job: Job, growth: np.ndarray, out: Runs) -> None:
    assert job.gather.spectrum
    growth[:, 0] = 0
    times = mark_times(job.options, job.renewal)
    exponents, errors = read_growth(times, growth, job.gather.spectrum.transient)
    falling = np.argsort(-exponents, axis=1, kind="stable")
    out.exponents[:] = np.take_along_axis(exponents, falling, 1)
    out.exponent_errors[:] = np.take_along_axis(errors, falling, 1)
    if out.growth is not None:
        out.growth[:] = np.take_along_axis(growth, falling[:, None], 2)


def _read_returns(job: Job, ring: np.ndarray, seen: Seen, out: Runs) -> None:
    o, found = job.options, np.asarray(seen.found)
    swing = np.ptp(out.tail[..., 2:4], axis=-1) @ sum_weights(job.model.widths)
    steps, values = latest(ring[..., 0], found, RETURNS), latest(ring[..., 1], found, _ring(job))
    out.rhythm[:] = rhythm_of(steps / o.dt, values[:, :RETURNS], seen, swing / 2)
    if names := job.gather.measures:
        error = 10 * np.finfo(o.dtype).eps if o.traits.discrete else PEAK_ERROR
        for name, column in measured(Series.of(values[:, ::-1], error * swing), names).items():
            getattr(out, name)[:] = column


def runs_from(job: Job, starts: np.ndarray, ends: dict[str, Any], tables: dict[str, Any]) -> Runs:
    o, out = job.options, job.allocate(len(starts))
    out.final[:], out.status[:] = ends["x"], _STATUS[ends["outcome"]]
    for v in absorbing_variables(job.model):
        out.final[:, v] = np.maximum(out.final[:, v], 0)
    if o.tolerance:
        out.steps[:], out.rejected[:] = ends["steps"], ends["rejected"]
        stalled = np.flatnonzero(out.status == Status.STEP_TOO_SHORT)
        out.status[stalled[np.abs(out.final[stalled]).max(axis=1) > _FAR * o.escape]] = (
            Status.DIVERGED
        )
    if job.saved_steps and (job.gather.times is None or job.gather.times[0] == o.t0):
        tables["path"][:, 0] = starts[:, : len(o.alpha)]
    if job.gather.settling:
        out.settling_time[:] = o.t0 + ends["settling"]
    with np.errstate(all="ignore"):
        if job.gather.tail:
            whole, early, late = _statistics(ends["tail"], np.diff(_windows(job)))
            out.tail[:], out.tail_change[:] = whole, late - early
        if job.gather.spectrum:
            _read_tangents(job, tables["growth"], out)
        if job.gather.rhythm:
            _read_returns(job, tables["returns"], ends["returns"], out)
    if job.gather.samples:
        out.samples[:] = tables["samples"]
    if job.gather.events:
        # Those at the very start have no entry.
        happened = np.arange(job.gather.events) < ends["events"][:, None]
        times = np.where(happened, np.nan_to_num(tables["events"]), np.nan)
        out.events[:], out.event_times[:] = ends["events"], o.t0 + np.sort(times)
    if job.gather.crossings:
        out.crossed[:], out.crossings[:] = ends["crossings"], tables["crossings"]
        out.crossings[..., 0] += o.t0
    if out.passage is not None:
        last = ends["last_events"][:, -1]
        out.passage[:] = np.where(last >= 0, o.t0 + last, np.nan)
    out.blank_failures()
    return replace(out, path=tables.get("path"), step_ends=tables.get("step_ends"))
