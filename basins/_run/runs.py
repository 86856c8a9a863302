"""What goes into a batch of runs, and what comes out."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from basins._codes import Status

STATISTICS = ("mean", "std", "min", "max", "slope")


class Starts(Protocol):
    """Initial states that need not all exist at once. Indexing gives `(n, variables + varied)`."""

    def __len__(self) -> int: ...
    def __getitem__(self, index: Any, /) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Subset:
    starts: Starts
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self.starts[self.rows[index]]


@dataclass(frozen=True, eq=False)
class Runs:
    """Arrays with one row for each start. Those that the job does not gather are None."""

    final: np.ndarray  # (n, variables)
    status: np.ndarray
    path: Any = None  # (n, times, variables)
    tail: Any = None  # (n, variables, statistics)
    tail_change: Any = None  # the same for its second half, less the first; NaN if not stored
    settling_time: Any = None
    step: Any = None  # of each run, after refinement
    steps: Any = None  # that the adaptive method took
    rejected: Any = None
    exponents: Any = None  # (n, count), the largest first
    exponent_errors: Any = None
    growth: Any = None  # (n, marks, count): of the tangents' logarithms
    rhythm: Any = None  # (n, features): see `rhythm.Rhythm`
    samples: Any = None  # (n, slots, columns): the time from `t0`, the state, the delayed terms
    step_ends: Any = None  # (n, steps), counted from `t0`
    events: Any = None  # how many happened
    event_times: Any = None  # (n, some), padded with NaN
    crossed: Any = None  # how often a section was
    crossings: Any = None  # (n, some, columns): the time and the state, padded with NaN
    passage: Any = None  # the time at which the last event ended the run, or NaN
    period: Any = None  # of a chart's periodic runs
    zero_one: Any = None  # and a chart's measures of complexity
    permutation_entropy: Any = None
    spectral_entropy: Any = None

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: array for name, array in vars(self).items() if array is not None}

    @property
    def bounded(self) -> np.ndarray:
        return self.status == Status.OK

    def blank_failures(self) -> None:
        for name in self.arrays().keys() - {
            "status",
            "path",
            "step",
            "steps",
            "rejected",
            "step_ends",
            "events",
            "event_times",
            "crossed",
            "crossings",
        }:
            getattr(self, name)[~self.bounded] = np.nan

    def __len__(self) -> int:
        return len(self.status)

    def __getitem__(self, rows: Any) -> "Runs":
        return Runs(**{name: array[rows] for name, array in self.arrays().items()})

    def __setitem__(self, rows: Any, other: "Runs") -> None:
        for name, array in other.arrays().items():
            getattr(self, name)[rows] = array
