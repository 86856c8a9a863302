"""Model files: from the tables of a TOML file to a model."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from basins import _limits
from basins._checks import (
    finite,
    interval,
    one_of,
    one_state,
    orders,
    per_variable,
    positive,
)
from basins._errors import InputError, brief, suggest
from basins._io.atomic import PathLike
from basins._io.text import read_text
from basins._model.build import as_map, of_equations, with_bounds
from basins._model.data import TOLERANCES, Anchor, ModelData, Settings
from basins._model.disturbances import driven, with_terms
from basins._model.doubts import backslash_advice, eaten, renewed_doubts
from basins._model.hints import written_range
from basins._model.parser import constant
from basins._model.tomltext import read_toml
from basins._model.xpp import read_xpp
from basins_kernels.methods import ADAPTIVE_METHOD, METHODS

_BUILTIN = Path(__file__).parent / "builtin"
_TABLES = (
    "equations",
    "definitions",
    "params",
    "bounds",
    "window",
    "defaults",
    "equilibria",
    "driving",
    "noise",
)
_SETTINGS = ("alpha", "t_end", "dt", "method", "x0", "scale", *TOLERANCES)
_SYNONYMS = {"parameters": "params", "order": "alpha", "α": "alpha", "start": "x0"}
_SYNONYMS |= dict.fromkeys(("init", "initial", "initial_conditions", "initial_values", "y0"), "x0")
_SYNONYMS |= dict.fromkeys(("tmax", "t_max", "tend", "t_final"), "t_end")
_SYNONYMS |= {"constants": "params", "ranges": "bounds", "step": "dt", "event": "events"}


def builtin_models() -> list[str]:
    """The names that `load_model` knows."""
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def _keywords(what: str, table: dict[str, Any], known: tuple[str, ...]) -> dict[str, Any]:
    result = {}
    for key, value in table.items():
        word = re.sub(r"[ -]", "_", key.strip().casefold())
        if (word := one_of(what, _SYNONYMS.get(word, word), known)) in result:
            raise InputError(f"{word} is given twice.")
        result[word] = value
    return result


def _with_point(text: str) -> str:
    """A decimal comma becomes a point, unless it could as well separate thousands, as in 1,001."""
    comma = re.fullmatch(r"[-+]?\d+,\d+", text) and not re.fullmatch(
        r"[-+]?[1-9]\d{0,2},\d{3}", text
    )
    return text.replace(",", ".") if comma else text


def _listed(text: str) -> str | list[str]:
    """The items, if the whole text is a list in brackets, such as (0, 2)."""
    depths = list(itertools.accumulate((c in "([") - (c in ")]") for c in text))
    commas = [i for i, c in enumerate(text) if c == "," and depths[i] == 1]
    if not commas or depths[-1] or min(depths[:-1]) < 1:
        return text
    return [text[a + 1 : b] for a, b in itertools.pairwise([0, *commas, len(text) - 1])]


def _numbers(what: str, value: Any, params: Mapping[str, float], depth: int = 0) -> Any:
    """A number, or a list or table of them, with those in quotes worked out."""
    if isinstance(value, str) and not depth:
        value = list(ends) if (ends := written_range(value)) else _listed(value)
    if isinstance(value, list) and not depth:
        return [_numbers(what, item, params, 1) for item in value]
    if isinstance(value, dict) and not depth:
        return {key: _numbers(what, item, params, 1) for key, item in value.items()}
    return (
        constant(_with_point(value), what, params)
        if isinstance(value, str)
        else finite(what, value)
    )


def _model(content: dict[str, Any], name: str, text: str) -> ModelData:
    params = {
        k: _with_point(v) if isinstance(v, str) else finite(f"[params] {k}", v)
        for k, v in content["params"].items()
    }
    given = {f"Equation for {k}": v for k, v in content["equations"].items()}
    given |= {f"Definition of {k}": v for k, v in content["definitions"].items()}
    given |= {f"[params] {k}": v for k, v in params.items()}
    slips = {
        backslash_advice(at, word): word
        for at, v in given.items()
        for word in eaten(str(v), params)
    }
    for advice, word in slips.items():
        if f"\\{word}" in text:  # and not a line that happens to begin with those letters
            raise InputError(advice)
    name = str(content.get("name", name))
    model = of_equations(content["equations"], params, None, name, content["definitions"])
    bounds = {k: _numbers(f"[bounds] {k}", v, model.params) for k, v in content["bounds"].items()}
    model = with_bounds(model, bounds)
    model = with_terms(model, content.get("events"), content["noise"])
    return replace(model, notes=tuple(note for note in renewed_doubts(model) if note not in slips))


def _defaults(model: ModelData, settings: dict[str, Any], window: dict[str, Any]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in settings.items():
        if key == "method":
            result[key] = Settings(method=value).traits.name
        elif key == "alpha":
            alpha = orders(_numbers(key, value, model.params), model.variables)
            result[key] = alpha[0] if len(set(alpha)) == 1 else alpha
        elif key in ("atol", "scale"):
            result[key] = per_variable(key, _numbers(key, value, model.params), model.variables)
        elif key == "x0":
            result[key] = tuple(
                one_state(key, _numbers(key, value, model.params), model.variables).tolist()
            )
        else:
            result[key] = positive(key, _numbers(key, value, model.params))
    method = result.setdefault("method", ADAPTIVE_METHOD) if result.keys() & TOLERANCES else None
    if method and ("dt" in result or not METHODS[method].adaptive):
        raise InputError(
            f"[defaults] has a tolerance, which is for the method {ADAPTIVE_METHOD!r}, and a dt "
            "or another method too. Keep one of the two."
        )
    for name, value in window.items():
        what = f"[window] {one_of('variable in [window]:', name, model.variables)}"
        span = interval(what, value) if isinstance(value, list) else finite(what, value)
        result.setdefault("window", {})[name] = span
    return result


def _build(content: dict[str, Any], name: str, text: str) -> ModelData:
    if not any(isinstance(value, dict) for value in content.values()):
        content = {}  # bare equations are no misspelt keys
    content = _keywords(
        "table or key", content, (*_TABLES, *_SETTINGS, "name", "description", "discrete", "events")
    )
    for key in _TABLES:
        if not isinstance(content.setdefault(key, {}), dict):
            raise InputError(f"{key} must be a table, [{key}], got {brief(content[key])}.")
    if not content["equations"]:
        raise InputError('It has no equations. Add [equations] and lines such as x = "-x".')
    for key in ("equations", "definitions", "params", "bounds"):
        if str(content[key].get("discrete")).lower() in ("true", "false"):
            raise InputError(f"discrete stands in [{key}]. Move it to the top of the file.")
    model = _model(content, name, text)
    window, places = (
        {k: _numbers(f"[{key}] {k}", v, model.params) for k, v in content[key].items()}
        for key in ("window", "equilibria")
    )
    settings = {key: content[key] for key in _SETTINGS if key in content}
    settings |= _keywords("key in [defaults]:", content["defaults"], (*_SETTINGS, "discrete"))
    discrete = settings.pop("discrete", content.get("discrete", False))
    model = as_map(model, {"true": True, "false": False}.get(str(discrete).lower(), discrete))
    defaults = _defaults(model, settings, window)
    if "description" in content:
        defaults["description"] = str(content["description"])
    anchors = tuple(
        Anchor(k, tuple(one_state(f"[equilibria] {k}", v, model.variables).tolist()), model.params)
        for k, v in places.items()
    )
    model = replace(model, defaults=Settings(**defaults), anchors=anchors)
    return driven(model, content["driving"]) if content["driving"] else model


def read_model(source: PathLike) -> ModelData:
    """A built-in model by its name, or the model in a TOML or XPPAUT file."""
    names = builtin_models()
    path = _BUILTIN / f"{source}.toml" if source in names else Path(source).expanduser()
    if not path.suffix and not path.exists():
        near = [f"{source}{end}" for end in (".toml", ".ode") if Path(f"{path}{end}").is_file()]
        hint = f"Did you mean {near[0]!r}?" if near else suggest(source, names)
        raise InputError(f"No built-in model or file {str(source)!r}. {hint}")
    text = read_text(path, _limits.MODEL_FILE_BYTES)
    try:
        if path.suffix.lower() == ".ode":
            return read_xpp(text, path.stem)
        return _build(read_toml(text), path.stem, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
