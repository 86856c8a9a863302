"""A trick for XLA: a function's small arrays, taken apart into scalars.

Under `vmap` each is then a row over the lanes. XLA fuses work on such rows into long loops, but
stops wherever a stacked array is sliced or joined, as a field does to its state.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Literal

from basins_kernels.jaxprs import CALLS, called, literal, loop_parts, needed, solving, trace

_LONGEST, _LARGEST = 9, 24  # axis and size of a small array
_MOST_FUSED = 32  # operations


def _is_small(aval: Any) -> bool:
    return 0 < aval.size <= _LARGEST and max(aval.shape, default=0) <= _LONGEST


@dataclass(frozen=True)
class _Scalar:
    value: Any
    work: int = 0  # the operations that XLA would repeat wherever it is used


def _table(shape: tuple[int, ...], scalars: Any) -> np.ndarray:
    return np.fromiter(scalars, object).reshape(shape)


def _is_apart(a: Any) -> bool:
    return isinstance(a, np.ndarray) and a.dtype == object


def _apart(a: Any) -> np.ndarray:
    if _is_apart(a):
        return a
    return _table(np.shape(a), (_Scalar(a[i] if i else a) for i in np.ndindex(np.shape(a))))


def _whole(a: Any) -> Any:
    if not _is_apart(a):
        return a
    return jnp.stack([_whole(a[i, ...]) for i in range(len(a))]) if a.ndim else a.item().value


def _broadcast(a: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    new = tuple(k for k in range(len(shape)) if k not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(a, new), shape)


def _slice(a: Any, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    return a[(*map(slice, start_indices, limit_indices, strides or [1] * a.ndim), ...)]


_MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "squeeze": lambda a, dimensions: a.squeeze(dimensions),
    "reshape": lambda a, new_sizes, dimensions, **_: a.transpose(
        dimensions or range(a.ndim)
    ).reshape(new_sizes),
    "rev": lambda a, dimensions: np.flip(a, dimensions),
    "transpose": lambda a, permutation: a.transpose(permutation),
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "stack": lambda *parts, axis: np.stack(parts, axis),
    "unstack": lambda a, axis: [np.moveaxis(a, axis, 0)[k, ...] for k in range(a.shape[axis])],
    "split": lambda a, sizes, axis: np.split(a, np.cumsum(sizes)[:-1], axis),
    "stop_gradient": lambda a: a,
}
_REDUCTIONS = {
    "reduce_sum": lax.add,
    "reduce_max": lax.max,
    "reduce_min": lax.min,
    "reduce_and": lax.bitwise_and,
    "reduce_or": lax.bitwise_or,
}
_ELEMENTWISE = {
    *("add", "add_any", "sub", "mul", "div", "neg", "abs", "max", "min", "sign", "floor"),
    *("square", "integer_pow", "sqrt", "rsqrt", "exp", "log", "sin", "cos", "tanh"),
    *("is_finite", "eq", "ne", "lt", "le", "gt", "ge", "and", "or", "not", "select_n"),
    *("convert_element_type", "complex", "real", "imag", "conj"),
}


class _Unroller:
    def __init__(self, one: Any) -> None:
        self._one = one

    def _apply(self, function: Callable[..., Any], *scalars: _Scalar) -> _Scalar:
        """XLA recomputes cheap results in each loop that uses them, which grows exponentially along
        unrolled steps. It never repeats a division, so one by a 1 that it cannot see makes it store
        a result. A barrier would say this more plainly, but on a CPU it is dropped before fusion.
        """
        value, work = function(*(s.value for s in scalars)), 1 + sum(s.work for s in scalars)
        if scalars[-1].value.dtype == bool and value.dtype != bool:
            return _Scalar(value)  # XLA must see this test, to make a product with it a choice
        if work > _MOST_FUSED and value.dtype.kind == "f":
            return _Scalar(lax.div(value, self._one.astype(value.dtype)))
        return _Scalar(value, work)

    def _carried(self, arrays: Sequence[Any], avals: Sequence[Any]) -> list[Any]:
        """As JAX's loops take them: a list of scalars for each small array."""
        return [
            [jnp.asarray(s.value, aval.dtype) for s in _apart(a).flat]
            if _is_small(aval)
            else _whole(a)
            for a, aval in zip(arrays, avals, strict=True)
        ]

    def _received(self, carry: Sequence[Any], avals: Sequence[Any]) -> list[Any]:
        pairs = zip(carry, avals, strict=True)
        return [_table(aval.shape, map(_Scalar, a)) if _is_small(aval) else a for a, aval in pairs]

    def _scan(self, eqn: Any, args: list[Any]) -> list[Any]:
        (body, fixed, count), p = loop_parts(eqn), eqn.params
        avals = body.out_avals[:count]

        def step(carry: Any, rows: Any) -> tuple[Any, Any]:
            found = self.run(body, [*args[:fixed], *self._received(carry, avals), *rows])
            return self._carried(found[:count], avals), list(map(_whole, found[count:]))

        carry = self._carried(args[fixed : fixed + count], avals)
        inputs = list(map(_whole, args[fixed + count :]))
        carry, rows = lax.scan(step, carry, inputs, p["length"], p["reverse"], p["unroll"])
        return [*self._received(carry, avals), *rows]

    def _while(self, eqn: Any, args: list[Any]) -> list[Any]:
        p, avals = eqn.params, eqn.params["body_jaxpr"].out_avals
        first, last = p["cond_nconsts"], p["cond_nconsts"] + p["body_nconsts"]

        def called_with(name: str, consts: list[Any], carry: Any) -> list[Any]:
            return self.run(p[name], [*consts, *self._received(carry, avals)])

        carry = lax.while_loop(
            lambda c: _whole(*called_with("cond_jaxpr", args[:first], c)),
            lambda c: self._carried(called_with("body_jaxpr", args[first:last], c), avals),
            self._carried(args[last:], avals),
        )
        return self._received(carry, avals)

    def _equation(self, eqn: Any, args: list[Any]) -> Any:
        name, p, out = eqn.primitive.name, eqn.params, [v.aval for v in eqn.outvars]
        if name in CALLS:
            return self.run(called(eqn), args)
        if name == "custom_linear_solve":
            return self.run(*solving(eqn, args))
        if name == "scan":
            return self._scan(eqn, args)
        if name == "while" and not p["cond_jaxpr"].out_avals[0].shape:
            return self._while(eqn, args)
        if all(map(_is_small, [*out, *(v.aval for v in eqn.invars)])):
            if name in _MOVES:
                return _MOVES[name](*map(_apart, args), **p)
            if name in _ELEMENTWISE:
                operands = (np.broadcast_to(_apart(a), out[0].shape).flat for a in args)
                bound = partial(self._apply, partial(eqn.primitive.bind, **p))
                return _table(out[0].shape, map(bound, *operands))
            if name in _REDUCTIONS:
                rows = np.moveaxis(_apart(*args), p["axes"], range(len(p["axes"]))).reshape(
                    -1, out[0].size
                )
                return _table(
                    out[0].shape,
                    (reduce(partial(self._apply, _REDUCTIONS[name]), c) for c in rows.T),
                )
        return eqn.primitive.bind(*map(_whole, args), **p)

    def run(self, closed: Any, args: Sequence[Any]) -> list[Any]:
        jaxpr = closed.jaxpr
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *args], strict=True))

        def read(atoms: Sequence[Any]) -> list[Any]:
            return [literal(v) if isinstance(v, Literal) else values[v] for v in atoms]

        for eqn in needed(jaxpr)[0]:
            found = self._equation(eqn, read(eqn.invars))
            values.update(
                zip(eqn.outvars, found if eqn.primitive.multiple_results else [found], strict=True)
            )
        return read(jaxpr.outvars)


def unrolled(function: Callable[..., Any], one: Any, *args: Any) -> Any:
    """`function(*args)`. `one` is 1, as an input of the compiled program."""
    closed, shapes = trace(function, *args)
    found = _Unroller(one).run(closed, jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(shapes), map(_whole, found))
