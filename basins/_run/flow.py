"""The solver as a pure function, for `jax.grad`, `jax.jit` and `jax.vmap`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins import _limits
from basins._checks import by_variable, one_of, orders
from basins._context import computing
from basins._errors import InputError
from basins._model.data import ModelData
from basins._model.links import linked, without
from basins._model.program import run
from basins._run.job import Job
from basins._run.options import Options
from basins._run.programs import lag_variables
from basins._run.resolve import resolve
from basins._stability.forcing import sample_states
from basins_kernels.delays import History
from basins_kernels.fixed import FixedStep, Grid
from basins_kernels.loop import Loop, trace
from basins_kernels.stepper import Problem

_TRIED_ORDERS = 0.5, 1.0  # for the choice of a step, if the model names no order
_TRIED_STARTS = 16
_ROOM = 4  # times the model's delays, which a caller's parameters may lengthen
_SHORT = 4096  # steps: of a shorter run the whole past is kept


def loop_of(model: ModelData, options: Options, dtype: str) -> Loop:
    job, steps = Job(model, options), options.steps
    ring = 1 << (min(steps, max(_ROOM * job.reach, _SHORT)) + 3).bit_length()
    stepper = FixedStep(options.traits, 1, dtype, options.memory_tol)
    return Loop(model.field, stepper, lag_variables(job), ring * bool(model.lags))


@partial(jax.jit, static_argnums=(0, 1))
def trajectory_of(loop: Loop, options: Options, x0: Array, order: Array, params: dict) -> Array:
    """Every state, `(steps + 1, variables)`, at `order` and in the precision of `x0`."""
    field, stepper = cast(Any, loop.field), cast(FixedStep, loop.stepper)
    dt = jnp.asarray(options.dt)
    grid = Grid(dt, options.steps, jax.vmap(stepper.weights, (0, None))(order, dt))
    # The past is the start, so a delay beyond the span reads the same as one of the span.
    delays = [jnp.minimum(run(lag.delay, params)[0], options.span) for lag in field.lags]
    problem = Problem(x0, order, params, options.t0, jnp.inf, grid, delays, History(dt))
    states = jnp.concatenate([x0[None], trace(loop, problem, options.steps)])
    only = options.traits.only_order
    taken = (order == only if only else (order > 0) & (order <= 1)).all()
    for delay in delays:
        taken &= (delay >= 0) & (delay <= (loop.ring - 2) * dt)
    return states * jnp.where(taken, 1, jnp.nan).astype(x0.dtype)


def interpolate(states: Array, position: Any) -> Array:
    """The states at fractional step numbers; linear, since no method here is above second order."""
    left = jnp.clip(jnp.floor(position).astype(int), 0, len(states) - 2)
    share = (position - left).astype(states.dtype)[..., None]
    return (1 - share) * states[left] + share * states[left + 1]


def differentiable_options(
    model: ModelData,
    t_end: Any,
    dt: Any,
    keywords: Mapping[str, Any],
    alpha: Any = 1.0,
    x0: Any = 0,
) -> Options:
    """If there is no step, one is chosen for runs of the order `alpha` from `x0`."""
    if model.events:
        raise InputError(
            f"{model.name!r} has events. A gradient would have to be carried through each jump and "
            "its time, which is not done. A pulse from `driven` can stand in for a kick."
        )
    method = model.settings(method=keywords.get("method")).traits
    if not method.differentiable:
        reason = (
            "steps are chosen by a tolerance"
            if method.adaptive
            else "starting weights are chosen for fixed orders"
        )
        raise InputError(
            f"{method.name} cannot be differentiated, since its {reason}. Use {method.stand_in!r}."
        )
    options = resolve(model, alpha, t_end, dt, {**keywords, "method": method.name}, x0)
    size = 48 * options.steps * len(model.variables)
    _limits.require_memory(f"Differentiating {options.steps:,} steps", size, "Use a larger dt.")
    return options


def flow_options(model: ModelData, t_end: Any, dt: Any, keywords: Mapping[str, Any]) -> Options:
    """A step is chosen on the model's own start and order, or else on several."""
    given = model.settings(dt=dt, method=keywords["method"])
    if given.dt is not None:
        return differentiable_options(model, t_end, dt, keywords)
    x0 = sample_states(model, _TRIED_STARTS) if given.x0 is None else model.starts(None)
    named = given.alpha is not None and np.max(orders(given.alpha, model.variables)) <= 1
    found = (
        differentiable_options(model, t_end, dt, keywords, alpha, x0)
        for alpha in ([given.alpha] if named else _TRIED_ORDERS)
    )
    return max(found, key=lambda options: options.steps)


def _vector(what: str, value: Any, model: ModelData) -> Array:
    if isinstance(value, Mapping):
        value = by_variable(what, value, model.variables)
    array, size = jnp.asarray(value, float), len(model.variables)
    if array.shape != (size,) and (array.ndim or (what == "x0" and size > 1)):
        raise InputError(
            f"{what} has shape {array.shape}; expected ({size},). For a batch, use jax.vmap."
        )
    return jnp.broadcast_to(array, (size,))


def flow_function(model: ModelData, options: Options, times: Any) -> Callable[..., Array]:
    if times is not None:
        options.require_inside(times)

    def solved(x0: Any, alpha: Any, params: Mapping[str, Any] | None = None) -> Array:
        given = {one_of("parameter", k, model.params): v for k, v in (params or {}).items()}
        values = {k: jnp.asarray(v, float) for k, v in (model.params | given).items()}
        values = linked(without(model.links, given), values, folded=False)
        x0, order = _vector("x0", x0, model), _vector("alpha", alpha, model)
        with computing(wide=None):
            states = trajectory_of(
                loop_of(model, options, x0.dtype.name), options, x0, order, values
            )
        if times is None:
            return states[-1]
        return interpolate(states, (times - options.t0) / options.dt)

    solved.dt = options.dt  # type: ignore[attr-defined]
    return solved
