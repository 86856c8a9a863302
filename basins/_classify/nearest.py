"""Labels by the target nearest to the state at `t_end`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from basins._classify.base import Classifier, Context, Learner, Mark
from basins._classify.targets import Targets, check_label
from basins._errors import InputError, brief, one_state, per_variable, positive
from basins._stability.equilibrium import Equilibria


@dataclass(frozen=True)
class Nearest(Classifier):
    """The nearest target to the state at `t_end`, in Euclidean distance.

    Args:
        targets: Names of equilibria, or a mapping from name to state. By default every equilibrium
            that is stable at some order, whatever the order of this run.
        radius: Further than this from every target, a point is unsettled.
        scale: Each variable is divided by its scale before distances are taken.
    """

    targets: Sequence[str] | Mapping[str, Any] | None = None
    radius: float | None = None
    scale: Any = None

    def __post_init__(self) -> None:
        if self.radius is not None:
            positive("radius", self.radius)
        if self.targets is None:
            return
        if isinstance(self.targets, str) or not isinstance(self.targets, Sequence | Mapping):
            raise InputError(
                "targets must be a list of equilibrium names or a mapping from name to state, "
                f"got {brief(self.targets)}."
            )
        if not self.targets:
            raise InputError("There is no target: targets is empty. Name at least one.")
        for name in self.targets:
            check_label(name)

    @property
    def _needs_equilibria(self) -> bool:
        return not isinstance(self.targets, Mapping)

    def _points(self, context: Context) -> dict[str, np.ndarray]:
        if isinstance(self.targets, Mapping):
            return {
                name: one_state(f"The target {name}", state, context.model.variables)[None].copy()
                for name, state in self.targets.items()
            }
        found = context.equilibria or Equilibria()
        if self.targets is None:
            return {check_label(e.name): e.points for e in found if e._can_attract}
        # In a sweep a named equilibrium may exist in some frames only.
        present = {e.name for e in found} if context.in_sweep else self.targets
        return {name: found[name].points for name in self.targets if name in present}

    def _prepare(self, context: Context) -> Learner:
        variables = context.model.variables
        scale = np.array(per_variable("scale", 1 if self.scale is None else self.scale, variables))
        positive("scale", scale.min())
        radius = None if self.radius is None else float(self.radius)
        targets = Targets(self._points(context), scale, radius)
        return lambda results: targets

    def _marks(self, context: Context) -> tuple[Mark, ...]:
        if context.equilibria is None:
            points = self._points(context).items()
            return tuple(Mark(name, tuple(p[0].tolist()), None) for name, p in points)
        o = context.options
        discrete = o.method == "piecewise-constant"
        return tuple(
            Mark(
                e.name,
                tuple(e.state.tolist()),
                e.map_kind(o.alpha, o.dt) == "sink" if discrete else e.is_stable(o.alpha),
            )
            for e in context.equilibria
            if not e.dimension
        )
