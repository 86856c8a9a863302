"""The complexity of a solution or of any series, and the notes on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from basins._checks import whole
from basins._errors import ConvergenceWarning, InputError, warn
from basins._measures.series import Sampled, from_series, from_solution, rows_of
from basins._results.solution import SolutionData
from basins._run.complexity import (
    FREQUENCIES,
    MEASURES,
    SHORTEST,
    Series,
    measured,
    zero_one_by_frequency,
)

_ENOUGH = 200  # values: below this the measures are rough
_LONGEST_PATTERN = 8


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


def _measures(series: list[Sampled], names: list[str], order: int) -> dict[str, np.ndarray]:
    padded = np.full((len(series), max(len(s.values) for s in series)), np.nan)
    for row, each in zip(padded, series, strict=True):
        row[len(row) - len(each.values) :] = each.values
    resolution = np.array([each.resolution for each in series])
    found = measured(Series.of(padded, resolution), names, order)
    # A run at rest gets 0, however few its values.
    return {name: np.where(resolution < np.inf, values, 0) for name, values in found.items()}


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
    """What can make K high where there is no chaos."""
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
        tested, shape, name = from_solution(source, variable, transient, every)
        whole_series, advice = tested, "Give a later t_end, or a variable that rises and falls."
        if lost := np.count_nonzero(source.status):
            advice += f" Of the runs, {lost:,} diverged, and have no values."
    else:
        if variable is not None or transient is not None:
            raise InputError("variable and transient are for a Solution. Slice the series instead.")
        (rows, shape), name, advice = rows_of(source), "the series", "Give a longer one."
        whole_series = [Sampled(row[::every]) for row in rows]
        tested = whole_series if every else list(map(from_series, rows))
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
    if resting := sum(each.resolution == np.inf for each in tested):
        who = f"{resting:,} of the runs have" if tested[1:] else "The run has"
        notes.append(f"{who} come to rest, or nearly, which counts as 0.")
    numbers = {k: v.reshape(shape) if shape else v.item() for k, v in found.items()}
    return ComplexityData(**numbers, notes=notes, name=name, tested=tested)
