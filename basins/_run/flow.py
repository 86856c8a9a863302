"""The solver as a pure function, for `jax.grad`, `jax.jit` and `jax.vmap`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins import _limits
from basins._errors import InputError, by_variable, finite_array, one_of
from basins._model.model import Model, require_model
from basins._run.options import MEMORY_TOL, Options, resolve
from basins_kernels import loop
from basins_kernels.methods import METHODS
from basins_kernels.types import Field, Problem


@partial(jax.jit, static_argnums=(0, 1))
def path(field: Field, options: Options, x0: Array, order: Array, params: dict) -> Array:
    """Every state, `(steps + 1, variables)`, at `order` and in the precision of `x0`."""
    scheme = loop.Scheme(METHODS[options.method], 1, x0.dtype.name, options.memory_tol)
    t0, dt = jnp.asarray(options.t0), jnp.asarray(options.dt)
    problem = Problem(order, params, t0, dt, options.steps, jnp.inf)
    later = loop.trace(field, scheme, problem, tuple(x0[:, None]), options.steps)
    states = jnp.concatenate([x0[None], jnp.concatenate(later, axis=1)])
    return states * jnp.where(((order > 0) & (order <= 1)).all(), 1, jnp.nan).astype(x0.dtype)


def interpolate(states: Array, position: Any) -> Array:
    """The states at fractional step numbers; linear, since no method here is above second order."""
    left = jnp.clip(jnp.floor(position).astype(int), 0, len(states) - 2)
    share = (position - left).astype(states.dtype)[..., None]
    return (1 - share) * states[left] + share * states[left + 1]


def differentiable_options(
    model: Model, t_end: Any, dt: Any, keywords: Mapping[str, Any]
) -> Options:
    options = resolve(model, 1.0, t_end, dt, keywords, 0.0)
    if METHODS[options.method].starting_weights:
        raise InputError(
            f"{options.method} cannot be differentiated, since its starting weights are chosen for "
            "fixed orders. Use 'trapezoid'."
        )
    size = 48 * options.steps * len(model.variables)
    _limits.require_memory(f"Differentiating {options.steps:,} steps", size, "Use a larger dt.")
    return options


def _vector(what: str, value: Any, model: Model) -> Array:
    if isinstance(value, Mapping):
        value = by_variable(what, value, model.variables)
    array, size = jnp.asarray(value, float), len(model.variables)
    if array.shape != (size,) and (array.ndim or (what == "x0" and size > 1)):
        raise InputError(
            f"{what} has shape {array.shape}; expected ({size},). For a batch, use jax.vmap."
        )
    return jnp.broadcast_to(array, (size,))


def flow(
    model: Model,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    times: Any = None,
    t0: float = 0.0,
    method: str = "abm",
    memory_tol: float = MEMORY_TOL,
) -> Callable[..., Array]:
    """`solve` as a function `f(x0, alpha, params=None)` that JAX can transform.

    `f` gives the state at `t_end`, `(variables,)`, or those at `times`, `(times, variables)`. It is
    differentiable in all three arguments. `params` overrides some or all of the model's. Orders
    outside (0, 1] give NaN.

    Unlike the rest of the package, `f` computes in the precision that JAX is set to, since it runs
    inside the caller's transformations: enable `jax_enable_x64` for float64.
    """
    if times is not None:
        times = finite_array("times", times)
        t_end = times.max(initial=t0) if t_end is None else t_end
    keywords = {"t0": t0, "method": method, "memory_tol": memory_tol}
    options = differentiable_options(require_model(model), t_end, dt, keywords)
    if times is not None and not np.all((options.t0 <= times) & (times <= options.t_end)):
        raise InputError(f"times must lie between t0 = {t0:g} and t_end = {options.t_end:g}.")

    def solved(x0: Any, alpha: Any, params: Mapping[str, Any] | None = None) -> Array:
        given = {one_of("parameter", k, model.params): v for k, v in (params or {}).items()}
        values = {k: jnp.asarray(v, float) for k, v in (model._params | given).items()}
        order = _vector("alpha", alpha, model)
        if options.method == "rk4":
            order = jnp.where(order == 1, order, jnp.nan)
        states = path(model.field, options, _vector("x0", x0, model), order, values)
        return states[-1] if times is None else interpolate(states, (times - t0) / options.dt)

    return solved
