"""Labelling or computing a map again from what it records."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from basins._classify.arrival import Points
from basins._classify.classifiers import (
    Classifier,
    Clusters,
    Nearest,
    Templates,
    choose_classifier,
    seeks_equilibria,
    tail_of,
)
from basins._classify.labeller import Labelled, Labeller
from basins._classify.prepare import blank_labeller, prepare
from basins._classify.templates import reached_from
from basins._classify.trials import tested, with_notes
from basins._classify.verdict import announce
from basins._maps.compute import assemble, compute, run_request
from basins._maps.request import Request
from basins._results.maps import MapData
from basins._run.disturbed import noise_refused
from basins._run.engine import Engine, Work
from basins._run.job import Gather, Job
from basins._run.options import Resources
from basins._run.runs import Runs

_MEMBERS, _CANDIDATES = 4, 2**14
_ALIKE_IN_FORMAT_1 = 0.1  # the distance between tails within which a run had arrived


def typical_starts(m: MapData, frame: int = 0) -> dict[str, np.ndarray]:
    """For each label that occurs, a few starts deep inside its region, arrived if any have.

    They share their orders and parameters.
    """
    labels, arrived, found = m.layers["labels"][frame], m.layers["arrived"][frame], {}
    for code in np.unique(labels[labels >= 0]):
        own, name = labels == code, m.names[code]
        if (own & arrived).any() and m.frames[frame].targets.stability(name) != "unstable":
            own &= arrived
        depth = ndimage.distance_transform_cdt(np.pad(own.reshape(m.grid.shape), 1), "taxicab")
        depth = depth[(slice(1, -1),) * depth.ndim].ravel()
        rows = np.random.default_rng(0).permutation(np.flatnonzero(own))
        rows = rows[np.argsort(-np.minimum(depth[rows], 3), kind="stable")]
        starts, size = m.grid[rows[:_CANDIDATES]], len(m.grid.variables)
        found[name] = starts[(starts[:, size:] == starts[0, size:]).all(axis=1)][:_MEMBERS]
    return found


def _blank(m: MapData, frame: int, classifier: Classifier) -> Labeller:
    return blank_labeller((m.frames[frame].model, m.frames[frame].options), classifier, m.grid.box)


def labeller_of(m: MapData, engine: Engine, i: int = 0) -> Labeller:
    """One that labels any starts with a frame's own targets, and adds no others."""
    frame, labeller = m.frames[i], _blank(m, i, m.classifier)
    if frame.model.runnable().noise:
        raise noise_refused(frame.model, "this call")
    if (targets := frame.targets).names and not (targets.points or targets.orbits):
        # Formats 1 and 2 hold no orbits, so those are traced from starts of each label.
        labeller = _blank(m, i, Clusters() if isinstance(m.classifier, Nearest) else m.classifier)
        starts = typical_starts(m, i)
        targets = replace(
            reached_from(labeller, starts, engine, True) if starts else targets, names=targets.names
        )
    return replace(
        labeller,
        targets=targets,
        grows=False,
        tail=frame.tail,
        critical_orders=frame.critical_orders,
    )


def _runs(m: MapData, frame: int, *further: str) -> Runs:
    kept = ("final", "status", "step", "steps", "rejected", *further)
    return Runs(**{name: layer[frame] for name, layer in m.layers.items() if name in kept})


def _request(m: MapData, classifier: Classifier) -> Request:
    cases = [(frame.model, frame.options) for frame in m.frames]
    return Request(m.grid, cases, classifier, m.refined, "settling_time" in m.layers, m.swept)


def _relabelled(m: MapData, i: int, labeller: Labeller) -> Work[Labelled]:
    # Settling times refer to the old targets, and statistics to the old tail.
    frame, runs = m.frames[i], _runs(m, i, *("tail", "tail_change") * bool(labeller.tail))
    if frame.model.field is None and labeller.by_orbits:  # only the names can change
        layers = (m.layers[name][i] for name in ("labels", "distance", "arrived"))
        targets = replace(frame.targets, names=m.names, learnt=m.names)
        return labeller.named(Labelled(labeller.system, runs, targets, *layers))
    test, stored = (yield from tested(labeller, m.grid)), frame.targets.orbits
    wrapped = labeller.system.wrapped
    if stored and labeller.grows and np.array_equal(stored.metric.period[: len(wrapped)], wrapped):
        test = test._replace(labeller=replace(labeller, seen=stored))
    found = yield from test.labeller.label(runs, m.grid)
    return (yield from with_notes(test, found, m.grid))


def relabel(m: MapData, classifier: Classifier) -> MapData:
    classifier, first = choose_classifier(classifier), m.frames[0]
    if isinstance(classifier, Templates | Clusters):
        classifier = replace(classifier, tail=classifier.tail or first.tail)
    if seeks_equilibria(classifier) or isinstance(classifier, Templates):
        first.model.runnable()
    request = _request(m, classifier)
    if first.options.draws:  # no path's end is kept
        first.model.runnable()
        return run_request(request, Resources())
    with Engine(Resources()) as engine:
        labellers = prepare(request.cases, classifier, m.grid.box, engine, m.grid.settings)
        labellers = [
            each if each.tail == first.tail else replace(each, tail=None) for each in labellers
        ]
        works = [_relabelled(m, i, each) for i, each in enumerate(labellers)]
        again = assemble(request, labellers, engine.drive(works))
    announce(again.notes, divergence=False)
    return again


def recompute(m: MapData, resources: Resources) -> MapData:
    request = _request(m, m.classifier)
    if m.frames[0].model.runnable().noise:
        return run_request(request, resources)
    with Engine(resources) as engine:
        labellers = [labeller_of(m, engine, i) for i in range(len(m.frames))]
        again = compute(
            request,
            engine,
            [replace(each, settling_time=request.settling_time) for each in labellers],
        )
    announce(again.notes, divergence=False)
    return again


def with_tails(m: MapData) -> MapData:
    """With the statistics of each run's last fifth, which take another integration."""
    with Engine(Resources()) as engine:
        jobs = (
            Job(f.model, f.options, Gather(tail=tail_of(Clusters(), f.options))) for f in m.frames
        )
        tails = np.stack([engine.integrate(job, m.grid, "gathering tails").tail for job in jobs])
    return replace(m, layers=m.layers | {"tail": tails})


def with_arrivals(m: MapData) -> MapData:
    """A map of format 1, with the layer `arrived` and the notes that follow. Its labels stay."""
    frames, labels = [], m.layers["labels"]
    arrived = (labels >= 0) & (m.layers["distance"] <= _ALIKE_IN_FORMAT_1)
    for i, frame in enumerate(m.frames):
        labeller, runs, marks = _blank(m, i, m.classifier), _runs(m, i), list(frame.targets.marks)
        for k, mark in enumerate(marks):
            if mark.stability == "unstable" and frame.model.field:  # which then covered undecided
                verdict = labeller.system.stability(np.array([mark.state])).item()
                marks[k] = mark._replace(stability=verdict)
        targets = replace(frame.targets, marks=tuple(marks))
        shared = replace(targets, names=m.names)
        if targets.points:
            arrived[i] = Points(labeller.system, shared).label(runs, m.grid, False).arrived
        found = Labelled(
            labeller.system, runs, shared, labels[i], m.layers["distance"][i], arrived[i]
        )
        frames.append(replace(frame, targets=targets, notes=tuple(labeller.notes(found, m.grid))))
    return replace(m, frames=tuple(frames), layers=m.layers | {"arrived": arrived})
