"""A program of scalar operations, each of which will become one instruction.

A value is *uniform* if all lanes share it, and *varying* if each lane has its own. Operations on
constants are worked out at once, a repeated operation is built once, and uniform work leaves the
loops that it does not depend on. None of that changes a result: `0 * x` stays, as x may be inf.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

BOOL, INDEX = np.dtype(bool), np.dtype("int64")
COMPARISONS = ("eq", "ne", "lt", "le")

_FOLDED: dict[str, Callable[..., Any]] = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "xor", *COMPARISONS)
} | {"and": operator.and_, "or": operator.or_, "min": min, "max": max}


@dataclass(eq=False)
class Block:
    """Statements that run in order."""

    depth: int
    items: list[Any] = field(default_factory=list)
    is_open: bool = True


@dataclass(eq=False, slots=True)
class Node:
    """One value. Integers take Python's `+`, `-`, `*`, and if not negative `//` and `%`."""

    graph: "Graph"
    op: str
    dtype: np.dtype
    args: tuple["Node", ...]
    varying: bool
    block: Block
    detail: Any = None  # a constant's value, a function's name, or the memory and offset of a load
    bounds: tuple[int, int] | None = None  # that an integer is known to lie within

    @property
    def value(self) -> Any:
        """None, unless it is a constant."""
        return self.detail if self.op == "constant" else None

    def __add__(self, other: "Node | int") -> "Node":
        return self.graph.apply("add", self, other)

    def __sub__(self, other: "Node | int") -> "Node":
        return self.graph.apply("sub", self, other)

    def __rsub__(self, other: int) -> "Node":
        return self.graph.apply("sub", self.graph.constant(other, self.dtype), self)

    def __mul__(self, other: "Node | int") -> "Node":
        return self.graph.apply("mul", self, other)

    def __floordiv__(self, other: int) -> "Node":
        return self.graph.apply("div", self, other)

    def __mod__(self, other: int) -> "Node":
        return self.graph.apply("rem", self, other)

    def __and__(self, other: "Node") -> "Node":
        return self.graph.apply("and", self, other)

    def __or__(self, other: "Node") -> "Node":
        return self.graph.apply("or", self, other)

    def __invert__(self) -> "Node":
        return self.graph.apply("xor", self, np.invert(self.dtype.type(0)))

    __radd__, __rmul__ = __add__, __mul__


@dataclass(eq=False)
class Memory:
    """A row of numbers, or if `varying` of vectors, within the program's argument `argument`."""

    dtype: np.dtype
    size: "int | Node"
    varying: bool
    argument: int
    start: int = 0  # in bytes
    read_only: bool = False
    version: int = 0  # counts the stores that have been built


class Store(NamedTuple):
    memory: Memory
    place: Node
    offset: int
    value: Node
    mask: Node | None


class Loop(NamedTuple):
    """Runs its body, and then again for as long as `again` holds."""

    body: Block
    carried: list[Node]
    first: Sequence[Node]
    following: Sequence[Node]
    again: Node


class Branch(NamedTuple):
    body: Block
    test: Node
    merged: list[Node]
    skipped: Sequence[Node]
    taken: Sequence[Node]


def _bounds(op: str, dtype: np.dtype, args: Sequence[Node]) -> tuple[int, int] | None:
    if dtype.kind not in "iu":
        return None
    widest = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    given: list[Any] = [a.bounds for a in args[op == "select" :]]
    if None in given:
        return widest
    if op in ("add", "sub", "mul", "min", "max"):
        ends = [_FOLDED[op](*pair) for pair in product(*given)]
    elif op in ("select", "convert"):
        ends = [end for pair in given for end in pair]
    elif op in ("div", "rem") and given[0][0] >= 0 and given[1][0] > 0:
        ends = [0, given[0][1] // given[1][0] if op == "div" else given[1][1] - 1]
    else:
        return widest
    return (min(ends), max(ends)) if widest[0] <= min(ends) and max(ends) <= widest[1] else widest


def _simplified(op: str, a: Node, b: Node) -> Node | bool | None:
    """The result of a binary operation, where that needs no instruction."""
    if (op in ("mul", "div") and b.value == 1) or (op in ("add", "sub") and b.value == 0):
        return a
    if (op == "mul" and a.value == 1) or (op == "add" and a.value == 0):
        return b
    if op in ("and", "or") and a.dtype == BOOL:
        for one, other in ((a, b), (b, a)):
            if one.value is not None:
                return other if one.value == (op == "and") else one
    if a.bounds and b.bounds:
        below, above = a.bounds[1] <= b.bounds[0], a.bounds[0] >= b.bounds[1]
        if op in ("min", "max") and (below or above):
            return a if below == (op == "min") else b
        if op == "lt" and (above or a.bounds[1] < b.bounds[0]):
            return not above
        if op == "le" and (below or a.bounds[0] > b.bounds[1]):
            return below
    return None


class Graph:
    """
    Attributes:
        scratch: The bytes of the program's argument 0, its scratch area.
        mask: The lanes that are at work at this place in the program, if not all are.
    """

    def __init__(self, width: int) -> None:
        self.width, self.scratch = width, 0
        self.root = self.block = Block(0)
        self.mask: Node | None = None
        self._known: dict[Any, Node] = {}
        self.lane = Node(self, "lane", INDEX, (), True, self.root, None, (0, width - 1))

    def constant(self, value: Any, dtype: Any) -> Node:
        number = np.dtype(dtype).type(value)
        if (key := (number.dtype, number.tobytes())) not in self._known:
            bounds = (int(number),) * 2 if number.dtype.kind in "iu" else None
            self._known[key] = Node(
                self, "constant", number.dtype, (), False, self.root, number, bounds
            )
        return self._known[key]

    def index(self, value: Node | int) -> Node:
        if isinstance(value, Node):
            return self.convert(value, INDEX)
        return self.constant(value, INDEX)

    def node(self, op: str, dtype: np.dtype, *args: Node, detail: Any = None) -> Node:
        """An operation with no effects."""
        key = op, dtype, args, detail
        if (node := self._known.get(key)) and node.block.is_open:
            return node
        varying, block = any(a.varying for a in args), self.block
        if not varying:
            block = max((a.block for a in args), key=operator.attrgetter("depth"))
        node = Node(self, op, dtype, args, varying and op != "any", block, detail)
        node.bounds = _bounds(op, dtype, args)
        block.items.append(node)
        self._known[key] = node
        return node

    def apply(self, op: str, a: Node, *others: Any) -> Node:
        """Arithmetic or a comparison. Plain numbers take the type of `a`."""
        args = a, *(b if isinstance(b, Node) else self.constant(b, a.dtype) for b in others)
        dtype = BOOL if op in COMPARISONS else a.dtype
        if op in _FOLDED and all(b.op == "constant" for b in args):
            with np.errstate(all="ignore"):
                return self.constant(_FOLDED[op](*(b.value for b in args)), dtype)
        if len(args) == 2 and (simple := _simplified(op, *args)) is not None:
            return simple if isinstance(simple, Node) else self.constant(simple, BOOL)
        return self.node(op, dtype, *args)

    def select(self, test: Node, yes: Node, no: Node) -> Node:
        if test.value is not None or yes is no:
            return yes if test.value else no
        return self.node("select", yes.dtype, test, yes, no)

    def convert(self, a: Node, dtype: np.dtype) -> Node:
        if a.dtype == dtype:
            return a
        if dtype == BOOL:
            return self.apply("ne", a, 0)
        if a.value is not None and (a.dtype.kind != "f" or dtype.kind == "f"):
            with np.errstate(all="ignore"):
                return self.constant(a.value.astype(dtype), dtype)
        return self.node("convert", dtype, a)

    def clamp(self, a: Node | int, low: Node | int, high: Node | int) -> Node:
        return self.apply("min", self.apply("max", self.index(a), low), high)

    def any(self, test: Node) -> Node:
        """Whether it holds in some lane."""
        return self.node("any", BOOL, test) if test.varying else test

    def allocate(self, dtype: np.dtype, size: int, varying: bool) -> Memory:
        memory = Memory(dtype, size, varying, 0, self.scratch)
        self.scratch += -(-size * dtype.itemsize * (self.width if varying else 1) // 64) * 64
        return memory

    def _place(self, memory: Memory, index: Node | int, offset: int) -> tuple[Node, int]:
        """Every load and store passes through here, and so stays inside its memory."""
        node = self.index(index)
        assert node.bounds
        low, high = (end + offset for end in node.bounds)
        if isinstance(memory.size, int) and low >= 0 and high < memory.size:
            return node, offset
        return self.clamp(node + offset, 0, memory.size - 1), 0

    def load(self, memory: Memory, index: Node | int, offset: int = 0) -> Node:
        index, offset = self._place(memory, index, offset)
        if memory.read_only:
            return self.node("load", memory.dtype, index, detail=(memory, offset))
        if (key := (memory, memory.version, index, offset, self.block)) not in self._known:
            varying = memory.varying or index.varying
            node = self._placed("load", memory.dtype, varying, index)
            node.detail, self._known[key] = (memory, offset), node
        return self._known[key]

    def store(
        self, memory: Memory, index: Node | int, offset: int, value: Node, mask: Node | None = None
    ) -> None:
        memory.version += 1
        self.block.items.append(Store(memory, *self._place(memory, index, offset), value, mask))

    def _placed(self, op: str, dtype: np.dtype, varying: bool, *args: Node) -> Node:
        """A value that belongs to the present place in the program."""
        node = Node(self, op, dtype, args, varying, self.block, None, _bounds(op, dtype, ()))
        self.block.items.append(node)
        return node

    @contextmanager
    def inside(self, block: Block) -> Iterator[None]:
        outer, self.block = self.block, block
        yield
        self.block = outer

    @contextmanager
    def masking(self, lanes: Node | None) -> Iterator[None]:
        outer, self.mask = self.mask, lanes or self.mask
        yield
        self.mask = outer

    def loop(
        self,
        first: Sequence[Node],
        varying: Sequence[bool],
        body: Callable[[list[Node]], tuple[Sequence[Node], Node]],
    ) -> list[Node]:
        """`body` gives the next values, and a uniform test of whether to run again."""
        block = Block(self.block.depth + 1)
        with self.inside(block):
            carried = [self._placed("phi", a.dtype, v) for a, v in zip(first, varying, strict=True)]
            following, again = body(carried)
        block.is_open = False
        self.block.items.append(Loop(block, carried, first, following, again))
        return [
            self._placed("copy", a.dtype, v, a) for a, v in zip(following, varying, strict=True)
        ]

    def repeat(
        self,
        count: int,
        body: Callable[[Node, list[Node]], Sequence[Node]],
        first: Sequence[Node] = (),
        varying: Sequence[bool] = (),
    ) -> list[Node]:
        """`body` takes the number of the pass and the values, and gives the next values."""

        def counted(values: list[Node]) -> tuple[list[Node], Node]:
            (i, *rest), values[0].bounds = values, (0, count - 1)
            return [i + 1, *body(i, rest)], self.apply("lt", i + 1, count)

        if not count:
            return list(first)
        return self.loop([self.index(0), *first], [False, *varying], counted)[1:]

    def when(
        self, test: Node, body: Callable[[], Sequence[Node]], skipped: Sequence[Node] = ()
    ) -> list[Node]:
        """The values of `body` if `test` holds in any lane, and otherwise `skipped`."""
        test, block = self.any(test), Block(self.block.depth + 1)
        with self.inside(block):
            taken = body()
        block.is_open = False
        self.block.items.append(branch := Branch(block, test, [], skipped, taken))
        for a, b in zip(skipped, taken, strict=True):
            branch.merged.append(self._placed("phi", a.dtype, a.varying or b.varying))
        return branch.merged
