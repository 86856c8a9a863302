"""An XPPAUT formula, rewritten as one of our equations."""

import itertools
import re
from collections import ChainMap
from contextlib import suppress

from basins import _limits
from basins._errors import InputError, brief, suggest
from basins._model.parser import constant
from basins._model.tokens import NUMBER, words_in
from basins._model.xppfile import INDEX_ADVICE, NAME, File, Formula, lacking
from basins._model.xpplines import on_line

_TOKEN = re.compile(rf"{NUMBER}|[iI]'|{NAME}|\*\*|[<>=!]=|\S")
_SAME = "t pi sin cos tan asin acos atan atan2 sinh cosh tanh exp ln log log10 sqrt abs sign ceil"
_BUILT_IN = {name: name for name in (*_SAME.split(), "min", "max", "erf", "erfc", "lgamma")}
_BUILT_IN |= {"heav": "heaviside", "flr": "floor"}
_FORMS = {
    "if": "if(test)then(a)else(b)",
    "not": "not(test)",
    "mod": "mod(a, b)",
    "delay": "delay(x, tau)",
    "shift": "shift(x, k)",
    "sum": "sum(first, last)of(term)",
}
_LACKING = (
    dict.fromkeys(("ran", "normal", "poisson"), "random numbers other than wiener")
    | dict.fromkeys(("del_shft", "ishift"), "other shifts")
    | dict.fromkeys(("besselj", "bessely", "besseli"), "Bessel functions")
    | {"int": "Volterra integrals"}
)
_TESTS = ("<", ">", "<=", ">=", "==", "!=")
_MOST = _limits.EQUATION_LENGTH
_SIGNS = ("+", "-", "*", "/", "^", "**", "&", "|", *_TESTS)


def _split(items: list[str], sign: str) -> list[list[str]]:
    ends = [-1, *(i for i, item in enumerate(items) if item == sign), len(items)]
    return [items[a + 1 : b] for a, b in itertools.pairwise(ends)]


def _joined(items: list[str]) -> str:
    """From operands and signs. It asks for brackets where XPPAUT groups in an unusual way."""
    items = ["^" if item == "**" else item for item in items]
    if any(
        item == "^" and "^" in items[i + 2 : i + 3 + ("-" in items[i + 1 : i + 2])]
        for i, item in enumerate(items)
    ):
        raise InputError("XPPAUT reads a^b^c as (a^b)^c. Add brackets, to say what is meant.")
    if not {*items} & {*_TESTS, "&", "|"}:
        # Two operands stay apart, so that the missing sign is reported.
        return "".join(
            f" {item}" if i and not {item, items[i - 1]} & {*_SIGNS} else item
            for i, item in enumerate(items)
        )
    for sign, test in (("|", " + "), ("&", "*")):
        if len(parts := _split(items, sign)) > 1:
            return f"({test.join(f'({_operand(part)} != 0)' for part in parts)}) > 0"
    sign, *others = (item for item in items if item in _TESTS)
    if others:
        raise InputError("Comparisons do not chain. Write (a<x)&(x<b).")
    left, right = _split(items, sign)
    # XPPAUT has no meaning for x>-1, so the plain one is safe.
    minus = "-" * (right[:1] == ["-"])
    return f"{_operand(left)} {sign} {minus}{_operand(right[len(minus) :])}"


def _operand(items: list[str]) -> str:
    if {*items} & {*_TESTS, "&"}:
        return f"({_joined(items)})"
    if len(items) > 1:
        raise InputError(
            "XPPAUT works out comparisons, & and | before the arithmetic beside them, so that "
            f"x > a + b means (x > a) + b. Put brackets round {brief(''.join(items))}, or round "
            "the comparison."
        )
    return "".join(items)


class Translator:
    """For the formulas of one file.

    Attributes:
        counting: The parameters that fix the length of a sum or of a shift.
    """

    def __init__(self, file: File) -> None:
        self.file, self.counting, self._work = file, set[str](), 0
        self._values, self._needs = dict(file.params), dict[str, set[str]]()
        derived = file.of_kind("derived")
        constants = sorted([*file.params, *(f.name for f in derived)], key=file.lines.__getitem__)
        # A shift moves along the names of one kind, in the order of their declaration.
        kinds = file.variables, [f.name for f in file.of_kind("fixed")], constants
        self._places = {name: (names, i) for names in kinds for i, name in enumerate(names)}
        for formula in derived:
            with suppress(InputError):  # which shows again when the model is built
                self._values[formula.name] = self._value(text := self.text(formula))
                self._needs[formula.name] = words_in(text)

    def _value(self, text: str) -> float:
        return constant(
            text, "", {k: self._values[k] for k in words_in(text) & self._values.keys()}
        )

    def is_positive(self, text: str) -> bool:
        with suppress(InputError):
            return self._value(text) > 0
        return False

    def count(self, text: str) -> int:
        try:
            value = self._value(text)
        except InputError:
            raise lacking("sums and shifts that change during a run", brief(text)) from None
        pending = list(words_in(text))
        while pending:
            if (name := pending.pop()) in self._values and name not in self.counting:
                self.counting.add(name)
                pending += self._needs.get(name, ())
        return int(value)

    def shifted(self, name: str, text: str) -> str:
        names, place = self._places.get(name, ([], 0))
        if not 0 <= (place := place + self.count(text)) < len(names):
            raise InputError(f"shift({brief(name)}, {text}) leads past the names of that kind.")
        return names[place]

    def spend(self, characters: int) -> None:
        self._work += characters
        what = "characters, with the sums written out"
        _limits.at_most(what, self._work, 4 * _limits.MODEL_FILE_BYTES, "Use shorter sums.")

    def text(self, formula: Formula) -> str:
        with on_line(formula.line):
            reader = _Reader(self, formula)
            result = reader.expression(0)
            if reader.ahead:
                raise InputError(f"{reader.ahead!r} stands outside any bracket.")
        return result


class _Reader:
    def __init__(self, translator: Translator, formula: Formula) -> None:
        _limits.at_most("characters", len(formula.text), _MOST, "Shorten it.")
        self.translator, self.tokens, self.position = translator, _TOKEN.findall(formula.text), 0
        self.arguments = {each.lower(): each for each in formula.arguments}
        self.names = ChainMap(self.arguments, translator.file.names)
        self.index: int | None = None  # of the sum under way

    @property
    def ahead(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def take(self) -> str:
        token, self.position = self.ahead, self.position + 1
        return token

    def expression(self, depth: int) -> str:
        _limits.at_most("nested brackets", depth, _limits.EQUATION_NESTING, "Simplify it.")
        items: list[str] = []
        while self.ahead not in ("", ")", ","):
            negates = self.ahead.lower() == "not" and "not" not in self.names
            items.append(self.take() if self.ahead in _SIGNS else self.operand(depth))
            if negates:
                _check_not(items[:-1], self.ahead)
        _limits.at_most("characters", len(text := _joined(items)), _MOST, "Shorten it.")
        return text

    def bracket(self, depth: int, count: int = 0, form: str = "") -> list[str]:
        if self.take() != "(":
            raise InputError(f"A bracket is missing. Write {form}.")
        found = [self.expression(depth + 1)]
        while (closing := self.take()) == ",":
            found.append(self.expression(depth + 1))
        if closing != ")":
            raise InputError("A bracket is never closed. Add ')'.")
        if count and len(found) != count:
            raise InputError(f"Write {form}.")
        return found

    def part(self, keyword: str, depth: int, form: str) -> str:
        if self.take().lower() != keyword:
            raise InputError(f"{keyword} is missing. Write {form}.")
        return self.bracket(depth, 1, form)[0]

    def operand(self, depth: int) -> str:
        if self.ahead == "(":
            return f"({', '.join(self.bracket(depth))})"
        if re.fullmatch(NUMBER, token := self.take()):
            return token
        if name := self.names.get(word := token.lower()) or _BUILT_IN.get(word):
            return f"{name}({', '.join(self.bracket(depth))})" if self.ahead == "(" else name
        if word in _FORMS:
            return self.special(word, depth)
        if word in _LACKING:
            raise lacking(_LACKING[word], token)
        if word == "i'":
            if self.index is None:
                raise InputError("i' stands outside a sum, or after an inner sum has changed it.")
            return f"({self.index})"
        advice = INDEX_ADVICE if "[" in (word, self.ahead) else suggest(token, self.names.values())
        raise InputError(f"Unknown name or sign {brief(token)}. {advice}")

    def special(self, word: str, depth: int) -> str:
        form = _FORMS[word]
        if word == "not":
            return f"(({self.bracket(depth, 1, form)[0]}) == 0)"
        if word == "if":
            (test,) = self.bracket(depth, 1, form)
            return (
                f"where({test}, {self.part('then', depth, form)}, {self.part('else', depth, form)})"
            )
        a, b = self.bracket(depth, 2, form)
        if word == "delay":
            if not re.fullmatch(NAME, a):
                raise InputError(f"delay takes the name of a variable, got {brief(a)}.")
            return f"{a}(t - {b})" if re.fullmatch(r"[\w.]+", b) else f"{a}(t - ({b}))"
        known = not {*self.arguments.values()} & words_in(f"{a} {b}" if word != "mod" else b)
        if word == "mod":
            if known and self.translator.is_positive(b):
                return f"mod({a}, {b})"
            # XPPAUT takes C's remainder, and adds b if that is negative.
            return f"(mod({a}, abs({b})) + 2*min({b}, 0)*(({a}) < 0)*(mod({a}, {b}) != 0))"
        if not known:
            raise lacking("sums and shifts by the argument of a function", word)
        return self.translator.shifted(a, b) if word == "shift" else self.total(a, b, depth)

    def total(self, first: str, last: str, depth: int) -> str:
        low, high = map(self.translator.count, (first, last))
        _limits.at_most("terms in a sum", high - low + 1, _MOST // 4, "Shorten it.")
        start, terms = self.position, []
        for index in range(low, max(high, low) + 1):  # an empty sum is read too, to pass over it
            self.position, self.index = start, index
            terms.append(f"({self.part('of', depth, _FORMS['sum'])})")
            self.translator.spend(len(terms[-1]) + 8 * (self.position - start))
        self.index = None
        return f"({' + '.join(terms)})" if high >= low else "0"


def _check_not(before: list[str], after: str) -> None:
    """XPPAUT applies the sign before `not` too early, unless that is + or - between two terms."""
    is_term = before[-1:] in (["+"], ["-"], ["|"]) and before[-2:-1] and before[-2] not in _SIGNS
    if (before and not is_term) or after in ("^", "**", *_TESTS):
        raise InputError("XPPAUT misreads not(...) beside this sign. Write (not(...)).")
