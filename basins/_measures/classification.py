"""Labels for any list of starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from basins._checks import states
from basins._classify.verdict import announce
from basins._codes import legend, recode
from basins._display import table_text
from basins._measures.source import Source, labelling, model_of
from basins._results.maps import MapData


@dataclass(frozen=True, eq=False, repr=False)
class Classification:
    """Where each start ended. The arrays have the shape of the batch of starts.

    Attributes:
        labels: An index into `names`; -1 is diverged and -2 is unsettled.
        arrived: Whether the run ended at, or on, the target that labels it.
        final: The states at `t_end`, `(..., variables)`.
        notes: Reasons to read the labels with care, with advice.
    """

    labels: np.ndarray
    names: tuple[str, ...]
    arrived: np.ndarray
    final: np.ndarray
    notes: list[str]

    def __repr__(self) -> str:
        rows = [["label", "starts", "arrived"]]
        for code, name in legend(self.names, self.labels).items():
            own = self.labels == code
            rows.append([name, f"{own.sum():,}", f"{(own & self.arrived).sum():,}"])
        return "\n".join([table_text(rows), *(f"Note: {note}" for note in self.notes)])


def classify_starts(source: Source, starts: Any, keywords: Mapping[str, Any]) -> Classification:
    x0 = states("The starts", starts, model_of(source).variables)
    flat, shape = x0.reshape(-1, x0.shape[-1]), x0.shape[:-1]
    with labelling(source, np.stack([flat.min(axis=0), flat.max(axis=0)]), keywords) as batches:
        found = batches.label(flat, "integrating", fair=True)
    announce(batches.notes)
    names = tuple(
        dict.fromkeys(
            [*(source.names if isinstance(source, MapData) else ()), *found.targets.names]
        )
    )
    labels = recode(found.labels.reshape(shape), found.targets.names, names)
    final, notes = found.runs.final.reshape(x0.shape), [note.text for note in batches.notes]
    return Classification(labels, names, found.arrived.reshape(shape), final, notes)
