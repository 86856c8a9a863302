"""Whether a run's tail repeats, from its returns: the peaks of one sum of its variables.

A map's returns are that sum at every step. With memory no run repeats exactly, since it approaches
its cycle like a power of t, so a slight drift is allowed.
"""

from typing import Any, NamedTuple

import numpy as np

from basins_kernels.observers import Seen

RETURNS = 256
"""How many of a run's latest returns are examined."""

_LONGEST = 64  # returns in a period
_REPEATS = 4  # periods that must have been seen
_ALIKE, _DRIFT = 2e-3, 2e-2  # of the amplitude: between neighbouring periods, and distant ones


class Rhythm(NamedTuple):
    returns: Any  # how many were examined
    period: Any  # in returns; 0 if there is none
    duration: Any  # of the period, in steps
    recurrence: Any  # the least difference between returns at one lag, over their spread
    widening: Any  # their spread in the second half, over that in the first
    gap: Any  # the widest between their sorted values, over their range


def sum_weights(widths: np.ndarray) -> np.ndarray:
    """Unequal, so that no symmetry of a model hides its motion."""
    weights = 1 + np.arange(len(widths)) * (5**0.5 - 1) / 2 % 1
    return weights / np.where(widths > 0, widths, 1)


def latest(ring: np.ndarray, found: np.ndarray, count: int) -> np.ndarray:
    """So many of each row of a ring that has had `found` entries, the newest first."""
    places = (found[:, None] - 1 - np.arange(count)) & (ring.shape[1] - 1)
    return np.take_along_axis(ring, places, 1)


def rhythm_of(steps: np.ndarray, y: np.ndarray, seen: Seen, amplitude: np.ndarray) -> np.ndarray:
    """`(runs, features)`.

    Args:
        steps, y: `(runs, RETURNS)`: the latest returns' times in steps, and their values.
        seen: What is known of all returns of each run.
        amplitude: The size of the sum's swing in each run.
    """
    found = np.asarray(seen.found)
    count = np.minimum(found, RETURNS)
    period, closest = np.zeros(len(y), int), np.full(len(y), np.inf)
    for p in range(1, _LONGEST + 1):
        rows = np.flatnonzero((period == 0) & (count >= _REPEATS * p))
        near = _gap(y[rows], np.full(len(rows), p))
        closest[rows] = np.minimum(closest[rows], near)
        # A torus nearly repeats too, but its misses add up.
        rows = rows[near <= _ALIKE * amplitude[rows]]
        far = _gap(y[rows], count[rows] // (2 * p) * p)
        period[rows[far <= max(_DRIFT / p, 2 * _ALIKE) * amplitude[rows]]] = p
    # A slow beat moves the returns so little within the ring that only the earlier ones show it.
    beyond = np.maximum(seen.high - np.fmax.reduce(y, 1), np.fmin.reduce(y, 1) - seen.low)
    period[beyond > _DRIFT * amplitude] = 0
    long = (period == 0) & (seen.cycle > _LONGEST) & (found >= 2 * seen.cycle)
    periods = (count - 1) // np.maximum(period, 1)
    oldest = steps[np.arange(len(y)), np.maximum(periods * period, 0)]
    recent = np.arange(RETURNS) < count[:, None] // 2
    whole, late, early = (_spread(np.where(part, y, np.nan)) for part in (True, recent, ~recent))
    duration = np.where(period > 0, (steps[:, 0] - oldest) / periods, np.nan)
    period[long], closest[long] = seen.cycle[long], 0
    duration[long] = period[long] * np.nanmean(steps[long, :-1] - steps[long, 1:], axis=1)
    gaps = np.nan_to_num(np.diff(np.sort(y, axis=1), axis=1))
    shape = closest / whole, late / early, gaps.max(axis=1) / gaps.sum(axis=1)
    return np.stack(Rhythm(count, period, duration, *shape), axis=1)


def _mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1)


def _spread(y: np.ndarray) -> np.ndarray:
    return np.sqrt(_mean((y - _mean(y)[:, None]) ** 2))


def _gap(y: np.ndarray, lag: np.ndarray) -> np.ndarray:
    """The root mean square of the differences at each row's lag."""
    later = np.arange(RETURNS) + lag[:, None]
    padded = np.pad(y, ((0, 0), (0, 1)), constant_values=np.nan)
    return np.sqrt(_mean((y - np.take_along_axis(padded, np.minimum(later, RETURNS), 1)) ** 2))
