"""`fit`: from a model and observations to fitted orders, parameters and starts."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from basins._errors import ConvergenceWarning, InputError, finite, one_of, one_state, orders, whole
from basins._fit.data import Data, read_data
from basins._fit.objective import Objective
from basins._fit.result import Fit
from basins._fit.unknowns import Unknowns
from basins._model.model import Model, require_model
from basins._run.flow import differentiable_options
from basins._run.options import Options
from basins._run.solve import Solution, solve

_FEWEST_STEPS = 1024
_METHODS = ("abm", "euler", "implicit-euler", "trapezoid", "gl", "bdf1", "rk4")


def _first_state(model: Model, data: Data, x0: Any) -> np.ndarray:
    """As given; or else each variable's first observation; or else the model's default."""
    if x0 is not None and not isinstance(x0, Mapping):
        return one_state("The start x0", x0, model.variables)
    state = dict(zip(model.variables, model._defaults.get("x0", ()), strict=False))
    state |= {v: column[np.isfinite(column)][0] for v, column in data.values.items()}
    state |= x0 or {}
    if missing := [v for v in model.variables if v not in state]:
        raise InputError(f"{', '.join(missing)} is not observed. Give its start in x0.")
    return one_state("The start x0", state, model.variables)


def _options(model: Model, data: Data, t0: float, dt: float | None, method: str) -> Options:
    if finite("t0", t0) > data.t[0]:
        raise InputError(f"t0 = {t0:g} comes after the first observation, at {data.t[0]:g}.")
    if dt is None:
        dt = min((data.t[-1] - t0) / _FEWEST_STEPS, model._defaults.get("dt", np.inf))
    keywords = {"t0": t0, "method": one_of("method for a fit", method, _METHODS)}
    return differentiable_options(model, data.t[-1], dt, keywords)


def _solution(model: Model, options: Options, settings: np.ndarray, dt: float) -> Solution:
    x0, alpha, params = np.split(settings, [len(model.variables), 2 * len(model.variables)])
    fitted = model.with_params(**dict(zip(model.params, params, strict=True)))
    return solve(fitted, x0, alpha, options.t_end, dt, t0=options.t0, method=options.method)


def _notes(unknowns: Unknowns, values: np.ndarray, errors: np.ndarray, data: Data) -> list[str]:
    notes = []
    for name, value, error, span in zip(
        unknowns.names, values, errors, unknowns.limits.T, strict=True
    ):
        if np.isclose(value, span, rtol=1e-9, atol=0).any():
            notes.append(f"{name} ended at its limit {value:g}, where a standard error misleads.")
        elif np.isinf(error):
            notes.append(f"The data do not determine {name}. Fix it, or observe more.")
    if data.ignored:
        notes.append(
            f"These columns are no variables, and were not used: {', '.join(data.ignored)}."
        )
    return notes


def fit(
    model: Model,
    data: Any,
    free: Sequence[str] = ("alpha",),
    *,
    time: str = "t",
    columns: Mapping[str, str] | None = None,
    alpha: Any = None,
    x0: Any = None,
    t0: float | None = None,
    dt: float | None = None,
    method: str = "abm",
    sigma: Any = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    starts: int | Sequence[Mapping[str, float]] = 8,
    seed: int = 0,
    iterations: int = 200,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit orders in (0, 1], parameters and the start to observations, by least squares.

    Args:
        data: A CSV path or a mapping of arrays. Variables may be missing, and NaN is a gap.
        free: Parameters, "alpha", "alpha_<variable>", "x0" and "x0_<variable>".
        time: The name of the time column.
        columns: The column for each variable that has another name in the data.
        alpha, x0: The values, or first guesses if free. `x0` defaults to the first observations.
        t0: When the memory begins. By default at the first time in the data; but at 0 if `x0` is
            given and the data begin nearer to 0 than to their end.
        sigma: The noise, for all variables or by name; by default each one's spread in the data.
        limits: (low, high) for some of the free quantities.
        starts: The number of guesses to scatter with `seed`, or the guesses as mappings.
        iterations: At most this many; up to half are Adam's, the rest Levenberg-Marquardt's.
        decimal, encoding: For a file in which they cannot be told.
    """
    from basins._fit import optimise  # optax takes long to import

    table = read_data(require_model(model), data, time, columns, decimal, encoding)
    if t0 is None:
        t0 = 0.0 if x0 is not None and 0 < 2 * table.t[0] < table.t[-1] else float(table.t[0])
    options = _options(model, table, t0, dt, method)
    if alpha is None:
        alpha = 1.0 if method == "rk4" else model._defaults.get("alpha")
    guess = orders(0.9 if alpha is None else alpha, model.variables)
    unknowns = Unknowns.of(model, free, _first_state(model, table, x0), guess, limits)
    if alpha is None and not unknowns.places[len(guess) : 2 * len(guess)].any(axis=1).all():
        raise InputError(f"Give alpha, or let it be free: {model.name!r} has no default.")
    if max(guess) > 1 or (method == "rk4" and (min(guess) < 1 or unknowns.is_order.any())):
        raise InputError(
            f"A fit takes orders in (0, 1], and with rk4 the fixed order 1; got {alpha}."
        )
    objective, box = Objective(model, options, table, unknowns, sigma), unknowns.search_limits
    if (count := len(objective.observed)) < len(unknowns.names):
        raise InputError(f"{count} observations cannot determine {len(unknowns.names)} unknowns.")

    points, early = (
        unknowns.to_search(unknowns.guesses(starts, seed)),
        whole("iterations", iterations) // 2,
    )
    with jax.enable_x64(True):
        points = optimise.descend(objective, points, box, np.linspace(0, 1, count), early)
        optimum = optimise.polish(objective, points, box, iterations - early)
        # Among guesses that tie, one that has converged is the one to report.
        best = np.argmin(optimum.loss * np.where(optimum.converged, 1 - 1e-6, 1))
        residuals, jacobian = (a[best] for a in objective(optimum.points))
    if np.isinf(loss := float(optimum.loss[best])):
        raise InputError("Every starting guess diverged. Give other guesses, or a smaller dt.")
    point, converged = optimum.points[best], bool(optimum.converged[best])
    values = unknowns.from_search(point)
    errors = optimise.standard_errors(residuals, jacobian) * unknowns.unit * np.cosh(point)
    solution, finer = (
        _solution(model, options, unknowns.settings_at(values), h)
        for h in (options.dt, options.dt / 2)
    )
    notes = _notes(unknowns, values, errors, table)
    if not np.mean((objective.residuals_of(finer) - residuals) ** 2) < max(0.01 * loss, 1e-8):
        notes.append(f"Halving dt = {options.dt:.3g} visibly moves the fit. Use a smaller dt.")
    if not converged:
        notes.insert(0, "The fit did not converge. Try more iterations, or better guesses.")
        warnings.warn(notes[0], ConvergenceWarning, stacklevel=2)
    named = (dict(zip(unknowns.names, a.tolist(), strict=True)) for a in (values, errors))
    return Fit(next(named), next(named), loss, converged, solution, notes, table)
