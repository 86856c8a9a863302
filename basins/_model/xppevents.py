"""XPPAUT's `global` and `wiener`, as our events and noise."""

import re
from collections.abc import Mapping
from typing import Any

from basins import _limits
from basins._errors import InputError, brief
from basins._model.data import ModelData
from basins._model.disturbances import with_terms
from basins._model.xppfile import NAME, File, Formula, lacking
from basins._model.xpplines import on_line

_COMPARISONS = {"rises": ">=", "falls": "<="}


def _after(changes: Mapping[str, str], text: str) -> str:
    """XPPAUT sets an event's variables one after another, where we set them at once."""
    size = len(text) + sum(len(changes.get(word, "")) for word in re.findall(NAME, text))
    _limits.at_most("characters", size, _limits.EQUATION_LENGTH, "Shorten the event.")
    return re.sub(rf"\b{NAME}", lambda m: f"({changes[m[0]]})" if m[0] in changes else m[0], text)


def with_disturbances(file: File, texts: Mapping[Formula, str], model: ModelData) -> ModelData:
    """What `wiener` declares is a parameter of the value 0, with white noise of the size 1."""
    events: list[dict[str, Any]] = []
    for f in file.of_kind(*_COMPARISONS, "set"):
        with on_line(f.line):
            if f.kind != "set":
                events.append({"when": f"({texts[f]}) {_COMPARISONS[f.kind]} 0", "set": {}})
            elif (name := file.names.get(f.name.lower(), f.name)) in model.variables:
                events[-1]["set"][name] = _after(events[-1]["set"], texts[f])
            else:
                raise lacking("events that set anything but a variable", brief(name))
    try:
        return with_terms(model, events, dict.fromkeys(file.sources, 1))
    except InputError as error:
        lines = {f"Event {k}": f.line for k, f in enumerate(file.of_kind(*_COMPARISONS), 1)}
        lines |= {f"Noise on {name}": file.lines[name] for name in file.sources}
        blamed = re.findall(r"Event \d+|Noise on \w+", str(error))
        line = next((lines[k] for k in blamed if k in lines), max(lines.values()))
        raise InputError(f"Line {line}: {error}") from None
