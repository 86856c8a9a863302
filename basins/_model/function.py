"""A user's Python function as a field, frozen as it was when its model was built."""

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any, Self, cast

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Literal, jaxpr_as_fun

from basins._context import computing
from basins._errors import InputError, suggest
from basins._io.records import digest
from basins_kernels.jaxprs import trace
from basins_kernels.native.interpreter import obstacle

_PRECISIONS = ((True, "float64"), (True, "float32"), (False, "float32"))
"""Whether JAX allows 64 bits, and the type of the state."""


def _call(function: Callable[..., Any], t: Array, x: Array, params: Mapping[str, Any]) -> Array:
    x = jnp.asarray(x) * 1.0
    value = function(t, x, params)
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


@contextmanager
def _advising(size: int, names: Sequence[str]) -> Iterator[None]:
    """Turn the errors of tracing into advice."""
    try:
        yield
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
            f"The field asks for the parameter {error}. {suggest(error.args[0], names)}"
        ) from error
    except (TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"Calling field(t, x, params) with x of shape ({size},) and a dict of parameters "
            f"failed: {error}. Write it with jax.numpy, not NumPy, and with these three arguments."
        ) from error


def _unpack(packed: bytes, size: int, names: Sequence[str]) -> "FunctionField":
    return FunctionField(pickle.loads(packed), size, names)


class FunctionField:
    """Traced at once in every precision, so that no later change of a global reaches it.

    Fields that compute the same compare equal, and so share their compiled programs.
    """

    lags = ()

    def __init__(self, function: Callable[..., Any], size: int, names: Iterable[str]) -> None:
        self._function, self._size, self._names = function, size, sorted(names)
        with jax.enable_x64(True), _advising(size, self._names):
            self._plain = self._trace(0.0, np.zeros(size))
        self._programs: dict[tuple[bool, str], ClosedJaxpr] = {}
        for wide, dtype in _PRECISIONS:
            # A function that works in float64 alone fails only once it is run in float32.
            with (
                computing(wide=wide),
                warnings.catch_warnings(action="ignore"),
                suppress(Exception),
            ):
                self._programs[wide, dtype] = self._trace(
                    np.zeros((), dtype), np.zeros(size, dtype)
                )
        self._packed: bytes | Exception
        try:
            self._packed = cloudpickle.dumps(function)
        except Exception as error:  # matters only if the field is sent to a worker
            self._packed = error

    def _trace(self, number: Any, state: np.ndarray) -> ClosedJaxpr:
        traced = jax.make_jaxpr(partial(_call, self._function))(
            number, state, dict.fromkeys(self._names, number)
        )
        # Copies, since the user may change an array in place, and since JAX remembers the
        # precision in which it first met one.
        constants = [
            np.array(value, cast(Any, slot.aval).dtype) if isinstance(value, np.ndarray) else value
            for value, slot in zip(traced.consts, traced.jaxpr.constvars, strict=True)
        ]
        return ClosedJaxpr(traced.jaxpr, constants)

    def __call__(self, t: Array, x: Array, params: Mapping[str, Any]) -> Array:
        x = jnp.asarray(x) * 1.0
        program = self._programs.get((jax.enable_x64.value, x.dtype.name))
        numbers = [t, *(params.get(name) for name in self._names)] if params else [t]
        usual = len(numbers) > len(self._names) and all(
            n is not None and not jnp.ndim(n) for n in numbers
        )
        if program is None or x.shape != (self._size,) or not usual:
            return _call(self._function, t, x, params)  # a user's own call, as on a mesh
        t, *values = (jnp.asarray(n, x.dtype) for n in numbers)
        return jaxpr_as_fun(program)(t, x.astype(x.dtype), *values)[0]

    @property
    def reads_time(self) -> bool:
        jaxpr = self._plain.jaxpr
        return any(v is jaxpr.invars[0] for equation in jaxpr.eqns for v in equation.invars)

    @cached_property
    def obstacle(self) -> str | None:
        """The first operation, in it or in its derivative, that the native back end lacks."""
        x, params = np.zeros(self._size), dict.fromkeys(self._names, 0.0)
        with computing():
            found = obstacle(trace(self, 0.0, x, params)[0])
            # Explicit fixed steps need no derivative, so a field may have none.
            with suppress(Exception):
                found = found or obstacle(trace(jax.jacfwd(self, 1), 0.0, x, params)[0])
        return found

    @property
    def numbers(self) -> list[float]:
        used = (v for equation in self._plain.jaxpr.eqns for v in equation.invars)
        given = [*(v.val for v in used if isinstance(v, Literal)), *self._plain.consts]
        arrays = (np.ravel(a)[:64] for a in given if not isinstance(a, jax.core.Tracer))
        return [float(n) for a in arrays if a.dtype.kind in "iuf" for n in a]

    def _lowered(self, keep_unused: bool, platforms: tuple[str, ...] | None) -> str:
        replay = jaxpr_as_fun(self._plain)
        jitted = jax.jit(
            lambda *inputs: replay(*jax.tree.leaves(inputs))[0], keep_unused=keep_unused
        )
        with computing():
            traced = jitted.trace(0.0, np.zeros(self._size), dict.fromkeys(self._names, 0.0))
            return traced.lower(lowering_platforms=platforms).as_text()

    @cached_property
    def _program(self) -> str | None:
        """None if the function captured a tracer. Made late, since it starts JAX's back ends."""
        if any(isinstance(value, jax.core.Tracer) for value in self._plain.consts):
            return None
        return self._lowered(True, ("cpu",))

    @cached_property
    def identity(self) -> str:
        """A digest of the program, which holds between processes with one version of JAX."""
        return f"function {digest([self._names, self._program])}"

    @property
    def identity_in_format_1(self) -> str:
        """As the first format of checkpoints has it, which is blind to the parameters' names."""
        return f"function {digest(self._lowered(False, None))}"

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        # A program does not show what a callback computes.
        known = self._program is not None and "callback" not in self._program
        return other is self or (
            known and isinstance(other, FunctionField) and other.identity == self.identity
        )

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self._packed, Exception):
            raise pickle.PicklingError(str(self._packed))
        return _unpack, (self._packed, self._size, self._names)
