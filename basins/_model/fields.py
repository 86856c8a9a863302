"""Parsed equations as a field, and the values of any field."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins._model.compiled import by_rows
from basins._model.program import TIME, Lag, Program, lags_in, run
from basins._model.series import with_series_rolled
from basins_kernels.stepper import Field

_WIDTH = 256


@dataclass(frozen=True)
class EquationField:
    """Equal equations compare equal, and so share their compiled programs."""

    variables: tuple[str, ...]
    program: Program  # with a result for each variable

    obstacle = None  # the native back end takes all of the syntax

    @property
    def reads_time(self) -> bool:
        return TIME in self.program.nodes

    @property
    def numbers(self) -> list[float]:
        return [item for kind, item in self.program.nodes if kind == "number"]

    @cached_property
    def lags(self) -> tuple[Lag, ...]:
        return tuple(lags_in(self.program))

    @cached_property
    def _rolled(self) -> Program:
        return with_series_rolled(self.program)

    def __call__(self, t: Array, x: Array, params: Mapping[str, Any], *past: Array) -> Array:
        """`past` has the value of each of the `lags`. Without it, the state is taken as steady."""
        x = jnp.asarray(x) * 1.0
        values: dict[Any, Any] = {"t": t, **params, **dict(zip(self.variables, x, strict=True))}
        values |= zip(self.lags, past or [values[lag.variable] for lag in self.lags], strict=True)
        values |= {k: jnp.array(k, x.dtype) for kind, k in self._rolled.nodes if kind == "numbers"}
        return jnp.stack([jnp.asarray(rate, x.dtype) for rate in run(self._rolled, values)])


def _values(field: Field, t: Array, x: Array, params: dict[str, Any]) -> Array:
    return jax.vmap(field)(t, x, params)


def _slopes(field: Field, t: Array, x: Array, params: dict[str, Any]) -> Array:
    return jax.vmap(jax.jacfwd(field, 1))(t, x, params)


def _past_slopes(field: EquationField, t: Array, x: Array, params: dict[str, Any]) -> Array:
    def one(t: Array, x: Array, params: dict[str, Any]) -> Array:
        steady = jnp.stack([x[field.variables.index(lag.variable)] for lag in field.lags])
        return jax.jacfwd(lambda past: field(t, x, params, *past))(steady)

    return jax.vmap(one)(t, x, params)


def spread(numbers: Any, count: int) -> Any:
    """A tree of numbers or of arrays `(count,)`, as one of arrays alone."""
    return jax.tree.map(lambda a: np.broadcast_to(np.asarray(a, float), count), numbers)


def evaluate(
    field: Field, t: Any, x: np.ndarray, params: Mapping[str, Any], slopes: bool = False
) -> np.ndarray:
    """The field, or its Jacobian, in float64 at states `(n, variables)`.

    The time, and each parameter, is one number or one for each state.
    """
    times, params = spread((t, dict(params)), len(x))
    return by_rows(
        _slopes if slopes else _values, field, (), _WIDTH, times, x.astype(float), params
    )


def past_slopes(
    field: EquationField, t: Any, x: np.ndarray, params: Mapping[str, Any]
) -> np.ndarray:
    """As `evaluate`, for the derivatives by each lag at steady states: `(n, variables, lags)`."""
    times, params = spread((t, dict(params)), len(x))
    return by_rows(_past_slopes, field, (), _WIDTH, times, x.astype(float), params)
