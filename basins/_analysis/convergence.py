"""How far a map can be trusted: the same starts at half the step, and for twice the time."""

import itertools
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from basins._analysis.labeller import Labeller, labeller
from basins._classify.targets import SPECIAL
from basins._display import table_text
from basins._errors import positive, whole
from basins._io.atomic import PathLike
from basins._maps.basinmap import BasinMap, require_map
from basins._maps.refine import refine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNKNOWN = -3
_REACH = 2  # cells; a label that is still this close has only moved
_MOST_FOLLOWED = 64  # changes in a sample whose surroundings are computed as well
_ADVICE = {"dt/2": "Use a smaller dt, or another method.", "2 t_end": "Use a later t_end."}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The map against one recomputation.

    Attributes:
        changed: The share of labels that differ.
        area_change: Each label's change of area, relative to its area in the map.
        abrupt: The number of changes that a slight shift of a boundary does not explain.
        starts: The starts whose label differs, `(n, variables)`.
    """

    changed: float
    area_change: dict[str, float]
    abrupt: int
    starts: np.ndarray

    def _objections(self, tolerance: float) -> list[str]:
        found = [
            f"the area of {name} changes by {change:+.1%}" if change < np.inf else f"{name} appears"
            for name, change in self.area_change.items()
            if abs(change) > tolerance
        ]
        if self.changed > tolerance:
            found.append(f"{self.changed:.1%} of the labels change")
        if self.abrupt:
            found.append(f"a region appears, vanishes or jumps at {self.abrupt:,} starts")
        return found


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The outcome of `check`. `comparisons` has the keys "dt/2" and "2 t_end"."""

    comparisons: dict[str, Comparison]
    tolerance: float
    count: int
    _map: BasinMap

    @property
    def passed(self) -> bool:
        return not self.notes

    def __bool__(self) -> bool:
        return self.passed

    @property
    def notes(self) -> list[str]:
        """Why the check failed, with advice."""
        return [
            f"At {name}, {'; '.join(objections)}. {_ADVICE[name]}"
            for name, comparison in self.comparisons.items()
            if (objections := comparison._objections(self.tolerance))
        ]

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The map, with the starts marked whose label changed."""
        from basins._plot.analysis import plot_check
        from basins._plot.style import finish

        return finish(plot_check(self), path)

    def __repr__(self) -> str:
        found = self.comparisons.values()
        rows = [["", *self.comparisons], ["labels changed", *(f"{c.changed:.3%}" for c in found)]]
        for name in dict.fromkeys(name for c in found for name in c.area_change):
            rows.append([f"area of {name}", *(f"{c.area_change.get(name, 0):+.2%}" for c in found)])
        head = f"Convergence check on {self.count:,} starts: {'passed' if self else 'FAILED'}"
        return "\n".join([head, table_text(rows), *self.notes])


def _around(point: int, shape: tuple[int, ...]) -> np.ndarray:
    """The points within reach of one; along the axes alone where a whole box would be large."""
    steps = np.arange(-_REACH, _REACH + 1)
    if len(shape) <= 3:
        offsets = np.array(list(itertools.product(steps, repeat=len(shape))))
    else:
        offsets = np.concatenate([step * np.eye(len(shape), dtype=int) for step in steps])
    cells = np.array(np.unravel_index(point, shape)) + offsets
    return np.ravel_multi_index(tuple(cells.T), shape, mode="clip")


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    """Where starts are most extreme, so that a step is most likely too long."""
    cells = itertools.islice(itertools.product(*((0, n - 1) for n in shape)), 64)
    return np.ravel_multi_index(tuple(np.array(list(cells)).T), shape)


def _compare(m: BasinMap, label: Labeller, sample: np.ndarray, what: str) -> Comparison:
    grid = m._grid
    old, new = m._layers["labels"][0], np.full(len(grid), _UNKNOWN, np.int16)
    shared = np.array([*map(m.names.index, label.targets.names), -2, -1], np.int16)

    def fill(points: np.ndarray) -> None:
        if (points := np.unique(points[new[points] == _UNKNOWN])).size:
            new[points] = shared[label(grid.subset(points), what)]

    if m._refined and len(sample) == len(grid):
        results, _ = refine(label.engine, label.job(len(grid)), grid, lambda _: label.targets)
        new[:] = shared[label.targets.label(results).labels]
    fill(np.append(sample, _corners(grid.shape)))
    differing = np.flatnonzero((new != old) & (new != _UNKNOWN))
    most = _MOST_FOLLOWED if len(sample) < len(grid) else 4096
    followed = {p: _around(p, grid.shape) for p in differing[:: 1 + len(differing) // most]}
    fill(np.concatenate([sample[:0], *followed.values()]))
    abrupt = sum(new[p] not in old[near] or old[p] not in new[near] for p, near in followed.items())

    area_change = {}
    for code, name in (dict(enumerate(m.names)) | SPECIAL).items():
        area, gain = (
            np.mean(old == code),
            np.mean(new[sample] == code) - np.mean(old[sample] == code),
        )
        if area or gain:
            area_change[name] = float(gain / area) if area else np.inf
    changed = float(np.mean(new[sample] != old[sample]))
    return Comparison(changed, area_change, abrupt, grid[differing])


def check(
    m: BasinMap, sample: int | None = None, seed: int = 0, tolerance: float = 0.05, **keywords: Any
) -> Check:
    """Compute a map again at `dt/2` and at `2 t_end`, and compare the labels.

    The check fails if any label's area, or the share of changed labels, moves by more than
    `tolerance`, or if labels change anywhere but beside a boundary that is still there.

    Args:
        sample: The number of starts to draw, with `seed`; None takes the whole map.
        keywords: `progress`, `devices` or `executor`.
    """
    options, size = require_map(m)._single("check").options, len(m._grid)
    tolerance, rng = positive("tolerance", tolerance), np.random.default_rng(whole("seed", seed, 0))
    count = size if sample is None else min(whole("sample", sample), size)
    points = np.arange(size) if count == size else np.sort(rng.choice(size, count, replace=False))
    variants = {
        "dt/2": options.stretched(2 * options.steps),
        "2 t_end": options.stretched(2 * options.steps, 2),
    }
    if options.method == "piecewise-constant":
        del variants["dt/2"]  # the step is a parameter of that map, not an approximation
    with labeller(m, m._grid.box, keywords) as label:
        comparisons = {
            name: _compare(m, replace(label, options=variant), points, f"checking {name}")
            for name, variant in variants.items()
        }
    return Check(comparisons, tolerance, count, m)
