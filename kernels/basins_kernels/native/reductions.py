"""Rules that sum, or otherwise combine, along axes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from basins_kernels.native.arrays import (
    LARGEST,
    Array,
    Buffer,
    Element,
    Index,
    Shape,
    Table,
    constant,
    elements_of,
    fold,
    indices,
    is_small,
    nodes_of,
    select,
)
from basins_kernels.native.graph import BOOL, Node
from basins_kernels.native.machine import vector_width
from basins_kernels.native.rules import computed, result_of, rule, spliced
from basins_kernels.native.scalars import apply, convert, operate

_SUMS = 8  # registers of them keep a processor's multipliers busy, and leave it some for factors


def _reduction(
    out: Any,
    operands: list[Array],
    over: Shape,
    first: list[Element],
    step: Callable[[Index, Index, list[Element]], list[Element]],
    together: int = LARGEST,
) -> Array:
    """Each element of the result is the first of the values that `step` passes along `over`.

    Of a small result, so many elements share a loop.
    """
    graph, varying = operands[0].graph, any(a.varying for a in operands)
    dtypes = [np.dtype(out.dtype), *(e.dtype for e in first[1:])]

    def results(wanted: Sequence[Index]) -> list[Element]:
        if not wanted:
            return []

        def grouped(nodes: list[Node]) -> list[list[Element]]:
            each = iter(nodes)
            return [[elements_of(each, dtype, 1)[0] for dtype in dtypes] for _ in wanted]

        def body(inner: Index, nodes: list[Node]) -> list[Node]:
            pairs = zip(wanted, grouped(nodes), strict=True)
            return nodes_of(e for index, held in pairs for e in step(index, inner, held))

        differ = varying or any(isinstance(i, Node) and i.varying for i in wanted[0])
        ends = fold(graph, over, body, nodes_of(first) * len(wanted), differ)
        return [held[0] for held in grouped(ends)]

    if is_small(out.shape):
        every = list(indices(out.shape))
        if len(every) <= together or is_small(over):
            return Table(graph, out.shape, out.dtype, results(every))
        buffer = Buffer.empty(graph, out.shape, out.dtype, varying)
        for group in (every[k : k + together] for k in range(0, len(every), together)):
            for index, element in zip(group, results(group), strict=True):
                buffer.put(index, element)
        return buffer
    return computed(out, lambda index: results([index])[0], operands, False)


def _joined(outer: Sequence[Any], inner: Index, axes: Sequence[int]) -> Index:
    """The index that has `inner` on `axes`, and `outer` on the others."""
    given, others = dict(zip(axes, inner, strict=True)), iter(outer)
    return tuple(given[k] if k in given else next(others) for k in range(len(outer) + len(inner)))


def _identity(op: str, dtype: np.dtype) -> Any:
    if op in ("max", "min") and dtype != BOOL:
        info: Any = np.iinfo(dtype) if dtype.kind in "iu" else None
        return ((info.min, info.max) if info else (-np.inf, np.inf))[op == "min"]
    return op in ("mul", "and", "min")


@rule("reduce_sum", "reduce_prod", "reduce_max", "reduce_min", "reduce_and", "reduce_or")
def _reduce(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (a,), axes, name = args, eqn.params["axes"], eqn.primitive.name.removeprefix("reduce_")
    op = {"sum": "add", "prod": "mul"}.get(name, name)
    neutral = constant(interpreter.graph, _identity(op, a.dtype), a.dtype)

    def step(index: Index, inner: Index, held: list[Element]) -> list[Element]:
        value = a.at(_joined(index, inner, axes))
        return [value if held[0] is neutral else operate(op, held[0], value)]

    return _reduction(result_of(eqn), args, tuple(a.shape[k] for k in axes), [neutral], step)


@rule("argmax", "argmin")
def _argument(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (a,), (axis,), op, graph = args, eqn.params["axes"], eqn.primitive.name[3:], interpreter.graph
    first = [
        graph.constant(0, result_of(eqn).dtype),
        graph.constant(_identity(op, a.dtype), a.dtype),
    ]

    def step(index: Index, inner: Index, held: list[Element]) -> list[Element]:
        (where, best), value = held, a.at(spliced(index, axis, *inner))
        # The first NaN wins.
        wins = ~operate("le" if op == "max" else "ge", value, best) & apply("eq", best, best)
        here = graph.convert(graph.index(*inner), where.dtype)
        return [select(wins, here, where), select(wins, value, best)]

    return _reduction(result_of(eqn), args, (a.shape[axis],), first, step)


@rule("dot_general")
def _dot(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (summed, batch), out = eqn.params["dimension_numbers"], result_of(eqn)
    operands = [a.kept() for a in args]
    shared, split = len(batch[0]), len(args[0].shape) - len(summed[0])

    def step(index: Index, inner: Index, held: list[Element]) -> list[Element]:
        own, common = (index[shared:split], index[split:]), (*index[:shared], *inner)
        factors = (
            convert(a.at(_joined(own[k], common, (*batch[k], *summed[k]))), out.dtype)
            for k, a in enumerate(operands)
        )
        if out.dtype == BOOL:
            return [held[0] | operate("and", *factors)]
        return [operate("add", held[0], operate("mul", *factors))]

    over = tuple(args[0].shape[k] for k in summed[0])
    together = max(_SUMS * vector_width(out.dtype) // interpreter.graph.width, 1)
    return _reduction(
        out, operands, over, [constant(interpreter.graph, 0, out.dtype)], step, together
    )
