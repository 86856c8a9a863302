"""Runs that are made again to sample their states, in the coordinates that orbits have.

Those are the variables, the delayed terms, the phase of a forcing, and the orders or parameters
that vary from run to run.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from basins._classify.metric import NEAR, Metric
from basins._classify.orbits import Orbits, spread
from basins._classify.system import System
from basins._model.fields import evaluate
from basins._run.engine import Batch, Work
from basins._run.job import Gather, Job
from basins._run.runs import Runs, Starts
from basins._stability.forcing import sample_states

STATES = 24
"""Of a run whose end alone leaves a doubt."""

_SLOTS = 6144  # states of a run that may become an orbit
_WIDE = 1024  # small batches are planned as for so many starts, and so share a compiled program
_WATCHED = 3  # states at which a forcing is read. At one, a term of it may happen to vanish
_PARTS = 6  # of a run, each of which a drifting variable must cross


@dataclass(frozen=True, eq=False)
class Sampling:
    system: System

    @cached_property
    def job(self) -> Job:
        """Runs go on to twice the span, since only the future shows that an orbit stays."""
        return Job(self.system.model, self.system.options.longer(), Gather(samples=(0, _SLOTS)))

    @cached_property
    def sources(self) -> list[int]:
        """The variable behind each of the first coordinates."""
        names = self.system.model.variables
        return [*range(len(names)), *(names.index(lag.variable) for lag in self.system.model.lags)]

    @cached_property
    def _reads_time(self) -> bool:
        return self.system.model.field.reads_time or bool(self.system.model.periods())

    def _forcing(self, t: np.ndarray, params: Mapping[str, Any]) -> np.ndarray:
        """The field at a few states, a wave for each event's period, and the changes of those:
        `(2, times, values)`.
        """
        model, o = self.system.model, self.system.options
        states = [np.broadcast_to(x, (len(t), len(x))) for x in sample_states(model, _WATCHED)]

        def at(t: np.ndarray) -> np.ndarray:
            waves = (np.cos(2 * np.pi * t / period) for period in model.periods(params))
            return np.column_stack([*(evaluate(model.field, t, x, params) for x in states), *waves])

        now, before = (at(o.t0 + t - h * o.span) for h in (0, 1e-8))
        return np.nan_to_num([now, now - before], posinf=0, neginf=0)

    @cached_property
    def phase(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The range of those two, and weights that sum them. None if no forcing is left."""
        model, o = self.system.model, self.system.options
        if not self._reads_time:
            return None
        t = np.random.default_rng(0).uniform(0, 2 * o.span, 4096)
        values = self._forcing(t, o.sampled(model, 3).rows(2).params)
        if not np.ptp(values[0, t > o.span / 2], axis=0).any():
            return None
        low, high = np.quantile(values, [0.001, 0.999], axis=1, keepdims=True)
        weights = (1 + np.arange(values.shape[2]) * 0.618 % 1) * (high > low)
        weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1)
        return low, high, weights / np.where(high > low, high - low, 1)

    def _states(self, samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
        (runs, slots, _), system = samples.shape, self.system
        values = np.repeat(starts[:, None, len(system.unit) :], slots, axis=1)
        phase = np.zeros((runs, slots, 2 * self._reads_time))
        if self.phase:
            (low, high, weights), t = self.phase, np.nan_to_num(samples[..., 0]).ravel()
            if system.options.varied:
                forcing = self._forcing(t, system.of(starts.repeat(slots, 0)).settings.params)
            else:
                t, member = np.unique(t, return_inverse=True)
                forcing = self._forcing(t, system.model.params)
            sums = ((np.clip(forcing, low, high) - low) * weights).sum(axis=2).T
            phase = (sums if system.options.varied else sums[member]).reshape(phase.shape)
        return np.concatenate([samples[..., 1:], phase, values], axis=2)

    def ends(self, runs: Runs, starts: np.ndarray) -> np.ndarray:
        """`(runs, 1, coordinates)`. The present stands in for a delayed term."""
        samples = np.c_[np.full(len(runs), self.system.options.span), runs.final[:, self.sources]]
        return self._states(samples[:, None], starts)

    def states(self, job: Job, starts: Starts, what: str) -> Work[tuple[Runs, np.ndarray]]:
        """The runs, and their states `(runs, slots, coordinates)`, of which some may be NaN."""
        runs = yield Batch(job, starts, what, _WIDE, kept=False, urgent=True)
        return runs, self._states(runs.samples, starts[:])

    def late_states(
        self, job: Job, starts: Starts, since: float, count: int = STATES
    ) -> Work[tuple[Runs, np.ndarray]]:
        """A few of each run, with the last in place of any that a long step left out."""
        job = replace(job, gather=job.gather._replace(samples=(since, count)))
        runs, x = yield from self.states(job, starts, "comparing orbits")
        have = np.isfinite(runs.samples[..., 0])
        last = count - 1 - have[:, ::-1].argmax(axis=1)
        x = np.where(have[..., None], x, x[np.arange(len(x)), last, None])
        return runs, np.where(runs.bounded[:, None, None], np.nan_to_num(x), 0)

    def travels(self, states: np.ndarray) -> np.ndarray:
        """The coordinates of one run that pass through their period, or move off steadily."""
        system, late = self.system, states[len(states) // 2 :, : len(self.system.unit)].T.copy()
        swing = np.ptp(late, axis=1)
        own = swing > np.maximum(system.unit, system.model.widths)
        if own.any() and late.shape[1] >= _PARTS:
            moves = np.diff([part.mean(axis=1) for part in np.array_split(late, _PARTS, 1)], axis=0)
            own &= (moves * np.sign(moves[:1]) > swing / (2 * _PARTS)).all(axis=0)
        own = np.where(system.period > 0, swing > system.period, own)[self.sources]
        return np.append(own, np.zeros(states.shape[1] - len(own), bool))

    def no_orbits(self, runs: list[np.ndarray]) -> Orbits:
        """With each variable's scale from the starts, or from its swing in these runs."""
        system, size = self.system, len(self.system.unit)
        middles = (spread(x[len(x) // 3 : len(x) // 2 + 1, :size], 256) for x in runs)
        swings = [
            np.ptp(part, axis=0) * ~self.travels(x)[:size]
            for part, x in zip(middles, runs, strict=True)
        ]
        extent = np.ptp(system.box, axis=0)
        scale = np.maximum(np.median(swings, axis=0), np.where(extent > 0, extent, system.unit / 4))
        scale = np.where(system.wrapped > 0, system.wrapped, scale)
        # A phase spans little, or it would blur a torus. One axis of parameters spans two scales.
        varied = system.options.varied
        more = [1 / NEAR] * 2 * self._reads_time
        more += [(high - low or 1) * len(varied) / 2 for _, low, high in varied]
        wrapped, period = (
            np.append(a[self.sources], [0] * len(more)) for a in (system.wrapped, system.period)
        )
        return Orbits(Metric(np.append(scale[self.sources], more), wrapped), period, len(varied))
