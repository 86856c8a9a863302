"""From a classifier to a labeller for each frame, so that a mistake shows before the long work."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from basins._checks import one_of
from basins._classify.classifiers import (
    Classifier,
    Clusters,
    Nearest,
    Regimes,
    learns,
    seeks_equilibria,
    tail_of,
)
from basins._classify.features import periods
from basins._classify.labeller import Labeller
from basins._classify.moving import moving_targets
from basins._classify.nearest import nearest_targets
from basins._classify.regimes import RegimeLabeller
from basins._classify.scene import Scene
from basins._classify.targets import Targets
from basins._classify.templates import template_targets
from basins._classify.verdict import Note
from basins._model.data import ModelData
from basins._run.engine import Engine
from basins._run.options import Options
from basins._stability.find import along
from basins._stability.forcing import depends_on_time, require_autonomous

Case = tuple[ModelData, Options]

_PROBES = 2**17  # times at which a field that reads t is tried


def _falling_back(labeller: Labeller, reason: str) -> Labeller:
    note = Note(f"{reason}, so runs are grouped by their tails, as by Clusters() (--clusters).")
    tail = tail_of(clusters := Clusters(), labeller.scene.options)
    return replace(labeller, clusters=clusters, tail=tail, remarks=(note,))


def _by_equilibria(
    classifier: Nearest, scenes: list[Scene], engine: Engine, fall_back: bool
) -> list[Labeller]:
    if classifier.targets is not None or classifier.radius or classifier.scale is not None:
        fall_back = False
    for scene in scenes:
        times = scene.options.times(_PROBES) if scene.model.field.reads_time else None
        params = scene.options.sampled(scene.model, 3).rows(2).params
        if not fall_back:
            require_autonomous(replace(scene.model, params=params), times)
        elif depends_on_time(replace(scene.model, params=params), times):
            plain = (Labeller(each, nearest_targets(classifier, each, ())) for each in scenes)
            return [_falling_back(each, "The field depends on time") for each in plain]
    searched = list(along((s.model for s in scenes), scenes[0].options.t0, engine.progress))
    labellers, known = [], []
    for scene, (model, found) in zip(scenes, searched, strict=True):
        scene = replace(scene, model=model)
        critical = {e.name: e.critical_order for e in found if 0 < e.critical_order < 2}
        targets = nearest_targets(classifier, scene, found)
        known += [e.name for e in found]
        if scene.options.varied:
            targets = moving_targets(scene, targets, found, classifier.targets, engine.progress)
            known += targets.names
        labellers.append(Labeller(scene, targets, learns(classifier), critical_orders=critical))
    for name in classifier.targets or ():
        one_of("equilibrium", name, dict.fromkeys(known))
    if fall_back and not any(labeller.targets.points for labeller in labellers):
        reason = "No equilibrium inside the bounds is stable at any order"
        return [_falling_back(labeller, reason) for labeller in labellers]
    return labellers


def prepare(
    cases: Sequence[Case],
    classifier: Classifier,
    box: np.ndarray,
    engine: Engine,
    fall_back: bool = True,
    settings: np.ndarray | None = None,
) -> list[Labeller]:
    """For starts within `box`. With `fall_back`, the default rule may give way to clusters.

    `settings` has the values of what is varied, with a row for each that the starts have.
    """
    scenes = [Scene(*case, box) for case in cases]
    if isinstance(classifier, Regimes):
        return [RegimeLabeller.of(scene, classifier.transient) for scene in scenes]
    if isinstance(classifier, Nearest):
        if seeks_equilibria(classifier):
            return _by_equilibria(classifier, scenes, engine, fall_back)
        return [Labeller(scene, nearest_targets(classifier, scene, ())) for scene in scenes]
    tails = [(scene, tail_of(classifier, scene.options)) for scene in scenes]
    if isinstance(classifier, Clusters):
        periods(scenes[0].model, classifier.angles or {})  # checks the names
        none = Targets({}, np.ones(1))
        return [Labeller(scene, none, clusters=classifier, tail=tail) for scene, tail in tails]
    return [
        Labeller(
            scene, template_targets(classifier, scene, settings, engine, len(scenes) > 1), tail=tail
        )
        for scene, tail in tails
    ]
