"""What can be gathered along a run, inside the loop, without keeping its whole trajectory."""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from basins_kernels.program import Record
from basins_kernels.stepper import Step

_EXACTLY = 1e-10  # of the returns' range: too near for chance


class Observer(Protocol):
    def begin(self, x0: Array) -> Any:
        """What it holds of a run, which becomes a part of the result."""

    def see(self, held: Any, step: Step) -> tuple[Any, Record | None]: ...


class Recorder(NamedTuple):
    """The states at some of the stops: those that `table` gives a row, or else `every` so many."""

    table: Any = None  # (stops,)
    every: Any = None
    last: Any = None  # the stop that ends the run, which is kept too

    def rows(self, stops: Array) -> Array:
        if self.table is not None:
            return jnp.where(stops >= 0, self.table[jnp.maximum(stops, 0)], -1)
        row = lax.div(stops + (self.every - 1), self.every)
        return jnp.where(
            (stops >= 0) & ((row * self.every == stops) | (stops == self.last)), row, -1
        )

    def begin(self, x0: Array) -> None:
        return None

    def see(self, held: None, step: Step) -> tuple[None, Record]:
        return held, Record(self.rows(step.stops), step.states)


class StepEnds(NamedTuple):
    """The time at which each step ends."""

    def begin(self, x0: Array) -> Array:
        return jnp.int32(0)

    def see(self, held: Array, step: Step) -> tuple[Array, Record]:
        count = held + step.counts.sum(dtype=held.dtype)
        return count, Record(
            jnp.where(step.counts, held + jnp.arange(len(step.counts)), -1), step.times
        )


_MOST_IN_A_STEP = 16  # states from the dense output of one adaptive step


class Sampler(NamedTuple):
    """A row of the time, the state and the delayed terms in each of some equal slots of time.

    The times lie unevenly in their slots, so that no period aliases. The run takes the steps that
    it would take anyway, and a step that spans very many slots leaves some of them empty.
    """

    start: Any
    width: Any  # of a slot
    snap: Any  # 1 if the states between steps mean nothing, as in a map, and else 0

    def begin(self, x0: Array) -> Array:
        return jnp.zeros(())  # the first slot that is still to come

    def _time(self, slot: Array) -> Array:
        scattered = slot * slot * 0.6180339887498949 + 0.5
        return self.start + (slot + scattered - jnp.floor(scattered)) * self.width

    def _states(self, step: Step, times: Array) -> Array:
        if step.at:
            return step.at(times)
        ends, _, states = step.samples()
        share = (times[:, None] - ends[None, :-1]) / jnp.maximum(jnp.diff(ends), 1e-300)[None]
        share = jnp.where(self.snap > 0, share > 0, jnp.clip(share, 0, 1))
        return states[:1] + (share[..., None] * jnp.diff(states, axis=0)[None]).sum(axis=1)

    def see(self, held: Array, step: Step) -> tuple[Array, Record]:
        most, end = _MOST_IN_A_STEP if step.at else 2 * len(step.times), step.times[-1]
        last = jnp.floor((end - self.start) / self.width)
        count = jnp.maximum(last + (self._time(last) <= end) - held, 0) * step.counts[0]

        def record() -> Record:
            place = jnp.arange(most, dtype=held.dtype)
            slots = held + jnp.floor(place * jnp.maximum(count / most, 1))
            times = jnp.minimum(self._time(slots), end)
            states = self._states(step, times)
            past = jax.vmap(step.lagged)(times, states.astype(step.states.dtype))
            rows = jnp.where(place < count, slots, -1).astype("int32")
            return Record(rows, jnp.column_stack([times, states, *past]))

        def nothing() -> Record:
            return jax.tree.map(lambda a: jnp.full(a.shape, -1, a.dtype), jax.eval_shape(record))

        return held + count, lax.cond(count > 0, record, nothing)


class TailSums(NamedTuple):
    """Each is `(windows, variables)`, but for the last two, which are `(windows, 1)`."""

    origin: Array  # sums are taken about the tail's first state, against cancellation
    first: Array
    second: Array
    moment: Array
    low: Array
    high: Array
    mass: Array  # the sum of the weights
    inertia: Array  # and of the weights times the centred time squared


class Tail(NamedTuple):
    """Statistics of each variable over some windows of time, of which no step crosses an end.

    Averages are tapered to zero at both ends, which makes them nearly independent of the phase at
    which a window cuts a cycle.
    """

    windows: Any  # (windows, 2)

    def begin(self, x0: Array) -> TailSums:
        zero, none = (jnp.zeros((len(self.windows), n), x0.dtype) for n in (len(x0), 1))
        return TailSums(zero, zero, zero, zero, zero + jnp.inf, zero - jnp.inf, none, none)

    def _added(self, old: TailSums, step: Step) -> TailSums:
        times, weights, states = step.samples()
        start, stop = self.windows[None, :, :1], self.windows[None, :, 1:]
        t, weights, x = times[1:, None, None], weights[1:, None, None], states[1:, None]
        inside, time = (weights > 0) & (start < t) & (t <= stop), (t - start) / (stop - start) - 0.5
        w = jnp.where(inside, weights * (1 - 4 * time**2) ** 3, 0).astype(x.dtype)
        time, origin = time.astype(x.dtype), jnp.where(old.mass > 0, old.origin, states[:1])
        offset = jnp.where(inside, x - origin[None], 0)
        return TailSums(
            origin,
            old.first + (w * offset).sum(axis=0),
            old.second + (w * offset * offset).sum(axis=0),
            old.moment + (w * time * offset).sum(axis=0),
            jnp.minimum(old.low, jnp.where(inside, x, jnp.inf).min(axis=0)),
            jnp.maximum(old.high, jnp.where(inside, x, -jnp.inf).max(axis=0)),
            old.mass + w.sum(axis=0),
            old.inertia + (w * time * time).sum(axis=0),
        )

    def see(self, held: TailSums, step: Step) -> tuple[TailSums, None]:
        begun = step.counts[0] & (step.times[-1] > self.windows[0, 0])
        return lax.cond(begun, lambda: self._added(held, step), lambda: held), None


class Settling(NamedTuple):
    """The last time at which the nearest of `targets` changed."""

    targets: Any  # (targets, variables)
    weight: Any  # (variables,): one over each variable's scale

    def begin(self, x0: Array) -> Array:
        return jnp.zeros(())

    def see(self, held: Array, step: Step) -> tuple[Array, None]:
        times, weights, states = step.samples()
        gaps = (((states[:, None] - self.targets[None]) * self.weight[None, None]) ** 2).sum(axis=2)
        nearest, least, time = gaps.argmin(axis=1), gaps.min(axis=1), times[1:]
        if step.at:  # the lead of one target over another is linear in the state
            lead = jnp.take_along_axis(gaps[:-1], nearest[1:, None], 1)[:, 0] - least[:-1]
            loss = jnp.take_along_axis(gaps[1:], nearest[:-1, None], 1)[:, 0] - least[1:]
            time -= jnp.diff(times) * loss / jnp.maximum(lead + loss, 1e-300)
        return jnp.where((weights[1:] > 0) & (nearest[1:] != nearest[:-1]), time, held).max(), None


class Seen(NamedTuple):
    found: Array
    time: Array  # of the sample before the last
    value: Array
    low: Array  # of all returns, also those that the ring has lost
    high: Array
    first: Array
    cycle: Array  # after how many returns the first came back exactly, or 0


class Iterates(NamedTuple):
    """A ring of the times and values of a weighted sum of the variables, at each step's end."""

    weight: Any  # (variables,)
    start: Any
    ring: Any  # its length, a power of two

    def begin(self, x0: Array) -> Seen:
        none, zero = jnp.int32(0), jnp.zeros(())
        return Seen(none, zero - 1, zero + jnp.inf, zero + jnp.inf, zero - jnp.inf, zero, none)

    def see(self, held: Seen, step: Step) -> tuple[Seen, Record]:
        found, value = (
            step.counts[-1] & (step.times[-1] > self.start),
            step.states[-1] @ self.weight,
        )
        return _noted(self.ring, held, found, step.times[-1], value)


class Landings(Iterates):
    """The same for the ends of those steps in which an event happened."""

    def see(self, held: Seen, step: Step) -> tuple[Seen, Record]:
        return super().see(held, step._replace(counts=step.counts & step.jumps))


def _noted(ring: Array, held: Seen, found: Array, time: Array, value: Array) -> tuple[Seen, Record]:
    row = jnp.where(found, held.found & (ring - 1), -1)
    record = Record(row[None], jnp.stack([time, value.astype(time.dtype)])[None])
    low, high = jnp.minimum(held.low, value), jnp.maximum(held.high, value)
    back = (held.cycle == 0) & (jnp.abs(value - held.first) < _EXACTLY * (high - low))
    noted = held._replace(
        found=held.found + 1,
        low=low,
        high=high,
        first=jnp.where(held.found == 0, value, held.first),
        cycle=jnp.where(back, held.found, held.cycle),
    )
    return jax.tree.map(partial(jnp.where, found), noted, held), record


class Peaks(Iterates):
    """The same for that sum's local maxima, the highest of each step: a Poincare section."""

    def _highest(self, held: Seen, step: Step) -> tuple[Seen, Array, Array, Array]:
        times, weights, states = step.samples()
        t, y = jnp.append(held.time, times), jnp.append(held.value, states @ self.weight)
        before, after = jnp.diff(t)[:-1], jnp.diff(t)[1:]
        rise, fall = (y[1:-1] - y[:-2]) / before, (y[1:-1] - y[2:]) / after
        peaks = (rise > 0) & (fall >= 0) & (weights[1:] > 0)
        # The top of the parabola through three samples.
        bend = (rise + fall) / (before + after)
        shift = (rise - bend * before) / (2 * bend)
        k = jnp.where(peaks, y[1:-1], -jnp.inf).argmax()
        time, value = (t[1:-1] + shift)[k], (y[1:-1] + bend * shift**2)[k]
        value = step.at(time[None])[0] @ self.weight if step.at else value
        return held._replace(time=t[-2], value=y[-2]), peaks.any(), time, value

    def see(self, held: Seen, step: Step) -> tuple[Seen, Record]:
        begun = step.counts[0] & (step.times[-1] > self.start)
        nothing = held, jnp.zeros((), bool), held.time, held.value
        highest = lax.cond(begun, lambda: self._highest(held, step), lambda: nothing)
        return _noted(self.ring, *highest)
