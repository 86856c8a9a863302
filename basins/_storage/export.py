"""Maps and solutions as CSV."""

import csv
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from basins._codes import legend
from basins._display import unused_name
from basins._io.atomic import PathLike, replacing
from basins._results.maps import MapData
from basins._results.solution import SolutionData
from basins._run.complexity import MEASURES

_CHUNK = 2**14
_MAP_LAYERS = ("distance", "step", "steps", "settling_time")
_CHART_LAYERS = ("exponents", "exponent_errors", "period", *MEASURES)


def cell_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def write_csv(path: PathLike, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    # Excel needs the byte-order mark to read Greek names; other readers are better off without.
    encoding = "utf-8" if all(name.isascii() for name in header) else "utf-8-sig"
    with replacing(path) as scratch, scratch.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(map(cell_text, header))
        writer.writerows(rows)


def solution_to_csv(solution: SolutionData, path: PathLike) -> None:
    runs = solution.x.reshape(-1, *solution.x.shape[-2:])
    numbered, variables = solution.x.ndim > 2, solution.model.variables
    rows = (
        [*[i] * numbered, t, *state.tolist()]
        for i, run in enumerate(runs)
        for t, state in zip(solution.t.tolist(), run, strict=True)
    )
    write_csv(path, [*[unused_name("run", variables)] * numbered, "t", *variables], rows)


def map_to_csv(m: MapData, path: PathLike) -> None:
    names = {code: cell_text(name) for code, name in legend(m.names).items()}
    wanted = _CHART_LAYERS if m.is_chart else _MAP_LAYERS
    extras = [layer for layer in (*wanted, "probability") if layer in m.layers]

    def rows() -> Iterator[list[Any]]:
        for i in range(len(m.frames)):
            swept = [float(m.swept.values[i])] if m.swept else []
            for first in range(0, len(m.grid), _CHUNK):
                part = slice(first, first + _CHUNK)
                numbers = np.column_stack([m.layers[k][i, part] for k in ("final", *extras)])
                columns = (
                    m.grid[part],
                    m.layers["labels"][i, part],
                    numbers,
                    m.layers["arrived"][i, part],
                )
                for start, label, rest, arrived in zip(*(c.tolist() for c in columns), strict=True):
                    yield [*swept, *start, names[label], *rest, int(arrived)]

    header = [*([m.swept.name] if m.swept else []), *m.grid.columns]
    columns = {"probability": [f"probability_{name}" for name in m.outcomes]}
    further = (name for layer in extras for name in columns.get(layer, [layer]))
    for name in ("label", *(f"final_{v}" for v in m.grid.variables), *further, "arrived"):
        header.append(unused_name(name, header))
    write_csv(path, header, rows())
