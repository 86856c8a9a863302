"""Long sums, such as a program writes, with their like terms computed as one array.

The time to compile grows with the operations, and a series of any length is then only a few.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from basins._model.operations import OPERATIONS
from basins._model.program import Graph, Program

_LONG = 128  # like terms. Fewer run faster one by one
_DEPTH = 6  # of operations, below which like terms must be equal

Shape = Any
"""None for a number that may differ, a place for a term that may not, or (operation, shapes)."""


def _shape(graph: Graph, place: int, numbers: list[float], depth: int = _DEPTH) -> Shape:
    kind, item = graph.nodes[place]
    if kind == "number":
        return numbers.append(item)
    if kind not in OPERATIONS or not depth:
        return place
    if kind in ("^", "pow"):  # a whole exponent has a rule of its own
        return kind, (_shape(graph, item[0], numbers, depth - 1), item[1])
    return kind, tuple(_shape(graph, i, numbers, depth - 1) for i in item)


def _built(graph: Graph, shape: Shape, columns: Iterator[tuple[float, ...]]) -> int:
    if shape is None:
        return graph.add("numbers", next(columns))
    if isinstance(shape, int):
        return shape
    return graph.add(shape[0], tuple(_built(graph, each, columns) for each in shape[1]))


def _rolled(graph: Graph, place: int) -> int:
    """The sum that ends at this place."""
    groups: dict[tuple[str, Shape], list[tuple[int, list[float]]]] = defaultdict(list)
    rest = place
    while (sign := graph.nodes[rest][0]) in ("+", "-"):
        (rest, term), numbers = graph.nodes[rest][1], list[float]()
        groups[sign, _shape(graph, term, numbers)].append((term, numbers))
    if max(map(len, groups.values())) < _LONG:
        return place
    for (sign, shape), members in groups.items():
        terms, rows = zip(*members, strict=True)
        if len(terms) >= _LONG and rows[0]:
            terms = (graph.add("total", (_built(graph, shape, zip(*rows, strict=True)),)),)
        elif len(terms) >= _LONG:
            terms = (graph.apply("*", graph.add("number", float(len(terms))), terms[0]),)
        for term in terms:
            rest = graph.add(sign, (rest, term))
    return rest


def with_series_rolled(program: Program) -> Program:
    """For one state at a time."""
    inner = {item[0] for kind, item in program.nodes if kind in ("+", "-")}
    graph, places = Graph(), list[int]()
    for i, (kind, item) in enumerate(program.nodes):
        place = graph.add(kind, tuple(places[k] for k in item) if kind in OPERATIONS else item)
        places.append(_rolled(graph, place) if kind in ("+", "-") and i not in inner else place)
    return graph.program(*(places[i] for i in program.results))
