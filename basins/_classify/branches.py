"""Equilibria for starts that each have their own parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from basins._model.data import Anchor, ModelData
from basins._model.fields import evaluate
from basins._run.options import Options
from basins._stability.criteria import can_be_stable
from basins._stability.follow import follow_to
from basins._stability.search import same
from basins._stability.settling import final_time, is_left_alone

Places = dict[str, np.ndarray]
"""For each equilibrium, its state for each start; NaN where it does not exist."""

_REMEMBERED = 2**18  # sets of parameters, for each branch


@dataclass(frozen=True, eq=False)
class Branches:
    """Each equilibrium is followed from its anchor. Where two coincide, the earlier counts."""

    model: ModelData
    options: Options
    anchors: tuple[Anchor, ...]
    _followed: dict[str, dict[bytes, np.ndarray]] = field(default_factory=dict)

    def with_anchor(self, anchor: Anchor) -> "Branches":
        return replace(self, anchors=(*self.anchors, anchor), _followed=dict(self._followed))

    def renamed(self, names: Mapping[str, str]) -> "Branches":
        anchors = tuple(a._replace(name=names.get(a.name, a.name)) for a in self.anchors)
        return replace(self, anchors=tuple(a for a in anchors if a.name), _followed={})

    def _follow(self, anchor: Anchor, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states, and whether they are stable at some order."""
        model, o = self.model, self.options
        keys = [row.tobytes() for row in starts[:, len(o.alpha) :]]
        if len(known := self._followed.setdefault(anchor.name, {})) > _REMEMBERED:
            known.clear()
        if new := [i for i, key in enumerate(keys) if key not in known]:
            params = o.per_run(model, starts[new]).params
            x = follow_to(model, anchor, params, len(new), t := final_time(model, o.t_end))
            possible = can_be_stable(evaluate(model.field, t, x, params, True))
            possible &= is_left_alone(model, x, params, np.where(model.widths > 0, model.widths, 1))
            known.update(zip((keys[i] for i in new), np.c_[x, possible], strict=True))
        found = np.reshape([known[key] for key in keys], (len(keys), len(o.alpha) + 1))
        return found[:, :-1], found[:, -1] > 0

    def at(self, starts: np.ndarray) -> tuple[Places, Places]:
        """All equilibria, and those that are stable at some order."""
        o = self.options
        matters = [False] * len(o.alpha) + [each.name.startswith("param:") for each in o.varied]
        distinct, member = np.unique(np.where(matters, starts, 0), axis=0, return_inverse=True)
        every: Places = {}
        attracting: Places = {}
        for anchor in self.anchors:
            x, possible = self._follow(anchor, distinct)
            for other in every.values():
                x = np.where(same(x, other, self.model.widths, 1e-5)[:, None], np.nan, x)
            every[anchor.name] = x
            attracting[anchor.name] = np.where(possible[:, None], x, np.nan)[member]
        return {name: x[member] for name, x in every.items()}, attracting
