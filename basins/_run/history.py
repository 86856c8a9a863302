"""The past before `t0`: the start itself, or what a user gives as a function of time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from basins._checks import one_state
from basins._errors import InputError
from basins._model.data import ModelData
from basins._run.control import RINGS
from basins._run.job import Job
from basins_kernels.delays import History, piece_of
from basins_kernels.radau import NODES

Function = Callable[[float], Any]

_PIECES = RINGS[0] // 2  # cubics, for the adaptive method


def state_at(model: ModelData, history: Function, t: float) -> np.ndarray:
    if not model.lags:
        raise InputError(f"x0 is a function, but {model.name!r} has no delay. Give one state.")
    return one_state(f"x0({t:g})", history(t), model.variables)


def with_history(job: Job, history: Function) -> Job:
    """The function is never asked about a time before the longest delay."""
    o, longest = job.options, job.model.delays().max()
    if o.tolerance:
        ages = (
            (np.arange(_PIECES, 0, -1)[:, None] - np.append(0, NODES[:-1])).ravel()
            / _PIECES
            * longest
        )
    else:
        ages = np.minimum(np.arange(job.reach, 0, -1) * o.dt, longest)
    states = np.array([state_at(job.model, history, t) for t in (o.t0 - ages).tolist()])
    # The first fixed steps lie before that time, and continue the line that ends there.
    if not o.tolerance and (part := longest / o.dt % 1):
        inner = states[2] if job.reach > 2 else state_at(job.model, history, o.t0)
        states[1] = inner + (states[1] - inner) / max(part, 1e-6)
    return replace(job, history=states)


def history_of(job: Job, start: np.ndarray) -> History | None:
    """As the loop takes it. A job with a function for its past has one start."""
    o = job.options
    if not job.model.lags:
        return None
    spacing, nodes = np.float64(o.dt), np.ones(1)
    if o.tolerance:
        longest = job.model.delays(o.sampled(job.model, 1024).params).max()
        spacing, nodes = np.float64((longest or o.span) / _PIECES), NODES
    if job.history is None:
        return History(spacing)
    states, each = np.vstack([job.history, start[: len(o.alpha)]]), len(nodes)
    firsts = range(len(job.history) - each, -1, -each)
    pieces = np.array([piece_of(nodes, states[k], states[k + 1 : k + 1 + each]) for k in firsts])
    padding = (0, max(job.ring - len(pieces), 0)), (0, 0), (0, 0)  # each length is compiled
    return History(spacing, np.pad(pieces, padding, "edge").astype(o.dtype))
