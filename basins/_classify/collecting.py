"""Adding the orbits of some runs to those that are known."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basins._classify.attraction import are_neutral, fates
from basins._classify.examination import Examination
from basins._classify.metric import length
from basins._classify.orbits import Orbit, Orbits, spread
from basins._classify.sampling import Sampling
from basins._classify.targets import MOST_ATTRACTORS
from basins._run.engine import Work
from basins._stability.find import fresh_names

_MEMBERS = 3  # starts that are kept for an orbit
_COMPARED = 6  # of the known orbits, with each new one


@dataclass(frozen=True, eq=False)
class Rules:
    """Of a search for attractors.

    Attributes:
        taken: Names that a new attractor must not get.
        saddles: The unstable equilibria, `(n, variables)`.
        grows: Attractors that are not yet known are added.
        lenient: Even a run that has not settled gives an orbit, as a template must.
    """

    taken: Collection[str] = ()
    saddles: Any = ()
    grows: bool = True
    lenient: bool = False


class _Collection:
    def __init__(self, known: Orbits, rules: Rules) -> None:
        self._known, self._grows = known, rules.grows or known.varied
        self._fresh = fresh_names({*rules.taken, *known.names}, "C")
        self.each, self.new = list(known.each), list[int]()  # the places of new attractors
        self._extents = known.extents(known.each)

    def _most_like(self, orbit: Orbit) -> np.ndarray:
        return np.argsort(length(self._extents - self._known.extents([orbit])))

    def _join(self, i: int, orbit: Orbit, within: float) -> bool:
        """If the orbit at `i` has reached this run, by the end of the span."""
        old, x = self.each[i], spread(orbit.states[: max(len(orbit.states) // 4, 1)])
        if self._known.trace(old, old.travels).distance(x) > within:
            return False
        if len(old.starts) < _MEMBERS:
            self.each[i] = replace(old, starts=np.vstack([old.starts, orbit.starts]))
        return True

    def has(self, run: Examination) -> bool:
        """A quick test, which most runs pass."""
        return any(
            (self.each[i].repeats or not run.repeats)
            and self._join(i, run.unsettled, self.each[i].resolution)
            for i in self._most_like(run.unsettled)[:1]
        )

    def add(self, orbit: Orbit) -> None:
        alike = self._most_like(orbit)[:_COMPARED]
        twins = (i for i in alike if self._known.are_same(orbit, self.each[i]))
        if (i := next(twins, None)) is not None:
            if self._join(i, orbit, self.each[i].reach):
                return
            orbit = replace(orbit, name=self.each[i].name, kind=self.each[i].kind)
        elif self._grows and len(self.each) < MOST_ATTRACTORS:
            orbit = replace(orbit, name=next(self._fresh))
            if not orbit.kind and orbit.reach > 0:
                self.new.append(len(self.each))
        if orbit.name and len(self.each) < MOST_ATTRACTORS:
            self.each.append(self._known.thinned(orbit))
            self._extents = np.vstack([self._extents, self._known.extents(self.each[-1:])])


def with_orbits_from(
    sampling: Sampling, known: Orbits | None, starts: np.ndarray, rules: Rules
) -> Work[Orbits | None]:
    runs, states = yield from sampling.states(sampling.job, starts, "finding the attractors")
    kept = {i: np.isfinite(runs.samples[i, :, 0]) for i in np.flatnonzero(runs.bounded)}
    if not kept:
        return known
    known = known or sampling.no_orbits([states[i, have] for i, have in kept.items()])
    collection, doubtful = _Collection(known, rules), []
    for i, have in kept.items():
        run = Examination(sampling, known, runs.samples[i, have, 0], states[i, have], starts[i])
        if run.moves and collection.has(run):
            continue
        orbit = run.heteroclinic(rules.saddles) or (run.orbit() if run.moves else None)
        if orbit and orbit.doubt <= orbit.resolution:
            collection.add(orbit)
        elif orbit or (rules.lenient and len(run.unsettled.states)):
            doubtful.append(orbit or replace(run.unsettled, doubt=0))
    # These come last, since one of them could make two attractors that lie close pass for one.
    for orbit in sorted(doubtful, key=lambda orbit: orbit.reach):
        collection.add(orbit)
    each = collection.each
    new = [each[i] for i in collection.new]
    neutral = yield from are_neutral(sampling, known, new)
    doubted = [o for o in new if o.name not in neutral and not rules.lenient]
    family = [o.name for o in each if o.kind == "continuum" or o.name in neutral]
    each = [replace(o, name=family[0], kind="continuum") if o.name in family else o for o in each]
    known = replace(known, each=tuple(each))
    return known.renamed((yield from fates(sampling, known, doubted)))
