"""The labelling's test of itself: do the labels of a sample hold for longer, and at finer steps?"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from basins import _limits
from basins._classify.labeller import Labelled, Labeller
from basins._classify.naming import Names
from basins._classify.neighbours import Neighbours
from basins._classify.orbits import Orbits, spread
from basins._classify.regimes import with_kinds
from basins._classify.verdict import Horizon, Note, on_horizon, on_steps, wanting
from basins._codes import Special, Status, legend, look_up
from basins._run.engine import Batch, Work
from basins._run.options import Options
from basins._run.resolve import FINEST_RTOL
from basins._run.runs import Starts

HOLDS = 0.01
"""Labels hold if no more than this share of them changes."""

_SAMPLE, _FOLLOWED = 256, 32  # runs: that are tested, and of those in doubt that are taken further
_DOUBLINGS, _HALVINGS = 10, 3  # the most: of the span, and of the step
_TURNS = 80  # of each orbit as it is traced, which is for 1.3 spans, if the span is ours to choose
_CHANCE = 2.5  # standard errors by which a share may move if single labels are a toss-up
_WORK = 2**27, 2**29  # steps x runs that one trial may take: for advice, and for a choice
_ADAPTIVE_STEP = 16  # costs about so many fixed steps


class _Outcome(NamedTuple):
    names: np.ndarray  # of each run's label
    waiting: np.ndarray  # it has neither arrived nor diverged
    cut_short: np.ndarray  # by `max_steps`, which has a warning of its own
    orbits: Orbits | None
    steps: float  # of a run, on average


def _traces(known: Orbits | None) -> set[int]:
    """These outlast a change of an orbit's name."""
    return {id(orbit.states) for orbit in known.each} if known else set()


class _Trials:
    """Runs of the same starts under other options, with names that carry over."""

    def __init__(self, labeller: Labeller, count: int) -> None:
        self._labeller = replace(labeller, tail=None, settling_time=False, min_share=0, examined=8)
        self._names, self._count = Names(labeller.system.model.anchors), count

    def run(
        self, options: Options, starts: np.ndarray, seen: Orbits | None = None
    ) -> Work[_Outcome]:
        """If the orbits `seen` are sharp, and explain all runs, they are not sought again."""
        labeller = self._labeller.under(options)
        is_sharp = seen and all(o.repeats and o.doubt <= o.resolution for o in seen.each)
        quick = replace(labeller, seen=seen) if is_sharp and labeller.grows else labeller
        runs = yield Batch(labeller.job, starts, "testing the labels", self._count, urgent=True)
        found = yield from quick.label(runs, starts)
        if quick is not labeller and _traces(found.targets.orbits) - _traces(seen):
            found = yield from labeller.label(runs, starts)
        orbits = found.targets.orbits
        if labeller.grows:
            found = found.renamed(self._names.of(found.system, labeller.targets, found.targets))
        names = found.targets.names
        steps = (
            options.steps if found.runs.steps is None else _ADAPTIVE_STEP * found.runs.steps.mean()
        )
        words = look_up(found.labels, names, {name: name for name in legend(names).values()})
        waiting = ~found.arrived & (found.labels != Special.DIVERGED)
        return _Outcome(words, waiting, found.runs.status == Status.TOO_MANY_STEPS, orbits, steps)

    def affords(self, options: Options, before: _Outcome, free: bool) -> bool:
        """Whether a trial of twice the steps is cheap, by itself or beside the map."""
        steps = 2 * before.steps
        runs = max(len(before.names), _FOLLOWED)  # fewer take no less time
        work = runs * steps * (max(steps / 256, 1) if options.memory == "exact" else 1)
        beside = 0 if options.tolerance else self._count * self._labeller.system.options.steps / 20
        return 8 * steps < _limits.STEPS and work <= max(_WORK[free], beside)


def _shares_hold(before: np.ndarray, after: np.ndarray) -> bool:
    """For the runs whose label has changed. McNemar, Psychometrika 12 (1947) 153-157."""
    moves = ((np.sum(before == name), np.sum(after == name)) for name in {*before, *after})
    return all(abs(lost - won) <= _CHANCE * (lost + won) ** 0.5 for lost, won in moves)


def _premature(now: _Outcome, later: _Outcome) -> np.ndarray:
    """The runs that have not arrived or that move on, unless chance alone shuffles them."""
    moved = (now.names != later.names) & ~now.waiting
    return now.waiting | moved & (not _shares_hold(now.names[moved], later.names[moved]))


def _is_brief(now: _Outcome) -> bool:
    """Within a few turns a transient can pass for an attractor."""
    return bool(now.orbits and any(o.turns < _TURNS for o in now.orbits.each if not o.kind))


def _imprecise(now: _Outcome, finer: _Outcome) -> np.ndarray:
    changed = (now.names != finer.names) & ~(now.waiting & finer.waiting)
    return (changed | now.waiting & ~finer.waiting) & ~now.cut_short


def _horizon(trials: _Trials, o: Options, starts: np.ndarray, free: bool) -> Work[Horizon]:
    """For runs that are premature under `o`: the earliest span after which no more settle."""
    now = yield from trials.run(o := o.longer(), starts)
    tried: list[tuple[int, Options]] = []
    while len(tried) < _DOUBLINGS and (not tried or trials.affords(o, now, free)):
        later = yield from trials.run(o.longer(), starts)
        tried.append((int((now.waiting | _premature(now, later)).sum()), o))
        if tried[-1][0] <= len(starts) // 20:
            break
        o, now = o.longer(), later
    fewest = min(left for left, _ in tried)
    left, best = next(each for each in tried if each[0] <= fewest + len(starts) // 20)
    return Horizon(best, 1 - left / len(starts), tried[-1][1].t_end)


def _finer(o: Options) -> Iterator[Options]:
    while not (
        o.traits.discrete
        or (o.tolerance and o.control.rtol < 10 * FINEST_RTOL)
        or 8 * o.steps > _limits.STEPS
    ):
        yield (o := o.finer()[1])


def _precision(
    trials: _Trials, o: Options, sample: np.ndarray, first: _Outcome
) -> Work[tuple[Options, list[Note]]]:
    """The options to use, and what is to be said of their steps."""
    free, tried = "rtol" in o.free, [(o, first)]
    allowed = HOLDS if free else 2 * HOLDS  # a warning needs more evidence than a finer step
    for finer in itertools.islice(_finer(o), _HALVINGS + 1):
        if len(tried) > 1 and not trials.affords(finer, tried[-1][1], free):
            break
        (works, now), then = tried[-1], (yield from trials.run(finer, sample, first.orbits))
        if _imprecise(now, then).mean() <= (allowed if works is o else HOLDS):
            if (share := _imprecise(first, now).mean()) <= allowed:
                return o, []
            return (works, []) if free else (o, [on_steps(o, share, works, False)])
        tried.append((finer, then))
    if len(tried) == 1:
        return o, []
    changed = _imprecise(first, last := tried[-1][1])
    steady = _shares_hold(first.names[changed], last.names[changed])
    return o, [on_steps(o, changed.mean(), None, steady)] * bool(changed.mean() > 2 * HOLDS)


class Tested(NamedTuple):
    """A labeller with the span and the tolerance that its sample has led to."""

    labeller: Labeller
    notes: tuple[Note, ...] = ()
    moving_on: float = 0  # the share of the sample that had arrived, yet changes its label by 2t
    premature: np.ndarray = np.zeros(0, int)  # the rows of those


def _sample_rows(labeller: Labeller, total: int) -> np.ndarray:
    """None at all if there is to be no test."""
    o = labeller.system.options
    # The sample of a large model is small beside the map, or it would cost more than that.
    count = min(max(total // 64, _SAMPLE * 9 // len(o.alpha) ** 2), _SAMPLE)
    can_run = labeller.system.model.field and 8 * o.steps <= _limits.STEPS
    wanted = labeller.tests_itself and can_run and (count >= _FOLLOWED // 2 or "t_end" in o.free)
    count = min(max(count, _FOLLOWED // 2), total) if wanted else 0
    return np.sort(np.random.default_rng(0).choice(total, count, replace=False))


def _span(
    trials: _Trials, o: Options, sample: np.ndarray, goes_on: bool
) -> Work[tuple[Options, _Outcome, np.ndarray]]:
    """The options to use, the sample's outcome under them, and its runs that are premature."""
    free = "t_end" in o.free
    for rounds_left in (2, 1, 0):
        now = yield from trials.run(o, sample)
        while free and goes_on and _is_brief(now) and trials.affords(o, now, True):
            now = yield from trials.run(o := o.longer(), sample)
        later = (yield from trials.run(o.longer(), sample, now.orbits)) if goes_on else now
        premature = _premature(now, later)
        if not (free and rounds_left and premature.mean() > HOLDS):
            break
        found = yield from _horizon(trials, o, spread(sample[premature], _FOLLOWED), True)
        if found.settled * premature.mean() <= HOLDS:
            break
        o = found.options
    return o, now, premature


def tested(labeller: Labeller, starts: Starts) -> Work[Tested]:
    """What the user left open is chosen here."""
    if not (rows := _sample_rows(labeller, len(starts))).size:
        return Tested(labeller)
    sample, trials, first = starts[rows], _Trials(labeller, len(starts)), labeller.system.options
    tried, now, premature = yield from _span(trials, first, sample, labeller.system.goes_on)
    o, notes = yield from _precision(trials, tried, sample, now)
    if o != first:
        chosen = f"The labels of a sample did not hold at the first try, so this is for {o}."
        notes.insert(0, Note(chosen))
    moving_on = premature & ~now.waiting
    # Orbits that were traced with other steps would differ from the map's own.
    seen = now.orbits if labeller.grows and o == tried else None
    labeller = replace(labeller.under(o), seen=seen)
    return Tested(labeller, tuple(notes), moving_on.mean(), rows[moving_on])


def described(found: Labelled, exponents: bool = False) -> Work[Labelled]:
    """With the kind of each orbit, which a legend gives and which can expose a transient."""
    if not found.targets.orbits:
        return found
    orbits = yield from with_kinds(found.system, found.targets.orbits, exponents)
    return found._replace(targets=replace(found.targets, orbits=orbits))


def with_notes(test: Tested, found: Labelled, starts: Starts) -> Work[Labelled]:
    """Any advice on the span is tried first."""
    labeller, o, later = test.labeller, found.system.options, None
    short = wanting(found.targets, found.runs, found.labels, found.arrived)
    rows = np.union1d(spread(np.flatnonzero(short), _FOLLOWED), test.premature)
    can_try = labeller.tests_itself and found.system.model.field and 16 * o.steps < _limits.STEPS
    if rows.size and can_try:
        trials = _Trials(replace(labeller, seen=None), len(starts))
        later = yield from _horizon(trials, o, starts[spread(rows, _FOLLOWED)], False)
    moving_on = [on_horizon(o, test.moving_on, later)] if test.moving_on else []
    return (yield from described(found._replace(notes=(*moving_on, *test.notes), later=later)))


def judged(
    labeller: Labeller, starts: Starts, what: str = "integrating", refine: Neighbours | None = None
) -> Work[Labelled]:
    """Test, integrate, label, and say what is in doubt."""
    test = yield from tested(labeller, starts)
    found = yield from test.labeller.work(starts, what, refine)
    return (yield from with_notes(test, found, starts))
