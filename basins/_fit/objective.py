"""The residuals of a model against data, and their derivatives."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from basins._checks import one_of, positive
from basins._fit.data import Data
from basins._fit.unknowns import Unknowns
from basins._model.data import ModelData
from basins._model.links import Link, linked
from basins._results.solution import SolutionData
from basins._run.flow import interpolate, loop_of, trajectory_of
from basins._run.options import Options
from basins_kernels.loop import Loop


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _predict(
    loop: Loop,
    options: Options,
    names: tuple[str, ...],
    links: tuple[Link, ...],
    settings: Array,
    places: Array,
    at: Array,
) -> tuple[Array, Array]:
    """For each row of settings: the states `at` fractional steps, and slopes along `places`."""
    size = len(options.alpha)

    def states(s: Array) -> Array:
        params = linked(links, dict(zip(names, s[2 * size :], strict=True)), folded=False)
        return interpolate(trajectory_of(loop, options, s[:size], s[size : 2 * size], params), at)

    def with_slopes(s: Array) -> tuple[Array, Array]:
        return jax.vmap(lambda ds: jax.jvp(states, (s,), (ds,)), 1, (None, -1))(places)

    return jax.vmap(with_slopes)(settings)


def _noise(data: Data, sigma: Any) -> dict[str, float]:
    spread = {v: float(np.nanstd(x) or np.nanmax(np.abs(x)) or 1) for v, x in data.values.items()}
    if sigma is None:
        return spread
    given = sigma if isinstance(sigma, Mapping) else dict.fromkeys(spread, sigma)
    return spread | {
        one_of("observed variable", v, spread): positive("sigma", s) for v, s in given.items()
    }


class Objective:
    def __init__(
        self, model: ModelData, options: Options, data: Data, unknowns: Unknowns, sigma: Any
    ) -> None:
        self.static = loop_of(model, options, "float64"), options, tuple(model.params), model.links
        self.unknowns, self.t = unknowns, data.t
        self.at = (data.t - options.t0) / options.dt
        table = np.stack([data.values.get(v, np.nan * data.t) for v in model.variables], axis=1)
        self.rows, self.columns = np.nonzero(np.isfinite(table))
        self.observed = table[self.rows, self.columns]
        noise = _noise(data, sigma)
        self.sigma = np.array([noise.get(v, 1.0) for v in model.variables])[self.columns]

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Residuals and their Jacobians at points `(starts, unknowns)` of the search."""
        unknowns = self.unknowns
        settings = unknowns.settings_at(unknowns.from_search(points))
        states, slopes = (
            np.asarray(a)[:, self.rows, self.columns]
            for a in _predict(*self.static, settings, unknowns.places, self.at)
        )
        with np.errstate(all="ignore"):
            chain = (unknowns.unit * np.cosh(points))[:, None] / self.sigma[:, None]
            return (states - self.observed) / self.sigma, slopes * chain

    def residuals_of(self, solution: SolutionData) -> np.ndarray:
        states = np.array([np.interp(self.t, solution.t, x) for x in solution.x.T])
        return (states[self.columns, self.rows] - self.observed) / self.sigma
