"""The basins' shares of a region, by sampling."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from basins import _limits
from basins._checks import by_variable, finite, interval
from basins._classify.classifiers import Classifier
from basins._classify.neighbours import Scatter
from basins._classify.prepare import Case, prepare
from basins._classify.trials import judged
from basins._classify.verdict import announce
from basins._codes import shares
from basins._model.data import ModelData
from basins._run.engine import Engine
from basins._run.options import Resources


class Share(NamedTuple):
    share: float
    error: float


def region_box(model: ModelData, region: Mapping[str, Any] | None) -> np.ndarray:
    """The lowest and highest value of each variable, `(2, variables)`; by default the bounds."""
    entries = by_variable("The region", model.bounds if region is None else region, model.variables)
    spans = [
        interval(f"The region's {v}", e)
        if np.iterable(e)
        else (finite(f"The region's {v}", e),) * 2
        for v, e in zip(model.variables, entries, strict=True)
    ]
    return np.array(spans).T


class Shares(dict[str, Share]):
    """Each label's share, and the `notes` on the labels."""

    notes: Sequence[str] = ()


class Sample(NamedTuple):
    box: np.ndarray
    size: int
    seed: int


def sampled_shares(
    case: Case, classifier: Classifier, sample: Sample, refine: bool, resources: Resources
) -> Shares:
    (model, options), (box, n, seed) = case, sample
    with Engine(resources) as engine:
        (labeller,) = prepare([case], classifier, box, engine)
        engine.require_fit(labeller.job, n)
        each = labeller.job.result_bytes + 16 + 8 * len(model.variables) + 800 * refine
        _limits.require_memory(f"A sample of {n:,} starts", n * each, "Use a smaller n.")
        call = {"region": box, "n": n, "seed": seed, "tail": labeller.tail}
        engine.open_checkpoint(model, lambda: call | options.record())
        x0 = np.random.default_rng(seed).uniform(box[0], box[1], (n, len(model.variables)))
        # Stored runs of the whole sample are worth more than a screen.
        refine = refine and not options.traits.discrete and not engine.has_begun(labeller.job, x0)
        found = engine.finish(judged(labeller, x0, refine=Scatter(x0) if refine else None))
        notes = labeller.notes(found, x0)
    announce(notes)
    by_name = shares(found.labels, found.targets.names)
    result = Shares({name: Share(p, (p * (1 - p) / n) ** 0.5) for name, p in by_name.items()})
    result.notes = [*(note.text for note in notes), *engine.backend(model).notes]
    return result
