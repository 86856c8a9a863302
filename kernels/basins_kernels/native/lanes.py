"""A program for one run, as a loop over a vector of runs whose lanes are refilled as they end."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from basins_kernels.jaxprs import trace
from basins_kernels.native.arrays import (
    Array,
    Buffer,
    Formula,
    Index,
    assign,
    fold,
    position,
    select,
)
from basins_kernels.native.graph import INDEX, Graph, Memory, Node
from basins_kernels.native.interpreter import Interpreter
from basins_kernels.native.machine import Function
from basins_kernels.native.scalars import DOUBLE, apply
from basins_kernels.program import Program, Signature, split

# The places in the argument through which the host steers. Each record's rows follow them.
_COUNT, _BEGUN, _ROUNDS, _ROWS = range(4)


class Builder:
    """Its arguments are: the counters, the lanes' runs and their progress, the inputs, the
    results, the records, and then the program's large constants.
    """

    def __init__(self, program: Program, signature: Signature, width: int) -> None:
        inputs = signature.tree.unflatten(signature.avals)
        self._begin, state = trace(program.begin, inputs)
        self._advance, (_, self.records) = trace(program.advance, inputs, state)
        self._status, _ = trace(program.status, inputs, state)
        self._result, self.results = trace(program.result, inputs, state)

        self.graph = graph = Graph(width)
        self.interpreter = build = Interpreter(graph)
        self._lockstep = program.lockstep
        self._counters = build.argument(INDEX, _ROWS + len(self.records), False)
        self._runs, self._progress = (build.argument(t, 1, False) for t in (INDEX, DOUBLE))
        self._runs.varying = self._progress.varying = True
        self._count = count = graph.load(self._counters, _COUNT)

        self._inputs: list[Array] = []
        self._queue: list[tuple[Buffer, Memory]] = []
        for aval, own in zip(signature.avals, signature.own, strict=True):
            self._inputs.append(buffer := build.empty(aval, True) if own else build.given(aval))
            if own:
                self._queue.append((buffer, build.argument(aval.dtype, count * aval.size)))
        self._outputs = [
            build.argument(a.dtype, count * a.size, False) for a in jax.tree.leaves(self.results)
        ]
        self._tables = []
        for k, (_, values) in enumerate(self.records.values()):
            rows = graph.load(self._counters, _ROWS + k)
            size = count * rows * math.prod(values.shape[1:])
            self._tables.append((rows, build.argument(values.dtype, size, False)))
        shared = len(jax.tree.leaves(state[0])) * program.lockstep
        self._state = [build.empty(a, k >= shared) for k, a in enumerate(jax.tree.leaves(state))]
        graph.loop([graph.load(self._counters, _ROUNDS)], [False], self._round)

    def _run(self, jaxpr: Any, state: Sequence[Array] = (), kept: bool = True) -> list[Array]:
        with self.interpreter.holding([*self._inputs, *(state if kept else ())]):
            return self.interpreter.run(jaxpr, [*self._inputs, *state])

    def _refill(self, idle: Node) -> list[Node]:
        graph = self.graph

        def hand_out(lane: Node, values: list[Node]) -> list[Node]:
            (run, begun), here = values, idle & apply("eq", graph.lane, lane)
            return [select(here, begun, run), begun + graph.convert(graph.any(here), INDEX)]

        first = graph.load(self._runs, 0), graph.load(self._counters, _BEGUN)
        run, begun = graph.repeat(graph.width, hand_out, first, [True, False])
        graph.store(self._counters, _BEGUN, 0, apply("min", begun, self._count))
        graph.store(self._runs, 0, 0, select(apply("lt", run, self._count), run, graph.index(-1)))
        row = apply("min", run, self._count - 1)  # spare lanes repeat the last run
        lanes = None if self._lockstep else idle

        def given(memory: Memory, like: Array, index: Index) -> Node:
            return graph.load(memory, row * like.size + sum(position(index, like.shape)))

        with graph.masking(lanes):
            for buffer, memory in self._queue:
                buffer.fill(Formula(buffer, partial(given, memory, buffer), [buffer], False))
        state = self._run(self._begin)
        with graph.masking(lanes):
            assign(zip(self._state, state, strict=True))
        return []

    def _write(
        self, memory: Memory, row: Node, array: Array, first: Index, lanes: Node
    ) -> list[Node]:
        """The part of `array` whose index begins with `first`, as one row of an argument."""
        shape = array.shape[len(first) :]

        def put(index: Index, nothing: list[Node]) -> list[Node]:
            place = row * math.prod(shape) + sum(position(index, shape))
            self.graph.store(memory, place, 0, array.at((*first, *index)), lanes)
            return nothing

        return fold(self.graph, shape, put)

    def _record(self, run: Node, table: tuple[Node, Memory], rows: Array, values: Array) -> None:
        graph, (length, memory) = self.graph, table

        def entry(i: Node, _: list[Node]) -> list[Node]:
            row = graph.index(rows.at((i,)))
            lanes = ~apply("lt", run, 0) & ~apply("lt", row, 0) & apply("lt", row, length)
            return graph.when(
                lanes, lambda: self._write(memory, run * length + row, values, (i,), lanes)
            )

        graph.repeat(rows.size, entry)

    def _finish(self, run: Node, lanes: Node) -> list[Node]:
        for memory, array in zip(self._outputs, self._run(self._result, self._state), strict=True):
            self._write(memory, run, array, (), lanes)
        self.graph.store(self._runs, 0, 0, self.graph.index(-1), lanes)
        return []

    def _round(self, values: list[Node]) -> tuple[list[Node], Node]:
        graph, (rounds,) = self.graph, values

        def idle() -> Node:
            return apply("lt", graph.load(self._runs, 0), 0)

        def waiting() -> Node:
            return apply("lt", graph.load(self._counters, _BEGUN), self._count)

        room = ~graph.any(~idle()) if self._lockstep else graph.any(idle())
        graph.when(room & waiting(), lambda: self._refill(idle()))
        found, run = self._run(self._advance, self._state, False), graph.load(self._runs, 0)
        records = found[len(self._state) :]
        for table, rows, entries in zip(self._tables, records[::2], records[1::2], strict=True):
            self._record(run, table, rows, entries)
        assign(zip(self._state, found, strict=False))
        ended, share = (a.at(()) for a in self._run(self._status, self._state))
        graph.store(self._progress, 0, 0, graph.convert(share, DOUBLE))
        graph.when(ended := ended & ~idle(), partial(self._finish, run, ended))
        return [rounds - 1], ~apply("le", rounds, 1) & (graph.any(~idle()) | waiting())


class _Compiled:
    def __init__(self, program: Program, signature: Signature, width: int) -> None:
        builder = Builder(program, signature, width)
        self.function, self.scratch = Function(builder.graph), builder.graph.scratch
        self.results, self.records = builder.results, builder.records
        self.constants = [a for a in builder.interpreter.arguments if a is not None]


compiled = lru_cache(maxsize=256)(_Compiled)
_compiling = threading.Lock()  # threads that met a new program together would each compile it


class Batch:
    """Runs under way, as `program.Batch` describes them.

    `check_scratch` is told the bytes of the scratch area before they are taken, and may refuse.
    """

    def __init__(
        self,
        program: Program,
        inputs: Any,
        rows: Mapping[str, int],
        width: int,
        check_scratch: Callable[[int], None] = lambda size: None,
    ) -> None:
        signature, leaves, self.count = split(inputs)
        with _compiling:
            self._code = code = compiled(program, signature, width)
        check_scratch(code.scratch)
        scratch = np.zeros(code.scratch + 64, np.uint8)
        self._counters = np.array([self.count, 0, 0, *(rows[k] for k in code.records)], INDEX)
        self._runs, self._progress = np.full(width, -1, INDEX), np.zeros(width)
        self._results = jax.tree.map(
            lambda a: np.zeros((self.count, *a.shape), a.dtype), code.results
        )
        self._records = {
            name: np.full((self.count, rows[name], *values.shape[1:]), np.nan, values.dtype)
            for name, (_, values) in code.records.items()
        }
        self._arguments: list[Any] = [
            scratch[-scratch.ctypes.data % 64 :],
            *(self._counters, self._runs, self._progress),
            *(np.require(leaf, requirements=["C", "A"]) for leaf in leaves),
            *jax.tree.leaves(self._results),
            *self._records.values(),
            *code.constants,
        ]
        self._table = np.array([a.ctypes.data for a in self._arguments], np.uintp)

    def advance(self, rounds: int) -> tuple[float, bool]:
        self._counters[_ROUNDS] = rounds
        self._code.function(self._table.ctypes.data)
        busy, begun = self._runs >= 0, int(self._counters[_BEGUN])
        left = float((1 - self._progress[busy]).sum())
        return begun - left, begun == self.count and not busy.any()

    def collect(self) -> tuple[Any, dict[str, np.ndarray]]:
        return self._results, self._records
