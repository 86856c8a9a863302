"""What it takes to change an outcome: a shift of the start, or a change of the system."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from basins._analysis.fractions import region_box
from basins._analysis.labeller import labeller, model_of
from basins._classify.targets import SPECIAL
from basins._errors import InputError, one_state, per_variable, positive, whole
from basins._maps.basinmap import BasinMap, require_map
from basins._model.model import Model

_DIRECTIONS, _LENGTHS = 48, 16
_MOST_ROUNDS = 60
_PATIENCE = 3


class Resilience(NamedTuple):
    """`x0 + shift` has `new_label`. If no shift was found, `distance` is infinite."""

    distance: float
    shift: np.ndarray | None
    label: str
    new_label: str | None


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


def resilience(
    source: Model | BasinMap,
    x0: Any,
    *,
    region: Mapping[str, Any] | None = None,
    scale: Any = 1.0,
    tol: float = 1e-4,
    seed: int = 0,
    **keywords: Any,
) -> Resilience:
    """The smallest change of the start `x0` that changes its label.

    A seeded search finds it, so the distance is an upper bound, which a small enough island of
    another basin could undercut. A map brings its own settings and targets; a model takes the
    options of `basin_map`.

    Args:
        region: Where the changed start may lie, as for `basin_fractions`; by default the bounds.
        scale: Each variable is divided by its scale before distances are taken.
        tol: The search ends once the distance no longer improves by this share.
    """
    model = model_of(source)
    x0, box = one_state("The start x0", x0, model.variables), region_box(model, region)
    scale = np.array(per_variable("scale", scale, model.variables))
    positive("scale", scale.min())
    tol, rng = min(positive("tol", tol), 0.5), np.random.default_rng(whole("seed", seed, 0))
    box = np.stack([np.minimum(box[0], x0), np.maximum(box[1], x0)])
    room = (box - x0) / scale
    if not (free := np.ptp(room, axis=0) > 0).any():
        raise InputError("The region fixes every variable. Give (low, high) for at least one.")
    with labeller(source, box, keywords) as label:
        own = int(label(x0[None], "labelling the start")[0])
        best = Resilience(np.inf, None, label.name(own), None)
        shifts, idle = _first_shifts(room, rng), 0
        for _ in range(_MOST_ROUNDS):
            starts = np.clip(x0 + shifts * scale, *box)
            labels = label(starts, "searching")
            lengths = np.where(labels != own, np.linalg.norm((starts - x0) / scale, axis=1), np.inf)
            i = lengths.argmin()
            idle = 0 if lengths[i] < best.distance * (1 - tol) else idle + 1
            if lengths[i] < best.distance:
                best = Resilience(
                    float(lengths[i]), starts[i] - x0, best.label, label.name(labels[i])
                )
            if (
                best.shift is None
                or idle == _PATIENCE
                or best.distance < 1e-12 * np.abs(room).max()
            ):
                break
            shifts = _shorter_shifts(best.shift / scale, free, tol, rng)
    return best


def transitions(before: BasinMap, after: BasinMap) -> xr.DataArray:
    """The share of all starts that pass from each label to each, over `before` and `after`.

    The two are frames of a sweep, as in `transitions(s.frames[0], s.frames[1])`, or any maps of one
    grid.
    """
    for m in (before, after):
        require_map(m)._single("transitions")
    same_axes = before.labels.dims == after.labels.dims and before.labels.coords.equals(
        after.labels.coords
    )
    if not same_axes or before._grid.fixed != after._grid.fixed:
        raise InputError("The two maps have different grids, so their starts cannot be paired.")
    special = [v for k, v in SPECIAL.items() if any((m.labels == k).any() for m in (before, after))]
    names = list(dict.fromkeys([*before.names, *after.names, *special]))

    def codes(m: BasinMap) -> np.ndarray:
        table = [names.index(k) if k in names else 0 for k in (*m.names, "unsettled", "diverged")]
        return np.array(table)[m._layers["labels"][0]]

    counts = np.bincount(codes(before) * len(names) + codes(after), minlength=len(names) ** 2)
    shares = counts.reshape(len(names), -1) / counts.sum()
    return xr.DataArray(shares, {"before": names, "after": names}, name="share")
