"""What each method can do. Callers ask these traits, and never test a method's name.

Nothing here imports JAX, so that the command line can list the methods at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    name: str
    implicit: bool = False
    memory: bool = True
    adaptive: bool = False  # chooses its own steps, by a tolerance
    discrete: bool = False  # a map in its own right: the step is a parameter, and must not change
    only_order: float | None = None
    max_order: float = 2.0
    starting_weights: bool = False  # chosen for fixed orders, which rules out differentiation
    biased_by_start: bool = False  # near order 1 its error keeps a term in f(t0) that hardly fades
    stand_in: str = "abm"  # the nearest method that has none of these restrictions
    at_order_one: str | None = None  # a safer method where every order is 1

    @property
    def differentiable(self) -> bool:
        return not (self.starting_weights or self.adaptive)

    def takes(self, orders: Sequence[float]) -> bool:
        if self.only_order:
            return set(orders) == {self.only_order}
        return max(orders) <= self.max_order


DEFAULT_METHOD, STIFF_METHOD, ADAPTIVE_METHOD = "abm", "trapezoid", "adaptive"
BACKENDS = ("native", "xla")
NOISY_METHOD = "euler"  # Euler and Maruyama's
MAP_METHOD = "gl"  # at a step of 1 its sum is the Caputo difference

METHODS = {
    method.name: method
    for method in (
        Method("abm", biased_by_start=True, at_order_one="rk4"),
        Method("adaptive", implicit=True, adaptive=True, max_order=1.0, stand_in="trapezoid"),
        Method("euler"),
        Method("implicit-euler", implicit=True),
        Method("trapezoid", implicit=True),
        Method("gl"),
        Method("bdf1", implicit=True),
        Method("bdf2", implicit=True, starting_weights=True, stand_in="trapezoid"),
        Method("piecewise-constant", memory=False, discrete=True, max_order=1.0),
        Method("rk4", memory=False, only_order=1.0),
    )
}

DIFFERENCE_MAP = Method(MAP_METHOD, discrete=True, max_order=1.0)
ORDINARY_MAP = Method("iterate", memory=False, discrete=True, only_order=1.0)
"""What a difference map is at order 1."""

ORDINARY_EULER = Method("piecewise-constant", memory=False, only_order=1.0)
"""And what `euler` is."""
