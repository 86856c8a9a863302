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
from basins._codes import Special, Status
from basins._maps.request import Request
from basins._results.grid import Grid
from basins._run.advice import advice_on_counts
from basins._run.engine import Batch, Work
from basins._run.job import Job
from basins._run.paths import Paths
from basins._run.runs import Runs, Subset
from basins_kernels.methods import DEFAULT_METHOD

RUNS_AT_ONCE = 2**18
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


def counted(
    job: Job, found: Labelled, grid: Grid, names: Sequence[str]
) -> Work[tuple[dict[str, np.ndarray], list[Note]]]:
    """A frame's layers, under the `names` that all frames share, and its notes."""
    assert job.options.draws
    each, size, width = job.options.draws.paths, len(grid), len(names) + len(Special)
    paths, statuses = Paths(grid, each), np.zeros(len(Status), int)
    columns = np.array([*map(names.index, found.targets.names), width - 2, width - 1])
    counts, sums = np.zeros((size, width)), np.zeros((size, len(grid.variables) + 3))
    for first in range(0, len(paths), RUNS_AT_ONCE):
        rows = np.arange(first, min(first + RUNS_AT_ONCE, len(paths)))
        runs, cells = (yield Batch(job, Subset(paths, rows), within=len(paths))), rows // each
        labels, distance, clear = _nearest(found, runs, grid[cells])
        np.add.at(counts, (cells, columns[labels]), 1)
        values = np.nan_to_num(np.c_[runs.final, distance, clear, runs.bounded], posinf=0)
        edges = np.flatnonzero(np.diff(cells, prepend=-1))
        sums[cells[edges]] += np.add.reduceat(values, edges)
        statuses += np.bincount(runs.status, minlength=len(Status))
    means, likeliest = (
        sums[:, :-1] / np.where(sums[:, -1:] > 0, sums[:, -1:], np.nan),
        counts.argmax(axis=1),
    )
    layers = {
        "final": means[:, :-2].astype(job.options.dtype),
        "status": np.where(sums[:, -1] > 0, Status.OK, Status.DIVERGED).astype("int8"),
        "labels": np.where(likeliest < len(names), likeliest, likeliest - width).astype("int16"),
        "distance": means[:, -2],
        "arrived": means[:, -1] > 0.5,
        "probability": counts / each,
    }
    notes = [
        Note(text, "divergence") for text in advice_on_counts(job.model, job.options, statuses)
    ]
    if (between := 1 - sums[:, -2].sum() / max(sums[:, -1].sum(), 1)) > _REAL_SHARE and sums[
        :, -1
    ].any():
        text = f"{between:.0%} of the paths end between attractors, and count for the nearest."
        notes.append(Note(f"{text} The noise is strong beside the basins, or t_end is early."))
    return layers, notes
