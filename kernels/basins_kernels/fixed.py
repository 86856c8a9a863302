"""The stepper of all methods with a fixed step.

An attempt is a block of steps, for which the memory is read once and written once. The steps of a
block sum over each other directly. A round is an epoch of the memory.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from basins_kernels.formulas import FORMULAS, Known
from basins_kernels.linear import total
from basins_kernels.memory import ExactMemory, FastMemory
from basins_kernels.methods import Method
from basins_kernels.modes import EPOCH, choose_rates
from basins_kernels.newton import find_root
from basins_kernels.noise import normals, roughness
from basins_kernels.starting import HEAD, StartingWeights
from basins_kernels.stepper import (
    First,
    Jump,
    Outcome,
    Problem,
    Rate,
    Samples,
    Step,
    Verdict,
    Within,
)
from basins_kernels.weights import Rule


class Weights(NamedTuple):
    """What an order and a step fix. A run has a first axis more, with a row for each order."""

    gain: Array
    memory: Any = None
    starting: Any = None  # the `StartingWeights`, on a grid of unit step


class Grid(NamedTuple):
    """The stepper's part of a `Problem`."""

    dt: Any
    steps: Any
    weights: Weights
    dx0: Any = None


class Clock(NamedTuple):
    t: Array
    taken: Array  # rounded up to whole blocks


class Body(NamedTuple):
    x: Array
    x0: Array
    head: Array  # (values, variables): the field's first, which have weights of their own
    memory: Any  # with the variables first


class Plan(NamedTuple):
    taken: Array
    counts: Array  # (block,): the step lies within the run
    times: Array  # (block + 1,), from the block's start
    starting: Any  # (block, rules, head, orders)


class Trial(NamedTuple):
    x: Array
    states: Array  # (block, variables)
    values: Any  # the field there
    sums: Any  # over the history, which an implicit step was solved for


def _by_variable(function: Callable[..., Any], memory: Any, *arrays: Any) -> Any:
    """Apply a method of one variable's memory to all. They may share one order."""
    if len(memory.near) == 1:
        return jax.vmap(partial(function, jax.tree.map(lambda a: a[0], memory)))(*arrays)
    return jax.vmap(function)(memory, *arrays)


@dataclass(frozen=True)
class FixedStep:
    method: Method
    block: int  # divides EPOCH
    dtype: str
    memory_tol: float
    capacity: int | None = None  # steps of exact memory, in whole pages; None for fast memory
    counted: bool = False  # sum its empty pages too, so that each loop has a known length
    rebases: bool = False  # some variables have order 1, and there are tangents

    lockstep, nodes = True, np.ones(1)

    @property
    def attempts(self) -> int:
        return EPOCH // self.block

    @property
    def rules(self) -> tuple[Rule, ...]:
        return FORMULAS[self.method.name].rules

    def weights(self, order: Array, dt: Array) -> Weights:
        """For one order, in the widest precision that JAX has enabled, and then rounded."""
        gain = jnp.exp(order * jnp.log(dt) - gammaln(order + 1)).astype(self.dtype)
        if not (rules := self.rules):
            return Weights(gain)
        if self.capacity:
            memory: Any = ExactMemory.build(rules, order, dt, self.capacity, self.block)
        else:
            rates = choose_rates(self.memory_tol, min(rule.max_rate for rule in rules))
            memory = FastMemory.build(rules, order, dt, rates, self.block)
        memory = jax.tree.map(lambda leaf: leaf.astype(self.dtype), memory)
        return Weights(gain, memory, StartingWeights.of_first_value(rules, order))

    def _starting(self, problem: Problem, n: Any) -> Array:
        """The head's weights at the steps `n`: `(steps, rules, head, orders)`."""
        grid = problem.method
        unit = jax.vmap(lambda each: each.at(n), out_axes=-1)(grid.weights.starting)
        scale = jnp.exp(problem.order * jnp.log(grid.dt))
        return (unit * scale[None, None, None]).astype(self.dtype)

    def _initial_terms(self, grid: Grid, body: Body, t: Array, weights: Array) -> Array:
        start = body.x0 if grid.dx0 is None else body.x0 + t.astype(self.dtype) * grid.dx0
        return total([start, *(w * f for w, f in zip(weights, body.head, strict=True))])

    def _head(self, rate: Rate, problem: Problem, body: Body) -> Array:
        """With starting weights the first steps depend on each other, and are solved together."""
        grid, n = problem.method, np.arange(1, HEAD)
        starting, times = self._starting(problem, n), jnp.minimum(n, grid.steps) * grid.dt
        lower = grid.weights.starting.lower * (grid.dt**problem.order)[:, None, None]

        def head(x: Array) -> Array:
            return jnp.concatenate([body.head, jax.vmap(rate)(times, x.reshape(len(n), -1))])

        def residual(x: Array) -> Array:
            trial = body._replace(head=head(x))
            first = jax.vmap(partial(self._initial_terms, grid, trial))(n * grid.dt, starting[:, 0])
            later = (lower.astype(self.dtype).transpose(1, 2, 0) * trial.head[None, 1:]).sum(axis=1)
            return x - (first + later).ravel()

        return head(find_root(residual, jnp.tile(body.x0, len(n))))

    def _value(self, rate: Rate, problem: Problem, n: Array, t: Array, x: Array) -> Array:
        """The field at the end of step n, with the mean of the noise over the step that follows."""
        if not rate.sources:
            return rate(t, x)
        pushes = normals(problem.key, n, rate.sources)[0] * lax.rsqrt(problem.method.dt)
        return rate(t, x) + rate.noise(t, x, pushes)

    def _rough_part(self, rate: Rate, problem: Problem, n: Array, t: Array, x: Array) -> Array:
        """What that mean misses of the noise in step n, which begins at the time `t`."""
        size = problem.method.weights.gain * roughness(problem.order) * lax.rsqrt(problem.method.dt)
        return size.astype(x.dtype) * rate.noise(t, x, normals(problem.key, n, rate.sources)[1])

    def begin(self, rate: Rate, problem: Problem, x0: Array, slope: Array) -> tuple[Clock, Body]:
        clock = Clock(jnp.zeros(()), jnp.zeros((), "int32"))
        memory = problem.method.weights.memory
        slope = self._value(rate, problem, clock.taken, clock.t, x0) if rate.sources else slope
        body = Body(
            x0, x0, slope[None], memory and _by_variable(lambda m, _: m.empty(), memory, x0)
        )
        if self.method.starting_weights:
            body = body._replace(head=self._head(rate, problem, body))
        return clock, body

    def survey(self, rate: Rate, problem: Problem, clock: Clock, body: Body) -> tuple[Clock, Any]:
        n = clock.taken + jnp.arange(1, EPOCH + 1, dtype="int32")
        return clock, self._starting(problem, n) if self.rules else None

    def plan(self, problem: Problem, clock: Clock, outlook: Any) -> Plan:
        grid, n = problem.method, clock.taken + np.arange(self.block + 1, dtype="int32")
        if self.rules:
            outlook = lax.dynamic_slice_in_dim(outlook, clock.taken & (EPOCH - 1), self.block)
        # The last blocks may run past the end; the field is never asked about those times.
        return Plan(clock.taken, n[1:] <= grid.steps, jnp.minimum(n, grid.steps) * grid.dt, outlook)

    def propose(self, rate: Rate, problem: Problem, plan: Plan, body: Body) -> Trial:
        grid, rules, block = problem.method, range(len(self.rules)), self.block
        memory, dt = grid.weights.memory, jnp.asarray(grid.dt, self.dtype)
        path, values, solved = [body.x], list[Array](), []
        if rules:
            far = _by_variable(
                lambda m, z: m.read(z, plan.taken, self.counted), memory, body.memory
            )
            near = [list(each) for each in memory.near.transpose(1, 2, 0)]

        def history(i: int, r: int) -> Array:
            first = self._initial_terms(grid, body, plan.times[i + 1], plan.starting[i, r])
            return total([first, far[r][i], *(near[r][i - j] * values[j] for j in range(i))])

        def field(i: int, x: Array, back: float) -> Array:
            t = plan.times[i] if back == 1 else plan.times[i + 1] - back * grid.dt
            return self._value(rate, problem, plan.taken + (i + 1 - int(back)), t, x)

        for i in range(block):
            sums, lead = [history(i, r) for r in rules], [near[r][0] for r in rules]
            known = Known(partial(field, i), dt, path[-1], sums, lead, grid.weights.gain)
            path.append(FORMULAS[self.method.name].step(known))
            if rate.sources and rules and not self.method.discrete:
                n = plan.taken + (i + 1)
                path[-1] += self._rough_part(rate, problem, n, plan.times[i], path[-2])
            if rules:
                values.append(field(i, path[-1], 0))
                solved.append(sums[0])
        # If the head could not be solved for, neither can the steps.
        posed = jnp.where(jnp.isnan(body.head[-1, 0]), 0, jnp.stack(solved)) if rules else None
        return Trial(body.x, jnp.stack(path[1:]), jnp.stack(values) if rules else None, posed)

    def judge(
        self, problem: Problem, clock: Clock, plan: Plan, trials: tuple[Trial, Any], running: Array
    ) -> tuple[Clock, Any, Array]:
        taken, (trial, _) = clock.taken + self.block, trials
        outcome = jnp.where(taken >= problem.method.steps, Outcome.ENDED, Outcome.RUNNING)
        if self.method.implicit:
            before = jnp.concatenate([trial.x[None], trial.states[:-1]])
            posed = (jnp.isfinite(trial.sums) & (jnp.abs(before) <= problem.escape)).all(axis=1)
            failed = plan.counts & posed & jnp.isnan(trial.states).any(axis=1)
            outcome = jnp.where(failed.any(), Outcome.UNSOLVED, outcome)
        return Clock(plan.times[-1], taken), True, outcome

    def commit(self, problem: Problem, plan: Plan, body: Body, trial: Trial, accepted: Any) -> Body:
        x, memory = body.x, problem.method.weights.memory
        for counts, state in zip(plan.counts, trial.states, strict=True):
            x = jnp.where(counts, state, x)
        written = memory and _by_variable(
            lambda m, z, f: m.write(z, plan.taken, f), memory, body.memory, trial.values.T
        )
        return body._replace(x=x, memory=written)

    def step(self, rate: Rate, problem: Problem, plan: Plan, trial: Trial, accepted: Any) -> Step:
        def samples() -> Samples:
            weights = jnp.append(0, jnp.where(plan.counts, problem.method.dt, 0))
            return Samples(plan.times, weights, jnp.concatenate([trial.x[None], trial.states]))

        stops = jnp.where(plan.counts, plan.taken + np.arange(1, self.block + 1, dtype="int32"), -1)
        return Step(plan.counts, stops, plan.times[1:], trial.states, samples)

    def within(self, rate: Rate, problem: Problem, plan: Plan, trial: Trial) -> Within:
        """With events a block is one step. A map has no states within it, and the chord of a noisy
        step at order 1 would meet the threshold that is moved, where its end lies on the true one.
        """

        def states(shares: Any) -> Array:
            left = 1 - jnp.asarray(shares, self.dtype)[:, None]
            return trial.states - left * (trial.states - trial.x[None])

        at_end = self.method.discrete or (rate.sources and not self.rules)
        acting = jnp.ones_like if at_end else partial(jnp.minimum, 1)
        t, h = plan.times[0], problem.method.dt
        return Within(t, h, np.ones(1), states, acting, self.method.discrete)

    def meet(self, problem: Problem, plan: Plan, verdict: Verdict, first: First) -> Verdict:
        return verdict

    def jump(
        self, rate: Rate, problem: Problem, plan: Plan, tried: tuple[Body, Trial, Any], jump: Jump
    ) -> Body:
        """The jump adds to the start's term and to the step's end, unless it makes a new start."""
        (body, trial, _), t = tried, plan.times[1]
        restarts = jump.restarts if self.rules else None

        def after() -> tuple[Array, Any]:
            # For the rest of the step the field has changed too. A stiff one would overshoot.
            left = problem.method.weights.gain * (1 - jump.share) ** problem.order
            left = (left * (not self.method.implicit)).astype(self.dtype)
            x = (end := trial.states[0]) + jump.size
            x = jnp.where(jump.share < 1, x + left * (rate(t, x) - rate(t, end)), jump.state)
            if restarts is not None:
                x = jnp.where(restarts, jump.state + left * rate(t, jump.state), x)
            values = self._value(rate, problem, plan.taken + 1, t, x)[None] if self.rules else None
            return x[None], values

        states, values = lax.cond(jump.happens, after, lambda: (trial.states, trial.values))
        body = body._replace(x0=body.x0 + jump.size)
        if restarts is not None:
            head, memory = jax.tree.map(lambda a: jnp.where(restarts, 0, a), body[2:])
            body = Body(body.x, jnp.where(restarts, jump.state, body.x0), head, memory)
        return self.commit(problem, plan, body, trial._replace(states=states, values=values), True)

    def least_wait(self, problem: Problem, clock: Clock) -> Array:
        """A map or a noisy run may well cross at every step. Any other has outrun its steps."""
        return problem.method.dt * (0 if self.method.discrete or problem.key is not None else 2)

    def turn(self, problem: Problem, body: Body) -> Body:
        memory = problem.method.weights.memory
        return body._replace(memory=memory and _by_variable(type(memory).turn, memory, body.memory))

    def rebased(self, rate: Rate, problem: Problem, clock: Clock, body: Body) -> Body:
        """The variables of order 1 begin afresh.

        They alone have no memory, and can decay exponentially. As the start plus a sum that nearly
        cancels it, such a tangent would soon be all rounding error.
        """
        if not self.rebases:
            return body
        plain = problem.order == 1
        return body._replace(
            x0=jnp.where(plain, body.x, body.x0),
            head=jnp.where(plain[None], rate(clock.t, body.x)[None], body.head),
            memory=jax.tree.map(lambda z: jnp.where(plain[:, None], 0, z), body.memory),
        )

    def progress(self, problem: Problem, clock: Clock) -> tuple[Array, dict[str, Array]]:
        return clock.t / (problem.method.steps * problem.method.dt), {}
