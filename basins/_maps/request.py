"""What a map or a sweep is asked to be, checked before any work starts."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from basins import _limits
from basins._checks import coordinates, finite_array, one_of, one_state, orders, whole
from basins._classify.classifiers import Classifier, Regimes, choose_classifier
from basins._classify.prepare import Case
from basins._display import unused_name
from basins._errors import InputError, brief
from basins._io.records import digest
from basins._model.data import TOLERANCES, ModelData
from basins._model.quantities import Quantity
from basins._results.grid import Grid, quantities_in
from basins._results.maps import Swept
from basins._run.complexity import MEASURES
from basins._run.disturbed import noise_refused
from basins._run.guess import first_try
from basins._run.halving import SAMPLE
from basins._run.options import Draws, Varied
from basins._run.resolve import check_keywords, check_times, resolve
from basins._stability.settling import last_disturbance

_CHUNK, _CORNERS = 2**16, 16
PATHS = 64


@dataclass(frozen=True)
class Request:
    grid: Grid
    cases: Sequence[Case]  # one for each frame
    classifier: Classifier
    refine: bool = False
    settling_time: bool = False
    swept: Swept | None = None

    def describe(self, tail: float | None) -> dict[str, Any]:
        """The call, in the terms in which a checkpoint folder of another call is refused."""
        options = self.cases[0][1]
        grid = {
            k: f"{len(v)} values from {v[0]:g} to {v[-1]:g} #{digest(v)[:8]}" if np.ndim(v) else v
            for k, v in self.grid.entries.items()
        }
        return options.record() | {
            "dt": options.step,
            "grid": grid,
            "grid order": list(self.grid.axes),
            "sweep": self.swept and {self.swept.name: self.swept.values},
            "refine": self.refine,
            "settling_time": self.settling_time,
            "tail": tail,
        }


def swept_values(values: Any) -> np.ndarray:
    array = finite_array("The swept values", values)
    if array.ndim != 1 or not array.size:
        raise InputError(f"The swept values must be a list of numbers, got {brief(values)}.")
    _limits.at_most("swept values", array.size, _limits.FRAMES, "Use fewer.")
    return array.copy()


def _split(
    model: ModelData, alpha: Any, grid: Grid
) -> tuple[ModelData, Any, Grid, tuple[Varied, ...]]:
    """Set the orders and parameters that a grid fixes, and describe those on its axes."""
    varied, quantities = [], quantities_in(model, grid.entries)
    own = {q.key: 1.0 for q in quantities.values() if q.kind == "own order"}
    if alpha is None and len(own) == len(model.variables):
        alpha = own
    for name, quantity in quantities.items():
        values = grid.entries[name]
        if quantity.kind == "order" and alpha is not None:
            raise InputError(f"The grid has {name}, and alpha is given too. Leave one out.")
        if name in grid.fixed or quantity.kind != "param":
            model, alpha = quantity.set(model, alpha, float(np.max(values)))
        if name in grid.axes:
            varied.append(Varied(quantity.spelling, float(values.min()), float(values.max())))
    fixed = {name: value for name, value in grid.fixed.items() if name not in quantities}
    return model, alpha, replace(grid, fixed=fixed), tuple(varied)


def _sample(grid: Grid) -> np.ndarray:
    """Some of the starts, with the lowest and the highest values of all columns."""
    ends = [[f(grid.entries[name]) for name in grid.columns] for f in (np.min, np.max)]
    return np.vstack([ends, grid[np.random.default_rng(0).integers(len(grid), size=SAMPLE - 2)]])


def _longest_disturbed(model: ModelData, varied: Sequence[Varied]) -> ModelData:
    """At the corner of the parameters' axes where its driving and its events end latest."""
    spans = {name[6:]: ends for name, *ends in varied if name.startswith("param:")}
    if not (model.driving or model.events):
        return model
    corners = itertools.islice(itertools.product(*spans.values()), _CORNERS)
    models = (model.with_params(dict(zip(spans, corner, strict=True))) for corner in corners)
    return max(models, key=last_disturbance)


def build_request(
    model: ModelData,
    grid: Any,
    settings: tuple[Any, Any, Any],
    classifier: Any,
    keywords: Mapping[str, Any],
    over: tuple[str, Any] | None = None,
    draws: Draws | None = None,
) -> Request:
    """`settings` are alpha, t_end and dt; `over` is what a sweep varies, and its values."""
    alpha, t_end, dt = settings
    model, alpha, grid, varied = _split(model, alpha, Grid.of(model, grid))
    keywords = dict(keywords)
    flags = {key: bool(keywords.pop(key, False)) for key in ("refine", "settling_time")}
    if model.noise and draws:
        draws = draws._replace(paths=PATHS) if draws.paths is None else draws
        runs = len(grid) * whole("paths", draws.paths)
        _limits.at_most("runs", runs, _limits.POINTS, "Use fewer paths, or a coarser grid.")
        if wanted := [key for key, value in flags.items() if value]:
            raise noise_refused(model, wanted[0])
        model.settings("t_end", t_end=t_end)  # on which the probabilities depend
    systems, swept = [(model, alpha)], None
    if over:
        quantity = Quantity.named(model, over[0])
        if quantity.spelling in (each.name for each in varied):
            raise InputError(f"The sweep is over {over[0]}, which is an axis of the grid too.")
        quantities_in(model, dict.fromkeys([*grid.varied, quantity.spelling]))
        values = swept_values(over[1])
        systems = [quantity.set(model, alpha, value) for value in values.tolist()]
        dimension = (
            unused_name("order", model.variables)
            if quantity.name in model.variables
            else quantity.name
        )
        swept = Swept(dimension, values, quantity.kind != "param")
    starts, exponents = _sample(grid), isinstance(classifier, Regimes)
    free: tuple[str, ...] = ()
    if not exponents:
        lowest = [
            min(
                orders(
                    m.settings("alpha", alpha=a, method=keywords.get("method")).alpha, m.variables
                )
            )
            for m, a in systems
        ]
        lowest += [each.low for each in varied if each.name.startswith("order:")]
        t_end, free = first_try(
            _longest_disturbed(model, varied),
            grid.box,
            keywords | {"t_end": t_end, "dt": dt},
            lowest,
        )
    cases = [
        (m, resolve(m, a, t_end, dt, keywords, starts, varied, exponents, free, draws))
        for m, a in systems
    ]
    finest = max((o for _, o in cases if not o.tolerance), key=lambda o: o.steps, default=None)
    # Where steps were chosen by halving, all frames take the finest.
    if finest and any(o.step != finest.dt for _, o in cases):
        keywords = {k: v for k, v in keywords.items() if k not in TOLERANCES}
        keywords["method"] = finest.method
        cases = [
            (m, resolve(m, a, t_end, finest.dt, keywords, starts, varied, free=free, draws=draws))
            for m, a in systems
        ]
    for m, options in cases if varied and (model.lags or model.events) else ():
        for first in range(0, len(grid), _CHUNK):
            check_times(m, options, options.per_run(m, grid[first : first + _CHUNK]).params)
    return Request(grid, cases, choose_classifier(classifier), swept=swept, **flags)


def chart_request(
    model: ModelData,
    plane: Any,
    x0: Any,
    settings: tuple[Any, Any, Any],
    wanted: Regimes,
    keywords: Mapping[str, Any],
) -> Request:
    if not isinstance(plane, Mapping) or len(plane) not in (1, 2):
        raise InputError(
            f"A chart takes one or two orders or parameters with their values, got {brief(plane)}."
        )
    check_keywords(keywords)
    start = one_state("The start x0", model.starts(x0), model.variables)
    grid = {k: coordinates(k, v) for k, v in plane.items()}
    grid |= {k: v for k, v in zip(model.variables, start, strict=True) if k not in grid}
    given = [wanted.measures] if isinstance(wanted.measures, str) else wanted.measures or ()
    chosen = {one_of("measure", name, MEASURES) for name in given}
    wanted = replace(wanted, measures=tuple(name for name in MEASURES if name in chosen))
    return build_request(model, grid, settings, wanted, keywords)
