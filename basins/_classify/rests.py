"""The one test of rest: whether a run is at an equilibrium that attracts it, or closing in."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basins._classify.metric import AT, NEAR, size
from basins._classify.system import System
from basins._stability.newton import Ends
from basins._stability.search import nullity
from basins._stability.settling import is_left_alone

_COVERED = 0.6  # the share of its way that a run on the slow approach may have left
_CREEPING = 5 * NEAR  # from how far a run may creep up on an equilibrium that is not hyperbolic
_VANISHES = 1e-7  # of the field's size at the starts


class Rests(NamedTuple):
    """For each run, the equilibrium that it leads to."""

    points: np.ndarray
    jacobians: np.ndarray  # NaN where it does not decide
    dimension: np.ndarray  # of the set of equilibria that each lies on
    is_near: np.ndarray  # the run is at it, or only the memory holds it back
    attracts: np.ndarray  # and it draws the run in. A saddle draws none, however close

    def where(self, rows: np.ndarray) -> "Rests":
        return Rests(*(a[rows] for a in self))


def has_come_far(system: System, x: np.ndarray, x0: np.ndarray, state: np.ndarray) -> np.ndarray:
    left, whole_way = (np.linalg.norm(system.offset(a, state), axis=1) for a in (x, x0))
    return left <= _COVERED * whole_way


def flat_directions(system: System, jacobians: np.ndarray) -> np.ndarray:
    """`(n, variables, variables)` rows, in units of the scales: the flattest last."""
    scaled = np.nan_to_num(jacobians, posinf=0, neginf=0) * system.unit / system.unit[:, None]
    return np.linalg.svd(scaled)[2]


def _is_root(system: System, ends: Ends, x: np.ndarray, x0: np.ndarray) -> np.ndarray:
    """Where the field or its slope is no number, it need only vanish as the run comes near.

    A field that is merely small, as in a bottleneck, has no root.
    """
    is_root, singular = ends.is_root.copy(), ~np.isfinite(ends.jacobians).all(axis=(1, 2))
    if (rows := np.flatnonzero(singular)).size:
        small = _VANISHES * np.nan_to_num(np.abs(system.field(x0)), posinf=0).max(axis=0)
        part, limit = system[rows], ends.points[rows]
        is_root[rows] = (np.abs(part.field(limit + 1e-9 * (x[rows] - limit))) <= small).all(axis=1)
        # If Newton's method has left the field's domain, a run at rest is its own limit.
        still = rows[~is_root[rows] & (np.abs(part.field(x[rows])) <= AT * small).all(axis=1)]
        ends.points[still], ends.balance[still], is_root[still] = x[still], x[still], True
    for share in (0.81, 0.88, 0.97) if system.model.field.reads_time else ():
        o = system.options
        earlier = replace(system, options=replace(o, t_end=o.t0 + share * o.span))
        is_root &= size(system.offset(earlier.limits(ends.points).points, ends.points)) <= AT
    return is_root & is_left_alone(system.model, ends.points, system.settings.params, system.unit)


def _judged(system: System, points: np.ndarray, jacobians: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each root's stability, and its set's dimension. On a set, a step meets another root."""
    null = nullity(jacobians, system.unit) * np.isfinite(jacobians).all(axis=(1, 2))
    dimension = null.copy()
    if (rows := np.flatnonzero(null)).size:
        step = NEAR * flat_directions(system, jacobians[rows])[:, -1] * system.unit
        there = system[rows].limits(points[rows] + step)
        away = np.linalg.norm((there.points - points[rows]) / system.unit, axis=1)
        dimension[rows] *= there.is_root & (np.abs(away / NEAR - 1) < 0.5)
    # A multiple root is found only roughly, so the sign of its smallest eigenvalue is noise.
    verdicts = system.stability(points, jacobians, dimension)
    return np.where(null > dimension, "undecided", verdicts), dimension


def _creeps(system: System, x: np.ndarray, state: np.ndarray, is_near: np.ndarray) -> np.ndarray:
    """The field must be stable on the run's own side, and the run close in like a power of t."""
    offset = system.offset(x, state)
    inward = -(system.field(x) / system.scales(state) * offset).sum(axis=1)
    slow = inward * system.options.span <= 4 * (offset**2).sum(axis=1)
    return (slow | is_near) & (system.stability(x) == "stable")


def rests_of(system: System, x: np.ndarray, starts: np.ndarray) -> Rests:
    """For runs from these starts that ended at `x`."""
    system, x, x0 = system.of(starts), x.astype(float), starts[:, : x.shape[1]]
    ends = system.limits(x, x0)
    is_root, scales = _is_root(system, ends, x, x0), system.scales(ends.points)
    gap, lag = (size((a - ends.points) / scales) for a in (x, ends.balance))
    # The balance is the first term of a series, so it is itself off by a part of the lag.
    miss = size((x - ends.balance) / scales)
    held_back = (miss <= NEAR + lag / 2) & has_come_far(system, x, x0, ends.points)
    is_near = is_root & ((gap <= NEAR) | held_back | (miss <= lag / 4))
    found = Rests(ends.points, ends.jacobians, np.zeros(len(x), int), is_near, 0 * gap > 0)
    if not (rows := np.flatnonzero(is_near | is_root & (gap <= _CREEPING))).size:
        return found
    # Most runs share their limit, so each is judged once.
    keys = np.c_[np.round(ends.points[rows] / system.unit, 9), starts[rows, x.shape[1] :]]
    _, one, member = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    one = rows[one]
    verdicts, found.dimension[rows] = (
        a[member] for a in _judged(system[one], ends.points[one], ends.jacobians[one])
    )
    found.attracts[rows] = (verdicts == "stable") & is_near[rows]
    rows = rows[verdicts == "undecided"]
    no_side = ~np.isfinite(ends.jacobians[rows]).all(axis=(1, 2)) | (found.dimension[rows] > 0)
    found.attracts[rows] = no_side & (gap[rows] <= AT / 100)
    if (rows := rows[found.dimension[rows] == 0]).size:
        found.attracts[rows] |= _creeps(system[rows], x[rows], ends.points[rows], is_near[rows])
        found.jacobians[rows] = np.nan
    return found
