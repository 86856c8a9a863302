"""The times that no adaptive step crosses. All count from `t0`."""

from typing import Any

import numpy as np

from basins._run.exponents import mark_times
from basins._run.job import Job
from basins._stability.pulses import turning_times
from basins_kernels.adaptive import RESOLUTION

_TAIL_PARTS = 16  # at least this many steps, over which its taper is summed
_APART = 1e3 * RESOLUTION  # closer stops are one
_TRIED = 5  # values of a parameter, to see whether it moves the forcing's turns
_UNMOVED = 1e-9  # of the span


def _joined(kept: np.ndarray, others: np.ndarray, gap: float) -> np.ndarray:
    """The times `kept`, which end with the span, and those others that are well apart."""
    others = others[(np.diff(others, prepend=0) > gap) & (others < kept[-1] - gap)]
    near = np.searchsorted(kept, others - gap) != np.searchsorted(kept, others + gap)
    return np.union1d(kept, others[~near])


def tail_stops(job: Job) -> np.ndarray:
    span = job.options.span
    return np.linspace(max(span - (job.gather.tail or 0), 0), span, _TAIL_PARTS + 1)


def _usual_values(job: Job) -> np.ndarray:
    """Of what is varied. They are no round numbers, at which a term might vanish."""
    return np.array([low + 0.618 * (high - low) for _, low, high in job.options.varied])


def turns_of(job: Job, values: Any = None) -> np.ndarray:
    """Where the forcing turns, at these values of what is varied."""
    model, _ = job.options.pinned(job.model, _usual_values(job) if values is None else values)
    return turning_times(model, job.options.t0, job.options.t_end) - job.options.t0


def stops_of(job: Job, values: Any = None) -> np.ndarray:
    """The saved times, the tangents' marks, the parts of the tail, and where the forcing turns."""
    o, saved = job.options, job.gather.times
    kept = np.union1d([o.span], [] if saved is None else saved[saved > o.t0] - o.t0)
    marks = [mark_times(o, job.renewal)] if job.gather.spectrum else []
    for others in (*marks, tail_stops(job), turns_of(job, values)):
        kept = _joined(kept, others, _APART * (abs(o.t0) + o.span))
    return kept


def timing_axes(job: Job) -> np.ndarray:
    """For each thing that is varied, whether it moves the forcing's turns."""
    usual, o = _usual_values(job), job.options

    def moves(axis: int, value: float) -> bool:
        here, there = (
            turns_of(job),
            turns_of(job, np.where(np.arange(len(usual)) == axis, value, usual)),
        )
        return len(here) != len(there) or not np.allclose(here, there, 0, _UNMOVED * o.span)

    return np.array(
        [
            job.model.field.reads_time and any(moves(k, v) for v in np.linspace(low, high, _TRIED))
            for k, (_, low, high) in enumerate(o.varied)
        ],
        bool,
    )


def stops_by_run(job: Job, starts: np.ndarray, timing: np.ndarray) -> tuple[list[np.ndarray], Any]:
    """The lists of stops that these runs have, and which is each run's."""
    values = np.where(timing, starts[:, len(job.model.variables) :], _usual_values(job))
    distinct, member = np.unique(values, axis=0, return_inverse=True)
    return [stops_of(job, each) for each in distinct], member
