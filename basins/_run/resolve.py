"""From a call's arguments and a model's defaults to checked solver options."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from basins import _limits
from basins._checks import finite, one_of, orders, per_variable, positive
from basins._display import order_text
from basins._errors import InputError, suggest
from basins._model.data import TOLERANCES, ModelData, Settings
from basins._run import halving
from basins._run.checkpoint import stored_settings
from basins._run.disturbed import check_orders, checked_draws, stepped_for_noise
from basins._run.options import Draws, Options, Resources, SolverKeywords, Tolerance, Varied
from basins_kernels.methods import ADAPTIVE_METHOD, DEFAULT_METHOD, DIFFERENCE_MAP, METHODS, Method

MEMORY_TOL = 1e-6
_MAP_MEMORY_TOL = 1e-12  # a map has no error of its step to hide this one
RTOL, MAX_STEPS = 1e-4, 10**6
_RTOL_AT_ORDER_1 = 1e-6  # without memory errors never fade, and the explicit steps are cheap
RTOL_FOR_EXPONENTS = 1e-6  # a chart tells cycles from tori by how exactly they repeat
FINEST_RTOL = 1e-12
_ESCAPE_FACTOR = 1e8
_ADAPTIVE_WORK = 2048  # fixed steps that cost about as much as a usual adaptive run


def _count_steps(t0: float, t_end: float, dt: float) -> int:
    ratio = (t_end - t0) / dt
    _limits.at_most("steps", ratio, _limits.STEPS, "Use a larger dt or a smaller t_end.")
    return max(1, math.ceil(ratio * (1 - 1e-12)))


def _dtype(value: Any) -> str:
    try:
        name = np.dtype(value).name
    except TypeError:
        name = value
    return one_of("dtype", name, ("float64", "float32"))


def _initial_slope(
    model: ModelData, alpha: tuple[float, ...], dx0: Any
) -> tuple[float, ...] | None:
    """`dx0` for the variables of order above 1. A sweep across 1 gives it for the others too."""
    if isinstance(dx0, Mapping):
        dx0 = {v: 0 for v, a in zip(model.variables, alpha, strict=True) if a <= 1} | dict(dx0)
    slope = None if dx0 is None else per_variable("dx0", dx0, model.variables)
    if max(alpha) <= 1:
        return None
    if slope is None:
        raise InputError(
            f"The order alpha = {max(alpha):g} is above 1, so the initial derivative is needed "
            "too. Give dx0 (0 starts at rest), or an order in (0, 1]."
        )
    return tuple(s if a > 1 else 0.0 for a, s in zip(alpha, slope, strict=True))


def check_keywords(keywords: Mapping[str, Any]) -> None:
    for key in keywords:
        if key not in (known := SolverKeywords.__annotations__):
            raise TypeError(f"Unknown option {key!r}. {suggest(key, known)}")


def chosen_method(
    settings: Settings, alpha: tuple[float, ...], keywords: Mapping[str, Any]
) -> Method:
    """Where nobody names a method or a step, the steps are chosen by a tolerance, if that is sound.

    It is not in float32, whose rounding drowns the estimate of the error, nor without the modes.
    """
    adaptive, asked = METHODS[ADAPTIVE_METHOD], settings.traits
    if not asked.adaptive and (settings.method is not None or settings.dt is not None):
        return asked
    wide = _dtype(keywords.get("dtype", "float64")) == "float64"
    if wide and adaptive.takes(alpha) and keywords.get("memory") != "exact":
        return adaptive
    return METHODS[adaptive.stand_in] if asked.adaptive else asked


def _default_rtol(lowest_order: float, exponents: bool, folder: Any) -> float:
    # Until checkpoints had format 3, order 1 had no default of its own.
    if lowest_order == 1 and stored_settings(folder).get("format_version", 3) >= 3:
        return _RTOL_AT_ORDER_1
    return RTOL_FOR_EXPONENTS if exponents else RTOL


def has_default_rtol(model: ModelData, o: Options) -> bool:
    lowest = o.sampled(model, 2).orders.min()
    return bool(o.tolerance) and o.control.rtol == _default_rtol(lowest, False, None)


def _tolerance(model: ModelData, settings: Settings, rtol: float) -> Tolerance:
    rtol = positive("rtol", rtol if settings.rtol is None else settings.rtol)
    if not FINEST_RTOL <= rtol <= 0.01:
        raise InputError(f"rtol must lie between {FINEST_RTOL:g} and 0.01, got {rtol:g}.")
    atol = None if settings.atol is None else per_variable("atol", settings.atol, model.variables)
    if atol and min(atol) < 0:
        raise InputError(f"atol must not be negative, got {min(atol):g}.")
    max_step = None if settings.max_step is None else positive("max_step", settings.max_step)
    most = positive("max_steps", MAX_STEPS if settings.max_steps is None else settings.max_steps)
    _limits.at_most("steps", most, _limits.STEPS, "Use a smaller max_steps.")
    return Tolerance(rtol, atol, max_step, math.ceil(most))


def _check_stepping(asked: Method, given: Mapping[str, Any]) -> None:
    """`given` are the call's own arguments."""
    foreign = [k for k in (["dt"] if asked.adaptive else TOLERANCES) if given.get(k) is not None]
    if foreign and asked.adaptive:
        raise InputError(
            f"The {asked.name} method chooses its own steps, and takes no dt. Leave dt out, give "
            f"max_step= (--max-step) to bound them, or give method={DEFAULT_METHOD!r}."
        )
    if foreign:
        raise InputError(
            f"{foreign[0]} is for method={ADAPTIVE_METHOD!r}; {asked.name} has a fixed step."
        )


def _check_method(model: ModelData, method: Method, alpha: tuple[float, ...], dt: Any) -> None:
    if model.discrete and not DIFFERENCE_MAP.takes(alpha):
        raise InputError(f"A difference map takes orders up to 1, got {max(alpha):g}.")
    if model.lags and method.discrete:
        raise InputError(f"{method.name} cannot take delays. Use {method.stand_in!r}.")
    if dt is None and method.discrete:
        raise InputError(f"Give dt: {method.name} is a map, of which the step is a parameter.")
    if not method.takes(alpha):
        taken = (
            f"order {method.only_order:g}"
            if method.only_order
            else f"orders up to {method.max_order:g}"
        )
        raise InputError(
            f"{method.name} is for {taken}, got alpha = {order_text(alpha)}. "
            f"Use {method.stand_in!r}."
        )


def _require_whole_steps(o: Options, delays: np.ndarray) -> None:
    if o.dt != 1:
        raise InputError(f"A map takes whole steps, and t_end - t0 is {o.span:g}.")
    if (parts := delays[delays % 1 > 0]).size:
        raise InputError(
            f"A map's delays are whole steps, got {parts[0]:g}. Where a paper has "
            "x(t + alpha - 1), write x."
        )


def _check_varied(model: ModelData, o: Options) -> None:
    if not o.varied_orders:
        return
    orders(o.sampled(model, 2).orders.min(axis=0), model.variables)
    if o.memory == "exact" and o.traits.memory:
        raise InputError(
            "An order on an axis needs the fast memory, and so must lie in (0, 1]. "
            "For other orders or memory='exact', use a sweep."
        )
    if (method := o.traits).starting_weights or method.only_order:
        raise InputError(f"{method.name} cannot take an order on an axis. Use {method.stand_in!r}.")


def _check_for_exponents(model: ModelData, o: Options) -> None:
    if model.events:
        raise InputError(
            f"{model.name!r} has events, and exponents would need the tangent to be carried "
            "through each jump, which is not done. `attractors` gives the kinds of a map's orbits."
        )
    if max(o.alpha) > 1:
        raise InputError(f"Lyapunov exponents are for orders up to 1, got {max(o.alpha):g}.")
    if (method := o.traits).starting_weights:
        raise InputError(f"{method.name} has no tangents, for exponents. Use {method.stand_in!r}.")


def _with_tolerance(o: Options, tolerance: Tolerance, keywords: Mapping[str, Any]) -> Options:
    if (needed := o.span / (tolerance.max_step or np.inf)) > tolerance.max_steps:
        raise InputError(
            f"max_step = {tolerance.max_step:g} needs {needed:,.0f} steps, and max_steps is "
            f"{tolerance.max_steps:,}. Raise max_steps, or use a larger max_step."
        )
    memory_tol = o.memory_tol if "memory_tol" in keywords else tolerance.memory_tol
    return replace(o, steps=_ADAPTIVE_WORK, tolerance=tolerance, memory_tol=memory_tol)


def resolve(
    model: ModelData,
    alpha: Any,
    t_end: Any,
    dt: Any,
    keywords: Mapping[str, Any],
    starts: Any,
    varied: tuple[Varied, ...] = (),
    exponents: bool = False,
    free: tuple[str, ...] = (),
    draws: Draws | None = None,
) -> Options:
    """Checked options, completed from the model's defaults.

    Args:
        starts: The call's, or a sample that has the largest. A step may be chosen by running them.
        varied: The orders and parameters of which each start brings its own value.
        exponents: The runs will have tangents.
        free: "t_end", if that is only a first try.
        draws: As the user gave them, if the call can take noise.
    """
    check_keywords(keywords)
    given = {"alpha": alpha, "t_end": t_end, "dt": dt}
    given |= {key: keywords.get(key) for key in ("method", *TOLERANCES)}
    settings = model.settings("alpha", "t_end", **given)
    alpha, starts = orders(settings.alpha, model.variables), np.atleast_2d(starts)
    t0, t_end = finite("t0", keywords.get("t0", 0.0)), finite("t_end", settings.t_end)
    if draws := checked_draws(model, draws):
        settings = stepped_for_noise(model, settings, given, starts[..., : len(alpha)], t0)
    method = chosen_method(settings, alpha, keywords)
    _check_method(model, method, alpha, settings.dt)
    memory = one_of("memory", keywords.get("memory", "fast"), ("fast", "exact"))
    tol = positive(
        "memory_tol", keywords.get("memory_tol", _MAP_MEMORY_TOL if model.discrete else MEMORY_TOL)
    )
    if not 1e-14 <= tol <= 1e-2:
        raise InputError(f"memory_tol must lie between 1e-14 and 0.01, got {tol:g}.")
    if (escape := keywords.get("escape")) is None:
        reach = np.abs(starts[..., : len(alpha)]).max()
        extent = np.abs([1.0, reach, *np.ravel(list(model.bounds.values()))]).max()
        escape = min(_ESCAPE_FACTOR * float(extent), np.finfo(float).max)
    if t_end <= t0:
        raise InputError(f"The span must be positive: t_end = {t_end:g} is not after t0 = {t0:g}.")
    _check_stepping(settings.traits, given)
    o = Options(
        alpha=alpha,
        t_end=t_end,
        steps=halving.FEWEST_STEPS,
        t0=t0,
        method=method.name,
        # Above order 1 the weights grow with the lag, which decaying modes cannot carry.
        memory="exact" if max(alpha) > 1 else memory,
        memory_tol=tol,
        dtype=_dtype(keywords.get("dtype", "float64")),
        escape=positive("escape", escape),
        dx0=_initial_slope(model, alpha, keywords.get("dx0")),
        varied=varied,
        difference=model.discrete,
        draws=draws,
        free=free,
    )
    check_orders(model, o)
    _check_varied(model, o)
    if exponents:
        _check_for_exponents(model, o)
    if method.adaptive:
        lowest = o.sampled(model, 2).orders.min()
        rtol = _default_rtol(lowest, exponents, keywords.get("checkpoint"))
        renewed = stored_settings(keywords.get("checkpoint")).get("format_version", 3) >= 3
        o = replace(o, free=(*free, *["rtol"] * (settings.rtol is None and renewed)))
        return _with_tolerance(o, _tolerance(model, settings, rtol), keywords)
    if settings.dt is None or settings.traits.adaptive:
        tolerance = _tolerance(model, settings, halving.TOLERANCE)
        sample = starts.reshape(-1, starts.shape[-1])
        return halving.with_chosen_step(model, o, sample, tolerance, Resources.among(keywords))
    o = replace(o, steps=_count_steps(t0, t_end, positive("dt", settings.dt)))
    if model.discrete:
        _require_whole_steps(o, model.delays())
    return o


def check_times(model: ModelData, o: Options, params: Mapping[str, Any]) -> None:
    """Of delays and events, for parameters that are arrays."""
    model.check_events(params)
    delays = model.delays(params)
    if model.discrete:
        _require_whole_steps(o, delays)
