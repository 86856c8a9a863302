"""Maps under noise: the share of each start's paths that ends nearest to each attractor.

No noisy path comes to rest, so the attractors are those of the model without its noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from basins._classify.arrival import Points
from basins._classify.finding import Finder
from basins._classify.labeller import Labelled, Labeller
from basins._classify.orbits import spread
from basins._classify.sampling import Sampling
from basins._classify.trials import Tested, with_notes
from basins._classify.verdict import Note
from basins._codes import Special, Status, recode
from basins._maps.request import Request
from basins._results.grid import Grid
from basins._run.advice import advice_on_counts
from basins._run.engine import Batch, Work
from basins._run.job import Job
from basins._run.paths import Paths
from basins._run.runs import Runs, Subset
from basins_kernels.methods import DEFAULT_METHOD

NUMBERS_AT_ONCE = 2**18  # in the ends of one batch of paths
_SAMPLE = 1024  # starts, from which the attractors are sought
_CLEAR = 0.5  # of the distance to the second nearest attractor
_REAL_SHARE = 0.1


def calm(request: Request) -> Request:
    """The same without noise, by a more exact method."""
    cases = [
        (
            m.without_noise(),
            replace(o, draws=None, method=o.method if m.discrete else DEFAULT_METHOD),
        )
        for m, o in request.cases
    ]
    return replace(request, cases=cases)


def attractors(labeller: Labeller, grid: Grid) -> Work[tuple[Labelled, list[Note]]]:
    """From runs without noise. An equilibrium that repels is no target, unless they take it."""
    sample = grid[spread(np.arange(len(grid)), _SAMPLE)]
    found = yield from labeller.work(sample, "finding the attractors")
    found = yield from with_notes(Tested(labeller), found, sample)
    targets, used = found.targets, {found.targets.names[k] for k in set(found.labels) if k >= 0}
    repels = {k for k in targets.points if targets.stability(k) == "unstable"} - used
    if labeller.grows and not targets.branches:
        points = {name: each for name, each in targets.points.items() if name not in repels}
        found = found._replace(targets=replace(targets, points=points))
    notes = (note for note in labeller.notes(found, sample) if note.kind != "divergence")
    return found, [note._replace(text=f"Without the noise: {note.text}") for note in notes]


def _nearest(found: Labelled, runs: Runs, starts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each path's label, its distance, and whether no other attractor is nearly as near."""
    system, targets = found.system, found.targets
    at = Points(system, targets).label(runs, starts, False, rests=False)
    if known := targets.orbits:
        rows = np.flatnonzero(runs.bounded)
        match = Finder(Sampling(system), runs, starts, at.gap).match_ends(known, rows)
        pair = np.sort([match.distance, at.gap[rows]], axis=0)
        at.closeness[rows] = np.fmax(
            at.closeness[rows] * (match.distance > pair[0]), pair[0] / pair[1]
        )
        codes = np.array([targets.names.index(orbit.name) for orbit in known.each])
        wins = match.distance < at.gap[rows]
        at.labels[rows[wins]], at.distance[rows[wins]] = codes[match.orbit[wins]], pair[0, wins]
    return at.labels, at.distance, (at.closeness <= _CLEAR) & (at.labels >= 0)


class _Sums:
    """Over the paths of each start."""

    def __init__(self, grid: Grid, names: int) -> None:
        self.counts = np.zeros((len(grid), names + len(Special)))
        self.final = np.zeros((len(grid), len(grid.variables)))
        self.distance, self.clear, self.bounded = np.zeros((3, len(grid)))

    def add(self, cells: np.ndarray, runs: Runs, nearest: tuple[np.ndarray, ...]) -> None:
        labels, distance, clear = nearest
        np.add.at(self.counts, (cells, labels), 1)
        totals = self.final, self.distance, self.clear, self.bounded
        for total, values in zip(totals, (runs.final, distance, clear, runs.bounded), strict=True):
            np.add.at(total, cells, np.nan_to_num(values * 1.0, posinf=0))

    def layers(self, dtype: str) -> dict[str, np.ndarray]:
        likeliest, width = self.counts.argmax(axis=1), self.counts.shape[1]
        special, ended = likeliest >= width - len(Special), self.bounded > 0
        bounded = np.where(ended, self.bounded, np.nan)
        return {
            "final": (self.final / bounded[:, None]).astype(dtype),
            "status": np.where(ended, Status.OK, Status.DIVERGED).astype("int8"),
            "labels": (likeliest - width * special).astype("int16"),
            "distance": self.distance / bounded,
            "arrived": self.clear > bounded / 2,
            "probability": self.counts / self.counts.sum(axis=1, keepdims=True),
        }


def counted(
    job: Job, found: Labelled, grid: Grid, names: Sequence[str]
) -> Work[tuple[dict[str, np.ndarray], list[Note]]]:
    """A frame's layers, under the `names` that all frames share, and its notes."""
    assert job.options.draws
    paths, sums = Paths(grid, job.options.draws.paths), _Sums(grid, len(names))
    statuses, most = np.zeros(len(Status), int), NUMBERS_AT_ONCE // len(grid.variables)
    for first in range(0, len(paths), most):
        rows = np.arange(first, min(first + most, len(paths)))
        runs, cells = (yield Batch(job, Subset(paths, rows), within=len(paths))), rows // paths.each
        labels, *rest = _nearest(found, runs, grid[cells])
        sums.add(cells, runs, (recode(labels, found.targets.names, names), *rest))
        statuses += np.bincount(runs.status, minlength=len(Status))
    advice = advice_on_counts(job.model, job.options, statuses)
    notes = [Note(text, "divergence") for text in advice]
    if (between := (sums.bounded - sums.clear).sum() / len(paths)) > _REAL_SHARE:
        text = f"{between:.0%} of the paths end between attractors, and count for the nearest."
        notes.append(Note(f"{text} The noise is strong beside the basins, or t_end is early."))
    return sums.layers(job.options.dtype), notes
