"""Which back end runs a model."""

from typing import Any, NamedTuple

from basins._checks import one_of
from basins._errors import InputError
from basins._model.data import ModelData
from basins_kernels.methods import BACKENDS

_LACKS = "The field uses the operation {!r}, which the native back end lacks"


class Backend(NamedTuple):
    name: str
    notes: tuple[str, ...] = ()


def backend_name(asked: Any) -> str | None:
    if asked is None:
        return None
    return one_of("backend", asked.strip().lower() if isinstance(asked, str) else asked, BACKENDS)


def on_hardware(name: str | None, on_cpu: bool) -> str | None:
    """None leaves the choice to `backend_for`."""
    if name == "native" and not on_cpu:
        raise InputError(
            "backend='native' runs on CPUs alone, and this call has a GPU. Give devices='cpu' "
            "(--devices cpu), or backend='xla'."
        )
    return name if on_cpu else "xla"


def lacking(operation: str) -> InputError:
    return InputError(f"{_LACKS.format(operation)}. Write it another way, or give backend='xla'.")


def backend_for(model: ModelData, asked: str | None) -> Backend:
    if asked == "xla" or not (obstacle := model.field and model.field.obstacle):
        return Backend(asked or "native")
    if asked:
        raise lacking(obstacle)
    note = f"{_LACKS.format(obstacle)}, so it ran through XLA, which is slower on a CPU."
    return Backend("xla", (note,))
