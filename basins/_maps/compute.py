"""The way from a request to a map: prepare every frame, then integrate and label them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from basins import _limits
from basins._classify.labeller import Labelled, Labeller
from basins._classify.naming import Names
from basins._classify.prepare import prepare
from basins._classify.trials import judged, tested
from basins._classify.verdict import Note, announce
from basins._codes import Special, recode
from basins._machine import free_memory
from basins._maps import noisy
from basins._maps.request import Request
from basins._model.compiled import through_xla
from basins._results.maps import Frame, MapData
from basins._run.engine import Engine
from basins._run.job import Job
from basins._run.options import Resources


def _renamed(labellers: Sequence[Labeller], parts: Iterable[Labelled]) -> Iterator[Labelled]:
    """So that an attractor has one name in all frames."""
    shared = Names(labellers[-1].system.model.anchors)
    for labeller, part in zip(labellers, parts, strict=True):
        if labeller.grows and len(labellers) > 1:
            part = part.renamed(shared.of(part.system, labeller.targets, part.targets))
        yield part


def assemble(request: Request, labellers: Sequence[Labeller], parts: Iterable[Labelled]) -> MapData:
    """Gather each frame's labels as they come, under names shared by all frames."""
    names: list[str] = []
    frames: list[Frame] = []
    layers: dict[str, np.ndarray] = {}
    for i, (labeller, part) in enumerate(zip(labellers, _renamed(labellers, parts), strict=True)):
        names += [name for name in part.targets.names if name not in names]
        own = {"labels": recode(part.labels, part.targets.names, names), "distance": part.distance}
        for name, array in (part.runs.arrays() | own | {"arrived": part.arrived}).items():
            if len(labellers) == 1:
                layers[name] = array[None]
            else:
                if not i:
                    layers[name] = np.empty((len(labellers), *array.shape), array.dtype)
                layers[name][i] = array
        notes = tuple(labeller.notes(part, request.grid))
        options, critical = replace(part.system.options, free=()), labeller.critical_orders or {}
        frames.append(
            Frame(part.system.model, options, part.targets, critical, labeller.tail, notes)
        )
    settings = request.classifier, request.refine, request.swept
    return MapData(tuple(names), request.grid, tuple(frames), layers, *settings)


def _under_noise(request: Request, labellers: Sequence[Labeller], engine: Engine) -> MapData:
    grid = request.grid
    parts, remarks = zip(
        *engine.drive([noisy.attractors(each, grid) for each in labellers]), strict=True
    )
    found = list(_renamed(labellers, parts))
    names = tuple(dict.fromkeys(name for part in found for name in part.targets.names))
    size = 8 * len(grid) * (len(found) + 2) * (len(names) + len(Special))
    _limits.require_memory("The probabilities", size, "Use fewer frames or points.")
    works = [
        noisy.counted(Job(*case), part, grid, names)
        for case, part in zip(request.cases, found, strict=True)
    ]
    layers, notes = zip(*engine.drive(works, 2), strict=True)
    frames = tuple(
        Frame(
            replace(model, anchors=found[i].system.model.anchors),
            options,
            found[i].targets,
            labellers[i].critical_orders or {},
            None,
            (*notes[i], *remarks[i]),
        )
        for i, (model, options) in enumerate(request.cases)
    )
    stacked = {name: np.stack([each[name] for each in layers]) for name in layers[0]}
    return MapData(names, grid, frames, stacked, request.classifier, False, request.swept)


def labellers_for(request: Request, engine: Engine) -> list[Labeller]:
    request = noisy.calm(request) if request.cases[0][1].draws else request
    # Tiles with settling times are named by their targets' last digits, which XLA's search gave.
    with through_xla(request.settling_time and engine.keeps_tiles):
        found = prepare(
            request.cases, request.classifier, request.grid.box, engine, request.grid.settings
        )
    return [replace(labeller, settling_time=request.settling_time) for labeller in found]


def _with_one_span(
    request: Request, labellers: Sequence[Labeller], engine: Engine
) -> Sequence[Labeller]:
    """If the span is ours to choose, all frames take the longest that any needs."""
    if len(labellers) == 1 or "t_end" not in labellers[0].system.options.free:
        return labellers
    tests = engine.drive([tested(labeller, request.grid) for labeller in labellers])
    longest = max((test.labeller.system.options for test in tests), key=lambda o: o.span)
    options = (
        replace(o, t_end=longest.t_end, free=o.free[1:])
        for o in (each.system.options.stretched(longest.steps) for each in labellers)
    )
    return [each.under(o) for each, o in zip(labellers, options, strict=True)]


def _frame_bytes(request: Request, job: Job) -> tuple[int, int]:
    """Of one frame: in the result, and more while it is in the making."""
    each, sweeps = job.result_bytes + 11 + 8 * request.refine, len(request.cases) > 1
    making = each * (sweeps + request.refine) + 4 + 24 * request.refine
    return len(request.grid) * each, len(request.grid) * making


def require_room(
    request: Request, labellers: Sequence[Labeller], engine: Engine, frames: int = 0
) -> int:
    """Refuse what cannot fit. Gives the bytes of the result and of one frame in the making."""
    for labeller in labellers:
        engine.require_fit(labeller.job, len(request.grid))
    kept, making = _frame_bytes(request, labellers[0].job)
    frames = frames or len(labellers)
    what = f"{frames:,} frame(s) of {len(request.grid):,} points"
    _limits.require_memory(what, peak := frames * kept + making, "Use fewer frames or points.")
    return peak


def compute(
    request: Request, engine: Engine, labellers: Sequence[Labeller] = (), preview: bool = False
) -> MapData:
    """A `preview` does not test its labels."""
    grid, labellers = request.grid, labellers or labellers_for(request, engine)
    spare = max(free_memory() - require_room(request, labellers, engine), 0)
    engine.open_checkpoint(request.cases[0][0], partial(request.describe, labellers[0].tail))
    if request.cases[0][1].draws:
        m = _under_noise(request, labellers, engine)
    else:
        refine = grid.neighbours if request.refine else None
        labellers = _with_one_span(request, labellers, engine)
        works = [
            each.work(grid, "integrating", refine) if preview else judged(each, grid, refine=refine)
            for each in labellers
        ]
        at_once = 1 + spare // (2 * _frame_bytes(request, labellers[0].job)[1])
        m = assemble(request, labellers, engine.drive(works, at_once))
    backend = engine.backend(request.cases[0][0])
    notes = tuple(Note(text, "backend") for text in backend.notes)
    frames = (
        replace(f, options=replace(f.options, backend=backend.name), notes=f.notes + notes)
        for f in m.frames
    )
    return replace(m, frames=tuple(frames))


def run_request(request: Request, resources: Resources) -> MapData:
    with Engine(resources) as engine:
        m = compute(request, engine)
    announce(m.notes)
    return m
