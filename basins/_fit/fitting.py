"""From a model and observations to fitted orders, parameters and starts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from basins._checks import finite, one_of, one_state, orders, whole
from basins._context import computing
from basins._errors import ConvergenceWarning, InputError, warn
from basins._fit import optimise
from basins._fit.data import Data
from basins._fit.objective import Objective
from basins._fit.unknowns import Unknowns
from basins._model.data import ModelData, Settings
from basins._model.links import without
from basins._results.solution import SolutionData
from basins._run.engine import Engine
from basins._run.flow import differentiable_options
from basins._run.job import Gather, Job
from basins._run.options import Options, Resources
from basins._run.resolve import resolve
from basins_kernels.methods import METHODS, Method

_FEWEST_STEPS, _MOST_STEPS = 1024, 2**15
_ORDER = 0.9  # the first guess, where nothing gives one
_METHODS = [m.name for m in METHODS.values() if m.differentiable and not m.discrete]


class Search(NamedTuple):
    """What is fitted, and how the search goes. `basins.fit` describes each."""

    free: Sequence[str]
    limits: Mapping[str, tuple[float, float]] | None
    sigma: Any
    starts: int | Sequence[Mapping[str, float]]
    seed: int
    iterations: int


class FitData(NamedTuple):
    values: dict[str, float]
    errors: dict[str, float]
    loss: float
    converged: bool
    solution: SolutionData
    notes: list[str]


def _first_state(model: ModelData, data: Data, x0: Any) -> np.ndarray:
    """As given; or else each variable's first observation; or else the model's default."""
    if x0 is not None and not isinstance(x0, Mapping):
        return one_state("The start x0", x0, model.variables)
    state = model.default_start
    state |= {v: column[np.isfinite(column)][0] for v, column in data.values.items()}
    state |= x0 or {}
    if missing := [v for v in model.variables if v not in state]:
        raise InputError(f"{', '.join(missing)} is not observed. Give its start in x0.")
    return one_state("The start x0", state, model.variables)


def _options(model: ModelData, data: Data, t0: float, dt: float | None, method: str) -> Options:
    if finite("t0", t0) > data.t[0]:
        raise InputError(f"t0 = {t0:g} comes after the first observation, at {data.t[0]:g}.")
    if model.discrete and ((data.t - t0) % 1).any():
        raise InputError(
            f"A map has states at whole steps after t0 = {t0:g} alone, and the data have one at "
            f"t = {data.t[((data.t - t0) % 1).argmax()]:g}. Give the times in steps."
        )
    if dt is None and not model.discrete:
        dt = min((data.t[-1] - t0) / _FEWEST_STEPS, model.defaults.dt or np.inf)
    keywords = {"t0": t0, "method": one_of("method for a fit", method, _METHODS)}
    return differentiable_options(model, data.t[-1], dt, keywords)


def _solution(model: ModelData, options: Options, settings: np.ndarray, dt: float) -> SolutionData:
    x0, alpha, params = np.split(settings, [len(model.variables), 2 * len(model.variables)])
    values, following = zip(model.params, params, strict=True), {link.name for link in model.links}
    fitted = model.with_params({name: value for name, value in values if name not in following})
    keywords = {"t0": options.t0, "method": options.method}
    options = resolve(fitted, alpha, options.t_end, dt, keywords, x0)
    with Engine(Resources()) as engine:
        job = Job(fitted, engine.stamped(fitted, options), Gather(save_every=1))
        return SolutionData.of(job, x0[None], engine.integrate(job, x0[None]), ())


def _notes(
    unknowns: Unknowns, values: np.ndarray, errors: np.ndarray, data: Data, switches: np.ndarray
) -> list[str]:
    notes = []
    for name, value, error, span, switch in zip(
        unknowns.names, values, errors, unknowns.limits.T, switches, strict=True
    ):
        if np.isclose(value, span, rtol=1e-9, atol=0).any():
            notes.append(f"{name} ended at its limit {value:g}, where a standard error misleads.")
        elif switch:
            notes.append(
                f"{name} was not fitted: it acts only through a switch, such as a comparison, "
                "sign or floor, whose slope is 0. Smooth the switch, as in (1 + tanh(u/0.01))/2 "
                "for (u > 0), or fix it."
            )
        elif np.isinf(error):
            notes.append(f"The data do not determine {name}. Leave it out of free, or add data.")
    if data.ignored:
        notes.append(
            f"These columns are no variables, and were not used: {', '.join(data.ignored)}."
        )
    return notes + data.notes


def _method(model: ModelData, given: Settings, orders_are_free: bool) -> Method:
    """The one that was asked for, or else the model's own if it can serve."""
    method = model.settings(method=given.method).traits
    fixed = given.alpha is None or method.takes(orders(given.alpha, model.variables))
    serves = method.name in _METHODS and not (method.only_order and (orders_are_free or not fixed))
    return method if serves or given.method is not None else METHODS[method.stand_in]


def _unknowns(
    model: ModelData, table: Data, given: Settings, search: Search
) -> tuple[Unknowns, Method]:
    x0, size = _first_state(model, table, given.x0), len(model.variables)
    free = Unknowns.of(model, search.free, x0, (_ORDER,) * size, search.limits)
    method = _method(model, given, bool(free.is_order.any()))
    alpha = model.settings(alpha=given.alpha, method=method.name).alpha
    if alpha is None and not free.places[size : 2 * size].any(axis=1).all():
        raise InputError(f"Give alpha, or let it be free: {model.name!r} has no default.")
    guess = orders(_ORDER if alpha is None else alpha, model.variables)
    if max(guess) > 1:
        raise InputError(f"A fit takes orders in (0, 1]; got {alpha}.")
    if method.only_order and (free.is_order.any() or not method.takes(guess)):
        raise InputError(f"With {method.name}, a fit takes the fixed order {method.only_order:g}.")
    return Unknowns.of(model, search.free, x0, guess, search.limits), method


def _rough_points(objective: Objective, search: Search) -> np.ndarray:
    """Where the guesses lead in the first half of the iterations."""
    unknowns, count = objective.unknowns, len(objective.observed)
    if count < len(unknowns.names):
        raise InputError(f"{count} observations cannot determine {len(unknowns.names)} unknowns.")
    points = unknowns.to_search(unknowns.guesses(search.starts, search.seed))
    early, box = whole("iterations", search.iterations) // 2, unknowns.search_limits
    return optimise.descend(objective, points, box, np.linspace(0, 1, count), early)


def _optimum(
    objective: Objective, points: np.ndarray, search: Search
) -> tuple[np.ndarray, float, bool]:
    """The best point near these in every row, its loss, and whether it converged."""
    box, iterations = objective.unknowns.search_limits, search.iterations - search.iterations // 2
    optimum = optimise.polish(objective, points, box, iterations)
    # Among guesses that tie, one that has converged is the one to report.
    best = np.argmin(optimum.loss * np.where(optimum.converged, 1 - 1e-6, 1))
    if np.isinf(optimum.loss[best]):
        raise InputError("Every starting guess diverged. Give other guesses, or a smaller dt.")
    # The objective is compiled for this many rows.
    return (
        optimum.points[[best] * len(points)],
        float(optimum.loss[best]),
        bool(optimum.converged[best]),
    )


def _switches(
    objective: Objective, points: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """The unknowns that have no slope, although a finite change of them moves the fit."""
    found = np.abs(jacobian).max(axis=0) == 0
    for j in np.flatnonzero(found):
        moved = (
            objective(points + step * np.eye(len(found))[j])[0][0] for step in (-1, -0.1, 0.1, 1)
        )
        found[j] = any(not np.array_equal(each, residuals) for each in moved)
    return found


def fit_model(
    model: ModelData, table: Data, given: Settings, t0: float | None, search: Search
) -> FitData:
    if t0 is None:
        t0 = 0.0 if given.x0 is not None and 0 < 2 * table.t[0] < table.t[-1] else float(table.t[0])
    unknowns, method = _unknowns(model, table, given, search)
    model = replace(
        model, links=without(model.links, [n.removeprefix("param:") for n in unknowns.names])
    )
    options = _options(model, table, t0, given.dt, method.name)
    with computing():
        objective = Objective(model, options, table, unknowns, search.sigma)
        points, loss, converged = _optimum(objective, _rough_points(objective, search), search)
        while True:
            point, residuals, jacobian = (a[0] for a in (points, *objective(points)))
            settings = unknowns.settings_at(values := unknowns.from_search(point))
            finer = _solution(model, options, settings, options.dt / (1 if model.discrete else 2))
            holds = np.mean((objective.residuals_of(finer) - residuals) ** 2) < max(
                0.01 * loss, 1e-8
            )
            if holds or given.dt is not None or options.steps >= _MOST_STEPS:
                break
            options = options.stretched(2 * options.steps)
            objective = Objective(model, options, table, unknowns, search.sigma)
            points, loss, converged = _optimum(objective, points, search)
        switches = _switches(objective, points, residuals, jacobian)
    errors = optimise.standard_errors(residuals, jacobian) * unknowns.unit * np.cosh(point)
    solution = _solution(model, options, settings, options.dt)
    notes = _notes(unknowns, values, errors, table, switches)
    if not holds:
        notes.append(f"Halving dt = {options.dt:.3g} visibly moves the fit. Use a smaller dt.")
    if given.method is None and method != model.settings().traits:
        notes.append(f"{model.defaults.method} cannot make this fit, so {method.name} made it.")
    if not converged:
        notes.insert(0, "The fit did not converge. Try more iterations, or better guesses.")
        warn(notes[:1], ConvergenceWarning)
    named = (dict(zip(unknowns.names, a.tolist(), strict=True)) for a in (values, errors))
    return FitData(next(named), next(named), loss, converged, solution, notes)
