"""Right-hand sides in the form that the kernels take: hashable, and returning a float array."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins._errors import InputError, suggest
from basins._model.parser import Program, run
from basins_kernels.types import Field


@dataclass(frozen=True)
class EquationField:
    """Equal equations compare equal, and so share their compiled programs."""

    variables: tuple[str, ...]
    programs: tuple[Program, ...]

    def __call__(self, t: Array, x: Array, params: Mapping[str, Any]) -> Array:
        x = jnp.asarray(x) * 1.0
        values = {"t": t, **params, **dict(zip(self.variables, x, strict=True))}
        return jnp.stack([jnp.asarray(run(p, values), x.dtype) for p in self.programs])


@dataclass(frozen=True, eq=False)
class FunctionField:
    """Compared by the function's identity, since a callable object need not be hashable."""

    function: Callable[..., Any]

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionField) and other.function is self.function

    def __call__(self, t: Array, x: Array, params: Mapping[str, Any]) -> Array:
        x = jnp.asarray(x) * 1.0
        value = self.function(t, x, params)
        if value is None:
            raise InputError("The field returned None. Return one derivative for each variable.")
        result = jnp.asarray(value)
        if jnp.iscomplexobj(result):
            raise InputError("The field returned complex numbers. Split them into two variables.")
        if isinstance(value, int | float) or result.size == x.size == 1:
            result = jnp.broadcast_to(result.reshape(()), x.shape)
        if result.shape != x.shape:
            raise InputError(
                f"The field returned shape {result.shape}; expected {x.shape}, "
                "one derivative for each variable."
            )
        return result.astype(x.dtype)


def check_traceable(field: Field, size: int, params: Mapping[str, float]) -> None:
    """Trace the field once, to turn JAX's errors into advice before any work starts."""
    try:
        with jax.enable_x64(True):
            jax.eval_shape(field, 0.0, np.zeros(size), dict(params))
    except InputError:
        raise
    except jax.errors.TracerBoolConversionError as error:
        raise InputError(
            "The field branches on a value with Python's if, min or max. "
            "Use jax.numpy.where, minimum or maximum."
        ) from error
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise InputError(
            "The field calls NumPy or math on its arguments, which JAX cannot compile. "
            "Write it with jax.numpy: jnp.sin for np.sin, jnp.array for np.array."
        ) from error
    except KeyError as error:
        raise InputError(
            f"The field asks for the parameter {error}. {suggest(error.args[0], params)}"
        ) from error
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"Calling field(t, x, params) with x of shape ({size},) and a dict of parameters "
            f"failed: {error}. Write it with jax.numpy, not NumPy, and with these three arguments."
        ) from error


@partial(jax.jit, static_argnums=0)
def _values(field: Field, t: Array, x: Array, params: dict[str, Any]) -> Array:
    return jax.vmap(field, in_axes=(0, 0, None))(t, x, params)


def evaluate(field: Field, t: np.ndarray, x: np.ndarray, params: Mapping[str, float]) -> np.ndarray:
    """The field in float64 at times `(n,)` and states `(n, variables)`."""
    with jax.enable_x64(True):
        return np.asarray(_values(field, t, x, dict(params)))
