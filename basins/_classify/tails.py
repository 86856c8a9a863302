"""Labels by statistics of the last stretch of a run, for attractors that are not points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from basins._classify.base import Classifier, Context, Learner
from basins._classify.features import TailFeatures, periods
from basins._classify.targets import Targets, check_label
from basins._errors import InputError, brief, finite, one_state, positive
from basins._run.job import OK, Gather, Results

_SAMPLE = 8192  # runs from which clusters are found; all others are only assigned
_ALIKE = 2e-3  # templates closer than this have reached the same attractor
_FOLLOWED = 0.25  # the furthest that a cluster may move between frames and keep its name


@dataclass(frozen=True)
class Templates(Classifier):
    """The template whose last `tail` time units are most like the run's.

    Args:
        starts: For each attractor's name, an initial state that reaches it.
        tail: The stretch of time over which statistics are taken; several cycles at least.
        radius: Further than this from every template, as a share of the variables' ranges, a point
            is unsettled.
        angles: The period of each variable that is an angle. By default those in which the field
            has the period 2 pi.
    """

    starts: Mapping[str, Any]
    tail: float
    radius: float | None = None
    angles: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        positive("tail", self.tail)
        if self.radius is not None:
            positive("radius", self.radius)
        if not isinstance(self.starts, Mapping) or not self.starts:
            raise InputError(f"starts must map names to initial states, got {brief(self.starts)}.")
        for name in self.starts:
            check_label(name)

    @property
    def _tail(self) -> float:
        return float(self.tail)

    def _prepare(self, context: Context) -> Learner:
        model, names = context.model, list(self.starts)
        x0 = np.stack([one_state(f"The start {k}", self.starts[k], model.variables) for k in names])
        period = periods(model, self.angles)
        job = context.engine.plan(model, context.options, Gather(tail=self._tail), len(x0))
        runs = context.engine.integrate(job, x0, "templates")
        box = np.stack([x0.min(axis=0), x0.max(axis=0)])
        box = np.stack([np.minimum(box[0], context.box[0]), np.maximum(box[1], context.box[1])])
        stats = runs["tail"][runs["status"] == OK]
        features = TailFeatures.fitted(self._tail, period, box, model._widths(), stats)
        points: dict[str, np.ndarray] = {}
        for name, status, point in zip(names, runs["status"], features(runs["tail"]), strict=True):
            twin = next((k for k, p in points.items() if np.linalg.norm(p - point) < _ALIKE), None)
            if status == OK and twin is None:
                points[name] = point[None]
            elif not context.in_sweep:  # where an attractor may well be gone from some frames
                problem = "diverged" if twin is None else f"reaches the same attractor as {twin!r}"
                raise InputError(
                    f"The template {name!r} {problem} at {context.options}. "
                    "Give it another start, or leave it out."
                )
        targets = Targets(points, np.ones(1), self.radius and float(self.radius), features)
        return lambda results: targets


@dataclass(frozen=True)
class Clusters(Classifier):
    """Groups of runs with like statistics over their last `tail` time units, named C1, C2, ...

    Args:
        tail: The stretch of time over which statistics are taken; several cycles at least.
        radius: Runs closer than this, as a share of the variables' ranges, are neighbours.
        min_share: A group needs this share of all runs within one radius; the rest are unsettled.
        angles: As for `Templates`.
    """

    tail: float
    radius: float = 0.03
    min_share: float = 0.002
    angles: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        positive("tail", self.tail)
        positive("radius", self.radius)
        if not 0 <= finite("min_share", self.min_share) < 1:
            raise InputError(f"min_share must lie in [0, 1), got {self.min_share}.")

    @property
    def _tail(self) -> float:
        return float(self.tail)

    def _groups(self, x: np.ndarray) -> list[np.ndarray]:
        """DBSCAN on cells, since thousands of runs on one attractor are all neighbours."""
        cells = np.round(x / (self.radius / 4))
        _, first, counts = np.unique(cells, axis=0, return_index=True, return_counts=True)
        x, tree = x[first], KDTree(x[first])
        near = tree.sparse_distance_matrix(tree, self.radius, output_type="coo_matrix")
        near.data[:] = 1
        near = near.tocsr()
        core = np.flatnonzero(near @ counts >= self.min_share * counts.sum())
        if not core.size:
            return []
        count, group = connected_components(near[core][:, core], directed=False)
        largest_first = np.argsort(-np.bincount(group, counts[core], count), kind="stable")
        return [x[core[group == g]] for g in largest_first]

    def _prepare(self, context: Context) -> Learner:
        period, widths = periods(context.model, self.angles), context.model._widths()

        def learn(results: Results) -> Targets:
            count = len(results["status"])
            rows = np.random.default_rng(0).choice(count, min(count, _SAMPLE), replace=False)
            stats = results["tail"][rows[results["status"][rows] == OK]]
            features = TailFeatures.fitted(self._tail, period, context.box, widths, stats)
            groups = self._groups(features(stats)) if len(stats) else []
            points = {f"C{i + 1}": group for i, group in enumerate(groups)}
            return Targets(points, np.ones(1), float(self.radius), features)

        return learn


def carry_names(targets: Targets, previous: Targets, used: int) -> Targets:
    """Name one frame's clusters after the previous frame's; new ones count on from `used`."""
    names: dict[int, str] = {}
    if targets.points and previous.points and targets.features and previous.features:
        now = np.stack([p.mean(axis=0) for p in targets.points.values()])
        before = np.stack([p.mean(axis=0) for p in previous.points.values()])
        cost = cdist(now, targets.features.converted(before, previous.features))
        for i, j in zip(*linear_sum_assignment(np.minimum(cost, _FOLLOWED)), strict=True):
            if cost[i, j] < _FOLLOWED:
                names[i] = previous.names[j]
    for i in range(len(targets.points)):
        if i not in names:
            used += 1
            names[i] = f"C{used}"
    return targets.renamed([names[i] for i in range(len(names))])
