"""Maps and solutions as CSV."""

import csv
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from basins._classify.targets import SPECIAL
from basins._io.atomic import PathLike, replacing

if TYPE_CHECKING:
    from basins._maps.basinmap import BasinMap
    from basins._run.solve import Solution

_CHUNK = 2**14


def _text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _write(path: PathLike, header: list[str], rows: Iterable[Iterable[Any]]) -> None:
    # Excel needs the byte-order mark to read Greek names; other readers are better off without.
    encoding = "utf-8" if all(name.isascii() for name in header) else "utf-8-sig"
    with replacing(path) as scratch, scratch.open("w", newline="", encoding=encoding) as file:
        writer = csv.writer(file)
        writer.writerow(map(_text, header))
        writer.writerows(rows)


def solution_to_csv(solution: "Solution", path: PathLike) -> None:
    runs = solution.x.reshape(-1, *solution.x.shape[-2:])
    numbered = solution.x.ndim > 2
    rows = (
        [*[i] * numbered, t, *state.tolist()]
        for i, run in enumerate(runs)
        for t, state in zip(solution.t.tolist(), run, strict=True)
    )
    _write(path, [*["run"] * numbered, "t", *solution.model.variables], rows)


def map_to_csv(m: "BasinMap", path: PathLike) -> None:
    names = {code: _text(name) for code, name in enumerate(m.names)} | SPECIAL
    extras = [layer for layer in ("distance", "step", "settling_time") if layer in m._layers]

    def rows() -> Iterator[list[Any]]:
        for i in range(len(m._frames)):
            swept = [float(m._swept.values[i])] if m._swept else []
            for first in range(0, len(m._grid), _CHUNK):
                part = slice(first, first + _CHUNK)
                numbers = np.column_stack([m._layers[k][i, part] for k in ("final", *extras)])
                columns = (m._grid[part], m._layers["labels"][i, part], numbers)
                for start, label, rest in zip(*(c.tolist() for c in columns), strict=True):
                    yield [*swept, *start, names[label], *rest]

    variables = m._grid.variables
    header = [*variables, "label", *(f"final_{v}" for v in variables), *extras]
    _write(path, [m._swept.name, *header] if m._swept else header, rows())
