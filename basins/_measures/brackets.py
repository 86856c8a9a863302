"""Where along a range the outcome of a run changes: by a scan, and then by cutting into sections.

Places are shares of the range. A run that has not arrived says nothing, since its label is a guess.
"""

import itertools
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from basins._classify.metric import AT, size
from basins._codes import Special, legend, look_up
from basins._measures.source import Batches
from basins._run.options import Options

MOST_NARROWED = 16
"""Changes of one case. More are a sign of a fractal."""

BLURRED = 1e-3
"""Of the range: a change that is known less well gets a warning."""

_SECTIONS = 8  # into which each round cuts a bracket
_STEEPER = 4  # than the ends usually move along the range: beyond that they jump
_STRETCH = 3  # runs in a row that end alike, and so have an outcome though no attractor


class Probe(NamedTuple):
    share: float
    outcome: str  # empty if it is not known
    final: tuple[float, ...]


class Bracket(NamedTuple):
    case: int
    low: Probe
    high: Probe

    @property
    def width(self) -> float:
        return self.high.share - self.low.share


class Search:
    """For `cases`, which are starts whose `column` goes from one of the `ends` to the other.

    Under a forcing that never ends, a label can change where nothing tips: rest turns into a tiny
    cycle as the forcing leaves 0, and under a ramp runs have no attractor at all. There, runs whose
    ends move smoothly from one to the next have one outcome.
    """

    def __init__(self, batches: Batches, cases: np.ndarray, column: int, ends: Any) -> None:
        self._batches, self.cases, self._column, self._ends = batches, cases, column, ends
        self.is_forced, self._slopes = batches.system.is_forced(), np.zeros(len(cases))

    def value(self, share: Any) -> Any:
        return (1 - share) * self._ends[0] + share * self._ends[1]

    def _probes(self, cases: Any, shares: np.ndarray, what: str, fair: bool = False) -> Any:
        """A list for each of the `cases`, which has a row of `shares`."""
        starts = np.repeat(self.cases[cases], shares.shape[1], axis=0)
        starts[:, self._column] = self.value(shares.ravel())
        found = self._batches.label(starts, what, fair)
        names = found.targets.names
        words = look_up(found.labels, names, {name: name for name in legend(names).values()})
        words = np.where(found.arrived | (found.labels == Special.DIVERGED), words, "").tolist()
        each = map(Probe, shares.ravel().tolist(), words, map(tuple, found.runs.final.tolist()))
        return [list(itertools.islice(each, shares.shape[1])) for _ in shares]

    def _jump(self, a: Probe, b: Probe) -> float:
        return float(size(self._batches.system.metric.offset(np.array(a.final), np.array(b.final))))

    def _is_smooth(self, case: int, a: Probe, b: Probe) -> bool:
        allowed = 10 * AT + _STEEPER * self._slopes[case] * (b.share - a.share)
        return self.is_forced and self._jump(a, b) <= allowed

    def _filled(self, case: int, row: list[Probe], least: float = np.inf) -> list[Probe]:
        """At `least` so many that end alike, with no outcome among them, count as unsettled."""
        jumps = (not self._is_smooth(case, *pair) for pair in itertools.pairwise(row))
        stretches, found = zip(itertools.accumulate(jumps, initial=0), row, strict=True), []
        for _, pairs in itertools.groupby(stretches, lambda pair: pair[0]):
            stretch = [probe for _, probe in pairs]
            lacking = Special.UNSETTLED.text * (len(stretch) >= least)
            name = next((probe.outcome for probe in stretch if probe.outcome), lacking)
            found += [probe._replace(outcome=(name := probe.outcome or name)) for probe in stretch]
        return found

    def scan(self, count: int) -> list[list[Probe]]:
        shares = np.tile(np.linspace(0, 1, count), (len(self.cases), 1))
        rows = self._probes(slice(None), shares, "scanning", fair=True)
        for case, row in enumerate(rows if self.is_forced else ()):
            jumps = np.array([self._jump(*pair) for pair in itertools.pairwise(row)])
            jumps = np.sort(jumps[np.isfinite(jumps)])
            self._slopes[case] = jumps[(len(jumps) - 1) // 2] * (count - 1) if jumps[2:].size else 0
        return [self._filled(case, row, _STRETCH) for case, row in enumerate(rows)]

    def changes(self, rows: list[list[Probe]], tol: float) -> list[Bracket]:
        """In order. One stays wider than the tolerance where no run inside it has arrived."""
        done, left = list[Bracket](), [b for each in enumerate(rows) for b in _brackets(*each)]
        while left:
            first = {b for each in by_case([*done, *left]).values() for b in each[:MOST_NARROWED]}
            wanted = [b for b in left if b in first and b.width > 2 * tol]
            done, left = [*done, *{*left} - {*wanted}], []
            low, high = [b.low.share for b in wanted], [b.high.share for b in wanted]
            shares = np.linspace(low, high, _SECTIONS + 1, axis=1)[:, 1:-1]
            inner = self._probes([b.case for b in wanted], shares, "narrowing") if wanted else ()
            for old, row in zip(wanted, inner, strict=True):
                for new in _brackets(old.case, self._filled(old.case, [old.low, *row, old.high])):
                    (done if new == old else left).append(new)
        tolerance = self._batches.system.options.tolerance
        found = (
            _merged(each, tolerance.rtol if tolerance else 0) for each in by_case(done).values()
        )
        return [b for each in found for b in each if not self._is_smooth(*b)]

    def moved(self, brackets: list[Bracket], other: Options) -> list[Bracket]:
        """Of the cases' first changes, those that lie elsewhere under `other` options."""
        cases = by_case(brackets).values()
        first = [a for a, *rest in cases if not rest or rest[0].low.share > a.high.share + BLURRED]
        if not first:
            return []
        shares = np.array([(b.low.share, b.high.share) for b in first])
        shares, own = shares + np.array([-1, 1]) * BLURRED / 4, self._batches.system.options
        self._batches.go_on_with(other)
        rows = self._probes([b.case for b in first], np.clip(shares, 0, 1), "checking")
        self._batches.go_on_with(own)
        return [
            b
            for b, (low, high) in zip(first, rows, strict=True)
            if low.outcome == b.high.outcome or high.outcome == b.low.outcome
        ]


def by_case(brackets: Iterable[Bracket]) -> dict[int, list[Bracket]]:
    ordered = sorted(brackets, key=lambda b: (b.case, b.low.share))
    return {case: list(each) for case, each in itertools.groupby(ordered, attrgetter("case"))}


def _brackets(case: int, row: list[Probe]) -> Iterator[Bracket]:
    pairs = itertools.pairwise(probe for probe in row if probe.outcome)
    return (Bracket(case, a, b) for a, b in pairs if a.outcome != b.outcome)


def _merged(brackets: list[Bracket], gap: float) -> list[Bracket]:
    """Closer than the solver's own error, changes to and fro are one, or none."""
    found = brackets[:1]
    for each in brackets[1:]:
        if each.low.share - found[-1].high.share <= gap:
            found[-1] = found[-1]._replace(high=each.high)
        else:
            found.append(each)
    return [each for each in found if each.low.outcome != each.high.outcome]
