"""Running tiles on one device, in calls short enough to report progress and to be stopped."""

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from basins._run.job import DIVERGED, NEWTON_FAILED, OK, RECORDED_ROWS, Job, Results
from basins_kernels import loop
from basins_kernels.modes import EPOCH
from basins_kernels.observers import Observer, Recorder, Settling, Tail

_CALL_SECONDS = 0.2

# Threads that met an uncompiled program together would each compile it.
_compiling = threading.Lock()

_coefficients = jax.jit(loop.coefficients, static_argnums=0)
advance = jax.jit(
    loop.advance,
    static_argnums=(0, 1),
    donate_argnums=4,
    compiler_options={"xla_cpu_prefer_vector_width": 512},
)


@partial(jax.jit, static_argnums=(0, 1))
def begin(
    field: Any, scheme: loop.Scheme, problem: Any, fixed: Any, x0: Any, dx0: Any, watch: dict
) -> loop.State:
    x0 = tuple(x0.T)
    slope = None if dx0 is None else tuple(jnp.full_like(x0[0], s) for s in dx0)
    observers: list[Observer] = []
    if "save_every" in watch:
        rows = tuple(jnp.zeros((RECORDED_ROWS + 2, *a.shape), a.dtype) for a in x0)
        observers.append(Recorder(rows, watch["save_every"]))
    if "tail_start" in watch:
        observers.append(Tail.empty(watch["tail_start"], x0))
    if "targets" in watch:
        observers.append(Settling(watch["targets"], watch["weight"], None, None).starting_at(x0))
    state = loop.begin(field, scheme, problem, fixed, x0, slope)
    return state._replace(observers=tuple(observers))


def arguments(job: Job, x0: np.ndarray) -> tuple[Any, ...]:
    """What `begin` takes after the coefficients, for at most one tile of starts."""
    o, gather = job.options, job.gather
    watch: dict[str, Any] = {}
    if gather.save_every:
        watch["save_every"] = np.int32(gather.save_every)
    if gather.tail:
        watch["tail_start"] = np.int32(max(1, o.steps - max(round(gather.tail / o.dt), 1)))
    if gather.settling:
        targets, scale = gather.settling
        watch |= {"targets": targets.astype(o.dtype), "weight": (1 / scale).astype(o.dtype)}
    padded = np.pad(x0, ((0, job.tile - len(x0)), (0, 0)), mode="edge").astype(o.dtype)
    return padded, None if o.dx0 is None else np.array(o.dx0, o.dtype), watch


def _tail_statistics(tail: Tail, job: Job) -> np.ndarray:
    origin, first, second, moment, low, high = np.array(tail.sums, float).transpose(1, 2, 0)
    mass, inertia = tail.mass
    span = (job.options.steps - tail.start + 1) * job.options.dt
    with np.errstate(all="ignore"):
        std = np.sqrt(np.maximum(second / mass - (first / mass) ** 2, 0))
        return np.stack([origin + first / mass, std, low, high, moment / inertia / span], axis=-1)


def _finish(job: Job, state: loop.State, out: Results) -> None:
    o, count = job.options, len(out["status"])
    x, peak, stuck = jax.device_get((state.x, state.peak, state.stuck))
    status = np.where(stuck, NEWTON_FAILED, np.where(peak <= job.problem.escape, OK, DIVERGED))
    out["status"][:], out["final"][:] = status[:count], np.stack(x, axis=-1)[:count]
    for observer in state.observers:
        if isinstance(observer, Tail):
            with np.errstate(over="ignore"):
                out["tail"][:] = _tail_statistics(jax.device_get(observer), job)[:count]
        elif isinstance(observer, Settling):
            out["settling_time"][:] = o.t0 + o.dt * np.asarray(observer.step)[:count]
    for point in np.flatnonzero(out["status"]) if "path" in out else ():
        path = out["path"][point]
        escaped = ~(np.abs(path) <= job.problem.escape).all(axis=-1)
        path[np.argmax(escaped) if escaped.any() else -1 :] = np.nan
    for name in out.keys() - {"status", "path"}:
        out[name][out["status"] != OK] = np.nan


class _Stepper:
    """The tiles of one job on one device."""

    def __init__(self, job: Job, device: Any, report: Callable[[int], None]) -> None:
        self.job, self.report, self.device = job, report, device
        self.static = job.model.field, job.scheme
        self.problem = jax.device_put(job.problem, device)
        with _compiling:
            self.fixed = _coefficients(
                job.scheme, self.problem.order, self.problem.dt, job.starting
            )
        self.epochs = max(1, 2**20 // (EPOCH * job.tile * len(job.model.variables)))

    def advance(self, state: loop.State, until: int) -> loop.State:
        return advance(*self.static, self.problem, self.fixed, state, np.int32(until))

    def run(self, x0: np.ndarray, out: Results) -> None:
        steps, every = self.job.options.steps, self.job.gather.save_every
        with _compiling:
            self.report(0)
            inputs = jax.device_put(arguments(self.job, x0), self.device)
            state = begin(*self.static, self.problem, self.fixed, *inputs)
            state = self.advance(state, 0)
        if every:
            out["path"][:, 0] = x0
        done = 0
        while done < steps:
            epochs = min(self.epochs, RECORDED_ROWS * every // EPOCH) if every else self.epochs
            until, started = min(done + epochs * EPOCH, steps), time.perf_counter()
            state = self.advance(state, until)
            alive = (np.asarray(state.peak) <= self.job.problem.escape).any()
            pace = (time.perf_counter() - started) / -(-(until - done) // EPOCH)
            self.epochs = int(np.clip(_CALL_SECONDS / max(pace, 1e-9), 1, 8 * epochs))
            if every:
                wanted = np.arange(done // every + 1, (until - 1) // every + 2)
                rows = np.stack(jax.device_get(cast(Recorder, state.observers[0]).rows), axis=-1)
                out["path"][:, wanted] = rows[Recorder.slot(wanted, len(rows)), : len(x0)].swapaxes(
                    0, 1
                )
            if not alive:
                if every:
                    out["path"][:, until // every + 1 :] = np.nan
                until = steps
            self.report((until - done) * len(x0))
            done = until
        _finish(self.job, state, out)


def run_parcel(
    job: Job, x0: np.ndarray, device: Any, report: Callable[[int], None] = lambda work: None
) -> Results:
    """Integrate the starts `(n, variables)`. `report` hears of steps x points, and may raise."""
    out = job.allocate(len(x0))
    with jax.enable_x64(True):
        stepper = _Stepper(job, device, report)
        for first in range(0, len(x0), job.tile):
            part = slice(first, first + job.tile)
            stepper.run(x0[part], {name: array[part] for name, array in out.items()})
    return out
