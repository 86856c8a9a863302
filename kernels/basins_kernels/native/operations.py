"""JAX's operations on arrays. Each rule takes the interpreter, the equation and its operands."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
from jax import lax

from basins_kernels.native import scalars
from basins_kernels.native.arrays import (
    LARGEST,
    LONGEST,
    Array,
    Buffer,
    Complex,
    Element,
    Formula,
    Index,
    Shape,
    Table,
    constant,
    elements_of,
    fold,
    indices,
    is_small,
    nodes_of,
    position,
    select,
)
from basins_kernels.native.functions import FUNCTIONS
from basins_kernels.native.graph import BOOL, INDEX, Node
from basins_kernels.native.machine import vector_width
from basins_kernels.native.scalars import DOUBLE, apply, convert, operate

_SUMS = 8  # registers of them keep a processor's multipliers busy, and leave it some for factors

Rule = Callable[[Any, Any, list[Array]], Any]
RULES: dict[str, Rule] = {}


def rule(*names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, function))
        return function

    return register


def view(aval: Any, source: Array, where: Callable[[Index], Sequence[Any]]) -> Array:
    """The elements of `source` in another arrangement."""
    return Formula(aval, lambda index: source.at(tuple(where(index))), [source], False)


def _computed(
    aval: Any, at: Callable[[Index], Element], operands: list[Array], aligned: bool
) -> Array:
    array = Formula(aval, at, operands, aligned)
    array.depth += 1
    return array


def _out(eqn: Any) -> Any:
    return eqn.outvars[0].aval


def _spliced(index: Index, axis: int, *inserted: Any, dropped: int = 0) -> Index:
    return (*index[:axis], *inserted, *index[axis + dropped :])


def _scalar_rule(interpreter: Any, eqn: Any) -> Callable[..., Element]:
    name, dtype, graph = eqn.primitive.name, np.dtype(_out(eqn).dtype), interpreter.graph

    def widely(*args: Node) -> Node:
        wide = [graph.convert(a, DOUBLE) for a in args]
        if name in FUNCTIONS:
            return graph.convert(interpreter.on_nodes(FUNCTIONS[name], *wide), dtype)
        # The library reads a number's bits, and would not take a subnormal one for zero.
        wide = [select(apply("eq", a, 0), a * 0, a) for a in wide]
        return graph.convert(
            graph.node("library", DOUBLE, *wide, detail=scalars.LIBRARY[name]), dtype
        )

    if name in FUNCTIONS or (name in scalars.LIBRARY and dtype.kind == "f"):
        return widely
    even = eqn.params.get("rounding_method") == lax.RoundingMethod.TO_NEAREST_EVEN
    special: dict[str, Callable[..., Element]] = {
        "add_any": partial(operate, "add"),
        "square": lambda a: operate("mul", a, a),
        "integer_pow": lambda a: scalars.power(a, eqn.params["y"], dtype),
        "round": partial(apply, "roundeven" if even else "round"),
        "select_n": scalars.choose,
        "complex": Complex,
        "convert_element_type": lambda a: convert(a, dtype),
        "bitcast_convert_type": lambda a: graph.node("bitcast", dtype, a),
    }
    return special.get(name) or partial(operate, name)


@rule(*scalars.REAL, *scalars.COMPLEX, *scalars.LIBRARY, *FUNCTIONS, "add_any", "square", "round")
@rule("integer_pow", "select_n", "complex", "convert_element_type", "bitcast_convert_type")
def _elementwise(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    function, out = _scalar_rule(interpreter, eqn), _out(eqn)
    if eqn.primitive.name == "convert_element_type" and args[0].dtype == out.dtype:
        return args[0]
    operands = [_spread(a, out.shape, range(len(a.shape))) for a in args]
    return _computed(out, lambda index: function(*(a.at(index) for a in operands)), operands, True)


def _spread(a: Array, shape: Shape, axes: Sequence[int]) -> Array:
    if a.shape == shape:
        return a
    if math.prod(shape) > LONGEST * a.size:  # or each element would be worked out many times
        a = a.kept()
    pairs, aval = list(zip(axes, a.shape, strict=True)), Array(a.graph, shape, a.dtype, False)
    return view(aval, a, lambda index: [0 if n == 1 else index[axis] for axis, n in pairs])


@rule("broadcast_in_dim")
def _broadcast(_: Any, eqn: Any, args: list[Array]) -> Array:
    return _spread(args[0], _out(eqn).shape, eqn.params["broadcast_dimensions"])


@rule("copy", "stop_gradient", "name", "device_put", "optimization_barrier", "stage")
def _same(_: Any, eqn: Any, args: list[Array]) -> Any:
    return args if eqn.primitive.multiple_results else args[0]


@rule("iota")
def _iota(interpreter: Any, eqn: Any, _: list[Array]) -> Array:
    graph, out, axis = interpreter.graph, _out(eqn), eqn.params["dimension"]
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
    (a,), shape = args, _out(eqn).shape
    if eqn.primitive.name == "reshape" and eqn.params["dimensions"]:
        a = _transposed(a, eqn.params["dimensions"])

    def source(index: Index) -> list[Any]:
        if [n for n in shape if n != 1] == [n for n in a.shape if n != 1]:
            kept = (i for i, n in zip(index, shape, strict=True) if n != 1)
            return [0 if n == 1 else next(kept) for n in a.shape]
        flat = sum(position(index, shape))
        return [flat // math.prod(a.shape[k + 1 :]) % n for k, n in enumerate(a.shape)]

    return view(_out(eqn), a, source)


@rule("slice")
def _slice(_: Any, eqn: Any, args: list[Array]) -> Array:
    starts = eqn.params["start_indices"]
    axes = list(zip(starts, eqn.params["strides"] or [1] * len(starts), strict=True))
    return view(
        _out(eqn), args[0], lambda index: [s + i * k for i, (s, k) in zip(index, axes, strict=True)]
    )


@rule("rev")
def _reverse(_: Any, eqn: Any, args: list[Array]) -> Array:
    axes, shape = eqn.params["dimensions"], args[0].shape
    return view(
        _out(eqn),
        args[0],
        lambda index: [shape[k] - 1 - i if k in axes else i for k, i in enumerate(index)],
    )


@rule("tile")
def _tile(_: Any, eqn: Any, args: list[Array]) -> Array:
    a = args[0].kept()
    return view(_out(eqn), a, lambda index: [i % n for i, n in zip(index, a.shape, strict=True)])


@rule("split", "unstack")
def _split(_: Any, eqn: Any, args: list[Array]) -> list[Array]:
    axis, sizes = eqn.params["axis"], eqn.params.get("sizes")

    def source(start: int, index: Index) -> Index:
        if sizes is None:
            return _spliced(index, axis, start)
        return _spliced(index, axis, start + index[axis], dropped=1)

    starts = accumulate(map(int, sizes or [1] * len(eqn.outvars)), initial=0)
    return [view(v.aval, args[0], partial(source, next(starts))) for v in eqn.outvars]


@rule("concatenate", "stack")
def _concatenate(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    out, axis = _out(eqn), eqn.params.get("dimension", eqn.params.get("axis"))
    if eqn.primitive.name == "stack":
        aval = Array(interpreter.graph, _spliced(args[0].shape, axis, 1), out.dtype, False)
        args = [view(aval, a, lambda index: _spliced(index, axis, dropped=1)) for a in args]
    if is_small(out.shape):
        rows = [(a, i) for a in args for i in range(a.shape[axis])]

        def at(index: Index) -> Element:
            part, row = rows[index[axis]]
            return part.at(_spliced(index, axis, row, dropped=1))

        return Formula(out, at, args, False)
    buffer, start = interpreter.empty(out, any(a.varying for a in args)), 0
    for a in args:
        buffer.fill(a, _spliced((0,) * len(out.shape[1:]), axis, start))
        start += a.shape[axis]
    return buffer


def _inside(i: Node, last: int) -> Node:
    return ~apply("lt", i, 0) & apply("le", i, last)


@rule("pad")
def _pad(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (a, filler), graph = args, interpreter.graph

    def at(index: Index) -> Element:
        inside, source = graph.constant(a.size > 0, BOOL), []
        for i, n, (low, _, gap) in zip(index, a.shape, eqn.params["padding_config"], strict=True):
            last = (n - 1) * (gap + 1)
            near = graph.clamp(i - low, 0, max(last, 0))
            inside &= _inside(graph.index(i - low), last) & apply("eq", near % (gap + 1), 0)
            source.append(near // (gap + 1))
        value = filler.at(())
        return value if inside.value == 0 else select(inside, a.at(tuple(source)), value)

    return _computed(_out(eqn), at, args, False)


def _corner(a: Array, window: Shape, starts: Sequence[Array]) -> Index:
    axes = zip(starts, a.shape, window, strict=True)
    return tuple(0 if n == w else a.graph.clamp(s.at(()), 0, n - w) for s, n, w in axes)


@rule("dynamic_slice")
def _dynamic_slice(_: Any, eqn: Any, args: list[Array]) -> Array:
    """Copied at once, so that the array can then be changed in place."""
    corner = _corner(args[0], _out(eqn).shape, args[1:])

    def at(index: Index) -> Element:
        return args[0].at(tuple(c + i for c, i in zip(corner, index, strict=True)))

    return _computed(_out(eqn), at, args, False).kept()


@rule("dynamic_update_slice")
def _dynamic_update(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    update, corner = args[1], _corner(args[0], args[1].shape, args[2:])
    if update.shape == args[0].shape:
        return update
    buffer = interpreter.claim(args[0], any(a.varying for a in args), args[1:])
    buffer.fill(update, corner)
    return buffer


class _Windows:
    """The places of a gather or a scatter, as StableHLO's specification defines them."""

    def __init__(self, eqn: Any, operand: Array, starts: Array, window: Shape) -> None:
        numbers = eqn.params["dimension_numbers"]
        self.window_axes, collapsed, self.start_axes, batch_axes, start_batch_axes = numbers
        self.batches = list(zip(batch_axes, start_batch_axes, strict=True))
        self.spanned = [k for k in range(len(operand.shape)) if k not in (*collapsed, *batch_axes)]
        self.starts = starts
        sizes = dict(zip(self.spanned, (window[k] for k in self.window_axes), strict=True))
        self.last = [n - sizes.get(k, 1) for k, n in enumerate(operand.shape)]
        self.checks = eqn.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP

    def place(self, index: Index) -> tuple[Index, Node]:
        """In the operand, and whether it counts."""
        graph = self.starts.graph
        batch = [i for k, i in enumerate(index) if k not in self.window_axes]
        place: list[Any] = [0] * len(self.last)
        counts = graph.constant(True, BOOL)
        for j, axis in enumerate(self.start_axes):
            start = graph.convert(self.starts.at((*batch, j)), INDEX)
            place[axis] = graph.clamp(start, 0, self.last[axis])
            if self.checks:
                counts &= _inside(start, self.last[axis])
        for axis, source in self.batches:
            place[axis] = batch[source]
        for axis, source in zip(self.spanned, self.window_axes, strict=True):
            place[axis] = place[axis] + index[source]
        return tuple(place), counts


@rule("gather")
def _gather(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (a, starts), out, filler = args, _out(eqn), eqn.params["fill_value"]
    windows = _Windows(eqn, a, starts, out.shape)

    def at(index: Index) -> Element:
        place, counts = windows.place(index)
        if counts.value:
            return a.at(place)
        return select(counts, a.at(place), constant(interpreter.graph, filler, a.dtype))

    return _computed(out, at, args, False).kept()


@rule("scatter", "scatter-add", "scatter-sub", "scatter-mul", "scatter-min", "scatter-max")
def _scatter(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (_, starts, updates), combine = args, eqn.primitive.name[len("scatter-") :]
    buffer: Buffer = interpreter.claim(args[0], any(a.varying for a in args), args[1:])
    windows = _Windows(eqn, buffer, starts, updates.shape)

    def put(index: Index, nothing: list[Node]) -> list[Node]:
        (place, counts), value = windows.place(index), updates.at(index)
        old = buffer.at(place)
        new = operate(combine, old, value) if combine else value
        buffer.put(place, select(counts, new, old))
        return nothing

    fold(interpreter.graph, updates.shape, put)
    return buffer


def _reduction(
    interpreter: Any,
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
        buffer = interpreter.empty(out, varying)
        for group in (every[k : k + together] for k in range(0, len(every), together)):
            for index, element in zip(group, results(group), strict=True):
                buffer.put(index, element)
        return buffer
    return _computed(out, lambda index: results([index])[0], operands, False)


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

    return _reduction(
        interpreter, _out(eqn), args, tuple(a.shape[k] for k in axes), [neutral], step
    )


@rule("argmax", "argmin")
def _argument(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (a,), (axis,), op, graph = args, eqn.params["axes"], eqn.primitive.name[3:], interpreter.graph
    first = [graph.constant(0, _out(eqn).dtype), graph.constant(_identity(op, a.dtype), a.dtype)]

    def step(index: Index, inner: Index, held: list[Element]) -> list[Element]:
        (where, best), value = held, a.at(_spliced(index, axis, *inner))
        # The first NaN wins.
        wins = ~operate("le" if op == "max" else "ge", value, best) & apply("eq", best, best)
        here = graph.convert(graph.index(*inner), where.dtype)
        return [select(wins, here, where), select(wins, value, best)]

    return _reduction(interpreter, _out(eqn), args, (a.shape[axis],), first, step)


@rule("dot_general")
def _dot(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (summed, batch), out = eqn.params["dimension_numbers"], _out(eqn)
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
        interpreter,
        out,
        operands,
        over,
        [constant(interpreter.graph, 0, out.dtype)],
        step,
        together,
    )
