"""How each method of a fixed step makes one step. Memory and blocks are the business of `fixed`.

The product rules and the multistep methods are those of Garrappa, Mathematics 6 (2018), 16.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jax import Array

from basins_kernels import weights
from basins_kernels.newton import find_root


class Known(NamedTuple):
    """What is known when the state at time `t` is wanted."""

    field: Callable[[Array, float], Array]  # of a state, and the share of a step before t
    dt: Array
    previous: Array  # the state at t - dt
    sums: Sequence[Array]  # for each rule: the initial terms plus the sum over the history
    lead: Sequence[Array]  # for each rule: the weight of f(t)
    gain: Array  # dt**order/Gamma(order + 1)


@dataclass(frozen=True)
class Formula:
    step: Callable[[Known], Array]
    rules: tuple[weights.Rule, ...] = ()


def _explicit(s: Known) -> Array:
    return s.sums[0]


def _predict_correct(s: Known) -> Array:
    """Diethelm, Ford and Freed, Nonlinear Dynamics 29 (2002)."""
    predictor, corrector = s.sums
    return corrector + s.lead[1] * s.field(predictor, 0)


def _implicit(s: Known) -> Array:
    # An explicit predictor would be a closer guess on mild problems, and a wild one on stiff ones.
    return find_root(lambda x: x - (s.sums[0] + s.lead[0] * s.field(x, 0)), s.previous)


def _piecewise_constant(s: Known) -> Array:
    return s.previous + s.gain * s.field(s.previous, 1)


def _iterate(s: Known) -> Array:
    """The field is the next state itself."""
    return s.field(s.previous, 1)


def _runge_kutta(s: Known) -> Array:
    a = s.field(s.previous, 1)
    b = s.field(s.previous + s.dt / 2 * a, 0.5)
    c = s.field(s.previous + s.dt / 2 * b, 0.5)
    d = s.field(s.previous + s.dt * c, 0)
    return s.previous + s.dt / 6 * (a + 2 * (b + c) + d)


FORMULAS = {
    "abm": Formula(_predict_correct, (weights.LEFT_RECTANGLE, weights.TRAPEZOID)),
    "euler": Formula(_explicit, (weights.LEFT_RECTANGLE,)),
    "implicit-euler": Formula(_implicit, (weights.RIGHT_RECTANGLE,)),
    "trapezoid": Formula(_implicit, (weights.TRAPEZOID,)),
    "gl": Formula(_explicit, (weights.GRUNWALD,)),
    "bdf1": Formula(_implicit, (weights.BDF1,)),
    "bdf2": Formula(_implicit, (weights.BDF2,)),
    "piecewise-constant": Formula(_piecewise_constant),
    "iterate": Formula(_iterate),
    "rk4": Formula(_runge_kutta),
}
