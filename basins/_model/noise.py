"""White noise on variables and on parameters, read from a user's description."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from basins._checks import one_of
from basins._errors import InputError
from basins._model.data import ModelData
from basins._model.fields import EquationField, evaluate
from basins._model.program import names_in

_PROBES = 32


@dataclass(frozen=True)
class Diffusion:
    """As the kernels' `Noise`. Each name has a source of its own.

    Noise on a parameter acts on the field through its slope in that parameter.
    """

    names: tuple[str, ...]
    sizes: EquationField  # with a result for each name
    field: Any
    reached: tuple[str, ...]  # the variables on which some source acts

    @property
    def sources(self) -> int:
        return len(self.names)

    def __call__(
        self, t: Array, x: Array, params: Mapping[str, Any], pushes: Any, *past: Array
    ) -> Array:
        each = dict(zip(self.names, self.sizes(t, x, params) * pushes, strict=True))
        total = jnp.stack([each.pop(v, jnp.zeros((), x.dtype)) for v in self.sizes.variables])
        if not each:
            return total
        _, slope = jax.jvp(
            lambda values: self.field(t, x, {**params, **values}, *past),
            ({name: params[name] for name in each},),
            (each,),
        )
        return total + slope


def _reached_by(model: ModelData, name: str) -> list[str]:
    """The variables whose rate a parameter enters. White noise has no square, nor any function."""
    if followers := [link.name for link in model.links if name in names_in(link.program)]:
        raise InputError(
            f"Noise on {name} would not reach {followers[0]}, which is defined from it. "
            f"Move {followers[0]} to the definitions."
        )
    rng = np.random.default_rng(0)
    low, high = np.array([model.bounds.get(v, (0.1, 1.0)) for v in model.variables]).T
    t, x = rng.uniform(0, 10, _PROBES), rng.uniform(low, high, (_PROBES, len(low)))
    # Another parameter that is 0 just now would hide this one.
    params = {k: v or 0.618 for k, v in model.params.items()} | {name: model.params[name]}
    below, at, above = (
        np.nan_to_num(evaluate(model.field, t, x, params | {name: params[name] + shift}))
        for shift in (-1, 0, 2)
    )
    if not np.allclose(2 * below + above, 3 * at, 0, 1e-9 * np.abs([below, above]).max()):
        raise InputError(
            f"Noise on {name} needs equations that are linear in {name}, and these are not. "
            "Put the noise on a variable."
        )
    return [v for v, moves in zip(model.variables, (above != at).any(axis=0), strict=True) if moves]


def diffusion_of(
    model: ModelData, texts: Mapping[str, str], read: Callable[..., EquationField]
) -> Diffusion:
    """`read` parses texts, each under the name that its errors get."""
    reached: list[str] = []
    for name in texts:
        one_of("variable or parameter with noise:", name, [*model.variables, *model.params])
        reached += [name] if name in model.variables else _reached_by(model, name)
    sizes = read({f"Noise on {name}": text for name, text in texts.items()})
    return Diffusion(tuple(texts), sizes, model.field, tuple(dict.fromkeys(reached)))
