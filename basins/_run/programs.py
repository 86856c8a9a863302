"""From a job and its starts to the kernels' loop and its inputs."""

from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax import Array

from basins._errors import InputError
from basins._model.compiled import by_rows
from basins._model.iterates import next_state
from basins._run.control import Controls, Effort
from basins._run.domain import absorbing_variables
from basins._run.gathering import marks_of, observers_of
from basins._run.history import history_of
from basins._run.job import Job
from basins._run.paths import split_keys
from basins_kernels.fixed import FixedStep, Grid, Weights
from basins_kernels.loop import Loop
from basins_kernels.methods import ORDINARY_EULER, ORDINARY_MAP
from basins_kernels.program import Each
from basins_kernels.starting import lubich_weights
from basins_kernels.stepper import Problem


def _weights(stepper: FixedStep, dt: Array, orders: Array) -> Weights:
    return jax.vmap(stepper.weights, (0, None))(orders, dt)


def _own(value: Any) -> Any:
    """A number is shared, and an array has one for each run."""
    return Each(value) if np.ndim(value) else value


def lag_variables(job: Job) -> tuple[int, ...]:
    return tuple(job.model.variables.index(lag.variable) for lag in job.model.lags)


class Programs:
    """For the tasks of one job on one kind of device, which share what is worked out here."""

    def __init__(self, job: Job, on_cpu: bool) -> None:
        self.job, self._on_cpu = job, on_cpu
        self._controls = Controls(job) if job.options.tolerance else None
        self.first_effort = self._controls.first_effort if self._controls else None

    @cached_property
    def _is_ordinary(self) -> bool:
        return set(self.job.options.alpha) == {1} and not self.job.options.varied_orders

    @property
    def _iterates(self) -> bool:
        return self.job.model.discrete and self._is_ordinary

    @cached_property
    def _fixed(self) -> FixedStep:
        job, o, size = self.job, self.job.options, len(self.job.model.variables)
        if self._iterates:
            return FixedStep(ORDINARY_MAP, 1, o.dtype, o.memory_tol)
        if job.model.noise and self._is_ordinary:
            return FixedStep(ORDINARY_EULER, 1, o.dtype, o.memory_tol)
        # Longer blocks touch the memory less often, but compile more slowly and sum more directly.
        block = 8 if size <= 4 else 4 if size <= 8 else 2 if size <= 16 else 1
        if o.backend == "native":
            longest = 8 if job.model.noise else 4
            block = min(block, longest if o.traits.memory and not o.traits.implicit else 1)
        elif o.traits.implicit:
            block = min(block, 4)
        if job.model.lags or job.model.events or (job.gather.rhythm and o.traits.discrete):
            block = 1  # since those see every step
        if job.gather.spectrum:
            block = min(block, job.renewal, 4)
        rebases = bool(job.gather.spectrum) and o.traits.memory and 1 in o.alpha
        counted = bool(job.capacity) and not self._on_cpu
        return FixedStep(o.traits, block, o.dtype, o.memory_tol, job.capacity, counted, rebases)

    def loop(self, effort: Effort | None) -> Loop:
        job, spectrum = self.job, self.job.gather.spectrum
        stepper, ring = (effort.stepper(job), effort.ring) if effort else (self._fixed, job.ring)
        field = next_state(job.model.field) if self._iterates else job.model.field
        loop = Loop(field, stepper, lag_variables(job), ring * bool(job.model.lags))
        loop = replace(loop, absorbing=absorbing_variables(job.model))
        loop = replace(loop, events=job.model.events, noise=job.model.noise)
        if not spectrum:
            return loop
        renewal = 1 if effort else job.renewal // self._fixed.block
        return replace(loop, vectors=spectrum.number, renewal=renewal)

    def _weights_for(self, orders: np.ndarray) -> Weights:
        o, (distinct, member) = self.job.options, np.unique(orders, return_inverse=True)
        width = 128 if orders.ndim > 1 else 1
        stepper = replace(self._fixed, counted=False, rebases=False)
        found = by_rows(_weights, stepper, (np.float64(o.dt),), width, distinct)
        found = jax.tree.map(itemgetter(member), found)
        if o.traits.starting_weights:
            found = found._replace(starting=lubich_weights(orders))
        return jax.tree.map(Each, found) if orders.ndim > 1 else found

    @cached_property
    def _shared_weights(self) -> Weights:
        return self._weights_for(self._distinct(np.array(self.job.options.alpha)))

    def _distinct(self, orders: np.ndarray) -> np.ndarray:
        """One order if all variables have the same."""
        o = self.job.options
        common = len(set(o.alpha)) == 1 and o.varied_orders in ((), ("alpha",))
        return orders[..., :1] if common else orders

    def problem(self, starts: np.ndarray, effort: Effort | None, tile: int) -> Problem:
        job, o = self.job, self.job.options
        starts, keys = split_keys(starts, o.draws.seed) if o.draws else (starts, None)
        (orders, params), real = o.per_run(job.model, starts), np.dtype(o.dtype).type
        orders, delays = self._distinct(orders), job.model.delays(params)
        method: Any
        if self._controls and effort:
            method, stops = self._controls.control(starts, orders, effort, tile)
        else:
            if delays.size and delays.max() / o.dt > job.ring - 2:
                raise InputError(
                    "A delay peaks sharply along an axis. Make the delay itself the axis."
                )
            weights = self._weights_for(orders) if orders.ndim > 1 else self._shared_weights
            dx0 = o.dx0 and np.array(o.dx0, real)
            method, stops = Grid(np.float64(o.dt), np.int32(o.steps), weights, dx0), []
        return Problem(
            x0=Each(starts[:, : len(o.alpha)].astype(real)),
            order=Each(orders) if orders.ndim > 1 else orders,
            params={name: _own(real(value)) for name, value in params.items()},
            t0=np.float64(o.t0),
            escape=job.escape,
            method=method,
            delays=(Each(delays.T) if delays.ndim > 1 else delays) if delays.size else (),
            history=history_of(job, starts[0]),
            observers=observers_of(job, stops),
            marks=marks_of(job, stops),
            key=None if keys is None else Each(keys),
        )
