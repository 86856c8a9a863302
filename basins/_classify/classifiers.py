"""The classifiers that users choose from. They are plain descriptions; `labeller` applies them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from basins._checks import finite, positive
from basins._codes import check_label
from basins._errors import InputError, brief
from basins._run.options import Options


@dataclass(frozen=True)
class Nearest:
    """By default, the attractor that each run has reached, of whatever kind.

    With `targets`, `radius` or `scale`, it is the target that is nearest to the state at `t_end`,
    in Euclidean distance, and no orbits are sought.

    Args:
        targets: Names of equilibria, or a mapping from name to state. By default every equilibrium
            that is stable at some order, and every other state at which runs come to rest.
        radius: Further than this from every target, a point is unsettled.
        scale: Each variable is divided by its scale before distances are taken.
        angles: The period of each variable in which whole turns make no difference. By default
            those whose bounds are one period of the field wide.
    """

    targets: Sequence[str] | Mapping[str, Any] | None = None
    radius: float | None = None
    scale: Any = None
    angles: Mapping[str, float] | None = None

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


@dataclass(frozen=True)
class Templates:
    """The template whose orbit is nearest to the run's.

    Args:
        starts: For each attractor's name, an initial state that reaches it.
        tail: How much of the end of each run is compared, and summed up in `BasinMap.tail`, in
            time units. By default the last fifth.
        radius: A run that has not arrived, and is further than this share of the variables' ranges
            from every template, is unsettled.
        angles: The period of each variable that is an angle. By default those in which the field
            has the period 2 pi.
    """

    starts: Mapping[str, Any]
    tail: float | None = None
    radius: float | None = None
    angles: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.tail is not None:
            positive("tail", self.tail)
        if self.radius is not None:
            positive("radius", self.radius)
        if not isinstance(self.starts, Mapping) or not self.starts:
            raise InputError(f"starts must map names to initial states, got {brief(self.starts)}.")
        for name in self.starts:
            check_label(name)


@dataclass(frozen=True)
class Clusters:
    """The attractors that the runs reach, named C1, C2, ... by their shares. It needs no bounds.

    Args:
        tail: As for `Templates`.
        radius: A run that has not arrived, and is further than this share of the variables' ranges
            from every attractor, is unsettled.
        min_share: The runs of an attractor that has less than this share of all are unsettled.
        angles: As for `Templates`.
    """

    tail: float | None = None
    radius: float = 0.03
    min_share: float = 0.002
    angles: Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        if self.tail is not None:
            positive("tail", self.tail)
        positive("radius", self.radius)
        if not 0 <= finite("min_share", self.min_share) < 1:
            raise InputError(f"min_share must lie in [0, 1), got {self.min_share}.")


@dataclass(frozen=True)
class Regimes:
    """The kind of each run's motion after its `transient`, for a chart, and any `measures`."""

    transient: float | None = None
    measures: Sequence[str] = ()


Classifier = Nearest | Templates | Clusters | Regimes


def choose_classifier(classifier: Any) -> Classifier:
    if not isinstance(classifier, Classifier | None):
        raise TypeError(
            f"classifier must be a Nearest, Templates or Clusters, got {brief(classifier)}."
        )
    return classifier or Nearest()


def tail_of(classifier: Templates | Clusters, o: Options) -> float:
    least = 4 * (o.step or 1e-9 * o.span)
    if classifier.tail is None:
        return min(max(o.span / 5, least), o.span)
    if not least <= classifier.tail <= o.span:
        raise InputError(
            f"tail = {classifier.tail:g} must lie between four steps ({least:g}) and the span "
            f"of the run ({o.span:g})."
        )
    return float(classifier.tail)


def seeks_equilibria(classifier: Classifier) -> bool:
    return isinstance(classifier, Nearest) and not isinstance(classifier.targets, Mapping)
