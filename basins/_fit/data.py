"""Observations, from a file or from arrays."""

import datetime
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from basins._checks import finite_array, one_of, real_array
from basins._errors import InputError, brief, suggest
from basins._io.columns import find_columns, guesses, no_columns
from basins._io.dates import read_times
from basins._io.numbers import Cell
from basins._io.table import Dialect, Table, read_table
from basins._model.data import ModelData


class Data(NamedTuple):
    time_name: str
    t: np.ndarray  # rising; a time may repeat
    values: dict[str, np.ndarray]  # for each observed variable, with NaN in the gaps
    ignored: list[str]  # columns that are no variable
    skipped: int  # rows
    notes: list[str]


def _from_arrays(data: Any, time: str, others: list[str]) -> Table:
    if not hasattr(data, "keys"):
        raise InputError(f"data must be a CSV path or a mapping of arrays, got {brief(data)}.")
    keys = list(data.keys())
    header = list(map(str, keys))
    places = find_columns(header, time, others)
    if time not in places or len(places) < 2:
        raise no_columns(header, time, others)
    given, notes = {name: data[keys[i]] for name, i in places.items()}, guesses(header, places)
    stamps = (
        np.asarray(given[time]) if hasattr(given[time], "dtype") else np.array(given[time], object)
    )
    if (
        stamps.ndim == 1
        and stamps.size
        and (stamps.dtype.kind == "M" or isinstance(stamps[0], str | datetime.date))
    ):
        cells = [Cell(str(stamp), i + 1, header[places[time]]) for i, stamp in enumerate(stamps)]
        if days := read_times(cells):
            given[time], notes = days[0], [*notes, days[1]]
    columns = {name: real_array(f"The column {name}", values) for name, values in given.items()}
    times = finite_array(f"The column {time}", columns[time])
    for name, column in columns.items():
        if column.ndim != 1 or column.shape != times.shape:
            raise InputError(
                f"The column {name} has shape {column.shape}; expected ({times.size},), "
                "one value for each time, with NaN for gaps."
            )
        if np.isinf(column).any():
            raise InputError(f"The column {name} holds an infinity. Use NaN for gaps.")
    ignored = [name for i, name in enumerate(header) if i not in places.values()]
    return Table(columns, ignored, header[places[time]], 0, notes)


def read_data(
    model: ModelData,
    data: Any,
    time: str,
    columns: Mapping[str, str] | None,
    dialect: Dialect,
) -> Data:
    named = {
        one_of("variable in columns:", v, model.variables): c for v, c in (columns or {}).items()
    }
    names = {v: v for v in model.variables if v not in named.values() and v != time} | named
    wanted = list(dict.fromkeys(names.values()))
    if isinstance(data, str | os.PathLike):
        table = read_table(data, time, wanted, dialect)
    else:
        table = _from_arrays(data, time, wanted)
    for column in named.values():
        if column not in table.columns:
            raise InputError(f"There is no column {column!r}. {suggest(column, table.ignored)}")
    rising = np.argsort(table.columns[time], kind="stable")
    found = {
        v: table.columns[names[v]][rising] for v in model.variables if names.get(v) in table.columns
    }
    values = {v: column for v, column in found.items() if not np.isnan(column).all()}
    t = table.columns[time][rising]
    if not values or t[0] == t[-1]:
        raise InputError("The data hold no observations at two different times.")
    empty = [f"The column of {v} holds no values." for v in found if v not in values]
    return Data(table.time_name, t, values, table.ignored, table.skipped, [*table.notes, *empty])
