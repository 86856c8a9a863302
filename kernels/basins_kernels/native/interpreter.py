"""Running a jaxpr on arrays of nodes, which builds its graph."""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from basins_kernels.jaxprs import all_equations, literal, needed, trace, variables
from basins_kernels.native import (  # noqa: F401 (each adds its rules)
    control,
    elementwise,
    indexing,
    reductions,
    shapes,
)
from basins_kernels.native.arrays import Array, Buffer, Formula, Table, constant, is_small
from basins_kernels.native.functions import FUNCTIONS
from basins_kernels.native.graph import Graph, Memory, Node
from basins_kernels.native.machine import has_function
from basins_kernels.native.rules import RULES
from basins_kernels.native.scalars import COMPLEX, LIBRARY, REAL

_DEEPEST = 16  # operations in a formula, which Python works out by recursion
_TYPES = {np.dtype(code) for code in "?bBhHiIqQfdFD"}
_REAL_ONLY = {*REAL, *LIBRARY, *FUNCTIONS, "reduce_max", "reduce_min", "round"} - COMPLEX.keys()


class UnsupportedError(Exception):
    """Its argument names what the native back end lacks."""


def _obstacle(eqn: Any) -> str | None:
    name = eqn.primitive.name
    if name not in RULES or (name in LIBRARY and not has_function(LIBRARY[name])):
        return name
    if name == "while" and eqn.params["cond_jaxpr"].out_avals[0].shape:
        return "while under vmap"
    dtypes: list[Any] = [getattr(v.aval, "dtype", None) for v in (*eqn.invars, *eqn.outvars)]
    for dtype in set(dtypes):
        if dtype not in _TYPES or (dtype.kind == "c" and name in _REAL_ONLY):
            return f"{name} of {dtype}"
    if name == "bitcast_convert_type" and dtypes[0].itemsize != dtypes[1].itemsize:
        return name
    return None


def obstacle(jaxpr: Any) -> str | None:
    """The first operation that cannot be compiled, if there is one."""
    return next(filter(None, map(_obstacle, all_equations(jaxpr))), None)


@lru_cache(maxsize=256)
def _traced(function: Callable[..., Any], avals: tuple[Any, ...], params: tuple[Any, ...]) -> Any:
    return trace(partial(function, **dict(params)), *avals)[0]


class Interpreter:
    """
    Attributes:
        arguments: The program's, after the scratch area. None stands for one that each call gives.
    """

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.arguments: list[np.ndarray | None] = []
        self._alive: list[Collection[Array]] = []

    def argument(self, dtype: Any, size: int | Node, read_only: bool = True) -> Memory:
        self.arguments.append(None)
        return Memory(np.dtype(dtype), size, False, len(self.arguments), read_only=read_only)

    def given(self, aval: Any) -> Buffer:
        """A new argument that all lanes share."""
        part = aval.dtype.type().real.dtype
        size = aval.size * aval.dtype.itemsize // part.itemsize
        return Buffer(self.graph, aval.shape, aval.dtype, self.argument(part, size))

    def array(self, value: Any) -> Array:
        value = np.asarray(value)
        if is_small(value.shape):
            numbers = [constant(self.graph, number, value.dtype) for number in value.ravel()]
            return Table(self.graph, value.shape, value.dtype, numbers)
        buffer = self.given(value)
        self.arguments[-1] = np.array(value, order="C")
        return buffer

    def empty(self, aval: Any, varying: bool) -> Buffer:
        return Buffer.empty(self.graph, aval.shape, np.dtype(aval.dtype), varying)

    @contextmanager
    def holding(self, arrays: Collection[Array]) -> Iterator[None]:
        """These will be read later, so their buffers must not change."""
        self._alive.append(arrays)
        yield
        self._alive.pop()

    def claim(self, array: Array, varying: bool, others: Sequence[Array]) -> Buffer:
        """A buffer with its content, to be changed: its own, unless that is still to be read."""
        if isinstance(array, Buffer) and not array.memory.argument and array.varying == varying:
            readers = (a for group in (others, *self._alive) for a in group)
            if not any(array in a.reads for a in readers):
                return array
        return array.copy(varying)

    def run(self, closed: Any, args: list[Array]) -> list[Array]:
        equations, reads = needed(jaxpr := closed.jaxpr)
        left, values = reads.copy(), dict[Any, Array]()

        def bind(names: Sequence[Any], arrays: Sequence[Array]) -> None:
            for name, a in zip(names, arrays, strict=True):
                if name in reads:
                    keep = is_small(a.shape) or reads[name] > 1 or a.depth > _DEEPEST
                    values[name] = a.kept() if keep and isinstance(a, Formula) else a

        def take(atoms: Sequence[Any]) -> list[Array]:
            found = [self.array(literal(v)) if isinstance(v, Literal) else values[v] for v in atoms]
            for v in variables(atoms):
                left[v] -= 1
                if not left[v]:
                    del values[v]
            return found

        pairs = zip(jaxpr.constvars, closed.consts, strict=True)
        bind(jaxpr.constvars, [self.array(np.asarray(c, v.aval.dtype)) for v, c in pairs])
        bind(jaxpr.invars, args)
        with self.holding(values.values()):
            for eqn in equations:
                if lacking := _obstacle(eqn):
                    raise UnsupportedError(lacking)
                found = RULES[eqn.primitive.name](self, eqn, take(eqn.invars))
                bind(eqn.outvars, found if eqn.primitive.multiple_results else [found])
        return take(jaxpr.outvars)

    def inline(self, function: Callable[..., Any], args: list[Array], **params: Any) -> list[Array]:
        """The leaves of what a function in JAX gives for these arrays."""
        avals = tuple(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in args)
        return self.run(_traced(function, avals, tuple(params.items())), args)

    def on_nodes(self, function: Callable[..., Any], *nodes: Node) -> Node:
        tables: list[Array] = [Table(self.graph, (), node.dtype, [node]) for node in nodes]
        return self.inline(function, tables)[0].at(())
