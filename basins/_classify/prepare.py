"""From a classifier to a labeller for each frame, so that a mistake shows before the long work."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from basins._checks import one_of, one_state, per_variable, positive
from basins._classify.branches import Branches
from basins._classify.charting import RegimeLabeller
from basins._classify.classifiers import (
    Classifier,
    Clusters,
    Nearest,
    Regimes,
    seeks_equilibria,
    tail_of,
)
from basins._classify.labeller import Labeller
from basins._classify.metric import AT, size
from basins._classify.moving import moving_targets
from basins._classify.system import System
from basins._classify.targets import Mark, Targets
from basins._classify.templates import reached_from, template_starts
from basins._codes import check_label
from basins._errors import InputError
from basins._model.data import ModelData
from basins._run.engine import Engine
from basins._run.options import Options
from basins._stability.equilibrium import EquilibriumData, can_attract
from basins._stability.find import along
from basins._stability.settling import final_model

Case = tuple[ModelData, Options]


def blank_labeller(case: Case, classifier: Classifier, box: np.ndarray) -> Labeller:
    """With the classifier's rules, and no targets yet."""
    nearest = isinstance(classifier, Nearest | Regimes)
    system = System.made(*case, box, getattr(classifier, "angles", None), wrap_all=not nearest)
    model, o = case
    none = Targets(branches=Branches(model, o, ()) if o.varied else None)
    if isinstance(classifier, Regimes):
        return RegimeLabeller.of(system, classifier)
    if not isinstance(classifier, Nearest):
        grows, share = isinstance(classifier, Clusters), getattr(classifier, "min_share", 0)
        return Labeller(
            system, none, grows, True, True, share, classifier.radius, tail_of(classifier, o)
        )
    default = classifier.targets is None and classifier.radius is None and classifier.scale is None
    scale = 1 if classifier.scale is None else classifier.scale
    if (scale := model.defaults.scale if default else scale) is not None:
        scale = np.array(per_variable("scale", scale, model.variables))
        positive("scale", scale.min())
    if not default and classifier.angles is None:
        system = replace(system, wrapped=0 * system.wrapped)
    targets = replace(none, scale=scale, radius=classifier.radius and float(classifier.radius))
    forced = default and bool(model.field) and system.is_forced()
    return Labeller(system, targets, classifier.targets is None, default, numbered=forced)


def _with_equilibria(
    labeller: Labeller, wanted: Sequence[str] | None, found: list[EquilibriumData], engine: Engine
) -> Labeller:
    system, points = labeller.system, dict[str, np.ndarray]()
    marks = tuple(
        Mark(e.name, tuple(e.state.tolist()), system.stability(e.points, e.jacobians).item())
        for e in found
        if not e.dimension
    )
    if wanted is not None:  # in a sweep a named equilibrium may exist in some frames only
        points = {name: e.points for name in wanted for e in found if e.name == name}
    for e in filter(can_attract, found if wanted is None else ()):
        # The bounds of an angle hold two copies of a point at their edge, and cut a set to pieces.
        copies = (size(system.offset(each[0], e.points[0])) <= AT for each in points.values())
        if not (system.wrapped.any() and (e.dimension or any(copies))):
            points[check_label(e.name)] = e.points
    targets = replace(labeller.targets, names=tuple(points), points=points, marks=marks)
    if system.options.varied:
        targets = moving_targets(system, targets, found, wanted, engine.progress)
    critical = {e.name: e.critical_order for e in found if 0 < e.critical_order < 2}
    return replace(labeller, targets=targets, critical_orders=critical)


def _searched(
    labellers: list[Labeller], wanted: Sequence[str] | None, engine: Engine
) -> list[Labeller]:
    systems = [labeller.system for labeller in labellers]
    if any(labeller.numbered for labeller in labellers):
        return [replace(labeller, numbered=True) for labeller in labellers]
    if not labellers[0].by_orbits and any(system.is_forced() for system in systems):
        raise InputError(
            f"The field of {systems[0].model.name!r} depends on time, so it has no equilibria to "
            "find. Leave the classifier out, or give the states of the targets."
        )
    searched = along(
        (final_model(s.model) for s in systems), systems[0].options.t0, engine.progress
    )
    ready, known = [], []
    for labeller, (model, found) in zip(labellers, searched, strict=True):
        if (own := labeller.system.model).driving:  # whose equilibria are those of its final field
            anchors = tuple(anchor._replace(params=own.params) for anchor in model.anchors)
            model = replace(own, anchors=anchors)
        labeller = replace(labeller, system=replace(labeller.system, model=model))
        ready.append(_with_equilibria(labeller, wanted, found, engine))
        known += [*(e.name for e in found), *ready[-1].targets.names]
    for name in wanted or ():
        one_of("equilibrium", name, dict.fromkeys(known))
    return ready


def prepare(
    cases: Sequence[Case],
    classifier: Classifier,
    box: np.ndarray,
    engine: Engine,
    settings: np.ndarray | None = None,
) -> list[Labeller]:
    """For starts within `box`. `settings` has a row for each value of what they vary."""
    labellers = [blank_labeller(case, classifier, box) for case in cases]
    if (stored := engine.stored_settings).get("format_version", 3) < 3:
        # The call goes on as it began. Its tiles are named by any tail that they have gathered.
        labellers = [
            replace(each, tail=each.tail or stored.get("tail"), tests_itself=False)
            for each in labellers
        ]
    if isinstance(classifier, Regimes | Clusters):
        return labellers
    if not isinstance(classifier, Nearest):
        starts = template_starts(labellers[0], classifier.starts, settings)
        in_sweep = len(cases) > 1
        return [
            replace(each, targets=reached_from(each, starts, engine, in_sweep))
            for each in labellers
        ]
    if seeks_equilibria(classifier):
        wanted = None if classifier.targets is None else list(classifier.targets)
        return _searched(labellers, wanted, engine)
    assert isinstance(classifier.targets, Mapping)
    variables = cases[0][0].variables
    points = {
        k: one_state(f"The target {k}", v, variables)[None].copy()
        for k, v in classifier.targets.items()
    }
    marks = tuple(Mark(name, tuple(p[0].tolist()), None) for name, p in points.items())
    targets = replace(
        labellers[0].targets, names=tuple(points), points=points, marks=marks, branches=None
    )
    return [replace(each, targets=targets) for each in labellers]
