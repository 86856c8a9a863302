"""What it takes to change a run's outcome: from a call to its cases, its result and its notes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from basins import _limits
from basins._checks import finite, finite_array, interval
from basins._classify.verdict import Note, announce
from basins._codes import Special
from basins._errors import InputError, brief
from basins._io.records import digest
from basins._maps.compute import labellers_for
from basins._maps.request import Request, build_request
from basins._measures.brackets import BLURRED, MOST_NARROWED, Bracket, Probe, Search, by_case
from basins._measures.source import Batches
from basins._model.data import ModelData
from basins._model.quantities import Quantity
from basins._run.engine import Engine
from basins._run.options import Options, Resources
from basins._stability.forcing import forcing_period

_DOUBLINGS = 4  # of a span that is ours to choose
_RTOL = 1e-6  # by default, since the answer is a number and takes few runs
_UNDECIDED = Special.UNSETTLED.text


class Change(NamedTuple):
    """The outcome is `before` at `error` short of the `value`, and `after` as far beyond it."""

    value: float
    error: float
    before: str
    after: str


class Wanted(NamedTuple):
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


def _request(
    model: ModelData, x0: np.ndarray, wanted: Wanted, given: Mapping[str, Any]
) -> tuple[Request, dict[str, np.ndarray], tuple[float, float]]:
    """With a grid that spans all runs; the values `along`; and the ends of the range."""
    if not isinstance(wanted.along, Mapping | None):
        raise InputError(
            f'along must be a mapping, as in {{"length": [1, 2]}}, got {brief(wanted.along)}.'
        )
    along = {
        k: np.atleast_1d(finite_array(f"along {k}", v)) for k, v in (wanted.along or {}).items()
    }
    for name, values in along.items():
        if values.ndim != 1 or not values.size:
            raise InputError(f"along {name} must be a list of numbers, got {brief(values)}.")
    for name in (wanted.over, *along):
        if name not in model.variables:
            Quantity.named(model, name, model.variables)
    if wanted.over in along:
        raise InputError(f"{wanted.over} is searched, and cannot be in along too.")
    what = f"The range of {wanted.over}"
    ends = [finite(what, end) for end in wanted.span] if np.ndim(wanted.span) == 1 else wanted.span
    falls = np.ndim(ends) == 1 and len(ends) == 2 and ends[0] > ends[1]
    low, high = interval(what, ends[::-1] if falls else ends)
    flat = x0.reshape(-1, x0.shape[-1])
    spans = {v: np.unique([a.min(), a.max()]) for v, a in zip(model.variables, flat.T, strict=True)}
    grid = spans | {k: np.unique(v) for k, v in along.items()}
    grid[wanted.over] = np.linspace(low, high, wanted.scan)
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


def _found(
    search: Search, batches: Batches, wanted: Wanted, may_go_on: bool
) -> tuple[list[list[Probe]], list[Bracket], list[Bracket]]:
    """The scan, all changes, and those for which the runs are too short."""
    for left in range(_DOUBLINGS * may_go_on, -1, -1):
        found = search.changes(rows := search.scan(wanted.scan), wanted.tol)
        narrowed = (b for each in by_case(found).values() for b in each[:MOST_NARROWED])
        early = [b for b in narrowed if b.width > max(BLURRED, 2 * wanted.tol)]
        longer = batches.system.options.longer()
        early += search.moved(found, longer) if batches.system.goes_on else []
        if not (early and left):
            break
        batches.go_on_with(longer)
    return rows, found, early


def _notes(
    over: str, search: Search, o: Options, found: list[Bracket], doubts: tuple[list[Bracket], ...]
) -> Iterator[Note]:
    """`doubts` are the changes that move with more time, and with finer steps."""
    counts = np.bincount([b.case for b in found], minlength=len(search.cases))
    early, rough = (len(by_case(each)) for each in doubts)
    ends = f"{over} from {search.value(0):g} to {search.value(1):g}"
    remarks = {
        f"outcome is the same at every scanned value of {ends}.": np.sum(counts == 0),
        "outcome changes more than once. The value is that of the first change.": np.sum(
            counts > 1
        ),
        f"boundary may be fractal. Only the first {MOST_NARROWED} changes were narrowed, and an "
        "earlier one may have been missed.": np.sum(counts > MOST_NARROWED),
    }
    warnings = {
        f"runs near the change have not settled by t_end = {o.t_end:g}, so its value is rough. "
        "Give a later t_end.": early,
        "change moves with finer steps, so its value is rough. Give a smaller "
        f"{'rtol' if o.tolerance else 'dt'}.": rough,
    }
    for text, count in (remarks | warnings).items():
        if count:
            among = f"In {count:,} of {len(counts):,} cases the" if len(counts) > 1 else "The"
            yield Note(f"{among} {text}", "labels" if text in warnings else "remark")


def _by_case(search: Search, found: list[Bracket], shape: tuple[int, ...]) -> Any:
    changes: np.ndarray = np.fromiter(([] for _ in search.cases), object)
    for case, low, high in found:
        a, b = search.value(low.share), search.value(high.share)
        changes[case].append(Change((a + b) / 2, abs(b - a) / 2, low.outcome, high.outcome))
    return changes.reshape(shape)[()]


def find_changes(
    model: ModelData, x0: np.ndarray, wanted: Wanted, given: Mapping[str, Any]
) -> TippingData:
    """`given` has the solver's options, with alpha, t_end, dt and the classifier."""
    request, along, ends = _request(model, x0, wanted, given)
    (model, o), cases = request.cases[0], _cases(request, x0, along)
    shape, flat = cases.shape[:-1], cases.reshape(-1, cases.shape[-1])
    size = (400 + 40 * flat.shape[1]) * len(flat) * wanted.scan
    _limits.require_memory(f"Scanning {len(flat):,} cases", size, "Use fewer, or a smaller scan.")
    if "rtol" in o.free:
        rtol = min(o.control.rtol, _RTOL)
        o = replace(o, tolerance=replace(o.control, rtol=rtol), memory_tol=min(o.memory_tol, rtol))
    with Engine(Resources.among(given)) as engine:
        batches = Batches(labellers_for(replace(request, cases=[(model, o)]), engine)[0], engine)
        call = {"cases": digest(flat), "over": wanted.over, "range": ends, "scan": wanted.scan}
        engine.open_checkpoint(model, (call | o.record()).copy)
        search = Search(batches, flat, request.grid.columns.index(wanted.over), ends)
        rows, found, early = _found(search, batches, wanted, "t_end" in o.free)
        model, o = batches.system.model, engine.stamped(model, batches.system.options)
        rough = [] if o.traits.discrete else search.moved(found, o.finer()[1])
    outcomes = np.array([[probe.outcome or _UNDECIDED for probe in row] for row in rows])
    # That runs diverge is an outcome here, and so is that they keep up with a ramp.
    recurs = search.is_forced and (model.periods() or forcing_period(model, o.t0))
    settled = search.is_forced and not (recurs and _UNDECIDED in outcomes)
    expected = ("divergence", "labels") if settled else ("divergence",)
    notes = [note for note in batches.notes if note.kind not in expected]
    announce(notes := [*notes, *_notes(wanted.over, search, o, found, (early, rough))])
    return TippingData(
        wanted.over,
        along,
        _by_case(search, found, shape),
        search.value(np.linspace(0, 1, wanted.scan)),
        outcomes.reshape(*shape, -1),
        [note.text for note in notes],
        model,
        o,
    )
