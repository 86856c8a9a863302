"""Which devices a call uses, with one entry for each thread."""

from typing import Any

import jax

from basins._checks import whole
from basins._errors import InputError, brief
from basins._machine import cores


def choose_devices(devices: Any) -> list[Any]:
    """A call uses one core, so a CPU appears once for each of its."""
    if devices is None or isinstance(devices, str):
        try:
            found = jax.local_devices(backend=devices)
        except RuntimeError:
            raise InputError(
                f"JAX has no {brief(devices)} device; it has {jax.local_devices()}. "
                "For an NVIDIA GPU, install the 'cuda' extra."
            ) from None
        return found * max(cores() // len(found), 1) if found[0].platform == "cpu" else found
    if isinstance(devices, int):
        available = choose_devices(None)
        if whole("devices", devices) > len(available):
            raise InputError(f"devices={devices}, but there are only {len(available)}.")
        return available[:devices]
    chosen = list(devices) if isinstance(devices, list | tuple) else [devices]
    if not chosen or not all(isinstance(d, jax.Device) for d in chosen):
        raise InputError(
            "devices must be 'cpu', 'gpu', a count, or a list from jax.devices(); "
            f"got {brief(devices)}."
        )
    return chosen
