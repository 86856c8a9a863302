"""Poincare and stroboscopic sections: the states at which runs meet an event that only observes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basins._checks import finite, one_of
from basins._classify.metric import field_periods
from basins._display import numbers_text
from basins._errors import ConvergenceWarning, DivergenceWarning, InputError, warn
from basins._io.records import digest
from basins._model.data import ModelData
from basins._model.disturbances import section_event
from basins._model.program import names_in
from basins._run.advice import divergence_advice
from basins._run.engine import Batch, Engine, Work, just
from basins._run.job import Gather, Job
from basins._run.options import Options, Resources
from basins._run.resolve import resolve
from basins._run.runs import Runs
from basins_kernels.events import Event

_ROOM = 2**21  # crossings of all runs, at the first try
_FEWEST, _MOST = 2**6, 2**14  # and of one


@dataclass(frozen=True, eq=False, repr=False)
class SectionData:
    """The crossings of each run, in order. Both arrays are NaN after a run's last.

    Attributes:
        times: `(..., crossings)`.
        points: `(..., crossings, variables)`.
    """

    times: np.ndarray
    points: np.ndarray
    where: str
    notes: list[str]
    model: ModelData
    solver: Options
    free: tuple[str, ...]  # the variables, but for one that the condition fixes
    periods: np.ndarray  # (variables,): of those that are angles, and else 0

    @property
    def options(self) -> dict[str, Any]:
        return self.solver.keywords()

    @property
    def counts(self) -> Any:
        """How many crossings each run has."""
        return np.isfinite(self.times).sum(axis=-1)

    def return_map(self, variable: str | None = None) -> np.ndarray:
        """A variable at each crossing and at the next, `(..., crossings - 1, 2)`."""
        name = one_of("variable", variable or self.free[0], self.model.variables)
        values = self.points[..., self.model.variables.index(name)]
        return np.stack([values[..., :-1], values[..., 1:]], axis=-1)


def _expected(model: ModelData, o: Options, count: int) -> int:
    """How many crossings there is room for. A period tells their number."""
    if not model.events[-1].periodic:
        return int(np.clip(_ROOM // count, _FEWEST, _MOST))
    if not 0 < (period := model.periods()[-1]) < np.inf:
        raise InputError(f"every= (--every) must be positive, got {period:g}.")
    if o.traits.discrete and abs((steps := period / o.dt) - round(steps)) > 1e-9 * steps:
        raise InputError(
            f"every= (--every) is {period:g}, and a map needs a whole number of steps."
        )
    if not o.tolerance and period < o.dt * (1 - 1e-9):
        raise InputError(f"every= (--every) is {period:g}, less than one step. Use a smaller dt.")
    return int(o.span / period) + 2


def crossings(
    model: ModelData, o: Options, event: Event, starts: np.ndarray, engine: Engine
) -> Work[Runs]:
    """If there was too little room for them, the runs are made again."""
    model = replace(model, events=(*model.events, event))
    rows = _expected(model, o, len(starts))
    while True:
        engine.require_fit(job := Job(model, o, Gather(crossings=rows)), len(starts))
        runs = yield from just(Batch(job, starts))
        if runs.crossed.max() <= rows:
            return runs
        rows = int(runs.crossed.max())


def after(table: np.ndarray, time: float) -> np.ndarray:
    """Each run's crossings later than this time, moved to the front of its rows."""
    late = table[..., 0] > time
    first, counts = late.argmax(axis=1), late.sum(axis=1)
    places = np.arange(counts.max())
    rows = np.minimum(first[:, None] + places, table.shape[1] - 1)
    kept = np.take_along_axis(table, rows[..., None], 1)
    kept[places >= counts[:, None]] = np.nan
    return kept


def where_text(condition: Any, every: Any) -> str:
    if every is None:
        return str(condition)
    return f"every {every if isinstance(every, str) else format(float(every), '.6g')}"


def never_crossed(where: str, event: Event, since: float, o: Options) -> str:
    """The start of a note."""
    verb = "never comes" if event.periodic else "is never crossed"
    return f"The section '{where}' {verb} between t = {since:g} and {o.t_end:g}"


def _doubts(found: SectionData, event: Event, since: float, runs: Runs) -> list[str]:
    if not (missed := (np.ravel(found.counts) == 0) & runs.bounded).any():
        return []
    text = never_crossed(found.where, event, since, found.solver)
    text += f" in {missed.sum():,} of {len(runs):,} runs" * (len(runs) > 1)
    if event.periodic:
        return [f"{text}. Give a later t_end."]
    end = f"({', '.join(found.model.variables)}) = {numbers_text(runs.final[missed][0], 4)}"
    return [
        f"{text}: its condition must turn from false to true. {'One' if len(runs) > 1 else 'The'} "
        f"run ends at {end}. Move the section, or give a later t_end."
    ]


def _free_variables(model: ModelData, event: Event) -> tuple[str, ...]:
    gap: Any = event.gap
    used = names_in(gap.program) & {*model.variables} if gap and not model.discrete else set()
    return tuple(v for v in model.variables if used != {v}) or model.variables


def compute_section(
    model: ModelData,
    x0: np.ndarray,
    wanted: tuple[Any, Any, Any],
    settings: tuple[Any, Any, Any],
    keywords: Mapping[str, Any],
) -> SectionData:
    """`wanted` are the condition, the period and the transient; `settings` alpha, t_end and dt."""
    condition, every, transient = wanted
    event, where = section_event(model, condition, every), where_text(condition, every)
    o, starts = resolve(model, *settings, keywords, x0), x0.reshape(-1, x0.shape[-1])
    if not 0 <= (transient := finite("transient", transient or 0)) < o.span:
        raise InputError(
            f"The transient, {transient:g}, must be at least 0 and shorter than the run "
            f"({o.span:g}). Use a later t_end."
        )
    with Engine(Resources.among(keywords)) as engine:
        o = engine.stamped(model, o)
        call = {"section": condition, "every": every} | o.record()
        engine.open_checkpoint(model, lambda: {"x0": digest(starts)} | call)
        runs = engine.finish(crossings(model, o, event, starts, engine))
    table = after(runs.crossings, since := o.t0 + transient)
    table = table.reshape(*x0.shape[:-1], *table.shape[1:])
    free, periods = _free_variables(model, event), field_periods(model)
    found = SectionData(table[..., 0], table[..., 1:], where, [], model, o, free, periods)
    warn(lost := divergence_advice(model, o, starts, runs.status), DivergenceWarning)
    warn(doubts := _doubts(found, event, since, runs), ConvergenceWarning)
    return replace(found, notes=[*lost, *doubts, *engine.backend(model).notes])
