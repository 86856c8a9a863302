"""The adaptive method: its maps beside `abm`'s, its horizons, and work against precision."""

import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mpmath
import numpy as np
from scipy.special import erfcx, gamma

import basins
from bench.measure import MODEL, main_job, race, report, seconds, window
from bench.peers import pycaputo_adaptive
from gallery import COLORS, RESULTS

_REFERENCE = Path(__file__).parents[2] / "tests" / "data" / "generalist-maps.json"
_RTOLS = 10.0 ** -np.arange(3, 10)

_map = partial(basins.basin_map, MODEL, method="adaptive", progress=False)


def _at_focus(m: basins.BasinMap) -> np.ndarray:
    return m.labels.values == m.names.index("P32")


def maps() -> None:
    stored, unlike = json.loads(_REFERENCE.read_text()), []
    for row in stored:
        want = np.array([[cell == "#" for cell in line] for line in row["rows"]]).T
        unlike.append(str((_at_focus(_map(window(64), row["alpha"])) != want).sum()))
    orders = [row["alpha"] for row in stored]
    report(
        f"Adaptive: pixels of 4,096 unlike the reference, at orders {str(orders)[1:-1]}",
        ", ".join(unlike),
    )

    cases = (0.75, 500), (0.886, 500), (0.75, 1e6)
    tasks = [partial(_map, window(128), *case) for case in cases]
    times = race(*tasks, rounds=3)
    for (order, t_end), task, spent in zip(cases, tasks, times, strict=True):
        m = task()
        counts = "{:.0f} steps and {:.0f} rejected".format(
            *np.mean(np.array([m.steps, m.rejected]), axis=(1, 2))
        )
        ratio = (
            f"{main_job(order) / spent:.0f} times as fast as `abm` ({main_job(order):.0f} s)"
            if t_end == 500
            else f"{spent / times[0]:.2f} times the cost of t = 500"
        )
        report(
            f"Adaptive: 128 x 128 at order {order} to t = {t_end:,.0f}",
            f"{spent:.2f} s, {counts}; {ratio}",
        )

    counts = ", ".join(str(_at_focus(_map(window(16), a, 1e6)).sum()) for a in (0.88, 0.885, 0.886))
    report("Adaptive: starts of 256 at P32 at t = 10^6, at orders 0.88, 0.885, 0.886", counts)

    refined = seconds(
        partial(basins.sweep, MODEL, window(512), "alpha", orders, refine=True, progress=False)
    )
    report("Figure 5 at 512 x 512 by `abm`, refined", f"{refined:.0f} s")


class _Problem(NamedTuple):
    name: str
    field: Callable[[Any, Any, Any], Any]
    y0: float
    order: float
    t_end: float
    exact: Callable[[float], float]


def _linear(t: Any, y: Any, params: Any) -> Any:
    return -y


def _table_a(t: Any, y: Any, params: Any) -> Any:
    powers = 40320 / gamma(8.5) * t**7.5 - 3 * gamma(5.25) / gamma(4.75) * t**3.75
    return powers + 9 / 4 * gamma(1.5) + (1.5 * t**0.25 - t**4) ** 3 - abs(y) ** 1.5


def _relaxation(order: float) -> _Problem:
    def exact(t: float) -> float:
        return float(mpmath.invertlaplace(lambda s: s ** (order - 1) / (s**order + 1), t))

    return _Problem(f"$D^{{{order}}} y = -y$", _linear, 1, order, 5, exact)


def _curve(
    problem: _Problem, model: basins.Model, settings: list[dict[str, Any]]
) -> Iterator[tuple[int, float, float]]:
    """The steps, the seconds and the error of each run that stays bounded."""
    for keywords in settings:
        run = partial(
            basins.solve,
            model,
            problem.y0,
            problem.order,
            problem.t_end,
            save_every=None,
            progress=False,
            **keywords,
        )
        if not (sol := run()).diverged:
            steps = (
                round(problem.t_end / sol.dt)
                if sol.dt
                else np.array([sol.steps, sol.rejected]).sum()
            )
            yield steps, seconds(run), abs(sol.final[0] / problem.exact(problem.t_end) - 1)


def _peer_curve(problem: _Problem) -> Iterator[tuple[int, float, float]]:
    for chi in 4.0 ** -np.arange(6):
        started = time.perf_counter()
        if not (found := pycaputo_adaptive(*problem[1:5], chi)):
            return
        yield found[0], time.perf_counter() - started, abs(found[2] / problem.exact(found[1]) - 1)


def precision() -> None:
    stiff = _Problem(
        "$D^{0.5} y = -1000 y$",
        lambda t, y, p: -1000 * y,
        1,
        0.5,
        5,
        lambda t: erfcx(1000 * t**0.5),
    )
    drawn = [
        _relaxation(0.8),
        stiff,
        _Problem(
            "Garrappa's problem A, order 0.5",
            _table_a,
            0,
            0.5,
            1,
            lambda t: (t**4 - 1.5 * t**0.25) ** 2,
        ),
    ]
    figure, axes = plt.subplots(2, 3, figsize=(11, 6.5), sharey=True, layout="constrained")
    worst, steps = 0.0, 4 ** np.arange(2, 10)
    for problem in [*drawn, *map(_relaxation, (0.2, 0.5, 1))]:
        model = basins.Model(problem.field, ["y"])
        curves = {"adaptive": list(_curve(problem, model, [{"rtol": rtol} for rtol in _RTOLS]))}
        worst = max(worst, (np.array(curves["adaptive"])[:, 2] / _RTOLS).max())
        if problem not in drawn:
            continue
        for method in ("abm", "trapezoid"):
            fixed = [
                {"method": method, "dt": problem.t_end / n, "memory_tol": 1e-12} for n in steps
            ]
            curves[method] = list(_curve(problem, model, fixed))
        try:
            curves["pycaputo, adaptive PECE"] = list(_peer_curve(problem))
        except ImportError:
            report("pycaputo", "not installed; see the `bench` extra")
        _draw(axes[:, drawn.index(problem)], problem.name, curves)
    report(
        "Adaptive: the largest error over `rtol`, from 1e-3 to 1e-9, on six exact solutions",
        f"{worst:.1f}",
    )
    for ax in axes[:, 0]:
        ax.set_ylabel("relative error at the end")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(RESULTS / "precision.png", dpi=130)


def _draw(axes: Any, title: str, curves: dict[str, list[tuple[int, float, float]]]) -> None:
    for (name, points), color, marker in zip(curves.items(), COLORS, "osD^", strict=False):
        steps, spent, error = np.reshape([p for p in points if p[2] < 1], (-1, 3)).T
        for ax, work in zip(axes, (steps, spent), strict=True):
            ax.loglog(work, error, marker=marker, color=color, label=name)
    axes[0].set(title=title, xlabel="steps, with those rejected")
    axes[1].set(xlabel="seconds for one trajectory")
    for ax in axes:
        ax.grid(alpha=0.3)
        ax.tick_params(which="minor", labelbottom=False)
