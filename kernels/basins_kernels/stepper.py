"""What a method offers to the loop. All is for one run, and time counts from `t0`."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array

Field = Callable[..., Array]
"""`field(t, x, params, *past)` for one state `x` of shape `(variables,)`, and each lag's value."""


class Outcome(IntEnum):
    RUNNING = 0
    ENDED = 1
    ESCAPED = 2
    UNSOLVED = 3  # Newton's method failed
    STALLED = 4  # it needs a step below the shortest
    EXHAUSTED = 5  # it has used up its steps
    STIFF = 6  # implicit steps would cost less
    FORGETFUL = 7  # a delay reaches further back than the steps that are kept
    PILED_UP = 8  # its events come faster than steps can tell them apart


class Problem(NamedTuple):
    """The numbers of one run. They may change without a new compilation."""

    x0: Any  # (variables,)
    order: Any  # (variables,), or (1,) for a common one
    params: Any
    t0: Any
    escape: Any
    method: Any  # the stepper's own
    delays: Any = ()  # (lags,)
    history: Any = None  # a `delays.History`, if there are lags
    observers: Any = None  # by name
    marks: Any = None  # the `observers.Recorder` of the tangents' growth
    key: Any = None  # (2,): of its random numbers, if there is noise


class Noise(Protocol):
    """`noise(t, x, params, pushes, *past)` is what so much of each source adds to the field."""

    @property
    def sources(self) -> int: ...

    def __call__(self, t: Array, x: Array, params: Any, pushes: Any, *past: Array) -> Array: ...


class Rate(Protocol):
    """The field of one run, with its parameters and its past filled in."""

    def __call__(self, t: Array, x: Array) -> Array: ...

    def delayed_slopes(self, t: Array, x: Array) -> Array | None:
        """The sizes of its derivatives by the variables' pasts, `(variables, variables)`."""

    @property
    def sources(self) -> int:
        """Of noise."""

    def noise(self, t: Array, x: Array, pushes: Any) -> Array: ...


class Samples(NamedTuple):
    """The solution at rising times within a step. The first is its start."""

    times: Array  # (samples,)
    weights: Array  # of a quadrature over the step; 0 for a sample that does not count
    states: Array  # (samples, variables)


class Step(NamedTuple):
    """An attempt, as those who ride along see it. A block of fixed steps has an end for each."""

    counts: Array  # (ends,): the step was accepted, and lies within the run
    stops: Array  # (ends,): the number of the stop that it ends at, or -1
    times: Array  # (ends,)
    states: Array  # (ends, variables)
    samples: Callable[[], Samples]
    at: Callable[[Array], Array] | None = None  # the states at some times, if it has any within
    lagged: Any = None  # as `delays.Rate.lagged`
    jumps: Any = None  # whether an event ended it, if there are any


class Within(NamedTuple):
    """One step, as events see it."""

    t: Array  # its start
    h: Array
    probes: np.ndarray  # even shares of it, up to 1, between which no gap closes and opens again
    states: Callable[[Any], Array]  # at some shares, `(shares, variables)`
    acting: Callable[[Array], Array]  # the shares at which events act, from those where they lie
    discrete: bool = False  # the states within it mean nothing


class First(NamedTuple):
    """The first event within a step."""

    share: Array  # of the step; inf if there is none
    is_timed: Array  # so that its time is exact, and not read from the solution
    jolts: Array  # some event of the step does more than observe
    longest: Any = None  # that the next step should be, if there is a section


class Jump(NamedTuple):
    """What the events of a step do."""

    happens: Array
    share: Array  # of the step
    size: Array  # (variables,)
    state: Array  # just after it
    restarts: Any  # whether it empties the memory; None if no event does


Verdict = tuple[Any, Any, Array]
"""The next clock, whether the trial stands, and the outcome."""


class Stepper(Protocol):
    """A method. Its state has two parts.

    The *body* holds the solution and its memory, with the present state as `x`. It is all that a
    perturbation touches, so the derivatives of `begin`, `propose`, `commit` and `turn` carry a
    tangent. The *clock* holds the rest, with the time as `t` and the count of steps as `taken`.

    A round is a `survey`, then `attempts` times `plan`, `propose`, `judge` and `commit`, and last
    a `turn`. A fixed step is one that is always accepted. With events, `meet` judges again, and
    `jump` takes the place of `commit`.
    """

    @property
    def attempts(self) -> int: ...

    @property
    def lockstep(self) -> bool:
        """Whether all runs take the same steps."""

    @property
    def nodes(self) -> np.ndarray:
        """The shares of a step at which a trial has its `states`."""

    def begin(self, rate: Rate, problem: Problem, x0: Array, slope: Array) -> tuple[Any, Any]:
        """The clock and the body. `slope` is the field at the start."""

    def survey(self, rate: Rate, problem: Problem, clock: Any, body: Any) -> tuple[Any, Any]:
        """The clock, and an outlook that holds for this round."""

    def plan(self, problem: Problem, clock: Any, outlook: Any) -> Any:
        """What the next attempt needs that does not depend on the solution."""

    def propose(self, rate: Rate, problem: Problem, plan: Any, body: Any) -> Any:
        """A trial."""

    def judge(
        self, problem: Problem, clock: Any, plan: Any, trials: tuple[Any, Any], running: Array
    ) -> Verdict:
        """`trials` are the run's own, and its tangents' along a first axis, or None."""

    def commit(self, problem: Problem, plan: Any, body: Any, trial: Any, accepted: Any) -> Any:
        """The next body."""

    def step(self, rate: Rate, problem: Problem, plan: Any, trial: Any, accepted: Any) -> Step: ...

    def within(self, rate: Rate, problem: Problem, plan: Any, trial: Any) -> Within: ...

    def meet(self, problem: Problem, plan: Any, verdict: Verdict, first: First) -> Verdict:
        """Now that the step's first event is known."""

    def jump(
        self, rate: Rate, problem: Problem, plan: Any, tried: tuple[Any, Any, Any], jump: Jump
    ) -> Any:
        """The next body. `tried` are the body, the trial, and whether that stands."""

    def least_wait(self, problem: Problem, clock: Any) -> Array:
        """The least time after which an event may happen again."""

    def turn(self, problem: Problem, body: Any) -> Any: ...

    def rebased(self, rate: Rate, problem: Problem, clock: Any, body: Any) -> Any:
        """The body in a form whose tangents lose no digits as they decay."""

    def progress(self, problem: Problem, clock: Any) -> tuple[Array, dict[str, Array]]:
        """The share of the run that is done, and counts to report."""
