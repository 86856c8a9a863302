"""Timing on a noisy machine, and the runs that most measurements share."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
import psutil

import basins
from basins_kernels.loop import Loop
from basins_kernels.native import lanes

MODEL = basins.load_model("generalist")
ORDER, DT = 0.75, 2**-8
ON_CPU = jax.default_backend() == "cpu"
_CORES = len(getattr(psutil.Process(), "cpu_affinity", list)()) or psutil.cpu_count()
WORKERS = jax.local_devices()[:1] * _CORES if ON_CPU else jax.local_devices()
BATCH = len(WORKERS) * (6144 if ON_CPU else 2**17)
"""Starts that keep every worker busy."""


def report(what: str, value: str) -> None:
    print(f"| {what} | {value} |", flush=True)


def seconds(task: Callable[[], Any]) -> float:
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def race(*tasks: Callable[[], Any], rounds: int = 3) -> np.ndarray:
    """Each task's best time. They take turns, after a first round in which they compile."""
    times = [[seconds(task) for task in tasks] for _ in range(rounds + 1)]
    return np.min(times[1:], axis=0)


def peak_memory(program: str, *arguments: Any) -> tuple[int, list[float]]:
    """The bytes of a fresh process at its largest, and the numbers that it prints."""
    command, peak = [sys.executable, "-Wignore", "-c", program, *map(str, arguments)], 0
    # The system's own record of the peak would include what this process held at the launch.
    with psutil.Popen(command, stdout=subprocess.PIPE) as child:
        while child.poll() is None:
            peak = max(peak, child.memory_info().rss)
            time.sleep(0.005)
        return peak, list(map(float, child.stdout.read().split()))


def forget_programs() -> None:
    jax.clear_caches()
    lanes.compiled.cache_clear()


@contextmanager
def compiled_loops() -> Iterator[list[str]]:
    """An entry for each compilation of the time loop, from empty caches."""
    found: list[str] = []
    begin = Loop.begin

    def traced(*arguments: Any) -> Any:
        found.append("loop")
        return begin(*arguments)

    forget_programs()
    with patch.object(Loop, "begin", traced):
        yield found


def starts(count: int) -> np.ndarray:
    return np.random.default_rng(0).uniform((0, 0), (0.004, 24), (count, 2))


def window(cells: int) -> dict[str, np.ndarray]:
    return {"X": basins.axis(0, 0.004, cells), "Y": basins.axis(0, 24, cells)}


def ours(count: int, steps: int, **keywords: Any) -> Callable[[], np.ndarray]:
    x0, run = starts(count), (ORDER, steps * DT, DT)
    return lambda: basins.solve(MODEL, x0, *run, save_every=None, progress=False, **keywords).final


@cache
def main_job(order: float = ORDER) -> float:
    """The seconds of 128 x 128 starts at the paper's step, once compiled. It is run once."""
    run = partial(basins.basin_map, MODEL, window(128), order, progress=False)
    run(t_end=1)
    return seconds(run)
