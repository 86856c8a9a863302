"""Results that show as a heading, a table and their notes."""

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
