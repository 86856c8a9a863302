"""Lyapunov exponents: how a run's tangents are kept, and what is read from their growth."""

from typing import Any, NamedTuple

import numpy as np

from basins._checks import finite, positive
from basins._errors import InputError
from basins._run.options import Options
from basins_kernels.modes import EPOCH

MARKS = 256
"""A run's growth is kept at up to this many times after its start."""

_FEWEST_STEPS = 16
_SEGMENTS = 16


class Spectrum(NamedTuple):
    """Which exponents to gather."""

    number: int
    transient: float  # the time after `t0` that is dropped
    interval: float | None = None  # the longest time between two renormalisations
    growth: bool = False  # keep the marks too

    @classmethod
    def checked(cls, o: Options, count: int, transient: Any, interval: Any = None) -> "Spectrum":
        if not 0 <= (transient := finite("transient", transient)) <= 0.9 * o.span:
            raise InputError(
                f"The transient, {transient:g}, must lie between 0 and nine tenths of the run "
                f"({0.9 * o.span:g}). Use a later t_end."
            )
        if (left := (o.span - transient) / o.dt) < _FEWEST_STEPS:
            raise InputError(
                f"Exponents need {_FEWEST_STEPS} steps after the transient, and this run has "
                f"{left:.0f}. Use a later t_end."
            )
        return cls(count, transient, None if interval is None else positive("interval", interval))

    def renewal(self, o: Options, block: int) -> int:
        """Steps between two renormalisations: whole blocks that divide an epoch."""
        longest = (o.span - self.transient) / o.dt / 64
        if self.interval is not None:
            longest = min(longest, self.interval / o.dt)
            return min(max(1 << max(int(longest), 1).bit_length() - 1, block), EPOCH)
        # Several tangents would soon be parallel, and others could overflow or underflow.
        lasting = self.number == 1 and o.dtype == "float64" and not o.traits.discrete
        return EPOCH if lasting and longest >= EPOCH else block


def spacing(o: Options, renewal: int) -> int:
    """Steps between two marks."""
    return -(-o.steps // (MARKS * renewal)) * renewal


def mark_times(o: Options, renewal: int) -> np.ndarray:
    """Counted from `t0`."""
    return np.append(np.arange(0, o.steps, spacing(o, renewal)), o.steps) * o.dt


def slopes(times: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """By least squares along the second axis, which cancels most of a bounded fluctuation."""
    centred = times - times.mean()
    return np.einsum("m,nm...->n...", centred / (centred @ centred), growth)


def read_growth(
    times: np.ndarray, growth: np.ndarray, transient: float
) -> tuple[np.ndarray, np.ndarray]:
    """The exponents and their errors, `(n, count)`, from the growth `(n, marks, count)`.

    The error joins the scatter of consecutive stretches with the drift between the two halves.
    """
    first = min(int(np.searchsorted(times, transient)), len(times) - 3)
    times, growth = times[first:], growth[:, first:]
    ends = np.unique(np.linspace(0, len(times) - 1, _SEGMENTS + 1).round().astype(int))
    parts = np.diff(growth[:, ends], axis=1) / np.diff(times[ends])[:, None]
    middle = len(times) // 2
    early, late = (slopes(times[k], growth[:, k]) for k in (slice(middle + 1), slice(middle, None)))
    scatter = parts.std(axis=1, ddof=1) / parts.shape[1] ** 0.5
    return slopes(times, growth), np.hypot(scatter, (late - early) / 2)
