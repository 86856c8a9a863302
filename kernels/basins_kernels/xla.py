"""The XLA back end: `jit` of `vmap` of a program, on any device of JAX's.

A tile is a row of lanes. Results and tables stay on the device until its runs have ended.
"""

import threading
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins_kernels.program import Program, Signature, split
from basins_kernels.unrolling import unrolled

REFILLS = 8
"""Runs for each lane in one queue, unless they go in lockstep."""

_STRIDE = 8  # rounds in one call, in a long run in lockstep
_compiling = threading.Lock()  # threads that met a new program together would each compile it
_WIDE = {"xla_cpu_prefer_vector_width": 512}


class Shape(NamedTuple):
    """The choices that shape the compiled code."""

    program: Program
    signature: Signature
    width: int
    rows: tuple[tuple[str, int], ...]
    stride: int


class Tile(NamedTuple):
    """Its arrays have the lanes first."""

    runs: Array  # each lane's place in the queue; beyond it if the lane is idle
    own: list[Array]
    state: Any
    begun: Array
    results: Any  # with the places first
    tables: dict[str, Array]


def _mapped(shape: Shape, name: str, shared: list[Array]) -> Callable[..., Any]:
    """A function of the program, for the lanes' own inputs and their state."""
    program, tree, owned = shape.program, shape.signature.tree, shape.signature.own

    def one(own: list[Array], *state: Any) -> Any:
        pools = iter(shared[1:]), iter(own)
        inputs = tree.unflatten(next(pools[k]) for k in owned)
        return unrolled(getattr(program, name), shared[0], inputs, *state)

    def mapped(own: list[Array], state: Any = None) -> Any:
        axes = (None if program.lockstep else 0, 0)
        if state is None:
            return jax.vmap(one, 0, axes)(own)
        return jax.vmap(one, (0, axes), (axes, 0) if name == "advance" else 0)(own, state)

    return mapped


def _taken(queue: list[Array], places: Array) -> list[Array]:
    return [jnp.take(a, places, axis=0, mode="clip") for a in queue]


@partial(jax.jit, static_argnums=0)
def begin(shape: Shape, shared: list[Array], queue: list[Array], count: Array) -> Tile:
    places, lanes = len(queue[0]), jnp.arange(shape.width, dtype="int32")
    state = _mapped(shape, "begin", shared)(own := _taken(queue, lanes))
    results = jax.eval_shape(_mapped(shape, "result", shared), own, state)
    records = jax.eval_shape(_mapped(shape, "advance", shared), own, state)[1] if shape.rows else {}
    tables = {
        name: jnp.full((places, rows, *values.shape[2:]), jnp.nan, values.dtype)
        for name, rows in shape.rows
        for values in [records[name].values]
    }
    results = jax.tree.map(lambda a: jnp.zeros((places, *a.shape[1:]), a.dtype), results)
    runs, begun = jnp.where(lanes < count, lanes, places), jnp.minimum(count, shape.width)
    return Tile(runs, own, state, begun, results, tables)


def _round(shape: Shape, shared: list[Array], tile: Tile) -> Tile:
    state, records = _mapped(shape, "advance", shared)(tile.own, tile.state)
    tables = {}
    for name, (rows, values) in records.items():
        places = tile.runs[:, None], jnp.where(rows < 0, tile.tables[name].shape[1], rows)
        tables[name] = tile.tables[name].at[places].set(values, mode="drop")
    return tile._replace(state=state, tables=tables)


def _refilled(
    shape: Shape, shared: list[Array], queue: list[Array], count: Array, tile: Tile
) -> Tile:
    """Each lane whose run has ended hands in its result, and takes the next start."""
    places, (ended, _) = len(queue[0]), _mapped(shape, "status", shared)(tile.own, tile.state)
    results = jax.tree.map(
        lambda rows, new: rows.at[jnp.where(ended, tile.runs, places)].set(new, mode="drop"),
        tile.results,
        _mapped(shape, "result", shared)(tile.own, tile.state),
    )
    place = tile.begun + jnp.cumsum(ended, dtype="int32") - 1
    fresh, own = ended & (place < count), _taken(queue, place)
    own, state = jax.tree.map(
        lambda new, old: jax.vmap(jnp.where)(fresh, new, old),
        (own, _mapped(shape, "begin", shared)(own)),
        (tile.own, tile.state),
    )
    runs = jnp.where(fresh, place, jnp.where(ended, places, tile.runs))
    return Tile(runs, own, state, jnp.minimum(place[-1] + 1, count), results, tile.tables)


@partial(jax.jit, static_argnums=0, donate_argnums=4, compiler_options=_WIDE)
def advance(
    shape: Shape, shared: list[Array], queue: list[Array], count: Array, tile: Tile, rounds: Array
) -> Tile:
    """A GPU's host waits for the device at each pass of a loop whose length XLA does not know. So
    in lockstep a call takes `shape.stride` rounds, and otherwise up to `rounds`.
    """
    if shape.program.lockstep:
        return lax.fori_loop(0, shape.stride, lambda _, tile: _round(shape, shared, tile), tile)

    def next_round(carry: tuple[Array, Tile]) -> tuple[Array, Tile]:
        return carry[0] - 1, _refilled(shape, shared, queue, count, _round(shape, shared, carry[1]))

    def busy(carry: tuple[Array, Tile]) -> Array:
        return (carry[0] > 0) & (carry[1].runs < count).any()

    return lax.while_loop(busy, next_round, (rounds, tile))[1]


@partial(jax.jit, static_argnums=0)
def _standing(shape: Shape, shared: list[Array], count: Array, tile: Tile) -> tuple[Any, ...]:
    """The work that is done, whether that is all, and the results."""
    ended, share = _mapped(shape, "status", shared)(tile.own, tile.state)
    busy, lockstep = tile.runs < count, shape.program.lockstep
    results = _mapped(shape, "result", shared)(tile.own, tile.state) if lockstep else None
    busy &= ~ended if lockstep else True
    return tile.begun - jnp.where(busy, 1 - share, 0).sum(), ~busy.any(), results


class Batch:
    """Runs under way, as `program.Batch` describes them. `rounds` is their length in lockstep."""

    def __init__(
        self, program: Program, inputs: Any, rows: Mapping[str, int], width: int, rounds: int = 1
    ) -> None:
        signature, leaves, self.count = split(inputs)
        # Each size is compiled.
        room = tuple((name, 1 << max(n - 1, 15).bit_length()) for name, n in rows.items())
        stride = _STRIDE if rounds >= 8 * _STRIDE else 1
        self.shape, self._rows = Shape(program, signature, width, room, stride), rows
        refills = min(REFILLS, 1 << ((self.count - 1) // width).bit_length()) if rows else REFILLS
        self._places, self._rounds = width * (1 if program.lockstep else refills), rounds
        self._own = [a for a, own in zip(leaves, signature.own, strict=True) if own]
        self.shared = [a for a, own in zip(leaves, signature.own, strict=True) if not own]
        self.shared.insert(0, np.ones(()))  # for `unrolled`
        self._finished: list[Any] = []
        self._tile: Any = None

    def queue(self, first: int) -> tuple[list[np.ndarray], np.int32]:
        rows = np.minimum(first + np.arange(self._places), self.count - 1)
        count = np.int32(min(self._places, self.count - first))
        return [a[rows] for a in self._own], count

    def _begin(self, first: int) -> None:
        self.shared, self._queue = jax.device_put((self.shared, self.queue(first)))
        inputs = self.shape, self.shared, *self._queue
        with _compiling:
            self._tile, self._left = begin(*inputs), self._rounds
            if not first:
                advance.lower(*inputs, self._tile, np.int32(0)).compile()

    def advance(self, rounds: int) -> tuple[float, bool]:
        first, shape = len(self._finished) * self._places, self.shape
        if self._tile is None:
            self._begin(first)
        calls = -(-min(rounds, self._left) // shape.stride) if shape.program.lockstep else 1
        for _ in range(calls):  # JAX queues these without waiting
            self._tile = advance(shape, self.shared, *self._queue, self._tile, np.int32(rounds))
        self._left -= calls * shape.stride
        done, ended, results = _standing(shape, self.shared, self._queue[1], self._tile)
        if ended:
            count, tile, self._tile = int(self._queue[1]), self._tile, None
            tables = {k: np.asarray(a)[:, : self._rows[k]] for k, a in tile.tables.items()}
            found = (tile.results if results is None else results), tables
            self._finished.append(jax.tree.map(lambda a: np.asarray(a)[:count], found))
        return first + float(done), bool(ended) and first + self._places >= self.count

    def collect(self) -> tuple[Any, dict[str, np.ndarray]]:
        return jax.tree.map(lambda *parts: np.concatenate(parts), *self._finished)
