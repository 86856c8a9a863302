"""Lubich's starting weights, which give `bdf2` its second order on non-smooth solutions.

Along a solution, f is a sum of powers t**g whose exponents are sums of the orders. Extra weights on
the first few values of f make the rule exact for those with g < 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import binom, factorial, gamma, rgamma, zeta

HEAD = 5
"""Values of f with a starting weight. More, or closer exponents, make the fit ill-conditioned."""

_MIN_GAP = 0.099
_TABLE = 64
_TERMS = 10


class StartingWeights(NamedTuple):
    """One variable's weights on a grid of unit step: a table, then an asymptotic series in 1/n."""

    table: np.ndarray  # (_TABLE, HEAD)
    powers: np.ndarray  # (HEAD + 1,)
    series: np.ndarray  # (_TERMS, HEAD + 1, HEAD), highest power of 1/n first

    def at(self, n: Array) -> Array:
        """The weights of f_0 .. f_(HEAD - 1) at steps `n`, as `(len(n), HEAD)`."""
        far = jnp.zeros((len(n), *self.series.shape[1:]))
        for term in self.series:
            far = far / n[:, None, None] + term[None]
        far = (far * (n[:, None] ** self.powers[None])[..., None]).sum(axis=1)
        near = jnp.asarray(self.table)[jnp.minimum(n, _TABLE).astype(int) - 1]
        return jnp.where(n[:, None] <= _TABLE, near, far)


def _exponents(orders: np.ndarray) -> np.ndarray:
    chosen, frontier = [0.0], set(orders.tolist())
    while len(chosen) < HEAD and (g := min(frontier)) < 1 - 1e-9:
        if g - chosen[-1] >= _MIN_GAP:
            chosen.append(g)
        # Rounding merges sums that differ by noise, and bounds the search for tiny orders.
        frontier = {x for x in frontier if x > g} | {round(g + max(a, 0.01), 9) for a in orders}
    return np.array(chosen)


def _defect_table(a: float, g: np.ndarray) -> np.ndarray:
    """The integral of t**g less what the plain rule makes of it, for the first steps."""
    n = np.arange(1.0, _TABLE + 1)
    binomial = np.cumprod(np.append(1.0, (n - 1 + a) / n))[:-1]
    weights = (2 / 3) ** a * np.convolve(binomial, binomial / 3 ** (n - 1))[:_TABLE]
    sums = np.stack([np.convolve(weights, n**exponent)[:_TABLE] for exponent in g], axis=1)
    return gamma(g + 1) * rgamma(g + a + 1) * n[:, None] ** (g + a) - sums


def _defect_series(a: float, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same defect's coefficients of n**(a + g - m) and of n**(a - 1 - m), as `(m, g)`.

    With z = exp(-s), the rule's generating function is s**-a (1 + excess(s))**-a, that of j**g is
    Gamma(1 + g) s**(-1 - g) + sum(zeta(-g - m) (-s)**m/m!), and s**-p belongs to n**(p-1)/Gamma(p).
    """
    m = np.arange(_TERMS)
    excess = (-1.0) ** m * (2 - 2.0**m) / factorial(m + 1) - (m == 0)
    symbol, power = np.zeros(_TERMS), (m == 0) * 1.0
    for k in m:
        symbol += (-1) ** k * binom(a + k - 1, k) * power
        power = np.convolve(power, excess)[:_TERMS]
    singular = -(symbol - (m == 0))[:, None] * gamma(1 + g) * rgamma(a + g + 1 - m[:, None])
    smooth = [np.convolve(symbol, zeta(-e - m) * (-1.0) ** m / factorial(m))[:_TERMS] for e in g]
    return singular, -np.stack(smooth, axis=1) * rgamma(a - m)[:, None]


def starting_weights(orders: np.ndarray) -> tuple[StartingWeights, ...]:
    """The weights for each variable of a system with these orders."""
    g = _exponents(orders)
    fit = np.zeros((g.size, HEAD))
    fit[:, : g.size] = np.linalg.inv(np.arange(g.size)[:, None] ** g)
    result = []
    for a in orders:
        singular, smooth = _defect_series(a, g)
        powers, series = np.zeros(HEAD + 1), np.zeros((_TERMS, HEAD + 1, HEAD))
        powers[: g.size], series[:, : g.size] = a + g, singular[..., None] * fit
        powers[-1], series[:, -1] = a - 1, smooth @ fit
        result.append(StartingWeights(_defect_table(a, g) @ fit, powers, series[::-1].copy()))
    return tuple(result)
