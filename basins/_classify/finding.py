"""Finding the attractors that are no equilibria, and the runs that are on them.

A map keeps each run's end alone. Some runs are made again and sampled closely, until their orbits
explain all the ends that can be explained. Where an end leaves a doubt, as it does where two
orbits cross, its run is made again for some more states.
"""

from dataclasses import dataclass, replace

import numpy as np

from basins._classify.collecting import Rules, with_orbits_from
from basins._classify.metric import NEAR, Metric
from basins._classify.orbits import NO_ATTRACTORS, Match, Orbits, spread
from basins._classify.sampling import STATES, Sampling
from basins._classify.targets import CHUNK
from basins._run.engine import Work
from basins._run.job import Job
from basins._run.runs import Runs, Starts, Subset

_MOST_AT_ONCE, _BYTES = 256, 2**26  # of the runs that are sampled in one batch
_CANDIDATES = 2048


def is_on(known: Orbits | None, match: Match, strictly: bool = False) -> np.ndarray:
    if not (known and known.each):
        return np.zeros(len(match.orbit), bool)
    return match.distance <= known.reaches(strictly)[match.orbit]


def _farthest(x: np.ndarray, gap: np.ndarray, metric: Metric, count: int) -> list[int]:
    """The ends `x` that lie furthest from each other and from what is known, which is `gap` away.

    Gonzalez, Theoretical Computer Science 38 (1985) 293-306. It finds even a single odd run.
    """
    picks = []
    for _ in range(min(count, len(x))):
        picks.append(i := int(gap.argmax()))
        gap = np.minimum(gap, np.linalg.norm(metric.offset(x, x[i]), axis=1))
        gap[i] = -1
    return picks


def _attracting(known: Orbits | None) -> int:
    return sum(orbit.kind != "continuum" for orbit in known.each) if known else 0


@dataclass(frozen=True, eq=False)
class Finder:
    """For the `runs` from some `starts`. Its methods take some of their rows.

    Attributes:
        gap: From each run's end to the nearest equilibrium that may attract it, in scales.
        tail: The last stretch of time, from which a run's further states are taken.
    """

    sampling: Sampling
    runs: Runs
    starts: Starts
    gap: np.ndarray
    tail: float | None = None

    @property
    def _ends_say_little(self) -> bool:
        """An end lacks the delayed terms, and without those one variable's orbits overlap."""
        model = self.sampling.system.model
        return bool(model.lags) and len(model.variables) == 1

    def match_ends(self, known: Orbits | None, rows: np.ndarray) -> Match:
        if not (known and known.each and rows.size):
            return Match(np.zeros(len(rows), int), np.full(len(rows), np.inf), rows < 0)
        if lags := len(self.sampling.system.model.lags):
            scale, size = known.metric.scale.copy(), len(self.sampling.system.unit)
            scale[size : size + lags] = np.inf
            known = replace(known, metric=known.metric._replace(scale=scale))
        chunks = np.split(rows, range(CHUNK, len(rows), CHUNK))
        parts = (known.match(self.sampling.ends(self.runs[k], self.starts[k])) for k in chunks)
        found = Match(*map(np.concatenate, zip(*parts, strict=True)))
        return found._replace(alone=found.alone & (not self._ends_say_little))

    def match(self, known: Orbits, rows: np.ndarray, so_far: Match | None = None) -> Work[Match]:
        """By the runs' ends, and by more of their states where those leave a doubt."""
        system, found = self.sampling.system, so_far or self.match_ends(known, rows)
        job, span = Job(system.model, system.options), system.options.span
        blur = known.reaches()[found.orbit] + NEAR
        near = (found.distance <= blur) | self._ends_say_little
        # The blur of an orbit may cover an equilibrium, and the runs that spiral into that.
        may_rest = self.gap[rows] <= blur
        may_rest &= np.array([o.kind not in NO_ATTRACTORS for o in known.each])[found.orbit]
        doubtful = np.flatnonzero(near & (may_rest | ~(found.alone & is_on(known, found))))
        most = _BYTES // (64 * STATES * len(known.period))
        for part in (doubtful[first : first + most] for first in range(0, len(doubtful), most)):
            starts, since = Subset(self.starts, rows[part]), span - (self.tail or span / 5)
            runs, x = yield from self.sampling.late_states(job, starts, since)
            x, part = x[runs.bounded], part[runs.bounded]
            orbit, distance, _ = known.match(x)
            for i in np.unique(orbit[may_rest[part]]):
                is_still = ~known.swings_like(known.each[i], x)
                distance[may_rest[part] & (orbit == i) & is_still] = np.inf
            found.orbit[part], found.distance[part], found.alone[part] = orbit, distance, True
        return found

    def _picks(self, rows: np.ndarray, gap: np.ndarray, count: int) -> np.ndarray:
        """Of these unexplained runs: half of them the oddest, and half at random."""
        furthest = np.argsort(-gap, kind="stable")[:_CANDIDATES]
        some = np.union1d(furthest, spread(np.arange(len(rows)), 4 * _CANDIDATES))
        ends, metric = self.runs.final[rows[some]], self.sampling.system.metric
        far = some[_farthest(ends, gap[some], metric, count // 2)]
        return np.union1d(rows[far], spread(rows, count // 2))

    def find(
        self, known: Orbits | None, rows: np.ndarray, rules: Rules, count: int
    ) -> Work[tuple[Orbits | None, Match]]:
        """The orbits, and the runs' match. It samples `count` runs, and more while that helps."""
        before = known.names if known else ()
        found, tried = self.match_ends(known, rows), rows[:0]
        # Some are taken whether or not they are explained: a cycle may hide in the blur of chaos.
        blurred = rules.grows and known and not all(orbit.repeats for orbit in known.each)
        picks = spread(rows[::-1], count) if blurred else tried
        while True:
            if self._ends_say_little and known and known.each:
                found = yield from self.match(known, rows, found)
            left = ~is_on(known, found, strictly=True) & ~np.isin(rows, tried)
            picks = np.union1d(picks, self._picks(rows[left], found.distance[left], count))
            if not picks.size:
                break
            old, tried = known, np.append(tried, picks)
            known = yield from with_orbits_from(self.sampling, known, self.starts[picks], rules)
            if known and len(known.each) > len(old.each if old else ()):
                again = left if self._ends_say_little else np.ones(len(rows), bool)
                for mine, new in zip(found, self.match_ends(known, rows[again]), strict=True):
                    mine[again] = new
            if _attracting(known) == _attracting(old):
                break
            most = min(_BYTES // self.sampling.job.result_bytes, _MOST_AT_ONCE)
            count, picks = max(count, min(2 * count, most)), rows[:0]
        if known and known.each and known.varied:
            known = known.joined(before)
            if not rules.grows:
                known = known.renamed({k: "" for k in known.names if k not in before})
            found = self.match_ends(known, rows)
        if not (known and known.each):
            return None, found
        return known, (yield from self.match(known, rows, found))
