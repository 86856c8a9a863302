"""Labelling or computing a map again from what it records."""

from dataclasses import replace

import numpy as np

from basins._classify.classifiers import (
    Classifier,
    Clusters,
    Templates,
    choose_classifier,
    learns,
    seeks_equilibria,
    tail_of,
)
from basins._classify.labeller import Labeller
from basins._classify.prepare import prepare
from basins._classify.scene import Scene
from basins._classify.verdict import announce
from basins._errors import InputError
from basins._maps.compute import assemble, compute
from basins._maps.request import Request
from basins._results.maps import Frame, MapData
from basins._run.engine import Engine
from basins._run.options import Resources
from basins._run.runs import Runs


def labeller_of(m: MapData, frame: Frame) -> Labeller:
    """One that labels any starts with the frame's own targets, and learns no others."""
    scene = Scene(frame.model, frame.options, m.grid.box)
    remarks = tuple(
        note for note in frame.notes[:1] if learns(m.classifier) and note.kind == "remark"
    )
    return Labeller(scene, frame.targets, False, None, frame.tail, frame.critical_orders, remarks)


def _runs(m: MapData, *further: str) -> Runs:
    """With one more, leading, dimension for the frames."""
    return Runs(
        **{
            k: a
            for k, a in m.layers.items()
            if k in ("final", "status", "step", "steps", "rejected", *further)
        }
    )


def _request(m: MapData, classifier: Classifier) -> Request:
    cases = [(frame.model, frame.options) for frame in m.frames]
    return Request(m.grid, cases, classifier, m.refined, "settling_time" in m.layers, m.swept)


def relabel(m: MapData, classifier: Classifier) -> MapData:
    classifier, first = choose_classifier(classifier), m.frames[0]
    if isinstance(classifier, Templates | Clusters):
        classifier = replace(classifier, tail=classifier.tail or first.tail)
        if not first.tail or classifier.tail != first.tail:
            held = f"statistics for tail = {first.tail:g}" if first.tail else "endpoints alone"
            raise InputError(
                f"This map holds {held}, and the classifier needs tail = "
                f"{tail_of(classifier, first.options):g}. Compute the map with that classifier."
            )
    if seeks_equilibria(classifier) or isinstance(classifier, Templates):
        first.model.runnable()
    request, fall_back = _request(m, classifier), first.tail == tail_of(Clusters(), first.options)
    with Engine(Resources()) as engine:
        labellers = prepare(
            request.cases, classifier, m.grid.box, engine, fall_back, m.grid.settings
        )
        # Settling times refer to the old targets, and tail statistics to the old classifier.
        runs = _runs(m, *("tail", "tail_change") * bool(labellers[0].tail))
        parts = (labeller.label(runs[i], m.grid) for i, labeller in enumerate(labellers))
        again = assemble(request, labellers, parts)
    announce(again.notes, divergence=False)
    return again


def recompute(m: MapData, resources: Resources) -> MapData:
    m.frames[0].model.runnable()
    request = _request(m, m.classifier)
    labellers = [replace(labeller_of(m, f), settling_time=request.settling_time) for f in m.frames]
    with Engine(resources) as engine:
        again = compute(request, engine, labellers)
    announce(again.notes, divergence=False)
    return again


def with_arrivals(m: MapData) -> MapData:
    """A map of format 1, with the layer `arrived` and the notes that follow. Its labels stay."""
    frames, arrived = [], np.empty(m.layers["labels"].shape, bool)
    for i, frame in enumerate(m.frames):
        labeller, runs = labeller_of(m, frame), _runs(m, "tail")[i]
        marks = list(frame.targets.marks)
        for k, mark in enumerate(marks):
            if mark.stability == "unstable" and frame.model.field:  # which then covered undecided
                verdict = labeller.scene.stability(np.array([mark.state])).item()
                marks[k] = mark._replace(stability=verdict)
        labeller = labeller.after(replace(frame.targets, marks=tuple(marks)))
        found = labeller.label(runs, m.grid)
        arrived[i] = found.arrived
        frames.append(
            replace(frame, targets=found.targets, notes=tuple(labeller.notes(found, m.grid)))
        )
    return replace(m, frames=tuple(frames), layers=m.layers | {"arrived": arrived})
