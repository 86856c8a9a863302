"""A model with driving, events and noise. All three are kept as text, and parsed together."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from basins._checks import finite, one_of
from basins._errors import InputError, brief
from basins._model.build import as_mapping, check_names, check_symbols
from basins._model.data import Disturbances, ModelData
from basins._model.doubts import renewed_doubts
from basins._model.driving import DrivenField, Driving
from basins._model.events import Reader, constant_times, described_events, event_of, gap_of
from basins._model.fields import EquationField
from basins._model.links import in_order, without
from basins._model.noise import diffusion_of
from basins._model.parser import parse, parse_definitions
from basins._model.program import lags_in, names_in
from basins._model.scope import Definition, Scope, formula_text
from basins_kernels.events import Event

_EQUALS = re.compile(r"(?<![<>=!])==?")


def _scope(model: ModelData) -> Scope:
    shared = (Definition.read(*each) for each in model.definitions.items())
    scope = Scope([*model.params, *model.disturbances.driving], model.variables, shared)
    parse_definitions(scope)
    return scope


def _reader(model: ModelData) -> Reader:
    """For formulas in the state, the time and the parameters, driven or not."""
    scope, leaves = _scope(model), {}
    graph = scope.graph
    if driving := model.driving:
        places = graph.copy(driving.program, {})
        leaves = {("name", name): place for name, place in zip(driving.names, places, strict=True)}

    def one(where: str, text: str | int) -> int:
        if isinstance(text, int):  # a function's variable may have a name that no text can spell
            return graph.add("name", model.variables[text])
        if lag := next(lags_in(program := graph.program(parse(text, scope, where))), None):
            raise InputError(f"{where}: the past of {lag.variable} is for the equations alone.")
        return graph.copy(program, leaves)[0]

    def read(texts: Mapping[str, str]) -> EquationField:
        return EquationField(model.variables, graph.program(*map(one, texts, texts.values())))

    return read


def _driving(model: ModelData) -> Driving:
    """In its own formula a parameter stands for its value at rest, and in any other as driven."""
    scope, texts = _scope(model), model.disturbances.driving
    graph = scope.graph
    own = {k: graph.program(parse(text, scope, f"Driving of {k}")) for k, text in texts.items()}
    needs = {k: sorted(names_in(program) & texts.keys() - {k}) for k, program in own.items()}
    order = in_order(needs)
    places: dict[Any, int] = {}
    for name in order:
        if state := sorted(names_in(own[name]) & {*model.variables}):
            raise InputError(
                f"Driving of {name} uses the variable {state[0]}, and may use t and parameters "
                "alone. Write feedback into the equations."
            )
        if any(name in names_in(lag.delay) for lag in model.lags):
            raise InputError(f"{name} sets a delay, which must be constant. It cannot be driven.")
        places["name", name] = graph.copy(own[name], places)[0]
    return Driving(tuple(order), graph.program(*places.values()))


def disturbed(model: ModelData, given: Disturbances) -> ModelData:
    """With these in place of its own."""
    model = replace(model, disturbances=given, events=(), noise=None)
    if model.field is None:
        return model
    model = replace(model, field=model.field.base if model.driving else model.field)
    if given.driving:
        driving = _driving(model)
        unused = set(driving.names) - names_in(driving.program)
        params = {k: v for k, v in model.params.items() if k not in unused}
        model = replace(model, field=DrivenField(model.field, driving), params=params)
    read = _reader(model)
    events = (event_of(model, f"Event {k}", each, read) for k, each in enumerate(given.events, 1))
    noise = diffusion_of(model, given.noise, read) if given.noise else None
    model = replace(model, events=tuple(events), noise=noise)
    model.check_events()
    return replace(model, notes=renewed_doubts(model)) if model.equations else model


def _texts(what: str, given: Any) -> dict[str, str]:
    return {
        k: formula_text(f"{what} {k}", v)
        for k, v in as_mapping(what.split()[0].lower(), given).items()
    }


def with_terms(model: ModelData, events: Any = None, noise: Any = None) -> ModelData:
    """With these events and this noise. None leaves the model's own."""
    given = model.disturbances
    if events is not None:
        given = given._replace(events=described_events(events))
    if noise is not None:
        given = given._replace(noise=_texts("Noise on", noise))
    return model if given == model.disturbances else disturbed(model, given)


def with_new_params(model: ModelData, params: Any) -> ModelData:
    """Those that it has already get the new values."""
    params = as_mapping("params", params)
    new = {k: finite(f"The parameter {k}", v) for k, v in params.items() if k not in model.params}
    shared = (Definition.read(*each).name for each in model.definitions.items())
    driven = model.disturbances.driving.keys() - model.params.keys()
    check_names(model.variables, [*model.params, *shared, *driven, *new])
    check_symbols(new)
    anchors = tuple(a._replace(params=a.params | new) for a in model.anchors)
    model = replace(model, params=model.params | new, anchors=anchors)
    return model.with_params({k: v for k, v in params.items() if k not in new})


def driven(model: ModelData, formulas: Any) -> ModelData:
    """Parameters that are defined from a driven one are driven with it."""
    if not (texts := _texts("Driving of", formulas)):
        raise InputError('Give the parameters to drive, as in {"r": "size*(t < length)"}.')
    for name in texts:
        if name in model.disturbances.driving:
            raise InputError(f"{name} is driven already. Drive the model from which this came.")
        one_of("parameter to drive:", name, model.params)
    for link in without(model.links, texts):
        texts |= {link.name: link.text} if names_in(link.program) & texts.keys() else {}
    given = model.disturbances._replace(driving=model.disturbances.driving | texts)
    return disturbed(replace(model, links=without(model.links, texts)), given)


def ending_when(model: ModelData, condition: Any, since: float | None) -> ModelData:
    """With a last event that ends a run. One that changes nothing makes a step end at `since`."""
    read = _reader(model)
    gap = gap_of("The condition", formula_text("The condition", condition), read)
    same = read({name: k for k, name in enumerate(model.variables)})
    marks = [] if since is None else [Event(times=read({"after": repr(since)}), jump=same)]
    return replace(model, events=(*model.events, *marks, Event(gap, since=since)))


def section_event(model: ModelData, condition: Any, every: Any) -> Event:
    """One that observes: whenever the condition comes to hold, or else with a period."""
    if (condition is None) == (every is None):
        got = "neither" if every is None else "both"
        raise InputError(
            'A section takes a condition such as "z >= 27", or a period as every= (--every), and '
            f"got {got}."
        )
    read = _reader(model)
    if every is None:
        if _EQUALS.search(text := formula_text("The section", condition)):
            up, down = (brief(_EQUALS.sub(sign, text)) for sign in (">=", "<="))
            raise InputError(f"A section is crossed in one direction. Write {up} or {down}.")
        return Event(gap_of("The section", text, read), observes=True)
    times = constant_times("The section", [formula_text("every", every)], model, read)
    return Event(times=times, periodic=True, observes=True)
