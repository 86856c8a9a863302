"""What it takes to change an outcome: a shift of the start, or a change of the system."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from basins._checks import one_state, per_variable, positive, whole
from basins._classify.verdict import announce
from basins._codes import legend, look_up
from basins._errors import InputError
from basins._lazy import xr
from basins._measures.fractions import region_box
from basins._measures.source import Source, labelling, model_of
from basins._results.maps import MapData

_DIRECTIONS, _LENGTHS = 48, 16
_MOST_ROUNDS = 60
_PATIENCE = 3


class _Shift(NamedTuple):
    distance: float
    shift: np.ndarray | None
    label: str
    new_label: str | None


class Resilience(_Shift):
    """`x0 + shift` has `new_label`. If no shift was found, `distance` is infinite."""

    notes: Sequence[str] = ()


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _first_shifts(room: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shifts on every scale: round ones, and ones shaped like the `room` that the region leaves."""
    free = np.ptp(room, axis=0) > 0
    axes = np.eye(len(free))[free]
    rays = np.concatenate([axes, -axes, _unit(rng.normal(size=(_DIRECTIONS, len(free))) * free)])
    lengths = np.geomspace(1e-6, 1, 2 * _LENGTHS)[:, None, None] * np.linalg.norm(
        np.abs(room).max(0)
    )
    scattered = rng.uniform(room[0], room[1], (_DIRECTIONS * _LENGTHS, len(free)))
    return np.concatenate([*(lengths * rays), scattered])


def _shorter_shifts(
    best: np.ndarray, free: np.ndarray, tol: float, rng: np.random.Generator
) -> np.ndarray:
    """Shifts that turn away from the best, and fall short of it, by every amount."""
    turn = np.append(0, np.geomspace(tol**0.5 / 4, 4, _DIRECTIONS - 1))[:, None]
    rays = _unit(_unit(best) + turn * _unit(rng.normal(size=(_DIRECTIONS, len(best))) * free))
    lengths = np.linalg.norm(best) * (1 - np.geomspace(tol / 2, 0.6, _LENGTHS))
    return np.concatenate(lengths[:, None, None] * rays)


def least_shift(
    source: Source,
    x0: Any,
    region: Any,
    scale: Any,
    tol: float,
    seed: int,
    keywords: Mapping[str, Any],
) -> Resilience:
    model = model_of(source)
    x0, box = one_state("The start x0", x0, model.variables), region_box(model, region)
    scale = np.array(per_variable("scale", scale, model.variables))
    positive("scale", scale.min())
    tol, rng = min(positive("tol", tol), 0.5), np.random.default_rng(whole("seed", seed, 0))
    box = np.stack([np.minimum(box[0], x0), np.maximum(box[1], x0)])
    room = (box - x0) / scale
    if not (free := np.ptp(room, axis=0) > 0).any():
        raise InputError("The region fixes every variable. Give (low, high) for at least one.")
    with labelling(source, box, keywords) as batches:
        shifts, idle = _first_shifts(room, rng), 0
        # The start is judged with others from all over the region, since their labels count too.
        scattered = np.clip(x0 + shifts[-_DIRECTIONS * _LENGTHS :] * scale, *box)
        first = batches.label(np.vstack([x0, scattered[1:]]), "labelling the start", fair=True)
        own = int(first.labels[0])
        if own >= 0 and not first.arrived[0] and all(n.kind != "labels" for n in batches.notes):
            batches.label(x0[None], "labelling the start", fair=True)  # its label matters most
        best = Resilience(np.inf, None, legend(first.targets.names)[own], None)
        for _ in range(_MOST_ROUNDS):
            starts = np.clip(x0 + shifts * scale, *box)
            found = batches.label(starts, "searching")
            labels, names = found.labels, legend(found.targets.names)
            lengths = np.where(labels != own, np.linalg.norm((starts - x0) / scale, axis=1), np.inf)
            i = lengths.argmin()
            idle = 0 if lengths[i] < best.distance * (1 - tol) else idle + 1
            if lengths[i] < best.distance:
                best = Resilience(float(lengths[i]), starts[i] - x0, best.label, names[labels[i]])
            if (
                best.shift is None
                or idle == _PATIENCE
                or best.distance < 1e-12 * np.abs(room).max()
            ):
                break
            shifts = _shorter_shifts(best.shift / scale, free, tol, rng)
    best.notes = [note.text for note in batches.notes]
    announce(batches.notes, divergence=False)
    return best


def transition_shares(before: MapData, after: MapData) -> "xr.DataArray":
    for m in (before, after):
        m.single("transitions")
    announce([*before.notes, *after.notes], divergence=False)
    old, new = before.array("labels"), after.array("labels")
    if (
        old.dims != new.dims
        or not old.coords.equals(new.coords)
        or before.grid.fixed != after.grid.fixed
    ):
        raise InputError("The two maps have different grids, so their starts cannot be paired.")
    targets = list(dict.fromkeys([*before.names, *after.names]))
    names = list(legend(targets, old.to_numpy(), new.to_numpy()).values())
    place = dict.fromkeys(legend(()).values(), 0) | {name: i for i, name in enumerate(names)}
    rows, columns = (look_up(m.layers["labels"][0], m.names, place) for m in (before, after))
    counts = np.bincount(rows * len(names) + columns, minlength=len(names) ** 2)
    table = counts.reshape(len(names), -1) / counts.sum()
    return xr.DataArray(table, {"before": names, "after": names}, name="share")
