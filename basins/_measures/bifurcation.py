"""Bifurcation diagrams."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from basins._checks import positive, whole
from basins._classify.prepare import Case
from basins._errors import ConvergenceWarning, DivergenceWarning, InputError, warn
from basins._machine import free_memory
from basins._measures.section import crossings, never_crossed, where_text
from basins._measures.source import without_checkpoint
from basins._model.data import ModelData
from basins._model.disturbances import section_event
from basins._model.quantities import Quantity
from basins._run.advice import divergence_advice
from basins._run.engine import Batch, Engine, Work, just
from basins._run.exponents import Spectrum
from basins._run.job import Gather, Job
from basins._run.options import Options, Resources
from basins._run.runs import Runs, Subset
from basins_kernels.events import Event

_SAMPLES = 2**14  # of the tail, by the adaptive method


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationData:
    """For each of the `values` of `over`, the `points` that `variable` takes late in a run.

    If they were asked for, `exponents` has the largest for each value and start.
    """

    over: str
    variable: str
    values: np.ndarray
    points: list[np.ndarray]
    exponents: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"<Bifurcation of {self.variable} over {len(self.values)} values of {self.over}>"


def _extrema(series: np.ndarray) -> np.ndarray:
    """The local maxima and minima, or the last value if there are none."""
    slope = np.sign(np.diff(series))
    moving = np.flatnonzero(slope)
    turning = moving[1:][np.diff(slope[moving]) != 0]
    return series[turning] if turning.size else series[-1:]


def bifurcation_cases(
    model: ModelData, over: str, values: np.ndarray, settings: tuple[Any, ...], t0: Any, steps: Any
) -> list[tuple[ModelData, Any, Any, Any]]:
    """The model, alpha, t_end and dt at each value. `settings` are the last three, as given."""
    alpha, t_end, dt = settings
    if over != "dt" or over in model.params:
        quantity = Quantity.named(model, over, ("dt",))
        return [(*quantity.set(model, alpha, value), t_end, dt) for value in values.tolist()]
    if t_end is not None or dt is not None:
        raise InputError(
            "Over dt, each run takes the same number of steps. Give steps, and no t_end or dt."
        )
    return [(model, alpha, t0 + whole("steps", steps) * positive("dt", h), h) for h in values]


def _tail(o: Options, tail: float | None) -> float:
    return min(tail or o.span / 4, o.span)


def _gather(o: Options, tail: float | None, exponent: bool) -> Gather:
    transient = min(o.span - _tail(o, tail), 0.9 * o.span)
    spectrum = Spectrum.checked(o, 1, transient) if exponent else None
    if not o.tolerance:
        return Gather(save_every=1, spectrum=spectrum)
    first = max(o.t_end - _tail(o, tail), o.t0)
    return Gather(times=np.linspace(first, o.t_end, _SAMPLES), spectrum=spectrum)


class Wanted(NamedTuple):
    column: int
    tail: float | None
    exponent: bool
    section: tuple[Any, Any]  # its condition and its period; both None for the extrema


Found = tuple[np.ndarray, Runs]
"""The points of one case, and the runs that have its statuses and any exponents."""


def _by_extrema(job: Job, starts: np.ndarray, wanted: Wanted) -> Work[Found]:
    o, runs = job.options, (yield from just(Batch(job, starts)))
    late = o.steps // 4 if wanted.tail is None else round(wanted.tail / o.dt)
    series = runs.path[runs.bounded, 0 if o.tolerance else -1 - late :, wanted.column]
    kept = series if o.traits.discrete else map(_extrema, series)
    return np.concatenate([np.empty(0), *kept]), runs


def _by_section(
    job: Job, event: Event, starts: np.ndarray, wanted: Wanted, engine: Engine
) -> Work[Found]:
    o, runs = job.options, (yield from crossings(job.model, job.options, event, starts, engine))
    table = runs.crossings[runs.bounded]
    points = table[table[..., 0] > o.t_end - _tail(o, wanted.tail), 1 + wanted.column]
    if wanted.exponent:  # in runs of their own, since tangents do not go with events
        runs = yield from just(Batch(job, starts))
    return points, runs


def late_points(
    cases: Sequence[Case], starts: np.ndarray, wanted: Wanted, resources: Resources
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """The points for each case, and if wanted the largest exponents, `(cases, starts)`."""
    jobs = [Job(model, o, _gather(o, wanted.tail, wanted.exponent)) for model, o in cases]
    longest = max(jobs, key=lambda job: job.result_bytes)
    event = None if wanted.section == (None, None) else section_event(cases[0][0], *wanted.section)
    points, statuses, exponents = [], [], []
    with Engine(without_checkpoint(resources)) as engine:
        if event:
            jobs = [replace(job, gather=Gather(spectrum=job.gather.spectrum)) for job in jobs]
            works = [_by_section(job, event, starts, wanted, engine) for job in jobs]
        else:
            engine.require_fit(longest, len(starts))
            works = [_by_extrema(job, starts, wanted) for job in jobs]
        at_once = 1 + free_memory() // (4 * len(starts) * longest.result_bytes)
        for late, runs in engine.drive(works, at_once):
            points.append(late)
            statuses.append(runs.status)
            exponents.append(runs.exponents)
    every = Subset(starts, np.tile(np.arange(len(starts)), len(cases)))
    warn(divergence_advice(*cases[0], every, np.concatenate(statuses)), DivergenceWarning)
    if event and not any(map(len, points)):
        o = cases[0][1]
        text = never_crossed(where_text(*wanted.section), event, o.t_end - _tail(o, wanted.tail), o)
        warn(
            [f"{text}, at any value. Move the section, or give a longer tail."], ConvergenceWarning
        )
    return points, np.array(exponents)[..., 0] if wanted.exponent else None
