"""The way from models and a grid to a map: prepare every frame, then integrate and label each."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from basins import _limits
from basins._classify.base import Classifier, Context, Learner, Mark, require_classifier
from basins._classify.nearest import Nearest
from basins._classify.tails import Clusters, carry_names
from basins._classify.targets import Targets
from basins._errors import InputError, one_of
from basins._maps.basinmap import BasinMap, Swept
from basins._maps.frame import Frame
from basins._maps.grid import Grid
from basins._maps.refine import refine
from basins._model.model import Model
from basins._run.checkpoint import digest, identify
from basins._run.engine import Engine
from basins._run.job import Gather, Job, Results
from basins._run.options import Options
from basins._stability.find import along

Run = tuple[Model, Options]


class Prepared(NamedTuple):
    """A frame that lacks only its runs."""

    model: Model
    options: Options
    tail: float | None
    learn: Learner
    marks: tuple[Mark, ...]
    critical_orders: dict[str, float]


@dataclass(frozen=True)
class Request:
    grid: Grid
    runs: Sequence[Run]
    classifier: Classifier
    refine: bool = False
    settling_time: bool = False
    swept: Swept | None = None


def choose_classifier(classifier: Any) -> Classifier:
    return Nearest() if classifier is None else require_classifier(classifier)


def _require_targets(classifier: Classifier, contexts: list[Context]) -> None:
    if not isinstance(classifier, Nearest) or not classifier._needs_equilibria:
        return
    found = [e for context in contexts for e in context.equilibria or ()]
    for name in classifier.targets or ():
        one_of("equilibrium", name, dict.fromkeys(e.name for e in found))
    if classifier.targets is None and not any(e._can_attract for e in found):
        raise InputError(
            f"There is no target: {contexts[0].model.name!r} has no equilibrium inside its bounds "
            "that is stable at any order. Widen the bounds, give Nearest(targets={name: state}), "
            "or find attractors that are not points with Clusters (--clusters)."
        )


def prepare(
    runs: Sequence[Run], classifier: Classifier, box: np.ndarray, engine: Engine
) -> list[Prepared]:
    """Find every frame's targets, so that a mistake shows before the long work starts."""
    tail = classifier._tail
    for _, o in runs:
        if tail and not 4 * o.dt <= tail <= o.t_end - o.t0:
            raise InputError(
                f"tail = {tail:g} must lie between four steps ({4 * o.dt:g}) and the span of the "
                f"run ({o.t_end - o.t0:g})."
            )
    models = [model for model, _ in runs]
    found: Iterable[Any] = (
        along(models) if classifier._needs_equilibria else ((m, None) for m in models)
    )
    contexts = [
        Context(model, options, box, engine, equilibria, len(runs) > 1)
        for (model, equilibria), (_, options) in zip(found, runs, strict=True)
    ]
    _require_targets(classifier, contexts)
    return [
        Prepared(
            c.model,
            c.options,
            tail,
            classifier._prepare(c),
            classifier._marks(c),
            {e.name: e.critical_order for e in c.equilibria or () if 0 < e.critical_order < 2},
        )
        for c in contexts
    ]


def assemble(request: Request, frames: Sequence[Prepared], results: Iterable[Results]) -> BasinMap:
    """Label each frame's results as they come, under names shared by all frames."""
    names: list[str] = []
    done: list[Frame] = []
    layers: dict[str, np.ndarray] = {}
    for i, (frame, arrays) in enumerate(zip(frames, results, strict=True)):
        targets = frame.learn(arrays)
        if done and isinstance(request.classifier, Clusters):
            targets = carry_names(targets, done[-1].targets, len(names))
        names += [name for name in targets.names if name not in names]
        labels, distance, _ = targets.label(arrays)
        # The two special labels index this table from its end.
        shared = np.array([*map(names.index, targets.names), -2, -1], np.int16)
        for name, array in (arrays | {"labels": shared[labels], "distance": distance}).items():
            if len(frames) == 1:
                layers[name] = array[None]
            else:
                if not i:
                    layers[name] = np.empty((len(frames), *array.shape), array.dtype)
                layers[name][i] = array
        done.append(Frame(frame.model, frame.options, targets, frame.marks, frame.critical_orders))
    settings = request.classifier, request.refine, request.swept
    return BasinMap(tuple(names), request.grid, tuple(done), layers, *settings)


def _settling(targets: Targets) -> tuple[np.ndarray, np.ndarray]:
    points = list(targets.points.values())
    if any(len(p) > 1 for p in points):
        raise InputError("settling_time needs targets that are points, not lines of equilibria.")
    return np.concatenate(points or [np.zeros((1, len(targets.scale)))]), targets.scale


def plan_jobs(request: Request, frames: Sequence[Prepared], engine: Engine) -> list[Job]:
    jobs = []
    for frame in frames:
        gather = Gather(tail=frame.tail)
        if request.settling_time:
            if frame.tail:
                raise InputError("settling_time needs the Nearest classifier.")
            gather = gather._replace(settling=_settling(frame.learn({})))
        if request.refine and frame.options.method == "piecewise-constant":
            raise InputError("refine changes the step, and with it the piecewise-constant map.")
        jobs.append(engine.plan(frame.model, frame.options, gather, len(request.grid)))
    return jobs


def peak_bytes(request: Request, job: Job) -> int:
    """The result, one frame in the making, and refinement's own arrays."""
    each = job.result_bytes + 10 + 8 * request.refine
    frames = len(request.runs)
    return len(request.grid) * (
        each * (frames + (frames > 1) + request.refine) + 4 + 24 * request.refine
    )


def require_room(request: Request, job: Job) -> None:
    what = f"{len(request.runs):,} frame(s) of {len(request.grid):,} points"
    _limits.require_memory(what, peak_bytes(request, job), "Use fewer frames or points.")


def _describe(request: Request) -> dict[str, Any]:
    """The call, in the terms in which a checkpoint folder of another call is refused."""
    (model, options), swept = request.runs[0], request.swept
    grid = {
        k: f"{len(v)} values from {v[0]:g} to {v[-1]:g} #{digest(v)[:8]}" if np.ndim(v) else v
        for k, v in request.grid.entries.items()
    }
    return asdict(options) | {
        "model": identify(model),
        "dt": options.dt,
        "grid": grid,
        "grid order": list(request.grid.axes),
        "sweep": swept and {swept.name: swept.values},
        "refine": request.refine,
        "settling_time": request.settling_time,
        "tail": request.classifier._tail,
    }


def compute(request: Request, engine: Engine, frames: Sequence[Prepared] | None = None) -> BasinMap:
    grid = request.grid
    frames = frames or prepare(request.runs, request.classifier, grid.box, engine)
    jobs = plan_jobs(request, frames, engine)
    require_room(request, jobs[0])
    if engine.wants_checkpoint:
        engine.open_checkpoint(_describe(request))

    def integrate(i: int) -> Results:
        engine.stage = f"frame {i + 1}/{len(jobs)}, " if request.swept else ""
        if not request.refine:
            return engine.integrate(jobs[i], grid)
        results, step = refine(engine, jobs[i], grid, frames[i].learn)
        return results | {"step": step}

    return assemble(request, frames, map(integrate, range(len(jobs))))
