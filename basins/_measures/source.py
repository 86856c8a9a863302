"""For the measures that choose their own starts: a labeller, from a map or from a model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from basins._classify.classifiers import choose_classifier, learns
from basins._classify.labeller import Labelled, Labeller
from basins._classify.prepare import prepare
from basins._classify.verdict import Note
from basins._errors import InputError
from basins._maps.again import labeller_of
from basins._model.data import ModelData
from basins._results.maps import MapData
from basins._run.engine import Engine
from basins._run.halving import spanning
from basins._run.options import Resources
from basins._run.resolve import resolve

Source = ModelData | MapData
_POPULATION = 1024  # random starts from which clusters are found, where a call has too few


def model_of(source: Source) -> ModelData:
    return source.frames[0].model.runnable() if isinstance(source, MapData) else source


def without_checkpoint(resources: Resources) -> Resources:
    if resources.checkpoint is not None:
        raise InputError("checkpoint is for maps, sweeps and samples; this measure takes none.")
    return resources


class Batches:
    """Labels batch after batch, each with the targets that those before it have shown."""

    def __init__(self, labeller: Labeller, engine: Engine) -> None:
        self._labeller, self._engine = labeller, engine
        self.notes: list[Note] = []

    def label(self, starts: np.ndarray, what: str, judged: bool = False) -> Labelled:
        """With `judged`, this batch gives the `notes`; starts on a boundary would not be fair."""
        found = self._labeller.run(self._engine, starts, what)
        if judged:
            backend = self._engine.backend(self._labeller.scene.model)
            self.notes = self._labeller.notes(found, starts)
            self.notes += [Note(text, "backend") for text in backend.notes]
        self._labeller = self._labeller.after(found.targets)
        return found

    def survey(self) -> None:
        """Find the clusters, if there are to be any, from starts all over the region."""
        if self._labeller.clusters:
            low, high = self._labeller.scene.box
            starts = np.random.default_rng(0).uniform(low, high, (_POPULATION, len(low)))
            self.label(starts, "finding the attractors")


@contextmanager
def labelling(source: Source, box: np.ndarray, keywords: Mapping[str, Any]) -> Iterator[Batches]:
    """For starts within `box`. A map brings its settings; a model takes those of `basin_map`."""
    if isinstance(source, MapData):
        model_of(source)
        labeller = labeller_of(source, frame := source.of_states("This measure"))
        labeller = replace(labeller, grows=learns(source.classifier)).after(frame.targets)
        with Engine(without_checkpoint(Resources.alone(keywords))) as engine:
            yield Batches(labeller, engine)
        return
    keywords = dict(keywords)
    classifier = choose_classifier(keywords.pop("classifier", None))
    alpha, t_end, dt = (keywords.pop(key, None) for key in ("alpha", "t_end", "dt"))
    options = resolve(source, alpha, t_end, dt, keywords, spanning(box))
    with Engine(without_checkpoint(Resources.among(keywords))) as engine:
        (labeller,) = prepare([(source, options)], classifier, box, engine)
        yield Batches(labeller, engine)
