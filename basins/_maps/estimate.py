"""What a map would cost, from a short trial on this machine."""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from basins._maps.compute import Request, peak_bytes, plan_jobs, prepare, require_room
from basins._run.engine import Engine
from basins._run.job import Job

_TRIAL_STEPS = 4096


class Estimate(NamedTuple):
    seconds: float  # without refinement, whose gain cannot be known beforehand
    memory: int  # bytes, beyond what Python and JAX take


def estimate(request: Request, keywords: Mapping[str, Any]) -> Estimate:
    grid = request.grid
    with Engine({**keywords, "checkpoint": None, "progress": False}) as engine:
        frames = prepare(request.runs, request.classifier, grid.box, engine)
        job = plan_jobs(request, frames, engine)[0]
        require_room(request, job)
        steps, wave = job.options.steps, job.tile * engine.pool.size
        trial_steps = min(steps, _TRIAL_STEPS)
        options = job.options.stretched(trial_steps, trial_steps / steps)
        trial = Job(job.model, options, job.gather, job.tile)
        starts, times = grid[: min(wave, len(grid))], []
        for _ in range(4):
            started = time.perf_counter()
            engine.integrate(trial, starts)
            times.append(time.perf_counter() - started)
    each = sorted(times[1:])[1]
    growth = (steps / trial_steps) ** (2 if job.scheme.capacity else 1)
    seconds = times[0] + each * growth * -(-len(grid) // wave) * len(frames)
    return Estimate(seconds, peak_bytes(request, job) + wave * job.working_bytes)
