"""A run's time scales, from its Jacobian's eigenvalues, for the implicit steps of one round.

Long implicit steps damp every motion, so they would make an unstable equilibrium attract.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from basins_kernels.adaptive import Clock, drift
from basins_kernels.linear import balanced, eigenvalues, finite
from basins_kernels.stepper import Problem, Rate

_MARGIN, _TURNS = 0.2, 100.0  # about a sector's edge, and in a spiral's phase, both in radians
_LAG = 0.01  # of a run's time scale: how long an error may fade before it counts
_RESOLVING = 0.7  # a step that follows a spiral, as a share of its time scale
_MANY = 3  # variables, above which a bound is tried before the eigenvalues
_ROOM = 4  # times the present step: a bound that allows so much will do


class Watch(NamedTuple):
    frequency: Array  # of the least stable motion
    spiral_until: Array  # some turns after a spiral was last seen to be unstable


def first_share(rtol: Any, order: Any) -> Any:
    """The first step as a share of the run's time scale, given the lowest order."""
    return 10 * (rtol * _LAG ** (1 - order)) ** (1 / (1 + order))


def _turned(matrix: Array, order: Array, frequency: Array) -> Array:
    """The matrix whose eigenvalues are to be compared with the highest order.

    With unequal orders they depend on the frequency, which converges from survey to survey.
    """
    if len(order) == 1:
        return matrix
    gap = order.max() - order
    size, angle = jnp.exp(gap * jnp.log(frequency)), gap * (math.pi / 2)
    return lax.complex(size * jnp.cos(angle), size * jnp.sin(angle))[:, None] * matrix


def _rate(size: Array, order: Array) -> Array:
    """Of the motion that belongs to an eigenvalue of this size."""
    return jnp.exp(jnp.log(size + 1e-300) / order)


def _radius(matrix: Array) -> Array:
    return jnp.abs(matrix).sum(axis=1).max()


def _unstable_bound(matrix: Array) -> Array:
    """On the eigenvalues that are unstable or nearly so at order 1, and so at any lower one.

    They lie in Bendixson's rectangle, whose sides Gershgorin's discs bound.
    """
    even, odd = (matrix + matrix.conj().T) * 0.5, (matrix - matrix.conj().T) * 0.5
    right = jnp.where(jnp.eye(len(matrix), dtype=bool), even.real, jnp.abs(even)).sum(axis=1).max()
    top = _radius(odd)
    return jnp.where(right < -_MARGIN * top, 0, jnp.maximum(right, 0) + top)


def _from_spectrum(matrix: Array, order: Array, clock: Clock, wanted: Any) -> tuple[Any, ...]:
    """The inverse of the longest step, the fastest rate, and the next `Watch`."""
    spectrum = eigenvalues(matrix, wanted)
    size = jnp.abs(spectrum) + 1e-300
    rate = _rate(size, order)
    cosine = jnp.where(spectrum.imag >= -1e-6 * size, spectrum.real / size, -2.0)
    excess = cosine - jnp.cos(order * (math.pi / 2))
    # Near a critical order the Jacobian is stable on a part of each turn, but the spiral grows.
    spirals = (excess > 1e-9) & (excess < _MARGIN)
    until = jnp.where(spirals, clock.t + _TURNS / rate, 0).max()
    until = jnp.maximum(clock.watch.spiral_until, until)
    unstable = excess > jnp.where(clock.t < until, -_MARGIN, 1e-9)
    pace = jnp.where(unstable, rate / (_RESOLVING + 0.8 * cosine), 0).max()
    frequency = jnp.clip(jnp.where(cosine == cosine.max(), rate, 0).max(), 1e-30, 1e30)
    return pace, rate.max(), Watch(frequency, until)


def time_scales(
    rate: Rate, problem: Problem, clock: Clock, x: Array, x0: Array, slope: Array
) -> tuple[Clock, Array, Array]:
    """The clock, with a first step if it had none; the longest step; the logarithm of the lag."""
    control, order = problem.method, problem.order.max()
    # A variable that never moves, as on an invariant axis, has no instability to resolve.
    moves = (slope != 0) | (x != x0) | (clock.taken == 0)
    jacobian = finite(jax.jacfwd(partial(rate, clock.t))(x))
    if (delayed := rate.delayed_slopes(clock.t, x)) is not None:
        # A delay can make any motion unstable, so all are resolved.
        fastest = _rate(_radius(balanced(jnp.abs(jacobian) + delayed)), problem.order).max()
        pace, watch = fastest / _RESOLVING, clock.watch
    else:
        matrix = jnp.where(moves[:, None] & moves[None], jacobian, 0)
        matrix = _turned(matrix, problem.order, clock.watch.frequency)
        matrix = balanced(matrix) if len(x) > 2 else matrix
        if len(x) > _MANY:
            pace = _rate(_unstable_bound(matrix), order) / _RESOLVING
            wanted = pace * clock.h * _ROOM > 1
            pace, fastest, watch = lax.cond(
                wanted,
                lambda: _from_spectrum(matrix, order, clock, wanted),
                lambda: (pace, _rate(_radius(matrix), order), clock.watch),
            )
        else:
            pace, fastest, watch = _from_spectrum(matrix, order, clock, True)

    log_rate = jnp.maximum(
        (jnp.log(drift(problem, x, slope)) / problem.order).max(),
        jnp.log(jnp.maximum(fastest, 1 / (clock.stop - clock.t))),
    )
    first = first_share(control.rtol, problem.order.min()) * jnp.exp(-log_rate)
    h = jnp.where(clock.h > 0, clock.h, jnp.maximum(first, 10 * control.shortest))
    longest = jnp.minimum(1 / pace, control.longest)
    return clock._replace(h=h, watch=watch), longest, math.log(_LAG) - log_rate
