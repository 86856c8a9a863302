"""The basins' shares of a region, by sampling."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple, Unpack

import numpy as np

from basins import _limits
from basins._classify.base import Classifier
from basins._errors import by_variable, finite, interval, whole
from basins._maps.basinmap import shares
from basins._maps.compute import choose_classifier, prepare
from basins._model.model import Model, require_model
from basins._run.advice import divergence_advice, warn
from basins._run.checkpoint import identify
from basins._run.engine import Engine
from basins._run.job import Gather
from basins._run.options import SolverKeywords, resolve


class Share(NamedTuple):
    share: float
    error: float


def region_box(model: Model, region: Mapping[str, Any] | None) -> np.ndarray:
    """The lowest and highest value of each variable, `(2, variables)`; by default the bounds."""
    entries = by_variable("The region", model.bounds if region is None else region, model.variables)
    spans = [
        interval(f"The region's {v}", e)
        if np.iterable(e)
        else (finite(f"The region's {v}", e),) * 2
        for v, e in zip(model.variables, entries, strict=True)
    ]
    return np.array(spans).T


def basin_fractions(
    model: Model,
    region: Mapping[str, Any] | None = None,
    n: int = 10_000,
    seed: int = 0,
    *,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    classifier: Classifier | None = None,
    refine: bool = False,
    **keywords: Unpack[SolverKeywords],
) -> dict[str, Share]:
    """Each label's (share, standard error) among `n` starts drawn uniformly from a region.

    Args:
        region: For each variable (low, high), or one number, which fixes it.
        refine: Accepted so that one set of options serves `basin_map` too. Scattered starts have
            no neighbours to vouch for a coarse label, so all of them run at `dt`.
    """
    box = region_box(require_model(model), region)
    n, rng = whole("n", n), np.random.default_rng(whole("seed", seed, 0))
    options = resolve(model, alpha, t_end, dt, keywords, np.abs(box).max())
    with Engine(keywords) as engine:
        (frame,) = prepare([(model, options)], choose_classifier(classifier), box, engine)
        job = engine.plan(model, options, Gather(tail=frame.tail), n)
        size = n * (job.result_bytes + 16 + 8 * len(model.variables))
        _limits.require_memory(f"A sample of {n:,} starts", size, "Use a smaller n.")
        if engine.wants_checkpoint:
            call = {"model": identify(model), "region": box, "n": n, "seed": seed}
            engine.open_checkpoint(call | asdict(options) | {"tail": frame.tail})
        results = engine.integrate(job, rng.uniform(box[0], box[1], (n, len(model.variables))))
    warn(divergence_advice(results["status"], options))
    targets = frame.learn(results)
    found = shares(targets.label(results).labels, targets.names)
    return {name: Share(p, (p * (1 - p) / n) ** 0.5) for name, p in found.items()}
