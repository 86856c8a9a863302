"""Rules that arrange elements anew, at places that are known before the program runs."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np

from basins_kernels.native.arrays import (
    Array,
    Element,
    Formula,
    Index,
    is_small,
    position,
    select,
)
from basins_kernels.native.graph import BOOL
from basins_kernels.native.rules import (
    computed,
    lies_within,
    result_of,
    rule,
    spliced,
    spread,
    view,
)
from basins_kernels.native.scalars import apply, convert


@rule("broadcast_in_dim")
def _broadcast(_: Any, eqn: Any, args: list[Array]) -> Array:
    return spread(args[0], result_of(eqn).shape, eqn.params["broadcast_dimensions"])


@rule("copy", "stop_gradient", "name", "device_put", "optimization_barrier", "stage")
def _same(_: Any, eqn: Any, args: list[Array]) -> Any:
    return args if eqn.primitive.multiple_results else args[0]


@rule("iota")
def _iota(interpreter: Any, eqn: Any, _: list[Array]) -> Array:
    graph, out, axis = interpreter.graph, result_of(eqn), eqn.params["dimension"]
    nothing = [Array(graph, (), out.dtype, False)]
    return Formula(out, lambda i: convert(graph.index(i[axis]), out.dtype), nothing, False)


def _transposed(a: Array, order: Sequence[int]) -> Array:
    aval, back = Array(a.graph, [a.shape[k] for k in order], a.dtype, False), np.argsort(order)
    return view(aval, a, lambda index: [index[k] for k in back])


@rule("transpose")
def _transpose(_: Any, eqn: Any, args: list[Array]) -> Array:
    return _transposed(args[0], eqn.params["permutation"])


@rule("reshape", "squeeze")
def _reshape(_: Any, eqn: Any, args: list[Array]) -> Array:
    (a,), shape = args, result_of(eqn).shape
    if eqn.primitive.name == "reshape" and eqn.params["dimensions"]:
        a = _transposed(a, eqn.params["dimensions"])

    def source(index: Index) -> list[Any]:
        if [n for n in shape if n != 1] == [n for n in a.shape if n != 1]:
            kept = (i for i, n in zip(index, shape, strict=True) if n != 1)
            return [0 if n == 1 else next(kept) for n in a.shape]
        flat = sum(position(index, shape))
        return [flat // math.prod(a.shape[k + 1 :]) % n for k, n in enumerate(a.shape)]

    return view(result_of(eqn), a, source)


@rule("slice")
def _slice(_: Any, eqn: Any, args: list[Array]) -> Array:
    starts = eqn.params["start_indices"]
    axes = list(zip(starts, eqn.params["strides"] or [1] * len(starts), strict=True))
    return view(
        result_of(eqn),
        args[0],
        lambda index: [s + i * k for i, (s, k) in zip(index, axes, strict=True)],
    )


@rule("rev")
def _reverse(_: Any, eqn: Any, args: list[Array]) -> Array:
    axes, shape = eqn.params["dimensions"], args[0].shape
    return view(
        result_of(eqn),
        args[0],
        lambda index: [shape[k] - 1 - i if k in axes else i for k, i in enumerate(index)],
    )


@rule("tile")
def _tile(_: Any, eqn: Any, args: list[Array]) -> Array:
    a = args[0].kept()
    return view(
        result_of(eqn), a, lambda index: [i % n for i, n in zip(index, a.shape, strict=True)]
    )


@rule("split", "unstack")
def _split(_: Any, eqn: Any, args: list[Array]) -> list[Array]:
    axis, sizes = eqn.params["axis"], eqn.params.get("sizes")

    def source(start: int, index: Index) -> Index:
        if sizes is None:
            return spliced(index, axis, start)
        return spliced(index, axis, start + index[axis], dropped=1)

    starts = accumulate(map(int, sizes or [1] * len(eqn.outvars)), initial=0)
    return [view(v.aval, args[0], partial(source, next(starts))) for v in eqn.outvars]


@rule("concatenate", "stack")
def _concatenate(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    out, axis = result_of(eqn), eqn.params.get("dimension", eqn.params.get("axis"))
    if eqn.primitive.name == "stack":
        aval = Array(interpreter.graph, spliced(args[0].shape, axis, 1), out.dtype, False)
        args = [view(aval, a, lambda index: spliced(index, axis, dropped=1)) for a in args]
    if is_small(out.shape):
        rows = [(a, i) for a in args for i in range(a.shape[axis])]

        def at(index: Index) -> Element:
            part, row = rows[index[axis]]
            return part.at(spliced(index, axis, row, dropped=1))

        return Formula(out, at, args, False)
    buffer, start = interpreter.empty(out, any(a.varying for a in args)), 0
    for a in args:
        buffer.fill(a, spliced((0,) * len(out.shape[1:]), axis, start))
        start += a.shape[axis]
    return buffer


@rule("pad")
def _pad(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (a, filler), graph = args, interpreter.graph

    def at(index: Index) -> Element:
        inside, source = graph.constant(a.size > 0, BOOL), []
        for i, n, (low, _, gap) in zip(index, a.shape, eqn.params["padding_config"], strict=True):
            last = (n - 1) * (gap + 1)
            near = graph.clamp(i - low, 0, max(last, 0))
            inside &= lies_within(graph.index(i - low), last) & apply("eq", near % (gap + 1), 0)
            source.append(near // (gap + 1))
        value = filler.at(())
        return value if inside.value == 0 else select(inside, a.at(tuple(source)), value)

    return computed(result_of(eqn), at, args, False)
