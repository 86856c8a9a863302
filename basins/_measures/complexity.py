"""The complexity of a solution or of any series, and the sampling that it needs.

Densely sampled, any flow looks regular, to the 0-1 test and to both entropies. Its peaks are the
series of a return map, whatever its time scale: Lorenz, J. Atmos. Sci. 20 (1963) 130-141.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from basins._checks import finite, one_of, real_array, whole
from basins._errors import ConvergenceWarning, InputError, warn
from basins._results.solution import SolutionData
from basins._run.complexity import (
    FREQUENCIES,
    MEASURES,
    PEAK_ERROR,
    ROUNDING,
    SHORTEST,
    Series,
    measured,
    zero_one_by_frequency,
)

_ENOUGH = 200  # values: below this the measures are rough
_DENSE = 0.5  # the correlation of neighbours in a sine of six samples to a turn
_SETTLED = 0.02  # of its whole range: a run that then moves less, and has few peaks, is at rest
_LONGEST_PATTERN = 8


class Sampled(NamedTuple):
    values: np.ndarray
    resolution: float = 0.0
    kind: str = "values"


@dataclass(frozen=True, eq=False, repr=False)
class ComplexityData:
    """Each measure is a number, or an array in the shape of the batch.

    Attributes:
        zero_one: K of the 0-1 test: about 0 for regular motion, and 1 for chaos or noise.
        permutation_entropy, spectral_entropy: As shares of their largest possible values.
        samples: How many values the test had.
    """

    zero_one: Any
    permutation_entropy: Any
    spectral_entropy: Any
    samples: Any
    notes: list[str]
    name: str
    tested: list[Sampled]

    def walk(self, index: int = 0) -> tuple[np.ndarray, float]:
        """p + i q of one series, at the frequency c whose K is the median; and that c."""
        x, resolution, _ = self.tested[index]
        if not (series := Series.of(x[None], np.array([resolution]))).varies[0]:
            return np.zeros(len(x), complex), float(np.median(FREQUENCIES))
        x, each = x - x.mean(), zero_one_by_frequency(series)[0]
        c = FREQUENCIES[np.argsort(each)[len(each) // 2]]
        return np.cumsum(x * np.exp(1j * c * np.arange(1, len(x) + 1))), float(c)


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
        return Sampled(x[late], np.inf)  # at rest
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


def _of_series(x: np.ndarray) -> Sampled:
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


def _from_solution(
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
        return _of_series(x[late]) if o.draws else _of_flow(t, x, late, tolerance)

    rows = solution.x[..., known.index(name)].astype(float)
    flat, events = rows.reshape(-1, len(t)), solution.event_times
    events = (
        np.empty((len(flat), 0)) if events is None else events.reshape(len(flat), events.shape[-1])
    )
    return list(map(sampled, flat, events)), rows.shape[:-1], name


def _rows_of(series: Any) -> tuple[list[np.ndarray], tuple[int, ...]]:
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


def _measures(series: list[Sampled], names: list[str], order: int) -> dict[str, np.ndarray]:
    padded = np.full((len(series), max(len(s.values) for s in series)), np.nan)
    for row, each in zip(padded, series, strict=True):
        row[len(row) - len(each.values) :] = each.values
    resolution = np.array([each.resolution for each in series])
    moves = resolution < np.inf
    found = measured(Series.of(padded, np.where(moves, resolution, 0)), names, order)
    return {name: np.where(moves, values, 0) for name, values in found.items()}


def _doubts(tested: list[Sampled], order: int, advice: str) -> list[str]:
    counts = np.array([len(each.values) for each in tested if each.resolution < np.inf])
    unit = " or ".join(sorted({each.kind for each in tested}))
    enough = max(_ENOUGH, 5 * scipy.special.factorial(order, exact=True))
    notes = []
    for few, limit, outcome in (
        (counts[counts < SHORTEST], SHORTEST, "any measure"),
        (counts[(counts >= SHORTEST) & (counts < enough)], enough, "more than a rough answer"),
    ):
        if few.size:
            who = f"{few.size:,} of {len(tested):,} series are" if tested[1:] else "The series is"
            notes.append(
                f"{who} too short for {outcome}: {'at most ' * (few.size > 1)}{few.max()} {unit}, "
                f"where {limit:,} are needed. {advice}"
            )
    return notes


def _other_causes(solution: SolutionData) -> list[str]:
    """Than chaos, of a high K."""
    o, has_events = solution.options, bool(solution.model.events)
    if o.draws:
        return ["The model has noise, which these measures cannot tell from chaos."]
    if has_events and not (o.tolerance or o.traits.discrete):
        return ["A fixed step jitters the events, which can pass for chaos. Leave out dt."]
    return []


def complexity_of(
    source: Any, variable: Any, transient: Any, every: Any, order: Any
) -> ComplexityData:
    every, order = None if every is None else whole("every", every), whole("order", order, 2)
    if order > _LONGEST_PATTERN:
        raise InputError(
            f"order is the length of a pattern, from 2 to {_LONGEST_PATTERN}; got {order}."
        )
    if isinstance(source, SolutionData):
        tested, shape, name = _from_solution(source, variable, transient, every)
        whole_series, advice = tested, "Give a later t_end, or a variable that rises and falls."
        if lost := np.count_nonzero(source.status):
            advice += f" Of the runs, {lost:,} diverged, and have no values."
    else:
        if variable is not None or transient is not None:
            raise InputError("variable and transient are for a Solution. Slice the series instead.")
        (rows, shape), name, advice = _rows_of(source), "the series", "Give a longer one."
        whole_series = [Sampled(row[::every]) for row in rows]
        tested = whole_series if every else list(map(_of_series, rows))
        if shape and len(rows) > max(map(len, rows)):
            advice = "Time runs along the last axis, so this array may need to be transposed."
    found = _measures(tested, ["zero_one"], order)
    found |= _measures(whole_series, [*MEASURES][1:], order)
    found["samples"] = np.array([len(each.values) for each in tested])
    notes = _doubts(tested, order, advice)
    if isinstance(source, SolutionData) and np.any(found["zero_one"] > 0.5):
        notes += _other_causes(source)
    warn(notes, ConvergenceWarning)
    for kind in sorted({each.kind for each in tested} - {"values"}):
        notes.append(
            f"The measures are of its {kind}."
            if whole_series is tested
            else f"It is dense, so the 0-1 test takes its {kind}. With every=1 it takes all."
        )
    numbers = {k: v.reshape(shape) if shape else v.item() for k, v in found.items()}
    return ComplexityData(**numbers, notes=notes, name=name, tested=tested)
