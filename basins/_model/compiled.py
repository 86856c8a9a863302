"""Functions of a field, compiled and applied to many rows. For all work besides the runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from basins import _limits
from basins._context import computing
from basins_kernels.native import lanes
from basins_kernels.native.interpreter import UnsupportedError
from basins_kernels.native.machine import vector_width
from basins_kernels.program import Each, Mapped

_on_xla = ContextVar("on_xla", default=False)


@contextmanager
def through_xla(wanted: bool = True) -> Iterator[None]:
    token = _on_xla.set(wanted or _on_xla.get())
    try:
        yield
    finally:
        _on_xla.reset(token)


def is_native() -> bool:
    """Whether this thread's work goes to the native back end, as far as that can take it."""
    device = jax.default_device.value
    return (
        not _on_xla.get() and getattr(device, "platform", device or jax.default_backend()) == "cpu"
    )


def require_scratch(size: int) -> None:
    way_out = "Use a larger dt with exact memory or delays, or else backend='xla'."
    _limits.require_memory("The arrays of the native loop", size, way_out)


def _one_row(function: Callable[..., Any], static: Any, shared: tuple, rows: tuple) -> Any:
    return jax.tree.map(
        itemgetter(0), function(static, *shared, *jax.tree.map(itemgetter(None), rows))
    )


@cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=0)


def _natively(function: Any, static: Any, shared: tuple, width: int, rows: tuple) -> Any:
    program, vector = Mapped(_one_row, (function, static)), min(width, vector_width(float))
    batch = lanes.Batch(program, (shared, jax.tree.map(Each, rows)), {}, vector, require_scratch)
    while not batch.advance(width // vector)[1]:  # Ctrl-C is heard between these
        continue
    return batch.collect()[0]


def by_rows(
    function: Callable[..., Any], static: Any, shared: tuple, width: int, *rows: Any
) -> Any:
    """`function(static, *shared, *rows)` in float64, `width` rows at a time. All may be trees.

    It is compiled once for each `static`, whatever the number of rows.
    """
    count, parts = len(jax.tree.leaves(rows)[0]), []
    with computing():
        if is_native() and not getattr(static, "obstacle", None):
            with suppress(UnsupportedError):
                return _natively(function, static, shared, width, rows)
        for first in range(0, count, width):
            chunk = jax.tree.map(
                itemgetter(np.minimum(np.arange(first, first + width), count - 1)), rows
            )
            parts.append(jax.device_get(_jitted(function)(static, *shared, *chunk)))
    return jax.tree.map(lambda *each: np.concatenate(each)[:count], *parts)
