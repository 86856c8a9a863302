"""The stated limits, and the refusal of work that cannot fit in memory."""

from basins._errors import InputError
from basins._machine import free_memory
from basins_kernels.modes import MAX_STEPS

STEPS = MAX_STEPS
POINTS = 10**10
FRAMES = 100_000
VARIABLES = 100
EQUATION_LENGTH = 20_000
EQUATION_NESTING = 100
EXPANSION = 500_000
DELAYS = 100
EVENTS, EVENT_TIMES = 100, 1000
TANGENTS = 24  # beyond the variables. Compilation grows with the square of their number
MODEL_FILE_BYTES = 2**20
TABLE_FILE_BYTES = 2**26
EXACT_WORK = 2e14
"""points * variables * steps**2 with exact memory: several hours on one core."""


def size_text(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def at_most(what: str, count: float, limit: float, way_out: str) -> None:
    if count > limit:
        got = f"{count:,.0f}" if count < 1e18 else "more than 10^18"
        raise InputError(f"Too many {what}: {got}, and the limit is {limit:,.0f}. {way_out}")


def require_memory(what: str, size: float, way_out: str) -> None:
    if size > 2**24 and size > (free := free_memory()):
        raise InputError(
            f"{what} would need {size_text(size)} of memory, and {size_text(free)} is free. "
            f"{way_out}"
        )
