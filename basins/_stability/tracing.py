"""Whole curves of equilibria, each traced both ways from a seed until it leaves a box."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from basins._stability.continuation import Curves, Points

# Lengths count in widths of the box.
CROSSING = 1e-4
"""The step that passes a branch point. Branches that come nearer than this are taken to meet."""

_FIRST, _LONGEST, _SHORTEST = 0.01, 0.05, 1e-9
_MOST_STEPS = 5000
_EDGE = 1e-9  # rounding may put a branch that runs along a bound this far beyond it


class Trace(NamedTuple):
    points: Points  # in order, with tangents of length 1. The first and last may lie outside
    closed: bool  # the last point is the first
    lost: np.ndarray  # (0 to 2, variables + 1): the ends from which no step could be made


def inside(at: np.ndarray, box: np.ndarray, slack: float = _EDGE) -> np.ndarray:
    margin = slack * (box[1] - box[0])
    return ((box[0] - margin <= at) & (at <= box[1] + margin)).all(axis=-1)


def crossing_share(curves: Curves, a: Points, b: Points) -> np.ndarray:
    """Where a branch point lies between neighbours, by the secant; NaN if there is none."""
    (sign, size), (other_sign, other_size) = curves.orientation(a), curves.orientation(b)
    crosses = sign * other_sign < 0
    return expit(np.subtract(size, other_size, out=np.full(len(size), np.nan), where=crosses))


def _advance(curves: Curves, old: Points, h: np.ndarray) -> tuple[Points, np.ndarray, np.ndarray]:
    """As `Curves.step`. One that seems to pass a branch point may have leapt to a branch nearby,
    so it is shortened until it shows which.
    """
    new, stands, following = curves.step(old, h, curves.lead(old.at, old.tangents))
    new = new.scaled(1 / curves.length(new.tangents))
    ahead = h * crossing_share(curves, old, new)
    doubtful = stands & (ahead >= 0) & (h > CROSSING)
    # Newton's method fails at the point itself, so the steps stop short of it and then straddle it.
    aimed = np.where(ahead > 0.7 * CROSSING, 0.9 * (ahead - 0.4 * CROSSING), CROSSING)
    return new, stands & ~doubtful, np.where(doubtful, aimed, np.minimum(following, _LONGEST))


def _walks(curves: Curves, starts: Points, box: np.ndarray) -> list[Trace]:
    """From each start along its tangent."""
    count = len(starts.at)
    rows, closed, lost = np.arange(count), np.zeros(count, bool), np.zeros(count, bool)
    here, h, taken, owners = starts.rows(rows), np.full(count, _FIRST), [starts], [rows]
    for _ in range(_MOST_STEPS):
        if not rows.size:
            break
        new, stands, h[rows] = _advance(curves, old := here.rows(rows), h[rows])
        moved, new = rows[stands], new.rows(stands)
        closed[moved] = back = curves.passes(old.rows(stands), new, starts.at[moved])
        new.put(back, starts.rows(moved[back]))
        here.put(moved, new)
        taken.append(new)
        owners.append(moved)
        lost[rows] = h[rows] < _SHORTEST
        rows = rows[inside(here.at[rows], box) & ~closed[rows] & ~lost[rows]]
    lost[rows] = True
    lost &= inside(here.at + CROSSING * here.tangents, box)  # a field may end with the bounds
    every, owner = Points.joined(*taken), np.concatenate(owners)
    return [
        Trace(every.rows(owner == k), closed[k], here.at[[k] * lost[k].item()])
        for k in range(count)
    ]


def traces(curves: Curves, seeds: Points, box: np.ndarray) -> list[Trace]:
    """The curve through each seed. `box` is `(2, variables + 1)`."""
    seeds, found = seeds.scaled(1 / curves.length(seeds.tangents)), []
    walks = _walks(curves, Points.joined(seeds, seeds.scaled(-1)), box)
    for onward, back in zip(walks, walks[len(seeds.at) :], strict=False):
        whole = Points.joined(back.points.rows(slice(None, 0, -1)).scaled(-1), onward.points)
        found.append(
            onward if onward.closed else Trace(whole, False, np.r_[back.lost, onward.lost])
        )
    return found


def lie_on(curves: Curves, trace: Trace, at: np.ndarray) -> np.ndarray:
    """For each of some equilibria, whether it is a point of this curve."""
    points, found = trace.points, np.zeros(len(at), bool)
    first, last = points.at[:-1], points.at[1:]
    reach = np.abs(last - first) + CROSSING * curves.width
    low, high = np.minimum(first, last) - reach, np.maximum(first, last) + reach
    row, gap = np.nonzero((low[:, -1] <= at[:, -1:]) & (at[:, -1:] <= high[:, -1]))
    near = ((low[gap] <= at[row]) & (at[row] <= high[gap])).all(axis=1)
    row, gap = row[near], gap[near]
    found[row[curves.passes(points.rows(gap), points.rows(gap + 1), at[row])]] = True
    return found
