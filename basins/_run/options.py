"""Solver options: checked once, then passed along as one frozen object."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np

from basins import _limits
from basins._checks import one_of
from basins._display import order_text
from basins._errors import InputError
from basins._io.atomic import PathLike
from basins._model.data import TOLERANCES, ModelData, Settings
from basins._model.links import without
from basins._model.quantities import PerRun
from basins_kernels.methods import DIFFERENCE_MAP, METHODS, Method


class SolverKeywords(TypedDict, total=False):
    """The keywords of every function that integrates; docs/api.md describes them."""

    method: str
    rtol: float | None
    atol: Any
    max_step: float | None
    max_steps: int | None
    memory: str
    memory_tol: float
    t0: float
    dtype: Any
    escape: float | None
    dx0: Any
    progress: bool | None
    backend: str | None
    devices: Any
    executor: Any
    checkpoint: PathLike | None


class Resources(NamedTuple):
    """The keywords that say where and how a call runs, and that leave its numbers alone."""

    progress: bool | None = None
    devices: Any = None
    executor: Any = None
    checkpoint: PathLike | None = None
    backend: str | None = None

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        return cls(*map(keywords.get, cls._fields))

    @classmethod
    def alone(cls, keywords: Mapping[str, Any]) -> Self:
        """For a call whose solver options are already settled."""
        return cls(**{one_of("option", key, cls._fields): v for key, v in keywords.items()})


@dataclass(frozen=True)
class Tolerance:
    """How the adaptive method chooses its steps."""

    rtol: float
    atol: tuple[float, ...] | None  # by default from the model and the start
    max_step: float | None
    max_steps: int

    @property
    def memory_tol(self) -> float:
        """The most that the memory may add to the error."""
        return self.rtol / 4

    @property
    def more_steps(self) -> int:
        """For a longer or a finer run."""
        return min(2 * self.max_steps, _limits.STEPS)


class Draws(NamedTuple):
    """Of a model with noise. None is a value that the user has left open."""

    paths: Any = None  # from each start
    seed: Any = None

    def __str__(self) -> str:
        return f"{self.paths:,} path{'s' * (self.paths > 1)}, seed {self.seed}"


class Varied(NamedTuple):
    """An order or a parameter of which each start brings its own value, after its state."""

    name: str  # as `Quantity.spelling` has it
    low: float
    high: float


@dataclass(frozen=True)
class Options:
    """Everything but the model and the starts that decides a run's numbers.

    With a `tolerance`, `steps` and `dt` are only the unit in which work is counted. Of an order
    that is `varied`, `alpha` has the highest value.
    """

    alpha: tuple[float, ...]
    t_end: float
    steps: int
    t0: float
    method: str
    memory: str
    memory_tol: float
    dtype: str
    escape: float
    dx0: tuple[float, ...] | None
    tolerance: Tolerance | None = None
    varied: tuple[Varied, ...] = ()
    difference: bool = False  # of a Caputo difference map
    draws: Draws | None = None
    backend: str | None = field(default=None, compare=False)  # that made a result
    free: tuple[str, ...] = field(default=(), compare=False)  # "t_end", "rtol": ours to choose

    @property
    def varied_orders(self) -> tuple[str, ...]:
        return tuple(name[6:] for name, *_ in self.varied if name.startswith("order:"))

    @property
    def varied_params(self) -> tuple[str, ...]:
        return tuple(name[6:] for name, *_ in self.varied if name.startswith("param:"))

    def per_run(self, model: ModelData, starts: np.ndarray) -> PerRun:
        return PerRun.of(model, self.alpha, [each.name for each in self.varied], starts)

    def pinned(self, model: ModelData, values: np.ndarray) -> "tuple[ModelData, Options]":
        """The model and the options of the runs that have these values of what is varied."""
        orders, params = self.per_run(model, np.append(self.alpha, values)[None]).rows(0)
        model = replace(model, params={name: float(value) for name, value in params.items()})
        model = replace(model, links=without(model.links, self.varied_params))
        return model, replace(self, alpha=tuple(orders.tolist()), varied=())

    def sampled(self, model: ModelData, count: int) -> PerRun:
        """Runs from all over the ranges of what is varied, of which the first two are the ends."""
        shares = np.random.default_rng(0).random((count, len(self.varied)))
        shares[:2] = [[0], [1]]
        low, high = np.reshape([each[1:] for each in self.varied], (-1, 2)).T
        values = low + shares * (high - low)
        return self.per_run(model, np.pad(values, ((0, 0), (len(self.alpha), 0))))

    @property
    def control(self) -> Tolerance:
        assert self.tolerance
        return self.tolerance

    @property
    def step(self) -> float | None:
        """`dt`, if all steps are that long."""
        return None if self.tolerance else self.dt

    @property
    def dt(self) -> float:
        return (self.t_end - self.t0) / self.steps

    @property
    def order(self) -> float | tuple[float, ...]:
        """`alpha` as users give it: one number if all are the same."""
        return self.alpha[0] if len(set(self.alpha)) == 1 else self.alpha

    @property
    def span(self) -> float:
        return self.t_end - self.t0

    @property
    def traits(self) -> Method:
        return DIFFERENCE_MAP if self.difference else METHODS[self.method]

    def stretched(self, steps: int, span: float = 1.0) -> "Options":
        """The same run in another number of steps, over `span` times the time."""
        _limits.at_most("steps", steps, _limits.STEPS, "Use a larger dt or a smaller t_end.")
        t_end = self.t_end if span == 1 else self.t0 + span * (self.t_end - self.t0)
        return replace(self, steps=self.steps if self.tolerance else steps, t_end=t_end)

    def longer(self) -> "Options":
        """The same run for twice the time."""
        tolerance = self.tolerance and replace(self.control, max_steps=self.control.more_steps)
        return replace(self.stretched(2 * self.steps, 2), tolerance=tolerance)

    def finer(self) -> tuple[str, "Options"]:
        """The same run with about half the step, and the name of that change."""
        if not (old := self.tolerance):
            return "dt/2", self.stretched(2 * self.steps)
        atol, max_step = (
            old.atol and tuple(a / 10 for a in old.atol),
            old.max_step and old.max_step / 2,
        )
        tighter = Tolerance(float(f"{old.rtol / 10:.12g}"), atol, max_step, old.more_steps)
        return "rtol/10", replace(self, tolerance=tighter)

    def times(self, most: int) -> np.ndarray:
        """The times of the steps, or `most` of them, spread without a period of their own."""
        steps = (
            np.arange(self.steps + 1)
            if self.steps < most and not self.tolerance
            else np.random.default_rng(0).uniform(0, self.steps, most)
        )
        return self.t0 + self.dt * np.append(0, steps if self.tolerance else steps.round())

    def require_inside(self, times: np.ndarray) -> None:
        if not np.all((self.t0 <= times) & (times <= self.t_end)):
            raise InputError(f"times must lie between t0 = {self.t0:g} and t_end = {self.t_end:g}.")

    def record(self) -> dict[str, Any]:
        """As files and checkpoints hold them. The back end changes no number but for rounding."""
        return {
            k: v
            for k, v in asdict(self).items()
            if k not in ("backend", "free")
            and (v or k not in ("tolerance", "varied", "difference", "draws"))
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        tolerance = record.get("tolerance")
        varied = tuple(Varied(*each) for each in record.get("varied", ()))
        parts = {"tolerance": tolerance and Tolerance(**tolerance), "varied": varied}
        return cls(**{**record, **parts, "draws": record.get("draws") and Draws(*record["draws"])})

    def keywords(self) -> dict[str, Any]:
        """The arguments that ask for this run."""
        record = {
            k: v for k, v in self.record().items() if k not in ("steps", "varied", "difference")
        }
        record |= record.pop("draws")._asdict() if self.draws else {}
        return record.pop("tolerance", {}) | record | {"dt": self.step, "backend": self.backend}

    def overridden(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Those arguments, under the `given` ones, which may choose the steps in the other way."""
        given, own = {k: v for k, v in given.items() if v is not None}, self.keywords()
        own = {k: v for k, v in own.items() if k not in ("backend", *Draws._fields)}
        asked = Settings(method=given["method"]).traits.adaptive if "method" in given else None
        if asked is None:
            asked = "dt" not in given and bool(self.tolerance or given.keys() & TOLERANCES)
        if asked != bool(self.tolerance):
            own = {k: v for k, v in own.items() if k not in ("method", *TOLERANCES)} | {"dt": None}
        return own | given

    def __str__(self) -> str:
        power = math.log2(self.dt)
        step = f"2^{power:.0f}" if power.is_integer() and power < -2 else f"{self.dt:.6g}"
        size = f"rtol = {self.tolerance.rtol:g}" if self.tolerance else f"dt = {step}"
        order = "orders up to" if self.varied_orders else "order"
        how = "difference map" if self.difference else f"{self.method}, {size}"
        noise = f", {self.draws}" if self.draws else ""
        return f"{order} {order_text(self.alpha)}, {how}, t_end = {self.t_end:g}{noise}"
