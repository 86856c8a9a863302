"""The commands that compute maps: `map`, `sweep`, `chart` and `explore`."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer

import basins
from basins import _plot
from basins._api.basinmap import public_map
from basins._api.chart import RegimeChart
from basins._api.model import public_model
from basins._checks import whole
from basins._classify.classifiers import Regimes
from basins._cli import commands
from basins._cli.actions import output, values
from basins._cli.actions.reading import (
    chosen_classifier,
    chosen_grid,
    chosen_model,
    chosen_plane,
    cluster,
    completed_keywords,
    orders_among,
    solver_keywords,
)
from basins._cli.flags import GridFlags, NoiseFlags
from basins._errors import InputError
from basins._io.atomic import writable
from basins._maps.compute import run_request
from basins._maps.request import Request, build_request, chart_request
from basins._measures.attractors import require_describable
from basins._model.quantities import Quantity
from basins._results.maps import MapData
from basins._run.disturbed import noise_refused
from basins._run.options import Draws, Resources

_TRIED_VALUES = 256

Computing = commands.Map | commands.Sweep | commands.Chart


def _request(
    flags: commands.Map | commands.Sweep | commands.Explore, over: tuple[str, Any] | None = None
) -> Request:
    model = chosen_model(flags)
    grid = chosen_grid(flags, model)
    swept_order = orders_among(model, grid.entries)
    if over and Quantity.named(model, over[0]).kind == "order":
        swept_order = over[1]
    keywords = completed_keywords(flags, model, grid.box, swept_order, labels=True)
    alpha, t_end, dt = (keywords.pop(k, None) for k in ("alpha", "t_end", "dt"))
    classifier = chosen_classifier(flags)
    keywords |= {"checkpoint": getattr(flags, "checkpoint", None)}
    keywords |= {"refine": flags.refine, "settling_time": getattr(flags, "settling_time", False)}
    draws = Draws(flags.paths, flags.seed) if isinstance(flags, NoiseFlags) else None
    return build_request(model, grid.entries, (alpha, t_end, dt), classifier, keywords, over, draws)


@contextmanager
def _workers(flags: Computing) -> Iterator[dict[str, Any]]:
    output.stored_path(flags.out)
    with cluster(flags) as executor:
        where = {key: solver_keywords(flags).get(key) for key in ("devices", "backend")}
        yield where | {"executor": executor, "progress": not flags.quiet}


def _stored(request: Request, flags: Computing, keywords: dict[str, Any]) -> tuple[MapData, float]:
    """The result, once it is safe on disk, and the seconds that it took."""
    started = time.perf_counter()
    m = run_request(request, Resources.among(keywords)._replace(checkpoint=flags.checkpoint))
    seconds = time.perf_counter() - started
    output.save_somewhere(m, output.stored_path(flags.out))
    return m, seconds


def _compute(
    request: Request,
    flags: commands.Map | commands.Sweep,
    animation: Path | None = None,
    frames: int = 1,
) -> None:
    sample = None if flags.sample is None else whole("--check-sample", flags.sample)
    if describes := isinstance(flags, commands.Map) and flags.describe:
        require_describable(request.cases[0][1])
    checks_labels = flags.check or flags.strict or sample
    if (model := request.cases[0][0]).noise and (describes or checks_labels):
        raise noise_refused(model, "--describe" if describes else "--check")
    with _workers(flags) as keywords:
        if flags.dry_run:
            output.print_estimate(request, keywords, flags, frames)
            return
        data, seconds = _stored(request, flags, keywords)
        m = public_map(data)
        wanted = m.frames if checks_labels else []
        checks = [basins.check(frame, sample, **keywords) for frame in wanted]
        found = basins.attractors(m, **keywords) if describes else None

    picture, caveats = partial(output.picture_path, flags.out), not flags.plain
    writers: output.Writers = {picture(): partial(m.plot, caveats=caveats)}
    parts, record = [m.summary()], output.map_record(m, checks)
    if animation:
        writers[picture("-fractions")] = partial(m.plot_fractions, caveats=caveats)
        writers[animation] = partial(m.animate, caveats=caveats)
    for i, check in enumerate(checks):
        writers[picture(f"-check-{i + 1}" if len(checks) > 1 else "-check")] = check.plot
        parts.append(f"{data.frame_title(i)}\n{check}".lstrip())
    if found is not None:
        writers[picture("-attractors")] = found.plot
        parts.append(repr(found))
        record["attractors"] = output.attractor_records(found)
    files = output.write_files(flags.out, m.to_csv, writers)
    output.report(parts, record, files, seconds, flags.as_json)
    if flags.strict and not all(checks):
        raise typer.Exit(1)


def run_chart(flags: commands.Chart) -> None:
    os.environ["MPLBACKEND"] = "agg"
    model, plane = chosen_model(flags), chosen_plane(flags)
    x0 = model.starts(values.numbers("--x0", flags.x0))
    given = completed_keywords(
        flags, model, np.stack([x0, x0]), orders_among(model, plane), exponents=True
    )
    alpha, t_end, dt = (given.pop(k, None) for k in ("alpha", "t_end", "dt"))
    wanted = Regimes(values.number("--transient", flags.transient), values.names(flags.measures))
    request = chart_request(model, plane, x0, (alpha, t_end, dt), wanted, given)
    with _workers(flags) as keywords:
        if flags.dry_run:
            output.print_estimate(request, keywords, flags, 1)
            return
        data, seconds = _stored(request, flags, keywords)
    chart, o = RegimeChart(data), data.frames[0].options
    files = output.write_files(
        flags.out, chart.to_csv, {output.picture_path(flags.out): chart.plot}
    )
    record = {"fractions": data.fractions(), "t_end": o.t_end, "dt": o.step, "notes": chart.notes}
    record["backend"] = o.backend
    output.report([repr(chart)], record, files, seconds, flags.as_json)


def run_map(flags: commands.Map) -> None:
    os.environ["MPLBACKEND"] = "agg"
    _compute(_request(flags), flags)


def run_sweep(flags: commands.Sweep) -> None:
    os.environ["MPLBACKEND"] = "agg"
    animation = writable(flags.animate or writable(flags.out).with_suffix(".gif"))
    _plot.animation_format(animation)
    series = values.series("--values", flags.series)
    frames = len(series)
    if flags.dry_run and frames > _TRIED_VALUES:
        series = np.quantile(series, np.linspace(0, 1, _TRIED_VALUES), method="nearest")
    _compute(_request(flags, (flags.over, series)), flags, animation, frames)


def run_explore(flags: commands.Explore) -> None:
    spans = {
        name: values.span(f"--slider {name}", span) if span else None
        for name, _, span in (item.partition("=") for item in flags.sliders or ())
    }
    if flags.model.lower().endswith(".nc"):
        untouched = vars(GridFlags(refine=flags.refine)).items()
        if (
            flags.changes
            or flags.bounds
            or any(getattr(flags, name) != value for name, value in untouched)
        ):
            raise InputError(
                "A saved map brings its parameters, grid and targets. Give a model to change them."
            )
        keywords: dict[str, Any] = solver_keywords(flags) | (
            {"refine": True} if flags.refine else {}
        )
        if isinstance(stored := basins.load(flags.model), RegimeChart):
            raise InputError(f"{flags.model} is a chart. The explorer takes a model or a map.")
        basins.explore(stored, sliders=spans, **keywords)
        return
    request = _request(flags)
    (model, options), devices = request.cases[0], solver_keywords(flags).get("devices")
    keywords = options.keywords() | {"refine": request.refine, "devices": devices}
    keywords |= dict.fromkeys(options.free)
    basins.explore(
        public_model(model),
        request.grid.entries,
        sliders=spans,
        classifier=request.classifier,
        **keywords,
    )
