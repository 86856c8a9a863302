"""Refinement: screen at a coarse step, and spend the asked step where a label is in doubt."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from basins._classify.arrival import Labelling
from basins._classify.neighbours import Neighbours, on_boundary
from basins._errors import InputError
from basins._run.engine import Batch, Work
from basins._run.job import Job
from basins._run.options import Options
from basins._run.runs import Runs, Starts, Subset

Rule = Callable[[Runs, Starts], Labelling]
Learner = Callable[[Runs, Starts], tuple[int, Rule]]
"""From some runs to the number of targets that they show, and the rule that labels by those."""

_FIRST_FACTOR = 32
_FEWEST_STEPS = 64
_WAVE = 768  # points; a smaller batch would take as long, with cores or vector lanes idle
_DOUBT = 0.5  # a point is doubtful once the runner-up is less than twice as far as its target
_HOPELESS = 0.1  # share of the sample that a screen may get wrong and still be worth making


def first_factor(options: Options) -> int:
    """How many times coarser the first screen's step is."""
    fixed = options.traits.discrete or options.traits.adaptive
    return 1 if fixed else min(_FIRST_FACTOR, options.steps // _FEWEST_STEPS)


def coarse_options(options: Options, steps: int, single: bool) -> Options:
    """The run in fewer steps. With `single` it is also in float32, at twice the speed."""
    options = options.stretched(steps)
    if single:
        return replace(options, dtype="float32", memory_tol=max(options.memory_tol, 1e-5))
    return options


class _Refinement:
    def __init__(self, job: Job, starts: Starts, neighbours: Neighbours, learn: Learner) -> None:
        self.job, self.starts, self.neighbours, self.learn = job, starts, neighbours, learn
        self.runs = replace(job.allocate(len(starts)), step=np.full(len(starts), np.nan))
        self.labels = np.zeros(len(starts), np.int16)
        self.exact = np.zeros(len(starts), bool)
        self.wave = int(np.clip(len(starts) // 16, 16, _WAVE))
        self.rng = np.random.default_rng(0)

    def batch(self, job: Job, points: np.ndarray, what: str) -> Batch:
        return Batch(job, Subset(self.starts, points), what, len(self.starts))

    def keep(self, job: Job, points: np.ndarray, runs: Runs) -> None:
        self.runs[points], self.runs.step[points] = runs, job.options.dt
        self.exact[points] = job is self.job

    def padded(self, wanted: np.ndarray, flipped: np.ndarray) -> np.ndarray:
        """The wanted points, and those round recent flips as far as they fill up the wave."""
        points = np.flatnonzero(wanted)
        room, taken = -len(points) % self.wave, wanted | self.exact
        for _ in range(16 if flipped.any() else 0):
            flipped = self.neighbours.largest(flipped)
            extra = np.flatnonzero(flipped & ~taken)[:room]
            points, room, taken = np.append(points, extra), room - len(extra), taken | flipped
            if not room:
                break
        return points

    def follow_front(self, rule: Rule, doubtful: np.ndarray) -> Work[None]:
        """Recompute until no point with a coarse label touches another label."""
        flipped = np.zeros_like(self.exact)
        while (
            wanted := (doubtful | on_boundary(self.labels, self.neighbours)) & ~self.exact
        ).any():
            points = self.padded(wanted, flipped)
            runs = yield self.batch(self.job, points, "refining")
            self.keep(self.job, points, runs)
            labels = rule(runs, Subset(self.starts, points)).labels
            flipped = np.zeros_like(self.exact)
            flipped[points] = labels != self.labels[points]
            self.labels[points] = labels

    def settle(self) -> Work[Rule]:
        """Follow the front; again if runs at the asked step show a target that the screen hid."""
        count, rule = self.learn(self.runs, self.starts)
        while True:
            self.labels, *_, closeness = rule(self.runs, self.starts)
            yield from self.follow_front(rule, (closeness > _DOUBT) | (self.labels < 0))
            if (now := self.learn(self.runs, self.starts))[0] <= count:
                return rule
            count, rule = now

    def attempt(self, coarse: Job) -> Work[bool]:
        """Screen with this job; return whether the outcome passes its check."""
        open_points = np.flatnonzero(~self.exact)
        sample = self.rng.choice(open_points, min(self.wave, len(open_points)), replace=False)
        truth = yield self.batch(self.job, sample, "sampling")
        # The sample is kept apart until the front has come to rest, so that it stays a fair test.
        _, rule = self.learn(truth, sampled := Subset(self.starts, sample))
        trial = yield self.batch(coarse, sample, "sampling")
        passed, (rough, right) = False, (rule(r, sampled).labels for r in (trial, truth))
        if np.mean(rough != right) <= _HOPELESS:
            self.keep(coarse, open_points, (yield self.batch(coarse, open_points, "screening")))
            rule = yield from self.settle()
            passed = np.array_equal(self.labels[sample], rule(truth, sampled).labels)
        self.keep(self.job, sample, truth)
        return passed


def refined(job: Job, starts: Starts, neighbours: Neighbours, learn: Learner) -> Work[Runs]:
    """Runs from all the starts, with the step at which each was computed."""
    if job.options.traits.discrete:
        raise InputError(
            "refine changes the step, which a discrete system must keep. Leave it out."
        )
    if job.options.traits.adaptive:  # which already spends steps only where they matter
        return (yield Batch(job, starts))
    state = _Refinement(job, starts, neighbours, learn)
    factor, single = first_factor(job.options), neighbours.resolved_in_float32
    while factor >= 2 and not state.exact.all():
        options = coarse_options(job.options, -(-job.options.steps // factor), single)
        if (yield from state.attempt(replace(job, options=options))):
            return state.runs
        factor, single = factor // 4, False
    rest = np.flatnonzero(~state.exact)
    state.keep(job, rest, (yield state.batch(job, rest, "integrating")))
    return state.runs
