"""For the measures that choose their own starts: a labeller, from a map or from a model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from basins._classify.classifiers import Nearest, choose_classifier
from basins._classify.labeller import Labelled, Labeller
from basins._classify.prepare import Case, prepare
from basins._classify.system import System
from basins._classify.trials import judged
from basins._classify.verdict import Note
from basins._errors import InputError
from basins._maps.again import labeller_of
from basins._model.data import ModelData
from basins._results.maps import MapData
from basins._run.engine import Engine
from basins._run.guess import first_try
from basins._run.halving import spanning
from basins._run.options import Options, Resources
from basins._run.resolve import resolve

Source = ModelData | MapData


def model_of(source: Source) -> ModelData:
    return source.frames[0].model.runnable() if isinstance(source, MapData) else source


def without_checkpoint(resources: Resources) -> Resources:
    if resources.checkpoint is not None:
        raise InputError("checkpoint is for maps, sweeps and samples; this measure takes none.")
    return resources


def case_of(model: ModelData, box: np.ndarray, keywords: Mapping[str, Any]) -> Case:
    """For starts within `box`. `keywords` has alpha, t_end and dt too, if they were given."""
    rest = {k: v for k, v in keywords.items() if k not in ("alpha", "t_end", "dt")}
    model.settings("alpha", alpha=keywords.get("alpha"), method=keywords.get("method"))
    t_end, free = first_try(model, box, keywords)
    return model, resolve(
        model, keywords.get("alpha"), t_end, keywords.get("dt"), rest, spanning(box), free=free
    )


class Batches:
    """Labels batch after batch, each with the targets that those before it have shown."""

    def __init__(self, labeller: Labeller, engine: Engine) -> None:
        self._labeller, self._engine = labeller, engine
        self.notes: list[Note] = []

    @property
    def system(self) -> System:
        return self._labeller.system

    def go_on_with(self, options: Options) -> None:
        self._labeller = self._labeller.under(options)

    def label(self, starts: np.ndarray, what: str, fair: bool = False) -> Labelled:
        """A `fair` batch tests the labels and gives the `notes`; one on a boundary would not do."""
        labeller = self._labeller
        self._engine.require_fit(labeller.job, len(starts))
        found = self._engine.finish(
            judged(labeller, starts, what) if fair else labeller.work(starts, what)
        )
        if fair:
            backend = self._engine.backend(labeller.system.model)
            self.notes = labeller.notes(found, starts) + [
                Note(text, "backend") for text in backend.notes
            ]
        self._labeller = labeller.after(found).under(replace(found.system.options, free=()))
        return found


@contextmanager
def labelling(source: Source, box: np.ndarray, keywords: Mapping[str, Any]) -> Iterator[Batches]:
    """For starts within `box`. A map brings its settings; a model takes those of `basin_map`."""
    if isinstance(source, MapData):
        source.of_states("This measure")
        with Engine(without_checkpoint(Resources.alone(keywords))) as engine:
            grows = isinstance(source.classifier, Nearest) and source.classifier.targets is None
            yield Batches(replace(labeller_of(source, engine), grows=grows), engine)
        return
    keywords = dict(keywords)
    classifier, case = (
        choose_classifier(keywords.pop("classifier", None)),
        case_of(source, box, keywords),
    )
    with Engine(without_checkpoint(Resources.among(keywords))) as engine:
        yield Batches(prepare([case], classifier, box, engine)[0], engine)
