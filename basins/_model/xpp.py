"""A model from an XPPAUT file. docs/equations.md says what is read of one."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from basins._display import unused_name
from basins._errors import InputError, brief
from basins._model.build import of_equations, with_bounds
from basins._model.data import ModelData, Settings
from basins._model.parser import constant
from basins._model.tokens import NUMBER, words_in
from basins._model.xppevents import with_disturbances
from basins._model.xppfile import File, Formula
from basins._model.xppformula import Translator
from basins._model.xpplines import on_line
from basins_kernels.methods import NOISY_METHOD

_METHODS = {"e": "euler", "b": "implicit-euler"}
_ADAPTIVE = tuple("gqsc582")  # gear, qualrk, stiff, cvode, 5dp, 83dp and 2rb


def _table(file: File, name: str, text: str) -> dict[str, str]:
    """The formula at the table's points, and straight lines between and beyond those."""
    (count, low, high), at = file.tables[name], unused_name(f"{name.lower()}_formula", file.names)
    spacing = (high - low) / (count - 1)
    place = f"(t - {low!r})/{spacing!r}"
    k = f"min(max(floor({place}), 0), {count - 2})"
    left, right = (f"{at}({low!r} + {spacing!r}*{i})" for i in (k, f"({k} + 1)"))
    return {f"{at}(t)": text, f"{name}(t)": f"{left} + ({place} - {k})*({right} - {left})"}


def _model(file: File, texts: dict[Formula, str], counting: set[str], name: str) -> ModelData:
    discrete = bool(file.of_kind("map")) or file.word("meth").startswith("d")
    equations, definitions, params = {}, dict[str, Any](), dict[str, Any](file.params)
    for f, text in texts.items():
        if f.kind == "table":
            definitions |= _table(file, f.name, text)
        elif f.kind in ("fixed", "function"):
            definitions[f"{f.name}({','.join(f.arguments)})" if f.arguments else f.name] = text
        elif f.kind == "derived":
            params[f.name] = text
        elif f.kind in ("flow", "map"):  # of a map XPPAUT has the next value, and we the change
            equations[f.name] = f"({text}) - {f.name}" if discrete else text
    if not equations:
        raise InputError("It has no equations, such as x'=-x.")
    definitions |= {k: params.pop(k) for k in list(params) if k in counting}
    try:
        model = of_equations(equations, params, None, name, definitions)
    except InputError as error:
        blamed = re.findall(r"(?:for|of|params\]|parameter|name|circle:) '?(\w+)", str(error))
        names = [file.names.get(re.sub("_formula_*$", "", k), k) for k in blamed] + file.variables
        line = next(file.lines[k] for k in names if k in file.lines)
        raise InputError(f"Line {line}: {error}") from None
    return replace(model, discrete=discrete)


def _start(
    file: File, texts: dict[Formula, str], model: ModelData
) -> tuple[tuple[float, ...], list[str]]:
    """With notes on where XPPAUT would begin otherwise."""
    x0, pasts, unread = dict.fromkeys(model.variables, 0.0), {}, []
    values = file.params | model.params | {"t": 0.0}
    latest = {(f.kind, f.name.lower()): f for f in file.of_kind("init", "past")}
    for f in sorted(latest.values()):
        with on_line(f.line):
            if (v := file.names.get(f.name.lower(), f.name)) not in x0:
                raise InputError(f"{brief(f.name)} has a start, but no equation.")
            x0[v] = constant(texts[f], f"The start of {v}", values)
        if f.kind == "past":
            pasts[v] = None if "t" in words_in(texts[f]) else x0[v]
            leading = re.match(rf"[-+]?{NUMBER}", "".join(f.text.split()))
            if (theirs := float(leading[0]) if leading else 0) != x0[v] and not f.in_array:
                unread.append(f"{v} starts at {x0[v]:g} here, and at {theirs:g} there")
    notes = []
    if unread:
        notes.append(f"XPPAUT does not work out a formula in name(0)=, so {'; '.join(unread)}.")
    delayed = dict.fromkeys(lag.variable for lag in model.lags)
    if other_past := [v for v in delayed if pasts.get(v, 0) != x0[v]]:
        notes.append(
            f"The past of {', '.join(other_past)} is the constant start here, but not in XPPAUT, "
            "where it is the formula of name(0)=, or else 0. solve takes a past as a function."
        )
    return tuple(x0.values()), notes


def _used_early(file: File, texts: dict[Formula, str]) -> Iterator[str]:
    """XPPAUT works out the fixed quantities from the top, so a later one is a step behind."""
    fixed = file.of_kind("fixed")
    last = {f.name: (i, f.name) for i, f in enumerate(fixed)}  # that each name needs

    def latest(f: Formula) -> tuple[int, str]:
        used = words_in(texts[f]) - {*f.arguments}
        return max((last[k] for k in used if k in last), default=(-1, ""))

    for f in file.of_kind("function"):
        last[f.name] = latest(f)
    if early := [(f.name, late[1]) for i, f in enumerate(fixed) if (late := latest(f))[0] > i]:
        yield (
            "{0} uses {1}, which is defined below it. Here it gets the present {1}, but in XPPAUT "
            "that of the step before. If that was meant, make {1} a variable."
        ).format(*early[0]) + f" The same goes for {len(early) - 1} more." * (len(early) > 1)


def _stepping(file: File, model: ModelData) -> dict[str, Any]:
    letter = file.word("meth")[:1] or "r"
    if model.discrete:
        return {}
    if model.noise:
        return {"dt": file.number("dt", positive=True) or 0.05, "method": NOISY_METHOD}
    if letter in _ADAPTIVE and not model.lags:  # for which dt only spaces the output
        rtol = file.number("tol")
        rtol = rtol and float(np.clip(rtol, 1e-12, 0.01))
        return {"method": "adaptive", "rtol": rtol, "atol": file.number("atol")}
    if (dt := file.number("dt", positive=True)) is None and not (model.lags or letter in "eb"):
        return {}
    return {"dt": dt or 0.05, "method": _METHODS.get(letter, "rk4")}


def _plotted_ranges(file: File) -> dict[str, tuple[float, float]]:
    ends, found = ("min", "max") if file.word("axes").startswith("3") else ("lo", "hi"), {}
    for axis in "xyz":
        name = file.names.get(file.word(f"{axis}p") or file.variables[0].lower() * (axis == "y"))
        low, high = (file.number(axis + end) for end in ends)
        if name in file.variables and low is not None and high is not None and low != high:
            found[name] = min(low, high), max(low, high)
    return found


def read_xpp(text: str, name: str) -> ModelData:
    translator = Translator(file := File(text))
    texts = {formula: translator.text(formula) for formula in file.formulas}
    model = with_bounds(_model(file, texts, translator.counting, name), _plotted_ranges(file))
    model = with_disturbances(file, texts, model)
    x0, notes = _start(file, texts, model)
    notes += _used_early(file, texts)
    if translator.counting:
        notes.append(
            "These set the length of a sum or a shift, so they are constants here and not "
            f"parameters: {', '.join(sorted(translator.counting))}. Change them in the file."
        )
    if (t0 := file.number("t0")) and model.field.reads_time:
        notes.append(
            f"The file begins at t = {t0:g}, and runs here at 0. Give t0 and t_end to match."
        )
    t_end = file.number("total", positive=True) or 20.0
    defaults = Settings(alpha=1.0, t_end=t_end, x0=x0, **_stepping(file, model))
    return replace(model, defaults=defaults, notes=tuple(notes))
