"""An implicit step of any length: three-stage Radau IIA on the modes, which are then eliminated.

With modes `z' = -s z + f` and `x = x0 + sum(w z)`, the stages X and their field values F obey

    X = x0 + sum(w (I + h s A)^-1 1 z) + (h A)^order F

This is Runge-Kutta convolution quadrature (Lubich and Ostermann, Math. Comp. 60, 1993). The matrix
power is exact, so the modes carry only the earlier steps, and order 1 needs none. In A's
eigenvectors, Newton's matrix splits into a real and a complex one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins_kernels import survey
from basins_kernels.adaptive import MOST_GROWTH, Adaptive, Clock, Plan, absolute_tolerance, where
from basins_kernels.linear import SMALL, finite, solver
from basins_kernels.stepper import Jump, Problem, Rate

NODES = np.array([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0])
_POWERS = np.arange(3)
_A = NODES[:, None] ** (_POWERS + 1) / (_POWERS + 1) @ np.linalg.inv(NODES[:, None] ** _POWERS)

# (I + x A)^-1 is the first polynomial in x over the second.
_ADJUGATE = np.stack([np.eye(3), np.trace(_A) * np.eye(3) - _A, np.linalg.inv(_A) / 60])
_DETERMINANT = (1, 3 / 5, 3 / 20, 1 / 60)

_values, _vectors = np.linalg.eig(_A)
_real, _upper = np.abs(_values.imag).argmin(), _values.imag.argmax()  # the third is a conjugate
_LOG_REAL, _LOG_UPPER = np.log(_values[_real].real), np.log(_values[_upper])
_FROM_EIGEN = np.stack([_vectors[:, _real], _vectors[:, _upper], 1j * _vectors[:, _upper]], 1).real
_TO_EIGEN = np.linalg.inv(_FROM_EIGEN)

_POINTS = np.append(0, NODES)
_DEFECT = 0.01 / (_POINTS[:, None] - _POINTS + np.eye(4)).prod(axis=1)
"""The third divided difference, times the size of the integral of the nodes' polynomial."""

_NEWTON_SHARE = 0.3  # of the tolerance


class Memory(NamedTuple):
    rates: Any  # (modes,)
    weights: Any  # (orders, modes)


class Body(NamedTuple):
    x0: Array
    modes: Array  # (variables, modes)
    stages: Array  # (3, variables), of the last step
    slope: Array  # the field at its end

    @property
    def x(self) -> Array:
        return self.stages[2]


class Lengths(NamedTuple):
    """What the length h of a step fixes."""

    log: Array
    power: Array  # (orders,): h to each
    damping: Array  # (modes,): 1/det(I + h s A)


class Trial(NamedTuple):
    x: Array
    states: Array  # (3, variables)
    values: Array  # the field as the states imply it, which keeps Newton's error from growing
    defect: Array  # (variables,): the estimate of the step's error
    changes: Array  # (2, 3, variables): the steps of Newton's method


def _polynomial(coefficients: Any, x: Array) -> Array:
    return reduce(lambda value, c: value * x + c, coefficients[::-1])


def _mix(matrix: Any, stages: Array | Sequence[Array]) -> Array:
    """A small matrix times the first axis."""
    return (matrix[:, :, None] * jnp.asarray(stages)[None]).sum(axis=1)


def _in_eigenvectors(
    real: Callable[..., Array], upper: Callable[..., Array], *stages: Array
) -> Array:
    """Apply one function along A's real eigenvector, and one along a complex one."""
    parts = [_mix(_TO_EIGEN, each) for each in stages]
    first, other = real(*(p[0] for p in parts)), upper(*(lax.complex(p[1], p[2]) for p in parts))
    return _mix(_FROM_EIGEN, [first, other.real, other.imag])


def _extrapolate(stages: Array, ratio: Array) -> Array:
    """The next stages, on the parabola through these, for a step `ratio` times as long."""
    early, late = ((stages[i + 1] - stages[i]) * (1 / np.diff(NODES)[i]) for i in range(2))
    bend, ahead = (late - early) * (1 / (1 - NODES[0])), NODES[:, None] * ratio
    return stages[2:] + ahead * (late[None] + (ahead + (1 - NODES[1])) * bend[None])


def _fourth_root(x: Array) -> Array:
    return jnp.sqrt(jnp.sqrt(x))


class Outlook(NamedTuple):
    longest: Array
    log_lag: Array
    powers: tuple[Array, Array]  # A's real and complex eigenvalue to each order


@dataclass(frozen=True)
class Radau(Adaptive):
    nodes = NODES

    def begin(self, rate: Rate, problem: Problem, x0: Array, slope: Array) -> tuple[Clock, Body]:
        modes = jnp.zeros((len(x0), len(problem.method.memory.rates)))
        clock = self.first_clock(problem, survey.Watch(jnp.ones(()), jnp.zeros(())))
        return clock, Body(x0, modes, jnp.stack([x0] * 3), slope)

    def survey(
        self, rate: Rate, problem: Problem, clock: Clock, body: Body
    ) -> tuple[Clock, Outlook]:
        clock, longest, log_lag = survey.time_scales(
            rate, problem, clock, body.x, body.x0, body.slope
        )
        size, angle = jnp.exp(_LOG_UPPER.real * problem.order), _LOG_UPPER.imag * problem.order
        upper = lax.complex(size * jnp.cos(angle), size * jnp.sin(angle))
        return clock, Outlook(longest, log_lag, (jnp.exp(_LOG_REAL * problem.order), upper))

    def plan(self, problem: Problem, clock: Clock, outlook: Outlook) -> Plan:
        plan = super().plan(problem, clock, outlook)
        log, rates = jnp.log(plan.h), problem.method.memory.rates
        damping = 1 / _polynomial(_DETERMINANT, rates * plan.h)
        return plan._replace(own=Lengths(log, jnp.exp(problem.order * log), damping))

    def _known(self, problem: Problem, plan: Plan, body: Body) -> Array:
        """The stages, less what the step itself adds."""
        rates, weights = problem.method.memory
        weights = weights[None] * jnp.stack([rates**k for k in range(3)])[:, None]
        sums = (weights * (body.modes * plan.own.damping[None])[None]).sum(axis=2)
        past = _mix(_ADJUGATE.sum(axis=2).T, [each * plan.h**k for k, each in enumerate(sums)])
        # Without memory a step adds to the state itself, which keeps a tiny one exact.
        return jnp.where(problem.order == 1, body.x, body.x0)[None] + past

    def propose(self, rate: Rate, problem: Problem, plan: Plan, body: Body) -> Trial:
        """Two steps of Newton's method with one matrix.

        Where two do not suffice, a shorter step costs less than keeping all runs waiting for more.
        """
        known, times = self._known(problem, plan, body), plan.time(NODES)
        guess = _extrapolate(body.stages, jnp.minimum(plan.h / plan.clock.last, MOST_GROWTH))
        gains = [power * plan.own.power for power in plan.outlook.powers]

        # In units of the scales, so that pivoting spills no rounding error into a tiny variable.
        middle, x = lax.stop_gradient((guess[1], body.x))
        scale = absolute_tolerance(problem.method, x) + problem.method.rtol * jnp.abs(x)
        jacobian = lax.stop_gradient(finite(jax.jacfwd(partial(rate, times[1]))(middle)))
        jacobian *= (weight := 1 / scale)[:, None] * scale[None]
        solvers = [solver(jnp.eye(len(x)) - gain[:, None] * jacobian) for gain in gains]

        def newton(k: int, value: Array, lack: Any) -> Array:
            return solvers[k]((gains[k] * value + lack) * weight) * scale

        def iterate(states: Array, _: None) -> tuple[Array, Array]:
            values = jax.vmap(rate)(times, states)
            change = _in_eigenvectors(
                partial(newton, 0), partial(newton, 1), values, known - states
            )
            return states + change, change

        states, changes = lax.scan(iterate, guess, length=2, unroll=len(x) <= SMALL)
        real, upper = (1 / power * (1 / plan.own.power) for power in plan.outlook.powers)
        values = _in_eigenvectors(lambda a: a * real, lambda a: a * upper, states - known)
        defect = _mix(_DEFECT[None], jnp.concatenate([body.slope[None], values]))[0]
        # A stiff variable forgets an error in its field, which the real system accounts for.
        return Trial(body.x, states, values, newton(0, defect, 0.0), changes)

    def _fading(self, problem: Problem, plan: Plan) -> Array:
        """An error made in a step far shorter than the run's time scale fades before it can act."""
        log_lag, ahead = plan.outlook.log_lag, plan.clock.stop - plan.clock.t
        shortness = jnp.where(jnp.exp(log_lag) < ahead, jnp.minimum(plan.own.log - log_lag, 0), 0)
        return jnp.exp((1 - problem.order) * shortness)

    def error(self, problem: Problem, plan: Plan, trial: Trial, weight: Array) -> Array:
        first, second = (jnp.abs(trial.changes).max(axis=1) * jnp.reshape(weight, (1, -1))).max(
            axis=1
        )
        contraction = jnp.minimum(second / (first + 1e-300), 0.99)
        unsolved = second * contraction / ((1 - contraction) * _NEWTON_SHARE)
        defect = jnp.abs(trial.defect) * (weight * self._fading(problem, plan))
        return jnp.maximum(defect.max(), unsolved)

    def factors(
        self, problem: Problem, plan: Plan, trial: Trial, weight: Array, error: Array
    ) -> tuple[Array, Any]:
        # Even a constant field is integrated with an error, of about the growth^4.
        move = jnp.abs(trial.states[2] - trial.x) * (weight * self._fading(problem, plan))
        return 1 / _fourth_root(error), jnp.fmin(1 + 8 / _fourth_root(move.max()), MOST_GROWTH)

    def commit(
        self, problem: Problem, plan: Plan, body: Body, trial: Trial, accepted: Array
    ) -> Body:
        x = problem.method.memory.rates[None] * plan.h
        intake = _mix((_ADJUGATE @ _A)[:, -1], trial.values) * plan.h
        kept = _polynomial(_ADJUGATE.sum(axis=2)[:, -1], x) * body.modes
        modes = plan.own.damping[None] * (kept + _polynomial(list(intake[..., None]), x))
        new = where(accepted, (modes, trial.states, trial.values[2]), body[1:])
        return Body(body.x0, *new)

    def jump(
        self, rate: Rate, problem: Problem, plan: Plan, tried: tuple[Body, Trial, Array], jump: Jump
    ) -> Body:
        """A jump adds to the start's term, unless the state after it is a new start."""
        body = self.commit(problem, plan, *tried)
        x0, modes = body.x0 + jump.size, body.modes
        if jump.restarts is not None:
            x0, modes = where(jump.restarts, (jump.state, 0.0), (x0, modes))
        after = jnp.stack([jump.state] * 3), rate(plan.end, jump.state)
        return Body(x0, modes, *where(jump.happens, after, body[2:]))

    def dense(self, rate: Rate, plan: Plan, trial: Trial) -> Callable[[Any], Array]:
        """The cubic through the stages."""
        terms = _mix(np.linalg.inv(NODES[:, None] ** (_POWERS + 1)), trial.states - trial.x[None])
        return lambda shares: _polynomial([trial.x[None], *terms[:, None]], shares[:, None])
