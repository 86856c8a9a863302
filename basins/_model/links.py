"""Parameters that are defined from other parameters."""

import graphlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from basins._checks import finite
from basins._errors import InputError
from basins._model.parser import parse_alone
from basins._model.program import Program, names_in, run
from basins._model.scope import Scope


class Link(NamedTuple):
    name: str
    text: str
    program: Program


def in_order(needs: Mapping[str, Iterable[str]]) -> list[str]:
    """Parameters, each after those that it needs."""
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " needs ".join(reversed(error.args[1]))
        raise InputError(
            f"Parameters are defined in a circle: {circle}. Give one a number."
        ) from None


def parse_links(texts: Mapping[str, str], scope: Scope) -> tuple[Link, ...]:
    """In an order in which each needs only those before it."""
    links = {}
    for name, text in texts.items():
        links[name] = Link(name, text, parse_alone(text, scope, f"[params] {name}"))
        if varying := sorted(names_in(links[name].program) & {"t", *scope.variables}):
            raise InputError(
                f"[params] {name} uses {varying[0]}, which changes during a run, and a parameter "
                f"does not. Move {name} to the table [definitions]."
            )
    needs = {name: sorted(names_in(link.program) & links.keys()) for name, link in links.items()}
    return tuple(links[name] for name in in_order(needs))


def without(links: Iterable[Link], names: Collection[str]) -> tuple[Link, ...]:
    """A parameter that is given a value of its own no longer follows its definition."""
    return tuple(link for link in links if link.name not in names)


def linked(links: Iterable[Link], params: Mapping[str, Any], folded: bool = True) -> dict[str, Any]:
    """The `params`, numbers or arrays, with each link worked out; by JAX unless `folded`."""
    values = dict(params)
    with np.errstate(all="ignore"):
        for link in links:
            (values[link.name],) = run(link.program, values, folded)
    return values


def linked_numbers(links: Sequence[Link], params: Mapping[str, float]) -> dict[str, float]:
    values = linked(links, params)
    return values | {k: finite(f"The parameter {k} = {text}", values[k]) for k, text, _ in links}
