"""Labelling or computing a map again from what it records."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from basins._classify.base import Classifier, require_classifier
from basins._classify.nearest import Nearest
from basins._classify.tails import Clusters
from basins._classify.targets import Targets
from basins._errors import InputError, one_of
from basins._maps.basinmap import BasinMap
from basins._maps.compute import Prepared, Request, assemble, compute, prepare
from basins._run.engine import Engine

ENGINE_KEYWORDS = ("progress", "devices", "executor", "checkpoint")


def engine_for(keywords: Mapping[str, Any]) -> Engine:
    """An engine for a map whose solver options are already settled."""
    for key in keywords:
        one_of("option", key, ENGINE_KEYWORDS)
    return Engine(keywords)


def _request(m: BasinMap, classifier: Classifier) -> Request:
    runs = [(frame.model, frame.options) for frame in m._frames]
    return Request(m._grid, runs, classifier, m._refined, "settling_time" in m._layers, m._swept)


def relabel(m: BasinMap, classifier: Classifier) -> BasinMap:
    require_classifier(classifier)
    tail = m._frames[0].targets.tail if "tail" in m._layers else None
    if classifier._tail and classifier._tail != tail:
        held = f"statistics for tail = {tail:g}" if tail else "endpoints alone"
        raise InputError(
            f"This map holds {held}, and the classifier needs tail = {classifier._tail:g}. "
            "Compute the map with that classifier."
        )
    if classifier._needs_equilibria or not isinstance(classifier, Nearest | Clusters):
        _ = m.model  # raises if the field is gone
    request = _request(m, classifier)
    with Engine({}) as engine:
        frames = prepare(request.runs, classifier, m._grid.box, engine)
    # Settling times refer to the old targets, and tail statistics to the old classifier.
    kept = {"final", "status", "step"} | ({"tail"} if classifier._tail else set())
    layers = {name: layer for name, layer in m._layers.items() if name in kept}
    results = ({name: layer[i] for name, layer in layers.items()} for i in range(len(frames)))
    return assemble(request, frames, results)


def recompute(m: BasinMap, keywords: Mapping[str, Any]) -> BasinMap:
    _ = m.model  # raises if the field is gone

    def fixed(targets: Targets) -> Any:
        return lambda results: targets

    frames = [
        Prepared(f.model, f.options, f.targets.tail, fixed(f.targets), f.marks, f.critical_orders)
        for f in m._frames
    ]
    with engine_for(keywords) as engine:
        # Clusters already have their names, which must not be carried along a second time.
        return replace(compute(_request(m, Nearest()), engine, frames), _classifier=m._classifier)
