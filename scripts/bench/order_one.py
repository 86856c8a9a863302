"""Order 1 on one core, beside heyoka and diffrax, each at the loosest tolerance that serves."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import basins
from bench.measure import race, report

_STARTS = 4096
_TOLERANCES = 10.0 ** -np.arange(2, 11)
_FAR, _WRONG = 0.1, 0.01  # an end is wrong if it is so far off, and this share of them may be

Solver = Callable[[float], Callable[[], np.ndarray]]
"""From a tolerance to a task that gives the ends."""


class _System(NamedTuple):
    variables: str
    field: Callable[..., list[Any]]  # of a module of functions, the time and the variables
    reach: float  # of the starts
    t_end: float

    @property
    def x0(self) -> np.ndarray:
        shape = _STARTS, len(self.variables)
        return np.random.default_rng(0).uniform(-self.reach, self.reach, shape)


_SYSTEMS = {
    "double well": _System("xv", lambda f, t, x, v: [v, 0.05 + x - x * x * x - 0.1 * v], 1, 200),
    "forced Duffing": _System(
        "xv", lambda f, t, x, v: [v, 0.2 * f.cos(t) - 0.08 * v - x * x * x], 1, 1000
    ),
    "pendulum": _System("xv", lambda f, t, x, v: [v, 0.5 - 0.1 * v - f.sin(x)], 3, 200),
    "Lorenz at rho = 15": _System(
        "xyz", lambda f, t, x, y, z: [10 * (y - x), x * (15 - z) - y, x * y - 8 / 3 * z], 20, 50
    ),
}


def _ours(system: _System, tol: float) -> Callable[[], np.ndarray]:
    model = basins.Model(
        lambda t, x, p: jnp.stack(system.field(jnp, t, *x)), list(system.variables)
    )
    run = partial(basins.solve, model, system.x0, 1, system.t_end, save_every=None, rtol=tol)
    return lambda: run(devices=jax.devices("cpu")[:1], progress=False).final


def _heyoka(system: _System, tol: float) -> Callable[[], np.ndarray]:
    import heyoka

    variables, width = heyoka.make_vars(*system.variables), heyoka.recommended_simd_size()
    equations = list(zip(variables, system.field(heyoka, heyoka.time, *variables), strict=True))
    solver = heyoka.taylor_adaptive_batch(equations, np.zeros((len(variables), width)), tol=tol)
    groups = system.x0.reshape(-1, width, len(variables))

    def ends(group: np.ndarray) -> np.ndarray:
        solver.set_time(0.0)
        solver.state[:] = group.T
        solver.propagate_until(float(system.t_end))
        return np.array(solver.state.T)

    return lambda: np.concatenate([ends(group) for group in groups])


def _diffrax(system: _System, tol: float) -> Callable[[], np.ndarray]:
    import diffrax

    term = diffrax.ODETerm(lambda t, x, _: jnp.stack(system.field(jnp, t, *x)))

    def end(x0: Any) -> Any:
        controller, span = diffrax.PIDController(tol, tol), (0, system.t_end, None)
        found = diffrax.diffeqsolve(
            term,
            diffrax.Tsit5(),
            *span,
            x0,
            stepsize_controller=controller,
            max_steps=None,
            throw=False,
        )
        return found.ys[0]

    compiled, tiles = jax.jit(jax.vmap(end)), np.split(system.x0, _STARTS // 256)

    def run() -> np.ndarray:
        with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):
            return np.concatenate([np.asarray(compiled(tile)) for tile in tiles])

    return run


def _loosest(solver: Solver, truth: np.ndarray) -> tuple[Callable[[], np.ndarray], str]:
    for tol in _TOLERANCES:
        wrong = np.mean(~(np.abs((task := solver(tol))() - truth).max(axis=1) <= _FAR))
        if wrong <= _WRONG:
            break
    return task, f"{tol:.0e}, {wrong:.1%} wrong"


def peers() -> None:
    solvers = {"ours": _ours, "heyoka": _heyoka, "diffrax": _diffrax}
    for name, system in _SYSTEMS.items():
        try:
            truth = _heyoka(system, 1e-15)()
            tasks, how = zip(
                *(_loosest(partial(s, system), truth) for s in solvers.values()), strict=True
            )
        except ImportError:
            report("heyoka and diffrax", "not installed; see the `bench` extra")
            return
        times = race(*tasks) / _STARTS * 1e6
        cells = (f"{who} {t:,.1f} ({at})" for who, t, at in zip(solvers, times, how, strict=True))
        report(f"Order 1, µs for a start: {name}", "; ".join(cells))
