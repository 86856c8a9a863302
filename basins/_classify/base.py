"""What the classifiers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from basins._classify.targets import Targets
from basins._errors import brief
from basins._model.model import Model
from basins._run.engine import Engine
from basins._run.job import Results
from basins._run.options import Options
from basins._stability.equilibrium import Equilibria

Learner = Callable[[Results], Targets]
"""Gives the targets once there are results; only clusters need to look at them."""


class Mark(NamedTuple):
    """A point to draw on a map."""

    name: str
    state: tuple[float, ...]
    stable: bool | None  # at the run's order; None if it is no known equilibrium


@dataclass(frozen=True)
class Context:
    model: Model
    options: Options
    box: np.ndarray  # (2, variables): the extent of the starts
    engine: Engine
    equilibria: Equilibria | None  # if the classifier asked for them
    in_sweep: bool = False


class Classifier(ABC):
    @property
    def _tail(self) -> float | None:
        return None

    @property
    def _needs_equilibria(self) -> bool:
        return False

    @abstractmethod
    def _prepare(self, context: Context) -> Learner:
        """Check against the model, and do what can be done before the map is integrated."""

    def _marks(self, context: Context) -> tuple[Mark, ...]:
        return ()


def require_classifier(classifier: Any) -> Classifier:
    if not isinstance(classifier, Classifier):
        raise TypeError(
            f"classifier must be a Nearest, Templates or Clusters, got {brief(classifier)}."
        )
    return classifier
