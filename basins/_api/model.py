"""The public model, and the ways to get one."""

import copy
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

from basins._display import table_html
from basins._errors import ModelWarning, brief, warn
from basins._io.atomic import PathLike
from basins._model.build import as_map, of_equations, of_function, with_bounds
from basins._model.data import ModelData
from basins._model.disturbances import driven, with_new_params, with_terms
from basins._model.events import event_text
from basins._model.modelfile import read_model
from basins_kernels.stepper import Field

Events = Sequence[Mapping[str, Any]]
Formulas = Mapping[str, str | float]


class Model:
    """The immutable system `D^alpha x = field(t, x, params)`, with Caputo derivatives.

    Args:
        field: A function in `jax.numpy` of the time, one state of shape `(variables,)` and a
            dict of the parameters. It returns one derivative for each variable.
        variables: The variables' names.
        params: The parameters' values.
        bounds: `(low, high)` for each variable: the box in which equilibria are sought.
        name: For titles and messages.
        discrete: `D` is the Caputo difference, so that the model is a map with a step of 1.
        events: Jumps of the state. Each is a mapping with `set`, the variables' new values, and one
            of `at` (times), `every` (a period) and `when` (a condition). `memory` is "kept" or
            "restarted". Formulas are text, as in `{"every": "T", "set": {"x": "(1 - h)*x"}}`.
        noise: The size of Ito's white noise on a variable or a parameter, as in `{"x": "s*x"}`.
    """

    _data: ModelData

    def __init__(
        self,
        field: Callable[..., Any],
        variables: Sequence[str],
        params: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        name: str = "model",
        *,
        discrete: bool = False,
        events: Events | None = None,
        noise: Formulas | None = None,
    ) -> None:
        data = as_map(of_function(field, variables, params, bounds, name), discrete)
        vars(self)["_data"] = with_terms(data, events, noise)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str],
        params: Mapping[str, float | str] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        name: str = "model",
        *,
        definitions: Mapping[str, str] | None = None,
        discrete: bool = False,
        events: Events | None = None,
        noise: Formulas | None = None,
    ) -> Self:
        """A model from each variable's right-hand side as text, which is parsed and never run.

        A parameter may be text too, in terms of the others, as in `{"a": 1.5, "b": "a/3"}`.
        `definitions` are shared terms and functions, as in `{"hill(u)": "u^2/(1 + u^2)"}`. A delay
        is written `x(t - tau)`.
        """
        data = as_map(of_equations(equations, params, bounds, name, definitions), discrete)
        return public_model(with_terms(data, events, noise), object.__new__(cls))

    @property
    def field(self) -> Field:
        # As a bound method it is hashed by identity, which is safe inside JAX's own caches.
        return self._data.field and self._data.field.__call__

    @property
    def variables(self) -> tuple[str, ...]:
        return self._data.variables

    @property
    def name(self) -> str:
        return self._data.name

    @property
    def params(self) -> Mapping[str, float]:
        return MappingProxyType(self._data.params)

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return MappingProxyType(self._data.bounds)

    @property
    def equations(self) -> Mapping[str, str] | None:
        """Each variable's right-hand side, or None for a model made from a function."""
        return self._data.equations and MappingProxyType(self._data.equations)

    @property
    def definitions(self) -> Mapping[str, str]:
        return MappingProxyType(self._data.definitions)

    @property
    def discrete(self) -> bool:
        return self._data.discrete

    @property
    def events(self) -> list[dict[str, Any]]:
        return copy.deepcopy(list(self._data.disturbances.events))

    @property
    def noise(self) -> Mapping[str, str]:
        return MappingProxyType(self._data.disturbances.noise)

    @property
    def driving(self) -> Mapping[str, str]:
        return MappingProxyType(self._data.disturbances.driving)

    @property
    def defaults(self) -> Mapping[str, Any]:
        """What a model file gave of `alpha`, `t_end`, `dt`, `method`, `x0` and `window`."""
        return MappingProxyType(self._data.defaults.given())

    @property
    def notes(self) -> list[str]:
        """What may be a slip in the equations, such as an unused parameter."""
        return list(self._data.notes)

    def with_params(self, /, **values: float) -> Self:
        """A copy with other values for some parameters. Nothing is compiled again.

        Parameters that are defined from these follow. One that is given a value no longer does.
        """
        return public_model(self._data.with_params(values), copy.copy(self))

    def driven(self, formulas: Formulas, params: Mapping[str, float] | None = None) -> Self:
        """A copy in which some parameters are functions of time, as in `{"r": "size*(t < 2)"}`.

        In its own formula a parameter stands for its present value, as in `"r + size*exp(-t)"`.
        `params` are any new parameters that the formulas use.
        """
        return public_model(driven(with_new_params(self._data, params), formulas), copy.copy(self))

    def with_events(self, events: Events, params: Mapping[str, float] | None = None) -> Self:
        """A copy with these events in place of its own, and any new `params` that they use."""
        data = with_terms(with_new_params(self._data, params), events=events)
        return public_model(data, copy.copy(self))

    def with_noise(self, noise: Formulas, params: Mapping[str, float] | None = None) -> Self:
        """A copy with this noise in place of its own, and any new `params` that it uses."""
        data = with_terms(with_new_params(self._data, params), noise=noise)
        return public_model(data, copy.copy(self))

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model is immutable. Use with_params for a changed copy.")

    def _rows(self) -> list[tuple[str, str]]:
        sign = "Δ" if self.discrete else "D"
        rows = [(f"{sign} {v}", f"= {text}") for v, text in (self.equations or {}).items()]
        rows += [(f"with {head}", f"= {text}") for head, text in self.definitions.items()]
        rows += [(f"with {name}(t)", f"= {text}") for name, text in self.driving.items()]
        rows += [("event:", event_text(event)) for event in self.events]
        rows += [(f"noise on {name}:", text) for name, text in self.noise.items()]
        links = {link.name: f"{link.text} = " for link in self._data.links}
        params = ", ".join(f"{k} = {links.get(k, '')}{v:.10g}" for k, v in self.params.items())
        bounds = ", ".join(f"{v} in [{a:g}, {b:g}]" for v, (a, b) in self.bounds.items())
        rows += [row for row in (("params:", params), ("bounds:", bounds)) if row[1]]
        return rows + [("note:", note) for note in self.notes]

    def __repr__(self) -> str:
        head = f"Model {self.name!r} in {', '.join(self.variables)}"
        return "\n  ".join([head, *map(" ".join, self._rows())])

    def _repr_html_(self) -> str:
        return table_html([("Model", self.name), *self._rows()])


def public_model(data: ModelData, shell: Any = None) -> Any:
    """The `Model` of this data. `shell` is an instance of a subclass to fill."""
    model = object.__new__(Model) if shell is None else shell
    vars(model)["_data"] = data
    return model


def model_data(model: Any) -> ModelData:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a basins.Model, got {brief(model)}. See basins.load_model.")
    data = vars(model)["_data"]
    hash(data.field)  # a function's identity calls JAX, so it must exist before JAX asks for it
    return data


def load_model(
    source: PathLike, *, bounds: Mapping[str, tuple[float, float]] | None = None
) -> Model:
    """A built-in model by its name, or the model in a TOML file or in XPPAUT's .ode file.

    `bounds` add to the file's, or replace them.
    """
    model = with_bounds(read_model(source), bounds)
    warn([f"{source}:", *model.notes] if model.notes else [], ModelWarning)
    return public_model(model)
