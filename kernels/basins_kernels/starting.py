"""The weights of the field's first values, which differ from those of the later ones.

Most rules have one for f(t0) alone. `bdf2` has Lubich's (SIAM J. Math. Anal. 17, 1986), which give
it its second order on non-smooth solutions. Along a solution, f is a sum of powers t**g whose
exponents are sums of the orders, and these weights make the rule exact for those with g < 1.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import binom, factorial, gamma, rgamma, zeta

from basins_kernels.weights import Rule

HEAD = 5
"""Values of f with a starting weight. More, or closer exponents, make the fit ill-conditioned."""

_MIN_GAP = 0.099
_TABLE = 64
_TERMS = 10
_NODES = (np.polynomial.chebyshev.chebpts1(6) + 1) / 2  # enough for the last digit, past the table


class StartingWeights(NamedTuple):
    """One order's weights on a grid of unit step: a table, then powers of n times series in 1/n."""

    table: Any  # (_TABLE, rules, head)
    powers: Any  # (powers,)
    series: Any  # (terms, powers, rules, head), in _TABLE/n, the highest term first
    lower: Any = None  # (head - 1, head - 1): the rule's own weights among the first steps

    @classmethod
    def of_first_value(cls, rules: tuple[Rule, ...], order: Array) -> Self:
        """The series interpolates the rules' formulas, which would cost more than a step."""
        n = np.append(np.arange(1.0, _TABLE + 1), _TABLE / _NODES)
        weights = jnp.stack([rule.start(order, jnp.asarray(n)) for rule in rules], axis=1)
        values = weights[_TABLE:] * jnp.exp((1 - order) * np.log(n[_TABLE:, None]))
        series = (np.linalg.inv(np.vander(_NODES)) @ (values - values[:1])).at[-1].add(values[0])
        return cls(weights[:_TABLE, :, None], order[None] - 1, series[:, None, :, None])

    def at(self, n: Any) -> Array:
        """At the steps `n`, as `(len(n), rules, head)`."""
        real, far = jnp.asarray(n, float), self.series[:1]
        for term in self.series[1:]:
            far = far * (_TABLE / real)[:, None, None, None] + term[None]
        far = (far * jnp.exp(jnp.log(real)[:, None] * self.powers[None])[..., None, None]).sum(
            axis=1
        )
        near = jnp.asarray(self.table).at[n - 1].get(mode="clip")
        return jnp.where(n[:, None, None] <= _TABLE, near, far)


def _exponents(orders: np.ndarray) -> np.ndarray:
    chosen, frontier = [0.0], set(orders.tolist())
    while len(chosen) < HEAD and (g := min(frontier)) < 1 - 1e-9:
        if g - chosen[-1] >= _MIN_GAP:
            chosen.append(g)
        # Rounding merges sums that differ by noise, and bounds the search for tiny orders.
        frontier = {x for x in frontier if x > g} | {round(g + max(a, 0.01), 9) for a in orders}
    return np.array(chosen)


def _weights(a: float) -> np.ndarray:
    """The plain rule's, at the first lags."""
    n = np.arange(1.0, _TABLE + 1)
    binomial = np.cumprod(np.append(1.0, (n - 1 + a) / n))[:-1]
    return (2 / 3) ** a * np.convolve(binomial, binomial / 3 ** (n - 1))[:_TABLE]


def _defect_table(a: float, g: np.ndarray) -> np.ndarray:
    """The integral of t**g less what the plain rule makes of it, for the first steps."""
    n = np.arange(1.0, _TABLE + 1)
    sums = np.stack([np.convolve(_weights(a), n**exponent)[:_TABLE] for exponent in g], axis=1)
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


def lubich_weights(orders: np.ndarray) -> StartingWeights:
    """For a system with these orders, with a row for each."""
    g = _exponents(orders)
    fit = np.zeros((g.size, HEAD))
    fit[:, : g.size] = np.linalg.inv(np.arange(g.size)[:, None] ** g)
    result = []
    for a in orders:
        singular, smooth = _defect_series(a, g)
        powers, series = np.zeros(HEAD + 1), np.zeros((_TERMS, HEAD + 1, HEAD))
        powers[: g.size], series[:, : g.size] = a + g, singular[..., None] * fit
        powers[-1], series[:, -1] = a - 1, smooth @ fit
        series /= float(_TABLE) ** np.arange(_TERMS)[:, None, None]
        lower = np.tril(_weights(a)[np.subtract.outer(*[np.arange(HEAD - 1)] * 2)])
        result.append(((_defect_table(a, g) @ fit)[:, None], powers, series[::-1, :, None], lower))
    return StartingWeights(*map(np.stack, zip(*result, strict=True)))
