"""A model with its solver options and its region of starts, and what follows from those alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import rgamma

from basins._classify.metric import NEAR, Metric, field_periods, given_periods, size
from basins._model.data import ModelData
from basins._model.fields import evaluate
from basins._model.quantities import PerRun
from basins._run.options import Options
from basins._stability import criteria
from basins._stability.forcing import depends_on_time
from basins._stability.linearise import linearised
from basins._stability.newton import Ends, Setting, newton
from basins._stability.settling import last_disturbance

_ONE_PERIOD = 0.01  # bounds of 3.14 are meant as pi
_PROBES = 2**17  # times at which a field that reads t is tried


@dataclass(frozen=True, eq=False)
class System:
    model: ModelData
    options: Options
    box: np.ndarray  # (2, variables): the extent of the starts
    period: np.ndarray  # (variables,): in which the field repeats, or 0
    wrapped: np.ndarray  # the same, where whole periods make no difference to a label
    per_run: PerRun | None = None  # see `of`

    @classmethod
    def made(
        cls,
        model: ModelData,
        options: Options,
        box: np.ndarray,
        angles: Mapping[str, float] | None = None,
        wrap_all: bool = False,
    ) -> Self:
        """Unless told, the angles are the variables whose bounds are one period wide."""
        if angles is not None:
            given = given_periods(model, angles)
            return cls(model, options, box, given, given)
        params = options.sampled(model, 3).rows(2).params
        period = field_periods(replace(model, params=params))
        wraps = wrap_all | np.isclose(model.widths, period, _ONE_PERIOD, 0)
        return cls(model, options, box, period, period * wraps)

    def of(self, starts: np.ndarray) -> "System":
        """With the orders and parameters of these starts. Its methods take a row for each."""
        return replace(self, per_run=self.options.per_run(self.model, starts))

    def __getitem__(self, rows: Any) -> "System":
        if not (self.options.varied and self.per_run):
            return self
        return replace(self, per_run=self.per_run.rows(rows))

    @property
    def settings(self) -> PerRun:
        return self.per_run or PerRun(np.array(self.options.alpha), self.model.params)

    def scales(self, at: np.ndarray) -> np.ndarray:
        """Each variable's scale near the states `at`: the stretch that holds them and the starts.

        It is at most the bounds' width. A variable that the starts hardly vary, or fix, is moved by
        the others, so it gets a part of their share of the bounds.
        """
        (low, high), width = self.box, self.model.widths
        reach = np.where(self.wrapped > 0, self.wrapped, np.maximum(high, at) - np.minimum(low, at))
        extent, most = np.where(width > 0, width, 1.0), np.where(width > 0, width, np.inf)
        share = size(np.minimum(reach, most) / extent)[..., None]
        if (
            self.options.varied and (high == low).all()
        ):  # some equilibrium passes close by the start
            share = np.maximum(share, 2 * NEAR)
        least = extent * np.where(share > 0, share, 1) / np.where(high > low, 10, 4)
        return np.clip(reach, least, most)

    @cached_property
    def unit(self) -> np.ndarray:
        """Scales that hold for no state in particular."""
        return self.scales(self.box[1])

    @cached_property
    def metric(self) -> Metric:
        return Metric(self.unit, self.wrapped)

    def offset(self, x: np.ndarray, state: np.ndarray) -> np.ndarray:
        """From a state to `x`, in the scales near that state."""
        return self.metric.difference(x, state) / self.scales(state)

    @cached_property
    def memory_rate(self) -> np.ndarray:
        """Late in a run that comes to rest, D^a x is about this rate times x - x0.

        So the memory holds the run back towards its start, and lets go only like t^-a.
        """
        a = self.settings.orders
        return self.options.span**-a * rgamma(1 - a) * self.options.traits.memory

    @property
    def _usual_params(self) -> dict[str, Any]:
        return self.options.sampled(self.model, 3).rows(2).params

    def is_forced(self, spans: float = 1) -> bool:
        """Whether the field depends on time within so many spans, unless by a driving that ends."""
        if self.model.driving or self.model.periods():
            return last_disturbance(self.model, self._usual_params) == np.inf
        if not self.model.field.reads_time:
            return False
        o = self.options.stretched(round(spans * self.options.steps), spans)
        model = replace(self.model, params=self._usual_params)
        return depends_on_time(model, o.times(_PROBES))

    @property
    def goes_on(self) -> bool:
        """Whether a longer run is of the same system: not if a forcing begins after `t_end`."""
        o, times = self.options, self.model.event_times(self._usual_params).items()
        once = (each for k, each in times if not self.model.events[k].periodic)
        due = any(((o.t_end < each) & (each <= o.t_end + o.span)).any() for each in once)
        return not due and self.is_forced() == self.is_forced(2)

    def field(self, x: np.ndarray, slopes: bool = False) -> np.ndarray:
        return evaluate(self.model.field, self.options.t_end, x, self.settings.params, slopes)

    def limits(self, x: np.ndarray, x0: np.ndarray | None = None) -> Ends:
        """The equilibria near the states `x`; given their starts, by way of the slow approach."""
        free = np.full(len(self.unit), np.inf)
        width = np.where(self.model.widths > 0, self.model.widths, self.unit)
        setting = Setting(-free, free, width, float(self.options.t_end))
        rate = self.memory_rate * (x0 is not None)
        return newton(self.model.field, self.settings.params, x, setting, x0, rate)

    def stability(self, x: np.ndarray, jacobians: Any = None, along: Any = 0) -> np.ndarray:
        """The verdict on each state under the method, of which a discrete one has its own."""
        o, orders = self.options, self.settings.orders
        jacobians = self.field(x, slopes=True) if jacobians is None else jacobians
        if o.traits.discrete and not o.difference:
            return criteria.map_verdicts(jacobians, orders, o.dt, along)
        system = linearised(self.model, x, jacobians, orders, self.settings.params, o.t_end)
        return criteria.verdicts(system, along)
