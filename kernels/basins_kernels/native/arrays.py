"""Arrays as functions from an index to an element, so that reshapes and slices cost nothing.

A small array is a `Table` of values, and its operations are unrolled. A large one is a `Formula`
until it must be kept, and then a `Buffer`; its operations are loops.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from operator import attrgetter
from typing import Any

import numpy as np

from basins_kernels.native.graph import Block, Graph, Memory, Node

Shape = tuple[int, ...]
Index = tuple[Any, ...]  # of integers and nodes

LONGEST, LARGEST = 10, 32
"""The longest axis and the most elements of a small array."""

_UNROLLED = 24  # elements in one pass of a loop
_CHOICES = 8  # among more values, a lane looks its own up in memory


@dataclass(frozen=True)
class Complex:
    real: Node
    imag: Node


Element = Any  # a node, or a `Complex`


def nodes_of(elements: Iterable[Element]) -> list[Node]:
    return [n for e in elements for n in ((e.real, e.imag) if isinstance(e, Complex) else (e,))]


def elements_of(nodes: Iterable[Node], dtype: np.dtype, count: int) -> list[Element]:
    """Takes what it needs from `nodes`, if that is an iterator."""
    each = iter(nodes)
    if dtype.kind == "c":
        return [Complex(next(each), next(each)) for _ in range(count)]
    return [next(each) for _ in range(count)]


def constant(graph: Graph, value: Any, dtype: np.dtype) -> Element:
    if dtype.kind == "c":
        number = dtype.type(value)
        return Complex(*(graph.constant(a, a.dtype) for a in (number.real, number.imag)))
    return graph.constant(value, dtype)


def select(test: Node, yes: Element, no: Element) -> Element:
    if isinstance(yes, Complex):
        return Complex(select(test, yes.real, no.real), select(test, yes.imag, no.imag))
    return test.graph.select(test, yes, no)


def is_small(shape: Shape) -> bool:
    return not all(shape) or (math.prod(shape) <= LARGEST and max(shape, default=0) <= LONGEST)


def indices(shape: Shape) -> Iterable[Index]:
    return product(*map(range, shape))


def position(index: Index, shape: Shape) -> tuple[Any, int]:
    """In C's order, as a part that is known only at run time and a part that is known now."""
    moving: Any = 0
    fixed, stride = 0, 1
    for i, length in zip(reversed(index), reversed(shape), strict=True):
        if isinstance(i, Node) and i.value is None:
            moving = i * stride + moving
        else:
            fixed += stride * int(i.value if isinstance(i, Node) else i)
        stride *= length
    return moving, fixed


def fold(
    graph: Graph,
    shape: Shape,
    body: Callable[[Index, list[Node]], Sequence[Node]],
    first: Sequence[Node] = (),
    varying: bool = False,
) -> list[Node]:
    """Pass values through `body` at every index. The last short axes are unrolled."""
    looped, room = list[int](), LARGEST if is_small(shape) else _UNROLLED // max(len(first), 1)
    for axis in reversed(range(len(shape))):
        if shape[axis] <= min(max(room, 1), LONGEST):
            room //= max(shape[axis], 1)
        else:
            looped.insert(0, axis)

    def nest(counters: list[Node], values: Sequence[Node]) -> Sequence[Node]:
        if len(counters) < len(looped):
            count, flags = shape[looped[len(counters)]], [varying] * len(first)
            return graph.repeat(count, lambda i, v: nest([*counters, i], v), values, flags)
        fixed = dict(zip(looped, counters, strict=True))
        axes: list[Any] = [[fixed[a]] if a in fixed else range(n) for a, n in enumerate(shape)]
        for index in product(*axes):
            values = body(index, list(values))
        return values

    return list(nest([], first))


class Array:
    """`reads` has the buffers that `at` loads from, and whether it does so at its own index alone.
    `depth` counts the operations that `at` works through.
    """

    depth = 0

    def __init__(self, graph: Graph, shape: Sequence[int], dtype: Any, varying: bool) -> None:
        self.graph, self.shape, self.dtype = graph, tuple(shape), np.dtype(dtype)
        self.varying, self.size = varying, math.prod(shape)
        self.reads: dict[Buffer, bool] = {}

    def at(self, index: Index) -> Element:
        raise NotImplementedError

    def elements(self) -> list[Element]:
        return [self.at(index) for index in indices(self.shape)]

    def copy(self, varying: bool = False) -> "Buffer":
        buffer = Buffer.empty(self.graph, self.shape, self.dtype, varying or self.varying)
        buffer.fill(self)
        return buffer

    def kept(self) -> "Array":
        """The same, with its elements worked out once."""
        if is_small(self.shape) and not isinstance(self, Table):
            return Table(self.graph, self.shape, self.dtype, self.elements())
        return self.copy() if self.depth else self


class Formula(Array):
    def __init__(
        self, aval: Any, at: Callable[[Index], Element], operands: Sequence[Array], aligned: bool
    ) -> None:
        """If `aligned`, operands of its own shape are read at its own index alone."""
        varying = any(a.varying for a in operands)
        super().__init__(operands[0].graph, aval.shape, aval.dtype, varying)
        self.depth, self._at = max(a.depth for a in operands), at
        for a in operands:
            for buffer, same in a.reads.items():
                same = same and aligned and a.shape == self.shape
                self.reads[buffer] = self.reads.get(buffer, True) and same

    def at(self, index: Index) -> Element:
        return self._at(index)


class Buffer(Array):
    """If fewer lanes are at work than when it was made, a store spares the others."""

    def __init__(self, graph: Graph, shape: Shape, dtype: Any, memory: Memory) -> None:
        super().__init__(graph, shape, dtype, memory.varying)
        self.memory, self.reads = memory, {self: True}
        self._mask = graph.mask

    @classmethod
    def empty(cls, graph: Graph, shape: Shape, dtype: np.dtype, varying: bool) -> "Buffer":
        part = dtype.type().real.dtype
        size = math.prod(shape) * dtype.itemsize // part.itemsize
        return cls(graph, shape, dtype, graph.allocate(part, size, varying))

    def _places(self, index: Index) -> list[tuple[Any, int]]:
        (moving, fixed), parts = position(index, self.shape), 1 + (self.dtype.kind == "c")
        return [(moving * parts, fixed * parts + part) for part in range(parts)]

    def at(self, index: Index) -> Element:
        nodes = (self.graph.load(self.memory, *place) for place in self._places(index))
        return elements_of(nodes, self.dtype, 1)[0]

    def put(self, index: Index, element: Element) -> None:
        mask = self.graph.mask if self.varying and self.graph.mask is not self._mask else None
        for place, node in zip(self._places(index), nodes_of([element]), strict=True):
            self.graph.store(self.memory, *place, node, mask)

    def fill(self, source: Array, corner: Index | None = None) -> None:
        """With `source`, or the part of it that begins at `corner`."""

        def put(index: Index, nothing: list[Node]) -> list[Node]:
            there = tuple(a + b for a, b in zip(corner, index, strict=True)) if corner else index
            self.put(there, source.at(index))
            return nothing

        def put_across(chunk: Node, nothing: list[Node]) -> list[Node]:
            row = graph.clamp(chunk * graph.width + graph.lane, 0, rows - 1)
            return fold(graph, source.shape[1:], lambda rest, _: put((row, *rest), nothing))

        graph, rows = self.graph, source.shape[0] if source.shape else 0
        if source.depth > 1 and not self.varying and rows >= LARGEST:
            graph.repeat(-(-rows // graph.width), put_across)  # each lane takes a row
        else:
            fold(graph, source.shape, put)


class Table(Array):
    def __init__(self, graph: Graph, shape: Shape, dtype: Any, values: list[Element]) -> None:
        super().__init__(graph, shape, dtype, any(n.varying for n in nodes_of(values)))
        self.values = values
        self._stored: Buffer | None = None

    def elements(self) -> list[Element]:
        return self.values

    def at(self, index: Index) -> Element:
        moving = [k for k, i in enumerate(index) if isinstance(i, Node) and i.value is None]
        if not moving:
            return self.values[min(max(position(index, self.shape)[1], 0), self.size - 1)]
        if all(value is self.values[0] for value in self.values):
            return self.values[0]
        if self.shape[axis := moving[0]] <= _CHOICES and index[axis].varying:
            found = None
            for k in range(self.shape[axis]):
                value = self.at((*index[:axis], k, *index[axis + 1 :]))
                found = select(self.graph.apply("eq", index[axis], k), value, found or value)
            return found
        if self._stored is None:
            home: Block = max((n.block for n in nodes_of(self.values)), key=attrgetter("depth"))
            with self.graph.inside(home):
                self._stored = self.copy()
        return self._stored.at(index)


def assign(pairs: Iterable[tuple[Buffer, Array]]) -> None:
    """Fill each buffer with its array, as if all at once."""
    pending = [(buffer, value) for buffer, value in pairs if value is not buffer]
    while pending:
        needed = {b for own, value in pending for b in value.reads if b is not own}
        buffer, value = pending.pop(
            next((i for i, p in enumerate(pending) if p[0] not in needed), 0)
        )
        pending = [(b, v.copy() if buffer in v.reads else v) for b, v in pending]
        buffer.fill(value if value.reads.get(buffer, True) else value.copy())
