"""The table of rules, and what they share. A rule takes the interpreter, an equation and its
operands.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from basins_kernels.native.arrays import (
    LONGEST,
    Array,
    Element,
    Formula,
    Index,
    Shape,
)
from basins_kernels.native.graph import Node
from basins_kernels.native.scalars import apply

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


def computed(
    aval: Any, at: Callable[[Index], Element], operands: list[Array], aligned: bool
) -> Array:
    array = Formula(aval, at, operands, aligned)
    array.depth += 1
    return array


def result_of(eqn: Any) -> Any:
    return eqn.outvars[0].aval


def spliced(index: Index, axis: int, *inserted: Any, dropped: int = 0) -> Index:
    return (*index[:axis], *inserted, *index[axis + dropped :])


def spread(a: Array, shape: Shape, axes: Sequence[int]) -> Array:
    if a.shape == shape:
        return a
    if math.prod(shape) > LONGEST * a.size:  # or each element would be worked out many times
        a = a.kept()
    pairs, aval = list(zip(axes, a.shape, strict=True)), Array(a.graph, shape, a.dtype, False)
    return view(aval, a, lambda index: [0 if n == 1 else index[axis] for axis, n in pairs])


def lies_within(i: Node, last: int) -> Node:
    return ~apply("lt", i, 0) & apply("le", i, last)
