"""The structure of the boundaries between labels, on a map or on any array of integers."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import entr

from basins._classify.targets import UNSETTLED
from basins._errors import InputError, brief, positive, whole
from basins._io.atomic import PathLike
from basins._maps.basinmap import BasinMap
from basins._maps.refine import on_boundary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMOOTH = 0.85  # smooth boundaries measure above this even where the grid barely resolves them
_NEARLY_ALL = 0.95


class Entropy(NamedTuple):
    basin: float
    boundary: float


@dataclass(frozen=True, eq=False, repr=False)
class Exponent:
    """The fit `uncertain = exp(intercept) * (boxes - 1)**exponent`.

    Attributes:
        exponent: 1 for a smooth boundary; the boundary's dimension is the grid's less this.
        error: The standard error of the slope. It does not cover the limits of resolution.
        boxes: The sides of the boxes, in cells.
        uncertain: For each side, the share of boxes that hold more than one label.
    """

    exponent: float
    error: float
    intercept: float
    boxes: np.ndarray
    uncertain: np.ndarray

    def __float__(self) -> float:
        return self.exponent

    def plot(self, path: PathLike | None = None) -> "Figure":
        from basins._plot.analysis import plot_exponent
        from basins._plot.style import finish

        return finish(plot_exponent(self), path)

    def __repr__(self) -> str:
        if not self.uncertain.any():
            return "There is no boundary, so nothing is uncertain: the exponent counts as 1."
        return (
            f"Uncertainty exponent {self.exponent:.3f} ± {self.error:.3f}, "
            f"from boxes of {self.boxes[0]} to {self.boxes[-1]} cells"
        )


@dataclass(frozen=True, repr=False)
class Verdict:
    """True or false in an `if`. `value` is the statistic that decided."""

    holds: bool
    value: float
    reason: str

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return self.reason


def _array(labels: Any) -> np.ndarray:
    if isinstance(labels, BasinMap):
        labels._single("A measure of the boundary")
        labels = labels.labels
    array = np.asarray(labels)
    if array.dtype.kind not in "iub" or not array.ndim or array.size < 2:
        raise InputError(f"labels must be a map or an array of integers, got {brief(labels)}.")
    return array.squeeze().astype(np.int8) if array.dtype.kind == "b" else array.squeeze()


def _side(box: Any, labels: np.ndarray, least: int) -> int:
    if whole("The side of a box", box, least) > min(labels.shape):
        raise InputError(f"A box of {box} cells does not fit in labels of shape {labels.shape}.")
    return int(box)


def basin_entropy(labels: Any, box: int = 5) -> Entropy:
    """(basin entropy, boundary entropy) in nats, after Daza et al., Sci. Rep. 6 (2016) 31416.

    The first is the mean entropy of the labels in boxes of `box` cells a side; the second is that
    mean over the boxes with several labels, and 0 if there are none. Leftover cells are dropped.
    """
    array = _array(labels)
    box = _side(box, array, 1)
    counts = [n // box for n in array.shape]
    boxes = array[tuple(slice(n * box) for n in counts)].reshape(
        [k for n in counts for k in (n, box)]
    )
    inner = tuple(range(1, boxes.ndim, 2))
    entropy = np.zeros(counts)
    for label in np.unique(boxes):
        entropy += entr((boxes == label).mean(axis=inner))
    mixed = entropy[entropy > 0]
    return Entropy(float(entropy.mean()), float(mixed.mean()) if mixed.size else 0.0)


def _uncertain_share(labels: np.ndarray, box: int) -> float:
    """Over every position of the box, so that no alignment with the boundary matters."""
    mixed = ndimage.maximum_filter(labels, box) != ndimage.minimum_filter(labels, box)
    inside = tuple(slice(box // 2, n - (box - 1) // 2) for n in labels.shape)
    return float(mixed[inside].mean())


def uncertainty_exponent(labels: Any, boxes: Any = None) -> Exponent:
    """How the share of boxes with several labels falls as the boxes shrink.

    A box of b cells spans the distance b - 1 between its outermost starts, which is the size that
    is fitted. `boxes` lists the sides; by default they run from 2 to a twentieth of the map.
    """
    array = _array(labels)
    if boxes is None:
        largest = min(max(min(array.shape) // 20, 4), min(array.shape))
        boxes = 1 + np.geomspace(1, largest - 1, 10).round().astype(int)
    if not np.iterable(boxes):
        raise InputError(f"boxes must list sides, as in range(3, 16); got {brief(boxes)}.")
    sides = np.unique([_side(box, array, 2) for box in boxes])
    if len(sides) < 3:
        raise InputError(f"A fit with an error needs three sizes of box, got {sides.tolist()}.")
    uncertain = np.array([_uncertain_share(array, box) for box in sides])
    if not uncertain.any():
        return Exponent(1.0, 0.0, 0.0, sides, uncertain)
    x, y = np.log(sides - 1), np.log(uncertain)
    slope, intercept = np.polyfit(x, y, 1)
    variance = np.sum((y - slope * x - intercept) ** 2) / (len(x) - 2) / (len(x) * x.var())
    return Exponent(float(slope), float(variance**0.5), float(intercept), sides, uncertain)


def fractal_test(labels: Any, boxes: Any = None) -> Verdict:
    """Whether the uncertainty exponent lies more than two errors below that of smooth boundaries.

    This holds at the map's resolution only: smooth bands thinner than the boxes look fractal too.
    """
    fit = uncertainty_exponent(labels, boxes)
    holds = fit.exponent + 2 * fit.error < _SMOOTH
    return Verdict(
        holds, fit.exponent, f"{'Fractal' if holds else 'Not fractal'} at this resolution. {fit}"
    )


def wada_test(labels: Any, radius: float = 5) -> Verdict:
    """Whether there are three basins or more, and 95% of the boundary touches all of them.

    To touch is to lie within `radius` cells. Unsettled points belong to no basin.
    """
    array, radius = _array(labels), positive("radius", radius)
    basins = [label for label in np.unique(array) if label != UNSETTLED]
    if len(basins) < 3:
        return Verdict(
            False, 0.0, f"Not Wada: that needs three basins, and there are {len(basins)}."
        )
    boundary = on_boundary(array)
    distances = [ndimage.distance_transform_edt(array != label)[boundary] for label in basins]
    share = float(np.mean(np.max(distances, axis=0) <= radius))
    holds = share >= _NEARLY_ALL
    reason = (
        f"{share:.1%} of the boundary lies within {radius:g} cells of all {len(basins)} basins."
    )
    return Verdict(holds, share, f"{'Wada' if holds else 'Not Wada'} at this resolution: {reason}")
