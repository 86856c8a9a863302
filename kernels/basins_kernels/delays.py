"""The past of delayed variables: a ring of polynomials, one for each of the latest steps.

The piece of step k lies in the row k modulo the ring's length, and the steps up to 0 are the
history. Its variable runs from -1 at the step's start to 0 at its end.
"""

from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins_kernels.stepper import Field, Noise, Problem, Stepper


class History(NamedTuple):
    spacing: Any  # the length of its pieces, which at a fixed step is that step
    pieces: Any = None  # (pieces, variables, terms), the latest first. By default it is the start


def piece_of(nodes: np.ndarray, first: Any, states: Any) -> Any:
    """The terms `(variables, terms)` of the polynomial through a step's start and its `states`."""
    others = np.append(0, nodes[:-1]) - 1
    fit = np.linalg.inv(others[:, None] ** np.arange(1, len(nodes) + 1)).astype(first.dtype)
    xp = np if isinstance(first, np.ndarray) else jnp
    offsets = xp.concatenate([first[None], states[:-1]]) - states[-1:]
    return xp.concatenate([states[-1:], fit @ offsets]).T


def _value(terms: Array, share: Array) -> Array:
    value = terms[-1]
    for k in range(len(terms) - 2, -1, -1):
        value = value * share.astype(terms.dtype) + terms[k]
    return value


def _row(ring: Array, k: Array) -> Array:
    return lax.dynamic_index_in_dim(ring, k & (len(ring) - 1), keepdims=False)


class Past(NamedTuple):
    lags: tuple[int, ...]
    pieces: Any  # (ring, delayed variables, terms), with a ring of a power of two; None if no lags
    ends: Any  # (ring,): the time at which each ends; None at a fixed step
    taken: Any
    t: Any

    @property
    def variables(self) -> list[int]:
        return sorted(set(self.lags))

    @classmethod
    def before(
        cls, lags: tuple[int, ...], ring: int, stepper: Stepper, history: Any, x0: Array
    ) -> Self:
        """At the start."""
        past = cls(lags, None, None, jnp.zeros((), "int32"), jnp.zeros(()))
        if not lags:
            return past
        age, steady = -jnp.arange(ring) % ring, np.eye(len(stepper.nodes) + 1, dtype=x0.dtype)[:1]
        if history.pieces is None:
            rows = jnp.stack([x0[v] for v in past.variables])[:, None] * steady
            pieces = jnp.broadcast_to(rows, (ring, *rows.shape))
        else:
            given = jnp.stack([history.pieces[:, v] for v in past.variables], axis=1)
            pieces = given[jnp.minimum(age, len(given) - 1)]
        return past._replace(
            pieces=pieces, ends=None if stepper.lockstep else -age * history.spacing
        )

    def with_waves(self, nodes: np.ndarray, problem: Problem, sizes: Array) -> Self:
        """The history, plus sines that vanish at the start. `sizes` is `(variables, waves)`."""
        ring, step = len(self.pieces), problem.history.spacing / jnp.max(problem.delays)
        ages = ((-jnp.arange(ring) % ring)[:, None] + 1 - np.append(0, nodes)[None]) * step
        rates = (np.arange(sizes.shape[1]) + 0.5) * np.pi
        added = jnp.sin(ages[..., None] * rates[None, None]).astype(sizes.dtype) @ sizes.T
        pieces = jax.vmap(lambda x: piece_of(nodes, x[0], x[1:]))(added)
        return self._replace(pieces=self.pieces + pieces)

    def _piece(self, k: Array, time: Array, spacing: Array) -> tuple[Array, Array]:
        """The piece of step k, and its variable at this time."""
        if self.ends is None:
            return _row(self.pieces, k), time / spacing - k
        end = _row(self.ends, k)
        return _row(self.pieces, k), (time - end) / (end - _row(self.ends, k - 1))

    def _step_at(self, time: Array, spacing: Array) -> Array:
        """The first step that ends no earlier, or else the last."""
        if self.ends is None:
            return jnp.minimum(jnp.ceil(time / spacing).astype("int32"), self.taken)
        ring = len(self.ends)

        def halve(i: Any, k: Array) -> Array:
            earlier = k - (jnp.int32(ring // 2) >> i.astype("int32"))
            kept = (earlier > self.taken + 2 - ring) & (_row(self.ends, earlier) >= time)
            return jnp.where(kept, earlier, k)

        return lax.fori_loop(jnp.int32(0), ring.bit_length() - 1, halve, self.taken)

    def value(self, v: int, t: Array, x: Array, delay: Array, spacing: Array) -> Array:
        """Of the variable v, a delay before the time `t`, at which it is `x`.

        A short delay reaches into the present step. There the last piece goes on, and is tilted
        to meet `x`.
        """
        column, time = self.variables.index(v), t - delay
        terms, share = self._piece(k := self._step_at(time, spacing), time, spacing)
        miss = x - _value(terms[column], self._piece(k, t, spacing)[1])
        within = time > self.t
        tilt = ((time - self.t) / jnp.where(within, t - self.t, 1)).astype(x.dtype)
        return _value(terms[column], share) + jnp.where(within, tilt * miss, 0)

    def with_piece(self, nodes: np.ndarray, x: Array, states: Array) -> Any:
        """The pieces, with that of the next step. If the step is rejected, none reads it."""
        if not self.lags:
            return None
        terms = piece_of(nodes, x, states)
        rows, ring = jnp.stack([terms[v] for v in self.variables]), len(self.pieces)
        return lax.dynamic_update_index_in_dim(self.pieces, rows, (self.taken + 1) & (ring - 1), 0)

    def with_end(self, t: Array) -> Any:
        if self.ends is None:
            return None
        row = (self.taken + 1) & (len(self.ends) - 1)
        return lax.dynamic_update_index_in_dim(self.ends, t, row, 0)

    def forgets(self, delays: Array) -> Array:
        """Whether the step after the next could overwrite a piece that is still needed."""
        return _row(self.ends, self.taken + 4) > self.t - delays.max()


@partial(jax.jit, static_argnums=0, inline=True)
def _traced_once(field: Field, t: Array, x: Array, params: Any, *past: Array) -> Array:
    """A method calls the field many times, and this spares tracing each call."""
    params = jax.tree.map(lambda p: jnp.asarray(p, x.dtype), params)
    return field(t.astype(x.dtype), x, params, *past).astype(x.dtype)


class Rate(NamedTuple):
    """As `stepper.Rate` describes it.

    A step may overshoot the zero of an `absorbing` variable, which the field then reads as zero.
    """

    field: Field
    problem: Problem
    past: Past
    absorbing: tuple[int, ...] = ()
    diffusion: Noise | None = None

    def lagged(self, t: Array, x: Array, share: float = 1) -> list[Array]:
        """Each delayed term's value, when the state at the time `t` is `x`."""
        return [
            self.past.value(v, t, x[v], share * delay, self.problem.history.spacing)
            for v, delay in zip(self.past.lags, self.problem.delays, strict=True)
        ]

    def _given(self, function: Field, t: Array, x: Array, values: list[Array]) -> Array:
        if self.absorbing:
            absorbs = np.isin(np.arange(len(x)), self.absorbing) & (self.problem.x0 >= 0)
            x = jnp.where(absorbs & (x < 0), 0, x)
        return _traced_once(function, self.problem.t0 + t, x, self.problem.params, *values)

    def __call__(self, t: Array, x: Array) -> Array:
        return self._given(self.field, t, x, self.lagged(t, x))

    @property
    def sources(self) -> int:
        return self.diffusion.sources if self.diffusion else 0

    def noise(self, t: Array, x: Array, pushes: Any) -> Array:
        assert self.diffusion
        return self._given(self.diffusion, t, x, [jnp.asarray(pushes, x.dtype), *self.lagged(t, x)])

    def delayed_slopes(self, t: Array, x: Array) -> Array | None:
        if not self.past.lags:
            return None
        by_past = jax.jacfwd(partial(self._given, self.field, t, x))
        slopes = jnp.stack(by_past(self.lagged(t, x)), axis=1)
        sizes = jnp.where(jnp.isfinite(slopes), jnp.abs(slopes), 0)
        return sizes @ np.eye(len(x))[list(self.past.lags)]

    def samples(self, count: int) -> list[Array]:
        """The lags' values at so many even shares of their delays."""
        x = jnp.zeros_like(self.problem.x0)  # no delay reaches past the present
        shares = [(k + 1) / count for k in range(count)] if self.past.lags else ()
        return [jnp.stack(self.lagged(self.past.t, x, share)) for share in shares]
