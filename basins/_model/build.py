"""From a user's function or equations to a checked model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from basins import _limits
from basins._checks import finite, interval, one_of
from basins._errors import InputError, brief
from basins._io.text import spelling
from basins._model.data import ModelData
from basins._model.doubts import backslash_advice, doubts, eaten
from basins._model.fields import EquationField
from basins._model.function import FunctionField
from basins._model.heads import variable_of
from basins._model.links import linked_numbers, parse_links
from basins._model.parser import parse, parse_definitions
from basins._model.program import names_in
from basins._model.scope import Definition, Scope, formula_text
from basins._model.tokens import is_name


def check_names(variables: Sequence[str], params: Iterable[str]) -> None:
    if not variables:
        raise InputError("A model needs at least one variable.")
    _limits.at_most("variables", len(variables), _limits.VARIABLES, "Reduce the model.")
    seen = set()
    for name in (*variables, *params):
        if not (isinstance(name, str) and name.strip() and name.isprintable()) or "/" in name:
            raise InputError(f"A name must be printable text without '/', got {brief(name)}.")
        if name in ("t", "variable"):
            use = "time" if name == "t" else "a dimension of results"
            raise InputError(f"The name {name!r} stands for {use}. Choose another.")
        if spelling(name) in seen:
            raise InputError(
                f"The name {name!r} is used twice among variables, parameters and definitions."
            )
        seen.add(spelling(name))


def check_symbols(names: Iterable[str]) -> None:
    for symbol in names:
        if not is_name(symbol):
            raise InputError(
                f"{brief(symbol)} cannot be a name in equations. "
                "Use letters, digits and underscores, beginning with a letter."
            )


def as_mapping(what: str, value: Any) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{what} must be a mapping by name, got {brief(value)}.")
    return value or {}


def without_field(variables: Sequence[str], params: Any, bounds: Any, name: Any) -> ModelData:
    variables = (variables,) if isinstance(variables, str) else tuple(variables)
    params, bounds = as_mapping("params", params), as_mapping("bounds", bounds)
    check_names(variables, params)
    for variable in bounds:
        one_of("variable in bounds:", variable, variables)
    params = {k: finite(f"The parameter {k}", v) for k, v in params.items()}
    bounds = {v: interval(f"Bounds of {v}", bounds[v]) for v in variables if v in bounds}
    return ModelData(None, variables, params, bounds, str(name))


def of_function(field: Any, variables: Any, params: Any, bounds: Any, name: Any) -> ModelData:
    if not callable(field):
        raise InputError(
            f"field must be a function of (t, x, params), got {brief(field)}. "
            "For equations as text, use Model.from_equations."
        )
    model = without_field(variables, params, bounds, name)
    return replace(model, field=FunctionField(field, len(model.variables), model.params))


def _parse_equation(text: str, scope: Scope, where: str) -> int:
    try:
        return parse(text, scope, where)
    except InputError:
        if words := eaten(text, scope.names):
            raise InputError(backslash_advice(where, words[0])) from None
        raise


def as_map(model: ModelData, discrete: Any) -> ModelData:
    if discrete not in (True, False):
        raise InputError(f"discrete must be true or false, got {brief(discrete)}.")
    return replace(model, discrete=bool(discrete))


def with_bounds(model: ModelData, bounds: Any) -> ModelData:
    """With these in place of the model's own, for the variables that they name."""
    bounds = {**model.bounds, **as_mapping("bounds", bounds)}
    return replace(model, bounds=without_field(model.variables, {}, bounds, model.name).bounds)


def of_equations(
    equations: Any, params: Any, bounds: Any, name: Any, definitions: Any = None
) -> ModelData:
    """A parameter's value may be text, in terms of the others."""
    params = as_mapping("params", params)
    defined = {k: text for k, text in params.items() if isinstance(text, str)}
    variables = tuple(variable_of(head, params) for head in as_mapping("equations", equations))
    model = without_field(variables, {**params, **dict.fromkeys(defined, 0)}, bounds, name)
    shared = {
        head: Definition.read(head, body)
        for head, body in as_mapping("definitions", definitions).items()
    }
    check_names(variables, [*params, *(each.name for each in shared.values())])
    check_symbols((*variables, *params))
    texts = {
        v: formula_text(f"The equation for {v}", text)
        for v, text in zip(variables, equations.values(), strict=True)
    }
    parse_definitions(scope := Scope(params, variables, shared.values()))
    links = parse_links(defined, scope)
    rates = [_parse_equation(text, scope, f"Equation for {v}") for v, text in texts.items()]
    field = EquationField(variables, scope.graph.program(*rates))
    params = linked_numbers(links, model.params)
    model = replace(model, field=field, equations=texts, params=params, links=links)
    model = replace(model, definitions={head: each.body.text for head, each in shared.items()})
    _limits.at_most("delayed terms", len(field.lags), _limits.DELAYS, "Reduce the model.")
    model.delays()
    links = tuple(link for link in links if names_in(link.program))  # the others are plain numbers
    return replace(model, links=links, notes=doubts(model))
