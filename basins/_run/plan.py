"""How a batch is cut up. Three things are kept apart.

A *range* of starts is what a checkpoint stores, and depends on the call alone. A *tile* is the
width of the compiled program, chosen for each batch and kind of device. A *task* is one range or
several for one worker, so the number of workers changes nothing that is stored.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from basins import _limits
from basins._errors import InputError
from basins._run.job import Job
from basins_kernels.xla import REFILLS

_CPU_TILE_BYTES = 6144  # of one batch of states; the block's working set then stays in cache
_LANES = 128
_REFILLS = 64  # the most starts for each lane in one task
_CPU_MEMORY = 2**28
_GPU_TILE, _GPU_LANES = 2**17, 2**15  # the second for runs that end at different steps
_RANGE_WORK = 3 * 10**7  # steps x points: enough to hide the cost of a task and of a file
_RANGE_BYTES = 2**21
_TASK_BYTES = 2**26
_SHORT_RANGE = 32


class Hardware(NamedTuple):
    """What tiles are sized from."""

    on_cpu: bool
    memory: int  # bytes of the smallest accelerator

    @classmethod
    def of(cls, devices: Sequence[Any]) -> Self:
        limits = ((device.memory_stats() or {}).get("bytes_limit", 2**32) for device in devices)
        return cls(devices[0].platform == "cpu", min(limits))


class Plan(NamedTuple):
    size: int  # of a range
    ranges: int
    tasks: int
    tile: int

    def task_of(self, first: int) -> int:
        """The task that takes the range which begins at the start `first`."""
        return first // self.size * self.tasks // self.ranges

    def shared_out(self, count: int, workers: int) -> "Plan":
        """In short ranges, so that even a small batch has a task for each worker."""
        ranges = -(-count // _SHORT_RANGE)
        return Plan(_SHORT_RANGE, ranges, min(ranges, max(workers, self.tasks)), self.tile)


def _fitting(each: int, room: int) -> int:
    """The largest power of two of starts, of so many bytes `each`, that fit in `room` bytes."""
    return 1 << max(room // each, 1).bit_length() - 1


def _lanes(job: Job) -> int:
    """Few for a large system, whose every run is much work."""
    return _LANES if len(job.model.variables) <= 8 else 8


def _cpu_tile(job: Job, count: int) -> int:
    """From a short list, since each size is compiled."""
    if job.options.traits.adaptive:
        return next(size for size in (1, 8, 32, _LANES) if size >= min(count, _lanes(job)))
    state = len(job.model.variables) * np.dtype(job.options.dtype).itemsize
    if job.options.varied_orders:  # more work for each epoch is then shared by the tile
        state //= 2
    largest = min(
        max(_CPU_TILE_BYTES // state // 32 * 32, 128), 768, _fitting(job.working_bytes, _CPU_MEMORY)
    )
    return min([size for size in (1, 8, 32, 128) if size >= count] + [largest])


def _range_size(job: Job, count: int) -> int:
    """Whole CPU tiles, on any hardware. Checkpoints hold these ranges, so keep the rule."""
    unit = _cpu_tile(job, count)
    each = job.result_bytes
    if job.gather.tail:  # the rule is older than `tail_change`, and does not count it
        each -= job.allocate(1).tail_change.nbytes
    units = min(
        _RANGE_WORK // (unit * job.options.steps),
        _RANGE_BYTES // (unit * each),
        count // (16 * unit),
    )
    return unit * max(units, 1)


def plan(job: Job, count: int, hardware: Hardware, workers: int, within: int = 0) -> Plan:
    """For `count` starts, which may be one of many batches out of `within` starts."""
    size = _range_size(job, count)
    ranges = -(-count // size)
    if hardware.on_cpu:
        # A CPU tile is so small that padding costs less than compiling a narrower one.
        tile, tasks = _cpu_tile(job, max(count, within)), ranges
        if job.options.traits.adaptive:  # whose lanes stand idle at the end of each task
            each = min(_REFILLS * tile, _TASK_BYTES // job.result_bytes + 1)
            tasks = min(ranges, max(3 * workers, count // each))
        return Plan(size, ranges, tasks, tile)
    refills = REFILLS if job.options.traits.adaptive else 1
    each = job.working_bytes + 2 * refills * job.result_bytes
    largest = min(_GPU_LANES if refills > 1 else _GPU_TILE, _fitting(each, hardware.memory // 2))
    rounds = -(-ranges // (workers * max(refills * largest // size, 1)))
    tasks = min(ranges, workers * rounds)
    widest = min(-(-ranges // tasks) * size, count)
    rungs = (factor << k for k in range(18) for factor in (1, 3))
    return Plan(size, ranges, tasks, min([rung for rung in rungs if rung >= widest] + [largest]))


def working_memory(job: Job, count: int, hardware: Hardware, workers: int) -> int:
    """The bytes that one busy worker takes on its device."""
    weights = 4 * 16 * 8 * (job.capacity or 0) * len(job.model.variables)  # while they are made
    return plan(job, count, hardware, workers).tile * job.working_bytes + weights


def require_fit(job: Job, count: int, hardware: Hardware, workers: int, local: bool) -> None:
    """Refuse, before anything is allocated, what cannot be finished."""
    o, size = job.options, len(job.model.variables)
    _limits.at_most("points", count, _limits.POINTS, "Use a coarser grid.")
    what, way_out = f"The results for {count:,} points", "Use fewer points."
    if job.capacity:
        what = f"Exact memory for {count:,} points of {o.steps:,} steps"
        way_out = "Use memory='fast' (orders up to 1), a larger dt, or fewer points."
        if (work := float(count) * size * o.steps**2) > _limits.EXACT_WORK:
            history = _limits.size_text(8.0 * count * size * o.steps)
            raise InputError(
                f"{what} would sum {history} of history at every step: points x variables x "
                f"steps^2 is {work:.2g}, and the limit is {_limits.EXACT_WORK:g}. {way_out}"
            )
    elif job.gather.crossings:
        what = f"Keeping {job.gather.crossings:,} crossings of each of {count:,} runs"
        way_out = "Use fewer starts, an earlier t_end, or a longer period."
    elif job.ring > job.saved_steps:
        what = f"The past of delays of {job.reach:,} steps"
        way_out = "Use a larger dt, or a shorter delay."
    elif job.saved_steps:
        what = f"Saving {job.saved_steps:,} states of {count:,} trajectories"
        way_out = "Raise save_every, or keep the endpoints alone: save_every=None (no --out)."
    working = working_memory(job, count, hardware, workers)
    if not hardware.on_cpu and working > hardware.memory:
        sizes = map(_limits.size_text, (working, hardware.memory))
        raise InputError(
            "{} would need {} on a device that has {}. {}".format(what, *sizes, way_out)
        )
    busy = min(workers, plan(job, count, hardware, workers).tasks) * (local and hardware.on_cpu)
    # Labels, distances and the like take the 16 bytes.
    _limits.require_memory(what, count * (job.result_bytes + 16) + busy * working, way_out)
