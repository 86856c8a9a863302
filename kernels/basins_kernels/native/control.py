"""Calls, loops and branches. Where lanes disagree, all go along, and a mask spares the idle."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from basins_kernels.jaxprs import CALLS, called, loop_parts, solving
from basins_kernels.native.arrays import (
    Array,
    Buffer,
    Table,
    assign,
    constant,
    elements_of,
    is_small,
    nodes_of,
    select,
)
from basins_kernels.native.functions import ALGORITHMS
from basins_kernels.native.graph import Node
from basins_kernels.native.rules import rule, view
from basins_kernels.native.scalars import apply
from basins_kernels.native.varying import varying_carry, varying_results

_REGISTERS = 16  # a loop keeps a larger array in memory


@rule(*CALLS)
def _call(interpreter: Any, eqn: Any, args: list[Array]) -> list[Array]:
    return interpreter.run(called(eqn), args)


@rule(*ALGORITHMS)
def _algorithm(interpreter: Any, eqn: Any, args: list[Array]) -> Any:
    found = interpreter.inline(ALGORITHMS[eqn.primitive.name], args, **eqn.params)
    return found if eqn.primitive.multiple_results else found[0]


@rule("custom_linear_solve")
def _linear_solve(interpreter: Any, eqn: Any, args: list[Array]) -> list[Array]:
    return interpreter.run(*solving(eqn, args))


@rule("platform_index")
def _platform(interpreter: Any, eqn: Any, _: list[Array]) -> Array:
    platforms = eqn.params["platforms"]
    found = next(k for k, names in enumerate(platforms) if names is None or "cpu" in names)
    return interpreter.array(eqn.outvars[0].aval.dtype.type(found))


class _Slots:
    """Arrays that pass round a loop or out of a branch: as values, or else in buffers."""

    def __init__(self, interpreter: Any, avals: Sequence[Any], varying: Sequence[bool]) -> None:
        self.interpreter, self.avals, self.flags = interpreter, avals, varying
        self.in_values = [is_small(a.shape) and a.size <= _REGISTERS for a in avals]
        self.buffers: dict[int, Buffer] = {}

    def begin(self, arrays: Sequence[Array]) -> list[Node]:
        nodes = self._nodes(arrays)
        for k, a in enumerate(arrays):
            if not self.in_values[k]:
                others = [*self.buffers.values(), *arrays[k + 1 :]]
                self.buffers[k] = self.interpreter.claim(a, self.flags[k], others)
        return nodes

    def begin_empty(self) -> list[Node]:
        zeros = []
        for k, a in enumerate(self.avals):
            if self.in_values[k]:
                zeros += [constant(self.interpreter.graph, 0, a.dtype)] * a.size
            else:
                self.buffers[k] = self.interpreter.empty(a, self.flags[k])
        return nodes_of(zeros)

    @property
    def varying(self) -> list[bool]:
        """Of each value."""
        slots = zip(self.avals, self.flags, self.in_values, strict=True)
        return [
            v for a, v, kept in slots for _ in range(kept * a.size * (1 + (a.dtype.kind == "c")))
        ]

    def _nodes(self, arrays: Sequence[Array]) -> list[Node]:
        pairs = zip(arrays, self.in_values, strict=True)
        return nodes_of(e for a, kept in pairs if kept for e in a.elements())

    def arrays(self, nodes: Sequence[Node]) -> list[Array]:
        each, graph = iter(nodes), self.interpreter.graph
        return [
            self.buffers.get(k)
            or Table(graph, a.shape, a.dtype, elements_of(each, a.dtype, a.size))
            for k, a in enumerate(self.avals)
        ]

    def update(
        self, arrays: Sequence[Array], old: Sequence[Node], lanes: Node | None
    ) -> list[Node]:
        """In these lanes, or in all."""
        nodes = self._nodes(arrays)
        assign(((buffer, arrays[k]) for k, buffer in self.buffers.items()))
        return [select(lanes, a, b) if lanes else a for a, b in zip(nodes, old, strict=True)]


def _flags(arrays: Sequence[Array]) -> tuple[bool, ...]:
    return tuple(a.varying for a in arrays)


def _taken(args: list[Array], counts: Sequence[int]) -> list[list[Array]]:
    """In consecutive groups. What a loop reads again and again is worked out before it."""
    rest = [a.kept() if a.depth else a for a in args]
    groups = [[rest.pop(0) for _ in range(count)] for count in counts]
    return [*groups, rest]


@rule("scan")
def _scan(interpreter: Any, eqn: Any, args: list[Array]) -> list[Array]:
    (body, fixed, carried), length = loop_parts(eqn), eqn.params["length"]
    flags, graph = varying_results(eqn, _flags(args)), interpreter.graph
    consts, first, inputs = _taken(args, [fixed, carried])
    avals = [v.aval for v in eqn.outvars]
    outputs = [
        interpreter.empty(a, v) for a, v in zip(avals[carried:], flags[carried:], strict=True)
    ]

    def step(i: Any, state: list[Array]) -> list[Array]:
        i = length - 1 - i if eqn.params["reverse"] else i
        shapes = body.in_avals[fixed + carried :]
        rows = [view(s, a, lambda index: (i, *index)) for s, a in zip(shapes, inputs, strict=True)]
        found = interpreter.run(body, [*consts, *state, *rows])
        for output, row in zip(outputs, found[carried:], strict=True):
            aval = Array(graph, (1, *row.shape), row.dtype, False)
            corner = (i, *[0] * len(row.shape))
            output.fill(view(aval, row, lambda index: index[1:]), corner)
        return found[:carried]

    with interpreter.holding([*consts, *inputs]):
        if eqn.params["unroll"] in (0, length) or length <= 1:
            for i in range(length):
                first = step(i, first)
            return [*first, *outputs]
        slots = _Slots(interpreter, avals[:carried], flags[:carried])
        nodes = graph.repeat(
            length,
            lambda i, nodes: slots.update(step(i, slots.arrays(nodes)), nodes, None),
            slots.begin(first),
            slots.varying,
        )
    return [*slots.arrays(nodes), *outputs]


@rule("while")
def _while(interpreter: Any, eqn: Any, args: list[Array]) -> list[Array]:
    p, graph = eqn.params, interpreter.graph
    flags, diverges = varying_carry(eqn, _flags(args))
    asked, consts, first = _taken(args, [p["cond_nconsts"], p["body_nconsts"]])
    slots = _Slots(interpreter, [v.aval for v in eqn.outvars], flags)

    def test(nodes: list[Node]) -> Node:
        with interpreter.holding(state := slots.arrays(nodes)):
            return interpreter.run(p["cond_jaxpr"], [*asked, *state])[0].at(())

    def step(values: list[Node]) -> tuple[list[Node], Node]:
        active, *nodes = values
        with graph.masking(lanes := active if diverges else None):
            state = interpreter.run(p["body_jaxpr"], [*consts, *slots.arrays(nodes)])
            nodes = slots.update(state, nodes, lanes)
            active &= test(nodes)
        return [active, *nodes], graph.any(active)

    with interpreter.holding([*asked, *consts]):
        active = test(nodes := slots.begin(first))
        if diverges and graph.mask:
            active &= graph.mask
        loop = partial(graph.loop, [active, *nodes], [diverges, *slots.varying], step)
        return slots.arrays(graph.when(active, lambda: loop()[1:], nodes))


@rule("cond")
def _cond(interpreter: Any, eqn: Any, args: list[Array]) -> list[Array]:
    branches, graph = eqn.params["branches"], interpreter.graph
    which, operands = graph.clamp(args[0].at(()), 0, len(branches) - 1), args[1:]
    if which.value is not None:
        return interpreter.run(branches[which.value], operands)
    slots = _Slots(interpreter, [v.aval for v in eqn.outvars], varying_results(eqn, _flags(args)))

    def take(branch: Any, lanes: Node | None, nodes: list[Node]) -> list[Node]:
        with graph.masking(lanes):
            return slots.update(interpreter.run(branch, list(operands)), nodes, lanes)

    with interpreter.holding(operands):
        # A first branch that only hands values on is taken by all, and then costs nothing.
        if plain := not branches[0].jaxpr.eqns:
            nodes = slots.begin(interpreter.run(branches[0], list(operands)))
        else:
            nodes = slots.begin_empty()
        for k, branch in list(enumerate(branches))[plain:]:
            chosen = apply("eq", which, k)
            if chosen.varying and graph.mask:
                chosen &= graph.mask
            body: Callable[[], list[Node]] = partial(
                take, branch, chosen if chosen.varying else None, nodes
            )
            nodes = graph.when(chosen, body, nodes)
    return slots.arrays(nodes)
