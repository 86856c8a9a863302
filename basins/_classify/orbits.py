"""Orbits as sets of states, and the one distance between them.

Two runs are on one attractor if each passes through the states of the other, as in the methods of
proximity and recurrences of Datseris and Wagemakers, Chaos 32 (2022) 023104. Here no radius or
grid is chosen: each run shows how finely it has traced its orbit, and how far that still moves.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial import KDTree

from basins._classify.metric import NEAR, Metric, length

FINEST = 2e-3
"""Of an orbit's size: above the error of the steps, and of the lines drawn between them."""

NO_ATTRACTORS = {
    "continuum": "no attractor but a continuum of neutral orbits: each start keeps to its own",
    "heteroclinic": "a heteroclinic cycle: its runs pass from saddle to saddle, ever more slowly",
}
"""The kinds of orbit that are no ordinary attractors, and what each is."""

_PROBES = 96  # states of an orbit whose distances are taken
_QUANTILE = 0.75  # of those distances, since a run visits some parts of its attractor rarely
_IN_PART = 0.6  # of the resolution: how near the nearest quarter of such states must be
_BEYOND = 4  # how far the line through two states stands for the orbit, in their distance
_MANY = 2**14  # numbers in a search, from which threads pay
_SMALL = 0.25  # of an orbit's swing: a run that swings less does not follow it
_OUTLINE = 512  # states of an orbit in a rough picture of it
_MISSED = 0.25  # of its resolution: a state that lies further from such a picture adds to it
_FOLLOWED = 0.25  # of the scales: the furthest that an attractor may move and keep its name


@lru_cache(256)
def _chosen(length: int, count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(length, count, replace=False))


def spread(states: np.ndarray, count: int = _PROBES) -> np.ndarray:
    """So many of the states, or all. They are not evenly spaced, which would alias."""
    return states if len(states) <= count else states[_chosen(len(states), count)]


def _ranked(gaps: np.ndarray, quantile: float = _QUANTILE) -> np.ndarray:
    return np.sort(gaps, axis=-1)[..., int(quantile * gaps.shape[-1])]


class Trace:
    """States that stand for the curve or surface through them, or for one of each `owner`."""

    def __init__(self, states: np.ndarray, metric: Metric, owner: np.ndarray | None = None) -> None:
        self._states, self._metric, self._tree = states, metric, metric.tree(states)
        self.owner = np.zeros(len(states), "int8") if owner is None else owner

    def gaps(self, x: np.ndarray, limit: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """From each of `x` to the line through the two nearest states; and the nearest's index.

        Gaps beyond the `limit` are given as that, which saves time.
        """
        metric, states = self._metric, self._states
        workers = -1 if x.size > _MANY else 1
        _, nearest = self._tree.query(metric.placed(x), 2, 0, 2, limit, workers)
        missing, first = nearest == len(states), np.minimum(nearest[..., 0], len(states) - 1)
        second = np.where(missing[..., 1], first, nearest[..., 1])
        # The line from one orbit to another could pass through a third.
        second = np.where(self.owner[second] == self.owner[first], second, first)
        away, along = metric.offset(x, states[first]), metric.offset(states[second], states[first])
        share = np.einsum("...k,...k", away, along) / (
            np.einsum("...k,...k", along, along) + 1e-300
        )
        away -= np.clip(share, -_BEYOND, 1)[..., None] * along
        return np.where(missing[..., 0], limit, length(away)), first

    def distance(self, x: np.ndarray, quantile: float = _QUANTILE) -> np.ndarray:
        """From the runs that have the states `x`, which is `(..., states, coordinates)`."""
        return _ranked(self.gaps(x)[0], quantile)


@dataclass(frozen=True, eq=False)
class Orbit:
    """The late states of one run. One attractor may have several, under one name.

    Attributes:
        states: `(times, coordinates)`: the variables, and then what `sampling` adds.
        starts: That of this run, and those of a few others on it, `(runs, variables + varied)`.
        travels: `(coordinates,)`: which go on for ever, as a rotating angle does.
        resolution: How far its own further states lie from these.
        doubt: How far it may yet be from the attractor itself. Both count in scales.
        repeats: It keeps to one curve, or to a few points.
        turns: How often the slowest of the variables that swing widely came round in the run.
        kind: What `Attractor.kind` says; empty until it is known.
    """

    name: str
    states: np.ndarray
    starts: np.ndarray
    travels: np.ndarray
    resolution: float
    doubt: float
    repeats: bool = False
    turns: float = np.inf
    kind: str = ""
    period: float | None = None
    exponent: float = np.nan
    error: float = 0.0

    @property
    def reach(self) -> float:
        """Within this distance a run is on it."""
        return self.resolution + self.doubt


@lru_cache(32)
def _trace(orbit: Orbit, scale: bytes, period: bytes) -> Trace:
    return Trace(orbit.states, Metric(np.frombuffer(scale), np.frombuffer(period)))


class Match(NamedTuple):
    """For each run, the nearest orbit."""

    orbit: np.ndarray  # its index
    distance: np.ndarray
    alone: np.ndarray  # no other attractor is about as near


@dataclass(frozen=True, eq=False)
class Orbits:
    """Those that a map has found, in coordinates whose last `varied` are orders or parameters."""

    metric: Metric
    period: np.ndarray  # (coordinates,): for an angle that travels
    varied: int = 0
    each: tuple[Orbit, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(orbit.name for orbit in self.each))

    def first(self, name: str) -> Orbit:
        return next(orbit for orbit in self.each if orbit.name == name)

    def renamed(self, names: Mapping[str, str]) -> Self:
        """Those whose new name is empty are left out."""
        each = (replace(orbit, name=names.get(orbit.name, orbit.name)) for orbit in self.each)
        return replace(self, each=tuple(orbit for orbit in each if orbit.name))

    def metric_for(self, travels: np.ndarray) -> Metric:
        """What travels is taken round its period, or else left out."""
        scale = np.where(travels, np.where(self.period > 0, self.period, np.inf), self.metric.scale)
        return Metric(scale, np.where(travels, self.period, self.metric.period))

    @cached_property
    def _groups(self) -> list[tuple[Metric, Trace, KDTree, np.ndarray]]:
        """For each way of travelling, all states and outlines, with the orbit of each state."""
        found, ways = [], [orbit.travels.tobytes() for orbit in self.each]
        for way in dict.fromkeys(ways):
            own = [i for i, each in enumerate(ways) if each == way]
            metric = self.metric_for(np.frombuffer(way, bool))
            full = [self.each[i].states for i in own]
            rough = [spread(states, _OUTLINE) for states in full]
            owners = [np.repeat(own, list(map(len, each))) for each in (full, rough)]
            trace = Trace(np.concatenate(full), metric, owners[0])
            found.append((metric, trace, metric.tree(np.concatenate(rough)), owners[1]))
        return found

    def trace(self, orbit: Orbit, travels: np.ndarray) -> Trace:
        return _trace(orbit, *(a.tobytes() for a in self.metric_for(travels)))

    def reaches(self, strictly: bool = False) -> np.ndarray:
        """For each orbit, the distance within which a run counts as on it.

        Between the few orbits that are kept of a continuum, or along an axis, lie all the others.
        """
        reach = np.array([orbit.reach for orbit in self.each], float) * (1 if strictly else 2)
        reach[[orbit.kind == "continuum" and not strictly for orbit in self.each]] = np.inf
        return reach + NEAR * bool(self.varied)

    def thinned(self, orbit: Orbit) -> Orbit:
        """With a copy of its states. Of a curve, its outline is kept, and what that misses."""
        states, kept = orbit.states, np.ones(len(orbit.states), bool)
        if orbit.repeats:
            outline, allowed = spread(np.arange(len(states)), _OUTLINE), _MISSED * orbit.resolution
            trace = Trace(states[outline], self.metric_for(orbit.travels))
            kept = trace.gaps(states, NEAR + allowed)[0] > allowed
            kept[outline] = True
        return replace(orbit, states=states[kept])

    def match(self, x: np.ndarray) -> Match:
        """For runs with the states `x`, which is `(runs, states, coordinates)`."""
        label = np.unique([orbit.name for orbit in self.each], return_inverse=True)[1]
        found = [(*trace.gaps(x), trace.owner) for _, trace, *_ in self._groups]
        gaps, owners = np.array([g for g, *_ in found]), np.array([own[i] for _, i, own in found])
        gap, owner = (
            np.take_along_axis(a, gaps.argmin(axis=0)[None], 0)[0] for a in (gaps, owners)
        )
        votes = (label[owner][:, :, None] == label[owner][:, None]).sum(axis=2)
        orbit = np.take_along_axis(owner, votes.argmax(axis=1)[:, None], 1)[:, 0]
        distance, alone = _ranked(gap), np.ones(len(x), bool)
        mixed = votes.max(axis=1) < x.shape[1]
        for i in np.unique(orbit[mixed]):
            rows, own = mixed & (orbit == i), self.each[i]
            distance[rows] = self.trace(own, own.travels).distance(x[rows])
        rival = self._rivals(x[:, -1], label, label[orbit]) if label.any() else orbit[:0]
        for i in np.unique(rival[rival >= 0]):
            rows, other = rival == i, self.each[i]
            gap, _ = self.trace(other, other.travels).gaps(x[rows, -1], NEAR + 2 * other.reach)
            alone[rows] = gap > 1.5 * other.reach + NEAR * bool(self.varied)
        return Match(orbit, distance, alone)

    def _rivals(self, x: np.ndarray, label: np.ndarray, own: np.ndarray) -> np.ndarray:
        """For each state, an orbit with another label than its `own` that passes by, or -1."""
        found = [
            (*tree.query(m.placed(x), 4, distance_upper_bound=4 * NEAR), owner)
            for m, _, tree, owner in self._groups
        ]
        distance = np.hstack([d for d, *_ in found])
        orbit = np.hstack([np.take(owner, i, mode="clip") for _, i, owner in found])
        distance[label[orbit] == own[:, None]] = np.inf
        nearest = np.take_along_axis(orbit, distance.argmin(axis=1)[:, None], 1)[:, 0]
        return np.where(distance.min(axis=1) < np.inf, nearest, -1)

    def distances(self, a: Orbit, b: Orbit) -> list[float]:
        """Roughly, from `a` to `b` and back, whatever their orders and parameters."""
        metric = self.metric_for(a.travels | b.travels)
        metric.scale[len(metric.scale) - self.varied :] = np.inf
        ways = ((spread(one.states), spread(to.states, _OUTLINE)) for one, to in ((a, b), (b, a)))
        return [float(Trace(to, metric).distance(x)) for x, to in ways]

    def _lies_on(self, a: Orbit, b: Orbit) -> bool:
        """A run need not have seen all of a chaotic attractor, so there a part must do."""
        trace, x = self.trace(b, a.travels | b.travels), spread(a.states[len(a.states) // 2 :])
        allowed = (b.resolution + a.doubt + b.doubt) * (1 if b.repeats else _IN_PART)
        gaps, _ = trace.gaps(x, NEAR + 2 * allowed)
        return bool(_ranked(gaps, _QUANTILE if b.repeats else 1 - _QUANTILE) <= allowed)

    def are_same(self, a: Orbit, b: Orbit) -> bool:
        """Both ways, since a cycle may lie within the blur of a chaotic orbit."""
        return self._lies_on(a, b) and self._lies_on(b, a)

    def swings_like(self, orbit: Orbit, x: np.ndarray) -> np.ndarray:
        """For runs with the states `x`. One at rest within an orbit's blur does not."""
        metric = self.metric_for(orbit.travels)
        theirs, own = (
            length(metric.offset(a, a[..., -1:, :]).std(axis=-2)) for a in (x, spread(orbit.states))
        )
        return theirs >= _SMALL * own

    def turns(self, orbit: Orbit) -> np.ndarray:
        """How often each variable that swings widely comes round, among its states."""
        x = (orbit.states / self.metric.scale)[:, ~orbit.travels & (self.metric.period == 0)]
        x = x - x.mean(axis=0)
        is_wide = x.std(axis=0) > max(_SMALL * x.std(axis=0).max(initial=0), NEAR / 2)
        return ((x[1:] > 0) & (x[:-1] <= 0)).sum(axis=0)[is_wide]

    def extents(self, orbits: Sequence[Orbit]) -> np.ndarray:
        """For each a row of numbers that are alike for like orbits, so that few are compared."""
        rows = np.empty((len(orbits), 4 * len(self.period)))
        for row, orbit in zip(rows, orbits, strict=True):
            (scale, period), x = self.metric_for(orbit.travels), spread(orbit.states, _OUTLINE)
            turn = 2 * np.pi * x / np.where(period > 0, period, np.inf)
            x = np.c_[np.where(period > 0, np.cos(turn) / 2, x / scale), np.sin(turn) / 2]
            row[:] = np.append(x.mean(axis=0), x.std(axis=0))
        return rows

    def _alike(self, these: Sequence[Orbit], others: Sequence[Orbit]) -> Iterator[tuple[int, int]]:
        if these and others:
            count = min(12 if self.varied or len(others) < 32 else 3, len(others))
            _, nearest = KDTree(self.extents(others)).query(
                self.extents(these), range(1, count + 1)
            )
            yield from ((i, j) for i, row in enumerate(nearest) for j in row)

    def followed(self, before: Sequence[Orbit]) -> dict[str, str]:
        """For each attractor, the name of the one among those `before` that it has come from."""
        pairs = []
        # Along an axis every orbit counts. Otherwise one of each attractor will do.
        mine, before = (
            [*{o if self.varied else o.name: o for o in each[::-1]}.values()]
            for each in (self.each, before)
        )
        for i, j in self._alike(mine, before):
            # One way is enough, as when chaos narrows to a cycle that lay within it.
            if min(both := self.distances(mine[i], before[j])) <= _FOLLOWED:
                pairs.append((sum(both), mine[i].name, before[j].name))
        names: dict[str, str] = {}
        for _, new, old in sorted(pairs):
            if new not in names and old not in names.values():
                names[new] = old
        return names

    def joined(self, known: Sequence[str]) -> Self:
        """With one name for an attractor all along the axes of orders and parameters.

        This is Kruskal's algorithm, which here never joins two that coexist, or are both `known`.
        """
        each, scale = self.each, self.metric.scale[-self.varied :]
        values, links = np.array([o.states[0, -self.varied :] / scale for o in each]), []
        apart = {(a, b) for a in known for b in known}
        for i, j in {(min(pair), max(pair)) for pair in self._alike(each, each)}:
            step = np.linalg.norm(values[i] - values[j])
            both = self.distances(each[i], each[j])
            if not step or (step <= NEAR / 2 and min(both) > 2 * NEAR):
                apart |= {(each[i].name, each[j].name), (each[j].name, each[i].name)}
            elif min(both) <= _FOLLOWED:
                links.append((sum(both) + step, each[i].name, each[j].name))
        groups = {name: {name} for name in self.names}
        for _, a, b in sorted(links):
            if groups[a] is not groups[b] and not any(
                p in groups[a] and q in groups[b] for p, q in apart
            ):
                groups |= dict.fromkeys(union := groups[a] | groups[b], union)
        rank = {name: k for k, name in enumerate(dict.fromkeys([*known, *self.names]))}
        return self.renamed(
            {name: min(group, key=rank.__getitem__) for name, group in groups.items()}
        )
