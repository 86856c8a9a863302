"""The next state of a map at order 1, from the change that its field gives.

In floats x + (F - x) loses every F below 1e-16 x, so a small population would die out. Where an
equation shows the -x, the two cancel here before anything is computed.
"""

from dataclasses import dataclass
from typing import Any

from jax import Array

from basins._model.fields import EquationField
from basins._model.program import Graph, Program
from basins_kernels.stepper import Field

_MOST_TRIED = 400  # nodes of one equation, which also bounds the recursion


def _without(graph: Graph, place: int, term: int, sign: int, tried: set[Any]) -> int | None:
    """The expression at `place` less `sign * term`, if that is one of its terms; else None."""
    (kind, item), one = graph.nodes[place], graph.add("number", 1.0)
    if (place, term, sign) in tried or len(tried) >= _MOST_TRIED:
        return None
    tried.add((place, term, sign))
    if (place, sign) == (term, 1) or (term, kind, item) == (one, "number", sign):
        return graph.add("number", 0.0)
    if (term, kind, sign) == (one, "expm1", -1):
        return graph.apply("exp", *item)
    ways = []  # each is an operand, with the term and the sign to seek in it
    if kind in ("+", "-"):
        ways = [(1, term, sign if kind == "+" else -sign), (0, term, sign)]
    elif kind == "negate":
        ways = [(0, term, -sign)]
    elif kind == "*":  # as in x*(g - 1)
        signs = {term: sign, graph.apply("negate", term): -sign}
        ways = [(1 - k, one, signs[item[k]]) for k in (0, 1) if item[k] in signs]
    for k, inner_term, inner_sign in ways:
        if (rest := _without(graph, item[k], inner_term, inner_sign, tried)) is not None:
            return graph.apply(kind, *item[:k], rest, *item[k + 1 :])
    return None


@dataclass(frozen=True)
class _StatePlusChange:
    change: Field

    def __call__(self, t: Array, x: Array, *given: Any) -> Array:
        return x + self.change(t, x, *given)


def next_state(field: Field) -> Field:
    """A function with the field's arguments."""
    if not isinstance(field, EquationField):
        return _StatePlusChange(field)
    graph, results = Graph(field.program.nodes), []
    for name, change in zip(field.variables, field.program.results, strict=True):
        rest = _without(graph, change, x := graph.add("name", name), -1, set())
        results.append(graph.apply("+", x, change) if rest is None else rest)
    # Every node is kept, so that the delayed terms stay in their order.
    return EquationField(field.variables, Program(tuple(graph.nodes), tuple(results)))
