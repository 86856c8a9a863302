"""Labelling any starts as a map would, for the measures that choose their own starts."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from basins._classify.tails import Clusters
from basins._classify.targets import SPECIAL, Targets
from basins._errors import InputError
from basins._maps.again import engine_for
from basins._maps.basinmap import BasinMap
from basins._maps.compute import choose_classifier, prepare
from basins._model.model import Model, require_model
from basins._run.engine import Engine, Starts
from basins._run.job import Gather, Job
from basins._run.options import Options, resolve


@dataclass(frozen=True)
class Labeller:
    model: Model
    options: Options
    targets: Targets
    engine: Engine

    def job(self, count: int) -> Job:
        return self.engine.plan(self.model, self.options, Gather(tail=self.targets.tail), count)

    def __call__(self, starts: Starts, what: str) -> np.ndarray:
        """An index into the targets' names for each start, or a special label."""
        results = self.engine.integrate(self.job(len(starts)), starts, what)
        return self.targets.label(results).labels

    def name(self, label: int) -> str:
        return SPECIAL.get(label) or self.targets.names[label]


def model_of(source: Model | BasinMap) -> Model:
    return source.model if isinstance(source, BasinMap) else require_model(source)


@contextmanager
def labeller(
    source: Model | BasinMap, box: np.ndarray, keywords: Mapping[str, Any]
) -> Iterator[Labeller]:
    """For starts within `box`. A map brings its settings; a model takes those of `basin_map`."""
    if keywords.get("checkpoint") is not None:
        raise InputError("checkpoint is for maps, sweeps and samples; this measure takes none.")
    if isinstance(source, BasinMap):
        frame = source._single("This measure")
        with engine_for(keywords) as engine:
            yield Labeller(source.model, frame.options, frame.targets, engine)
        return
    keywords = dict(keywords)
    classifier = choose_classifier(keywords.pop("classifier", None))
    if isinstance(classifier, Clusters):
        raise InputError("Clusters are learnt from a map. Compute one, and give it for the model.")
    alpha, t_end, dt = (keywords.pop(key, None) for key in ("alpha", "t_end", "dt"))
    options = resolve(source, alpha, t_end, dt, keywords, np.abs(box).max())
    with Engine(keywords) as engine:
        (prepared,) = prepare([(source, options)], classifier, box, engine)
        yield Labeller(source, options, prepared.learn({}), engine)
