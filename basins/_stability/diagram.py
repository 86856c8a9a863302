"""Every branch of equilibria over a range of one parameter, order or delay."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from basins._checks import interval, orders
from basins._display import numbers_text, order_text
from basins._errors import InputError
from basins._model.data import ModelData
from basins._model.fields import spread
from basins._model.links import without
from basins._model.program import names_in
from basins._model.quantities import PerRun, Quantity
from basins._stability.continuation import Curves, Points
from basins._stability.forcing import require_autonomous
from basins._stability.linearise import linearised
from basins._stability.newton import Ends, Setting, newton, relax
from basins._stability.search import FEW_VARIABLES, seeds
from basins._stability.special import Branch, SpecialPoint, Survey, Surveyor
from basins._stability.tracing import CROSSING, Trace, inside, lie_on, traces
from basins._stability.winding import Linear

_SEEDS, _SEEDS_IF_LARGE = 8192, 1024  # each at a value of its own, so no loop hides between two
_TRAJECTORIES = 256
_AROUND = 256  # seeds beside each branch point
_AT_ONCE = 48  # seeds that are traced together
_MOST_CURVES = 500
_NUDGE = 1e-3  # of the widths: after it a point of a line of equilibria does not return
_BESIDE = 0.01  # of the widths: so near a singular point, any root may pass for a multiple one
_MOST_PLACES = 4  # in one note


@dataclass(frozen=True, eq=False, repr=False)
class DiagramData:
    """The `branches` over a `span` of `over`, and their special `points` by rising value."""

    over: str
    span: tuple[float, float]
    branches: list[Branch]
    points: list[SpecialPoint]
    notes: list[str]
    model: ModelData
    quantity: Quantity
    orders: tuple[float, ...]  # at the top of the span, if that is of an order

    @property
    def fixed_orders(self) -> str:
        """As text, which is empty if an order is what varies."""
        return order_text(self.orders) if self.quantity.kind == "param" else ""


class _Search:
    """Finds equilibria, and traces the curve through each that lies on none so far."""

    def __init__(
        self, model: ModelData, quantity: Quantity, alpha: tuple[float, ...], span: Any
    ) -> None:
        self.model, self.quantity, self.alpha = model, quantity, alpha
        self.box, self.setting = np.c_[model.box, span], Setting.inside(*model.box)
        own = [quantity.key] * (quantity.kind == "param")
        line = (
            model.params | dict.fromkeys(own, 0.0),
            spread(model.params | dict.fromkeys(own, 1), 1),
        )
        links = without(model.links, own)
        self.curves = Curves(model.field, model.widths, line, extent=np.ptp(span), links=links)
        self.rng = np.random.default_rng(0)
        self.traces: list[Trace] = []
        self.on_sets = self.singular = np.empty((0, self.box.shape[1]))

    def _settings(self, at: np.ndarray) -> PerRun:
        """Beyond the span an order or a delay may be impossible."""
        return PerRun.of(self.model, self.alpha, [self.quantity.spelling], np.clip(at, *self.box))

    def linearised(self, points: Points) -> Linear:
        each, params = self._settings(points.at)
        return linearised(self.model, points.at[:, :-1], points.slopes[..., :-1], each, params)

    def _newton(self, at: np.ndarray) -> Ends:
        at = np.clip(at, *self.box)
        return newton(self.model.field, self._settings(at).params, at[:, :-1], self.setting)

    def _values(self, count: int) -> np.ndarray:
        return self.rng.uniform(self.box[0, -1], self.box[1, -1], count)

    def everywhere(self) -> np.ndarray:
        size = len(self.alpha)
        x = seeds(*self.model.box, _SEEDS if size <= 8 else _SEEDS_IF_LARGE)
        at = np.c_[x, self._values(len(x))]
        if size > FEW_VARIABLES:
            some = at[:_TRAJECTORIES]
            some[:, :-1] = relax(
                self.model.field, self._settings(some).params, some[:, :-1], self.setting
            )
        return at

    def beside(self, points: list[SpecialPoint]) -> np.ndarray:
        """On every scale of distance, since any number of branches may leave in any direction."""
        centres = np.repeat([[*p.state, p.value] for p in points], _AROUND, axis=0)
        reach = 10 ** self.rng.uniform(-5, -1, (len(centres), 2))
        reach = np.repeat(reach, (len(self.alpha), 1), axis=1) * self.curves.width
        at = centres + reach * self.rng.normal(size=centres.shape)
        return np.c_[at[:, :-1], np.clip(at[:, -1], *self.box[:, -1])]

    def _nudges(self, sizes: np.ndarray) -> np.ndarray:
        """In the variables alone, and in no special direction."""
        nudges = sizes * self.rng.uniform(0.5, 1, sizes.shape)
        return np.c_[nudges[:, :-1], np.zeros(len(sizes))]

    def _is_simple(self, at: np.ndarray) -> np.ndarray:
        """Newton's method returns quickly to a simple root, and to no other kind."""
        nudges = self._nudges(1e-5 * np.abs(at) + 1e-12 * self.curves.width)
        there = self.curves.correct(at + nudges, len(self.alpha)).at
        return self.curves.length(there - at) <= self.curves.length(nudges) / 100

    def _is_on_a_set(self, at: np.ndarray) -> np.ndarray:
        nudges = self._nudges(np.broadcast_to(_NUDGE * self.curves.width, at.shape))
        found = np.zeros(len(at), bool)
        for sign in (1, -1):  # a bound may block one
            ends = self._newton(at + sign * nudges)
            moved = self.curves.length(np.c_[ends.points, at[:, -1]] - at)
            found |= ends.is_root & (moved > _NUDGE / 100) & (moved < 10 * _NUDGE)
        return found

    def _stays(self, at: np.ndarray) -> np.ndarray:
        """It is a root at another value too, as a state of extinction is."""
        elsewhere = np.c_[at[:, :-1], self._values(len(at))]
        return np.abs(self.curves.linearise(elsewhere)[1]).max(axis=1) == 0

    def _roots(self, guesses: np.ndarray) -> np.ndarray:
        """Those that can be traced: one in each small cell, on linear and logarithmic scales."""
        ends = self._newton(guesses)
        at = np.c_[ends.points, guesses[:, -1]][ends.is_root]
        cells = 128 * (at - self.box[0]) / self.curves.width, np.log2(np.abs(at[:, :-1]) + 1e-300)
        at = at[np.unique(np.round(np.hstack(cells)), axis=0, return_index=True)[1]]
        if len(odd := at[~(usable := self._is_simple(at))]):
            on_set, stays = self._is_on_a_set(odd), self._stays(odd)
            self.on_sets = np.r_[self.on_sets, odd[on_set]]
            self.singular = np.r_[self.singular, odd[~on_set & ~stays]]
            usable[~usable] = ~on_set & stays
        return at[usable]

    def _is_new(self, trace: Trace) -> bool:
        """A seed within rounding of a curve's end is on no step of it, but leads along it."""
        at = trace.points.at
        return not trace.lost.size or all(
            lie_on(self.curves, old, at).mean() < 0.5 for old in self.traces
        )

    def extend(self, guesses: np.ndarray) -> bool:
        """Whether these led to a new curve."""
        roots, before = self.curves.correct(self._roots(guesses), len(self.alpha)), len(self.traces)
        left = roots.found
        for trace in self.traces:
            left[left] = ~lie_on(self.curves, trace, roots.at[left])
        while left.any() and len(self.traces) < _MOST_CURVES:
            tried = np.flatnonzero(left)[:: -(-left.sum() // _AT_ONCE)]
            for k, trace in zip(
                tried, traces(self.curves, roots.rows(tried), self.box), strict=True
            ):
                extent = np.ptp(trace.points.at, axis=0)
                if left[k] and self.curves.length(extent) < CROSSING:
                    self.singular = np.r_[self.singular, roots.at[[k]]]
                elif left[k]:
                    self.traces += [trace] * self._is_new(trace)
                    left[left] = ~lie_on(self.curves, trace, roots.at[left])
                left[k] = False
        return len(self.traces) > before

    def finish(self) -> Survey:
        found, switched = Survey([], [], self.box[:0]), 0
        guesses = self.everywhere()
        while self.extend(guesses):
            found = Surveyor(self.curves, self.box, self.linearised).survey(self.traces)
            crossings = [point for point in found.points if point.kind == "branch"]
            if len(crossings) <= switched:
                break
            guesses, switched = self.beside(crossings), len(crossings)
        return found


def _places(search: _Search, at: np.ndarray, most: int = _MOST_PLACES) -> str:
    at = np.where(np.abs(at) < 1e-6 * search.curves.width, 0, at)[np.argsort(at[:, -1])]
    names, over = ", ".join(search.model.variables), search.quantity.name
    texts = list(
        dict.fromkeys(f"{over} = {p[-1]:.5g}, ({names}) = {numbers_text(p[:-1], 5)}" for p in at)
    )
    return "; ".join(texts[:most]) + f"; and {len(texts) - most} more" * (len(texts) > most > 1)


def _doubts(search: _Search, found: Survey) -> list[str]:
    lost = np.concatenate([search.box[:0], *(trace.lost for trace in search.traces)])
    lost = lost[inside(lost, search.box)]
    singular, on_sets = search.singular, search.on_sets
    for place in (*lost, *([*point.state, point.value] for point in found.points)):
        singular, on_sets = (
            a[search.curves.length(a - place) > _BESIDE] for a in (singular, on_sets)
        )
    for trace in search.traces:
        singular = singular[~lie_on(search.curves, trace, singular)]
    notes = {
        "A branch is lost at a kink, a jump or a singular point, and ends there: {}.": (
            lost,
            _MOST_PLACES,
        ),
        "Stability changes at a kink of the field, which is not marked: {}.": (
            found.kinks,
            _MOST_PLACES,
        ),
        "Some equilibria form lines or surfaces, which are left out. One is at {}. A conserved "
        "quantity can be used to remove a variable.": (on_sets, 1),
        "Some equilibria are multiple roots, which cannot be followed and are left out. One is "
        "at {}.": (singular, 1),
    }
    texts = [text.format(_places(search, *given)) for text, given in notes.items() if len(given[0])]
    if len(search.traces) >= _MOST_CURVES:
        texts.append(f"The search ended after {_MOST_CURVES} branches. Narrow the bounds.")
    if not (found.branches or texts):
        texts.append("No equilibrium lies inside the bounds anywhere in this range.")
    return texts


def _checked_orders(
    model: ModelData, quantity: Quantity, alpha: Any, span: Any
) -> tuple[float, ...]:
    if quantity.kind == "order" and alpha is not None:
        raise InputError("The branches are over alpha, and alpha is given too. Leave it out.")
    for value in span:
        there, given = quantity.set(model, alpha, value)
        each = orders(there.settings("alpha", alpha=given).alpha, model.variables)
    if model.discrete and max(each) > 1:
        raise InputError(f"A difference map takes orders up to 1, got {max(each):g}.")
    if model.discrete and any(quantity.name in names_in(lag.delay) for lag in model.lags):
        raise InputError(
            f"{quantity.name} is a delay of a map, which counts whole steps and so has no branches."
        )
    return each


def trace_diagram(
    model: ModelData, over: Any, span: Any, alpha: Any
) -> tuple[DiagramData, list[str]]:
    """With those of its notes that say what is missing."""
    quantity = Quantity.named(model, over)
    span = interval(f"The range of {quantity.name}", span)
    each = _checked_orders(model, quantity, alpha, span)
    require_autonomous(quantity.set(model, each, span[0] + 0.618 * (span[1] - span[0]))[0])
    search = _Search(model, quantity, each, span)
    found = search.finish()
    branches = sorted(
        found.branches, key=lambda b: np.round(np.r_[b.values.min(), b.states.mean(0)], 9).tolist()
    )
    points = sorted(found.points, key=lambda p: (round(p.value / np.ptp(span), 7), *p.state))
    remarks = ["These are the equilibria of the equations alone, without events or noise."]
    notes = (doubts := _doubts(search, found)) + remarks * bool(model.events or model.noise)
    return DiagramData(quantity.name, span, branches, points, notes, model, quantity, each), doubts
