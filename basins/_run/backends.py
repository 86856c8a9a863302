"""Which back end runs a model."""

from typing import Any, NamedTuple

from basins._checks import one_of
from basins._errors import InputError
from basins._model.data import ModelData
from basins_kernels.methods import BACKENDS


class Backend(NamedTuple):
    name: str
    notes: tuple[str, ...] = ()


def checked_backend(asked: Any, on_cpu: bool) -> str | None:
    """None leaves the choice to `backend_for`."""
    if asked is None:
        return None if on_cpu else "xla"
    name = one_of("backend", asked.strip().lower() if isinstance(asked, str) else asked, BACKENDS)
    if name == "native" and not on_cpu:
        raise InputError(
            "backend='native' runs on CPUs alone, and this call has a GPU. Give devices='cpu' "
            "(--devices cpu), or backend='xla'."
        )
    return name


def backend_for(model: ModelData, asked: str | None) -> Backend:
    if asked == "xla" or not (obstacle := model.field and model.field.obstacle):
        return Backend(asked or "native")
    reason = f"The field uses the operation {obstacle!r}, which the native back end lacks"
    if asked:
        raise InputError(f"{reason}. Write the field without it, or give backend='xla'.")
    return Backend("xla", (f"{reason}, so it ran through XLA, which is slower on a CPU.",))
