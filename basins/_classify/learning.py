"""Targets from the runs: the states at which they come to rest, or on which they close in."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from basins._classify.arrival import closest_points
from basins._classify.rests import CELL, Rests, cells, flat_directions, rests_of
from basins._classify.scene import NEAR, Scene, size
from basins._classify.targets import CHUNK, Mark, Targets
from basins._model.data import Anchor, ModelData
from basins._run.runs import Runs, Starts
from basins._stability.criteria import Stability
from basins._stability.find import fresh_names
from basins._stability.follow import follow
from basins._stability.newton import Ends, chunk_width
from basins._stability.search import nullity

_SAME = 1e-3  # of the scales: limits as close as this are one
_BRIDGES = 4  # halvings of a gap between two parts of a set


def _representatives(scene: Scene, runs: Runs) -> np.ndarray:
    """One run for each cell in which runs ended, the fullest cells first, as many as are cheap."""
    most = 4 * chunk_width(len(scene.unit)) if len(scene.unit) <= 24 else 256
    counts: np.ndarray
    keys, rows, counts = np.zeros(0), np.zeros(0, int), np.zeros(0)
    for first in range(0, len(runs), 16 * CHUNK):
        new = first + np.flatnonzero(runs[first : first + 16 * CHUNK].bounded)
        more = cells(scene, runs.final[new])
        keys, one, member = np.unique(np.append(keys, more), return_index=True, return_inverse=True)
        rows, counts = (
            np.append(rows, new)[one],
            np.bincount(member, np.append(counts, np.ones(len(new)))),
        )
        kept = np.lexsort((np.random.default_rng(0).random(len(keys)), -counts))[:most]
        keys, rows, counts = keys[kept], rows[kept], counts[kept]
    return rows


def _is_known(scene: Scene, targets: Targets, x: np.ndarray) -> np.ndarray:
    known = np.zeros(len(x), bool)
    for points in targets.points.values():
        nearest = closest_points(scene, points, x)
        known |= size((x - points[nearest]) / scene.scales(x)) <= (
            NEAR / 2 if len(points) > 1 else _SAME
        )
    return known


def _new_rests(scene: Scene, targets: Targets, x: np.ndarray, x0: np.ndarray) -> Rests | None:
    ends = scene.limits(x, x0)
    if not (new := ~_is_known(scene, targets, ends.points)).any():
        return None
    return rests_of(scene, Ends(*(a[new] for a in ends)), x[new], x0[new])[1]


def _chains(scene: Scene, points: np.ndarray, dimension: int) -> np.ndarray:
    """A number for each point, shared by those that a chain of near points joins."""
    tree = KDTree(points / scene.unit)
    links = tree.sparse_distance_matrix(tree, NEAR * dimension, output_type="coo_matrix")
    return connected_components(links, directed=False)[1]


def _bridged(scene: Scene, rests: Rests) -> Rests:
    """With more points of a curved set, in the gaps that the runs have left."""
    for _ in range(_BRIDGES):
        one = np.unique(cells(scene, rests.points / 2), return_index=True)[1]
        points, dimension = rests.points[one], int(rests.dimension.max())
        chain, tree = _chains(scene, points, dimension), KDTree(points / scene.unit)
        gaps, beside = tree.query(points / scene.unit, range(1, min(16, len(points)) + 1))
        here, k = np.nonzero((chain[beside] > chain[:, None]) & (gaps < NEAR * 2**_BRIDGES))
        shortest = np.argsort(gaps[here, k])
        here, there = here[shortest], beside[here, k][shortest]
        pairs = np.unique(chain[here] * len(points) + chain[there], return_index=True)[1][:4096]
        if not pairs.size:
            break
        found = scene.limits((points[here[pairs]] + points[there[pairs]]) / 2)
        attracts = scene.stability(found.points, found.jacobians, dimension) == "stable"
        more = Rests(found.points, found.jacobians, np.full(len(pairs), dimension))
        more = more.where(found.is_root & attracts & (nullity(found.jacobians, scene.unit) > 0))
        rests = Rests(*map(np.concatenate, zip(rests, more, strict=True)))
    return rests


def _sets(scene: Scene, known: list[np.ndarray], rests: Rests) -> list[np.ndarray]:
    """The `known` sets with the new points that lie on them, and then the new sets.

    Points belong together if a chain of near ones joins them, or if they lie on one straight set.
    """
    points = np.concatenate([*known, rests.points])
    owner = np.repeat([*range(len(known)), -1], [*map(len, known), len(rests.points)])
    chain = _chains(scene, points, rests.dimension.max())
    group, count = owner.copy(), len(known)
    for first in np.flatnonzero(owner < 0):
        if group[first] >= 0:
            continue
        i = first - (len(points) - len(rests.points))
        across = flat_directions(scene, rests.jacobians[i, None])[0, : -rests.dimension[i]]
        offset = (points - points[first]) / scene.unit
        straight = np.linalg.norm(offset @ across.T, axis=1) <= 1e-6 * (1 + size(offset))
        # One point of another set can lie on this one's tangent by chance, but not most of it.
        whole = np.bincount(chain, straight) > np.bincount(chain) / 2
        joined = (chain == chain[first]) | whole[chain]
        earlier = group[joined & (group >= 0)]
        group[joined & (group < 0)] = earlier[0] if earlier.size else count
        count += not earlier.size
    return [points[group == g] for g in range(count)]


def _isolated(scene: Scene, rests: Rests) -> Iterator[tuple[np.ndarray, Stability]]:
    points, jacobians = rests.points, rests.jacobians
    while len(points):
        # Where the Jacobian says nothing, the limit is known less well.
        tol = _SAME if np.isfinite(jacobians[0]).all() else CELL
        copies = size((points - points[0]) / scene.scales(points[0])) <= tol
        yield np.median(points[copies], axis=0), scene.stability(points[:1], jacobians[:1]).item()
        points, jacobians = points[~copies], jacobians[~copies]


def learn_targets(scene: Scene, targets: Targets, runs: Runs, starts: Starts) -> Targets:
    """The `targets`, in their order and under their names, and then any that the runs show."""
    rows = _representatives(scene, runs)
    rests = (
        _new_rests(scene, targets, runs.final[rows].astype(float), starts[rows])
        if rows.size
        else None
    )
    if rests is None or not len(rests.points):
        return targets
    points, marks, on_sets = dict(targets.points), list(targets.marks), rests.dimension > 0
    fresh = fresh_names({*points, *(m.name for m in marks), *(a.name for a in scene.model.anchors)})
    isolated = _isolated(scene, rests.where(~on_sets))
    for state, stability in sorted(
        isolated, key=lambda pair: tuple(np.round(pair[0] / scene.unit, 6))
    ):
        tol = _SAME if stability == "stable" else CELL
        twins = (m for m in marks if size((m.state - state) / scene.scales(state)) <= tol)
        if (mark := next(twins, None)) is None:
            marks.append(mark := Mark(next(fresh), tuple(state.tolist()), stability))
        points.setdefault(mark.name, np.array([mark.state]))
    if on_sets.any():
        old = [name for name, each in points.items() if len(each) > 1]
        found = _sets(scene, [points[name] for name in old], _bridged(scene, rests.where(on_sets)))
        # A target with several points is a set, even if a single run has shown it.
        sets = (each if len(each) > 1 else np.repeat(each, 2, axis=0) for each in found)
        points |= {
            name: each for each, name in zip(sets, itertools.chain(old, fresh), strict=False)
        }
    learnt = (*targets.learnt, *(name for name in points if name not in targets.points))
    return replace(targets, points=points, marks=tuple(marks), learnt=learnt)


def _leads_to(scene: Scene, anchor: Anchor, model: ModelData, points: np.ndarray) -> bool:
    moved = follow(model, anchor, scene.options.t0)
    state = np.array(anchor.state) if moved is None else moved  # as a point of 0/0 stays
    return size((points - state) / scene.scales(state)).min() <= (
        NEAR if len(points) > 1 else _SAME
    )


class SweepNames:
    """Names for the learnt targets of a sweep's frames, which follow their equilibria."""

    def __init__(self, anchors: Iterable[Anchor]) -> None:
        """`anchors` are those of all frames, since an equilibrium may enter the bounds later."""
        self._anchors = {anchor.name: anchor for anchor in anchors}

    def name(self, scene: Scene, targets: Targets) -> Targets:
        model, moving = scene.model, targets.branches.anchors if targets.branches else ()
        # Each new target's points, and the model at whose parameters they lie.
        found = {name: (targets.points[name], model) for name in targets.learnt}
        found |= {a.name: (np.array([a.state]), replace(model, params=a.params)) for a in moving}
        searched = {anchor.name for anchor in model.anchors}
        unnamed = {name: each for name, each in found.items() if name not in searched}
        present = {*targets.points, *(m.name for m in targets.marks), *(a.name for a in moving)} - {
            *unnamed
        }
        names: dict[str, str] = {}
        for anchor in self._anchors.values():
            if anchor.name in present:
                continue
            for name, (points, there) in unnamed.items():
                if name not in names and _leads_to(scene, anchor, there, points):
                    names[name] = anchor.name
                    break
        fresh = fresh_names({*self._anchors, *present})
        for name, (points, there) in unnamed.items():
            new = names[name] = names.get(name) or next(fresh)
            self._anchors[new] = Anchor(new, tuple(points[len(points) // 2].tolist()), there.params)
        return targets.renamed(names)
