"""A column of dates, seasons or clock times. One spelling must fit it all, and mean one thing."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from basins._errors import InputError
from basins._io.numbers import Cell, is_number

_NUMERIC = ("%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%Y/%m")
_WORDED = ("%d/%b/%Y", "%b/%d/%Y", "%d/%b/%y", "%Y/%b/%d", "%b/%Y")
_CLOCKS = ("", "/%H:%M", "/%H:%M:%S", "/%I:%M/%p", "/%I:%M:%S/%p")
_COMPACT = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")
_SHAPE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}\b|\d{4}-\d\d-\d\dT|\d{4}[-/]\d\d?$")
_MONTH = re.compile(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*", re.IGNORECASE)
_SEASON = re.compile(r"(\d{4}) ?[-/] ?(\d\d|\d{4})")
_CLOCK = re.compile(r"(\d{1,9}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([AP]M)?", re.IGNORECASE)

Times = tuple[list[float], str]
"""As numbers, with a note that says how they were read."""


def is_date(text: str) -> bool:
    """Or a season or clock time. Eight digits are a number until the whole column is seen."""
    worded = _MONTH.search(text) and re.fullmatch(
        r"[\d\s,.:/-]*\d([AP]M| [AP]M)?", _MONTH.sub("", text, 1)
    )
    return bool(_SHAPE.match(text) or worded or _SEASON.fullmatch(text) or _CLOCK.fullmatch(text))


def _moment(text: str, spelling: str) -> datetime | None:
    if spelling == "ISO":
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        return None
    parts = re.sub(r"[\s,./-]+", "/", _MONTH.sub(r"\1", text))
    for clock in _CLOCKS:
        with suppress(ValueError):
            return datetime.strptime(parts, spelling + clock)
    return None


def _readings(cells: Sequence[Cell]) -> list[list[datetime]]:
    """The dates under each spelling that fits every cell."""
    spellings = [*_NUMERIC, *_WORDED]
    if all("." in cell.text[:3] for cell in cells):  # with points, the day comes first
        spellings = [spelling for spelling in spellings if spelling.startswith("%d")]
    readings, longest = [], 0
    for spelling in ("ISO", *spellings):
        moments: list[Any] = list(
            itertools.takewhile(bool, (_moment(c.text, spelling) for c in cells))
        )
        longest = max(longest, len(moments))
        if len(moments) == len(cells) and moments not in readings:
            readings.append(moments)
    if not readings:
        raise InputError(
            f"{cells[longest]} is not a date, or is spelt unlike the times before it. "
            "Use numbers throughout, or dates such as 2024-01-31."
        )
    return readings


def serial_days(numbers: np.ndarray, column: str) -> Times | None:
    """For a column called Date whose cells a spreadsheet has left unformatted."""
    if "date" not in column.casefold() or not ((numbers > 10_000) & (numbers < 80_000)).all():
        return None
    first = datetime(1899, 12, 30) + timedelta(float(numbers.min()))
    note = f"{column} holds a spreadsheet's day numbers. They count from {first:%Y-%m-%d}."
    return (numbers - numbers.min()).tolist(), note


def _seasons(cells: Sequence[Cell]) -> Times | None:
    """As 2001/02, if the second number is the next year in every cell."""
    found = [_SEASON.fullmatch(cell.text) for cell in cells]
    years = [float(m[1]) for m in found if m and str(int(m[1]) + 1).endswith(m[2])]
    if len(years) < len(cells):
        return None
    return years, f"{cells[0].text} was read as a season. Each counts as its first year."


def _hours(cells: Sequence[Cell]) -> Times | None:
    found = [match for cell in cells if (match := _CLOCK.fullmatch(cell.text))]
    if len(found) < len(cells):
        return None
    hours = [
        (int(h) % 12 + 12 * (half.upper() == "PM") if half else int(h))
        + int(m) / 60
        + float(s) / 3600
        for h, m, s, half in ((*match.groups("0")[:3], match[4]) for match in found)
    ]
    if max(hours) < 24 and (steps := np.diff(hours)).min(initial=0) < -12:
        raise InputError(
            f"{cells[int(steps.argmin()) + 1]} may be on the next day. Add the dates, count on "
            "past 24:00, or sort the rows if they are of one day."
        )
    return hours, f"Clock times count in hours: {cells[-1].text} was read as {hours[-1]:.6g}."


def read_times(cells: Sequence[Cell]) -> Times | None:
    """None if the cells are plain numbers."""
    return _seasons(cells) or _hours(cells) or _days(cells)


def _days(cells: Sequence[Cell]) -> Times | None:
    """Since the earliest date."""
    if (
        all(_COMPACT.fullmatch(cell.text) for cell in cells)
        and len({len(c.text) for c in cells}) == 1
    ):
        spelt = f"{cells[0].text} was read as a date, year first. "
        cells = [cell._replace(text=f"{cell.text}01"[:8]) for cell in cells]
    elif any(is_date(cell.text) and not is_number(cell.text) for cell in cells):
        spelt = ""
        if is_number(cells[0].text):
            date = next(cell for cell in cells if not is_number(cell.text))
            raise InputError(f"{date} is not a number, as the times before it are.")
    else:
        return None
    moments, *others = _readings(cells)
    if others:
        i = next(i for i, moment in enumerate(moments) if moment != others[0][i])
        raise InputError(
            f"{cells[i]} is ambiguous: it could be {moments[i]:%Y-%m-%d} or "
            f"{others[0][i]:%Y-%m-%d}. Write dates in that form, with the year first."
        )
    moments = [moment if moment.tzinfo else moment.replace(tzinfo=UTC) for moment in moments]
    first = min(moments)
    days = [(moment - first).total_seconds() / 86_400 for moment in moments]
    return (
        days,
        f"{spelt}Dates count as days from {f'{first:%Y-%m-%d %H:%M}'.removesuffix(' 00:00')}.",
    )
