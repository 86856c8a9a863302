"""Two ways to sum one variable's history: compressed into modes, or in full.

Both work on blocks of steps. `read` gives what all earlier blocks add to each step of this one, as
`(rules * block,)`; `near[rule, lag]` are the weights for sums inside the block; `write` takes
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


class Modes(NamedTuple):
    rows: Array  # (taps + fast + proxy,)
    slow: Array  # (slow,), when the epoch began
    past: Array  # (proxy,): what the proxies held then


class FastMemory(NamedTuple):
    """A fixed cost for each step.

    The rows of the state are, in order: the last few field values, the fast modes, and the
    proxies. Those begin each epoch with the sums that make them read like all the slow modes, and
    what they have gained by its end is handed on to the slow modes.
    """

    near: Array
    readout: Array  # (rules * block, rows)
    intake: Array  # (rows, block)
    loss: Array  # (rows,); 1 - decay, which float32 holds well where it cannot hold the decay
    slow_loss: Array  # (slow,)
    kept: Array  # (proxy,): the share of each proxy that outlasts an epoch
    slow_intake: Array  # (slow, proxy)
    slow_readout: Array  # (proxy, slow)
    delay: Array  # (taps beyond one block, 0): only its shape is used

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

        lags = np.arange(block + rates.taps + 1)
        ahead = np.arange(1, block + 1)
        near, readout = [], []
        for rule in rules:
            terms = (mass * rule.shape(order, jnp.asarray(s)))[None] * np.exp(-np.outer(lags, s))
            mixture = terms.sum(axis=1)
            exact = rule.weight(order, jnp.asarray(lags, float))
            # Blocks use the mixture too, so that results do not depend on the size of a block.
            near.append(jnp.where(lags <= rates.taps, exact, mixture)[: block + 1])
            defect = jnp.where(lags <= rates.taps, exact - mixture, 0.0)
            taps = defect[ahead[:, None] + np.arange(rates.taps)]
            readout.append(jnp.concatenate([taps, terms[ahead]], axis=1))

        age = block - ahead
        intake = [np.arange(rates.taps)[:, None] == age, np.exp(-np.outer(s, age))]
        loss = np.concatenate([np.arange(rates.taps) < block, -np.expm1(-s * block)])
        return cls(
            near=dt**order * jnp.stack(near),
            readout=dt**order * jnp.concatenate(readout),
            intake=jnp.asarray(np.concatenate(intake)),
            loss=jnp.asarray(loss),
            slow_loss=jnp.asarray(-np.expm1(-rates.slow * EPOCH)),
            kept=jnp.asarray(np.exp(-rates.proxy * EPOCH)),
            slow_intake=jnp.asarray(rates.basis),
            slow_readout=shares / shares.sum(axis=1, keepdims=True),
            delay=jnp.zeros((max(rates.taps - block, 0), 0)),
        )

    def empty(self) -> Modes:
        return Modes(*map(jnp.zeros_like, (self.loss, self.slow_loss, self.kept)))

    def read(self, state: Modes, done: Array, counted: bool = False) -> Array:
        return _dot(self.readout, state.rows)

    def write(self, state: Modes, done: Array, values: Array) -> Modes:
        rows, block = state.rows, len(values)
        if kept := len(self.delay):
            rows = jnp.concatenate([rows[:block], rows[:kept], rows[block + kept :]])
        return state._replace(rows=rows - self.loss * rows + _dot(self.intake, values))

    def turn(self, state: Modes) -> Modes:
        proxies = len(self.kept)
        recent = state.rows[-proxies:] - self.kept * state.past
        slow = state.slow + (_dot(self.slow_intake, recent) - self.slow_loss * state.slow)
        past = _dot(self.slow_readout, slow)
        return Modes(jnp.concatenate([state.rows[:-proxies], past]), slow, past)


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

    def read(self, state: Array, done: Array, counted: bool = False) -> Array:
        """With `counted` the empty pages are summed too, so that XLA knows their number."""

        def add_page(page: Any, sums: Array) -> Array:
            first = page * PAGE
            weights = lax.dynamic_slice_in_dim(self.backward, len(state) - done + first, PAGE, 1)
            return sums + _dot(weights, lax.dynamic_slice_in_dim(state, first, PAGE))

        sums = jnp.zeros(len(self.backward), state.dtype)
        pages = len(state) // PAGE if counted else (done + PAGE - 1) // PAGE
        return lax.fori_loop(0, pages, add_page, sums)

    def write(self, state: Array, done: Array, values: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(state, values, done, axis=0)

    def turn(self, state: Array) -> Array:
        return state
