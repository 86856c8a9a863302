"""All equilibria of a model, with names that hold as its parameters change."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from basins._model.compiled import is_native
from basins._model.data import Anchor, ModelData
from basins._stability.equilibrium import EquilibriumData
from basins._stability.follow import follow
from basins._stability.forcing import require_autonomous
from basins._stability.search import Roots, find_roots, nullity, same


def fresh_names(taken: Collection[str], letter: str = "E") -> Iterator[str]:
    return (name for k in itertools.count(1) if (name := f"{letter}{k}") not in taken)


def _name(
    model: ModelData, first: list[Roots], late: list[Roots], time: float
) -> list[EquilibriumData]:
    width, found = model.widths, first + late
    named: dict[int, str] = {}
    for anchor in model.anchors:
        if (state := follow(model, anchor, time)) is None:
            continue
        for i, roots in enumerate(found):
            if roots.dimension:
                match = np.abs((roots.points - state) / width).max(axis=1).min() < 0.05
            else:
                match = same(state, roots.points[0], width, 1e-5)
            if match and i not in named:
                named[i] = anchor.name
                break
    fresh = fresh_names({anchor.name for anchor in model.anchors})
    rest = sorted(
        set(range(len(found))) - named.keys(),
        key=lambda i: (
            i >= len(first),
            found[i].dimension,
            *np.round(found[i].points[0] / width, 12),
        ),
    )
    named.update(zip(rest, fresh, strict=False))
    kept = model if model.lags else replace(model, field=None)  # a function may not pickle
    return [EquilibriumData(name, model.variables, *found[i], kept) for i, name in named.items()]


def equilibria_at(
    model: ModelData, time: float, progress: bool | None = None
) -> list[EquilibriumData]:
    """Of the field as it is at one time."""
    bounds = tuple(zip(*model.box, strict=True))
    found = find_roots(
        model.field, tuple(model.params.items()), bounds, time, progress, is_native()
    )
    return _name(model, *found, time)


def find_equilibria(model: ModelData) -> list[EquilibriumData]:
    require_autonomous(model)
    return equilibria_at(model, 0.0)


def remember(model: ModelData, found: Sequence[EquilibriumData]) -> ModelData:
    """The model with anchors at these equilibria, so that later changes keep their names."""
    anchors = {anchor.name: anchor for anchor in model.anchors}
    for e in found:
        # At a bifurcation the branch is ambiguous, so the earlier anchor serves better.
        ambiguous = not e.dimension and nullity(e.jacobian, model.widths).any()
        if e.name not in anchors or not ambiguous:
            anchors[e.name] = Anchor(e.name, tuple(e.state.tolist()), model.params)
    return replace(model, anchors=tuple(anchors.values()))


def along(
    models: Iterable[ModelData], time: float, progress: bool | None
) -> Iterator[tuple[ModelData, list[EquilibriumData]]]:
    """The equilibria of each model of a sweep. No name passes from one branch to another."""
    previous = None
    for model in models:
        if previous is None or previous.params != model.params:
            model = model if previous is None else replace(model, anchors=previous.anchors)
            found = equilibria_at(model, time, progress)
            previous = remember(model, found)
        yield previous, found
