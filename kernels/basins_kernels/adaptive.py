"""What the steppers share that choose their steps by a tolerance: the length of each step."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins_kernels.stepper import First, Outcome, Problem, Rate, Samples, Step, Verdict, Within

RESOLUTION = 1e-15
"""The shortest step, as a share of the time at which it is taken."""

_SAFETY, _MOST_SHRINKING = 0.85, 0.1
MOST_GROWTH = 5.0

_PROBES = np.arange(1, 9) / 8
_LATE = 0.01  # times rtol: the share of a step by which an event may act too late
_AFTER_JUMP = 1e-3  # of the step before: the solution rises like t^order again, or may bounce
_CROWDED = 1e-7  # of the time. Flights that are shorter are lost in the rounding of the state

# Radau's quadrature with six nodes, of which the last is the step's end.
_SHARES = (1 - np.sort(np.polynomial.legendre.legroots([0] * 5 + [1, 1]).real)[::-1]) / 2
_SHARES[-1] = 1
_WEIGHTS = np.linalg.solve(np.vander(_SHARES, increasing=True).T, 1 / np.arange(1, 7))


class Control(NamedTuple):
    """The stepper's part of a `Problem`."""

    stops: Any  # times that no step crosses. Those of this run begin at `first`, and rise to `end`
    first: Any
    end: Any
    rtol: Any
    atol: Any  # (variables,)
    atol_at_zero: Any  # for a variable that is exactly zero, which no relative error lets move
    shortest: Any
    longest: Any
    most_steps: Any
    most_forced: Any  # steps in a row that may miss the tolerance for want of digits in the time
    memory: Any = None


class Clock(NamedTuple):
    t: Array
    taken: Array
    rejected: Array
    passed: Array  # the place of the next stop
    stop: Array  # its time
    h: Array  # the length of the next step, unless that stop cuts it short
    last: Array  # and of the last
    forced: Array  # such steps so far
    watch: Any  # what the stepper carries from survey to survey
    aim: Any = None  # with events: a time just past one, at which a step is to end, or inf


class Plan(NamedTuple):
    clock: Clock
    outlook: Any
    h: Array
    wanted: Array  # its length before a stop cut it short
    lands: Array  # on that stop
    end: Array
    resolution: Array  # the least time that can be told apart there
    own: Any = None  # of the stepper

    def time(self, share: Any) -> Array:
        """The step's end lies just inside it, so that a jump there belongs to the next."""
        return self.clock.t + jnp.minimum(share * self.h, self.h - self.resolution / 2)


def where(test: Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(test, a, b), new, old)


def absolute_tolerance(control: Control, x: Array) -> Array:
    return jnp.where(x == 0, control.atol_at_zero, control.atol)


def drift(problem: Problem, x: Array, slope: Array) -> Array:
    """How fast each variable moves, against its size."""
    floor = 1e3 * absolute_tolerance(problem.method, x) / problem.method.rtol
    return jnp.abs(slope) / (jnp.abs(x) + floor)


@dataclass(frozen=True)
class Adaptive:
    """A trial has its start as `x`, and its end as the last of its `states`. An outlook has the
    `longest` step.
    """

    attempts: int
    has_events: bool = False
    lockstep = False

    def error(self, problem: Problem, plan: Plan, trial: Any, weight: Array) -> Array:
        """Over the tolerance, of which `weight` is the inverse."""
        raise NotImplementedError

    def factors(
        self, problem: Problem, plan: Plan, trial: Any, weight: Array, error: Array
    ) -> tuple[Array, Any]:
        """By which the step would just meet the tolerance, and by which it may grow at most."""
        raise NotImplementedError

    def dense(self, rate: Rate, plan: Plan, trial: Any) -> Callable[[Any], Array]:
        """The states `(shares, variables)` at shares of the step."""
        raise NotImplementedError

    def first_clock(self, problem: Problem, watch: Any) -> Clock:
        zero, none = jnp.zeros(()), jnp.zeros((), "int32")
        stops, first, *_ = problem.method
        aim = zero + jnp.inf if self.has_events else None
        return Clock(zero, none, none, first, stops[first], zero, zero + 1, none, watch, aim)

    def plan(self, problem: Problem, clock: Clock, outlook: Any) -> Plan:
        stop = jnp.minimum(clock.stop, clock.aim) if self.has_events else clock.stop
        wanted, ahead = jnp.minimum(clock.h, outlook.longest), stop - clock.t
        lands = ahead <= jnp.minimum(1.05 * wanted, problem.method.longest)
        # Two equal steps to a stop are better than a long one and a sliver.
        h = jnp.where(lands, ahead, jnp.minimum(wanted, ahead * 0.5))
        end = jnp.where(lands, stop, clock.t + h)
        lands = lands & (stop == clock.stop) if self.has_events else lands
        return Plan(clock, outlook, h, wanted, lands, end, RESOLUTION * (jnp.abs(problem.t0) + end))

    def judge(
        self, problem: Problem, clock: Clock, plan: Plan, trials: tuple[Any, Any], running: Array
    ) -> tuple[Clock, Array, Array]:
        control, (trial, tangents), h = problem.method, trials, plan.h
        size = jnp.maximum(jnp.abs(trial.x), jnp.abs(trial.states[-1]))
        weight = 1 / (absolute_tolerance(control, trial.x) + control.rtol * size)
        error = self.error(problem, plan, trial, weight)
        if tangents is not None:  # which have the length 1
            each = jax.vmap(lambda v: self.error(problem, plan, v, 1 / control.rtol))(tangents)
            error = jnp.maximum(error, each.max())
        error = jnp.where(jnp.isnan(error), jnp.inf, error)
        factor, growth = self.factors(problem, plan, trial, weight, error)
        following = jnp.clip(
            h * _SAFETY * factor, h * _MOST_SHRINKING, jnp.maximum(h * growth, plan.wanted)
        )

        lenient = (clock.forced < control.most_forced) & (error < jnp.inf)
        forced = lenient & (error > 1) & (h <= 3 * plan.resolution)
        following = jnp.where(lenient, jnp.maximum(following, 2 * plan.resolution), following)
        accepted = running & ((error <= 1) | forced)
        passed = clock.passed + plan.lands
        moved = clock._replace(
            t=plan.end,
            taken=clock.taken + 1,
            passed=passed,
            stop=control.stops.at[passed].get(mode="clip"),
            last=h,
            forced=jnp.where(h < 1e3 * plan.resolution, clock.forced + forced, 0),
        )
        stayed = clock._replace(rejected=clock.rejected + running)
        clock = where(accepted, moved, stayed)._replace(h=following)

        outcome: Any = Outcome.RUNNING
        tried = clock.taken + clock.rejected - (clock.passed - control.first)
        for code, holds in {
            Outcome.EXHAUSTED: tried >= control.most_steps,
            Outcome.STALLED: following < jnp.maximum(control.shortest, plan.resolution),
            Outcome.ENDED: clock.t >= control.end,
        }.items():
            outcome = jnp.where(holds, np.int32(code), outcome)
        return clock, accepted, outcome

    def step(self, rate: Rate, problem: Problem, plan: Plan, trial: Any, accepted: Array) -> Step:
        def samples() -> Samples:
            inner = self.dense(rate, plan, trial)(_SHARES[:-1])
            times = jnp.append(plan.clock.t + np.append(0, _SHARES[:-1]) * plan.h, plan.end)
            weights = jnp.where(accepted, plan.h, 0) * np.append(0, _WEIGHTS)
            return Samples(
                times, weights, jnp.concatenate([trial.x[None], inner, trial.states[-1:]])
            )

        def at(times: Array) -> Array:
            return self.dense(rate, plan, trial)((times - plan.clock.t) / plan.h)

        stop = jnp.where(accepted & plan.lands, plan.clock.passed, -1)
        return Step(accepted[None], stop[None], plan.end[None], trial.states[-1:], samples, at)

    def within(self, rate: Rate, problem: Problem, plan: Plan, trial: Any) -> Within:
        dense = self.dense(rate, plan, trial)

        def states(shares: Any) -> Array:
            return jnp.where(shares[:, None] == 1, trial.states[-1:], dense(shares))

        return Within(plan.clock.t, plan.h, _PROBES, states, jnp.ones_like)

    def meet(self, problem: Problem, plan: Plan, verdict: Verdict, first: First) -> Verdict:
        """A step that passes an event is taken again, to end just after it.

        That one stands, or rounding in the state could keep it from ever getting there.
        """
        control, old, (clock, accepted, outcome) = problem.method, plan.clock, verdict
        share, late = first.share, jnp.where(first.is_timed, 0, _LATE * control.rtol * plan.wanted)
        slack = jnp.maximum(late, 8 * plan.resolution)
        again = ((1 - share) * plan.h > slack) & (plan.end != old.aim)
        short = jnp.maximum(_AFTER_JUMP * plan.wanted, 10 * (control.shortest + plan.resolution))
        h = clock.h if first.longest is None else jnp.minimum(clock.h, first.longest + short)
        clock = clock._replace(
            h=jnp.where(first.jolts, short, h),
            aim=jnp.where((share <= 1) | (clock.t >= clock.aim), jnp.inf, clock.aim),
        )
        aimed = old._replace(rejected=old.rejected + 1, aim=old.t + share * plan.h + slack / 2)
        outcome = jnp.where(again & (outcome != Outcome.EXHAUSTED), Outcome.RUNNING, outcome)
        return where(again, aimed, clock), accepted & ~again, outcome

    def least_wait(self, problem: Problem, clock: Clock) -> Array:
        return _CROWDED * clock.t

    def turn(self, problem: Problem, body: Any) -> Any:
        return body

    def rebased(self, rate: Rate, problem: Problem, clock: Clock, body: Any) -> Any:
        return body  # at order 1 a step adds to the state itself

    def progress(self, problem: Problem, clock: Clock) -> tuple[Array, dict[str, Array]]:
        counts = {"steps": clock.taken, "rejected": clock.rejected}
        return clock.t / problem.method.end, counts
