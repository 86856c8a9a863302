"""Results that show as a heading, a table and their notes."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from basins import _plot
from basins._display import table_html, table_text


class Report:
    """A subclass has `notes`, `plot()`, `_heading()`, and `_rows()` with the header first."""

    def __repr__(self: Any) -> str:
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([self._heading(), table_text(self._rows()), *notes])

    def _repr_html_(self: Any) -> str:
        lines = table_html([[self._heading()], *([note] for note in self.notes)])
        return lines + table_html(self._rows()) + _plot.image_html(self.plot)


class Tabled(Report):
    """One that shows the first rows of a table of values."""

    most_rows = 40

    def _table(self) -> Iterator[list[Any]]:
        raise NotImplementedError

    def _rows(self) -> list[list[str]]:
        header, *rows = islice(self._table(), self.most_rows + 2)
        shown = [
            [
                f"{c:{'.2g' if k == 'error' else '.7g'}}" if isinstance(c, float) else str(c)
                for k, c in zip(header, row, strict=True)
            ]
            for row in rows[: self.most_rows]
        ]
        return [header, *shown, *[["..."] * len(header)] * (len(rows) > self.most_rows)]
