"""What noise and events cost."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import basins
from bench.measure import BATCH, DT, MODEL, ORDER, ours, peak_memory, race, report, starts

_STEPS, _PATHS = 4096, 4096
_WELL = basins.Model.from_equations({"x": "x - x^3"}, noise={"x": 0.5})

_MAP = """
import sys, basins
well = basins.Model.from_equations({"x": "x - x^3"}, bounds={"x": (-2, 2)}, noise={"x": 0.5})
basins.basin_map(well, {"x": basins.axis(-2, 2, 1024)}, 0.8, 8, 2**-4, paths=int(sys.argv[1]))
"""


def _runs(model: basins.Model, steps: int) -> Callable[[], Any]:
    run = starts(BATCH), ORDER, steps * DT, DT
    return partial(basins.solve, model, *run, save_every=None, progress=False)


def _diffrax(tile: int) -> Callable[[], np.ndarray]:
    """Its quickest way: Euler's method, on a path that cannot be asked twice."""
    import diffrax

    def end(key: Any) -> Any:
        path = diffrax.UnsafeBrownianPath((), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, _: x - x**3), diffrax.ControlTerm(lambda *_: 0.5, path)
        )
        span, way = (0, _STEPS * DT, DT, jnp.array(-1.0)), diffrax.ForwardMode()
        found = diffrax.diffeqsolve(terms, diffrax.Euler(), *span, adjoint=way, max_steps=None)
        return found.ys[0]

    compiled = jax.jit(jax.vmap(end))

    def run() -> np.ndarray:
        with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
            keys = jax.random.split(jax.random.key(0), _PATHS).reshape(-1, tile)
            return np.concatenate([np.asarray(compiled(each)) for each in keys])

    return run


def costs() -> None:
    noisy = MODEL.with_noise({"X": "0.05*X", "Y": "0.05*Y"})
    harvested = MODEL.with_events([{"every": 1, "set": {"Y": "0.99*Y"}}])
    plain, rough, longer, jumping = race(
        ours(BATCH, _STEPS),
        _runs(noisy, _STEPS),
        _runs(noisy, 10 * _STEPS),
        _runs(harvested, _STEPS),
    )
    report("Cost of a step with noise on both variables, over `abm`", f"{rough / plain:.2f}")
    report("Time with noise at ten times the steps", f"{longer / rough:.1f}")
    report("Cost of an `abm` step with a periodic event, over none", f"{jumping / plain:.1f}")
    for paths in (1024, 8192):
        peak, _ = peak_memory(_MAP, paths)
        report(
            f"Peak memory of a map of 1,024 starts, {paths:,} paths each", f"{peak / 1e6:.0f} MB"
        )
    run: dict[str, Any] = {
        "paths": _PATHS,
        "save_every": None,
        "progress": False,
        "devices": jax.devices("cpu")[:1],
    }
    own = partial(basins.solve, _WELL, -1, 1, _STEPS * DT, DT, **run)
    try:
        peers = _diffrax(256), _diffrax(_PATHS)
    except ImportError:
        report("diffrax", "not installed; see the `bench` extra")
        return
    mine, *theirs = race(own, *peers) / _PATHS / _STEPS * 1e9
    report(
        "A noisy step at order 1: ours on one core, diffrax", f"{mine:.1f}, {min(theirs):.1f} ns"
    )
    spreads = (np.std(each) for each in (own().final, peers[0]()))
    report("The spread of their ends", ", ".join(f"{each:.3f}" for each in spreads))
