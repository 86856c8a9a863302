"""Expressions as a graph of operations, in which a term that is used twice stands once."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from basins._model.operations import OPERATIONS

Node = tuple[str, Any]
"""("number", value), ("name", name), ("past", Lag), or an operation with its operands' places.

In a rolled series there are ("numbers", values) too.
"""

TIME: Node = ("name", "t")


class Program(NamedTuple):
    """Each node comes after its operands."""

    nodes: tuple[Node, ...]
    results: tuple[int, ...]


class Lag(NamedTuple):
    """A variable's value at an earlier time."""

    variable: str
    delay: Program  # in terms of parameters


class Graph:
    """Nodes are added by value, so equal terms get one place."""

    def __init__(self, nodes: Iterable[Node] = ()) -> None:
        self.nodes = list(nodes)
        self._places = {node: i for i, node in enumerate(self.nodes)}

    def add(self, kind: str, item: Any) -> int:
        if (place := self._places.setdefault((kind, item), len(self.nodes))) == len(self.nodes):
            self.nodes.append((kind, item))
        return place

    def apply(self, name: str, *operands: int) -> int:
        """An operation on numbers alone is worked out here."""
        nodes = [self.nodes[i] for i in operands]
        if any(kind != "number" for kind, _ in nodes):
            return self.add(name, operands)
        with np.errstate(all="ignore"):
            return self.add("number", float(OPERATIONS[name].folded(*(v for _, v in nodes))) + 0.0)

    def copy(self, program: Program, leaves: Mapping[Node, int]) -> list[int]:
        """The places of a program's results, with other terms in place of some of its `leaves`."""
        places: list[int] = []
        for kind, item in program.nodes:
            if kind in OPERATIONS:
                places.append(self.apply(kind, *(places[i] for i in item)))
            else:
                places.append(
                    leaves[kind, item] if (kind, item) in leaves else self.add(kind, item)
                )
        return [places[i] for i in program.results]

    def program(self, *results: int) -> Program:
        """With the nodes that these need, in an order that depends on nothing else."""
        places: dict[int, int] = {}
        nodes, pending = list[Node](), list(results[::-1])
        while pending:
            kind, item = self.nodes[place := pending[-1]]
            if missing := [i for i in item if i not in places] if kind in OPERATIONS else []:
                pending += missing[::-1]
            elif pending.pop() not in places:
                places[place] = len(nodes)
                nodes.append((kind, tuple(places[i] for i in item) if kind in OPERATIONS else item))
        return Program(tuple(nodes), tuple(places[i] for i in results))


def names_in(program: Program) -> set[str]:
    """With the variables whose past it reads."""
    found = {item for kind, item in program.nodes if kind == "name"}
    return found | {lag.variable for lag in lags_in(program)}


def lags_in(program: Program) -> Iterator[Lag]:
    return (item for kind, item in program.nodes if kind == "past")


def time_slope(program: Program) -> int | None:
    """How many times t is added in a sum. None if t enters in any other way."""
    slopes: list[Any] = []
    for kind, item in program.nodes:
        terms = [slopes[i] for i in item] if kind in OPERATIONS else []
        if all(term is None for term in terms):
            slopes.append(1 if (kind, item) == TIME else None)
        elif signs := {"+": (1, 1), "-": (1, -1), "negate": (-1,)}.get(kind):
            slopes.append(sum(s * (a or 0) for s, a in zip(signs, terms, strict=True)))
        else:
            return None
    return slopes[-1] or 0


def run(program: Program, values: Mapping[Any, Any], folded: bool = False) -> list[Any]:
    """The results, in JAX or with `folded` in NumPy. `values` has all other leaves than numbers."""
    found: list[Any] = []
    for kind, item in program.nodes:
        if operation := OPERATIONS.get(kind):
            function = operation.folded if folded else operation.traced
            found.append(function(*(found[i] for i in item)))
        else:
            found.append(item if kind == "number" else values[item])
    return [found[i] for i in program.results]
