"""The one way from runs to labels, for maps, charts, checks, shares, bisection and resilience.

A classifier becomes a `Labeller`, whose protocol is small: its `job` says what the runs must
gather, `label` turns those runs into labels, and `notes` says what is in doubt.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from basins._classify.arrival import Labelling, Points
from basins._classify.collecting import Rules
from basins._classify.finding import Finder, is_on
from basins._classify.learning import SAME, learn_targets
from basins._classify.metric import size
from basins._classify.moving import learn_branches
from basins._classify.neighbours import Neighbours
from basins._classify.orbits import Match, Orbits
from basins._classify.refine import Rule, refined
from basins._classify.sampling import Sampling
from basins._classify.system import System
from basins._classify.targets import Targets
from basins._classify.verdict import Horizon, Note, judge
from basins._codes import Special, recode
from basins._errors import InputError
from basins._run.engine import Batch, Work, just
from basins._run.job import Gather, Job
from basins._run.options import Options
from basins._run.runs import Runs, Starts
from basins._stability.find import fresh_names

_SUSPECTS = 64


class Labelled(NamedTuple):
    system: System  # with the span and the tolerance that were chosen
    runs: Runs
    targets: Targets
    labels: np.ndarray  # an index into the targets' names, or a special label
    distance: np.ndarray
    arrived: np.ndarray
    notes: tuple[Note, ...] = ()  # from the labelling's test of itself
    later: Horizon | None = None  # what came of more time, for runs that have not arrived

    def renamed(self, names: Mapping[str, str]) -> Self:
        """The runs of a target whose new name is empty are unsettled."""
        targets = self.targets.renamed(names)
        new = [names.get(name, name) or Special.UNSETTLED.text for name in self.targets.names]
        labels = recode(self.labels, new, targets.names)
        return self._replace(targets=targets, labels=labels, arrived=self.arrived & (labels >= 0))


def _with_orbits(
    targets: Targets, found: Labelling, known: Orbits, match: Match, rows: np.ndarray
) -> Targets:
    """Relabel the runs that are on an orbit, or have not arrived and are nearest to one."""
    names = tuple(dict.fromkeys([*targets.names, *known.names]))
    codes = np.array([names.index(orbit.name) for orbit in known.each])
    undecided = [k for k, name in enumerate(names) if targets.stability(name) == "undecided"]
    at_rest = found.arrived[rows] & ~np.isin(found.labels[rows], undecided)
    on = np.where(
        at_rest, is_on(known, match, strictly=True) & (not known.varied), is_on(known, match)
    )
    taken = on | ~found.arrived[rows] & (match.distance < found.gap[rows])
    rows, distance = rows[taken], match.distance[taken]
    rival = np.where(match.alone[taken], found.gap[rows], 0)
    found.closeness[rows] = np.divide(distance, rival, np.ones(len(rows)), where=distance < rival)
    found.labels[rows], found.arrived[rows] = codes[match.orbit[taken]], on[taken]
    found.distance[rows] = found.gap[rows] = distance
    return replace(targets, names=names, orbits=known)


@dataclass(frozen=True)
class Labeller:
    """Labels by equilibria and orbits.

    Attributes:
        targets: Those that are known before any run.
        grows: What else the runs reach becomes a target too.
        by_orbits: Otherwise a run takes the point that is nearest to its end, and no other.
        numbered: Equilibria are named C1, C2, ... by their shares, as orbits are.
        min_share: That a new target needs.
        radius: Of the scales: a run that has not arrived, and is further off, is unsettled.
        tail: The stretch of time over which statistics are gathered.
        seen: Orbits that a sample has shown, and that need not be found again.
        examined: How many runs that have not come to rest are sampled closely, at least.
        lenient: See `Rules`.
    """

    system: System
    targets: Targets
    grows: bool = False
    by_orbits: bool = True
    numbered: bool = False
    min_share: float = 0
    radius: float | None = None
    tail: float | None = None
    critical_orders: Mapping[str, float] | None = None
    settling_time: bool = False
    seen: Orbits | None = None
    examined: int = 32
    lenient: bool = False
    tests_itself: bool = True

    @cached_property
    def job(self) -> Job:
        gather = Gather(tail=self.tail, settling=self._settling() if self.settling_time else None)
        return Job(self.system.model, self.system.options, gather)

    def _settling(self) -> tuple[np.ndarray, np.ndarray]:
        points, scale = list(self.targets.points.values()), self.targets.scale
        if self.numbered:
            raise InputError("settling_time needs the Nearest classifier, and targets for it.")
        if self.targets.branches and self.system.options.varied_params:
            raise InputError("settling_time needs targets that stay put: no parameter as an axis.")
        if any(len(p) > 1 for p in points):
            raise InputError(
                "settling_time needs targets that are points, not lines of equilibria."
            )
        scale = np.ones(len(self.system.unit)) if scale is None else scale
        return np.concatenate(points or [np.zeros((1, len(scale)))]), scale

    def under(self, options: Options) -> Self:
        return replace(self, system=replace(self.system, options=options))

    def after(self, found: Labelled) -> Self:
        """For further starts, whose labels must mean what those of an earlier batch meant."""
        return replace(self, system=found.system, targets=found.targets, min_share=0, seen=None)

    def _learn(self, runs: Runs, starts: Starts) -> Targets:
        learn = learn_branches if self.targets.branches else learn_targets
        return learn(self.system, self.targets, runs, starts) if self.grows else self.targets

    def _suspects(self, found: Labelling, runs: Runs, starts: Starts) -> np.ndarray:
        """Runs so far from their equilibrium, memory allowed for, that they may circle it."""
        rows = np.flatnonzero(found.arrived & (found.gap > SAME))
        if not (rows := rows[np.argsort(-found.gap[rows], kind="stable")[:_SUSPECTS]]).size:
            return rows
        x, x0 = runs.final[rows].astype(float), starts[rows]
        ends = self.system.of(x0).limits(x, x0[:, : x.shape[1]])
        miss, lag = (size(self.system.offset(a, ends.balance)) for a in (x, ends.points))
        return rows[miss > SAME + lag]

    def _screening(self, runs: Runs, starts: Starts) -> tuple[int, Rule]:
        """For refinement, which needs labels from the ends alone."""
        targets, known = self._learn(runs, starts), self.seen or self.targets.orbits

        def rule(runs: Runs, starts: Starts) -> Labelling:
            found = Points(self.system, targets).label(runs, starts, self.by_orbits)
            if known:
                rows = np.flatnonzero(runs.bounded & ~found.arrived)
                match = Finder(Sampling(self.system), runs, starts, found.gap).match_ends(
                    known, rows
                )
                _with_orbits(targets, found, known, match, rows)
            return found

        return len(targets.points), rule

    def named(self, found: Labelled) -> Labelled:
        """New attractors are numbered by their shares. A tie goes to the earlier start."""
        targets, labels = found.targets, found.labels
        counts = np.bincount(labels + 2, minlength=len(targets.names) + 2)[2:]
        place = dict(zip(*np.unique(labels, return_index=True), strict=True))
        least = max(self.min_share * len(labels), 1)
        new = {*(targets.learnt if self.numbered else ()), *targets.orbit_names}
        new -= set(self.targets.names)
        order = sorted(
            (k for k, name in enumerate(targets.names) if name in new),
            key=lambda k: (-counts[k], place.get(k, 0)),
        )
        fresh = fresh_names({*targets.names, *(mark.name for mark in targets.marks)} - new, "C")
        names = {targets.names[k]: next(fresh) if counts[k] >= least else "" for k in order}
        ranked = (*(name for name in targets.names if name not in new), *names)
        found = found._replace(
            targets=replace(targets, names=ranked), labels=recode(labels, targets.names, ranked)
        )
        return found.renamed(names) if names else found

    def _by_orbits(self, targets: Targets, found: Labelling, finder: Finder) -> Work[Targets]:
        runs, known = finder.runs, self.seen or targets.orbits
        rows = np.flatnonzero(runs.bounded & ~found.arrived)
        if known and runs.step is not None:  # a run that was only screened lies inside its region
            is_final = runs.step[rows] == self.system.options.dt
            screened, rows = rows[~is_final], rows[is_final]
            match = finder.match_ends(known, screened)
            match.distance[match.distance < found.gap[screened]] = 0
            targets = _with_orbits(targets, found, known, match, screened)
        if (rows := np.union1d(rows, self._suspects(found, runs, finder.starts))).size:
            saddles = np.array([m.state for m in targets.marks if m.stability == "unstable"])
            taken = {*targets.names, *(m.name for m in targets.marks)}
            rules = Rules(taken, saddles, self.grows, self.lenient)
            known, match = yield from finder.find(known, rows, rules, self.examined)
            targets = _with_orbits(targets, found, known, match, rows) if known else targets
        if not known or known.varied:
            return targets
        # An orbit may pass by an equilibrium just as the run ends.
        at_points = np.isin(found.labels, [targets.names.index(name) for name in targets.points])
        rows = np.flatnonzero(at_points & found.arrived & (found.gap > SAME))
        rows = rows[is_on(known, finder.match_ends(known, rows))]
        return _with_orbits(targets, found, known, (yield from finder.match(known, rows)), rows)

    def label(self, runs: Runs, starts: Starts) -> Work[Labelled]:
        targets = self._learn(runs, starts)
        found = Points(self.system, targets).label(runs, starts, self.by_orbits)
        if self.by_orbits and (self.grows or targets.orbits):
            repels = [
                k for k, name in enumerate(targets.names) if targets.stability(name) == "unstable"
            ]
            gap = np.where(np.isin(found.labels, repels), np.inf, found.gap)
            finder = Finder(Sampling(self.system), runs, starts, gap, self.tail)
            targets = yield from self._by_orbits(targets, found, finder)
        if self.radius:
            too_far = runs.bounded & ~found.arrived & (found.gap > self.radius)
            found.labels[too_far] = Special.UNSETTLED
        return self.named(Labelled(self.system, runs, targets, *found[:3]))

    def notes(self, found: Labelled, starts: Starts) -> list[Note]:
        ends = found.runs, starts, found.labels, found.arrived
        seeks_all = self.grows and self.by_orbits
        return [*judge(found.system, found.targets, ends, found.later, seeks_all), *found.notes]

    def work(self, starts: Starts, what: str, refine: Neighbours | None = None) -> Work[Labelled]:
        """Integrate and label. Given the starts' neighbours, it refines."""
        runs = yield from (
            refined(self.job, starts, refine, self._screening)
            if refine
            else just(Batch(self.job, starts, what))
        )
        found = yield from self.label(runs, starts)
        if not self.settling_time:
            return found
        points = found.targets.points
        if any(len(p) > 1 for p in points.values()):
            runs.settling_time[:] = np.nan
        elif len(points) > len(self.targets.points):  # the loop watched too few, so it runs again
            return (yield from replace(self.after(found), grows=False).work(starts, what, refine))
        on_orbits = [found.targets.names.index(name) for name in found.targets.orbit_names]
        runs.settling_time[np.isin(found.labels, on_orbits)] = np.nan
        return found
