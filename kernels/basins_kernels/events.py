"""Events: finding the moment within a step at which each happens, and the jump that they make."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins_kernels.program import Record
from basins_kernels.stepper import Field, First, Jump, Problem, Rate, Within

_HALVINGS = 48
_SAME_TIME = 1e-13  # of the time: 3 x 0.1 is meant as 0.3
_OVERSHOOT = 0.5826  # -zeta(1/2)/sqrt(2 pi)


class Event(NamedTuple):
    """Its functions take what a field takes. It has either a `gap` or `times`.

    Attributes:
        gap: The event happens as this rises to 0.
        times: When it happens; if `periodic`, at each multiple of the first.
        jump: The state after it.
        restarts: It empties the memory.
        since: Its gap counts only in steps that begin at this time or later.
        observes: It only notes the time and the state, as a section does. A run has one at most.
    """

    gap: Field | None = None
    times: Field | None = None
    periodic: bool = False
    jump: Field | None = None
    restarts: bool = False
    since: float | None = None
    observes: bool = False

    @property
    def ends(self) -> bool:
        """Whether it ends the run, which it does even at its start."""
        return not (self.jump or self.observes)


class Tally(NamedTuple):
    """What a run holds of its events. Times count from `t0`."""

    holds: Array  # (events,): the gap is closed, so the event cannot happen until it has opened
    due: Array  # (events,): the next of its times, or inf
    last: Array  # (events,): when it last happened, or -inf
    waits: Array  # (3, events): between its last four times, the latest first; inf if unknown
    total: Array  # how many have happened, without the one that observes
    crossings: Any = None  # how many that one has noted


class Meeting(NamedTuple):
    """What lies within a step."""

    shares: Array  # (events,): of the step, at which each happens first; inf if it does not
    holds: Array  # (events,), at the step's end
    first: First


def has_ended(events: tuple[Event, ...], tally: Tally) -> Array:
    return ((tally.last >= 0) & np.array([event.ends for event in events])).any()


def _pace(tally: Tally, k: Any, t: Array) -> Array:
    """About the time between the crossings of a section, which a step should not outgrow."""
    wait = jnp.minimum(tally.waits[0, k], tally.last[k])
    return jnp.maximum(wait, t - jnp.maximum(tally.last[k], 0))


def _crossing(within: Within, share: Array) -> Array:
    """A row of the time and of the state before any jump."""
    shares = jnp.ones(1) if within.discrete else jnp.minimum(share, 1)[None]
    return jnp.column_stack([within.t + shares * within.h, within.states(shares)])


class Watcher(NamedTuple):
    """For the events of one run, in one step."""

    events: tuple[Event, ...]
    problem: Problem
    rate: Rate
    t: Array  # at which the step begins
    dt: Any = None  # of the steps, if there is noise that can cross a threshold between them

    @property
    def _acts(self) -> np.ndarray:
        return np.array([not event.observes for event in self.events])

    def _call(self, function: Any, t: Any, x: Array) -> Array:
        return function(self.problem.t0 + t, x, self.problem.params)

    def _holds(self, event: Event, t: Array, x: Array) -> Array:
        """Noise at order 1 crosses and returns between steps, which moving the threshold makes up
        for: Gobet and Menozzi, Stochastic Processes and their Applications 120 (2010) 130-162.
        """
        if event.gap is None:
            return jnp.zeros((), bool)
        gap = (gap_at := partial(self._call, event.gap, t))(x)[0]
        if self.dt is not None:
            pushes = (
                self.rate.noise(t, x, unit) * (self.problem.order == 1)
                for unit in np.eye(self.rate.sources)
            )
            variance = sum(jax.jvp(gap_at, (x,), (push,))[1][0] ** 2 for push in pushes)
            gap += _OVERSHOOT * jnp.sqrt(jnp.nan_to_num(variance) * self.dt).astype(gap.dtype)
        begun = self.problem.t0 + self.t + self._blur(self.t)
        return (gap >= 0) & (event.since is None or begun >= event.since)

    def _all_hold(self, t: Array, x: Array) -> Array:
        return jnp.stack([self._holds(event, t, x) for event in self.events])

    def _blur(self, t: Array) -> Array:
        return _SAME_TIME * (jnp.abs(self.problem.t0) + t)

    def _next_times(self, after: Array) -> Array:
        """For each event, the first of its times that is not before its entry of `after`."""
        found, t0 = [], self.problem.t0
        for event, t in zip(self.events, t0 + after, strict=True):
            times = jnp.full(1, jnp.inf)
            if event.times:
                times = self._call(event.times, 0.0, self.problem.x0.astype(float))
            if event.periodic:
                times = times * jnp.maximum(jnp.ceil(t / times), 1)
            else:
                times = jnp.where(times >= t, times, jnp.inf)
            found.append(times.min() - t0)
        return jnp.stack(found)

    def _applied(self, happens: Array, times: Array, states: Array) -> tuple[Array, Array]:
        """In their order: the sum of the jumps, and the state after the last."""
        size, after = jnp.zeros_like(states[0]), states[0]
        for event, now, t, x in zip(self.events, happens, times, states, strict=True):
            if event.jump:
                after = jnp.where(now, self._call(event.jump, t, x + size), after)
                size = jnp.where(now, after - x, size)
        return size, after

    def _tallied(self, tally: Tally, happens: Array, times: Array) -> Tally:
        following = self._next_times(times + (2 * self._blur(times) + 1e-300))
        waits = jnp.concatenate([(times - tally.last)[None], tally.waits[:-1]])
        return tally._replace(
            due=jnp.where(happens, following, tally.due),
            last=jnp.where(happens, times, tally.last),
            waits=jnp.where(happens[None], waits, tally.waits),
            total=tally.total + (happens & self._acts).sum(dtype="int32"),
        )

    def begin(self, x0: Array) -> tuple[Tally, Array]:
        """With the start after any events that happen at `t0`."""
        zero = jnp.zeros(len(self.events))
        due = self._next_times(zero - self._blur(zero))
        happens = due <= self._blur(zero)
        _, x0 = self._applied(happens, zero, jnp.stack([x0] * len(zero)))
        holds, ends = self._all_hold(zero[0], x0), np.array([e.ends for e in self.events])
        never = zero + jnp.inf
        none = jnp.zeros((), "int32")
        crossings = None if self._acts.all() else none
        tally = Tally(holds, due, -never, jnp.stack([never] * 3), none, crossings)
        return self._tallied(tally, happens | holds & ends, zero), x0

    def meet(self, tally: Tally, within: Within, counts: Array) -> Meeting:
        """The gaps are tried at the step's probes, and a change is then located by bisection."""
        t, h, probes, states_at, *_ = within
        holds = jax.vmap(self._all_hold)(t + probes * h, states_at(probes))
        closes = holds & ~jnp.concatenate([tally.holds[None], holds[:-1]]) & counts
        high = jnp.where(closes, probes[:, None], jnp.inf).min(axis=0)

        def halve(_: Any, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) * 0.5
            triples = zip(self.events, t + middle * h, states_at(middle), strict=True)
            past = jnp.stack([self._holds(*each) for each in triples])
            return jnp.where(past, bracket[0], middle), jnp.where(past, middle, bracket[1])

        def located() -> Array:
            top = jnp.minimum(high, 1)
            return lax.fori_loop(0, _HALVINGS, halve, (top - probes[0], top))[1]

        shares = high
        if any(event.gap for event in self.events):
            shares = jnp.where(high <= 1, lax.cond(closes.any(), located, lambda: high), high)
        is_due = counts & (tally.due <= t + h + self._blur(t + h))
        shares = jnp.where(is_due, jnp.clip((tally.due - t) / h, 0, 1), shares)
        # A crossing is read from within its step. Ending that at the next probe leaves one crossing
        # in it, and makes headway even where a run rests on the section.
        ends = jnp.where(self._acts | is_due, shares, high)
        is_timed = (is_due & (ends == ends.min())).any()
        first = First(ends.min(), is_timed, ((shares <= 1) & self._acts).any())
        for k in np.flatnonzero(~self._acts):
            first = first._replace(longest=_pace(tally, k, t + jnp.minimum(shares[k], 1) * h))
        return Meeting(shares, holds[-1], first)

    def jump(
        self, tally: Tally, meeting: Meeting, within: Within, counts: Array
    ) -> tuple[Tally, Jump, dict[str, Record]]:
        """For a step that `counts`. The records are of the events' times, and of any crossing."""
        happens, shares = counts & (meeting.shares <= 1), within.acting(meeting.shares)
        times = jnp.where(tally.due < jnp.inf, tally.due, within.t + meeting.shares * within.h)
        times = jnp.where(happens, times, 0)
        size, after = self._applied(happens, within.t + shares * within.h, within.states(shares))
        restarts = None
        if any(flags := [event.restarts for event in self.events]):
            restarts = (happens & np.array(flags)).any()
        acts = happens & self._acts
        jump = Jump(acts.any(), jnp.where(acts, shares, 1).min(), size, after, restarts)
        before = np.tri(len(self.events), k=-1, dtype=bool)
        rows = tally.total + (acts[None] & before).sum(axis=1, dtype="int32")
        # A gap that the jump has opened may close again. One that it has closed is yet to act.
        stays = self._all_hold(within.t + within.h, after) | ~jump.happens
        holds = jnp.where(counts, (meeting.holds | happens) & stays, tally.holds)
        tally = tally._replace(holds=holds)
        records = {"events": Record(jnp.where(acts, rows, -1), times)}
        for k in np.flatnonzero(~self._acts):
            row = jnp.where(happens[k], tally.crossings, -1)
            records["crossings"] = Record(row[None], _crossing(within, meeting.shares[k]))
            tally = tally._replace(crossings=tally.crossings + happens[k])
        return self._tallied(tally, happens, times), jump, records

    def piles_up(self, tally: Tally, t: Array, least: Array) -> Array:
        """Whether a time has been missed, or a gap is about to close again within the time `least`.

        Where the waits have shrunk twice, the next is taken to shrink as much.
        """
        ratio = jnp.where(tally.waits[2:] < jnp.inf, tally.waits[:2] / tally.waits[1:], 1)
        soon = tally.waits[0] * jnp.fmin(ratio.max(axis=0), 1) < least
        by_gap = np.array([bool(event.gap) for event in self.events])
        return (jnp.where(by_gap, soon, tally.due < t - self._blur(t)) & self._acts).any()
