"""What can be read from a jaxpr without running it."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

CALLS = (
    "jit",
    "closed_call",
    "eval_jaxpr",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
)


def trace(function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
    """The jaxpr, in the operations that JAX would hand to XLA, and the shapes of its results."""
    traced = jax.jit(partial(function)).trace(*args)  # a new object, so that JAX keeps nothing
    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), traced.out_info)
    return getattr(traced, "lojax", traced).jaxpr, shapes


def closed(jaxpr: Any) -> Any:
    return jaxpr if isinstance(jaxpr, ClosedJaxpr) else ClosedJaxpr(jaxpr, ())


def called(eqn: Any) -> Any:
    return closed(eqn.params.get("jaxpr") or eqn.params["call_jaxpr"])


def loop_parts(eqn: Any) -> tuple[Any, int, int]:
    """Of a scan: its body, and how many constants and carried values that takes."""
    if "num_consts" in eqn.params:  # as JAX 0.10 has it
        return called(eqn), eqn.params["num_consts"], eqn.params["num_carry"]
    consts, carry, _ = eqn.params["ft_in"].unpack()
    return called(eqn), len(consts), len(carry)


def literal(atom: Any) -> np.ndarray:
    return np.asarray(atom.val, atom.aval.dtype)


def variables(atoms: Sequence[Any]) -> list[Any]:
    return [v for v in atoms if not isinstance(v, Literal)]


@lru_cache(maxsize=4096)
def needed(jaxpr: Any) -> tuple[list[Any], Counter[Any]]:
    """The equations that lead to a result or an effect, and how often each variable is read."""
    equations, reads = [], Counter(variables(jaxpr.outvars))
    for eqn in reversed(jaxpr.eqns):
        if eqn.effects or any(v in reads for v in eqn.outvars):
            equations.append(eqn)
            reads.update(variables(eqn.invars))
    return equations[::-1], reads


def all_equations(jaxpr: Any) -> Iterator[Any]:
    """Those that are needed, at every depth."""
    for eqn in needed(closed(jaxpr).jaxpr)[0]:
        yield eqn
        for value in eqn.params.values():
            value = getattr(value, "solve", value)  # a linear solve holds its transpose too
            for inner in value if isinstance(value, tuple) else (value,):
                if isinstance(inner, Jaxpr | ClosedJaxpr):
                    yield from all_equations(inner)


def solving(eqn: Any, args: list[Any]) -> tuple[Any, list[Any]]:
    """Of a `custom_linear_solve`: the jaxpr that solves, and its arguments."""
    lengths = eqn.params["const_lengths"]
    first = lengths.matvec + lengths.vecmat
    return eqn.params["jaxprs"].solve, args[first : first + lengths.solve] + args[sum(lengths) :]
