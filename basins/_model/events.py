"""Events, read from a user's description. docs/tipping.md gives its form."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from basins import _limits
from basins._checks import one_of
from basins._errors import InputError, brief
from basins._model.data import ModelData
from basins._model.fields import EquationField
from basins._model.program import Graph, names_in
from basins._model.scope import formula_text
from basins_kernels.events import Event

Reader = Callable[[Mapping[str, Any]], EquationField]
"""Parses texts, each under the name that its errors get. A number stands for that variable."""

_TRIGGERS = ("at", "every", "when")
_MEMORIES = ("kept", "restarted")
_STRICTLY = 1e-300  # so that a gap of exactly 0 stays open


def _described(where: str, given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(
            f'{where} must be a mapping such as {{"at": 1, "set": {{"x": "x + 2"}}}}, '
            f"got {brief(given)}."
        )
    for key in given:
        one_of(f"key in {where}:", key, (*_TRIGGERS, "set", "memory"))
    if len(triggers := [key for key in _TRIGGERS if key in given]) != 1:
        got = " and ".join(triggers) or "none"
        raise InputError(f"{where} needs exactly one of at, every and when, and has {got}.")
    if not (isinstance(changes := given.get("set"), Mapping) and changes):
        raise InputError(
            f'{where} needs set, with the new value of a variable, as in {{"x": "x + 2"}}.'
        )
    what, value = f"{where}, {triggers[0]}", given[triggers[0]]
    if triggers == ["at"]:
        value = [value] if isinstance(value, str) or not hasattr(value, "__len__") else list(value)
        _limits.at_most(f"times ({where})", len(value), _limits.EVENT_TIMES, "Use every.")
        if not value:
            raise InputError(f"{what} has no time.")
        value = [formula_text(what, each) for each in value]
    return {
        triggers[0]: value if triggers == ["at"] else formula_text(what, value),
        "set": {k: formula_text(f"{where}, set {k}", v) for k, v in changes.items()},
        "memory": one_of(f"memory in {where}:", given.get("memory", "kept"), _MEMORIES),
    }


def described_events(events: Any) -> tuple[dict[str, Any], ...]:
    """Checked, and with text for every formula."""
    events = [events] if isinstance(events, Mapping) else events
    if isinstance(events, str) or not isinstance(events, Sequence):
        raise InputError(f"events must be a list of mappings, got {brief(events)}.")
    _limits.at_most("events", len(events), _limits.EVENTS, "Give one event a list of times.")
    return tuple(_described(f"Event {k}", each) for k, each in enumerate(events, 1))


def event_text(event: Mapping[str, Any]) -> str:
    (trigger, value), *_ = event.items()
    changes = ", ".join(f"{name} becomes {text}" for name, text in event["set"].items())
    when = f"at t = {', '.join(value)}" if trigger == "at" else f"{trigger} {value}"
    return f"{when}: {changes}; the memory is {event['memory']}"


def gap_of(where: str, text: str, read: Reader) -> EquationField:
    """What is at least 0 just where a condition holds. A product is `and`, and a sum `or`."""
    condition = read({where: text})
    graph, gaps = Graph(condition.program.nodes), dict[int, int]()
    for place, (kind, item) in enumerate(condition.program.nodes):
        if kind in ("<", "<=", ">", ">="):
            gaps[place] = graph.apply("-", *(item if ">" in kind else item[::-1]))
            if "=" not in kind:
                gaps[place] = graph.apply("-", gaps[place], graph.add("number", _STRICTLY))
        elif kind in ("*", "+") and all(i in gaps for i in item):
            gaps[place] = graph.apply("min" if kind == "*" else "max", *map(gaps.__getitem__, item))
    if (top := condition.program.results[0]) not in gaps:
        raise InputError(
            f"{where}: {brief(text)} is no comparison of the state or the time by <, <=, > or >=. "
            "Write one such as v >= 1. Join several with * for and, or with + for or."
        )
    return EquationField(condition.variables, graph.program(gaps[top]))


def constant_times(where: str, texts: list[str], model: ModelData, read: Reader) -> EquationField:
    times = read({f"{where}, time {k}": text for k, text in enumerate(texts, 1)})
    if varying := sorted(names_in(times.program) & {"t", *model.variables}):
        raise InputError(
            f"{where}: its times depend on {varying[0]}, which changes during a run. "
            "Give a condition (when) in their place."
        )
    return times


def event_of(model: ModelData, where: str, given: Mapping[str, Any], read: Reader) -> Event:
    for name in given["set"]:
        if name in model.params:
            raise InputError(
                f"{where} sets the parameter {name}, and an event sets variables alone. "
                f"Make {name} a variable whose rate is 0."
            )
        one_of(f"variable in {where}, set:", name, model.variables)
    new = {
        f"{where}, set {v}": given["set"].get(v, model.variables.index(v)) for v in model.variables
    }
    event = Event(jump=read(new), restarts=given["memory"] == "restarted")
    if "when" in given:
        return event._replace(gap=gap_of(f"{where}, when", given["when"], read))
    texts = given["at"] if "at" in given else [given["every"]]
    times = constant_times(where, texts, model, read)
    return event._replace(times=times, periodic="every" in given)
