"""Lyapunov exponents of one start or of a batch."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basins import _limits
from basins._checks import whole
from basins._display import table_text
from basins._errors import DivergenceWarning, InputError, warn
from basins._io.records import digest
from basins._model.data import ModelData
from basins._run.advice import divergence_advice
from basins._run.engine import Engine
from basins._run.exponents import Spectrum, mark_times
from basins._run.job import Gather, Job
from basins._run.options import Options, Resources
from basins._run.resolve import resolve

_SHOWN = 8  # runs


@dataclass(frozen=True, eq=False, repr=False)
class LyapunovData:
    """Each array is NaN for a run that diverged.

    Attributes:
        exponents: `(..., count)`, the largest first.
        errors: From their scatter and drift along the run. The error of the step is not included.
        t: The times of `growth`.
        growth: `(..., times, count)`: the logarithm of each tangent's growth, whose slope after
            the `transient` is its exponent.
    """

    exponents: np.ndarray
    errors: np.ndarray
    t: np.ndarray
    growth: np.ndarray
    transient: float
    options: dict[str, Any]
    heading: str
    notes: list[str]

    def __repr__(self) -> str:
        count = self.exponents.shape[-1]
        values, errors = (a.reshape(-1, count) for a in (self.exponents, self.errors))
        rows = [["run", *(f"exponent {k + 1}" for k in range(count))]] + [
            [str(i), *(f"{v:.6g} ± {e:.2g}" for v, e in zip(values[i], errors[i], strict=True))]
            for i in range(min(len(values), _SHOWN))
        ]
        table = table_text([row[self.exponents.ndim == 1 :] for row in rows])
        more = [f"and {len(values) - _SHOWN:,} more runs"] * (len(values) > _SHOWN)
        return "\n".join([self.heading, table, *more, *(f"Note: {note}" for note in self.notes)])


def without_needless_memory(options: Options) -> Options:
    """At order 1, the method that suits it: `abm` follows a fast contraction poorly there."""
    safer = options.traits.at_order_one if set(options.alpha) == {1} else None
    return replace(options, method=safer) if safer else options


def _checked_count(model: ModelData, o: Options, count: Any) -> int:
    """With delays the state is the past, of which a fixed step holds so many values."""
    size, count, longest = len(o.alpha), whole("count", count), dict[str, float]()
    if count <= size:
        return count
    for lag, delay in zip(model.lags, model.delays().tolist(), strict=True):
        longest[lag.variable] = max(delay, longest.get(lag.variable, 0))
    if not any(longest.values()):
        raise InputError(f"count = {count}, but there are only {size} variable(s), and no delay.")
    _limits.at_most("exponents beyond the variables", count - size, _limits.TANGENTS, "Use fewer.")
    most = size + sum(int(delay / o.dt + 1e-9) for delay in longest.values())
    if count > most and not o.tolerance:
        way_out = "" if model.discrete else " Use a smaller dt."
        raise InputError(
            f"count = {count}, but the variables and the steps within their delays hold only "
            f"{most} values.{way_out}"
        )
    return count


def _notes(o: Options, exponents: np.ndarray, errors: np.ndarray) -> list[str]:
    if o.traits.memory and min(o.alpha) < 1 and (exponents <= 3 * errors).any():
        return [
            "With memory a perturbation dies out like a power of t, so no exponent stays negative, "
            "and one near 0 does not tell rest from a cycle."
        ]
    return []


def compute_exponents(
    model: ModelData,
    x0: np.ndarray,
    settings: tuple[Any, Any, Any],
    wanted: tuple[Any, Any, Any],
    keywords: Mapping[str, Any],
) -> LyapunovData:
    """`settings` are alpha, t_end and dt; `wanted` the count, the transient and the interval."""
    o = resolve(model, *settings, keywords, x0, exponents=True)
    if keywords.get("escape") is None:  # a run that grows for ever has exponents too
        o = replace(o, escape=float(np.finfo(o.dtype).max))
    count, transient, interval = wanted
    if model.settings(method=keywords.get("method")).method is None:
        o = without_needless_memory(o)
    count = _checked_count(model, o, count)
    spectrum = Spectrum.checked(o, count, o.span / 5 if transient is None else transient, interval)
    job = Job(model, o, Gather(spectrum=spectrum._replace(growth=True)))
    starts = x0.reshape(-1, x0.shape[-1])
    with Engine(Resources.among(keywords)) as engine:
        o, remarks = engine.stamped(model, o), engine.backend(model).notes
        call = {"spectrum": spectrum} | o.record()
        engine.open_checkpoint(model, lambda: {"x0": digest(starts)} | call)
        runs = engine.integrate(job, starts)
        warn(advice := divergence_advice(model, o, starts, runs.status), DivergenceWarning)
    exponents, errors, growth = (
        a.reshape(*x0.shape[:-1], *a.shape[1:])
        for a in (runs.exponents, runs.exponent_errors, runs.growth)
    )
    t, notes = o.t0 + mark_times(o, job.renewal), [*advice, *_notes(o, exponents, errors), *remarks]
    heading = f"Lyapunov exponents of {model.name!r}: {o}, after t = {o.t0 + spectrum.transient:g}"
    return LyapunovData(
        exponents, errors, t, growth, spectrum.transient, o.keywords(), heading, notes
    )
