"""What one closely sampled run shows: whether it has settled, and on which orbit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from basins._classify.metric import AT, NEAR, Metric
from basins._classify.orbits import FINEST, Orbit, Orbits, Trace, spread
from basins._classify.system import System
from basins._model.fields import evaluate
from basins._run.job import Gather, Job
from basins._stability.forcing import sample_states

_SLOTS = 6144
_WINDOWS = 2 ** (
    np.arange(-2, 3) / 2
)  # of the span. A power of t falls alike from each to the next
_BLOCKS = 64  # of the last window, which are compared with each other
_CHANCE = 2  # by this factor two distances on one chaotic orbit may differ
_MARGIN = 1.5  # on the estimate of how far an orbit has yet to move
_VISITS = 4  # to one saddle, which must each last longer than the one before


@dataclass(frozen=True, eq=False)
class Examination:
    """Runs go on to twice the span here, since only the future shows that an orbit stays.

    A state has more coordinates than the variables: the delayed terms, the phase of a forcing,
    and the orders or parameters that vary.
    """

    system: System

    @cached_property
    def job(self) -> Job:
        return Job(self.system.model, self.system.options.longer(), Gather(samples=(0, _SLOTS)))

    def _forcing(self, t: np.ndarray, params: dict) -> np.ndarray:
        """The field at one state, and its change: `(2, times, variables)`."""
        model, o = self.system.model, self.system.options
        x = np.broadcast_to(sample_states(model, 1), (len(t), len(o.alpha)))
        now, before = (evaluate(model.field, o.t0 + t - h * o.span, x, params) for h in (0, 1e-8))
        return np.nan_to_num([now, now - before], posinf=0, neginf=0)

    @cached_property
    def _phase(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The range of those, and the weights that sum them. None if there is no forcing."""
        model, o = self.system.model, self.system.options
        if not model.field.reads_time:
            return None
        t = np.random.default_rng(0).uniform(0, 2 * o.span, 4096)
        values = self._forcing(t, o.sampled(model, 3).rows(2).params)
        if not np.ptp(values[0, t > o.span / 2], axis=0).any():
            return None
        low, high = np.quantile(values, [0.001, 0.999], axis=1, keepdims=True)
        weights = (1 + np.arange(len(o.alpha)) * 0.618 % 1) * (high > low)
        weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1)
        return low, high, weights / np.where(high > low, high - low, 1)

    def states(self, samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """From the `Runs.samples` of these starts, `(runs, slots, coordinates)`."""
        (runs, slots, _), o = samples.shape, self.system.options
        values = np.repeat(starts[:, None, len(o.alpha) :], slots, axis=1)
        phase = np.zeros((runs, slots, 2 * self.system.model.field.reads_time))
        if self._phase:
            (low, high, weights), t = self._phase, np.nan_to_num(samples[..., 0]).ravel()
            t, member = (t, slice(None)) if o.varied else np.unique(t, return_inverse=True)
            params = self.system.of(
                np.repeat(starts, slots if o.varied else 1, axis=0)
            ).settings.params
            sums = ((np.clip(self._forcing(t, params), low, high) - low) * weights).sum(axis=2)
            phase = sums.T[member].reshape(phase.shape)
        return np.concatenate([samples[..., 1:], phase, values], axis=2)

    def no_orbits(self, samples: np.ndarray) -> Orbits:
        """With each variable's scale from the starts, and from what these runs show of it."""
        system, model = self.system, self.system.model
        x = samples[..., 1 : 1 + len(system.unit)]
        ends = np.where(
            self._travelling(samples), system.box[0], [np.nanmin(x, 1), np.nanmax(x, 1)]
        )
        ends = np.quantile(ends, [0.1, 0.9], axis=1, method="nearest")[[0, 1], [0, 1]]
        scale = np.ptp([*ends, *system.box], axis=0)
        scale = np.where(scale > AT * system.unit, scale, system.unit)
        scale = np.where(system.wrapped > 0, system.wrapped, scale)
        own = [*range(len(scale)), *(model.variables.index(lag.variable) for lag in model.lags)]
        # A phase spans little, or it would blur a torus. One axis of parameters spans two scales.
        varied = [
            (high - low or 1) * len(system.options.varied) / 2
            for _, low, high in system.options.varied
        ]
        more = [1 / NEAR] * 2 * model.field.reads_time + varied
        wrapped, period = (
            np.append(a[own], np.zeros(len(more))) for a in (system.wrapped, system.period)
        )
        return Orbits(Metric(np.append(scale[own], more), wrapped), period, len(varied))

    def _travelling(self, samples: np.ndarray) -> np.ndarray:
        """`(runs, variables)`: those that pass through their period, or move off steadily."""
        system = self.system
        late = samples[:, samples.shape[1] // 2 :, 1 : 1 + len(system.unit)]
        parts = np.array_split(late, 6, axis=1)
        moves = np.diff([np.nansum(a, 1) / np.maximum(np.isfinite(a).sum(1), 1) for a in parts], axis=0)
        swing = np.fmax.reduce(late, 1) - np.fmin.reduce(late, 1)
        steady = (moves * np.sign(moves[:1]) > swing / 12).all(axis=0)
        far = swing > np.maximum(system.unit, system.model.widths)
        return np.where(system.period > 0, swing > system.period, steady & far)

    def orbit(
        self, known: Orbits, samples: np.ndarray, states: np.ndarray, start: np.ndarray
    ) -> Orbit:
        """Of one run. Its doubt is infinite unless it has settled, by the end of the span."""
        system, model, kept = self.system, self.system.model, np.isfinite(samples[:, 0])
        t, states, span = samples[kept, 0], states[kept], system.options.span
        travels, own = np.zeros(states.shape[1], bool), self._travelling(samples[None])[0]
        lagged = [own[model.variables.index(lag.variable)] for lag in model.lags]
        travels[: len(own) + len(lagged)] = [*own, *lagged]
        _, *windows = np.split(states, edges := np.searchsorted(t, _WINDOWS[:-1] * span))
        unsettled = Orbit("", states[edges[1] :], start[None], travels, 0, np.inf)
        block = (t[edges[-1] :] / span - _WINDOWS[-2]) / np.diff(_WINDOWS)[-1] * _BLOCKS % 2 < 1
        if min(*map(len, windows), block.sum(), (~block).sum()) < 2:
            return unsettled
        metric = known.metric_for(travels)
        size = float(np.linalg.norm(np.ptp(metric.offset(windows[-1], windows[-1][0]), axis=0)))
        if travels.any() or self._phase:
            size = max(size, 1)
        elif size < 10 * AT:  # the test of rest has had its say
            return unsettled

        probes, traces = (
            [spread(each) for each in windows],
            [Trace(w, metric) for w in windows[:-1]],
        )
        grain = float(Trace(windows[-1][block], metric).distance(spread(windows[-1][~block])))
        drift = max(float(traces[1].distance(probes[-1])) - _CHANCE * grain, 0)
        steps = [
            float(trace.distance(later)) for trace, later in zip(traces, probes[1:], strict=True)
        ]
        # With memory an orbit closes in like t^-order, and without it faster.
        order = float(system.of(start[None]).settings.orders.min())
        doubt = _MARGIN * drift / (1 - 2.0 ** -min(order, 1))
        slowing = (
            steps[0] > steps[1] > steps[2] or max(steps[1:]) <= _CHANCE * grain + FINEST * size
        )
        if doubt > NEAR * size or not (
            drift <= FINEST * size / 2 or (slowing and steps[2] < steps[1])
        ):
            return unsettled
        unseen = float(Trace(np.concatenate(windows[1:3]), metric).distance(probes[-1]))
        resolution = _CHANCE * unseen + FINEST * size
        return replace(unsettled, resolution=resolution, doubt=doubt, repeats=grain < FINEST * size / 4)

    def heteroclinic(self, orbit: Orbit, samples: np.ndarray, saddles: np.ndarray) -> Orbit | None:
        """If the run goes round some of the `saddles`, and stays ever longer at each.

        May and Leonard, SIAM Journal on Applied Mathematics 29 (1975) 243-253.
        """
        system, samples = self.system, samples[np.isfinite(samples[:, 0])]
        if not len(saddles) or orbit.states.shape[1] > len(system.unit):
            return None
        gap, which = system.metric.nearest(saddles, x := samples[:, 1:])
        near = gap <= NEAR
        if near[samples[:, 0] > system.options.span].mean() < 0.5:
            return None
        place = np.where(near, which, -1)
        visits = np.flatnonzero(np.diff(place, prepend=-2))
        stays = np.diff(samples[visits, 0], append=samples[-1, 0])
        for saddle in np.unique(place[near & (gap <= 10 * AT)]):
            own = np.flatnonzero(place[visits] == saddle)[-_VISITS:]
            # The last stay may have been cut short.
            own = own[:-1] if own[-1] == len(visits) - 1 and stays[-1] < stays[own].max() else own
            if len(own) > 1 and (stays[own[1:]] > (1 + NEAR) * stays[own[:-1]]).all():
                loop = x[visits[own[-2]] :]
                return replace(orbit, states=loop, resolution=NEAR, doubt=NEAR, kind="heteroclinic")
        return None
