"""The time loop of one run, written once for every method. All functions here are pure."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from basins_kernels import delays, tangents
from basins_kernels.events import Event, Watcher, has_ended
from basins_kernels.fixed import FixedStep
from basins_kernels.program import Record
from basins_kernels.stepper import Field, Noise, Outcome, Problem, Step, Stepper, Verdict


class Solution(NamedTuple):
    """What a tangent has too."""

    body: Any
    pieces: Any  # of the delayed variables' past


class Run(NamedTuple):
    clock: Any
    outcome: Array
    solution: Solution
    ends: Any  # of those pieces
    observed: dict[str, Any]
    vectors: Any = None  # tangents of the solution, along a first axis
    growth: Any = None  # (vectors,): the logarithm of all that has been divided out of them
    tally: Any = None  # of its events


State = tuple[Any, Run]


def _state(run: Run) -> State:
    return run.clock, run._replace(clock=None)


def _run(state: State) -> Run:
    return state[1]._replace(clock=state[0])


def _push(function: Callable[[Any], Any], primal: Any, vectors: Any) -> tuple[Any, Any]:
    """A function's value, and its derivative along each of the vectors, if there are any."""
    if vectors is None:
        return function(primal), None
    return jax.vmap(lambda v: jax.jvp(function, (primal,), (v,)), out_axes=(None, 0))(vectors)


def _repeat(body: Callable[[Any], tuple[Any, Any]], run: Run, count: int) -> tuple[Run, Any]:
    """With the records of all passes joined."""
    if count == 1:
        return body(run)
    run, records = lax.scan(lambda run, _: body(run), run, length=count)
    return run, jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), records)


@dataclass(frozen=True)
class Loop:
    """A `program.Program` whose inputs are a `Problem`.

    Attributes:
        lags: The variable of each delayed term.
        ring: How many steps of their past are kept.
        vectors: How many tangents ride along.
        renewal: The attempts between two renormalisations of those. It divides a round.
        absorbing: The variables that stay at zero once they reach it.
        events: Neither these nor `noise` go with tangents.
    """

    field: Field
    stepper: Stepper
    lags: tuple[int, ...] = ()
    ring: int = 0
    vectors: int = 0
    renewal: int = 0
    absorbing: tuple[int, ...] = ()
    events: tuple[Event, ...] = ()
    noise: Noise | None = None

    @property
    def lockstep(self) -> bool:
        return self.stepper.lockstep

    def _rate(self, problem: Problem, run: Run, solution: Solution | None = None) -> delays.Rate:
        pieces = (solution or run.solution).pieces
        past = delays.Past(self.lags, pieces, run.ends, run.clock.taken, run.clock.t)
        return delays.Rate(self.field, problem, past, self.absorbing, self.noise)

    def _watcher(self, problem: Problem, rate: delays.Rate) -> Watcher:
        is_rough = self.noise and not cast(FixedStep, self.stepper).method.discrete
        dt = problem.method.dt if is_rough else None
        return Watcher(self.events, problem, rate, rate.past.t, dt)

    def start(self, problem: Problem) -> Run:
        def solved(x0: Array, waves: Any = None) -> tuple[Solution, tuple[Any, ...]]:
            past = delays.Past.before(self.lags, self.ring, self.stepper, problem.history, x0)
            past = past if waves is None else past.with_waves(self.stepper.nodes, problem, waves)
            rate, tally = delays.Rate(self.field, problem, past, diffusion=self.noise), None
            if self.events:
                tally, x0 = self._watcher(problem, rate).begin(x0)
            clock, body = self.stepper.begin(rate, problem, x0, slope := rate(past.t, x0))
            return Solution(body, past.pieces), (clock, past.ends, slope, tally)

        x0, vectors, growth = problem.x0, None, None
        if self.vectors:
            pushes = tangents.first_pushes(self.vectors, x0, len(set(self.lags)))
            at = (x0, *(jnp.zeros_like(waves[0]) for waves in pushes[1:]))
            solution, vectors, (clock, ends, slope, tally) = jax.vmap(
                lambda v: jax.jvp(solved, at, v, has_aux=True), out_axes=(None, 0, None)
            )(pushes)
            growth = jnp.zeros(self.vectors)
        else:
            solution, (clock, ends, slope, tally) = solved(x0)
        possible = (jnp.isfinite(slope) & (jnp.abs(x0) <= problem.escape)).all()
        outcome = jnp.where(possible, Outcome.RUNNING, Outcome.ESCAPED).astype("int32")
        if self.events:
            outcome = jnp.where(has_ended(self.events, tally), np.int32(Outcome.ENDED), outcome)
        observed = {name: each.begin(x0) for name, each in (problem.observers or {}).items()}
        return Run(clock, outcome, solution, ends, observed, vectors, growth, tally)

    def _with_events(
        self, problem: Problem, run: Run, plan: Any, trial: Any, verdict: Verdict
    ) -> tuple[Verdict, Any, Any, dict[str, Record]]:
        """The verdict, the next body and the next tally, and the events' records."""
        stepper, rate = self.stepper, self._rate(problem, run)
        watcher, within = self._watcher(problem, rate), stepper.within(rate, problem, plan, trial)
        running = run.outcome == Outcome.RUNNING
        meeting = watcher.meet(run.tally, within, running & verdict[1])
        clock, accepted, outcome = stepper.meet(problem, plan, verdict, meeting.first)
        tally, jump, records = watcher.jump(run.tally, meeting, within, running & accepted)
        body = stepper.jump(rate, problem, plan, (run.solution.body, trial, accepted), jump)
        piled = watcher.piles_up(tally, clock.t, stepper.least_wait(problem, clock))
        outcome = jnp.where(piled & jump.happens, Outcome.PILED_UP, outcome)
        outcome = jnp.where(has_ended(self.events, tally), Outcome.ENDED, outcome)
        return (clock, accepted, outcome), body, tally, records

    def attempt(
        self, problem: Problem, outlook: Any, run: Run
    ) -> tuple[Run, Step, dict[str, Record]]:
        stepper, running = self.stepper, run.outcome == Outcome.RUNNING
        plan = stepper.plan(problem, run.clock, outlook)

        def propose(solution: Solution) -> Any:
            return stepper.propose(self._rate(problem, run, solution), problem, plan, solution.body)

        def commit(pair: tuple[Solution, Any]) -> Solution:
            (solution, trial), past = pair, self._rate(problem, run, pair[0]).past
            pieces = past.with_piece(stepper.nodes, solution.body.x, trial.states)
            return Solution(stepper.commit(problem, plan, solution.body, trial, accepted), pieces)

        trial, tried = trials = _push(propose, run.solution, run.vectors)
        verdict = stepper.judge(problem, run.clock, plan, trials, running)
        tally, records = run.tally, dict[str, Record]()
        if self.events:
            verdict, body, tally, records = self._with_events(problem, run, plan, trial, verdict)
        clock, accepted, outcome = verdict
        rate = self._rate(problem, run)
        step = stepper.step(rate, problem, plan, trial, accepted)
        solution, vectors = _push(commit, (run.solution, trial), tried and (run.vectors, tried))
        if self.events:
            solution, step = solution._replace(body=body), step._replace(states=body.x[None])
            step = step._replace(jumps=tally.total > run.tally.total)

        ends = rate.past.with_end(step.times[-1])
        if ends is not None:
            lost = rate.past._replace(ends=ends).forgets(problem.delays)
            outcome = jnp.where(lost, Outcome.FORGETFUL, outcome)
        inside = (jnp.abs(step.states) <= problem.escape).all(axis=1)
        escaped = (step.counts & ~inside).any() & (outcome != Outcome.UNSOLVED)
        outcome = jnp.where(running, jnp.where(escaped, Outcome.ESCAPED, outcome), run.outcome)
        new = Run(clock, outcome.astype("int32"), solution, ends, run.observed, vectors, run.growth)
        stops = jnp.where(running & inside, step.stops, -1)
        return new._replace(tally=tally), step._replace(stops=stops, lagged=rate.lagged), records

    def _observed(self, problem: Problem, outlook: Any, run: Run) -> tuple[Run, dict[str, Record]]:
        (run, step, records), observed = self.attempt(problem, outlook, run), {}
        for name, observer in (problem.observers or {}).items():
            observed[name], record = observer.see(run.observed[name], step)
            records |= {name: record} if record else {}
        if self.vectors:

            def rebased(solution: Solution) -> Solution:
                rate = self._rate(problem, run, solution)
                return solution._replace(
                    body=self.stepper.rebased(rate, problem, run.clock, solution.body)
                )

            run = run._replace(vectors=_push(rebased, run.solution, run.vectors)[1])
            records["growth"] = Record(problem.marks.rows(step.stops), step.times)
        return run._replace(observed=observed), records

    def _renewed(self, problem: Problem, outlook: Any, run: Run) -> tuple[Run, dict[str, Record]]:
        """Some attempts, after which the tangents are made orthonormal."""
        run, records = _repeat(partial(self._observed, problem, outlook), run, self.renewal)

        def measured(vector: Solution) -> Array:
            # With delays, the past counts too, since the state alone passes through zero.
            count = 2 * self.vectors if self.vectors > len(problem.x0) else 4
            past = self._rate(problem, run, vector).samples(count)
            return jnp.concatenate([vector.body.x, *past])

        vectors, lengths = tangents.renormalised(run.vectors, jax.vmap(measured)(run.vectors))
        growth = run.growth + jnp.log(lengths)
        records["growth"] = Record(records["growth"].rows.max(keepdims=True), growth[None])
        return run._replace(vectors=vectors, growth=growth), records

    def survey(self, problem: Problem, run: Run) -> tuple[Run, Any]:
        rate = self._rate(problem, run)
        clock, outlook = self.stepper.survey(rate, problem, run.clock, run.solution.body)
        return run._replace(clock=clock), outlook

    def turn(self, problem: Problem, run: Run) -> Run:
        def turned(solution: Solution) -> Solution:
            return solution._replace(body=self.stepper.turn(problem, solution.body))

        solution, vectors = _push(turned, run.solution, run.vectors)
        return run._replace(solution=solution, vectors=vectors)

    def begin(self, problem: Problem) -> State:
        return _state(self.start(problem))

    def advance(self, problem: Problem, state: State) -> tuple[State, dict[str, Record]]:
        run, outlook = self.survey(problem, _run(state))
        body, each = (self._renewed, self.renewal) if self.vectors else (self._observed, 1)
        run, records = _repeat(partial(body, problem, outlook), run, self.stepper.attempts // each)
        return _state(self.turn(problem, run)), records

    def status(self, problem: Problem, state: State) -> tuple[Array, Array]:
        run = _run(state)
        return run.outcome != Outcome.RUNNING, self.stepper.progress(problem, run.clock)[0]

    def result(self, problem: Problem, state: State) -> dict[str, Any]:
        run = _run(state)
        ends = {"x": run.solution.body.x, "outcome": run.outcome, "t": run.clock.t}
        if self.events:
            ends |= {"events": run.tally.total, "last_events": run.tally.last}
            ends["crossings"] = run.tally.crossings
        return ends | self.stepper.progress(problem, run.clock)[1] | run.observed


def trace(loop: Loop, problem: Problem, steps: int) -> Array:
    """The states after each of so many fixed steps, `(steps, variables)`, for differentiation.

    Reverse mode keeps the memory once for each round, and runs the round again when it gets there.
    """

    @jax.checkpoint
    def next_round(run: Run, _: None) -> tuple[Run, Array]:
        run, outlook = loop.survey(problem, run)

        def attempt(run: Run, _: None) -> tuple[Run, Array]:
            # Steps past the end could overflow, and would then put NaN into every gradient.
            run = lax.cond(
                run.clock.taken < steps,
                lambda run: loop.attempt(problem, outlook, run)[0],
                lambda run: run,
                run,
            )
            return run, run.solution.body.x

        run, path = lax.scan(attempt, run, length=loop.stepper.attempts)
        return loop.turn(problem, run), path

    _, path = lax.scan(next_round, loop.start(problem), length=-(-steps // loop.stepper.attempts))
    return path.reshape(-1, len(problem.x0))[:steps]
