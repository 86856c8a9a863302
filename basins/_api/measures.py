"""Checks and measures of basins."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from basins import _plot
from basins._api.basinmap import BasinMap, map_data
from basins._api.model import Model, model_data
from basins._checks import whole
from basins._classify.classifiers import Classifier, choose_classifier
from basins._io.atomic import PathLike
from basins._lazy import xr
from basins._measures.bisection import bisect
from basins._measures.boundary import (
    Entropy,
    ExponentData,
    Verdict,
    entropies,
    fit_exponent,
    is_fractal,
    is_wada,
)
from basins._measures.classification import Classification, classify_starts
from basins._measures.convergence import CheckData, compare
from basins._measures.fractions import Sample, Shares, region_box, sampled_shares
from basins._measures.resilience import Resilience, least_shift, transition_shares
from basins._measures.source import Source, case_of
from basins._results.maps import MapData
from basins._run.options import Resources, SolverKeywords

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _source(source: Any) -> Source:
    return map_data(source) if isinstance(source, BasinMap) else model_data(source)


@dataclass(frozen=True, eq=False, repr=False)
class Check(CheckData):
    """The outcome of `check`. `comparisons` has the keys "dt/2" (or "rtol/10") and "2 t_end"."""

    _map: MapData

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The map, with the starts marked whose label changed."""
        return _plot.finish(_plot.plot_check(self, self._map), path)


def check(
    m: BasinMap, sample: int | None = None, seed: int = 0, tolerance: float = 0.05, **keywords: Any
) -> Check:
    """Compute a map again at `dt/2`, or `rtol/10`, and at `2 t_end`, and compare the labels.

    The check fails if any label's area, or the share of changed labels, moves by more than
    `tolerance`, if labels change anywhere but beside a boundary that is still there, or if the
    map's own notes say that its labels are not basins, as when runs have not arrived.

    Args:
        sample: The number of starts to draw, with `seed`; None takes the whole map.
        keywords: `progress`, `backend`, `devices` or `executor`.
    """
    found = compare(map_data(m), sample, seed, tolerance, Resources.alone(keywords))
    return Check(**vars(found), _map=map_data(m))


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
) -> Shares:
    """Each label's (share, standard error) among `n` starts drawn uniformly from a region.

    Args:
        region: For each variable (low, high), or one number, which fixes it.
        refine: Screen at a coarse step, and use `dt` only where a start's label is in doubt, or
            differs from that of one of the starts nearest to it.
    """
    data = model_data(model)
    sample = Sample(region_box(data, region), whole("n", n), whole("seed", seed, 0))
    case = case_of(data, sample.box, {"alpha": alpha, "t_end": t_end, "dt": dt, **keywords})
    chosen = choose_classifier(classifier)
    return sampled_shares(case, chosen, sample, bool(refine), Resources.among(keywords))


def classify(
    model: Model | BasinMap,
    starts: Any,
    alpha: Any = None,
    t_end: float | None = None,
    dt: float | None = None,
    *,
    classifier: Classifier | None = None,
    **keywords: Unpack[SolverKeywords],
) -> Classification:
    """Label one start or any batch of them, `(..., variables)`, as a map labels its grid.

    A map in place of the model brings its own settings and targets.
    """
    settings = {"alpha": alpha, "t_end": t_end, "dt": dt, "classifier": classifier}
    given = {key: value for key, value in settings.items() if value is not None}
    return classify_starts(_source(model), starts, given | dict(keywords))


def boundary_points(
    source: Model | BasinMap, a: Any = None, b: Any = None, *, tol: float = 1e-6, **keywords: Any
) -> np.ndarray:
    """A point within `tol` of a boundary on each segment from `a` to `b`, `(..., variables)`.

    It is NaN where both ends have one label. A map brings its own settings and targets, and
    without `a` and `b` all its neighbouring starts that differ are taken. A model takes the options
    of `basin_map`.
    """
    return bisect(_source(source), a, b, tol, keywords)


def resilience(
    source: Model | BasinMap,
    x0: Any,
    *,
    region: Mapping[str, Any] | None = None,
    scale: Any = 1.0,
    tol: float = 1e-4,
    seed: int = 0,
    **keywords: Any,
) -> Resilience:
    """The smallest change of the start `x0` that changes its label.

    A seeded search finds it, so the distance is an upper bound, which a small enough island of
    another basin could undercut. A map brings its own settings and targets; a model takes the
    options of `basin_map`.

    Args:
        region: Where the changed start may lie, as for `basin_fractions`; by default the bounds.
        scale: Each variable is divided by its scale before distances are taken.
        tol: The search ends once the distance no longer improves by this share.
    """
    return least_shift(_source(source), x0, region, scale, tol, seed, keywords)


def transitions(before: BasinMap, after: BasinMap) -> "xr.DataArray":
    """The share of all starts that pass from each label to each, over `before` and `after`.

    The two are frames of a sweep, as in `transitions(s.frames[0], s.frames[1])`, or any maps of one
    grid.
    """
    return transition_shares(map_data(before), map_data(after))


class Exponent(ExponentData):
    """The uncertainty `exponent` with its `error`, and the fit behind them."""

    def plot(self, path: PathLike | None = None) -> "Figure":
        return _plot.finish(_plot.plot_exponent(self), path)


def basin_entropy(labels: Any, box: int = 5) -> Entropy:
    """(basin entropy, boundary entropy) in nats, after Daza et al., Sci. Rep. 6 (2016) 31416.

    The first is the mean entropy of the labels in boxes of `box` cells a side; the second is that
    mean over the boxes with several labels, and 0 if there are none. Leftover cells are dropped.
    """
    return entropies(_labels(labels), box)


def uncertainty_exponent(labels: Any, boxes: Any = None) -> Exponent:
    """How the share of boxes with several labels falls as the boxes shrink.

    A box of b cells spans the distance b - 1 between its outermost starts, which is the size that
    is fitted. `boxes` lists the sides; by default they run from 2 to a twentieth of the map.
    """
    return Exponent(**vars(fit_exponent(_labels(labels), boxes)))


def fractal_test(labels: Any, boxes: Any = None) -> Verdict:
    """Whether the uncertainty exponent lies more than two errors below that of smooth boundaries.

    This holds at the map's resolution only: smooth bands thinner than the boxes look fractal too.
    """
    return is_fractal(_labels(labels), boxes)


def wada_test(labels: Any, radius: float = 5) -> Verdict:
    """Whether there are three basins or more, and 95% of the boundary touches all of them.

    To touch is to lie within `radius` cells. Unsettled points belong to no basin.
    """
    return is_wada(_labels(labels), radius)


def _labels(labels: Any) -> Any:
    return map_data(labels) if isinstance(labels, BasinMap) else labels
