"""The commands that compute maps: `map`, `sweep` and `explore`."""

import os
import tempfile
import time
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import basins
from basins._analysis.convergence import Check
from basins._cli import values
from basins._cli.flags import GridFlags, ModelFlags, RunFlags, SolverFlags, Texts, text_flag
from basins._errors import InputError, one_of, whole
from basins._io.atomic import writable
from basins._limits import size_text
from basins._maps.api import build_request, run_request
from basins._maps.basinmap import BasinMap
from basins._maps.compute import Request
from basins._maps.estimate import estimate
from basins._model.model import Model
from basins._model.quantities import Quantity

Out = Annotated[
    Path,
    Option(
        help="The file; its picture goes beside it. End it in .pdf, .svg or .csv for those too."
    ),
]
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".eps")


def _request(
    model: Model, solver: SolverFlags, where: GridFlags, over: tuple[str, Any] | None, extra: dict
) -> Request:
    grid, swept_order = where.grid(model), None
    if over and Quantity.named(model, over[0]).kind == "order":
        swept_order = min(over[1])
    keywords = solver.completed(model, grid.box, swept_order)
    alpha, t_end, dt = (keywords.pop(k, model._defaults.get(k)) for k in ("alpha", "t_end", "dt"))
    classifier = where.classifier(t_end - keywords.get("t0", 0))
    keywords |= extra | {"refine": where.refine}
    return build_request(model, grid.entries, (alpha, t_end, dt), classifier, keywords, over)


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s"


def _dry_run(request: Request, keywords: dict[str, Any], run: RunFlags) -> None:
    cost = estimate(request, keywords)
    if run.as_json:
        values.print_json(cost._asdict())
        return
    print(f"{len(request.runs):,} frame(s) of {len(request.grid):,} starts: {request.runs[0][1]}")
    remark = ", or much less with refinement" * request.refine
    print(f"Estimated time: {_duration(cost.seconds)}{remark}")
    print(f"Estimated memory: {size_text(cost.memory)}, besides what Python and JAX take")


def _save(m: BasinMap, path: Path) -> None:
    """After hours of work a full disk must not lose the result."""
    try:
        m.save(path)
    except (InputError, OSError, RuntimeError) as error:
        handle, rescue = tempfile.mkstemp(prefix="basins-", suffix=".nc")
        os.close(handle)
        try:
            m.save(rescue)
        except (OSError, RuntimeError):
            Path(rescue).unlink()
            raise InputError(f"Could not write {path}, nor a temporary file: {error}") from None
        raise InputError(f"Could not write {path}: {error} The result is in {rescue}.") from None


def _draw(m: BasinMap, out: Path, checks: list[Check], animation: Path | None) -> list[Path]:
    picture = out if out.suffix.lower() in _PICTURES else out.with_suffix(".png")
    writers: dict[Path, Any] = {picture: m.plot}
    if out.suffix.lower() == ".csv":
        writers[out] = m.to_csv
    if animation:
        writers |= {
            picture.with_stem(f"{out.stem}-fractions"): m.plot_fractions,
            animation: m.animate,
        }
    for i, check in enumerate(checks):
        suffix = f"-{i + 1}" if len(checks) > 1 else ""
        writers[picture.with_stem(f"{out.stem}-check{suffix}")] = check.plot
    for path, write in writers.items():
        write(path)
    return list(writers)


def _report(
    m: BasinMap, checks: list[Check], files: list[Path], seconds: float, as_json: bool
) -> None:
    if not as_json:
        print(m.summary())
        for i, check in enumerate(checks):
            print("\n".join(["", *filter(None, [m._frame_title(i)]), repr(check)]))
        print(f"Computed in {_duration(seconds)}. Wrote {', '.join(map(str, files))}.")
        return
    record = {"fractions": m.fractions(), "alpha": m.alpha, "t_end": m.t_end, "dt": m.dt}
    if m._swept:
        record |= {"over": m._swept.name, "values": m._swept.values}
    if checks:
        record["checks"] = [
            {"passed": check.passed, "notes": check.notes}
            | {
                k: {"changed": c.changed, "area_change": c.area_change}
                for k, c in check.comparisons.items()
            }
            for check in checks
        ]
    values.print_json(
        record | {"notes": m.notes, "seconds": seconds, "files": list(map(str, files))}
    )


def _compute(
    request: Request, solver: SolverFlags, run: RunFlags, out: Path, animation: Path | None = None
) -> None:
    ending = one_of("ending of --out", out.suffix.lower() or ".nc", (".nc", ".csv", *_PICTURES))
    out = writable(out)
    path = out if out.suffix and ending == ".nc" else writable(out.with_suffix(".nc"))
    sample = None if run.sample is None else whole("--check-sample", run.sample)
    with run.executor() as executor:
        keywords = {"executor": executor, "devices": solver.keywords().get("devices")}
        keywords["progress"] = not run.quiet
        if run.dry_run:
            _dry_run(request, keywords, run)
            return
        started = time.perf_counter()
        try:
            m = run_request(request, keywords | {"checkpoint": run.checkpoint})
        except KeyboardInterrupt as interrupt:
            if run.checkpoint is None:
                interrupt.add_note("Nothing was kept. With --checkpoint FOLDER a run can resume.")
            raise
        seconds = time.perf_counter() - started
        _save(m, path)
        wanted = m.frames if run.check or sample else []
        checks = [basins.check(frame, sample, **keywords) for frame in wanted]
    _report(m, checks, [path, *_draw(m, out, checks, animation)], seconds, run.as_json)


def _without_windows() -> None:
    os.environ["MPLBACKEND"] = "agg"


def make_map(
    source: ModelFlags,
    solver: SolverFlags,
    where: GridFlags,
    run: RunFlags,
    out: Out = Path("map.nc"),
) -> None:
    """Map the basins of a model, and write the file and the picture."""
    _without_windows()
    extra = {"settling_time": run.settling_time}
    _compute(_request(source.load(), solver, where, None, extra), solver, run, out)


def make_sweep(
    source: ModelFlags,
    series: Annotated[
        str, text_flag("--values", "LIST", "As in 0.89,0.8,0.75, or FIRST:LAST:COUNT.")
    ],
    solver: SolverFlags,
    where: GridFlags,
    run: RunFlags,
    over: Annotated[str, Option(help="alpha, alpha_<variable>, or a parameter.")] = "alpha",
    out: Out = Path("sweep.nc"),
    animate: Annotated[
        Path | None, Option(help="A GIF or MP4; by default a GIF beside --out.")
    ] = None,
) -> None:
    """Map the basins over an order or a parameter: panels, shares and an animation."""
    _without_windows()
    from basins._plot.sweeps import animation_format

    animation_format(animation := writable(animate or writable(out).with_suffix(".gif")))
    swept, extra = (over, values.series("--values", series)), {"settling_time": run.settling_time}
    _compute(_request(source.load(), solver, where, swept, extra), solver, run, out, animation)


def explore(
    source: ModelFlags,
    solver: SolverFlags,
    where: GridFlags,
    sliders: Annotated[
        Texts, text_flag("--slider", "NAME[=LOW:HIGH]", "Offer a parameter.")
    ] = None,
) -> None:
    """Open a window to zoom into a model's map, or into a saved one (a .nc file)."""
    spans = {
        name: values.span(f"--slider {name}", span) if span else None
        for name, _, span in (item.partition("=") for item in sliders or ())
    }
    if source.model.lower().endswith(".nc"):
        if source.changes or where != GridFlags(refine=where.refine):
            raise InputError(
                "A saved map brings its parameters, grid and targets. Give a model to change them."
            )
        keywords: dict[str, Any] = solver.keywords() | ({"refine": True} if where.refine else {})
        basins.explore(basins.load(source.model), sliders=spans, **keywords)
        return
    request = _request(source.load(), solver, where, None, {})
    (model, options), devices = request.runs[0], solver.keywords().get("devices")
    keywords = options.keywords() | {"refine": request.refine, "devices": devices}
    basins.explore(
        model, request.grid.entries, sliders=spans, classifier=request.classifier, **keywords
    )
