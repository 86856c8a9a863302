"""Steps along curves of equilibria, for many points at once.

A point is a state followed by one parameter. A step goes along the tangent, and Newton's method
then corrects all coordinates but one, which *leads*. Led by a variable, a step rounds a fold. See
Rheinboldt and Burkardt, ACM Transactions on Mathematical Software 9 (1983) 215-235.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins._model.compiled import by_rows
from basins._model.links import Link, linked
from basins._stability.search import same

_BEND = 0.1  # by this share of its move may a coordinate miss a tangent
_FLAT = 0.02  # of its size: the move that it counts as making where it turns
_SLIGHT = 1e-7  # of its width: a miss that is always allowed, so that a step can pass a kink
_SMALL = 1e-3  # of its width: a variable that is nearer to 0 counts as this large
_ROUNDING = 1e-9  # of its width: what rounding may leave in doubt, near a singular point
_TRIES = 8  # Newton steps from a prediction


class Points(NamedTuple):
    """On curves. All is NaN for one that Newton's method did not find."""

    at: np.ndarray  # (n, variables + 1)
    tangents: np.ndarray  # the same shape
    slopes: np.ndarray  # (n, variables, variables + 1): the field's derivatives

    def rows(self, index: Any) -> Self:
        return type(self)(*(a[index] for a in self))

    def put(self, index: Any, other: Self) -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[index] = theirs

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @property
    def found(self) -> np.ndarray:
        return np.isfinite(self.at[:, 0])

    def scaled(self, factors: Any) -> Self:
        """With tangents of another length, or in the other direction."""
        return self._replace(tangents=self.tangents * np.reshape(factors, (-1, 1)))


class _Family(NamedTuple):
    field: Any
    links: tuple[Link, ...]

    @property
    def obstacle(self) -> str | None:
        return self.field.obstacle


def _linearise(
    family: _Family, time: float, start: dict[str, float], points: Array, ends: dict[str, Array]
) -> tuple[Array, Array]:
    def f(point: Array, end: dict[str, Array]) -> tuple[Array, Array]:
        params = {k: start[k] + point[-1] * (end[k] - start[k]) for k in start}
        params = linked(family.links, params, folded=False)
        return (family.field(jnp.asarray(time), point[:-1], params),) * 2

    return jax.vmap(jax.jacfwd(f, has_aux=True))(points, ends)


def _least_squares(matrices: np.ndarray, rhs: np.ndarray) -> np.ndarray:
    volume = np.abs(np.linalg.det(matrices))
    regular = volume > 1e-8 * np.linalg.norm(matrices, axis=2).prod(axis=1)
    if regular.all():
        return np.linalg.solve(matrices, rhs)  # which is far quicker
    found = np.empty_like(rhs)
    found[regular] = np.linalg.solve(matrices[regular], rhs[regular])
    found[~regular] = np.linalg.pinv(matrices[~regular]) @ rhs[~regular]
    return found


def _entries(array: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return array[np.arange(len(array)), columns]


class Curves:
    """The equilibria of a field whose parameters are `start + p (end - start)`.

    Args:
        widths: Of the variables' bounds.
        line: `start` and `end`. Each value of `end` is `(ways,)`. A point is on the first way,
            unless a method is told its `ways`.
        extent: Of p, as the bounds' widths are of the variables.
        links: The parameters that are then worked out from the others.
        chunk: The points in one compiled call.
    """

    def __init__(
        self,
        field: Any,
        widths: np.ndarray,
        line: tuple[Mapping[str, float], Mapping[str, np.ndarray]],
        *,
        extent: float = 1.0,
        links: tuple[Link, ...] = (),
        time: float = 0.0,
        chunk: int = 256,
    ) -> None:
        start, self._ends = line
        self.width = np.append(np.where(widths > 0, widths, 1), extent)
        shared = float(time), dict(start)
        self._linearise = partial(by_rows, _linearise, _Family(field, links), shared, chunk)

    def linearise(self, at: np.ndarray, ways: Any = 0) -> tuple[np.ndarray, np.ndarray]:
        """The field's derivatives and its value."""
        ways = np.broadcast_to(ways, len(at))
        return self._linearise(at, {k: v[ways] for k, v in self._ends.items()})

    def same(self, at: np.ndarray, other: np.ndarray) -> np.ndarray:
        return same(at, other, self.width, 1e-5) | (self.length(at - other) <= _ROUNDING)

    def length(self, moves: np.ndarray) -> np.ndarray:
        """In widths."""
        return np.abs(moves / self.width).max(axis=-1)

    def _sizes(self, at: np.ndarray) -> np.ndarray:
        """A population near zero changes on a scale of its own. The parameter's is its extent."""
        sizes = np.minimum(np.abs(at), self.width)
        sizes[:, -1] = self.width[-1]
        return sizes

    def lead(self, at: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The coordinate that moves fastest for its size."""
        return np.abs(directions / (self._sizes(at) + _SMALL * self.width)).argmax(axis=1)

    def correct(self, guess: np.ndarray, lead: Any, ways: Any = 0, far: bool = False) -> Points:
        """The points that share the coordinate `lead` with the guesses. Its tangent is 1.

        A guess is given up where its changes grow, unless it is said to be `far`.
        """
        count, size = guess.shape
        lead, ways = np.broadcast_to(lead, count), np.broadcast_to(ways, count)
        others = np.arange(size - 1) + (np.arange(size - 1) >= lead[:, None])
        out = Points(guess * np.nan, np.eye(size)[lead], np.full((count, size - 1, size), np.nan))
        at, rows, last = guess.copy(), np.arange(count), np.full(count, np.inf)
        negligible = np.append(np.full(size - 1, 1e-14), 1e-11) * self.width
        for _ in range(60 if far else _TRIES):
            if not rows.size:
                break
            slopes, value = self.linearise(at[rows], ways[rows])
            finite = np.isfinite(slopes).all(axis=(1, 2)) & np.isfinite(value).all(axis=1)
            exact, out.slopes[rows] = rows[~finite & ~value.any(axis=1)], slopes
            out.at[exact] = at[exact]
            rows, slopes, value = rows[finite], slopes[finite], value[finite]
            free, width = (rows[:, None], others[rows]), self.width[others[rows]]
            matrices = np.take_along_axis(slopes, others[rows, None], 2) * width[:, None]
            rhs = -np.stack([value, slopes[np.arange(len(rows)), :, lead[rows]]], axis=2)
            solution = _least_squares(matrices, rhs)
            change, out.tangents[free] = np.moveaxis(solution, 2, 0) * width
            # A singular matrix also gives no change where there is no root.
            left, height = (matrices @ solution)[..., 0] + value, np.abs(value).max(axis=1)
            solved = (np.abs(left).max(axis=1) <= 1e-6 * height) | (height < 1e-13)
            at[free] += change
            ended = (np.abs(change) <= 1e-9 * np.abs(at[free]) + negligible[free[1]]).all(axis=1)
            length = np.abs(solution[..., 0]).max(axis=1)
            ended |= (length < _ROUNDING) & (length > 0.9 * last[rows])
            out.at[rows[ended & solved]] = at[rows[ended & solved]]
            ended |= (length > 2 * last[rows]) & (not far)
            last[rows], rows = length, rows[~ended]
        return out

    def step(
        self, old: Points, h: np.ndarray, lead: Any, ways: Any = 0
    ) -> tuple[Points, np.ndarray, np.ndarray]:
        """The points `h` tangents further, whether each stands, and the next `h`.

        On one smooth branch the move agrees with the tangents at both of its ends.
        """
        new = self.correct(old.at + h[:, None] * old.tangents, lead, ways)
        new = new.scaled(_entries(old.tangents, lead))
        move = new.at - old.at
        miss = np.maximum(*(np.abs(move - h[:, None] * each.tangents) for each in (old, new)))
        own = np.abs(move) + _FLAT * self._sizes(new.at)
        allowed = _BEND * np.minimum(own, self.length(move)[:, None] * self.width)
        excess = np.nan_to_num((miss / (allowed + _SLIGHT * self.width)).max(axis=1), nan=np.inf)
        return new, excess <= 1, h * np.clip(0.7 / np.maximum(excess, 0.1), 0.25, 4)

    def interpolated(self, a: Points, b: Points, share: np.ndarray) -> np.ndarray:
        """Hermite's cubic between neighbours on a curve, as a function of the lead."""
        lead, s = self.lead(a.at, chord := b.at - a.at), share[:, None]
        first, last = (
            each.tangents * (_entries(chord, lead) / _entries(each.tangents, lead))[:, None] - chord
            for each in (a, b)
        )
        return a.at + s * (chord + (1 - s) * ((1 - s) * first - s * last))

    def between(self, a: Points, b: Points, share: np.ndarray) -> Points:
        """The curve's own points, at shares of the way between neighbours."""
        lead = self.lead(a.at, chord := b.at - a.at)
        inner = self.correct(self.interpolated(a, b, share), lead)
        return inner.scaled(np.sign(_entries(chord, lead)) / self.length(inner.tangents))

    def passes(self, a: Points, b: Points, at: np.ndarray) -> np.ndarray:
        """For each row, whether the curve goes through `at` after `a` and no later than `b`."""
        lead = self.lead(a.at, chord := b.at - a.at)
        share = _entries(at - a.at, lead) / _entries(chord, lead)
        near = (share > 0) & (share <= 1) & (self.length(at - a.at) <= 2 * self.length(chord))
        if near.any():
            there = self.between(a.rows(near), b.rows(near), share[near]).at
            near[near] = self.same(at[near], there)
        return near

    def orientation(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """The sign and the logarithm of a determinant that passes zero at a branch point.

        See Allgower and Georg, Introduction to Numerical Continuation Methods (2003), section 8.1.
        """
        rows = points.slopes * self.width, (points.tangents / self.width)[:, None]
        bordered = np.concatenate(rows, axis=1)
        finite = np.isfinite(bordered).all(axis=(1, 2))
        return np.linalg.slogdet(np.where(finite[:, None, None], bordered, 0))
