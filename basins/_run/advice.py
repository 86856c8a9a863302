"""What to tell a user whose runs diverged."""

import numpy as np

from basins._codes import Status
from basins._display import numbers_text
from basins._model.data import ModelData
from basins._model.fields import evaluate
from basins._run.options import Options
from basins._run.runs import Starts
from basins_kernels.methods import STIFF_METHOD

_CHUNK = 2**14


def _undefined(model: ModelData, options: Options, starts: Starts, rows: np.ndarray) -> np.ndarray:
    """Those `rows` at whose start the field is not a number."""
    found, columns = [rows[:0]], len(model.variables) + len(options.varied)
    for part in (
        np.split(rows, range(_CHUNK, len(rows), _CHUNK)) if rows.size and model.field else ()
    ):
        x0, size = starts[part][:, :columns], len(model.variables)
        values = evaluate(model.field, options.t0, x0[:, :size], options.per_run(model, x0).params)
        found.append(part[~np.isfinite(values).all(axis=1)])
    return np.concatenate(found)


def divergence_advice(
    model: ModelData, options: Options, starts: Starts, status: np.ndarray
) -> list[str]:
    """`status` has one entry for each start."""
    notes, status = [], status.copy()
    if (rows := _undefined(model, options, starts, np.flatnonzero(status != Status.OK))).size:
        status[rows] = Status.OK
        names = (*model.variables, *(each.name.partition(":")[2] for each in options.varied))
        notes.append(
            f"The field is not a number at the start of {rows.size:,} of {status.size:,} runs, as "
            f"at ({', '.join(names)}) = {numbers_text(starts[rows[:1]][0, : len(names)])}, so they "
            "count as diverged. Look for 0/0, or a root or logarithm of a negative number. Move "
            "those starts, or give the limit with where(...)."
        )
    return notes + advice_on_counts(model, options, np.bincount(status, minlength=len(Status)))


def advice_on_counts(model: ModelData, options: Options, counts: np.ndarray) -> list[str]:
    """For so many runs of each status."""
    notes, total = [], counts.sum()
    if count := counts[Status.DIVERGED]:
        method, cure = options.traits, "a smaller dt"
        if method.adaptive:
            cure = "a smaller rtol"
        elif method.at_order_one and set(options.alpha) == {1}:
            cure = (
                f"method={method.at_order_one!r} (at order 1 {method.name} can push a tiny value "
                "below zero) or a smaller dt"
            )
        elif method.memory and not (method.implicit or model.noise):
            cure = f"a smaller step dt or an implicit method such as {STIFF_METHOD!r}"
        advice = "" if options.difference else f" If the true solutions are bounded, try {cure}."
        notes.append(
            f"{count:,} of {total:,} runs diverged (not a number, or beyond escape = "
            f"{options.escape:.3g}).{advice}"
        )
    if count := counts[Status.NEWTON_FAILED]:
        notes.append(
            f"Newton's method failed in {count:,} of {total:,} runs, which count as "
            "diverged. The solution may blow up; if not, try a smaller dt."
        )
    if count := counts[Status.STEP_TOO_SHORT]:
        notes.append(
            f"{count:,} of {total:,} runs could not meet the tolerance at the shortest step, "
            "and were given up. The solution may blow up, slide along a switch, or leave the "
            "field's domain. If not, try a larger rtol, a larger atol or a fixed step, dt= (--dt)."
        )
    if count := counts[Status.TOO_MANY_STEPS]:
        notes.append(
            f"{count:,} of {total:,} runs were given up after {options.control.max_steps:,} "
            "steps. Raise max_steps, or try a larger rtol or an earlier t_end. A field that "
            "switches with the state may need a fixed step, dt= (--dt)."
        )
    if count := counts[Status.EVENTS_PILED_UP]:
        cure = "" if options.tolerance else " If they are only frequent, use a smaller dt, or none."
        notes.append(
            f"In {count:,} of {total:,} runs the events piled up, closer than steps can tell "
            f"apart, as the bounces of a ball do. Those runs were given up.{cure}"
        )
    return notes
