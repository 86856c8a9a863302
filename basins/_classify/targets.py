"""The rule that labels runs, once a classifier has settled what its targets are."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from basins._classify.branches import Branches, Places
from basins._classify.features import TailFeatures
from basins._codes import GAVE_UP, Special
from basins._run.runs import Runs, Starts

CHUNK = 2**14
"""Runs that are handled at once, so that a large map needs no large scratch arrays."""


class Labelling(NamedTuple):
    labels: np.ndarray
    distance: np.ndarray  # to the nearest target
    closeness: np.ndarray  # that distance over the one to the runner-up or the radius: 1 is a tie


class Mark(NamedTuple):
    """A point to draw on a map."""

    name: str
    state: tuple[float, ...]
    stability: str | None  # at the run's order; None if it is no known equilibrium


@dataclass(frozen=True, eq=False)
class Targets:
    """Named sets of points, in the space of states or, with `features`, of tail statistics."""

    points: dict[str, np.ndarray]  # each (n, coordinates)
    scale: np.ndarray  # (coordinates,)
    radius: float | None = None
    features: TailFeatures | None = None
    spread: Any = None  # of clusters, (targets, coordinates): their runs' usual change in a tail
    marks: tuple[Mark, ...] = ()  # all known equilibria, whether they are targets or not
    learnt: tuple[str, ...] = ()  # the targets that the runs showed, and the search did not
    branches: Branches | None = None  # if the points move with each start's parameters
    settings: np.ndarray | None = None  # or if each point is for these values of what is varied

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.points)

    def stability(self, name: str) -> str | None:
        return next((mark.stability for mark in self.marks if mark.name == name), None)

    @cached_property
    def _scales(self) -> list[np.ndarray]:
        """A cluster reaches further than the radius, by its own spread."""
        if self.spread is None:
            return [self.scale] * len(self.points)
        return list(self.scale * (1 + self.spread / self.radius))

    @cached_property
    def _trees(self) -> list[KDTree | None]:
        pairs = zip(self.points.values(), self._scales, strict=True)
        return [KDTree(p / s) if len(p) > 1 and self.settings is None else None for p, s in pairs]

    def _moved(self, starts: Starts, rows: np.ndarray) -> Places:
        """The points for these starts, of the targets that have their own for each."""
        if self.branches and rows.size:
            return self.branches.at(starts[rows])[1]
        if self.settings is None:
            return {}
        unit = np.where((spread := np.ptp(self.settings, axis=0)) > 0, spread, 1)
        _, own = KDTree(self.settings / unit).query(starts[rows][:, -len(unit) :] / unit)
        return {name: points[own] for name, points in self.points.items()}

    def _distances(self, x: np.ndarray, moved: Places) -> np.ndarray:
        points = (moved.get(name, p) for name, p in self.points.items())
        columns = [
            tree.query(x / scale)[0] if tree else np.linalg.norm((x - p) / scale, axis=1)
            for tree, p, scale in zip(self._trees, points, self._scales, strict=True)
        ]
        columns = [np.where(np.isnan(column), np.inf, column) for column in columns]
        # Two columns at infinity stand in for a missing target or runner-up.
        return np.stack([*columns, *np.full((2, len(x)), np.inf)], axis=1)

    def label(self, runs: Runs, starts: Starts) -> Labelling:
        """A tie goes to the earlier target."""
        count, radius = len(runs), self.radius or np.inf
        out = Labelling(
            np.full(count, Special.DIVERGED, np.int16),
            np.full(count, np.nan),
            np.ones(count, np.float16),
        )
        for first in range(0, count, CHUNK):
            part = runs[first : first + CHUNK]
            out.labels[first + np.flatnonzero(np.isin(part.status, GAVE_UP))] = Special.UNSETTLED
            rows = first + np.flatnonzero(part.bounded)
            x = self.features(runs.tail[rows]) if self.features else runs.final[rows]
            distances = self._distances(x, self._moved(starts, rows))
            best, second = np.partition(distances, 1, axis=1)[:, :2].T
            settled = np.isfinite(best) & (best <= radius)
            out.labels[rows] = np.where(settled, distances.argmin(axis=1), Special.UNSETTLED)
            out.distance[rows] = best
            rival = np.minimum(second, radius)
            out.closeness[rows] = np.divide(best, rival, np.ones(len(rows)), where=best < rival)
        return out

    def renamed(self, names: Mapping[str, str]) -> "Targets":
        new = {name: name for name in (*self.points, *(mark.name for mark in self.marks))} | dict(
            names
        )
        return replace(
            self,
            points={new[name]: points for name, points in self.points.items()},
            marks=tuple(mark._replace(name=new[mark.name]) for mark in self.marks),
            learnt=tuple(new[name] for name in self.learnt),
            branches=self.branches and self.branches.renamed(names),
        )
