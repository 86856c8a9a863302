"""From the text of a flag to its value. Numbers may be written as 1/3 or 2^-8."""

import json
import math
import re
import sys
from typing import Any

import numpy as np

from basins import _limits
from basins._checks import interval
from basins._errors import InputError, brief
from basins._io.text import plain
from basins._model.parser import constant
from basins._model.tokens import NUMBER
from basins._results.grid import axis

_DASHED = re.compile(rf"\s*(-?{NUMBER}) ?- ?(-?{NUMBER})\s*")


def number(flag: str, text: str | None) -> Any:
    return None if text is None else constant(text, flag)


def names(items: list[str] | None) -> list[str]:
    """Of a flag that may be repeated, and that may list several with commas."""
    return [name.strip() for item in items or () for name in item.split(",")]


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, got {brief(item)}.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice.")
        found[name] = value
    return found


def numbers(flag: str, text: str | None) -> Any:
    """One number, a list `0.8,0.9`, or a mapping `X=0.8,Y=0.9`."""
    if text is None:
        return None
    items = text.split(",")
    if flag == "--alpha" and re.fullmatch(r"0,\d+|1,([3-9]|\d\d+)", text):  # which are no orders
        raise InputError(f"Write --alpha {text.replace(',', '.')}, with a decimal point.")
    if "=" in text:
        return {k: constant(v, flag) for k, v in pairs(flag, items).items()}
    return [constant(item, flag) for item in items] if len(items) > 1 else constant(text, flag)


def _count(flag: str, text: str) -> int:
    if (count := constant(text, flag)) < 1 or not count.is_integer():
        raise InputError(f"{flag} needs a whole number of at least 1 as its count, got {text}.")
    return int(count)


def _one_value(flag: str, text: str, rest: str = "") -> float:
    """Where a range could stand too. `rest` is what a range needs after its ends."""
    value = constant(text, flag)
    if ends := _DASHED.fullmatch(plain(text)):
        read = f"{flag} {text} was read as one number, the difference {value:g}"
        print(f"Note: {read}. A range is written {ends[1]}:{ends[2]}{rest}.", file=sys.stderr)
    return value


def span(flag: str, text: str) -> tuple[float, float]:
    if ends := _DASHED.fullmatch(plain(text)):
        raise InputError(f"{flag} takes a range with a colon, as in {ends[1]}:{ends[2]}.")
    return interval(flag, [constant(part, flag) for part in text.split(":")])


def axis_entry(name: str, text: str) -> Any:
    """A fixed number, a span whose cells are left to `--cells`, or an axis."""
    flag, parts = f"--axis {name}", text.split(":")
    if len(parts) == 1:
        return _one_value(flag, text)
    if parts[3:] not in ([], ["log"]):
        raise InputError(
            f"{flag} takes LOW:HIGH:CELLS, LOW:HIGH:CELLS:log or a number, got {brief(text)}."
        )
    ends = span(flag, ":".join(parts[:2]))
    return ends if len(parts) == 2 else axis(*ends, _count(flag, parts[2]), log=len(parts) == 4)


def series(flag: str, text: str) -> Any:
    """A list `0.89,0.88`, or `FIRST:LAST:COUNT` with both ends included."""
    if len(parts := text.split(":")) == 1:
        return [_one_value(flag, item, ":COUNT") for item in text.split(",")]
    if len(parts) != 3:
        raise InputError(
            f"{flag} takes a list such as 0.8,0.9, or FIRST:LAST:COUNT; got {brief(text)}."
        )
    _limits.at_most("values", count := _count(flag, parts[2]), _limits.FRAMES, "Use fewer.")
    return np.linspace(constant(parts[0], flag), constant(parts[1], flag), count)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return _plain([value.real, value.imag])
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(value: Any) -> None:
    """As strict JSON: what is not finite becomes null, and a complex number a pair."""
    print(json.dumps(_plain(value), indent=2))
