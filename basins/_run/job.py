"""One batch integration, described so that any worker can run any part of it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from basins import _limits
from basins._errors import InputError
from basins._model.model import Model
from basins._run.options import Options
from basins_kernels.loop import Scheme
from basins_kernels.memory import PAGE
from basins_kernels.methods import METHODS
from basins_kernels.modes import EPOCH, choose_rates
from basins_kernels.starting import starting_weights
from basins_kernels.types import Problem

Results = dict[str, np.ndarray]
"""Arrays with one row for each start: `final`, `status`, and what the job gathers."""

OK, DIVERGED, NEWTON_FAILED = 0, 1, 2
STATISTICS = ("mean", "std", "min", "max", "slope")
RECORDED_ROWS = 8 * EPOCH
"""Saved states that a tile holds before the host collects them."""

_CPU_TILE_BYTES = 6144  # of one batch of states; the block's working set then stays in cache
_CPU_MEMORY = 2**28
_GPU_TILE = 2**17


class Gather(NamedTuple):
    """What to keep of each run besides its endpoint."""

    save_every: int | None = None
    tail: float | None = None  # statistics over this last stretch of time
    settling: tuple[np.ndarray, np.ndarray] | None = None  # targets, and each variable's scale


@dataclass(frozen=True)
class Job:
    model: Model
    options: Options
    gather: Gather
    tile: int

    @property
    def scheme(self) -> Scheme:
        o, size = self.options, len(self.model.variables)
        method = METHODS[o.method]
        # Longer blocks touch the memory less often, but compile more slowly and sum more directly.
        block = 8 if size <= 4 else 4 if size <= 8 else 2 if size <= 16 else 1
        capacity = None
        if o.memory == "exact" and method.rules:
            # Powers of two, so that runs of similar length share a compiled program.
            capacity = max(16 * PAGE, 1 << (o.steps - 1).bit_length())
        if method.implicit or not method.rules or (self.tile < 64 and not capacity):
            block = min(block, 4)
        if self.tile <= 8 and (method.implicit or capacity == 16 * PAGE):
            block = min(block, 2)  # so little work waits mostly for the compiler
        return Scheme(method, block, o.dtype, o.memory_tol, capacity)

    @property
    def problem(self) -> Problem:
        o, real = self.options, np.dtype(self.options.dtype).type
        return Problem(
            order=np.array(o.alpha),
            params={k: real(v) for k, v in self.model.params.items()},
            t0=np.float64(o.t0),
            dt=np.float64(o.dt),
            steps=np.int32(o.steps),
            escape=real(min(o.escape, float(np.finfo(real).max))),
            one=real(1),
        )

    @property
    def starting(self) -> Any:
        wanted = METHODS[self.options.method].starting_weights
        return starting_weights(np.array(self.options.alpha)) if wanted else None

    @property
    def saved_steps(self) -> int:
        every = self.gather.save_every
        return -(-self.options.steps // every) + 1 if every else 0

    def layout(self) -> dict[str, tuple[tuple[int, ...], np.dtype]]:
        """The shape and type of each result, for one start."""
        size, real = len(self.model.variables), np.dtype(self.options.dtype)
        layout: dict[str, Any] = {"final": ((size,), real), "status": ((), np.dtype("int8"))}
        if self.gather.save_every:
            layout["path"] = (self.saved_steps, size), real
        if self.gather.tail:
            layout["tail"] = (size, len(STATISTICS)), real
        if self.gather.settling:
            layout["settling_time"] = (), np.dtype(float)
        return layout

    def allocate(self, count: int) -> Results:
        return {k: np.empty((count, *shape), kind) for k, (shape, kind) in self.layout().items()}

    @property
    def result_bytes(self) -> int:
        """For one start."""
        return sum(int(np.prod(shape)) * kind.itemsize for shape, kind in self.layout().values())

    @property
    def working_bytes(self) -> int:
        """On the device, for one start, with room for the loop's copies."""
        scheme = self.scheme
        rows = 64 + (RECORDED_ROWS if self.gather.save_every else 0)
        if scheme.capacity:
            rows += scheme.capacity
        elif scheme.method.rules:
            rates = choose_rates(scheme.memory_tol, min(r.max_rate for r in scheme.method.rules))
            rows += rates.taps + rates.fast.size + rates.slow.size + 2 * rates.proxy.size
        size = len(self.model.variables)
        return (
            (2 * rows + 2 * size * scheme.method.implicit) * size * np.dtype(scheme.dtype).itemsize
        )

    def check_fits(self, count: int, workers: int) -> None:
        """Refuse, before anything is allocated, what cannot be finished."""
        o, size = self.options, len(self.model.variables)
        _limits.at_most("points", count, _limits.POINTS, "Use a coarser grid.")
        working = min(workers, -(-count // self.tile)) * self.tile * self.working_bytes
        what, way_out = f"The results for {count:,} points", "Use fewer points."
        if capacity := self.scheme.capacity:
            working += 4 * 16 * 8 * capacity * size  # the weights, while they are made
            what = f"Exact memory for {count:,} points of {o.steps:,} steps"
            way_out = "Use memory='fast' (orders up to 1), a larger dt, or fewer points."
            if (work := float(count) * size * o.steps**2) > _limits.EXACT_WORK:
                history = _limits.size_text(8.0 * count * size * o.steps)
                raise InputError(
                    f"{what} would sum {history} of history at every step: points x variables x "
                    f"steps^2 is {work:.2g}, and the limit is {_limits.EXACT_WORK:g}. {way_out}"
                )
        elif self.gather.save_every:
            what = f"Saving {self.saved_steps:,} states of {count:,} trajectories"
            way_out = "Raise save_every, or keep the endpoints alone with save_every=None."
        # Labels, distances and the like take the 16 bytes.
        _limits.require_memory(what, count * (self.result_bytes + 16) + working, way_out)


def plan(model: Model, options: Options, gather: Gather, count: int, devices: list[Any]) -> Job:
    """A job whose tiles suit `count` starts on these devices.

    The size comes from a short list and not from the count itself, since each size is compiled.
    """
    each = Job(model, options, gather, 1).working_bytes
    if devices[0].platform == "cpu":
        state = len(model.variables) * np.dtype(options.dtype).itemsize
        largest = min(max(_CPU_TILE_BYTES // state // 32 * 32, 128), 768)
        room, sizes = _CPU_MEMORY, [1, 8, 32, 128]
    else:
        room = min((d.memory_stats() or {}).get("bytes_limit", 2**32) for d in devices) // 2
        largest, sizes = _GPU_TILE, [4**k for k in range(9)]
        count = -(-count // len(devices))
    largest = min(largest, 1 << max(room // each, 1).bit_length() - 1)
    return Job(model, options, gather, min([s for s in sizes if s >= count] + [largest]))
