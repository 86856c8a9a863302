"""Stability by the argument principle, for many linear systems at once."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance

_MOST_SAMPLES = 200_000  # for one system
_ENTRIES = 2**12  # of the matrices of all systems that are handled together


class Linear(NamedTuple):
    """n systems `D^orders x = sum over k of slopes[k] x(t - delays[k])`."""

    slopes: np.ndarray  # (n, terms, variables, variables)
    delays: np.ndarray  # (n, terms)
    orders: np.ndarray  # (n, variables)
    discrete: bool = False  # D is the Caputo difference

    @classmethod
    def of(cls, jacobians: np.ndarray, orders: np.ndarray, discrete: bool = False) -> "Linear":
        """Without delays."""
        each = np.broadcast_to(orders, jacobians.shape[:2])
        return cls(jacobians[:, None], np.zeros((len(each), 1)), each, discrete)

    def rows(self, index: np.ndarray | slice) -> "Linear":
        return Linear(self.slopes[index], self.delays[index], self.orders[index], self.discrete)


def _balanced(slopes: np.ndarray) -> np.ndarray:
    sizes = np.abs(slopes).sum(axis=1)
    scales = np.array([matrix_balance(a, permute=False, separate=True)[1][0] for a in sizes])
    return slopes * (scales[:, None] / scales[..., None])[:, None]


def _band(system: Linear) -> tuple[np.ndarray, np.ndarray]:
    """Below this range of log(frequency) the phase is at rest. Above it the powers dominate."""
    slopes, delays, a, discrete = system
    small = np.linalg.svd(slopes.sum(axis=1), compute_uv=False)[:, -1] / (20 * a.shape[1])
    small, norms = np.log(np.maximum(small, 1e-300)), np.linalg.norm(slopes, 2, axis=(2, 3))
    turning = np.log(np.maximum((norms * delays).sum(axis=1), 1e-300))
    first = np.minimum((small[:, None] / a).min(axis=1), small - turning)
    if discrete:
        return np.minimum(first, -3), np.full(len(a), np.log(np.pi))
    return first, (np.log(1.05 * norms.sum(axis=1))[:, None] / a).max(axis=1)


def _characteristic(system: Linear, u: np.ndarray) -> np.ndarray:
    """The matrix whose determinant has the zeros, at s = i exp(u)."""
    slopes, delays, a, discrete = system
    frequency = np.exp(np.minimum(u, 300))[:, None]
    if discrete:
        powers = (-np.expm1(-1j * np.maximum(frequency, 1e-300))) ** a
    else:
        powers = np.exp(np.minimum(u[:, None] * a, 300) + 0.5j * np.pi * a)
    lagged = np.einsum("nk,nkij->nij", np.exp(-1j * frequency * delays), slopes)
    return powers[..., None] * np.eye(a.shape[1]) - lagged


def _beyond(system: Linear, u: np.ndarray) -> np.ndarray:
    """What the phase gains above the band.

    Divided by the powers, the matrix has its eigenvalues within 1 of 1 there, and they tend to 1.
    """
    if system.discrete:
        return np.zeros(len(u))
    powers = _characteristic(system._replace(slopes=0 * system.slopes), u).diagonal(0, 1, 2)
    return -np.angle(np.linalg.eigvals(_characteristic(system, u) / powers[..., None])).sum(axis=1)


def _phases(system: Linear) -> np.ndarray:
    """What the determinant's phase gains along the axis; NaN if it has a zero there."""
    count, size = system.orders.shape
    grid = np.linspace(*_band(system), 33, axis=1)
    left, right, owner = grid[:, :-1].ravel(), grid[:, 1:].ravel(), np.repeat(np.arange(count), 32)
    phase, used = _beyond(system, grid[:, -1]), np.zeros(count)
    while left.size:
        part = system.rows(owner)
        here, there = _characteristic(part, left), _characteristic(part, right)
        on_axis = (right - left < 1e-12) | (np.linalg.slogdet(here)[0] == 0)
        phase[owner[on_axis]], here[on_axis] = np.nan, np.eye(size)
        inverse = np.linalg.inv(here)
        change = inverse @ (there - here)
        reach = np.linalg.norm(change, axis=(1, 2))
        if part.delays.any():  # a delayed term can turn full circle between the two ends
            turn = part.delays * np.diff(np.exp(np.minimum([left, right], 300)), axis=0).T
            sizes = np.linalg.norm(inverse[:, None] @ part.slopes, axis=(2, 3))
            reach += (sizes * np.minimum(turn**2 / 8, 2)).sum(axis=1)
        # While the relative change is this small, the phase cannot wind unseen.
        used += np.bincount(owner, minlength=count)
        safe = (reach < 0.5 / size**0.5) | (used[owner] > _MOST_SAMPLES)
        phase += np.bincount(
            owner[safe], np.angle(np.linalg.det(np.eye(size) + change[safe])), count
        )
        left, right, owner = (a[~safe & ~np.isnan(phase[owner])] for a in (left, right, owner))
        middle = (left + right) / 2
        left, right, owner = np.append(left, middle), np.append(middle, right), np.tile(owner, 2)
    return phase


def unstable_zeros(system: Linear) -> np.ndarray:
    """How many each has, or NaN if one is on the edge. The slopes' sum is finite and not singular.

    The zeros are those of det(diag(s^orders) - sum of slopes exp(-s delays)) with Re s >= 0. Along
    s = i w that determinant's phase gains sum(orders) pi/2, less pi for each of them. A map has
    1 - exp(-s) for s and a further delay of 1, and gains nothing up to w = pi if it is stable.
    """
    count, size = system.orders.shape
    zeros, chunk = np.zeros(count), max(_ENTRIES // size**2, 1)
    for first in range(0, count, chunk):
        slopes, delays, orders, discrete = system.rows(slice(first, first + chunk))
        phase = _phases(Linear(_balanced(slopes), delays + discrete, orders, discrete))
        expected = 0 if discrete else orders.sum(axis=1) / 2
        zeros[first : first + chunk] = np.round(expected - phase / np.pi)
    return zeros


def has_no_unstable_zero(system: Linear) -> np.ndarray:
    return unstable_zeros(system) == 0
