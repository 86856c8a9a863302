"""A fixed step for a call that gives none: it is halved until a sample of the runs holds."""

from dataclasses import replace

import numpy as np

from basins._errors import ConvergenceWarning, warn
from basins._model.data import ModelData
from basins._model.fields import evaluate
from basins._run.engine import Engine
from basins._run.job import Gather, Job
from basins._run.options import Options, Resources, Tolerance
from basins._run.runs import Runs
from basins._stability.pulses import turning_times

TOLERANCE = 1e-3
"""By how much of its range a variable may move when the step is halved, unless `rtol` says."""

SAMPLE = 32
FEWEST_STEPS = 256
_MOST_STEPS, _MOST_WITH_EXACT_MEMORY = 2**18, 2**14
_SAVED, _COMPARED = 4096, 32  # states of a run
_HOLDING = 0.9  # of the sample. A start beside a boundary may change its side at any step
_SAME_MOMENT = 0.05  # of a run's length


def spanning(box: np.ndarray) -> np.ndarray:
    """A sample of starts from all over a box `(2, variables)`, with its two corners."""
    inner = np.random.default_rng(0).uniform(box[0], box[1], (SAMPLE - 2, box.shape[1]))
    return np.vstack([box, inner])


def _holds(coarse: Runs, fine: Runs, widths: np.ndarray, tolerance: float) -> np.ndarray:
    """For each run. A true blow-up keeps its time, where that of an unstable step comes sooner."""
    lengths = [np.isfinite(runs.path).all(axis=2).sum(axis=1) for runs in (coarse, fine)]
    together = np.abs(lengths[0] - lengths[1]) + 1 <= _SAME_MOMENT * lengths[1]
    never_began = (lengths[1] == 1) & (coarse.path.shape[1] > _SAVED)
    stride = (coarse.path.shape[1] - 1) // _COMPARED
    with np.errstate(all="ignore"):
        a, b = (runs.path[:, ::stride].astype(float) for runs in (coarse, fine))
        size = np.maximum(np.abs(b).max(axis=1), tolerance * widths)
        close = (np.abs(a - b).max(axis=1) <= tolerance * size).all(axis=1)
    return np.where(coarse.bounded | fine.bounded, close, together | never_began)


def _meets_forcing(model: ModelData, o: Options, start: np.ndarray) -> bool:
    """Whether some step comes near each peak of the forcing. Two that miss a pulse would agree."""
    x0, values = np.split(start, [len(model.variables)])
    model, _ = o.pinned(model, values)
    if not (turns := turning_times(model, o.t0, o.t_end)).size:
        return True
    before = o.t0 + (turns - o.t0) // o.dt * o.dt
    times = np.concatenate([turns, before, np.minimum(before + o.dt, o.t_end)])
    slopes = evaluate(model.field, times, np.tile(x0, (len(times), 1)), model.params)
    peak, *beside = np.split(slopes := np.nan_to_num(slopes, posinf=0, neginf=0), 3)
    return bool((np.abs(beside - peak).min(axis=0) <= np.ptp(slopes, axis=0) / 2).all())


def with_chosen_step(
    model: ModelData,
    options: Options,
    starts: np.ndarray,
    tolerance: Tolerance,
    resources: Resources,
) -> Options:
    sample = starts[np.unique(np.linspace(0, len(starts) - 1, SAMPLE).astype(int))]
    most = _MOST_WITH_EXACT_MEMORY if Job(model, options).capacity else _MOST_STEPS
    with Engine(resources._replace(checkpoint=None)) as engine:

        def runs(steps: int) -> Runs:
            job = Job(model, replace(options, steps=steps), Gather(max(steps // _SAVED, 1)))
            return engine.integrate(job, sample, "choosing a step")

        def may_serve(o: Options) -> bool:
            short = o.dt <= (tolerance.max_step or np.inf)
            return short and all(_meets_forcing(model, o, start) for start in sample)

        steps = FEWEST_STEPS
        while steps < most and not may_serve(replace(options, steps=steps)):
            steps *= 2
        coarse = runs(steps)
        while steps < most:
            steps *= 2
            fine = runs(steps)
            alike = fine if steps > _SAVED else replace(fine, path=fine.path[:, ::2])
            if _holds(coarse, alike, model.widths, tolerance.rtol).mean() >= _HOLDING:
                return replace(options, steps=steps)
            coarse = fine
    options = replace(options, steps=most)
    note = (
        f"The step was halved down to dt = {options.dt:.3g}, and the runs may still be off by more "
        f"than {tolerance.rtol:g} of their size. Chaotic runs always are. For others, give a "
        "smaller dt, or an implicit method such as 'trapezoid'."
    )
    warn([note], ConvergenceWarning)
    return options
