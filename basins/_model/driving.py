"""Parameters that are functions of time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from basins._model.program import Program, run

NEVER = 1e9
"""A time by which any driving that ends has ended."""


class Driving(NamedTuple):
    names: tuple[str, ...]
    program: Program  # with a result for each, in terms of t and the parameters that remain

    def at(self, t: Any, params: Mapping[str, Any], folded: bool = True) -> dict[str, Any]:
        """All parameters at this time; by JAX unless `folded`."""
        with np.errstate(all="ignore"):
            values = run(self.program, {**params, "t": t}, folded)
        return {**params, **dict(zip(self.names, values, strict=True))}


@dataclass(frozen=True)
class DrivenField:
    """What is not said here, it has from the field that is driven."""

    base: Any
    driving: Driving

    reads_time = True

    def __call__(self, t: Array, x: Array, params: Mapping[str, Any], *past: Array) -> Array:
        return self.base(t, x, self.driving.at(t, params, folded=False), *past)

    @property
    def numbers(self) -> list[float]:
        return [
            *self.base.numbers,
            *(v for kind, v in self.driving.program.nodes if kind == "number"),
        ]

    def __getattr__(self, name: str) -> Any:
        if name not in ("lags", "variables", "obstacle", "identity", "identity_in_format_1"):
            raise AttributeError(name)
        return getattr(self.base, name)
