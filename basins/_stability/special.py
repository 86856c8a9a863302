"""What changes along traced curves: their stability, and the special points at which it does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from basins._stability.continuation import Curves, Points
from basins._stability.criteria import unstable_modes
from basins._stability.tracing import CROSSING, Trace, crossing_share, inside
from basins._stability.winding import Linear

Kind = Literal["branch", "fold", "flip", "hopf"]
Linearised = Callable[[Points], Linear]

# Lengths count in widths of the box.
SPACING = 1 / 256
"""Between the points at which stability is tested. Two changes that lie nearer can cancel."""

_LOCATED, _LEVEL = 1e-10, 1e-9
_PARTS, _ROUNDS = 8, 10  # each round cuts a gap that holds a change into so many parts
_ON_A_BOUND = 1e-7
_VANISHED = 1e-3  # of a quantity's size a spacing away
_KINDS = ("branch", "fold", "singular", "flip", "hopf", "kink", "edge")
"""Of several changes in one place, the first in this order counts."""

_NAMES = np.array(["branch" if kind == "singular" else kind for kind in _KINDS])


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of equilibria. The special points are among its own, and count as not stable.

    Attributes:
        values: Of what is varied, `(n,)`, in order along the curve. They turn at a fold.
        states: `(n, variables)`.
        stable: `(n,)`.
        kinds: `(n,)`: that of a special point, and else "".
        closed: It is a loop, whose last point is its first.
    """

    values: np.ndarray
    states: np.ndarray
    stable: np.ndarray
    kinds: np.ndarray
    closed: bool


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """A "fold", a "branch" point, a "hopf" point or a map's "flip", at a `value` and a `state`."""

    kind: Kind
    value: float
    state: np.ndarray


class Survey(NamedTuple):
    branches: list[Branch]
    points: list[SpecialPoint]
    kinks: np.ndarray  # (n, variables + 1): where stability changes by a jump of the Jacobian


class _Nodes(NamedTuple):
    """The points of all curves, one curve after another."""

    points: Points
    curve: np.ndarray
    drawn: np.ndarray  # False for those that only serve to locate a change
    modes: np.ndarray  # how many are unstable; NaN if that cannot be told
    stable: np.ndarray

    def with_more(self, gaps: np.ndarray, more: "_Nodes") -> "_Nodes":
        def inserted(mine: Sequence[np.ndarray], theirs: Sequence[np.ndarray]) -> list[np.ndarray]:
            return [np.insert(a, gaps + 1, b, axis=0) for a, b in zip(mine, theirs, strict=True)]

        return _Nodes(Points(*inserted(self.points, more.points)), *inserted(self[1:], more[1:]))


class _Changes(NamedTuple):
    """For each gap between two nodes."""

    length: np.ndarray  # 0 between two curves
    crossing: np.ndarray  # the share at which a branch point lies, or NaN
    turns: np.ndarray
    modes: np.ndarray  # by how many the unstable ones change
    leaves: np.ndarray

    @property
    def any(self) -> np.ndarray:
        changes = (self.crossing >= 0) | self.turns | (self.modes > 0) | self.leaves
        return changes & (self.length > 0)


def _filled(values: np.ndarray, curve: np.ndarray) -> np.ndarray:
    """Each NaN takes the value before it on its curve."""
    known = np.isfinite(values) | (np.diff(curve, prepend=-1) != 0)
    return values[np.maximum.accumulate(np.where(known, np.arange(len(values)), 0))]


def _smallest_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    return np.abs(np.linalg.eigvals(np.nan_to_num(matrices, posinf=0, neginf=0))).min(axis=-1)


def _at_period_two(system: Linear) -> np.ndarray:
    """A map's characteristic matrix for a mode that changes its sign at each step."""
    lagged = np.einsum("nk,nkij->nij", np.cos(np.pi * system.delays), system.slopes)
    return lagged + 2 ** system.orders[..., None] * np.eye(lagged.shape[-1])


@dataclass(frozen=True)
class Surveyor:
    curves: Curves
    box: np.ndarray
    linearised: Linearised

    def _nodes(self, points: Points, curve: np.ndarray, drawn: bool) -> _Nodes:
        modes, stable = unstable_modes(self.linearised(points))
        return _Nodes(points, curve, np.full(len(curve), drawn), modes, stable)

    def _changes(self, nodes: _Nodes) -> _Changes:
        points, curve = nodes.points, nodes.curve
        heading = np.sign(np.where(points.tangents[:, -1] == 0, np.nan, points.tangents[:, -1]))
        return _Changes(
            self.curves.length(np.diff(points.at, axis=0)) * (np.diff(curve) == 0),
            crossing_share(self.curves, points.rows(slice(-1)), points.rows(slice(1, None))),
            np.abs(np.diff(_filled(heading, curve))) > 0,
            np.nan_to_num(np.abs(np.diff(_filled(nodes.modes, curve)))),
            np.diff(inside(points.at, self.box)),
        )

    def _divided(self, nodes: _Nodes, parts: np.ndarray, drawn: bool) -> _Nodes:
        """With each gap in so many parts."""
        gaps = np.repeat(np.arange(len(parts)), np.maximum(parts - 1, 0))
        if not gaps.size:
            return nodes
        shares = (np.arange(len(gaps)) - np.searchsorted(gaps, gaps) + 1) / parts[gaps]
        inner = self.curves.between(nodes.points.rows(gaps), nodes.points.rows(gaps + 1), shares)
        gaps, inner = gaps[inner.found], inner.rows(inner.found)
        return nodes.with_more(gaps, self._nodes(inner, nodes.curve[gaps], drawn))

    def _located(self, found: Sequence[Trace]) -> tuple[_Nodes, _Changes]:
        curve = np.repeat(np.arange(len(found)), [len(trace.points.at) for trace in found])
        nodes = self._nodes(Points.joined(*(trace.points for trace in found)), curve, True)
        parts = np.ceil(self._changes(nodes).length / SPACING).astype(int)
        changes = self._changes(nodes := self._divided(nodes, parts, True))
        for _ in range(_ROUNDS):
            enough = np.where(changes.crossing >= 0, 1.5 * CROSSING, _LOCATED)
            if not (wide := changes.any & (changes.length > enough)).any():
                break
            changes = self._changes(nodes := self._divided(nodes, _PARTS * wide, False))
        return nodes, changes

    def _kinds(self, nodes: _Nodes, changes: _Changes, gaps: np.ndarray) -> np.ndarray:
        """Indices into `_KINDS`. Each gap is compared with the drawn nodes on either side."""
        drawn = np.flatnonzero(nodes.drawn)
        after = np.searchsorted(drawn, gaps, "right")
        here, there, *around = (
            self.linearised(nodes.points.rows(k))
            for k in (gaps, gaps + 1, drawn[after - 1], drawn[after])
        )

        def vanishes(matrices: Callable[[Linear], np.ndarray]) -> np.ndarray:
            near, *far = (_smallest_eigenvalue(matrices(each)) for each in (here, *around))
            return near < _VANISHED * np.maximum(*far)

        jump, whole = (
            np.abs(a.slopes - b.slopes).max(axis=(1, 2, 3)) for a, b in ((here, there), around)
        )
        modes, is_odd = changes.modes[gaps] > 0, changes.modes[gaps] % 2 == 1
        kink = modes & (jump > whole / 2) & (jump > 1e-6 * np.abs(here.slopes).max(axis=(1, 2, 3)))
        singular = modes & ~kink & vanishes(lambda system: system.slopes.sum(axis=1))
        tests = {
            # With a symmetry two real eigenvalues can pass zero at once, and keep the orientation.
            "branch": (changes.crossing[gaps] >= 0) | singular & ~is_odd,
            "fold": changes.turns[gaps],
            "singular": singular,  # a fold's own eigenvalue, a gap away, or else a branch point
            "kink": kink,
            "flip": modes & here.discrete & vanishes(_at_period_two),
            "hopf": modes,
        }
        return np.select(list(tests.values()), list(map(_KINDS.index, tests)), _KINDS.index("edge"))

    def _places(self, a: Points, b: Points, crossing: np.ndarray) -> np.ndarray:
        """The middle of each gap, or its branch point after a second step of the secant."""
        curves, share = self.curves, np.nan_to_num(crossing, nan=0.5)
        if (rows := crossing >= 0).any():
            first, last, s = a.rows(rows), b.rows(rows), share[rows]
            at, tangents = curves.interpolated(first, last, s), first.tangents
            tangents = tangents + s[:, None] * (last.tangents - tangents)
            sign, size = curves.orientation(Points(at, tangents, curves.linearise(at)[0]))
            first_sign, first_size = curves.orientation(first)
            share[rows] = np.clip(s * (1 + sign * first_sign * np.exp(size - first_size)), 0, 1)
        at = curves.interpolated(a, b, share)
        doubt = np.minimum(np.abs(b.at - a.at) + 1e-14 * curves.width, _LOCATED * curves.width)
        return np.where(np.abs(at) <= doubt, 0, at)

    def _levels(self, nodes: _Nodes, gaps: np.ndarray) -> list[slice]:
        """For each gap, the nodes round it between which the value does not measurably change.

        Where a high power leaves a branch point, such a stretch is long, and all that seems to
        happen along it is rounding.
        """
        steps = np.abs(np.diff(nodes.points.at[:, -1])) > _LEVEL * self.curves.width[-1]
        level = np.append(0, np.cumsum(steps | (np.diff(nodes.curve) != 0)))
        ends = np.searchsorted(level, level[gaps]), np.searchsorted(level, level[gaps + 1], "right")
        return list(map(slice, *ends))

    def _distinct(self, at: np.ndarray, around: Sequence[np.ndarray], order: Any) -> list[int]:
        """The first of those in one place. A place takes in the points `around` its own."""
        kept: list[int] = []
        for k in order.tolist():
            away = at[kept] - np.clip(at[kept], around[k].min(axis=0), around[k].max(axis=0))
            kept += [k] * (self.curves.length(away) > CROSSING).all().item()
        return kept

    def _level_out(self, nodes: _Nodes, level: slice, centre: np.ndarray) -> None:
        """On either side of its special point, a level stretch is as stable as what follows it."""
        points, last = nodes.points.rows(level), len(nodes.curve) - 1
        ahead = ((points.at - centre) * points.tangents / self.curves.width**2).sum(axis=1) > 0
        beyond = np.where(ahead, min(level.stop, last), max(level.start - 1, 0))
        nodes.stable[level] = nodes.stable[beyond] & (nodes.curve[beyond] == nodes.curve[level])

    def _stretches(self, columns: Sequence[np.ndarray], closed: bool) -> list[Branch]:
        """The stretches of one curve that lie within the box."""
        at, stable, kinds, within = columns
        found, edges = [], np.flatnonzero(np.diff(within, prepend=False, append=False))
        for first, last in edges.reshape(-1, 2):
            rows = np.arange(first, last)[:: 1 if at[first, -1] <= at[last - 1, -1] else -1]
            points = np.clip(at[rows], *self.box) + 0.0
            if self.curves.length(np.ptp(points, axis=0)) > CROSSING:
                whole = bool(closed and within.all())
                found.append(
                    Branch(points[:, -1], points[:, :-1], stable[rows], kinds[rows], whole)
                )
        return found

    def _drawn(
        self, found: Sequence[Trace], nodes: _Nodes, gaps: np.ndarray, at: np.ndarray, kinds: Any
    ) -> list[Branch]:
        """With the special points `at` in their `gaps`."""
        *columns, curve, drawn = (
            np.insert(old, gaps + 1, new, axis=0)
            for old, new in (
                (nodes.points.at, at),
                (nodes.stable, False),
                (np.full(len(nodes.curve), "", _NAMES.dtype), kinds),
                (inside(nodes.points.at, self.box), True),
                (nodes.curve, nodes.curve[gaps]),
                (nodes.drawn, True),
            )
        )
        branches = []
        for k, trace in enumerate(found):
            own = drawn & (curve == k)
            branches += self._stretches([each[own] for each in columns], trace.closed)
        return branches

    def survey(self, found: Sequence[Trace]) -> Survey:
        nodes, changes = self._located(found)
        if not (gaps := np.flatnonzero(changes.any)).size:
            return Survey(self._drawn(found, nodes, gaps, self.box[:0], ""), [], self.box[:0])
        a, b = nodes.points.rows(gaps), nodes.points.rows(gaps + 1)
        kinds, at = self._kinds(nodes, changes, gaps), self._places(a, b, changes.crossing[gaps])
        within, special = inside(at, self.box, _ON_A_BOUND), kinds < _KINDS.index("kink")
        at, marked = np.clip(at, *self.box), within & special
        levels = self._levels(nodes, gaps)
        rows = np.flatnonzero(within & (kinds != _KINDS.index("edge")))
        # A branch point is known best from the straightest curve through it.
        bend = self.curves.length(a.tangents - b.tangents) / changes.length[gaps]
        order = rows[np.lexsort((bend[rows], kinds[rows]))]
        rows = np.array(self._distinct(at, [nodes.points.at[each] for each in levels], order), int)
        points = [
            SpecialPoint(_NAMES[kinds[k]].item(), float(at[k, -1]), at[k, :-1])
            for k in rows[special[rows]]
        ]
        # Each has one kind on all its curves: a pitchfork turns, but is no fold.
        named = np.full(len(gaps), "", _NAMES.dtype)
        for k in np.flatnonzero(marked):
            distances = self.curves.length(at[rows] - at[k])
            self._level_out(nodes, levels[k], at[owner := rows[distances.argmin()]])
            named[k] = _NAMES[kinds[owner]] if distances.min() <= 3 * CROSSING else ""
        marked = named != ""
        nodes.drawn[np.r_[gaps[~marked], gaps[~marked] + 1]] = True
        branches = self._drawn(found, nodes, gaps[marked], at[marked], named[marked])
        return Survey(branches, points, at[rows[~special[rows]]])
