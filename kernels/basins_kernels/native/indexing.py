"""Rules that read or write at places that are known only as the program runs."""

from collections.abc import Sequence
from typing import Any

from jax import lax

from basins_kernels.native.arrays import (
    Array,
    Buffer,
    Element,
    Index,
    Shape,
    constant,
    fold,
    select,
)
from basins_kernels.native.graph import BOOL, INDEX, Node
from basins_kernels.native.rules import computed, lies_within, result_of, rule
from basins_kernels.native.scalars import operate


def _corner(a: Array, window: Shape, starts: Sequence[Array]) -> Index:
    axes = zip(starts, a.shape, window, strict=True)
    return tuple(0 if n == w else a.graph.clamp(s.at(()), 0, n - w) for s, n, w in axes)


@rule("dynamic_slice")
def _dynamic_slice(_: Any, eqn: Any, args: list[Array]) -> Array:
    """Copied at once, so that the array can then be changed in place."""
    corner = _corner(args[0], result_of(eqn).shape, args[1:])

    def at(index: Index) -> Element:
        return args[0].at(tuple(c + i for c, i in zip(corner, index, strict=True)))

    return computed(result_of(eqn), at, args, False).kept()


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
                counts &= lies_within(start, self.last[axis])
        for axis, source in self.batches:
            place[axis] = batch[source]
        for axis, source in zip(self.spanned, self.window_axes, strict=True):
            place[axis] = place[axis] + index[source]
        return tuple(place), counts


@rule("gather")
def _gather(interpreter: Any, eqn: Any, args: list[Array]) -> Array:
    (a, starts), out, filler = args, result_of(eqn), eqn.params["fill_value"]
    windows = _Windows(eqn, a, starts, out.shape)

    def at(index: Index) -> Element:
        place, counts = windows.place(index)
        if counts.value:
            return a.at(place)
        return select(counts, a.at(place), constant(interpreter.graph, filler, a.dtype))

    return computed(out, at, args, False).kept()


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
