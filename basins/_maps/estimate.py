"""What a map would cost, from a short trial on this machine."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basins._classify.classifiers import Clusters, Nearest, Templates, seeks_equilibria
from basins._classify.prepare import Case
from basins._maps.compute import labellers_for, require_room
from basins._maps.request import Request
from basins._results.grid import Grid
from basins._run.engine import Batch, Engine, just
from basins._run.job import Job
from basins._run.options import Resources

_TRIAL_STEPS = 4096
_TRIAL_SECONDS = 2


class Estimate(NamedTuple):
    seconds: float  # without refinement, whose gain cannot be known beforehand
    memory: int  # bytes, beyond what Python and JAX take


def _seconds(engine: Engine, batch: Batch) -> float:
    started = time.perf_counter()
    engine.finish(just(batch))
    return time.perf_counter() - started


def _adaptive_trial(engine: Engine, job: Job, grid: Grid, frames: float) -> Estimate:
    """Runs differ, so a sample is taken, over ever more of the span while that is quick."""
    tile, workers = engine.plan(job, len(grid)).tile, engine.pool.size
    rows = np.random.default_rng(0).integers(len(grid), size=min(len(grid), 12 * tile * workers))
    times = []
    for share in 8.0 ** np.array([-4, -4, -3, -2, -1, 0]):
        trial = replace(job, options=job.options.stretched(job.options.steps, share))
        times.append(_seconds(engine, Batch(trial, grid[rows], within=tile)))
        if len(times) > 2 and times[-1] > _TRIAL_SECONDS:
            break
    rest = times[-1] / share * len(grid) / len(rows) * frames
    return Estimate(times[0] + rest, workers * tile * job.working_bytes)


def _trial(engine: Engine, job: Job, grid: Grid, frames: float) -> Estimate:
    """For `frames` frames with this job's compiled program."""
    if job.options.traits.adaptive:
        return _adaptive_trial(engine, job, grid, frames)
    steps, tile, workers = job.options.steps, engine.plan(job, len(grid)).tile, engine.pool.size
    trial_steps = min(steps, _TRIAL_STEPS)
    trial = replace(job, options=job.options.stretched(trial_steps, trial_steps / steps))
    times = [_seconds(engine, Batch(trial, grid[: tile * workers], within=tile)) for _ in range(4)]
    growth = (steps / trial_steps) ** (2 if job.capacity else 1)
    waves = math.ceil(math.ceil(len(grid) / tile) * frames / workers)
    return Estimate(
        times[0] + sorted(times[1:])[1] * growth * waves, workers * tile * job.working_bytes
    )


def estimate(request: Request, resources: Resources, frames: int) -> Estimate:
    """For `frames` frames, of which the request's are a fair sample. Each kind is tried once."""
    kinds: dict[str, list[Case]] = {}
    for case in request.cases:
        kinds.setdefault(case[1].memory, []).append(case)
    # The middle order of each kind, whichever way round the values were given.
    tried = [
        sorted(each, key=lambda case: case[1].alpha)[len(each) // 2] for each in kinds.values()
    ]
    # A target may be missing from just the frames that are tried, and only the tail has a cost.
    if frames > 1 and isinstance(classifier := request.classifier, Templates):
        request = replace(request, classifier=Clusters(classifier.tail))
    elif frames > 1 and seeks_equilibria(request.classifier):
        request = replace(request, classifier=Nearest())
    # A noisy step costs about as much as one of the method that is tried in its place.
    paths = draws.paths if (draws := request.cases[0][1].draws) else 1
    with Engine(resources._replace(checkpoint=None, progress=False)) as engine:
        labellers = labellers_for(replace(request, cases=tried), engine)
        memory = require_room(request, labellers, engine, frames)
        costs = [
            _trial(
                engine, labeller.job, request.grid, paths * frames * len(each) / len(request.cases)
            )
            for labeller, each in zip(labellers, kinds.values(), strict=True)
        ]
    return Estimate(
        sum(cost.seconds for cost in costs), memory + max(cost.memory for cost in costs)
    )
