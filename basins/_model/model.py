"""The model: a right-hand side with named variables and parameters."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from basins import _limits
from basins._display import table_html
from basins._errors import InputError, brief, finite, interval, one_of
from basins._model.fields import EquationField, FunctionField, check_traceable
from basins._model.parser import is_name, parse, spelling
from basins_kernels.types import Field


class Anchor(NamedTuple):
    """Where a named equilibrium lies at some parameters; from there it is followed to others."""

    name: str
    state: tuple[float, ...]
    params: dict[str, float]


def _check_names(variables: Sequence[str], params: Iterable[str]) -> None:
    if not variables:
        raise InputError("A model needs at least one variable.")
    _limits.at_most("variables", len(variables), _limits.VARIABLES, "Reduce the model.")
    seen = set()
    for name in (*variables, *params):
        if not (isinstance(name, str) and name.strip() and name.isprintable()) or "/" in name:
            raise InputError(f"A name must be printable text without '/', got {brief(name)}.")
        if name in ("t", "variable"):
            use = "time" if name == "t" else "a dimension of results"
            raise InputError(f"The name {name!r} stands for {use}. Choose another.")
        if spelling(name) in seen:
            raise InputError(f"The name {name!r} is used twice among variables and parameters.")
        seen.add(spelling(name))


def _mapping(what: str, value: Any) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{what} must be a mapping by name, got {brief(value)}.")
    return value or {}


class Model:
    """The immutable system `D^alpha x = field(t, x, params)`, with Caputo derivatives.

    Args:
        field: A function in `jax.numpy` of the time, one state of shape `(variables,)` and a
            dict of the parameters. It returns one derivative for each variable.
        variables: The variables' names.
        params: The parameters' values.
        bounds: `(low, high)` for each variable: the box in which equilibria are sought.
        name: For titles and messages.
    """

    field: Field
    variables: tuple[str, ...]
    name: str
    _params: dict[str, float]
    _bounds: dict[str, tuple[float, float]]
    _equations: dict[str, str] | None
    _defaults: dict[str, Any]
    _anchors: tuple[Anchor, ...]

    def __init__(
        self,
        field: Callable[..., Any],
        variables: Sequence[str],
        params: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        name: str = "model",
    ) -> None:
        if not callable(field):
            raise InputError(
                f"field must be a function of (t, x, params), got {brief(field)}. "
                "For equations as text, use Model.from_equations."
            )
        variables = (variables,) if isinstance(variables, str) else tuple(variables)
        params, bounds = _mapping("params", params), _mapping("bounds", bounds)
        _check_names(variables, params)
        for variable in bounds:
            one_of("variable in bounds:", variable, variables)
        vars(self).update(
            field=field if isinstance(field, EquationField) else FunctionField(field),
            variables=variables,
            name=str(name),
            _params={k: finite(f"The parameter {k}", v) for k, v in params.items()},
            _bounds={v: interval(f"Bounds of {v}", bounds[v]) for v in variables if v in bounds},
            _equations=None,
            _defaults={},
            _anchors=(),
        )
        check_traceable(self.field, len(variables), self._params)

    @classmethod
    def from_equations(
        cls,
        equations: Mapping[str, str],
        params: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float, float]] | None = None,
        name: str = "model",
    ) -> Self:
        """A model from each variable's right-hand side as text, which is parsed and never run."""
        variables, params = tuple(_mapping("equations", equations)), _mapping("params", params)
        _check_names(variables, params)
        for symbol in (*variables, *params):
            if not is_name(symbol):
                raise InputError(
                    f"{brief(symbol)} cannot be a name in equations. "
                    "Use letters, digits and underscores, beginning with a letter."
                )
        texts = {
            v: text if isinstance(text, str) else repr(finite(f"The equation for {v}", text))
            for v, text in equations.items()
        }
        names = (*variables, *params, "t")
        programs = tuple(parse(text, names, f"Equation for {v}") for v, text in texts.items())
        model = cls(EquationField(variables, programs), variables, params, bounds, name)
        return model._with(_equations=texts)

    @property
    def params(self) -> Mapping[str, float]:
        return MappingProxyType(self._params)

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        return MappingProxyType(self._bounds)

    @property
    def equations(self) -> Mapping[str, str] | None:
        """Each variable's right-hand side, or None for a model made from a function."""
        return None if self._equations is None else MappingProxyType(self._equations)

    @property
    def defaults(self) -> Mapping[str, Any]:
        """What a model file gave of `alpha`, `t_end`, `dt`, `method`, `x0` and `window`."""
        return MappingProxyType(copy.deepcopy(self._defaults))

    def with_params(self, /, **values: float) -> Self:
        """A copy with other values for some parameters. Nothing is compiled again."""
        changed = {
            one_of("parameter", k, self._params): finite(f"The parameter {k}", v)
            for k, v in values.items()
        }
        return self._with(_params=self._params | changed)

    def _with(self, **attributes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        if missing := [v for v in self.variables if v not in self._bounds]:
            raise InputError(
                f"The model has no bounds for {', '.join(missing)}, so its equilibria cannot be "
                f"sought. Give bounds such as {{{missing[0]!r}: (0, 1)}}."
            )
        low, high = np.array([self._bounds[v] for v in self.variables]).T
        return low, high

    def _widths(self) -> np.ndarray:
        """The width of each variable's bounds, or 0 where it has none."""
        return np.array([np.ptp(self._bounds.get(v, 0.0)) for v in self.variables])

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model is immutable. Use with_params for a changed copy.")

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(f"D {v}", f"= {text}") for v, text in (self._equations or {}).items()]
        params = ", ".join(f"{k} = {v:.10g}" for k, v in self._params.items())
        bounds = ", ".join(f"{v} in [{a:g}, {b:g}]" for v, (a, b) in self._bounds.items())
        return rows + [row for row in (("params:", params), ("bounds:", bounds)) if row[1]]

    def __repr__(self) -> str:
        head = f"Model {self.name!r} in {', '.join(self.variables)}"
        return "\n  ".join([head, *map(" ".join, self._rows())])

    def _repr_html_(self) -> str:
        return table_html([("Model", self.name), *self._rows()])


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"Expected a basins.Model, got {brief(model)}. See basins.load_model.")
    return model
