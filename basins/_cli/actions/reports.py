"""The commands whose result is a table, with a picture and a CSV file if wanted."""

from pathlib import Path
from typing import Any

import numpy as np

import basins
from basins import _plot
from basins._api.model import public_model
from basins._checks import one_of
from basins._cli import commands
from basins._cli.actions import values
from basins._cli.actions.reading import chosen_model, completed_keywords, orders_among, workers
from basins._cli.wording import in_flags
from basins._errors import InputError
from basins._io.atomic import writable
from basins._model.data import ModelData
from basins._model.parser import constant


def _checked_files(given: list[Path] | None) -> list[Path]:
    files = [writable(path) for path in given or ()]
    for path in files:
        if path.suffix.lower() != ".csv":
            _plot.picture_format(path)
    return files


def _fields(found: Any, *names: str) -> dict[str, Any]:
    return {key: getattr(found, key) for key in (*names, "notes")} | found.options


def _variables(given: list[str] | None, model: ModelData) -> list[str]:
    return [one_of("variable", name, model.variables) for name in values.names(given)]


def _hand_over(
    found: Any, files: list[Path], record: dict[str, Any], as_json: bool, **drawing: Any
) -> None:
    """The result is printed first, so that a file that fails loses nothing."""
    if as_json:
        values.print_json(record)
    else:
        print(in_flags(repr(found)))
    for path in files:
        if path.suffix.lower() == ".csv":
            found.to_csv(path)
        else:
            found.plot(path, **drawing)
    if files and not as_json:
        print(f"Wrote {', '.join(map(str, files))}.")


def _name_and_range(given: str) -> tuple[str, str]:
    over, _, text = given.partition("=")
    if text.count(":") != 1:
        raise InputError(f"--over takes a name and a range, as in {over}=0:3; got {given!r}.")
    ((over, text),) = values.pairs("--over", [given]).items()
    return over, text


def run_tip(flags: commands.Tip) -> None:
    model, files = chosen_model(flags), _checked_files(flags.out)
    over, text = _name_and_range(flags.over)
    first, last = (constant(end, "--over") for end in text.split(":"))
    span = first, last
    along = {
        k: values.series(f"--along {k}", v) for k, v in values.pairs("--along", flags.along).items()
    }
    start, orders = (
        model.starts(values.numbers("--x0", flags.x0)),
        orders_among(model, along | {over: span}),
    )
    keywords = completed_keywords(flags, model, np.stack([start, start]), orders, labels=True)
    with workers(flags) as more:
        keywords |= more
        found = basins.tipping(
            public_model(model), start, over, span, along=along, scan=flags.scan, **keywords
        )
    record = _fields(found, "over", "along", "value", "error", "before", "after", "changes")
    _hand_over(found, files, record, flags.as_json)


def run_passage(flags: commands.Passage) -> None:
    model, files = chosen_model(flags), _checked_files(flags.out)
    start = model.starts(values.numbers("--x0", flags.x0))
    keywords = completed_keywords(flags, model, np.stack([start, start]))
    keywords |= {
        "after": values.number("--after", flags.after),
        "paths": flags.paths,
        "seed": flags.seed,
    }
    with workers(flags) as more:
        keywords |= more
        found = basins.first_passage(public_model(model), start, flags.condition, **keywords)
    record = _fields(found, "condition", "after", "mean", "error", "missing")
    _hand_over(found, files, record, flags.as_json)


def run_branches(flags: commands.Branches) -> None:
    model, files = chosen_model(flags), _checked_files(flags.out)
    over, text = _name_and_range(flags.over)
    drawing: dict[str, Any] = {"variables": _variables(flags.variables, model)}
    if flags.sweep:
        if all(path.suffix.lower() == ".csv" for path in files):
            raise InputError("--sweep adds to the picture. Give one, as in --out branches.png.")
        if not isinstance(sweep := basins.load(flags.sweep), basins.BasinMap):
            raise InputError(f"{flags.sweep} is a chart. --sweep takes a file of `basins sweep`.")
        drawing["sweep"] = sweep
    span, alpha = values.span(f"--over {over}", text), values.numbers("--alpha", flags.alpha)
    found = basins.branches(public_model(model), over, span, alpha)
    record = {
        "over": found.over,
        "variables": model.variables,
        "points": list(map(vars, found.points)),
        "branches": list(map(vars, found.branches)),
        "notes": found.notes,
    }
    _hand_over(found, files, record, flags.as_json, **drawing)


def run_section(flags: commands.Section) -> None:
    model, files = chosen_model(flags), _checked_files(flags.out)
    variables = _variables(flags.variables, model)
    given = [values.numbers("--x0", text) for text in flags.starts or ()]
    starts = np.stack([model.starts(start) for start in given or [None]])
    keywords = completed_keywords(flags, model, np.stack([starts.min(0), starts.max(0)]))
    keywords |= {
        "every": flags.every,
        "transient": values.number("--transient", flags.transient),
    }
    with workers(flags) as more:
        x0 = starts if len(starts) > 1 else starts[0]
        found = basins.section(public_model(model), x0, flags.condition, **keywords, **more)
    record = {"variables": model.variables} | _fields(found, "times", "points")
    _hand_over(found, files, record, flags.as_json, variables=variables)
