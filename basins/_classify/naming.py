"""Names that follow their attractors from one map to the next."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from basins._classify.learning import SAME
from basins._classify.metric import NEAR, size
from basins._classify.orbits import Orbit
from basins._classify.system import System
from basins._classify.targets import Targets
from basins._model.data import Anchor, ModelData
from basins._stability.find import fresh_names
from basins._stability.follow import follow


def _leads_to(system: System, anchor: Anchor, model: ModelData, points: np.ndarray) -> bool:
    moved = None if anchor.params == model.params else follow(model, anchor, system.options.t_end)
    state = np.array(anchor.state) if moved is None else moved  # as a point of 0/0 stays
    return size(system.offset(points, state)).min() <= (NEAR if len(points) > 1 else SAME)


class Names:
    """For what the runs of each map show: the frames of a sweep, or trials of one map."""

    def __init__(self, anchors: Iterable[Anchor]) -> None:
        """`anchors` are those of all frames, since an equilibrium may enter the bounds later."""
        self._anchors = {anchor.name: anchor for anchor in anchors}
        self._orbits: dict[str, list[Orbit]] = {}  # as each was last seen

    def of(self, system: System, given: Targets, targets: Targets) -> dict[str, str]:
        """New names for those of the `targets` that were not `given`."""
        model, moving = system.model, targets.branches.anchors if targets.branches else ()
        # Each new equilibrium's points, and the model at whose parameters they lie.
        found = {
            name: (targets.points[name], model)
            for name in targets.learnt
            if name not in given.names
        }
        found |= {
            a.name: (np.array([a.state]), replace(model, params=a.params))
            for a in moving
            if a.name not in given.learnt
        }
        unnamed = {k: each for k, each in found.items() if k not in {a.name for a in model.anchors}}
        orbits = [name for name in targets.orbit_names if name not in given.names]
        present = {*targets.names, *(name for name, *_ in (*targets.marks, *moving))}
        present -= {*unnamed, *orbits}
        names, waiting = dict[str, str](), dict(unnamed)
        for anchor in (a for a in self._anchors.values() if a.name not in present):
            fits = (
                k
                for k, (points, there) in waiting.items()
                if _leads_to(system, anchor, there, points)
            )
            if name := next(fits, None):
                names[name] = anchor.name
                del waiting[name]
        if orbits and (known := targets.orbits):
            before = [orbit for each in self._orbits.values() for orbit in each]
            names |= known.renamed(dict.fromkeys(given.names, "")).followed(before)
        taken = {*self._anchors, *self._orbits, *present}
        fresh = {letter: fresh_names(taken, letter) for letter in "CE"}
        for name in dict.fromkeys([*targets.names, *unnamed]):
            if name not in names and name not in present:
                names[name] = next(fresh[name[0]])
        for name, (points, there) in unnamed.items():
            middle = tuple(points[len(points) // 2].tolist())
            self._anchors[names[name]] = Anchor(names[name], middle, there.params)
        self._orbits |= {names[name]: [] for name in orbits}
        if targets.orbits:
            for orbit in targets.orbits.renamed(dict.fromkeys(given.names, "") | names).each:
                self._orbits[orbit.name].append(orbit)
        return names
