"""Finding the wanted columns in a header."""

import re
from collections.abc import Iterable, Mapping, Sequence

from basins._errors import InputError, suggest
from basins._io.text import spelling

_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_SPREAD = re.compile(r"\b(s\.?[de]|sem|std\w*|stdev|var|variance|ci|err|error)\b", re.IGNORECASE)
_MEAN = re.compile(r"^(mean|average|avg) | (mean|average|avg)$")
_UNITS_OF_TIME = ("year", "month", "week", "day", "hour", "minute", "second")
_TIMES = ["time", "times", "date", "datetime", "timestamp", *_UNITS_OF_TIME]
_TIMES += [f"{unit}s" for unit in _UNITS_OF_TIME]


def _without_unit(name: str) -> str:
    """Brackets that name a spread, as in "hare (SD)", hold no unit."""
    name = spelling(name).strip("# ")
    return _UNIT.sub(lambda unit: unit[0] if _SPREAD.search(unit[0]) else "", name)


def _words(name: str) -> str:
    return re.sub(r"[\s_-]+", " ", _without_unit(name)).casefold()


def match_columns(header: Sequence[str], wanted: Iterable[str]) -> dict[str, int]:
    """Where each wanted name stands. Case, a unit and "mean" matter only between rivals."""
    forms = (
        lambda name: spelling(name).strip(),
        lambda name: spelling(name).strip().casefold(),
        _without_unit,
        _words,
        lambda name: _MEAN.sub("", _words(name)),
    )
    found: dict[str, int] = {}
    wanted = list(wanted)
    for form in forms:
        pending = [name for name in wanted if name not in found]
        free = [i for i in range(len(header)) if i not in found.values()]
        for name in pending:
            places = [i for i in free if form(header[i]) == form(name)]
            if len(places) > 1:
                rivals = " and ".join(repr(header[i]) for i in places)
                raise InputError(f"The columns {rivals} could each be {name!r}. Rename one.")
            if places and places[0] in found.values():
                raise InputError(
                    f"The column {header[places[0]]!r} fits several names. Match its case."
                )
            found |= dict.fromkeys([name], places[0]) if places else {}
    return found


def find_columns(header: Sequence[str], key: str, others: Sequence[str]) -> dict[str, int]:
    """The places of the time, under `key`, and of the others. For "t", any plain name will do."""
    found = match_columns(header, [key, *others])
    if key == "t" and found and key not in found:
        rest = ["" if i in found.values() else name for i, name in enumerate(header)]
        if len(times := sorted(match_columns(rest, _TIMES).values())) > 1:
            rivals = " and ".join(repr(header[i]) for i in times)
            raise InputError(f"{rivals} could each be the time. Name one with time= (--time).")
        found |= {key: times[0]} if times else {}
    return found


def guesses(header: Sequence[str], places: Mapping[str, int]) -> list[str]:
    """A note on the columns that were taken for another name than their own."""
    taken = [
        f"{name} from {header[i]!r}"
        for name, i in places.items()
        if spelling(header[i]).strip("# ").casefold() != spelling(name).strip().casefold()
    ]
    advice = "To choose others, give time= (--time) or columns= (--column)."
    return [f"Read {', '.join(taken)}. {advice}"] * bool(taken)


def no_columns(header: Sequence[str], key: str, others: Sequence[str]) -> InputError:
    if not (header := [name for name in header if name]):
        return InputError(f"It has no header with the column {key!r} above rows of numbers.")
    if not match_columns(header, [key, *_TIMES * (key == "t")]):
        return InputError(
            f"There is no time column {key!r}; name it with time= (--time). {suggest(key, header)}"
        )
    return InputError(
        f"No column is named {' or '.join(others)}; there are {', '.join(header)}. "
        "Rename them, or give columns={variable: column} (--column VARIABLE=COLUMN)."
    )
