"""Finding the attractors that are no equilibria, and the runs that are on them.

A map keeps each run's end alone. Some runs are made again and sampled closely, until the orbits
of those explain all the ends that can be explained. Where an end leaves a doubt, as it does where
two orbits cross, its run is made again for some more states.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from basins._classify.examination import Examination
from basins._classify.metric import NEAR, Metric
from basins._classify.orbits import Match, Orbit, Orbits, Trace, spread
from basins._classify.system import System
from basins._classify.targets import CHUNK, MOST_ATTRACTORS
from basins._run.engine import Batch, Work
from basins._run.job import Job
from basins._run.runs import Runs, Starts, Subset
from basins._stability.find import fresh_names

WIDE = 1024
"""Small batches are planned as for so many starts, and so share a compiled program."""

_WAVE, _WAVE_BYTES = (32, 256), 2**26  # runs that are examined at once: at first, and at most
_STATES = 24  # of a run whose end leaves a doubt
_SHIFTS = np.array([1, 1.35, 1.8])  # no multiples of each other, which nested cycles could mimic
_MEMBERS = 3  # starts that are kept for an orbit


def _varied_picks(x: np.ndarray, gap: np.ndarray, metric: Metric, count: int) -> np.ndarray:
    """The ends `x` that lie furthest from all that is known, of which `gap` has the distance.

    Gonzalez, Theoretical Computer Science 38 (1985) 293-306. It finds even a single odd run.
    """
    gap, picks = gap.copy(), []
    for _ in range(min(count, len(x))):
        picks.append(i := int(gap.argmax()))
        gap = np.minimum(gap, np.linalg.norm(metric.offset(x, x[i]), axis=1))
        gap[i] = -1
    return np.array(picks, int)


@dataclass(frozen=True, eq=False)
class Finder:
    """The search in one system.

    Attributes:
        taken: Names that a new attractor must not get.
        saddles: The unstable equilibria, `(n, variables)`.
        grows: Attractors that are not yet known are added.
        lenient: Even a run that has not settled gives an orbit, as a template must.
        tail: The last stretch of time, from which a run's further states are taken.
    """

    system: System
    taken: Collection[str] = ()
    saddles: Any = ()
    grows: bool = True
    lenient: bool = False
    tail: float | None = None

    @cached_property
    def _examination(self) -> Examination:
        return Examination(self.system)

    def _sampled(self, job: Job, starts: Starts, what: str) -> Work[tuple[Runs, np.ndarray]]:
        runs = yield Batch(job, starts, what, WIDE, kept=False)
        return runs, self._examination.states(runs.samples, starts[:])

    def late_states(self, job: Job, starts: Starts, since: float, count: int = _STATES) -> Work[tuple[Runs, np.ndarray]]:
        """A few of each run, with the last in place of any that a long step left out."""
        job = replace(job, gather=job.gather._replace(samples=(since, count)))
        runs, x = yield from self._sampled(job, starts, "comparing orbits")
        have = np.isfinite(runs.samples[..., 0])
        last = count - 1 - have[:, ::-1].argmax(axis=1)
        x = np.where(have[..., None], x, x[np.arange(len(x)), last, None])
        return runs, np.where(runs.bounded[:, None, None], np.nan_to_num(x), 0)

    def _are_neutral(self, known: Orbits, new: list[Orbit]) -> Work[np.ndarray]:
        """On a continuum, runs from shifted starts stay away, in proportion to their shifts."""
        size, span = len(self.system.unit), self.system.options.span
        ways = (1 + np.arange(size) * 0.618 % 1) * np.array([[1], [-1]]) ** np.arange(size)
        ways *= known.metric.scale[:size] / np.linalg.norm(ways, axis=1, keepdims=True)
        ways = np.concatenate([ways, ways / 16])  # an orbit may move far more than its start
        steps = np.array([min(4 * orbit.reach, NEAR) for orbit in new])
        starts = np.tile(np.array([orbit.starts[0] for orbit in new])[:, None, None], (1, 4, 3, 1))
        starts[..., :size] += np.einsum("n,wv,k->nwkv", steps, ways, _SHIFTS)
        flat = starts.reshape(-1, starts.shape[-1])
        _, x = yield from self.late_states(self._examination.job, flat, span / 2, 8 * _STATES)
        neutral, draws = [], []
        for orbit, own in zip(new, np.split(x, len(new)), strict=True):
            trace = Trace(orbit.states, known.metric_for(orbit.travels))
            away = trace.gaps(own.reshape(4, 3, 2, -1, x.shape[-1]))[0].mean(axis=-1)
            early, late = np.moveaxis(away, -1, 0) / _SHIFTS  # each (ways, shifts)
            even = late.max(axis=1) < _SHIFTS[1] ** 0.5 * late.min(axis=1)
            back = late <= orbit.doubt + orbit.resolution / (20 if orbit.repeats else 1)
            apart = ~back & (late < 2 * NEAR) & (late > early / 1.5)
            neutral.append((even & apart.all(axis=1)).any())
            draws.append(back[:2].all(axis=1).any())
        # Beside a continuum, an orbit must show that it attracts.
        beside = any(neutral) or any(orbit.kind == "continuum" for orbit in known.each)
        return np.array(neutral) | beside & ~np.array(draws)

    def _examined(self, known: Orbits | None, starts: np.ndarray) -> Work[Orbits | None]:
        """With the orbits of these runs that add to what is known."""
        examination = self._examination
        runs, states = yield from self._sampled(examination.job, starts, "finding the attractors")
        if not runs.bounded.any():
            return known
        known, seen = known or examination.no_orbits(runs.samples[runs.bounded]), []
        for i in np.flatnonzero(runs.bounded):
            orbit = examination.orbit(known, runs.samples[i], states[i], starts[i])
            orbit = examination.heteroclinic(orbit, runs.samples[i], self.saddles) or orbit
            if orbit.doubt < np.inf:
                seen.append(orbit)
            elif self.lenient and len(orbit.states):
                seen.append(replace(orbit, doubt=0))
        each, new = list(known.each), []
        extents, fresh = (
            list(map(known.extent, each)),
            fresh_names({*self.taken, *known.names}, "C"),
        )
        for orbit in sorted(seen, key=lambda orbit: orbit.reach):
            extent = known.extent(orbit)
            alike = np.argsort(
                np.linalg.norm(np.reshape(extents, (-1, len(extent))) - extent, axis=1)
            )
            twin = next((i for i in alike[:6] if known.are_same(orbit, each[i])), None)
            if twin is not None:
                old = each[twin]
                trace = Trace(old.states, known.metric_for(old.travels))
                if trace.distance(spread(orbit.states[: len(orbit.states) // 4])) <= old.reach / 2:
                    each[twin] = replace(
                        old, starts=np.vstack([old.starts, orbit.starts])[:_MEMBERS]
                    )
                    continue
                orbit = replace(orbit, name=old.name, kind=old.kind)
            elif self.grows or known.varied:
                orbit = replace(orbit, name=next(fresh))
                new += [orbit] * (not orbit.kind and orbit.reach > 0)
            if orbit.name and len(each) < MOST_ATTRACTORS:
                each, extents = (
                    [*each, replace(orbit, states=orbit.states.copy())],
                    [*extents, extent],
                )
        neutral = (yield from self._are_neutral(known, new)) if new else []
        names = [o.name for o in each if o.kind == "continuum"]
        names += [orbit.name for orbit, is_neutral in zip(new, neutral, strict=True) if is_neutral]
        each = [replace(o, name=names[0], kind="continuum") if o.name in names else o for o in each]
        return replace(known, each=tuple(each))

    def ends(self, runs: Runs, starts: np.ndarray) -> np.ndarray:
        """As states, `(runs, 1, coordinates)`. The present stands in for a delayed term."""
        model = self.system.model
        past = runs.final[:, [model.variables.index(lag.variable) for lag in model.lags]]
        samples = np.c_[np.full(len(runs), self.system.options.span), runs.final, past]
        return self._examination.states(samples[:, None], starts)

    def match_ends(
        self, known: Orbits | None, runs: Runs, starts: Starts, rows: np.ndarray
    ) -> Match:
        if not (known and known.each and rows.size):
            return Match(np.zeros(len(rows), int), np.full(len(rows), np.inf), rows < 0)
        chunks = np.split(rows, range(CHUNK, len(rows), CHUNK))
        parts = [known.match(self.ends(runs[each], starts[each])) for each in chunks]
        found = Match(*map(np.concatenate, zip(*parts, strict=True)))
        return found._replace(alone=found.alone & (not self.system.model.lags))

    def _probed(
        self, known: Orbits, starts: Starts, rows: np.ndarray, into: Match, at: np.ndarray
    ) -> Work[None]:
        """Fill in the match of these runs, at these places, from more states of each."""
        o = self.system.options
        since, job = o.span - (self.tail or o.span / 5), Job(self.system.model, o)
        for first in range(
            0, len(rows), most := _WAVE_BYTES // (8 * _STATES * (8 + len(known.period)))
        ):
            part = slice(first, first + most)
            runs, x = yield from self.late_states(job, Subset(starts, rows[part]), since)
            for old, new in zip(into, known.match(x), strict=True):
                old[at[part][runs.bounded]] = new[runs.bounded]

    def find(
        self, known: Orbits | None, runs: Runs, starts: Starts, rows: np.ndarray
    ) -> Work[tuple[Orbits | None, Match]]:
        """The orbits, and the match of the runs in these `rows`."""
        before, rng = known.names if known else (), np.random.default_rng(0)
        match, tried = self.match_ends(known, runs, starts, rows), np.zeros(len(rows), bool)
        # Some are taken at random, since an attractor may hide in the blur of another.
        count, picks = (
            _WAVE[0],
            rng.permutation(len(rows))[: _WAVE[0] // 2 * (self.grows or not before)],
        )
        most = np.clip(_WAVE_BYTES // self._examination.job.result_bytes, _WAVE[0], _WAVE[1])
        while True:
            if known and known.each and self.system.model.lags:
                open_ = np.flatnonzero(~match.alone & ~tried)
                yield from self._probed(known, starts, rows[open_], match, open_)
                match.alone[open_] = is_on(known, match)[open_]
            left = np.flatnonzero(~is_on(known, match, strictly=True) & ~tried)
            left = left[np.argsort(-match.distance[left], kind="stable")]
            left = np.union1d(left[: CHUNK // 8], spread(left, CHUNK // 2))
            far = _varied_picks(
                runs.final[rows[left]], match.distance[left], self.system.metric, count // 2
            )
            picks = np.union1d(
                left[far], [*picks, *spread(left, count // 2)][: count - len(far)]
            ).astype(int)
            if not picks.size:
                break
            tried[picks], old = True, _count(known)
            known = yield from self._examined(known, starts[rows[picks]])
            if known and len(known.each) > old[0]:
                open_ = np.flatnonzero(~match.alone) if self.system.model.lags else slice(None)
                for mine, new in zip(
                    match, self.match_ends(known, runs, starts, rows[open_]), strict=True
                ):
                    mine[open_] = new
            if _count(known)[1] == old[1]:
                break
            count, picks = min(2 * count, most), picks[:0]
        if not (known and known.each):
            return None, match
        if known.varied:
            known = known.joined(before)
            if not self.grows:
                known = known.renamed({name: "" for name in known.names if name not in before})
        return known, (
            yield from self.matched(known, runs, starts, rows, None if known.varied else match)
        )

    def matched(
        self,
        known: Orbits,
        runs: Runs,
        starts: Starts,
        rows: np.ndarray,
        match: Match | None = None,
    ) -> Work[Match]:
        """By their ends, or by the `match` so far; and by more states where that leaves a doubt."""
        match = match or self.match_ends(known, runs, starts, rows)
        open_ = np.flatnonzero(~(match.alone & is_on(known, match)))
        yield from self._probed(known, starts, rows[open_], match, open_)
        return match


def _count(known: Orbits | None) -> tuple[int, int]:
    """Of all orbits, and of those that attract."""
    each = known.each if known else ()
    return len(each), sum(orbit.kind != "continuum" for orbit in each)


def is_on(known: Orbits | None, match: Match, strictly: bool = False) -> np.ndarray:
    """Between the few orbits that are kept of a continuum, or along an axis, lie all the others."""
    if not (known and known.each):
        return np.zeros(len(match.orbit), bool)
    reach = np.array([orbit.reach for orbit in known.each]) * (1 if strictly else 2)
    reach += NEAR * bool(known.varied)
    reach[[orbit.kind == "continuum" and not strictly for orbit in known.each]] = np.inf
    return match.distance <= reach[match.orbit]
