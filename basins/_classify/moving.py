"""The targets of a grid that has an order or a parameter among its axes."""

from dataclasses import replace
from typing import Any

import numpy as np

from basins._classify.arrival import Points
from basins._classify.branches import Branches
from basins._classify.learning import SAME
from basins._classify.metric import NEAR, size
from basins._classify.rests import rests_of
from basins._classify.system import System
from basins._classify.targets import Targets
from basins._model.data import Anchor
from basins._run.runs import Runs, Starts
from basins._stability.equilibrium import EquilibriumData
from basins._stability.find import equilibria_at, fresh_names
from basins._stability.settling import final_time

_SEARCHES = 7  # for each parameter that varies
_EXAMINED = 4096  # runs, of those that end far from every target
_MOST_LEARNT = 64


def _sample(system: System) -> np.ndarray:
    """Starts that matter only for their parameters, which are spread over the ranges."""
    o = system.options
    count = _SEARCHES * len(o.varied_params) or 1
    rng, shares = np.random.default_rng(0), np.linspace(0, 1, count)
    columns = [low + rng.permutation(shares) * (high - low) for _, low, high in o.varied]
    return np.column_stack([np.zeros((count, len(o.alpha))), *columns])


def _params(system: System, start: np.ndarray) -> dict[str, float]:
    return {k: float(v) for k, v in system.of(start[None]).settings.rows(0).params.items()}


def _anchored(
    system: System, branches: Branches, state: np.ndarray, start: np.ndarray
) -> tuple[Branches, Anchor]:
    """The anchor of the branch through a state at a start's parameters, which may be a new one."""
    places = branches.at(start[None])[0]
    for anchor in branches.anchors:
        if size(system.offset(places[anchor.name][0], state)) <= SAME:
            return branches, anchor
    name = next(fresh_names({*places, *(anchor.name for anchor in system.model.anchors)}))
    anchor = Anchor(name, tuple(state.tolist()), _params(system, start))
    return branches.with_anchor(anchor), anchor


def moving_targets(
    system: System, targets: Targets, found: list[EquilibriumData], wanted: Any, progress: Any
) -> Targets:
    """From the `targets` among the equilibria `found` at the model's own parameters."""
    model, sample = system.model, _sample(system)
    sets = {e.name: e.points for e in found if e.dimension}
    anchors = tuple(anchor for anchor in model.anchors if anchor.name not in sets)
    branches = Branches(model, system.options, anchors)
    for start in sample:
        branches.at(sample)  # a new branch is followed to all of them at once
        here = replace(model, params=_params(system, start), anchors=())
        for e in equilibria_at(here, final_time(here, system.options.t_end), progress):
            if not e.dimension:
                branches, _ = _anchored(system, branches, e.state, start)
        # A line of equilibria is not followed, so it counts only if it stays where it is.
        for name, line in list(sets.items()):
            moved = replace(system, model=here).limits(line[:32]).points - line[:32]
            if size(moved / system.unit).max() > NEAR / 10:
                del sets[name]
    attracting = branches.at(sample)[1]
    points = {
        name: np.array([state])
        for name, state, _ in branches.anchors
        if (np.isfinite(attracting[name]).any() if wanted is None else name in wanted)
    }
    points |= {name: each for name, each in sets.items() if name in targets.points}
    return replace(targets, names=tuple(points), points=points, marks=(), branches=branches)


def learn_branches(system: System, targets: Targets, runs: Runs, starts: Starts) -> Targets:
    """The `targets`, and then the stable equilibria at which other runs rest."""
    gap = Points(system, targets).label(runs, starts, True).gap
    far = np.flatnonzero(runs.bounded & (gap > SAME))
    rows = far[np.argsort(-gap[far], kind="stable")[: 4 * _EXAMINED]]
    rows = np.union1d(rows[:: 1 + len(rows) // _EXAMINED], far[:: 1 + len(far) // _EXAMINED])
    if not rows.size:
        return targets
    x0, branches = starts[rows], targets.branches
    assert branches
    limits, _, dimension, _, attracts = rests_of(system, runs.final[rows], x0)
    new, points = attracts & (dimension == 0), dict(targets.points)
    for _ in range(_MOST_LEARNT):
        for name, place in branches.at(x0)[1].items():
            new &= ~((name in points) & (size(system.offset(place, limits)) <= SAME))
        if not new.any():
            break
        new[i := int(new.argmax())] = False
        branches, anchor = _anchored(system, branches, limits[i], x0[i])
        points.setdefault(anchor.name, np.array([anchor.state]))
    return replace(targets.with_points(points), branches=branches)
