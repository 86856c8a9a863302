"""Columns of numbers from a table, as people and spreadsheets save it.

Every row is read, or refused by its line, or counted among the skipped.
"""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from basins import _limits
from basins._checks import one_of
from basins._errors import InputError
from basins._io.atomic import PathLike
from basins._io.columns import find_columns, guesses, no_columns
from basins._io.dates import is_date, read_times, serial_days
from basins._io.numbers import Cell, is_error, is_gap, is_number, read_numbers
from basins._io.text import plain, read_text
from basins._io.workbook import Row, is_workbook, read_sheets

_DELIMITERS = ("\t", ";", ",", "|", " ")
_MOST_TITLE_ROWS = 200
_MISSING = (-99, -999, -9999, -99999, -99.9, -99.99, -999.9, -999.99, -9999.9)  # as loggers code it


class Dialect(NamedTuple):
    """What a user can say of a file that does not show it."""

    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Table(NamedTuple):
    columns: dict[str, np.ndarray]  # by the names that were asked for
    ignored: list[str]
    time_name: str
    skipped: int = 0
    notes: Sequence[str] = ()


def _tidy(text: str) -> str:
    """A cell without padding, and without the marks by which spreadsheets keep text as text."""
    text = " ".join(text.split())
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'").strip()


def _has_row_names(text: str, delimiter: str) -> bool:
    """As R writes a table: each row begins with a name in quotes, in a column with no header."""
    lines = text.rstrip().split("\n")
    if len(lines) < 2 or not all(line.startswith('"') for line in lines):
        return False
    if not any(re.search(f'{re.escape(delimiter)}[^"]', line) for line in lines):
        return False  # every cell has quotes
    header, *rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return all(len(row) == len(header) + 1 for row in rows)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = "\n".join(re.sub(r"^# +", "#", line.strip()) for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        named = _has_row_names(text, delimiter)
        for row in reader:
            if any(cells := list(map(_tidy, row))):
                yield reader.line_num, cells[named and reader.line_num > 1 :]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} cannot be read: {error}.") from None


def _is_value(text: str) -> bool:
    return is_number(text) or is_date(text)


def _blank_codes(name: str, column: np.ndarray) -> list[str]:
    """Make gaps of the codes for a missing value, where they cannot be data; and say so."""
    if not (coded := np.isin(column, _MISSING)).any():
        return []
    found = f"{name} holds {column[coded][0]:g}, which often marks a missing value."
    if (column[~coded] < 0).any():
        return [f"{found} It was read as a number. For a gap, leave the cell empty."]
    column[coded] = np.nan
    return [f"{found} It was read as a gap, since no other value of {name} is negative."]


def _lines(numbers: Sequence[int]) -> str:
    more = f" and {len(numbers) - 8:,} more" * (len(numbers) > 8)
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


class _Reader:
    """Takes the rows in turn. A later header starts a new block, with its own order of columns."""

    def __init__(self, key: str, others: Sequence[str], delimiter: str) -> None:
        self.key, self.others, self.delimiter = key, others, delimiter
        self.header: list[str] = []
        self.places: dict[str, int] = {}
        self.records: list[dict[str, Cell]] = []
        self.ignored: dict[str, None] = {}
        self.lines: dict[str, list[int]] = {k: [] for k in ("skipped", "hash", "short", "error")}
        self.guesses: dict[str, None] = {}
        self.fresh = True  # no row of numbers has come since the header
        self.objection: str | None = None  # to a row that is harmless only if no numbers follow

    def header_places(self, row: Sequence[str]) -> dict[str, int]:
        found = find_columns(row, self.key, self.others) if len(row) > 1 else {}
        return found if self.key in found and len(found) > 1 else {}

    def take(self, line: int, row: list[str]) -> None:
        padded = row + [""] * (len(self.header) - len(row))
        if self.header and _is_value(padded[self.places[self.key]]):
            self.take_numbers(line, row, padded)
        elif places := self.header_places(row):
            self.header, self.places, self.fresh, self.objection = row, places, True, None
            self.guesses |= dict.fromkeys(guesses(row, places))
            self.ignored |= {
                name: None for i, name in enumerate(row) if name and i not in places.values()
            }
        else:
            if self.header:
                self.check_remark(line, row, padded)
            self.lines["skipped"].append(line)

    def check_remark(self, line: int, row: list[str], padded: list[str]) -> None:
        """A row without a time may be a comment, a row of units, a total or a footnote."""
        time = Cell(padded[self.places[self.key]], line, self.header[self.places[self.key]])
        values = [padded[i] for name, i in self.places.items() if name != self.key]
        if row[0].startswith("#") and not is_gap(row[0]):
            return
        if any(map(is_number, values)):
            if is_gap(time.text):
                raise InputError(
                    f"Line {line} has values but no {time.column}. Fill it in, or remove the row."
                )
            self.objection = self.objection or f"{time} is not a number."
            if re.search(r"\d", time.text):
                raise InputError(self.objection)
        elif len(row) == 1 and re.fullmatch(r"[-+\d.,;|eE\s]*\d[-+\d.,;|eE\s]*", row[0]):
            raise InputError(f"Line {line} does not use the header's delimiter {self.delimiter!r}.")
        elif (
            not self.fresh and self.delimiter != " " and time.text and not all(map(is_gap, values))
        ):
            self.objection = self.objection or (
                f"Line {line} looks like the header of other columns ({', '.join(row)[:60]}). "
                "Give it the first header's names, or keep one table in the file."
            )

    def take_numbers(self, line: int, row: list[str], padded: list[str]) -> None:
        if self.objection:
            raise InputError(self.objection)
        width = max(i for i, name in enumerate(self.header) if name) + 1
        beyond = any(row[len(self.header) :]) and self.delimiter
        if beyond or (self.delimiter == " " and len(row) < width):
            raise InputError(
                f"Line {line} has {len(row)} cells under a header of {width}. "
                + "If commas mark decimals, separate the columns with semicolons. "
                * (self.delimiter == ",")
                + "Give every column a name, also one of row names, and write NA for a gap."
            )
        cells = {name: Cell(padded[i], line, self.header[i]) for name, i in self.places.items()}
        doubts = {
            "hash": row[0].startswith("#") and not is_gap(row[0]),
            "short": len(row) <= max(self.places.values()) and self.delimiter,
            "error": any(is_error(cell.text) for cell in cells.values()),
        }
        for kind in filter(doubts.get, doubts):
            self.lines[kind].append(line)
        self.records.append(cells)
        self.fresh = False

    def notes(self) -> list[str]:
        read, skipped = len(self.records), len(self.lines["skipped"])
        texts = {
            "skipped": f"Read {read:,} rows, and skipped {skipped:,} "
            "as titles, units, comments or totals",
            "hash": "Rows that begin with # but have a time were read as data",
            "short": "Rows with too few cells were read with gaps at their end",
            "error": "A spreadsheet's error cells were read as gaps",
        }
        return [f"{texts[kind]}: {_lines(lines)}." for kind, lines in self.lines.items() if lines]

    def table(self, decimal: str | None) -> Table:
        if not self.records:
            raise InputError("It has a header, but no rows of numbers.")
        times = [record[self.key] for record in self.records]
        days = read_times(times)
        cells = [
            (row, name, cell)
            for row, record in enumerate(self.records)
            for name, cell in record.items()
            if name != self.key or days is None
        ]
        columns = {
            name: np.full(len(times), np.nan)
            for name in dict.fromkeys(name for _, name, _ in cells)
        }
        numbers = read_numbers([cell for *_, cell in cells], self.delimiter, decimal)
        for (row, name, _), number in zip(cells, numbers, strict=True):
            columns[name][row] = number
        notes = [*self.guesses, *self.notes()]
        for name in columns:
            notes += _blank_codes(name, columns[name]) if name != self.key else []
        if days := days or serial_days(columns[self.key], times[0].column):
            columns[self.key] = np.array(days[0])
            notes.append(days[1])
        return Table(
            columns, list(self.ignored), times[0].column, len(self.lines["skipped"]), notes
        )


def _likely_header(rows: Sequence[Row]) -> list[str]:
    """The row before the first with several values, to name in an error."""
    pairs = itertools.pairwise(cells for _, cells in rows)
    return next((a for a, b in pairs if len(a) > 1 and sum(map(_is_value, b)) > 1), [])


def _read(path: Path, key: str, others: Sequence[str], dialect: Dialect, text: str | None) -> Table:
    """The header is sought under each delimiter of a text, or in each sheet of a workbook."""
    sources: dict[str, Callable[[], Iterator[Row]]]
    if text is None:
        sheets = read_sheets(path)
        chosen = sheets if dialect.sheet is None else [one_of("sheet", dialect.sheet, sheets)]
        sources = {name: sheets[name].__iter__ for name in chosen}
    else:
        sources = {delimiter: partial(_rows, text, delimiter) for delimiter in _DELIMITERS}
    fitting: list[str] = []
    seen: list[str] = []
    for name, rows in sources.items():
        top = list(itertools.islice(rows(), _MOST_TITLE_ROWS))
        seen = seen or _likely_header(top)
        if any(_Reader(key, others, "").header_places(cells) for _, cells in top):
            fitting.append(name)
            if text is not None:
                break
    if not fitting:
        raise no_columns(seen, key, others)
    if len(fitting) > 1:
        raise InputError(
            f"The sheets {', '.join(fitting)} all fit. Name one with sheet= (--sheet)."
        )
    reader = _Reader(key, others, "" if text is None else fitting[0])
    for line, cells in sources[fitting[0]]():
        reader.take(line, cells)
    table = reader.table(dialect.decimal)
    if text is not None and _has_row_names(text, fitting[0]):
        note = "Each row has one cell more than the header, and its first was taken as its name."
        return table._replace(notes=[note, *table.notes])
    return table


def read_table(path: PathLike, key: str, others: Sequence[str], dialect: Dialect) -> Table:
    """The column `key`, and those of `others` that the file has: at least one."""
    if dialect.decimal is not None:
        one_of("decimal sign", dialect.decimal, (".", ","))
    path, text = Path(path).expanduser(), None
    if not is_workbook(path):
        text = plain(read_text(path, _limits.TABLE_FILE_BYTES, dialect.encoding))
    try:
        return _read(path, key, others, dialect, text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
