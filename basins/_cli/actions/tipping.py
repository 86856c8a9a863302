"""The commands `tip` and `passage`."""

from pathlib import Path
from typing import Any

import numpy as np

import basins
from basins import _plot
from basins._api.model import public_model
from basins._cli import commands
from basins._cli.actions import values
from basins._cli.actions.reading import chosen_model, cluster, completed_keywords, orders_among
from basins._cli.wording import in_flags
from basins._errors import InputError
from basins._io.atomic import writable
from basins._model.parser import constant


def _checked_files(flags: commands.Tip | commands.Passage) -> list[Path]:
    files = [writable(path) for path in flags.out or ()]
    for path in files:
        if path.suffix.lower() != ".csv":
            _plot.picture_format(path)
    return files


def _hand_over(found: Any, files: list[Path], fields: tuple[str, ...], as_json: bool) -> None:
    """The result is printed first, so that a file that fails loses nothing."""
    if as_json:
        values.print_json({key: getattr(found, key) for key in (*fields, "notes")} | found.options)
    else:
        print(in_flags(repr(found)))
    for path in files:
        (found.to_csv if path.suffix.lower() == ".csv" else found.plot)(path)
    if files and not as_json:
        print(f"Wrote {', '.join(map(str, files))}.")


def run_tip(flags: commands.Tip) -> None:
    model, files = chosen_model(flags), _checked_files(flags)
    ((over, text),) = values.pairs("--over", [flags.over]).items()
    if len(ends := text.split(":")) != 2:
        raise InputError(f"--over takes a name and a range, as in {over}=0:3; got {text!r}.")
    span = constant(ends[0], "--over"), constant(ends[1], "--over")
    along = {
        k: values.series(f"--along {k}", v) for k, v in values.pairs("--along", flags.along).items()
    }
    start, orders = (
        model.starts(values.numbers("--x0", flags.x0)),
        orders_among(model, along | {over: span}),
    )
    keywords = completed_keywords(flags, model, np.stack([start, start]), orders, labels=True)
    with cluster(flags) as executor:
        keywords |= {
            "executor": executor,
            "checkpoint": flags.checkpoint,
            "progress": flags.progress,
        }
        found = basins.tipping(
            public_model(model), start, over, span, along=along, scan=flags.scan, **keywords
        )
    _hand_over(
        found,
        files,
        ("over", "along", "value", "error", "before", "after", "changes"),
        flags.as_json,
    )


def run_passage(flags: commands.Passage) -> None:
    model, files = chosen_model(flags), _checked_files(flags)
    start = model.starts(values.numbers("--x0", flags.x0))
    keywords = completed_keywords(flags, model, np.stack([start, start]))
    keywords |= {
        "after": values.number("--after", flags.after),
        "paths": flags.paths,
        "seed": flags.seed,
    }
    with cluster(flags) as executor:
        keywords |= {
            "executor": executor,
            "checkpoint": flags.checkpoint,
            "progress": flags.progress,
        }
        found = basins.first_passage(public_model(model), start, flags.condition, **keywords)
    _hand_over(found, files, ("condition", "after", "mean", "error", "missing"), flags.as_json)
