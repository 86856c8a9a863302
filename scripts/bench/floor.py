"""The floor: Heun's method on the same field, back end and cores, with no memory at all."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from basins_kernels import xla
from basins_kernels.native import lanes
from basins_kernels.program import Batch, Each, Mapped
from bench.measure import BATCH, DT, MODEL, ON_CPU, WORKERS, race, starts


def _heun(steps: int, x: Any, params: Any) -> Any:
    def step(_: Any, x: Any) -> Any:
        first = MODEL.field(0.0, x, params)
        return x + DT / 2 * (first + MODEL.field(0.0, x + DT * first, params))

    return jax.lax.fori_loop(0, steps, step, x)


def _everywhere(width: int, steps: int) -> None:
    def work(device: Any, share: np.ndarray) -> None:
        with jax.enable_x64(True), jax.default_device(device):
            backend: Callable[..., Batch] = lanes.Batch if ON_CPU else xla.Batch
            batch = backend(Mapped(_heun, (steps,)), (Each(share), dict(MODEL.params)), {}, width)
            while not batch.advance(len(share))[1]:
                continue

    with ThreadPoolExecutor(len(WORKERS)) as threads:
        list(threads.map(work, WORKERS, np.split(starts(BATCH), len(WORKERS))))


def best_floor(steps: int) -> tuple[Callable[[], None], str]:
    """The fastest variant, as a task over `BATCH` starts, and its description."""
    widths = (4, 8, 16, 32, 64) if ON_CPU else (2**15, 2**17)
    variants = [partial(_everywhere, width, steps) for width in widths]
    best = int(race(*variants).argmin())
    return variants[best], f"{widths[best]} lanes"
