"""How far a map can be trusted: the same starts at half the step, and for twice the time."""

import itertools
from dataclasses import dataclass

import numpy as np

from basins._checks import positive, whole
from basins._classify.labeller import Labeller
from basins._classify.neighbours import Neighbours
from basins._classify.trials import HOLDS
from basins._codes import legend, recode
from basins._display import table_text
from basins._maps.again import labeller_of
from basins._measures.source import without_checkpoint
from basins._results.maps import MapData
from basins._run.engine import Engine
from basins._run.options import Resources
from basins._run.runs import Starts, Subset

_UNKNOWN = -3
_REACH = 2  # cells; a label that is still this close has only moved
_MOST_FOLLOWED = 64  # changes in a sample whose surroundings are computed as well
_ADVICE = {
    "dt/2": "Use a smaller dt, or another method.",
    "rtol/10": "Use a smaller rtol.",
    "2 t_end": "Use a later t_end.",
}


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


@dataclass(frozen=True, eq=False, repr=False)
class CheckData:
    """The outcome of `check`. `comparisons` has the keys "dt/2" (or "rtol/10") and "2 t_end"."""

    comparisons: dict[str, Comparison]
    tolerance: float
    count: int
    doubts: tuple[str, ...]  # the map's own notes that say that its labels are not basins

    @property
    def passed(self) -> bool:
        return not self.notes

    def __bool__(self) -> bool:
        return self.passed

    @property
    def notes(self) -> list[str]:
        """Why the check failed, with advice."""
        return list(self.doubts) + [
            f"At {name}, {'; '.join(objections)}. {_ADVICE[name]}"
            for name, comparison in self.comparisons.items()
            if (objections := _objections(comparison, self.tolerance))
        ]

    def __repr__(self) -> str:
        found = self.comparisons.values()
        rows = [["", *self.comparisons], ["labels changed", *(f"{c.changed:.3%}" for c in found)]]
        for name in dict.fromkeys(name for c in found for name in c.area_change):
            rows.append([f"area of {name}", *(f"{c.area_change.get(name, 0):+.2%}" for c in found)])
        head = f"Convergence check on {self.count:,} starts: {'passed' if self else 'FAILED'}"
        name, worst = max(self.comparisons.items(), key=lambda item: item[1].changed)
        if self and worst.changed > HOLDS:
            head += f", but {worst.changed:.1%} of the labels change at {name}. {_ADVICE[name]}"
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


def _compare(
    m: MapData, labeller: Labeller, engine: Engine, sample: np.ndarray, what: str
) -> Comparison:
    grid = m.grid
    old, new = m.layers["labels"][0], np.full(len(grid), _UNKNOWN, np.int16)

    engine.require_fit(labeller.job, len(sample))

    def label(starts: Starts, refine: Neighbours | None = None) -> np.ndarray:
        found = engine.finish(labeller.work(starts, what, refine))
        return recode(found.labels, found.targets.names, m.names)

    def fill(points: np.ndarray) -> None:
        if (points := np.unique(points[new[points] == _UNKNOWN])).size:
            new[points] = label(Subset(grid, points))

    if m.refined and len(sample) == len(grid):
        new[:] = label(grid, grid.neighbours)
    fill(np.append(sample, _corners(grid.shape)))
    differing = np.flatnonzero((new != old) & (new != _UNKNOWN))
    most = _MOST_FOLLOWED if len(sample) < len(grid) else 4096
    followed = {p: _around(p, grid.shape) for p in differing[:: 1 + len(differing) // most]}
    fill(np.concatenate([sample[:0], *followed.values()]))
    abrupt = sum(new[p] not in old[near] or old[p] not in new[near] for p, near in followed.items())

    area_change = {}
    for code, name in legend(m.names).items():
        area, gain = (
            np.mean(old == code),
            np.mean(new[sample] == code) - np.mean(old[sample] == code),
        )
        if area or gain:
            area_change[name] = float(gain / area) if area else np.inf
    changed = float(np.mean(new[sample] != old[sample]))
    return Comparison(changed, area_change, abrupt, grid[differing])


def _objections(comparison: Comparison, tolerance: float) -> list[str]:
    found = [
        f"the area of {name} changes by {change:+.1%}" if change < np.inf else f"{name} appears"
        for name, change in comparison.area_change.items()
        if abs(change) > tolerance
    ]
    if comparison.changed > tolerance:
        found.append(f"{comparison.changed:.1%} of the labels change")
    if comparison.abrupt:
        found.append(f"a region appears, vanishes or jumps at {comparison.abrupt:,} starts")
    return found


def compare(
    m: MapData, sample: int | None, seed: int, tolerance: float, resources: Resources
) -> CheckData:
    options, size = (frame := m.single("check")).options, len(m.grid)
    tolerance, rng = positive("tolerance", tolerance), np.random.default_rng(whole("seed", seed, 0))
    count = size if sample is None else min(whole("sample", sample), size)
    points = np.arange(size) if count == size else np.sort(rng.choice(size, count, replace=False))
    # A discrete map's step is a parameter, not an approximation.
    variants = dict([options.finer()] * (not options.traits.discrete))
    variants["2 t_end"] = options.longer()
    with Engine(without_checkpoint(resources)) as engine:
        labeller = labeller_of(m, engine)
        comparisons = {
            name: _compare(m, labeller.under(variant), engine, points, f"checking {name}")
            for name, variant in variants.items()
        }
    doubts = tuple(note.text for note in frame.notes if note.kind == "labels")
    return CheckData(comparisons, tolerance, count, doubts)
