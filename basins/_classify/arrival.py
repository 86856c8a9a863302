"""Each run's nearest point among the targets, and whether it has reached that."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from basins._classify.metric import AT, NEAR, Metric, length, size
from basins._classify.rests import has_come_far, rests_of
from basins._classify.system import System
from basins._classify.targets import CHUNK, Targets
from basins._codes import GAVE_UP, Special
from basins._run.runs import Runs, Starts
from basins._stability.search import nullity

_FEW = 6  # points, up to which it is quicker to try each than to search a tree


class Labelling(NamedTuple):
    labels: np.ndarray
    distance: np.ndarray  # to the nearest target
    arrived: np.ndarray
    gap: np.ndarray  # that distance in the system's own scales
    closeness: np.ndarray  # and over the one to the runner-up or the radius: 1 is a tie


class _Nearest(NamedTuple):
    label: np.ndarray
    distance: np.ndarray
    state: np.ndarray
    second: np.ndarray  # the distance to the runner-up


class Points:
    """The targets that are states, ready for many runs."""

    def __init__(self, system: System, targets: Targets) -> None:
        self._system, self._targets = system, targets
        self._codes = {name: k for k, name in enumerate(targets.names)}
        self._moving = [a.name for a in targets.branches.anchors] if targets.branches else []
        fixed = {k: p for k, p in targets.points.items() if k not in self._moving}
        single = [name for name, points in fixed.items() if len(points) == 1]
        self._groups = [
            (np.full(len(p), self._codes[k]), p, 1) for k, p in fixed.items() if len(p) > 1
        ]
        if single:
            points = np.concatenate([fixed[name] for name in single])
            self._groups.append(
                (np.array([self._codes[k] for k in single]), points, len(single[:2]))
            )

    def nearest(self, x: np.ndarray, starts: np.ndarray, metric: Metric) -> _Nearest:
        """A tie goes to the earlier target."""
        found: list[tuple[Any, np.ndarray]] = []  # labels and states, for each run or for all
        for codes, points, count in self._groups:
            if len(points) <= _FEW and count > 1:
                found += zip(codes, points, strict=True)
            else:
                _, nearest = metric.nearest(points, x, range(1, count + 1))
                found += [(codes[i], points[i]) for i in nearest.T]
        if branches := self._targets.branches:
            places = branches.at(starts)[1].items()
            found += [(self._codes[k], p) for k, p in places if k in self._targets.points]
        far = np.full(len(x), np.inf)
        best = _Nearest(np.full(len(x), Special.UNSETTLED), far, np.full_like(x, np.nan), far)
        for label, state in found:
            distance = length(metric.offset(x, state))
            wins = (distance < best.distance) | (distance == best.distance) & (label < best.label)
            best = _Nearest(
                np.where(wins, label, best.label),
                np.fmin(distance, best.distance),
                np.where(wins[:, None], state, best.state),
                np.where(wins, best.distance, np.fmin(distance, best.second)),
            )
        return best

    def _room(self, others: np.ndarray, state: np.ndarray) -> np.ndarray:
        """A quarter of the way to the next of some equilibria, `(others, ..., variables)`."""
        gaps = size(self._system.offset(others, state))
        return np.where(gaps > AT, gaps / 4, NEAR).min(axis=0, initial=NEAR)

    @cached_property
    def _fixed_reach(self) -> np.ndarray:
        """For each label: NaN if it depends on the run."""
        targets, found = self._targets, np.full(len(self._codes) + 2, np.nan)
        marks = np.reshape([mark.state for mark in targets.marks], (-1, len(self._system.unit)))
        unstable = {mark.name for mark in targets.marks if mark.stability == "unstable"}
        for name, points in targets.points.items():
            if not self._system.model.field or (len(points) == 1 and name not in self._moving):
                found[self._codes[name]] = AT if name in unstable else self._room(marks, points[0])
        return found

    def _reach(self, nearest: _Nearest, starts: np.ndarray) -> np.ndarray:
        """Within what share of the scales each run is at its target. At a saddle, hardly any."""
        reach, branches = self._fixed_reach[nearest.label], self._targets.branches
        if (rows := np.flatnonzero(np.isnan(reach) & (nearest.label >= 0))).size:
            system, state = self._system.of(starts[rows]), nearest.state[rows]
            others = list(branches.at(starts[rows])[0].values()) if branches else []
            sets = [self._codes[k] for k, p in self._targets.points.items() if len(p) > 1]
            jacobians, on_set = system.field(state, slopes=True), np.isin(nearest.label[rows], sets)
            along = on_set * np.maximum(nullity(jacobians, system.unit), 1) if sets else 0
            unstable = system.stability(state, jacobians, along) == "unstable"
            reach[rows] = np.where(
                unstable, AT, self._room(np.reshape(others, (-1, *state.shape)), state)
            )
        return reach

    def _reached(
        self, x: np.ndarray, starts: np.ndarray, nearest: _Nearest
    ) -> tuple[np.ndarray, np.ndarray]:
        """The target that each run is at or closing in on, or -2; and its gap to the nearest."""
        system, targets = self._system, self._targets
        gap, reach = size(system.offset(x, nearest.state)), self._reach(nearest, starts)
        reached = np.where(gap <= reach, nearest.label, Special.UNSETTLED)
        undecided = [
            self._codes.get(m.name, -1) for m in targets.marks if m.stability == "undecided"
        ]
        rows = np.flatnonzero((gap > reach) & (reach > AT))
        slow = has_come_far(system, x[rows], starts[rows, : x.shape[1]], nearest.state[rows])
        slow &= system.of(starts[rows]).memory_rate.any(axis=-1)
        rows = rows[slow | np.isin(nearest.label[rows], undecided)]
        if system.model.field and rows.size:
            rests = rests_of(system, x[rows], starts[rows])
            rows, limits = rows[rests.attracts], rests.points[rests.attracts]
            there = self.nearest(limits, starts[rows], system.metric)
            leads = size(system.offset(limits, there.state)) <= self._reach(there, starts[rows])
            reached[rows[leads]] = there.label[leads]
        return reached, np.nan_to_num(gap, nan=np.inf, posinf=np.inf)

    def _blank(self, runs: Runs) -> Labelling:
        labels = np.where(np.isin(runs.status, GAVE_UP), Special.UNSETTLED, Special.DIVERGED)
        count = len(runs)
        return Labelling(
            labels.astype(np.int16),
            np.full(count, np.nan),
            np.zeros(count, bool),
            np.full(count, np.inf, "f4"),
            np.ones(count, "f2"),
        )

    def label(self, runs: Runs, starts: Starts, by_arrival: bool, rests: bool = True) -> Labelling:
        """With `by_arrival` a run takes the target that it has reached, not the nearest.

        Unless a run `rests`, as none does under noise, it is not asked whether it has arrived.
        """
        system, scale, radius = self._system, self._targets.scale, self._targets.radius or np.inf
        metric = system.metric if scale is None else Metric(scale, system.wrapped)
        out = self._blank(runs)
        chunk = min(CHUNK, 2**23 // len(system.unit) ** 2)  # each run may need a Jacobian
        for first in range(0, len(runs), chunk):
            if not (rows := first + np.flatnonzero(runs[first : first + chunk].bounded)).size:
                continue
            # By columns, since NumPy is slow along a short last axis.
            x, x0 = runs.final[rows].astype(float, order="F"), starts[rows]
            nearest = self.nearest(x, x0, system.metric)
            reached, out.gap[rows] = (
                self._reached(x, x0, nearest)
                if rests
                else (np.array(Special.UNSETTLED), nearest.distance)
            )
            nearest = nearest if scale is None else self.nearest(x, x0, metric)
            label = np.where(nearest.distance <= radius, nearest.label, Special.UNSETTLED)
            out.labels[rows] = label = np.where(by_arrival & (reached >= 0), reached, label)
            out.arrived[rows] = (reached >= 0) & (reached == label)
            plain = length(metric.difference(x, nearest.state))
            out.distance[rows] = np.where(
                np.isnan(plain) | (scale is not None), nearest.distance, plain
            )
            rival = np.minimum(nearest.second, radius)
            out.closeness[rows] = np.divide(
                nearest.distance, rival, np.ones(len(rows)), where=nearest.distance < rival
            )
        return out
