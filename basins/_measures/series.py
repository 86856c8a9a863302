"""Which values of a solution or of a series show its complexity.

Densely sampled, any flow looks regular, to the 0-1 test and to both entropies. Its peaks are the
series of a return map, whatever its time scale: Lorenz, J. Atmos. Sci. 20 (1963) 130-141.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from basins._checks import finite, one_of, real_array
from basins._errors import InputError
from basins._results.solution import SolutionData
from basins._run.complexity import (
    PEAK_ERROR,
    ROUNDING,
    SHORTEST,
)

_DENSE = 0.5  # the correlation of neighbours in a sine of six samples to a turn
_SETTLED = 0.02  # of its whole range: a run that then moves less, and has few peaks, is at rest


class Sampled(NamedTuple):
    values: np.ndarray
    resolution: float = 0.0  # inf for a run at rest
    kind: str = "values"


def _peaks(t: np.ndarray, x: np.ndarray, window: int = 1) -> np.ndarray:
    """Those that are the highest within so many samples, read from a cubic spline."""
    highest = x == scipy.ndimage.maximum_filter1d(x, 2 * window + 1)
    if not (k := 1 + np.flatnonzero(highest[1:-1] & (x[1:-1] > x[:-2]))).size:
        return x[:0]
    spline, top = scipy.interpolate.CubicSpline(t, x), t[k]
    for _ in range(2):  # Newton's method
        bend = np.minimum(spline(top, 2), -1e-300)
        with np.errstate(over="ignore"):
            top = np.clip(top - spline(top, 1) / bend, t[k - 1], t[k + 1])
    return np.maximum(spline(top), x[k])


def _of_flow(t: np.ndarray, x: np.ndarray, late: np.ndarray, tolerance: float) -> Sampled:
    swing, floor = np.ptp(x[late]), 10 * tolerance * np.abs(x).max()
    peaks = _peaks(t[late], x[late])
    if swing <= floor or (len(peaks) < SHORTEST and swing <= _SETTLED * np.ptp(x)):
        return Sampled(x[late], np.inf)
    return Sampled(peaks, max(PEAK_ERROR * swing, floor), "peaks")


def _between_events(t: np.ndarray, x: np.ndarray, times: np.ndarray) -> Sampled:
    """A peak at a jump says nothing, as a neuron's threshold shows. This takes the value half way
    from each event to the next, from the cubic through the nearest samples.
    """
    middle = (times[1:] + times[:-1]) / 2
    near = np.clip(np.searchsorted(t, middle), 2, len(t) - 2)[:, None] + np.arange(-2, 2)
    offsets = (t[near] - middle[:, None]) / np.ptp(t[near], axis=1, keepdims=True)
    terms = np.linalg.solve(offsets[..., None] ** np.arange(4), x[near][..., None])
    return Sampled(terms[:, 0, 0], PEAK_ERROR * np.ptp(x), "values between events")


def from_series(x: np.ndarray) -> Sampled:
    """Its times are unknown, so its autocorrelation tells whether it is a flow's."""
    if not x.size or np.ptp(x) <= ROUNDING * np.abs(x).max():
        return Sampled(x)
    centred = (x - x.mean()) / np.ptp(x)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(centred, 2 * len(x))) ** 2)[: len(x)]
    # Noise adds peaks of its own, but none that is the highest over the time of a correlation.
    if not (window := int(np.argmax(products < _DENSE * products[0])) - 1) > 0:
        return Sampled(x)
    return Sampled(
        _peaks(np.arange(len(x), dtype=float), x, window), PEAK_ERROR * np.ptp(x), "peaks"
    )


def from_solution(
    solution: SolutionData, variable: Any, transient: Any, every: int | None
) -> tuple[list[Sampled], tuple[int, ...], str]:
    known, t, o = solution.model.variables, solution.t, solution.options
    name = one_of("variable", known[0] if variable is None else variable, known)
    if len(t) < 2:
        raise InputError("This solution holds endpoints alone. Give save_every to solve.")
    dropped = o.span / 5 if transient is None else finite("transient", transient)
    if dropped < 0 or (late := t >= o.t0 + dropped).sum() < 2:
        raise InputError(f"The transient, {dropped:g}, must lie within the run ({o.span:g}).")
    if every and not np.allclose(gaps := np.diff(t[late][:-1]), gaps[:1], 1e-6, 0):
        raise InputError("every needs evenly spaced times. Give times or dt to solve.")
    tolerance = o.control.rtol if o.tolerance else float(np.finfo(o.dtype).eps)

    def sampled(x: np.ndarray, events: np.ndarray) -> Sampled:
        if not np.isfinite(x).all():
            return Sampled(x[:0])
        if every or o.traits.discrete:
            return Sampled(x[late][::every], 10 * tolerance * np.abs(x).max())
        if len(times := np.unique(events[events >= t[late][0]])) > SHORTEST and late.sum() >= 4:
            return _between_events(t[late], x[late], times)
        return from_series(x[late]) if o.draws else _of_flow(t, x, late, tolerance)

    rows = solution.x[..., known.index(name)].astype(float)
    flat, events = rows.reshape(-1, len(t)), solution.event_times
    events = np.empty(0) if events is None else events
    events = events.reshape(len(flat), events.size // len(flat))
    return list(map(sampled, flat, events)), rows.shape[:-1], name


def rows_of(series: Any) -> tuple[list[np.ndarray], tuple[int, ...]]:
    """NaN at the end of a row is padding, as in a section."""
    array = real_array("The series", series)
    if not array.ndim or not array.size:
        raise InputError(f"The series must hold numbers along its last axis, got {array.shape}.")
    flat = array.reshape(-1, array.shape[-1])
    rows = [row[: np.flatnonzero(~np.isnan(row)).max(initial=-1) + 1] for row in flat]
    for row in rows:
        if (bad := np.flatnonzero(~np.isfinite(row))).size:
            raise InputError(f"The series has {row[bad[0]]} at {bad[0]}. Fill or cut out its gaps.")
    return rows, array.shape[:-1]
