"""An equilibrium, and what its Jacobian says about it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

import numpy as np
from scipy.special import gamma

from basins._display import numbers_text, table_html, table_text
from basins._errors import InputError, one_of, orders, positive
from basins._io.atomic import PathLike
from basins._stability import criteria
from basins._stability.search import Roots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """An isolated equilibrium, or a connected set of them if `dimension` is above 0."""

    name: str
    _variables: tuple[str, ...]
    _roots: Roots

    @property
    def dimension(self) -> int:
        """0 for a point, 1 for a line of equilibria, 2 for a surface."""
        return self._roots.dimension

    @property
    def points(self) -> np.ndarray:
        """A sample of the set, `(n, variables)`."""
        return self._roots.points.copy()

    @cached_property
    def _middle(self) -> int:
        points = self._roots.points
        offset = (points - (points.min(axis=0) + points.max(axis=0)) / 2) ** 2
        return int(offset.sum(axis=1).argmin())

    @property
    def state(self) -> np.ndarray:
        """The point, or one near the middle of a set."""
        return self._roots.points[self._middle].copy()

    @property
    def jacobian(self) -> np.ndarray:
        return self._roots.jacobians[self._middle].copy()

    @property
    def eigenvalues(self) -> np.ndarray:
        """Of the Jacobian, the least stable first."""
        return criteria.eigenvalues(self.jacobian)

    @property
    def critical_order(self) -> float:
        """`2/pi * min|arg(eigenvalue)|`, from 0 to 2: stable for one common order below it."""
        return 0.0 if self.dimension else criteria.critical_order(self.eigenvalues)

    @property
    def hopf_order(self) -> float | None:
        """The critical order if a complex pair loses stability there, and otherwise None."""
        return self.critical_order if self.eigenvalues[0].imag and self.critical_order else None

    @property
    def kind(self) -> str:
        """One of node, focus, saddle, saddle-focus, centre, degenerate, line and surface."""
        values = self.eigenvalues
        if self.dimension:
            return "line" if self.dimension == 1 else "surface"
        if not np.isfinite(values).all() or not values.all():
            return "degenerate"
        if values.real.min() < 0 < values.real.max():
            return "saddle-focus" if values.imag.any() else "saddle"
        if not values.real.all():
            return "centre"
        return "focus" if values.imag.any() else "node"

    def is_stable(self, alpha: Any) -> bool:
        """Asymptotic stability of the linearisation, at one order or one for each variable."""
        alpha = orders(alpha, self._variables)
        return not self.dimension and criteria.is_stable(self.jacobian, alpha)

    def map_kind(self, alpha: Any, dt: float) -> str:
        """Whether this is a sink, source or saddle of the `piecewise-constant` map."""
        a = np.array(orders(alpha, self._variables))
        gain = positive("dt", dt) ** a / gamma(a + 1)
        moduli = np.abs(1 + criteria.eigenvalues(gain[:, None] * self.jacobian))
        if not (np.abs(moduli - 1) > 1e-12).all():
            return "degenerate"
        return "sink" if moduli.max() < 1 else "source" if moduli.min() > 1 else "saddle"

    def critical_step(self, alpha: float) -> float:
        """The step below which this is a sink of the `piecewise-constant` map; 0 if never."""
        a, *others = set(orders(alpha, self._variables))
        if others:
            raise InputError("critical_step needs one common order. Use map_kind for unequal ones.")
        values = self.eigenvalues
        if not (values.real < 0).all():
            return 0.0
        return float(((-2 * values.real / np.abs(values) ** 2).min() * gamma(a + 1)) ** (1 / a))

    def plot(
        self, path: PathLike | None = None, *, alpha: float, ax: "Axes | None" = None
    ) -> "Figure":
        """The eigenvalues against the wedge in which they are unstable at the order `alpha`."""
        return Equilibria([self]).plot(path, alpha=alpha, ax=ax)

    @property
    def _can_attract(self) -> bool:
        """Stable at some order; for a set, in the directions across it and somewhere along it."""
        for jacobian in self._roots.jacobians:
            values = criteria.eigenvalues(jacobian)
            across = values[np.argsort(np.abs(values))[self.dimension :]]
            if across.size and criteria.critical_order(across) > 0:
                return True
        return False

    @property
    def _place(self) -> str:
        if not self.dimension:
            return numbers_text(self.state)
        ends = zip(self._roots.points.min(axis=0), self._roots.points.max(axis=0), strict=True)
        return "(" + ", ".join(f"{a:.4g}" if a == b else f"{a:.4g}..{b:.4g}" for a, b in ends) + ")"

    @property
    def _kind_text(self) -> str:
        if self.dimension:
            return f"{self.kind} of equilibria"
        return self.kind + (", Hopf at the critical order" if self.hopf_order else "")

    def __repr__(self) -> str:
        order = "" if self.dimension else f", critical order {self.critical_order:.6g}"
        return f"<Equilibrium {self.name} at {self._place}: {self.kind}{order}>"


class Equilibria(list[Equilibrium]):
    """A list that can also be indexed by name, and that prints as a table."""

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> Equilibrium: ...
    @overload
    def __getitem__(self, key: slice) -> list[Equilibrium]: ...
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            names = [e.name for e in self]
            key = names.index(one_of("equilibrium", key, names))
        return super().__getitem__(key)

    def plot(
        self, path: PathLike | None = None, *, alpha: float, ax: "Axes | None" = None
    ) -> "Figure":
        """All eigenvalues against the wedge in which they are unstable at the order `alpha`."""
        from basins._plot.stability import plot_eigenvalues
        from basins._plot.style import finish

        return finish(plot_eigenvalues(self, alpha, ax), path)

    def _rows(self) -> list[list[str]]:
        state = f"({', '.join(self[0]._variables)})" if self else "state"
        return [["name", state, "eigenvalues", "critical order", "kind"]] + [
            [
                e.name,
                e._place,
                numbers_text(e.eigenvalues, 5),
                f"{e.critical_order:.6g}",
                e._kind_text,
            ]
            for e in self
        ]

    def __repr__(self) -> str:
        return table_text(self._rows()) if self else "No equilibria inside the bounds."

    def _repr_html_(self) -> str:
        return table_html(self._rows())
