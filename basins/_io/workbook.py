"""The cells of an .xlsx workbook, by openpyxl."""

import warnings
import zipfile
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from basins import _limits
from basins._errors import InputError
from basins._io.numbers import Exact
from basins._io.text import plain

Row = tuple[int, list[str]]
"""A line's number and its cells."""


def is_workbook(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            parts = archive.infolist()
    except (OSError, zipfile.BadZipFile):
        return False
    if (size := sum(part.file_size for part in parts)) > 4 * _limits.TABLE_FILE_BYTES:
        raise InputError(
            f"{path} unpacks to {_limits.size_text(size)}, which is larger than the limit."
        )
    return any(part.filename == "xl/workbook.xml" for part in parts)


def _text(value: Any, formula: Any) -> str:
    if value.value is None:
        # A program wrote the formula, and no spreadsheet has yet stored its value.
        unsolved = formula.data_type == "f" and value.data_type != "str"
        return f"{formula.value} (save the workbook in a spreadsheet to work it out)" * unsolved
    if isinstance(value.value, int | float) and not isinstance(value.value, bool):
        return Exact(repr(value.value))
    span = value.value
    if isinstance(span, datetime) and span < datetime(1900, 3, 1):  # a clock time past 24:00
        span -= datetime(1899, 12, 31)
    if isinstance(span, timedelta) and span >= timedelta(0):
        minutes, seconds = divmod(round(span.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(plain(str(value.value)).split())


def read_sheets(path: Path) -> dict[str, list[Row]]:
    try:
        import openpyxl  # noqa: PLC0415 (an extra)
    except ImportError:
        raise InputError("Reading a workbook needs the 'excel' extra. Or save it as CSV.") from None
    sheets = {}
    try:
        # It warns of styles and extensions that it does not know, none of which holds a value.
        with warnings.catch_warnings(action="ignore"), ExitStack() as files:
            books = [
                openpyxl.load_workbook(
                    files.enter_context(path.open("rb")), read_only=True, data_only=solved
                )
                for solved in (True, False)
            ]
            for solved, written in zip(*(book.worksheets for book in books), strict=True):
                solved.reset_dimensions()  # some programs record a wrong size
                written.reset_dimensions()
                rows = (
                    list(map(_text, *pair)) for pair in zip(solved.rows, written.rows, strict=True)
                )
                sheets[solved.title] = [(n, cells) for n, cells in enumerate(rows, 1) if any(cells)]
    except Exception as error:  # damage surfaces as any of a dozen errors
        raise InputError(
            f"This workbook cannot be read ({error}). Save it again, or as CSV."
        ) from None
    return sheets
