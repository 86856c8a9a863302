"""One batch integration, described so that any worker can run any part of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basins._model.data import ModelData
from basins._run.exponents import MARKS, Spectrum, mark_times
from basins._run.options import Options
from basins._run.rhythm import Rhythm
from basins._run.runs import STATISTICS, Runs
from basins_kernels.formulas import FORMULAS
from basins_kernels.memory import PAGE
from basins_kernels.modes import choose_rates


class Gather(NamedTuple):
    """What to keep of each run besides its endpoint."""

    save_every: int | None = None
    tail: float | None = None  # statistics over this last stretch of time
    settling: tuple[np.ndarray, np.ndarray] | None = None  # targets, and each variable's scale
    times: Any = None  # at which the adaptive method saves
    spectrum: Spectrum | None = None
    rhythm: bool | None = None  # of the tail
    samples: tuple[float, int] | None = None  # states at uneven times: from when, and how many
    events: int | None = None  # the times of so many of the first
    crossings: int | None = None  # of a section: the times and states of so many of the first
    measures: tuple[str, ...] | None = None  # of the returns' complexity, with `rhythm`


ENDPOINTS = Gather()


@dataclass(frozen=True, eq=False)
class Job:
    model: ModelData
    options: Options
    gather: Gather = ENDPOINTS
    history: Any = None  # the states at even times before `t0`, if the past is not the start
    implicit: bool = False  # no explicit steps at order 1
    step_ends: int = 0  # how many of these times to keep

    @property
    def key(self) -> list[Any]:
        """What decides the numbers, but for the equations. Stored tiles are named by it."""
        gather = list(self.gather)
        while len(gather) > 3 and gather[-1] is None:  # format 1 knew three
            gather.pop()
        return [
            self.model.params,
            self.options.record(),
            gather,
            *[self.history] * (self.history is not None),
        ]

    @property
    def capacity(self) -> int | None:
        """Steps of exact memory: a power of two, so that like runs share a compiled program."""
        if self.options.memory != "exact" or not self.options.traits.memory:
            return None
        return max(16 * PAGE, 1 << (self.options.steps - 1).bit_length())

    @cached_property
    def reach(self) -> int:
        """How many fixed steps back the delays can look."""
        if not self.model.lags or self.options.tolerance:
            return 0
        longest = self.model.delays(self.options.sampled(self.model, 1024).params).max()
        # The sample may miss the longest.
        return int(longest / self.options.dt * (1.25 if self.options.varied_params else 1)) + 2

    @property
    def ring(self) -> int:
        """A power of four, so that like delays share a compiled program."""
        return self.reach and max(256, 4 ** ((self.reach.bit_length() + 1) // 2))

    @property
    def _least_renewal(self) -> int:
        """Checkpoints hold the marks that follow from this, so keep the rule."""
        o, spectrum = self.options, self.gather.spectrum
        small = len(self.model.variables) <= 8 and not o.traits.discrete
        block = 4 if small and not o.traits.implicit else 1
        asked = spectrum and spectrum.interval
        return 1 if asked and asked < block * o.dt else block

    @property
    def renewal(self) -> int:
        """Steps between two renormalisations of the tangents."""
        assert self.gather.spectrum
        o = self.options
        return 1 if o.tolerance else self.gather.spectrum.renewal(o, self._least_renewal)

    @property
    def escape(self) -> Any:
        real = np.dtype(self.options.dtype).type
        return real(min(self.options.escape, float(np.finfo(real).max)))

    @property
    def saved_steps(self) -> int:
        if self.gather.times is not None:
            return len(self.gather.times)
        every = self.gather.save_every
        return -(-self.options.steps // every) + 1 if every else 0

    def layout(self) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
        """The shape and type of each result, for one start."""
        size, real = len(self.model.variables), np.dtype(self.options.dtype)
        layout: dict[str, Any] = {"final": ((size,), real), "status": ((), np.dtype("int8"))}
        if self.options.traits.adaptive:
            layout["steps"] = layout["rejected"] = (), np.dtype("int32")
        if self.saved_steps:
            layout["path"] = (self.saved_steps, size), real
        if self.gather.tail:
            layout["tail"] = layout["tail_change"] = (size, len(STATISTICS)), real
        if self.gather.settling:
            layout["settling_time"] = (), np.dtype(float)
        if spectrum := self.gather.spectrum:
            layout["exponents"] = layout["exponent_errors"] = (spectrum.number,), np.dtype(float)
            if spectrum.growth:
                marks = len(mark_times(self.options, self.renewal))
                layout["growth"] = (marks, spectrum.number), np.dtype(float)
        if self.step_ends:
            layout["step_ends"] = (self.step_ends,), np.dtype(float)
        if self.gather.samples:
            columns = 1 + size + len(self.model.lags)
            layout["samples"] = (self.gather.samples[1], columns), np.dtype(float)
        if self.gather.events:
            layout["events"] = (), np.dtype("int32")
            layout["event_times"] = (self.gather.events,), np.dtype(float)
        if self.gather.crossings:
            layout["crossed"] = (), np.dtype("int32")
            layout["crossings"] = (self.gather.crossings, 1 + size), np.dtype(float)
        if self.model.events and self.model.events[-1].ends:
            layout["passage"] = (), np.dtype(float)
        if self.gather.rhythm:
            layout["rhythm"] = (len(Rhythm._fields),), np.dtype(float)
        return layout | dict.fromkeys(self.gather.measures or (), ((), np.dtype(float)))

    def allocate(self, count: int) -> Runs:
        return Runs(
            **{k: np.empty((count, *shape), kind) for k, (shape, kind) in self.layout().items()}
        )

    @property
    def result_bytes(self) -> int:
        """For one start."""
        return sum(int(np.prod(shape)) * kind.itemsize for shape, kind in self.layout().values())

    @property
    def working_bytes(self) -> int:
        """On the device, for one start, with room for the loop's copies.

        The ranges that checkpoints hold are sized by it, so keep the rule.
        """
        o, size = self.options, len(self.model.variables)
        if o.traits.adaptive:
            own = 4096 * bool(o.varied_orders or self.model.lags)  # weights, or the past
            vectors = 1 + (self.gather.spectrum.number if self.gather.spectrum else 0)
            return 8 * size * (1024 + 8 * size + own) * vectors  # the modes; Newton's matrices
        rows = 64 + (1024 if self.gather.save_every or self.gather.rhythm else 0)
        if self.capacity:
            rows += self.capacity
        elif rules := FORMULAS[o.method].rules:
            rates = choose_rates(o.memory_tol, min(rule.max_rate for rule in rules))
            rows += rates.taps + rates.fast.size + rates.slow.size + 2 * rates.proxy.size
            if o.varied_orders:
                rows += 2 * rates.basis.size
        rows += self.ring * len({lag.variable for lag in self.model.lags}) // size
        if spectrum := self.gather.spectrum:
            rows += spectrum.number * (rows + MARKS)
        return (2 * rows + 2 * size * o.traits.implicit) * size * np.dtype(o.dtype).itemsize
