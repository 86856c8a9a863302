"""Two ways to sum one variable's history: compressed into modes, or in full.

Both work on blocks of steps. `read` gives what all earlier blocks add to each step of this one, as
a list for each rule; `near[rule, lag]` are the weights for sums inside the block; `write` takes
the block's field values, `(block,)`; `turn` is called at the end of every epoch.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins_kernels.modes import EPOCH, Rates, masses
from basins_kernels.weights import Rule

PAGE = 256
"""Exact memory is summed in pages of this many steps, and skips those not yet written."""


def _dot(a: Array, b: Array | np.ndarray) -> Array:
    # GPUs would otherwise round float32 factors to 10 bits.
    return jnp.dot(a, b, precision=lax.Precision.HIGHEST)


def _by_rule(sums: Array, near: Array) -> list[list[Array]]:
    each, block = list(sums), near.shape[1] - 1
    return [each[first : first + block] for first in range(0, len(each), block)]


class Modes(NamedTuple):
    latest: Array  # (taps,): the field's last values, the newest first
    rows: Array  # (fast + proxy,)
    slow: Array  # (slow,), when the epoch began
    past: Array  # (proxy,): what the proxies held then


class FastMemory(NamedTuple):
    """A fixed cost for each step.

    The rows of the state are the fast modes, and then the proxies. Those begin each epoch with the
    sums that make them read like all the slow modes, and what they have gained by its end is handed
    on to the slow modes.
    """

    near: Array
    readout: Array  # (rules * block, rows)
    intake: Array  # (rows, block)
    loss: Array  # (rows,); 1 - decay, which float32 holds well where it cannot hold the decay
    slow_loss: Array  # (slow,)
    kept: Array  # (proxy,): the share of each proxy that outlasts an epoch
    slow_intake: Array  # (slow, proxy)
    slow_readout: Array  # (proxy, slow)
    taps: Array  # (rules, taps): what the modes lack of the weights at the lags 1, 2, ...

    @classmethod
    def build(
        cls, rules: tuple[Rule, ...], order: Array, dt: Array, rates: Rates, block: int
    ) -> "FastMemory":
        fast_mass, slow_mass = masses(rates, order)
        s = np.concatenate([rates.fast, rates.proxy])
        mass = jnp.concatenate([fast_mass, _dot(slow_mass, rates.basis)])
        # All masses but the last vanish at order 1, so their ratios are taken without that factor.
        moving = jnp.asarray(rates.slow[:-1]) ** (1 - order)
        shares = jnp.concatenate(
            [rates.basis.T[:-1] * jnp.append(moving, 0)[None], rates.basis.T[-1:] * slow_mass[None]]
        )

        lags = np.arange(max(block, rates.taps) + 1)
        near, readout, taps = [], [], []
        for rule in rules:
            terms = (mass * rule.shape(order, jnp.asarray(s)))[None] * np.exp(-np.outer(lags, s))
            mixture = terms.sum(axis=1)
            exact = rule.weight(order, jnp.asarray(lags, float))
            # Blocks use the mixture too, so that results do not depend on the size of a block.
            near.append(jnp.where(lags <= rates.taps, exact, mixture)[: block + 1])
            taps.append((exact - mixture)[1 : rates.taps + 1])
            readout.append(terms[1 : block + 1])

        return cls(
            near=dt**order * jnp.stack(near),
            readout=dt**order * jnp.concatenate(readout),
            intake=jnp.asarray(np.exp(-np.outer(s, np.arange(block)[::-1]))),
            loss=jnp.asarray(-np.expm1(-s * block)),
            slow_loss=jnp.asarray(-np.expm1(-rates.slow * EPOCH)),
            kept=jnp.asarray(np.exp(-rates.proxy * EPOCH)),
            slow_intake=jnp.asarray(rates.basis),
            slow_readout=shares / shares.sum(axis=1, keepdims=True),
            taps=dt**order * jnp.stack(taps),
        )

    def empty(self) -> Modes:
        return Modes(*map(jnp.zeros_like, (self.taps[0], self.loss, self.slow_loss, self.kept)))

    def read(self, state: Modes, done: Array, counted: bool = False) -> list[list[Array]]:
        sums, count = _by_rule(_dot(self.readout, state.rows), self.near), len(state.latest)
        for each, taps in zip(sums, self.taps, strict=True):
            for i in range(min(count, len(each))):
                each[i] += (taps[i:] * state.latest[: count - i]).sum()
        return sums

    def write(self, state: Modes, done: Array, values: Array) -> Modes:
        count = len(state.latest)
        latest, older = values[-count:][::-1], state.latest[: max(count - len(values), 0)]
        latest = jnp.concatenate([latest, older]) if len(older) else latest
        rows = state.rows - self.loss * state.rows + _dot(self.intake, values)
        return state._replace(latest=latest, rows=rows)

    def turn(self, state: Modes) -> Modes:
        proxies = len(self.kept)
        recent = state.rows[-proxies:] - self.kept * state.past
        slow = state.slow + (_dot(self.slow_intake, recent) - self.slow_loss * state.slow)
        past = _dot(self.slow_readout, slow)
        return Modes(state.latest, jnp.concatenate([state.rows[:-proxies], past]), slow, past)


class ExactMemory(NamedTuple):
    """The full sum, whose cost grows with the steps taken. The state is `(capacity,)`."""

    near: Array
    backward: Array  # (rules * block, capacity + PAGE): each step's weights, longest lag first

    @classmethod
    def build(
        cls, rules: tuple[Rule, ...], order: Array, dt: Array, capacity: int, block: int
    ) -> "ExactMemory":
        lags = jnp.arange(capacity + block, dtype=float)
        weights = dt**order * jnp.stack([rule.weight(order, lags) for rule in rules])
        shifted = jnp.stack([weights[:, capacity + i : i : -1] for i in range(block)], axis=1)
        backward = jnp.pad(shifted.reshape(-1, capacity), ((0, 0), (0, PAGE)))
        return cls(weights[:, : block + 1], backward)

    def empty(self) -> Array:
        return jnp.zeros(self.backward.shape[1] - PAGE, self.near.dtype)

    def read(self, state: Array, done: Array, counted: bool = False) -> list[list[Array]]:
        """With `counted` the empty pages are summed too, so that XLA knows their number."""

        def add_page(page: Any, sums: Array) -> Array:
            first = page * PAGE
            weights = lax.dynamic_slice_in_dim(self.backward, len(state) - done + first, PAGE, 1)
            return sums + _dot(weights, lax.dynamic_slice_in_dim(state, first, PAGE))

        sums = jnp.zeros(len(self.backward), state.dtype)
        pages = len(state) // PAGE if counted else (done + PAGE - 1) // PAGE
        return _by_rule(lax.fori_loop(0, pages, add_page, sums), self.near)

    def write(self, state: Array, done: Array, values: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(state, values, done, axis=0)

    def turn(self, state: Array) -> Array:
        return state
