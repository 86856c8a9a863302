"""Refinement: screen at a coarse step, and spend the asked step where a label is in doubt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from basins._classify.targets import Targets
from basins._maps.grid import Grid
from basins._run.engine import Engine
from basins._run.job import Job, Results
from basins._run.options import Options

_FIRST_FACTOR = 32
_FEWEST_STEPS = 64
_WAVE = 768  # points; a smaller batch would take as long, with cores or vector lanes idle
_DOUBT = 0.5  # a point is doubtful once the runner-up is less than twice as far as its target
_HOPELESS = 0.1  # share of the sample that a screen may get wrong and still be worth making


def first_screen(options: Options, grid: Grid) -> tuple[int, bool]:
    """How many times coarser the first screen's step is, and whether float32 resolves the grid."""
    single = all(
        np.abs(np.diff(a)).min(initial=np.inf) > 1e-4 * np.abs(a).max() for a in grid.axes.values()
    )
    return min(_FIRST_FACTOR, options.steps // _FEWEST_STEPS), single


def coarse_options(options: Options, steps: int, single: bool) -> Options:
    """The run in fewer steps. With `single` it is also in float32, at twice the speed."""
    options = options.stretched(steps)
    if single:
        return replace(options, dtype="float32", memory_tol=max(options.memory_tol, 1e-5))
    return options


def _grow(mask: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(mask, 3, mode="nearest")


def on_boundary(labels: np.ndarray) -> np.ndarray:
    """Where any neighbour, diagonal ones included, has another label."""
    return _grow(labels) != ndimage.minimum_filter(labels, 3, mode="nearest")


class _Refinement:
    def __init__(
        self, engine: Engine, job: Job, grid: Grid, learn: Callable[[Results], Targets]
    ) -> None:
        self.engine, self.job, self.grid, self.learn = engine, job, grid, learn
        self.results = job.allocate(len(grid))
        self.step = np.full(len(grid), np.nan)
        self.labels = np.zeros(grid.shape, np.int16)
        self.exact = np.zeros(grid.shape, bool)
        self.wave = int(np.clip(len(grid) // 16, 16, _WAVE))
        self.rng = np.random.default_rng(0)

    def run(self, job: Job, points: np.ndarray, what: str) -> Results:
        return self.engine.integrate(job, self.grid.subset(points), what)

    def keep(self, job: Job, points: np.ndarray, results: Results) -> None:
        for name, array in results.items():
            self.results[name][points] = array
        self.step[points] = job.options.dt
        self.exact.flat[points] = job is self.job

    def padded(self, wanted: np.ndarray, flipped: np.ndarray) -> np.ndarray:
        """The wanted points, and those round recent flips as far as they fill up the wave."""
        points = np.flatnonzero(wanted)
        room, taken = -len(points) % self.wave, wanted | self.exact
        for _ in range(16 if flipped.any() else 0):
            flipped = _grow(flipped)
            extra = np.flatnonzero(flipped & ~taken)[:room]
            points, room, taken = np.append(points, extra), room - len(extra), taken | flipped
            if not room:
                break
        return points

    def follow_front(self, targets: Targets, doubtful: np.ndarray) -> None:
        """Recompute until no point with a coarse label touches another label."""
        flipped = np.zeros_like(self.exact)
        while (wanted := (doubtful | on_boundary(self.labels)) & ~self.exact).any():
            points = self.padded(wanted, flipped)
            results = self.run(self.job, points, "refining")
            self.keep(self.job, points, results)
            labels = targets.label(results).labels
            flipped = np.zeros_like(self.exact)
            flipped.flat[points] = labels != self.labels.flat[points]
            self.labels.flat[points] = labels

    def attempt(self, coarse: Job) -> bool:
        """Screen with this job; return whether the outcome passes its check."""
        open_points = np.flatnonzero(~self.exact)
        sample = self.rng.choice(open_points, min(self.wave, len(open_points)), replace=False)
        truth = self.run(self.job, sample, "sampling")
        # The sample is kept apart until the front has come to rest, so that it stays a fair test.
        targets = self.learn(truth)
        trial = targets.label(self.run(coarse, sample, "sampling")).labels
        passed = False
        if np.mean(trial != targets.label(truth).labels) <= _HOPELESS:
            self.keep(coarse, open_points, self.run(coarse, open_points, "screening"))
            targets = self.learn(self.results)
            labels, _, closeness = targets.label(self.results)
            self.labels = labels.reshape(self.grid.shape)
            doubtful = ((closeness > _DOUBT) | (labels < 0)).reshape(self.grid.shape)
            self.follow_front(targets, doubtful)
            passed = np.array_equal(self.labels.flat[sample], targets.label(truth).labels)
        self.keep(self.job, sample, truth)
        return passed


def refine(
    engine: Engine, job: Job, grid: Grid, learn: Callable[[Results], Targets]
) -> tuple[Results, np.ndarray]:
    """Results for the whole grid, and the step at which each point's were computed."""
    state = _Refinement(engine, job, grid, learn)
    factor, single = first_screen(job.options, grid)
    while factor >= 2 and not state.exact.all():
        options = coarse_options(job.options, -(-job.options.steps // factor), single)
        if state.attempt(engine.plan(job.model, options, job.gather, len(grid))):
            return state.results, state.step
        factor, single = factor // 4, False
    rest = np.flatnonzero(~state.exact)
    state.keep(job, rest, state.run(job, rest, "integrating"))
    return state.results, state.step
