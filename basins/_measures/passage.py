"""The time at which each run first meets a condition."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from basins._checks import finite
from basins._errors import ConvergenceWarning, DivergenceWarning, InputError, warn
from basins._io.records import digest
from basins._model.data import ModelData
from basins._model.disturbances import ending_when
from basins._run.advice import divergence_advice
from basins._run.engine import Engine
from basins._run.job import Job
from basins._run.options import Draws, Options, Resources
from basins._run.paths import Paths
from basins._run.resolve import resolve

PATHS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class PassageData:
    """Times count from `after`. Means and counts are over the paths of each start.

    Attributes:
        times: `(..., paths)`, or with no noise `(...)`. A run that had not met the condition by
            `t_end` has inf, and one that diverged or was given up before it did has NaN.
    """

    times: np.ndarray
    condition: str
    after: float
    notes: list[str]
    name: str
    solver: Options

    @property
    def options(self) -> dict[str, Any]:
        return self.solver.keywords()

    @property
    def by_start(self) -> np.ndarray:
        """The times, with a last axis of paths even if there is no noise."""
        return self.times if self.solver.draws else self.times[..., None]

    @property
    def missing(self) -> Any:
        """How many runs never got there."""
        return (~np.isfinite(self.by_start)).sum(axis=-1)

    @property
    def _censored(self) -> np.ndarray:
        return np.minimum(self.by_start, self.solver.t_end - self.after)

    @property
    def mean(self) -> Any:
        """Runs that had not got there count with the time up to `t_end`, which makes it a lower
        bound. It is inf where none got there, and NaN where a run diverged.
        """
        never = (self.by_start == np.inf).all(axis=-1)
        return np.where(never, np.inf, self._censored.mean(axis=-1))[()]

    @property
    def error(self) -> Any:
        """The mean's standard error: 0 with no noise, and NaN from a single path."""
        if (count := self.by_start.shape[-1]) == 1:
            return np.full(self.by_start.shape[:-1], np.nan if self.solver.draws else 0.0)[()]
        return self._censored.std(axis=-1, ddof=1) / count**0.5


def _doubts(times: np.ndarray, o: Options) -> list[str]:
    notes = []
    if late := np.sum(times == np.inf):
        notes.append(
            f"{late:,} of {times.size:,} runs had not met the condition by t_end = {o.t_end:g}. "
            "They count with that time, so the mean is too low. Give a later t_end."
        )
    if lost := np.isnan(times).sum():
        notes.append(f"{lost:,} runs were lost before they met the condition, so there is no mean.")
    return notes


def _remarks(times: np.ndarray, o: Options) -> list[str]:
    notes = []
    if at_once := np.sum(times <= 1e-9 * o.span):
        notes.append(
            f"{at_once:,} of {times.size:,} runs meet the condition at once. For the recovery "
            "from a later push, give after= (--after) the time at which the push has ended."
        )
    if o.draws and min(o.alpha) < 1 and not o.difference:
        notes.append(
            "Below order 1 a path can cross and return between two steps, unseen, so the times are "
            "a little late. Halve dt to see by how much."
        )
    return notes


def passage_times(
    model: ModelData,
    x0: np.ndarray,
    until: tuple[Any, Any],
    settings: tuple[Any, Any, Any],
    draws: Draws,
    keywords: Mapping[str, Any],
) -> PassageData:
    """`until` is the condition and when it begins to count. `settings` are alpha, t_end, dt."""
    condition, since = until[0], None if until[1] is None else finite("after", until[1])
    ending = ending_when(model, condition, since)
    draws = draws._replace(paths=PATHS) if model.noise and draws.paths is None else draws
    o, flat = resolve(model, *settings, keywords, x0, draws=draws), x0.reshape(-1, x0.shape[-1])
    if not o.t0 <= (after := o.t0 if since is None else since) < o.t_end:
        raise InputError(
            f"after = {after:g} must lie from t0 = {o.t0:g} up to t_end = {o.t_end:g}."
        )
    starts = Paths(flat, o.draws.paths) if o.draws else flat
    with Engine(Resources.among(keywords)) as engine:
        job = Job(ending, o := engine.stamped(model, o))
        engine.require_fit(job, len(starts))
        call = {"condition": condition, "after": after} | o.record()
        engine.open_checkpoint(model, lambda: {"x0": digest(flat)} | call)
        runs = engine.integrate(job, starts)
    times = np.where(runs.bounded & np.isnan(runs.passage), np.inf, runs.passage - after)
    times = np.maximum(times, 0).reshape(x0.shape[:-1] + ((o.draws.paths,) if o.draws else ()))
    warn(lost := divergence_advice(model, o, starts, runs.status), DivergenceWarning)
    warn(doubts := _doubts(times, o), ConvergenceWarning)
    notes = [*lost, *doubts, *_remarks(times, o), *engine.backend(model).notes]
    return PassageData(times, condition, after, notes, model.name, o)
