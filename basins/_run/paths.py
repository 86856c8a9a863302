"""The paths of noisy runs. Each is fixed by the seed, its start's number and its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from basins._run.runs import Starts


@dataclass(frozen=True, eq=False)
class Paths:
    """Each start so many times, followed by two columns with its number and the path's."""

    starts: Starts
    each: int

    def __len__(self) -> int:
        return len(self.starts) * self.each

    def __getitem__(self, index: Any) -> np.ndarray:
        flat = np.arange(*index.indices(len(self))) if isinstance(index, slice) else index
        start, path = np.divmod(flat, self.each)
        return np.column_stack([self.starts[start], start, path])


def _mixed(x: np.ndarray) -> np.ndarray:
    """SplitMix64: Steele, Lea and Flood, OOPSLA '14 (2014) 453-472."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return x ^ (x >> np.uint64(31))


def split_keys(rows: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `Paths` as plain starts, and the keys of their random numbers, `(runs, 2)`."""
    start, path = rows[:, -2:].astype("uint64").T
    key = _mixed(_mixed(_mixed(np.array([seed], "uint64")) + start) + path)
    return rows[:, :-2], np.column_stack([key >> np.uint64(32), key]).astype("uint32")
