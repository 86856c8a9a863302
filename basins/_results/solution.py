"""Trajectories."""

from typing import NamedTuple, Self

import numpy as np

from basins._model.data import ModelData
from basins._run.advice import divergence_advice
from basins._run.job import Job
from basins._run.options import Options
from basins._run.runs import Runs, Starts


class SolutionData(NamedTuple):
    model: ModelData
    t: np.ndarray  # (times,)
    x: np.ndarray  # (..., times, variables)
    status: np.ndarray
    options: Options
    notes: tuple[str, ...]
    steps: np.ndarray | None = None
    rejected: np.ndarray | None = None
    event_times: np.ndarray | None = None  # (..., events)

    @classmethod
    def of(cls, job: Job, starts: Starts, runs: Runs, batch: tuple[int, ...]) -> Self:
        options, every = job.options, job.gather.save_every
        t = options.t0 + np.arange(job.saved_steps or 1) * (every or 0) * options.dt
        t[-1] = options.t_end
        t = t if job.gather.times is None else job.gather.times
        x = (runs.path if job.saved_steps else runs.final).reshape(*batch, len(t), -1)
        notes = divergence_advice(job.model, options, starts, runs.status)
        steps, rejected = (
            a if a is None else a.reshape(batch) for a in (runs.steps, runs.rejected)
        )
        times = None
        if job.gather.events:
            times = runs.event_times[:, : runs.events.max()]
            times = times.reshape(*batch, times.shape[1])
            if runs.events.max() > job.gather.events:
                notes.append(f"event_times has the first {job.gather.events:,} of each run alone.")
        status = runs.status.reshape(batch)
        return cls(job.model, t, x, status, options, tuple(notes), steps, rejected, times)
