"""Targets from the runs: the states at which they come to rest, or on which they close in."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from basins._classify.metric import NEAR, size
from basins._classify.rests import Rests, flat_directions, rests_of
from basins._classify.system import System
from basins._classify.targets import CHUNK, MOST_ATTRACTORS, Mark, Targets
from basins._run.runs import Runs, Starts
from basins._stability.criteria import Stability
from basins._stability.find import fresh_names
from basins._stability.newton import chunk_width
from basins._stability.search import nullity

SAME = 1e-3
"""Of the scales: limits as close as this are one."""

_CELL = 0.01  # of the scales: one end stands for all in such a cell
_BRIDGES = 4  # halvings of a gap between two parts of a set


def _cells(system: System, x: np.ndarray) -> np.ndarray:
    """A key for each state's cell."""
    weights = np.random.default_rng(0).uniform(1, 2, x.shape[1])
    return (np.round(system.metric.placed(x) / _CELL) * weights).sum(axis=1)


def _representatives(system: System, runs: Runs) -> np.ndarray:
    """One run for each cell in which runs ended, the fullest cells first, as many as are cheap."""
    most = 4 * chunk_width(len(system.unit)) if len(system.unit) <= 24 else 256
    counts: np.ndarray
    keys, rows, counts = np.zeros(0), np.zeros(0, int), np.zeros(0)
    for first in range(0, len(runs), 16 * CHUNK):
        new = first + np.flatnonzero(runs[first : first + 16 * CHUNK].bounded)
        more = _cells(system, runs.final[new])
        keys, one, member = np.unique(np.append(keys, more), return_index=True, return_inverse=True)
        rows = np.append(rows, new)[one]
        counts = np.bincount(member, np.append(counts, np.ones(len(new))))
        kept = np.lexsort((np.random.default_rng(0).random(len(keys)), -counts))[:most]
        keys, rows, counts = keys[kept], rows[kept], counts[kept]
    return rows


def _chains(system: System, points: np.ndarray, dimension: int) -> np.ndarray:
    """A number for each point, shared by those that a chain of near points joins."""
    tree = system.metric.tree(points)
    links = tree.sparse_distance_matrix(tree, NEAR * dimension, output_type="coo_matrix")
    return connected_components(links, directed=False)[1]


def _bridged(system: System, rests: Rests) -> Rests:
    """With more points of a curved set, in the gaps that the runs have left."""
    for _ in range(_BRIDGES):
        one = np.unique(_cells(system, rests.points), return_index=True)[1]
        points, dimension = rests.points[one], int(rests.dimension.max())
        chain = _chains(system, points, dimension)
        gaps, beside = system.metric.nearest(points, points, range(1, min(16, len(points)) + 1))
        here, k = np.nonzero((chain[beside] > chain[:, None]) & (gaps < NEAR * 2**_BRIDGES))
        shortest = np.argsort(gaps[here, k])
        here, there = here[shortest], beside[here, k][shortest]
        pairs = np.unique(chain[here] * len(points) + chain[there], return_index=True)[1][:4096]
        if not pairs.size:
            break
        ends = points[here[pairs]], points[there[pairs]]
        found = system.limits(ends[1] + system.metric.difference(*ends) / 2)
        attracts = system.stability(found.points, found.jacobians, dimension) == "stable"
        attracts &= found.is_root & (nullity(found.jacobians, system.unit) > 0)
        more = Rests(*found[:2], np.full(len(pairs), dimension), attracts, attracts).where(attracts)
        rests = Rests(*map(np.concatenate, zip(rests, more, strict=True)))
    return rests


def _sets(system: System, known: list[np.ndarray], rests: Rests) -> list[np.ndarray]:
    """The `known` sets with the new points that lie on them, and then the new sets.

    Points belong together if a chain of near ones joins them, or if they lie on one straight set.
    """
    points = np.concatenate([*known, rests.points])
    owner = np.repeat([*range(len(known)), -1], [*map(len, known), len(rests.points)])
    chain = _chains(system, points, rests.dimension.max())
    group, count = owner.copy(), len(known)
    for first in np.flatnonzero(owner < 0):
        if group[first] >= 0:
            continue
        i = first - (len(points) - len(rests.points))
        across = flat_directions(system, rests.jacobians[i, None])[0, : -rests.dimension[i]]
        offset = system.metric.offset(points, points[first])
        straight = np.linalg.norm(offset @ across.T, axis=1) <= 1e-6 * (1 + size(offset))
        # One point of another set can lie on this one's tangent by chance, but not most of it.
        whole = np.bincount(chain, straight) > np.bincount(chain) / 2
        joined = (chain == chain[first]) | whole[chain]
        earlier = group[joined & (group >= 0)]
        group[joined & (group < 0)] = earlier[0] if earlier.size else count
        count += not earlier.size
    return [points[group == g] for g in range(count)]


def _isolated(system: System, rests: Rests) -> Iterator[tuple[np.ndarray, Stability]]:
    while len(rests.points):
        points, jacobians = rests.points, rests.jacobians[:1]
        # Where the Jacobian says nothing, the limit is known less well.
        tol = SAME if np.isfinite(jacobians).all() else _CELL
        copies = size(system.offset(points, points[0])) <= tol
        offset = np.median(system.metric.difference(points[copies], points[0]), axis=0)
        state = system.metric.difference(points[0] + offset, middle := system.box.mean(axis=0))
        state = np.where(system.wrapped > 0, middle + state, points[0] + offset)
        yield state, system.stability(points[:1], jacobians).item()
        rests = rests.where(~copies)


def learn_targets(system: System, targets: Targets, runs: Runs, starts: Starts) -> Targets:
    """The `targets`, in their order and under their names, and then any that the runs show."""
    if not (rows := _representatives(system, runs)).size:
        return targets
    rests = rests_of(system, runs.final[rows], starts[rows])
    rests, points, marks = rests.where(rests.attracts), dict(targets.points), list(targets.marks)
    for known in points.values():
        nearest = known[system.metric.nearest(known, rests.points)[1]]
        gap = size(system.offset(rests.points, nearest))
        rests = rests.where(gap > (NEAR / 2 if len(known) > 1 else SAME))
    fresh = fresh_names({*targets.names, *(name for name, *_ in (*marks, *system.model.anchors))})
    room = MOST_ATTRACTORS - len(targets.learnt)
    isolated = itertools.islice(_isolated(system, rests.where(rests.dimension == 0)), max(room, 0))
    for state, stability in sorted(
        isolated, key=lambda pair: np.round(pair[0] / system.unit, 6).tolist()
    ):
        tol = SAME if stability == "stable" else _CELL
        twins = (m for m in targets.marks if size(system.offset(np.array(m.state), state)) <= tol)
        if (mark := next(twins, None)) is None:
            marks.append(mark := Mark(next(fresh), tuple(state.tolist()), stability))
        points.setdefault(mark.name, np.array([mark.state]))
    if (on_sets := rests.dimension > 0).any():
        old = [name for name, each in points.items() if len(each) > 1]
        found = _sets(
            system, [points[name] for name in old], _bridged(system, rests.where(on_sets))
        )
        # A target with several points is a set, even if a single run has shown it.
        sets = (each if len(each) > 1 else np.repeat(each, 2, axis=0) for each in found)
        points |= {k: each for each, k in zip(sets, itertools.chain(old, fresh), strict=False)}
    return replace(targets.with_points(points), marks=tuple(marks))
