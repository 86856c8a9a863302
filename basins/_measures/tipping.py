"""The values of a parameter at which a run's outcome changes: by a scan, and then by sections."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from basins import _limits
from basins._checks import finite, finite_array, interval
from basins._classify.verdict import Note, announce
from basins._codes import Special, legend, look_up
from basins._errors import InputError, brief
from basins._io.records import digest
from basins._maps.compute import labellers_for
from basins._maps.request import Request, build_request
from basins._measures.source import Batches
from basins._model.data import ModelData
from basins._model.quantities import Quantity
from basins._run.engine import Engine
from basins._run.options import Options, Resources

_SECTIONS = 8  # into which each round cuts a bracket
_MOST_REFINED = 16  # changes of one case. More are a sign of a fractal
_BLURRED = 1e-3  # of the range: a wider bracket, or a greater drift with time, gets a warning
_DOUBLINGS = 4  # of a span that is ours to choose
_UNDECIDED = Special.UNSETTLED.text


class Change(NamedTuple):
    """The outcome is `before` at `error` short of the `value`, and `after` as far beyond it."""

    value: float
    error: float
    before: str
    after: str


class Search(NamedTuple):
    over: str
    span: Any
    along: Any
    scan: int
    tol: float


@dataclass(frozen=True, eq=False, repr=False)
class TippingData:
    """The cases are the starts, times the values of each name in `along`.

    Attributes:
        changes: For each case all that were found, as a list of (value, error, before, after).
        scanned: The values of `over` that were tried first, and `outcomes` their labels by case.
    """

    over: str
    along: dict[str, np.ndarray]
    changes: Any
    scanned: np.ndarray
    outcomes: np.ndarray  # (..., scanned)
    notes: list[str]
    model: ModelData
    solver: Options

    @property
    def options(self) -> dict[str, Any]:
        return self.solver.keywords()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.outcomes.shape[:-1]

    @property
    def by_case(self) -> list[list[Change]]:
        return list(self.changes.flat) if self.shape else [self.changes]

    def _first(self, field: int) -> Any:
        scans = self.outcomes.reshape(-1, len(self.scanned)).tolist()
        only = (next((name for name in each if name != _UNDECIDED), _UNDECIDED) for each in scans)
        found = [
            (changes[0] if changes else (np.nan, np.nan, name, None))[field]
            for changes, name in zip(self.by_case, only, strict=True)
        ]
        return np.array(found, float if field < 2 else object).reshape(self.shape)[()]

    @property
    def value(self) -> Any:
        """Of the first change from the start of the range; NaN where there is none."""
        return self._first(0)

    @property
    def error(self) -> Any:
        return self._first(1)

    @property
    def before(self) -> Any:
        return self._first(2)

    @property
    def after(self) -> Any:
        """None where nothing changes."""
        return self._first(3)


class _Runs:
    """The outcomes of runs at shares of the range. One that has not arrived is undecided."""

    def __init__(self, batches: Batches, cases: np.ndarray, column: int, ends: Any) -> None:
        self.batches, self._cases, self._column, self._ends = batches, cases, column, ends

    def __len__(self) -> int:
        return len(self._cases)

    def value(self, share: Any) -> Any:
        return (1 - share) * self._ends[0] + share * self._ends[1]

    def outcomes(self, cases: Any, shares: np.ndarray, what: str, fair: bool = False) -> np.ndarray:
        """For `(cases,)` and `(cases, shares)`."""
        starts = np.repeat(self._cases[cases], shares.shape[1], axis=0)
        starts[:, self._column] = self.value(shares.ravel())
        found = self.batches.label(starts, what, fair)
        names = found.targets.names
        words = look_up(found.labels, names, {name: name for name in legend(names).values()})
        decided = found.arrived | (found.labels == Special.DIVERGED)
        return np.where(decided, words, _UNDECIDED).reshape(shares.shape)


class _Bracket(NamedTuple):
    case: int
    low: float
    high: float
    before: str
    after: str


def _brackets(case: int, shares: Any, outcomes: Any) -> list[_Bracket]:
    decided = (
        (s, str(name)) for s, name in zip(shares, outcomes, strict=True) if name != _UNDECIDED
    )
    pairs = itertools.pairwise(decided)
    return [_Bracket(case, low, high, a, b) for (low, a), (high, b) in pairs if a != b]


def _narrowed(
    runs: _Runs, brackets: list[_Bracket], tol: float
) -> tuple[list[_Bracket], list[_Bracket]]:
    """All changes, in order, and those that undecided runs keep wider than the tolerance."""
    done, stuck = list[_Bracket](), list[_Bracket]()
    while True:
        by_case = itertools.groupby(sorted([*done, *stuck, *brackets]), attrgetter("case"))
        first = {b for _, each in by_case for b in itertools.islice(each, _MOST_REFINED)}
        wanted = [b for b in brackets if b in first and b.high - b.low > 2 * tol]
        done, brackets = [*done, *{*brackets} - {*wanted}], []
        if not wanted:
            break
        cases, low, high, *_ = zip(*wanted, strict=True)
        shares = np.linspace(low, high, _SECTIONS + 1, axis=1)
        inner = runs.outcomes(list(cases), shares[:, 1:-1], "narrowing")
        for old, points, names in zip(wanted, shares, inner, strict=True):
            for new in _brackets(old.case, points, [old.before, *names, old.after]):
                (stuck if new == old else brackets).append(new)
    return sorted([*done, *stuck]), stuck


def _moved(runs: _Runs, brackets: list[_Bracket]) -> list[_Bracket]:
    """The first changes that are not where they were, once runs go on for twice as long."""
    first = list({each.case: each for each in brackets[::-1]}.values())
    if not (first and runs.batches.system.goes_on):
        return []
    options, (cases, low, high, *_) = runs.batches.system.options, zip(*first, strict=True)
    runs.batches.go_on_with(options.longer())
    shares = np.clip(np.c_[low, high] + [-_BLURRED / 4, _BLURRED / 4], 0, 1)
    names = runs.outcomes(list(cases), shares, "checking")
    runs.batches.go_on_with(options)
    crowded = {
        a.case
        for a, b in itertools.pairwise(brackets)
        if a.case == b.case and b.low - a.high < _BLURRED
    }
    return [
        each
        for each, (before, after) in zip(first, names, strict=True)
        if each.case not in crowded and (before == each.after or after == each.before)
    ]


def _request(
    model: ModelData, x0: np.ndarray, search: Search, given: Mapping[str, Any]
) -> tuple[Request, dict[str, np.ndarray], tuple[float, float]]:
    """With a grid that spans all runs; the values `along`; and the ends of the range."""
    if not isinstance(search.along, Mapping | None):
        raise InputError(
            f'along must be a mapping, as in {{"length": [1, 2]}}, got {brief(search.along)}.'
        )
    along = {
        k: np.atleast_1d(finite_array(f"along {k}", v)) for k, v in (search.along or {}).items()
    }
    for name, values in along.items():
        if values.ndim != 1 or not values.size:
            raise InputError(f"along {name} must be a list of numbers, got {brief(values)}.")
    for name in (search.over, *along):
        if name not in model.variables:
            Quantity.named(model, name, model.variables)
    if search.over in along:
        raise InputError(f"{search.over} is searched, and cannot be in along too.")
    what = f"The range of {search.over}"
    ends = [finite(what, end) for end in search.span] if np.ndim(search.span) == 1 else search.span
    falls = np.ndim(ends) == 1 and len(ends) == 2 and ends[0] > ends[1]
    low, high = interval(what, ends[::-1] if falls else ends)
    flat = x0.reshape(-1, x0.shape[-1])
    spans = {v: np.unique([a.min(), a.max()]) for v, a in zip(model.variables, flat.T, strict=True)}
    grid = spans | {k: np.unique(v) for k, v in along.items()}
    grid[search.over] = np.linspace(low, high, search.scan)
    keywords = dict(given)
    alpha, t_end, dt, classifier = (keywords.pop(k) for k in ("alpha", "t_end", "dt", "classifier"))
    request = build_request(model, grid, (alpha, t_end, dt), classifier, keywords)
    return request, along, (high, low) if falls else (low, high)


def _cases(request: Request, x0: np.ndarray, along: Mapping[str, np.ndarray]) -> np.ndarray:
    """The starts `(..., *along, columns)`, but for what is searched."""
    columns, shape = request.grid.columns, tuple(map(len, along.values()))
    cases = np.zeros((*x0.shape[:-1], *shape, len(columns)))
    cases[..., : x0.shape[-1]] = x0.reshape(*x0.shape[:-1], *[1] * len(shape), -1)
    for name, values in zip(along, np.meshgrid(*along.values(), indexing="ij"), strict=True):
        cases[..., columns.index(name)] = values
    return cases


def _notes(
    over: str, runs: _Runs, brackets: list[_Bracket], doubtful: list[_Bracket]
) -> list[Note]:
    counts, notes = np.bincount([each.case for each in brackets], minlength=len(runs)), []

    def among(count: int) -> str:
        return f"In {count:,} of {len(runs):,} cases the" if len(runs) > 1 else "The"

    if none := np.sum(counts == 0):
        text = f"outcome does not change for {over} from {runs.value(0):g} to {runs.value(1):g}"
        notes.append(Note(f"{among(none)} {text}, at any value that was scanned."))
    if several := np.sum(counts > 1):
        text = "outcome changes more than once. The value is that of the first change"
        notes.append(Note(f"{among(several)} {text}, and `changes` has all."))
    if many := np.sum(counts > _MOST_REFINED):
        text = f"boundary may be fractal: only the first {_MOST_REFINED} changes were narrowed"
        notes.append(Note(f"{among(many)} {text}, and an earlier one may have been missed."))
    if doubtful:
        o = runs.batches.system.options
        text = (
            f"runs near the change have not settled by t_end = {o.t_end:g}, so its value is rough"
        )
        cure = f"Try t_end={o.t0 + 4 * o.span:g} (--t-end {o.t0 + 4 * o.span:g})."
        notes.append(Note(f"{among(len({b.case for b in doubtful}))} {text}. {cure}", "labels"))
    return notes


def find_changes(
    model: ModelData, x0: np.ndarray, search: Search, given: Mapping[str, Any]
) -> TippingData:
    """`given` has the solver's options, with alpha, t_end, dt and the classifier."""
    request, along, ends = _request(model, x0, search, given)
    (model, first), cases = request.cases[0], _cases(request, x0, along)
    shape, flat = cases.shape[:-1], cases.reshape(-1, cases.shape[-1])
    size = 400 * len(flat) * search.scan
    _limits.require_memory(f"Scanning {len(flat):,} cases", size, "Use fewer, or a smaller scan.")
    shares = np.linspace(0, 1, search.scan)
    with Engine(Resources.among(given)) as engine:
        batches = Batches(labellers_for(request, engine)[0], engine)
        call = {"cases": digest(flat), "over": search.over, "range": ends, "scan": search.scan}
        engine.open_checkpoint(model, partial(dict, first.record(), **call))
        runs = _Runs(batches, flat, request.grid.columns.index(search.over), ends)
        for left in range(_DOUBLINGS * ("t_end" in first.free), -1, -1):
            scan = runs.outcomes(slice(None), np.tile(shares, (len(flat), 1)), "scanning", True)
            found = [b for k, row in enumerate(scan) for b in _brackets(k, shares, row)]
            found, stuck = _narrowed(runs, found, search.tol)
            doubtful = [b for b in stuck if b.high - b.low > _BLURRED] + _moved(runs, found)
            if not (doubtful and left):
                break
            batches.go_on_with(batches.system.options.longer())
        options = replace(engine.stamped(model, batches.system.options), free=())
    # That runs diverge is an outcome here, and no mishap.
    notes = [
        *(n for n in batches.notes if n.kind != "divergence"),
        *_notes(search.over, runs, found, doubtful),
    ]
    announce(notes)
    changes = np.empty(len(flat), object)
    changes[:] = np.fromiter(([] for _ in flat), object)
    for case, low, high, before, after in found:
        middle, error = runs.value((low + high) / 2), abs(runs.value(high) - runs.value(low)) / 2
        changes[case].append(Change(float(middle), float(error), before, after))
    found_by_case, texts = changes.reshape(shape)[()], [note.text for note in notes]
    outcomes = scan.reshape(*shape, -1)
    return TippingData(
        search.over, along, found_by_case, runs.value(shares), outcomes, texts, model, options
    )
