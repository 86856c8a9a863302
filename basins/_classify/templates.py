"""Labels by likeness to runs from named starts."""

import numpy as np

from basins._checks import one_state
from basins._classify.classifiers import Templates, tail_of
from basins._classify.features import TailFeatures, periods
from basins._classify.scene import Scene
from basins._classify.targets import Targets
from basins._errors import InputError
from basins._run.engine import Engine
from basins._run.job import Gather, Job

_ALIKE = 2e-3  # templates closer than this have reached the same attractor


def template_targets(
    classifier: Templates, scene: Scene, settings: np.ndarray | None, engine: Engine, in_sweep: bool
) -> Targets:
    """Each template is run for each row of the `settings`, if the starts vary anything."""
    model, names = scene.model, list(classifier.starts)
    tail = tail_of(classifier, scene.options)
    x0 = np.stack(
        [one_state(f"The start {k}", classifier.starts[k], model.variables) for k in names]
    )
    period = periods(model, classifier.angles)
    rows = np.zeros((1, 0)) if settings is None else settings
    starts = np.hstack([np.repeat(x0, len(rows), axis=0), np.tile(rows, (len(x0), 1))])
    runs = engine.integrate(Job(model, scene.options, Gather(tail=tail)), starts, "templates")
    box = np.stack([x0.min(axis=0), x0.max(axis=0)])
    box = np.stack([np.minimum(box[0], scene.box[0]), np.maximum(box[1], scene.box[1])])
    features = TailFeatures.fitted(tail, period, box, model.widths, runs.tail[runs.bounded])
    points: dict[str, np.ndarray] = {}
    for name, found in zip(names, np.split(features(runs.tail), len(names)), strict=True):
        twins = {k: np.linalg.norm(p - found, axis=1) < _ALIKE for k, p in points.items()}
        found[np.any([np.zeros(len(rows), bool), *twins.values()], axis=0)] = np.nan
        if np.isfinite(found).all(axis=1).any():
            points[name] = found
        elif not in_sweep:  # where an attractor may well be gone from some frames
            twin = next((k for k, alike in twins.items() if alike.any()), None)
            problem = "diverged" if twin is None else f"reaches the same attractor as {twin!r}"
            raise InputError(
                f"The template {name!r} {problem} at {scene.options}. "
                "Give it another start, or leave it out."
            )
    radius = classifier.radius and float(classifier.radius)
    return Targets(points, np.ones(1), radius, features, settings=settings)
