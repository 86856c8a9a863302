"""What the adaptive steppers are given: their stops, their modes, and how small an error counts."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basins._model.fields import evaluate
from basins._run.domain import Populations, populations
from basins._run.job import Job
from basins._run.stops import stops_by_run, stops_of, timing_axes, turns_of
from basins._stability.forcing import sample_states
from basins_kernels.adaptive import RESOLUTION, Control
from basins_kernels.explicit import DormandPrince
from basins_kernels.modes import masses, span_rates
from basins_kernels.program import Each
from basins_kernels.radau import Memory, Radau
from basins_kernels.stepper import Outcome
from basins_kernels.survey import first_share

_SMALL = 1e-6  # of a variable's range: below this its error is no longer relative
_TINY = 1e-150
_PROBES = 256
_FORCED = 256  # steps, to cross a jump in the forcing and the kink that follows it
_DEEP, _DEEPEST = 1e-36, 1e-85  # shortest steps. At the second the modes' cubes nearly overflow
RINGS = 512, 8192, 131072
"""How many steps of a delayed variable's past are kept: at first, and for runs that need more."""


class Effort(NamedTuple):
    """How runs are tried. One that this does not suit is made again, from its start."""

    explicit: bool
    depth: float  # the shortest step, as a share of the span
    ring: int

    def stepper(self, job: Job) -> DormandPrince | Radau:
        events = bool(job.model.events)
        return (
            DormandPrince(8, events) if self.explicit else Radau(1 if job.step_ends else 4, events)
        )

    def further(self, job: Job, outcome: np.ndarray, reached: np.ndarray) -> list[tuple[Any, Any]]:
        """Other efforts, each with a mask of the runs that need it."""
        stalled = outcome == Outcome.STALLED
        if self.explicit:
            return [(self._replace(explicit=False), stalled | (outcome == Outcome.STIFF))]
        # More modes help only if floats can tell shorter steps apart.
        stalled &= (RESOLUTION * reached < self.depth * job.options.span) & (self.depth > _DEEPEST)
        rings = [self._replace(ring=ring) for ring in RINGS if ring > self.ring][:1]
        longer = [(effort, outcome == Outcome.FORGETFUL) for effort in rings]
        return [(self._replace(depth=_DEEP if self.depth > _DEEP else _DEEPEST), stalled), *longer]


def padded(table: np.ndarray) -> np.ndarray:
    """To one of a few lengths, since each is compiled."""
    places = 2**14
    while places < len(table):
        places *= 16
    return np.pad(table, (0, places - len(table)), mode="edge")


class Controls:
    """For the tasks of one job, which share what is worked out here."""

    def __init__(self, job: Job) -> None:
        self.job, self.stops = job, stops_of(job)
        self._sample = job.options.sampled(job.model, _PROBES)
        self.has_memory = bool(self._sample.orders.min() < 1)
        self._may_jump = job.model.field.reads_time or bool(job.model.events)

    @cached_property
    def first_effort(self) -> Effort:
        job = self.job
        explicit = not (self.has_memory or job.model.lags or job.implicit)
        return Effort(explicit, self._depth() if self.has_memory else _DEEPEST, RINGS[0])

    def _depth(self) -> float:
        """Each factor of two costs about one more mode, so it is no less than the model needs."""
        job, own = self.job, self._sample
        model, o = job.model, job.options
        jacobians = evaluate(model.field, o.t0, sample_states(model, _PROBES), own.params, True)
        lowest = np.atleast_2d(own.orders).min(axis=0)
        with np.errstate(all="ignore"):
            # Products along pairs of variables do not depend on their units.
            squares = np.abs(jacobians * jacobians.swapaxes(1, 2)).sum(axis=2)
            rates = np.quantile(np.nan_to_num(squares), 0.99, axis=0) ** (0.5 / lowest)
            scales = rates.max() * o.span  # how many of the fastest time scale the span holds
        parts = 1 if job.gather.times is None else o.span / np.diff(self.stops, prepend=0).min()
        usual = first_share(o.control.rtol, lowest.min()) / 30 / max(scales, parts, 100)
        if self._may_jump:
            usual = min(usual, RESOLUTION / 1000)  # a jump may need it
        return max(usual, _DEEPEST)

    @cached_property
    def _timing(self) -> np.ndarray:
        return timing_axes(self.job)

    @cached_property
    def _populations(self) -> Populations:
        o, turns = self.job.options, turns_of(self.job)
        times = np.append(o.t0 + turns[:: 1 + len(turns) // (_PROBES // 4)], o.times(_PROBES // 4))
        return populations(self.job.model, np.resize(times, _PROBES), self._sample.params)

    def _absolute_tolerances(self, x0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """And those at zero. By default from the bounds, or else from the size of the start."""
        model, control = self.job.model, self.job.options.control
        if control.atol is not None:
            return (np.broadcast_to(np.maximum(control.atol, _TINY), x0.shape),) * 2
        start = np.abs(x0).max(axis=1, keepdims=True)
        size = np.where(model.widths > 0, model.widths, np.where(start > 0, start, 1))
        floor = _SMALL * control.rtol * size
        return np.where(self._populations.among(x0), _TINY, floor), floor

    def _memory(self, orders: np.ndarray, depth: float, tile: int) -> Memory:
        """For `(orders,)` or `(runs, orders)`. Idle modes pad it, since each count is compiled."""
        o = self.job.options
        if not self.has_memory:
            return Memory(np.zeros(0), np.zeros((orders.shape[-1], 0)))
        rates = span_rates(max(min(o.memory_tol, o.control.memory_tol), 1e-14), depth)
        distinct, member = np.unique(orders, return_inverse=True)
        parts = (masses(rates, order, np) for order in distinct)
        weights = np.array([np.append(fast, slow @ rates.basis) for fast, slow in parts])
        weights *= ((distinct < 1) * o.span ** (distinct - 1))[:, None]
        idle = -weights.shape[1] % (8 if tile > 32 else 128 if tile * len(o.alpha) <= 32 else 16)
        weights = np.pad(weights, ((0, 0), (0, idle)))[member]
        s = np.pad(np.append(rates.fast, rates.proxy), (0, idle)) / o.span
        return Memory(s, Each(weights) if orders.ndim > 1 else weights)

    def control(
        self, starts: np.ndarray, orders: np.ndarray, effort: Effort, tile: int
    ) -> tuple[Control, list[np.ndarray]]:
        """With the lists of stops that its table joins."""
        job, lists, first = self.job, [self.stops], np.zeros(len(starts), "int32")
        o, tolerance = job.options, job.options.control
        if self._timing.any():
            lists, member = stops_by_run(job, starts, self._timing)
            first = np.cumsum([0, *map(len, lists)], dtype="int32")[member]
        atol, atol_at_zero = self._absolute_tolerances(starts[:, : len(o.alpha)])
        control = Control(
            stops=padded(np.concatenate(lists)),
            first=Each(first),
            end=np.float64(o.span),
            rtol=np.float64(tolerance.rtol),
            atol=Each(atol),
            atol_at_zero=Each(atol_at_zero),
            shortest=np.float64(effort.depth * o.span),
            longest=np.float64(tolerance.max_step or o.span),
            most_steps=np.int32(tolerance.max_steps),
            most_forced=np.int32(_FORCED * self._may_jump),
            memory=None if effort.explicit else self._memory(orders, effort.depth, tile),
        )
        return control, lists
