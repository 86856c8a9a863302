"""What a back end runs: a program for one run, over a batch of inputs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jax import Array


@dataclass(frozen=True)
class Each:
    """Among a program's inputs, an array with a row for each run. All runs share the others."""

    rows: Any


class Record(NamedTuple):
    """Entries for one of a run's tables. A row outside the table is dropped; none may repeat."""

    rows: Array  # (entries,)
    values: Array  # (entries, ...)


class Program(Protocol):
    """Pure functions in JAX. Equal programs share their compiled code.

    The state is a pair: a clock, and the rest. In `lockstep` all runs have the same clock.
    """

    @property
    def lockstep(self) -> bool: ...

    def __hash__(self) -> int: ...

    def begin(self, inputs: Any) -> Any:
        """The first state."""

    def advance(self, inputs: Any, state: Any) -> tuple[Any, dict[str, Record]]:
        """One round of work, which leaves the result of a run that has ended as it is."""

    def status(self, inputs: Any, state: Any) -> tuple[Any, Any]:
        """Whether the run has ended, and the share of its work that is done."""

    def result(self, inputs: Any, state: Any) -> Any: ...


class Batch(Protocol):
    """A program under way on a back end."""

    count: int

    def advance(self, rounds: int) -> tuple[float, bool]:
        """Up to so many rounds. Gives the work that is done, in runs, and whether that is all."""

    def collect(self) -> tuple[Any, dict[str, np.ndarray]]:
        """The results and the tables, with the runs first. Rows with no entry hold NaN."""


@dataclass(frozen=True)
class Mapped:
    """A plain function of the inputs, as a program."""

    function: Callable[..., Any]
    static: tuple[Any, ...] = ()  # its first arguments
    lockstep = True

    def begin(self, inputs: Any) -> Any:
        return (), ()

    def advance(self, inputs: Any, state: Any) -> tuple[Any, dict[str, Record]]:
        return state, {}

    def status(self, inputs: Any, state: Any) -> tuple[Any, Any]:
        return True, 1.0

    def result(self, inputs: Any, state: Any) -> Any:
        return self.function(*self.static, *inputs)


class Signature(NamedTuple):
    """What a compiled program depends on in its inputs, as one run sees them."""

    tree: Any
    avals: tuple[jax.ShapeDtypeStruct, ...]
    own: tuple[bool, ...]


def split(inputs: Any) -> tuple[Signature, list[np.ndarray], int]:
    """The signature, the arrays, and the number of runs."""
    given, tree = jax.tree.flatten(inputs)
    own = tuple(isinstance(leaf, Each) for leaf in given)
    arrays = [np.asarray(leaf.rows if isinstance(leaf, Each) else leaf) for leaf in given]
    pairs = list(zip(arrays, own, strict=True))
    (count,) = {len(a) for a, each in pairs if each}
    avals = tuple(jax.ShapeDtypeStruct(a.shape[each:], a.dtype) for a, each in pairs)
    return Signature(tree, avals, own), arrays, count
