"""What to tell a user whose runs diverged."""

import inspect
import warnings
from pathlib import Path

import numpy as np

from basins._errors import DivergenceWarning
from basins._run.job import DIVERGED, NEWTON_FAILED
from basins._run.options import Options
from basins_kernels.methods import METHODS


def divergence_advice(status: np.ndarray, options: Options) -> list[str]:
    notes = []
    if count := np.count_nonzero(status == DIVERGED):
        cure = "a smaller dt"
        if options.method == "abm" and set(options.alpha) == {1}:
            cure = "method='rk4' (at order 1 abm can push a tiny value below zero) or a smaller dt"
        elif METHODS[options.method].rules and not METHODS[options.method].implicit:
            cure = "a smaller step dt or an implicit method such as 'trapezoid'"
        notes.append(
            f"{count:,} of {status.size:,} runs diverged (not a number, or beyond escape = "
            f"{options.escape:.3g}). If the true solutions are bounded, try {cure}."
        )
    if count := np.count_nonzero(status == NEWTON_FAILED):
        notes.append(
            f"Newton's method failed in {count:,} of {status.size:,} runs, which count as "
            "diverged. The solution may blow up; if not, try a smaller dt."
        )
    return notes


def warn(notes: list[str]) -> None:
    """Warn from the user's own line, however deep the call."""
    package, level, frame = str(Path(__file__).parents[1]), 1, inspect.currentframe()
    while frame and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    if notes:
        warnings.warn(" ".join(notes), DivergenceWarning, stacklevel=level)
