"""From the text of an equation to a graph of operations. No text is ever run as Python."""

import contextlib
import graphlib
import math
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from basins import _limits
from basins._checks import finite
from basins._errors import brief, suggest
from basins._io.text import plain, spelling
from basins._model import hints
from basins._model.operations import CONSTANTS, FUNCTIONS, SYNONYMS
from basins._model.program import TIME, Lag, Node, Program, names_in, run, time_slope
from basins._model.scope import Definition, Scope, checked_text
from basins._model.tokens import Text, Token

_BINDING = dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 1)
_BINDING |= {"+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
_SIGN_BINDING = 4


class _Parser:
    """Its methods return places in the scope's graph. Each definition gets a parser of its own."""

    def __init__(
        self,
        text: Text,
        scope: Scope,
        given: Mapping[str, int] | None = None,
        within: tuple[str, ...] = (),
    ) -> None:
        """In a definition, `given` are its arguments, and `within` the definitions under way."""
        self.tokens, self.text, self.scope, self.graph = text.tokens, text, scope, scope.graph
        self.given, self.within, self.position = given or {}, within, 0

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def fail(self, token: Token, problem: str) -> NoReturn:
        self.text.fail(token, problem)

    def unexpected(self, token: Token, wanted: str) -> NoReturn:
        got = "the end" if token.kind == "end" else brief(token.text)
        hint = hints.for_sign(token.text, self.text.text)
        self.fail(token, f"expected {wanted}, got {got}. {hint}".strip())

    def whole(self, depth: int = 0) -> int:
        for token in (token for token in self.tokens if token.text in hints.TELLING):
            if token.text != "'" or self.tokens[self.tokens.index(token) - 1].kind == "name":
                self.fail(token, hints.TELLING[token.text])
            break
        place = self.expression(0, depth)
        if self.ahead.kind != "end":
            self.unexpected(self.ahead, "an operator")
        return place

    def finite(self, token: Token, place: int) -> int:
        kind, item = self.graph.nodes[place]
        if kind == "number" and not math.isfinite(item):
            self.fail(token, "this constant is not a finite real number.")
        return place

    def number(self, token: Token, value: float) -> int:
        return self.finite(token, self.graph.add("number", value))

    def apply(self, token: Token, name: str, *operands: int) -> int:
        return self.finite(token, self.graph.apply(name, *operands))

    def spend(self, token: Token, work: int) -> None:
        self.scope.work += work
        if self.scope.work > _limits.EXPANSION:
            self.fail(
                token,
                "with each function worked out for each of its arguments, the model passes the "
                f"limit of {_limits.EXPANSION:,} terms and signs.",
            )

    def program(self, token: Token, place: int) -> Program:
        self.spend(token, len((program := self.graph.program(place)).nodes))
        return program

    def expression(self, binding: int, depth: int) -> int:
        if depth > _limits.EQUATION_NESTING:
            self.fail(self.ahead, f"nested deeper than the limit of {_limits.EQUATION_NESTING}.")
        left, compared = self.operand(depth), False
        while True:
            token = self.ahead
            if token.kind == "raised":
                power = self.number(token, float(plain(spelling(self.take().text))))
                left = self.apply(token, "^", left, power)
            elif token.kind in ("name", "library", "number") or token.text == "(":
                pair = self.tokens[self.position - 1].text, token.text
                names = {*self.given, *self.scope.names, *self.scope.definitions, *FUNCTIONS, "pi"}
                self.fail(token, hints.for_no_operator(self.text.text, token.at, pair, names))
            elif (strength := _BINDING.get(token.text, 0)) > binding:
                if compared and strength == 1:
                    self.fail(token, "comparisons do not chain. Write (a < x)*(x < b).")
                compared = strength == 1
                # Powers group to the right.
                right = self.expression(strength - (self.take().text == "^"), depth + 1)
                left = self.apply(token, token.text, left, right)
            else:
                return left

    def close(self, opening: Token) -> None:
        if self.ahead.kind == "end":
            self.fail(opening, "this bracket is never closed. Add ')'.")
        if (token := self.take()).text != ")":
            self.unexpected(token, "')'")

    def operand(self, depth: int) -> int:
        token = self.take()
        if token.kind == "number":
            return self.number(token, float(token.text))
        if token.kind == "name":
            return self.name(token, depth)
        if token.kind == "library":
            return self.built_in(token, depth)
        if token.text in ("-", "+"):
            place = self.expression(_SIGN_BINDING, depth + 1)
            return self.apply(token, "negate", place) if token.text == "-" else place
        if token.text != "(":
            self.unexpected(token, "a number, a name or '('")
        place = self.expression(0, depth + 1)
        self.close(token)
        return place

    def name(self, token: Token, depth: int) -> int:
        name, names, called = spelling(token.text), self.scope.names, self.ahead.text == "("
        # A model's own names come first, so that `gamma` or `e` can be a parameter.
        if name in self.given:
            return self.given[name]
        if name in self.scope.definitions:
            return self.defined(token, self.scope.definitions[name], depth)
        if name in names:
            place = self.graph.add("name", names[name])
            delayed = called and names[name] in self.scope.variables
            return self.earlier(token, place, depth) if delayed else place
        if name in CONSTANTS or name in FUNCTIONS:
            return self.built_in(token, depth)
        if not (called and (indexed := self.indexed(name))):
            self.unknown(token, name)
        return self.graph.add("name", indexed)

    def indexed(self, name: str) -> str | None:
        """MATLAB's x(1), for a variable x1."""
        variables, rest = self.scope.variables, self.tokens[self.position + 1 : self.position + 3]
        if len(rest) < 2 or rest[0].kind != "number" or rest[1].text != ")":
            return None
        found = [
            each for each in (name + rest[0].text, f"{name}_{rest[0].text}") if each in variables
        ]
        if not found or {f"{name}0", f"{name}_0"} & variables.keys():
            return None
        self.position += 3
        return found[0]

    def unknown(self, token: Token, name: str) -> NoReturn:
        defined = [each.name for each in self.scope.definitions.values()]
        if self.ahead.text == ".":
            self.unexpected(self.ahead, "an operator")
        if factors := hints.as_product(name, self.scope.names):
            self.fail(token, f"unknown name {name!r}. Did you mean {factors}?")
        if self.ahead.text == "(":
            hint = suggest(name, [*defined, *FUNCTIONS])
            self.fail(token, f"unknown function {brief(name)}. {hint} Yours go in [definitions].")
        known = [*self.given, *self.scope.names.values(), *defined, "pi"]
        self.fail(token, f"unknown name {brief(name)}. {suggest(name, known)}")

    def arguments(self, token: Token, wanted: int, depth: int) -> tuple[int, ...]:
        if (opening := self.take()).text != "(":
            name = token.text
            self.fail(token, f"{name} is a function: write {name}(...), or add such a parameter.")
        found: list[int] = []
        while not found or (self.ahead.text == "," and self.take()):
            found.append(self.expression(0, depth + 1))
        self.close(opening)
        if len(found) != wanted:
            self.fail(token, f"{token.text} takes {wanted} argument(s), got {len(found)}.")
        return tuple(found)

    def built_in(self, token: Token, depth: int) -> int:
        if (name := SYNONYMS.get(token.text, spelling(token.text))) in CONSTANTS:
            return self.number(token, CONSTANTS[name])
        if name not in FUNCTIONS:
            self.fail(token, f"unknown function {brief(name)}. {suggest(name, FUNCTIONS)}")
        return self.apply(token, name, *self.arguments(token, FUNCTIONS[name].arity, depth))

    def defined(self, token: Token, definition: Definition, depth: int) -> int:
        name, wanted, body = definition
        if name in self.within:
            circle = " needs ".join([*self.within[self.within.index(name) :], name])
            self.fail(token, f"definitions go in a circle: {circle}.")
        found, known = self.arguments(token, len(wanted), depth) if wanted else (), self.scope.known
        if (name, found) not in known:
            self.spend(token, len(body.tokens))
            given = dict(zip(wanted, found, strict=True))
            inner = _Parser(body, self.scope, given, (*self.within, name))
            known[name, found] = inner.whole(depth + 1)
        if not wanted and self.ahead.text == "(":
            return self.earlier(token, known[name, found], depth)
        return known[name, found]

    def earlier(self, token: Token, place: int, depth: int) -> int:
        """A variable or a shared term at the time in the brackets that follow."""
        opening, name, graph, variables = self.ahead, token.text, self.graph, self.scope.variables
        (time,) = self.arguments(token, 1, depth)
        if TIME not in (when := self.program(token, time)).nodes:
            self.fail(
                opening, f"an operator is missing. Did you mean {name}*(? A delay is {name}(t - 1)."
            )
        if time_slope(when) != 1 or names_in(when) & variables.keys():
            self.fail(
                opening,
                f"a delay must be constant, as in {name}(t - tau). A product is {name}*(...).",
            )
        (kind, item), now = graph.nodes[time], graph.add(*TIME)
        if time == now:
            return place
        delay = graph.apply("negate", *graph.copy(when, {TIME: graph.add("number", 0.0)}))
        delay = item[1] if kind == "-" and item[0] == now else delay
        term, moved = self.program(token, place), dict[Node, int]({TIME: time})
        for kind, item in term.nodes:
            if kind == "past":
                longer = self.program(token, graph.apply("+", *graph.copy(item.delay, {}), delay))
                moved[kind, item] = graph.add("past", Lag(item.variable, longer))
            elif kind == "name" and item in variables:
                moved[kind, item] = graph.add("past", Lag(item, self.program(token, delay)))
        return graph.copy(term, moved)[0]


def parse(text: str, scope: Scope, where: str) -> int:
    """The expression's place in the scope's graph. Errors begin with `where`."""
    return _Parser(checked_text(text, where), scope).whole()


def parse_alone(text: str, scope: Scope, where: str) -> Program:
    parser = _Parser(checked_text(text, where), scope)
    return parser.program(parser.ahead, parser.whole())


def parse_definitions(scope: Scope) -> None:
    """Also unused ones. Each comes after those it needs, so a chain may be of any length."""
    needs = {
        key: [word for word in body.words if word in scope.definitions and word not in arguments]
        for key, (_, arguments, body) in scope.definitions.items()
    }
    order = list(needs)
    with contextlib.suppress(graphlib.CycleError):  # the parser says where the circle is
        order = list(graphlib.TopologicalSorter(needs).static_order())
    for name, arguments, body in (scope.definitions[key] for key in order):
        given = {each: scope.graph.add("name", "t" if each == "t" else "?") for each in arguments}
        scope.known[name, (*given.values(),)] = _Parser(body, scope, given, (name,)).whole()


def constant(text: str, where: str, params: Mapping[str, float] | None = None) -> float:
    """The value of a number written as text, such as "1/3" or "2^-8", or in terms of `params`."""
    program = parse_alone(text, Scope(params or ()), where)
    with np.errstate(all="ignore"):
        return finite(where, *run(program, params or {}, folded=True))
