"""A model as plain data, and the one place where its defaults are resolved."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from dataclasses import field as dataclass_field
from typing import Any, NamedTuple, Self

import numpy as np

from basins._checks import finite, one_of, orders, states
from basins._errors import InputError
from basins._model.driving import DrivenField, Driving
from basins._model.links import Link, linked_numbers, without
from basins._model.program import Lag, run
from basins_kernels.events import Event
from basins_kernels.methods import ADAPTIVE_METHOD, DEFAULT_METHOD, MAP_METHOD, METHODS, Method

TOLERANCES = ("rtol", "atol", "max_step", "max_steps")
"""Giving one of these asks for the adaptive method."""


class Anchor(NamedTuple):
    """Where a named equilibrium lies at some parameters; from there it is followed to others."""

    name: str
    state: tuple[float, ...]
    params: dict[str, float]


@dataclass(frozen=True)
class Settings:
    """What a model's file proposes for a run, or that and a call's arguments together."""

    alpha: Any = None  # one order, or one for each variable
    t_end: float | None = None
    dt: float | None = None
    method: str | None = None
    x0: Any = None
    window: Mapping[str, tuple[float, float] | float] | None = None
    description: str | None = None
    rtol: float | None = None
    atol: Any = None
    max_step: float | None = None
    max_steps: int | None = None
    scale: Any = None  # of each variable, for the nearest target of a run that has not arrived

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None}

    @property
    def traits(self) -> Method:
        name = DEFAULT_METHOD if self.method is None else self.method
        if isinstance(name, str):
            name = re.sub(r"[\s_]", "-", name.strip().casefold())
        return METHODS[one_of("method", name, METHODS)]


class Disturbances(NamedTuple):
    """As text, in the form in which users give them and files hold them."""

    driving: dict[str, str] = {}  # noqa: RUF012 (never changed in place)
    events: tuple[dict[str, Any], ...] = ()
    noise: dict[str, str] = {}  # noqa: RUF012

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if value}

    def formulas(self) -> dict[str, str]:
        """Each under the name by which messages know it."""
        found = {f"Driving of {k}": text for k, text in self.driving.items()}
        for k, event in enumerate(self.events, 1):
            times = [*event.get("at", ()), event.get("every", ""), event.get("when", "")]
            found[f"Event {k}"] = " ".join([*times, *event["set"].values()])
        return found | {f"Noise on {k}": text for k, text in self.noise.items()}


@dataclass(frozen=True, eq=False)
class ModelData:
    """The `field` is the model's identity: two compare equal if they compute the same."""

    field: Any  # an EquationField or FunctionField; None for a function whose map came from a file
    variables: tuple[str, ...]
    params: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    name: str
    equations: dict[str, str] | None = None
    defaults: Settings = Settings()
    anchors: tuple[Anchor, ...] = ()
    links: tuple[Link, ...] = ()
    notes: tuple[str, ...] = ()
    definitions: dict[str, str] = dataclass_field(default_factory=dict)
    discrete: bool = False  # a Caputo difference map
    disturbances: Disturbances = dataclass_field(default_factory=Disturbances)
    events: tuple[Event, ...] = ()  # these two are parsed from those
    noise: Any = None  # a `Diffusion`

    @property
    def driving(self) -> Driving | None:
        return self.field.driving if isinstance(self.field, DrivenField) else None

    def event_times(self, params: Mapping[str, Any] | None = None) -> dict[int, np.ndarray]:
        """The times or the period of each event that has any, by its place."""
        timed: dict[int, Any] = {k: e.times for k, e in enumerate(self.events) if e.times}
        with np.errstate(all="ignore"):
            found = {k: run(f.program, params or self.params, True) for k, f in timed.items()}
        return {k: np.array(np.broadcast_arrays(*each), float) for k, each in found.items()}

    def periods(self, params: Mapping[str, Any] | None = None) -> list[Any]:
        """Of the events that have one."""
        return [a[0] for k, a in self.event_times(params).items() if self.events[k].periodic]

    def check_events(self, params: Mapping[str, Any] | None = None) -> None:
        for k, times in self.event_times(params).items():
            periodic = self.events[k].periodic
            if not (possible := np.isfinite(times) & ((times > 0) | (not periodic))).all():
                what, rule = ("period", "positive") if periodic else ("time", "finite")
                raise InputError(
                    f"Event {k + 1} has the {what} {times[~possible][0]:g}. It must be {rule}."
                )

    def without_noise(self) -> Self:
        return replace(self, noise=None, disturbances=self.disturbances._replace(noise={}))

    @property
    def lags(self) -> tuple[Lag, ...]:
        return self.field.lags if self.field else ()

    def delays(self, params: Mapping[str, Any] | None = None) -> np.ndarray:
        """Of each lag: `(lags,)`, or `(lags, n)` if they depend on parameters that are arrays."""
        with np.errstate(all="ignore"):
            found = [run(lag.delay, params or self.params, folded=True)[0] for lag in self.lags]
        for lag, delay in zip(self.lags, found, strict=True):
            if not np.all(possible := (delay >= 0) & (delay < np.inf)):
                raise InputError(
                    f"A delay of {lag.variable} is {np.ravel(delay)[np.argmin(possible)]:g}. It "
                    f"must be finite and not negative, as in {lag.variable}(t - 1)."
                )
        return np.array(np.broadcast_arrays(*found), float)

    @property
    def is_plain(self) -> bool:
        """Whether the Jacobian's eigenvalues decide stability: no map, and no delay above 0."""
        return not (self.discrete or self.delays().any())

    def with_params(self, values: Mapping[str, Any]) -> Self:
        changed = {
            one_of("parameter", k, self.params): finite(f"The parameter {k}", v)
            for k, v in values.items()
        }
        links = without(self.links, changed)
        self.delays(params := linked_numbers(links, self.params | changed))
        self.check_events(params)
        return replace(self, params=params, links=links)

    def _stepped_as_map(self, settings: Settings) -> Settings:
        other = settings.method is not None and settings.traits.name != MAP_METHOD
        if other or settings.dt not in (None, 1):
            raise InputError(
                f"{self.name!r} is a difference map, whose step is always 1. Give it no dt, "
                "method or tolerance."
            )
        return replace(settings, method=MAP_METHOD, dt=1.0)

    def settings(self, *required: str, **arguments: Any) -> Settings:
        """A call's `arguments`, with the model's defaults for those that are None."""
        given = {key: value for key, value in arguments.items() if value is not None}
        settings = replace(self.defaults, **given)
        if "method" not in given and given.keys() & TOLERANCES:
            settings = replace(settings, method=ADAPTIVE_METHOD)
        elif "method" not in given and "dt" in given and settings.traits.adaptive:
            settings = replace(settings, method=None)
        if self.discrete:
            settings = self._stepped_as_map(settings)
        if (method := settings.traits).only_order:
            if "alpha" not in given:
                settings = replace(settings, alpha=method.only_order)
            elif "method" not in given and not method.takes(orders(settings.alpha, self.variables)):
                settings = replace(settings, method=method.stand_in)
        if missing := [key for key in required if getattr(settings, key) is None]:
            raise InputError(f"Give {' and '.join(missing)}: {self.name!r} has no default.")
        return settings

    def starts(self, x0: Any) -> np.ndarray:
        """One start or a batch, `(..., variables)`."""
        return states("The start x0", self.settings("x0", x0=x0).x0, self.variables)

    @property
    def default_start(self) -> dict[str, float]:
        return dict(zip(self.variables, self.defaults.x0 or (), strict=False))

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        if missing := [v for v in self.variables if v not in self.bounds]:
            raise InputError(
                f"The model has no bounds for {', '.join(missing)}, so its equilibria cannot be "
                f"sought. Give them, as in bounds={{{missing[0]!r}: (0, 1)}} "
                f"(--bounds {missing[0]}=0:1)."
            )
        low, high = np.array([self.bounds[v] for v in self.variables]).T
        return low, high

    @property
    def widths(self) -> np.ndarray:
        """The width of each variable's bounds, or 0 where it has none."""
        return np.array([np.ptp(self.bounds.get(v, 0.0)) for v in self.variables])

    def runnable(self) -> Self:
        if self.field is None:
            raise InputError(
                f"{self.name!r} was a Python function, which a file cannot hold, and this needs "
                "it. Only maps of models made from equations can be computed again from a file."
            )
        return self
