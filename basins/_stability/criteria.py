"""Linear stability of a Jacobian, for one common order and for unequal ones."""

from typing import Any, Literal

import numpy as np
from scipy.special import gamma

from basins._stability.winding import Linear, has_no_unstable_zero, unstable_zeros

Stability = Literal["stable", "unstable", "undecided"]

_EDGE = 1e-12  # of an order: nearer than this to the critical one is on it


def eigenvalues(jacobian: np.ndarray) -> np.ndarray:
    """Least stable first, with zeros that are only rounding made exact. NaN if J is not finite."""
    finite = np.isfinite(jacobian).all(axis=(-2, -1))[..., None]
    values = np.linalg.eigvals(np.where(finite[..., None], jacobian, 0)).astype(complex)
    size = np.abs(values)
    values = np.where(np.abs(values.imag) < 1e-7 * size, values.real, values)
    values = np.where(np.abs(values.real) < 1e-13 * size, 1j * values.imag, values)
    values = np.where(size < 1e-13 * size.max(axis=-1, keepdims=True), 0, values) + 0.0
    order = np.lexsort((-values.imag, -values.real, np.abs(np.angle(values))))
    return np.where(finite, np.take_along_axis(values, order, -1), np.nan)


def _across(values: np.ndarray, along: Any) -> np.ndarray:
    """A mask without the `along` smallest eigenvalues: the zeros that a set of equilibria has."""
    rank = np.abs(values).argsort(axis=-1, kind="stable").argsort(axis=-1)
    return rank >= np.asarray(along)[..., None]


def can_be_stable(jacobians: np.ndarray, along: int = 0) -> np.ndarray:
    """At some order, for each of `(n, variables, variables)`."""
    values = eigenvalues(jacobians)
    across = _across(values, along)
    return across.any(axis=-1) & ((np.abs(np.angle(values)) > 0) | ~across).all(axis=-1)


def critical_order(values: np.ndarray) -> float:
    """Matignon's bound: stable for one common order below it."""
    return float(np.nan_to_num(2 / np.pi * np.abs(np.angle(values)).min(initial=np.pi)))


def _has_wedge(system: Linear) -> np.ndarray:
    """Whether the eigenvalues decide: it has one common order, no delay, and is no map."""
    common = np.ptp(system.orders, axis=1) == 0
    return common & ~system.delays.any(axis=1) & (not system.discrete)


def _margins(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    return np.where(values == 0, 0, 2 / np.pi * np.abs(np.angle(values)) - order[:, None])


def _by_wedge(values: np.ndarray, across: np.ndarray, order: np.ndarray) -> np.ndarray:
    least = np.where(across, _margins(values, order), np.inf).min(axis=1)
    stable = across.any(axis=1) & (least > _EDGE)
    return np.select([least < -_EDGE, stable], ["unstable", "stable"], "undecided")


def _by_winding(system: Linear, values: np.ndarray, across: np.ndarray) -> np.ndarray:
    regular, stable = (
        np.flatnonzero((across & (values != 0)).all(axis=1)),
        np.zeros(len(values), bool),
    )
    stable[regular] = has_no_unstable_zero(system.rows(regular))
    # A slight damping moves what lies on the edge, and nothing else, to the stable side.
    rest, damped = system.rows(~stable), stable.copy()
    slopes, size = rest.slopes * (1 - 1e-6 * system.discrete), np.abs(values[~stable]).max(axis=1)
    slopes[:, 0] -= 1e-7 * np.where(size > 0, size, 1)[:, None, None] * np.eye(values.shape[1])
    damped[~stable] = has_no_unstable_zero(rest._replace(slopes=slopes))
    on_set = ~across.all(axis=1) & across.any(axis=1) & ((values != 0) | ~across).all(axis=1)
    return np.select([~damped, stable | on_set], ["unstable", "stable"], "undecided")


def verdicts(system: Linear, along: Any = 0) -> np.ndarray:
    """What each linearisation decides. On a set of equilibria, `along` zeros do not count."""
    values = eigenvalues(system.slopes.sum(axis=1))
    across, found = _across(values, along), np.full(len(values), "undecided")
    plain = _has_wedge(system)
    found[plain] = _by_wedge(values[plain], across[plain], system.orders[plain, 0])
    if (rest := ~plain & np.isfinite(values).all(axis=1)).any():
        found[rest] = _by_winding(system.rows(rest), values[rest], across[rest])
    return found


def unstable_modes(system: Linear) -> tuple[np.ndarray, np.ndarray]:
    """How many each has, or NaN if that cannot be told; and whether it is stable."""
    values, plain = eigenvalues(system.slopes.sum(axis=1)), _has_wedge(system)
    margins = _margins(values, system.orders[:, 0])
    finite = np.isfinite(values).all(axis=1)
    count = np.where(plain & finite, (margins < -_EDGE).sum(axis=1), np.nan)
    rest = ~plain & finite & values.all(axis=1)
    count[rest] = unstable_zeros(system.rows(rest))
    return count, np.where(plain, (margins > _EDGE).all(axis=1), count == 0)


def map_moduli(jacobian: np.ndarray, orders: Any, dt: float) -> np.ndarray:
    """The sizes of the multipliers of the piecewise-constant map."""
    gain = dt ** np.array(orders) / gamma(np.array(orders) + 1)
    return np.abs(1 + eigenvalues(gain[..., None] * jacobian))


def map_verdicts(jacobians: np.ndarray, orders: np.ndarray, dt: float, along: Any) -> np.ndarray:
    """As `verdicts`, for that map."""
    excess = map_moduli(jacobians, orders, dt) - 1
    most = np.where(_across(excess, along) | np.isnan(excess), excess, -1).max(axis=-1)
    return np.select([most > 1e-12, most < -1e-12], ["unstable", "stable"], "undecided")


def decay_rate(system: Linear) -> float:
    """Of one stable system of order 1: the largest real part of a zero, which is negative."""
    slopes, delays, _, discrete = system
    identity = np.eye(slopes.shape[-1])
    if not delays.any():
        values = eigenvalues(slopes[0].sum(axis=0))
        with np.errstate(divide="ignore"):
            return float(np.log(np.abs(1 + values).max()) if discrete else values.real.max())
    low, high = -min(np.abs(slopes).sum() + 1 / delays.max(), 20 / delays.max()), 0.0
    for _ in range(32):  # x exp(-rate t) obeys a system of the same kind
        rate = (low + high) / 2
        moved = slopes * np.exp(-rate * (delays + discrete))[..., None, None]
        moved[:, 0] += (np.expm1(-rate) if discrete else -rate) * identity
        decays = has_no_unstable_zero(system._replace(slopes=moved))[0]
        low, high = (low, rate) if decays else (rate, high)
    return high
