"""Explicit steps at order 1: Dormand and Prince's method of order 8.

Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, II.10. SciPy has its tableau.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import lazy_loader
import numpy as np
from jax import Array

from basins_kernels.adaptive import MOST_GROWTH, Adaptive, Clock, Plan, drift, where
from basins_kernels.linear import finite, total
from basins_kernels.stepper import Jump, Outcome, Problem, Rate

scipy = lazy_loader.load("scipy")

_DAMPING = 2.5
"""The longest step, times the fastest rate. At the edge of stability, near 6, a run would hover
about an equilibrium at the distance of the tolerance; here it comes to rest."""

_CAUTION = 10  # the errors of a run add up to about its tolerance then, as the implicit steps' do
_PATIENCE = 4  # rounds in a row whose steps that limit holds back
_WORTHWHILE = 4096, 16  # implicit steps pay if so many remain, and as many again for each one taken


class Body(NamedTuple):
    x: Array
    slope: Array


class Watch(NamedTuple):
    probe: Array  # tends to the Jacobian's fastest directions
    held_back: Array  # rounds


class Outlook(NamedTuple):
    longest: Array
    stiff: Array


class Trial(NamedTuple):
    x: Array
    states: Array  # (1, variables)
    slopes: list[Array]  # of the stages, and at the end


def _sum(weights: np.ndarray, slopes: Sequence[Array]) -> Array:
    return total(w * slope for w, slope in zip(weights.tolist(), slopes, strict=False) if w)


def _staged(rate: Rate, plan: Plan, x: Array, slopes: list[Array], rows: Any, shares: Any) -> Any:
    """With the slopes of these further stages."""
    for row, share in zip(rows, shares.tolist(), strict=True):
        time = plan.time(1) if share == 1 else plan.clock.t + share * plan.h
        slopes = [*slopes, rate(time, x + plan.h * _sum(row, slopes))]
    return slopes


def _uneven(problem: Problem) -> Array:
    return (1 + np.arange(len(problem.x0)) * 0.618 % 1) * (-1.0) ** np.arange(len(problem.x0))


@dataclass(frozen=True)
class DormandPrince(Adaptive):
    nodes = np.ones(1)

    def begin(self, rate: Rate, problem: Problem, x0: Array, slope: Array) -> tuple[Clock, Body]:
        watch = Watch(jnp.asarray(_uneven(problem)), jnp.zeros((), "int32"))
        return self.first_clock(problem, watch), Body(x0, slope)

    def survey(
        self, rate: Rate, problem: Problem, clock: Clock, body: Body
    ) -> tuple[Clock, Outlook]:
        """The fastest rate, by two steps of the power method, since it may belong to a spiral."""
        control, (probe, held_back) = problem.method, clock.watch
        for _ in range(2):
            probe = finite(jax.jvp(partial(rate, clock.t), (body.x,), (probe,))[1])
        square = jnp.abs(probe).max()
        probe, fastest = jnp.where(square > 0, probe / square, _uneven(problem)), jnp.sqrt(square)

        held_back = jnp.where(clock.h * fastest > _DAMPING, held_back + 1, 0)
        left = (control.end - clock.t) * fastest / _DAMPING
        allowed = jnp.minimum(
            _WORTHWHILE[0] + _WORTHWHILE[1] * clock.taken, control.most_steps // 2
        )
        pace = jnp.maximum(drift(problem, *body).max(), 1 / (clock.stop - clock.t))
        clock = clock._replace(
            h=jnp.where(clock.h > 0, clock.h, control.rtol**0.125 / jnp.maximum(pace, fastest)),
            watch=Watch(probe, held_back),
        )
        longest = jnp.minimum(_DAMPING / fastest, control.longest)
        return clock, Outlook(longest, (held_back >= _PATIENCE) & (left > allowed))

    def propose(self, rate: Rate, problem: Problem, plan: Plan, body: Body) -> Trial:
        tableau = scipy.integrate.DOP853
        slopes = _staged(rate, plan, body.x, [body.slope], tableau.A[1:], tableau.C[1:])
        new = body.x + plan.h * _sum(tableau.B, slopes)
        return Trial(body.x, new[None], [*slopes, rate(plan.time(1), new)])

    def error(self, problem: Problem, plan: Plan, trial: Trial, weight: Array) -> Array:
        fifth, third = (
            (jnp.abs(_sum(row, trial.slopes)) * weight).max()
            for row in (scipy.integrate.DOP853.E5, scipy.integrate.DOP853.E3)
        )
        # No weight has the slope at the end, but the next step must be able to begin there.
        error = _CAUTION * plan.h * fifth**2 / jnp.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)
        return jnp.where(jnp.isfinite(trial.slopes[-1]).all(), error, jnp.inf)

    def factors(
        self, problem: Problem, plan: Plan, trial: Trial, weight: Array, error: Array
    ) -> tuple[Array, Any]:
        return 1 / jnp.sqrt(jnp.sqrt(jnp.sqrt(error))), MOST_GROWTH

    def judge(
        self, problem: Problem, clock: Clock, plan: Plan, trials: tuple[Any, Any], running: Array
    ) -> tuple[Clock, Array, Array]:
        clock, accepted, outcome = super().judge(problem, clock, plan, trials, running)
        stiff = plan.outlook.stiff & (outcome != Outcome.ENDED)
        return clock, accepted, jnp.where(stiff, Outcome.STIFF, outcome)

    def commit(
        self, problem: Problem, plan: Plan, body: Body, trial: Trial, accepted: Array
    ) -> Body:
        return where(accepted, Body(trial.states[0], trial.slopes[-1]), body)

    def jump(
        self, rate: Rate, problem: Problem, plan: Plan, tried: tuple[Body, Trial, Array], jump: Jump
    ) -> Body:
        after = Body(jump.state, rate(plan.end, jump.state))
        return where(jump.happens, after, self.commit(problem, plan, *tried))

    def dense(self, rate: Rate, plan: Plan, trial: Trial) -> Callable[[Any], Array]:
        """Of order 7, from three more stages."""
        tableau, h, move = scipy.integrate.DOP853, plan.h, trial.states[0] - trial.x
        slopes = _staged(rate, plan, trial.x, trial.slopes, tableau.A_EXTRA, tableau.C_EXTRA)
        first, last = h * slopes[0], h * trial.slopes[-1]
        terms = [
            move,
            first - move,
            2 * move - first - last,
            *(h * _sum(d, slopes) for d in tableau.D),
        ]

        def states(shares: Any) -> Array:
            value: Any = 0
            for k, term in reversed(list(enumerate(terms))):
                value = (value + term[None]) * (1 - shares if k % 2 else shares)[:, None]
            return trial.x[None] + value

        return states
