"""What labels stand for: equilibria, other given states, and orbits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from basins._classify.branches import Branches
from basins._classify.orbits import Orbits

CHUNK = 2**14
"""Runs that are handled at once, so that a large map needs no large scratch arrays."""

MOST_ATTRACTORS = 2000
"""Of equilibria that runs add, and of orbits."""


class Mark(NamedTuple):
    """A point to draw on a map."""

    name: str
    state: tuple[float, ...]
    stability: str | None  # at the run's order; None if it is no known equilibrium


@dataclass(frozen=True, eq=False)
class Targets:
    """Labels index the `names`. In maps of formats 1 and 2, a name may have no points or orbit."""

    names: tuple[str, ...] = ()
    points: dict[str, np.ndarray] = field(default_factory=dict)  # each (n, variables)
    scale: np.ndarray | None = None  # of the distance to those; by default the system's own
    radius: float | None = None
    marks: tuple[Mark, ...] = ()  # all known equilibria, whether they are targets or not
    learnt: tuple[str, ...] = ()  # the points that the runs showed, and the search did not
    branches: Branches | None = None  # if the points move with each start's parameters
    orbits: Orbits | None = None

    @property
    def orbit_names(self) -> tuple[str, ...]:
        return self.orbits.names if self.orbits else ()

    def stability(self, name: str) -> str | None:
        return next((mark.stability for mark in self.marks if mark.name == name), None)

    def with_points(self, points: dict[str, np.ndarray]) -> "Targets":
        """Those that are new count as learnt."""
        new = [name for name in points if name not in self.points]
        return replace(self, names=(*self.names, *new), points=points, learnt=(*self.learnt, *new))

    def renamed(self, names: Mapping[str, str]) -> "Targets":
        """Those whose new name is empty are left out."""
        new = {name: name for name in (*self.names, *(mark.name for mark in self.marks))}
        new.update(names)
        orbits = self.orbits and self.orbits.renamed(names)
        return replace(
            self,
            names=tuple(filter(None, map(new.get, self.names))),
            points={new[name]: points for name, points in self.points.items() if new[name]},
            marks=tuple(
                mark._replace(name=new[mark.name]) for mark in self.marks if new[mark.name]
            ),
            learnt=tuple(filter(None, map(new.get, self.learnt))),
            branches=self.branches and self.branches.renamed(names),
            orbits=orbits if orbits and orbits.each else None,
        )
