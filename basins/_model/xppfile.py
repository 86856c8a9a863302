"""What the statements of an XPPAUT file declare."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from basins import _limits
from basins._checks import finite
from basins._errors import InputError, brief
from basins._model.tokens import NUMBER
from basins._model.xpplines import on_line, statements

NAME = r"[A-Za-z_]\w*+"
INDEX_ADVICE = "An index is [j], [j+1], [j-1] or [j*2], in a line or a block with a range [1..9]."

_HEADS = {  # what may stand before the sign of equality, without spaces
    "flow": rf"({NAME})'|[dD]({NAME})/[dD][tT]",
    "map": rf"({NAME})\([tT]\+1\)",
    "past": rf"({NAME})\(0\)",
    "derived": rf"!({NAME})",
    "fixed": rf"({NAME})",
    "function": rf"({NAME})\({NAME}(?:,{NAME})*\)",
}
_COMMAND = re.compile(r"(@|[A-Za-z]++(?=\s++[^\s=('/]|$))(.*)")
_TABLE = re.compile(r"\s*(\S+)\s+%\s+(\S+)\s+(\S+)\s+(\S+)\s+(.+)")
_GLOBAL = re.compile(r"\s*([-+]?\d{1,9})\s+(\{[^{}]*\}|[^{}]+?)\s*\{([^{}]*)\}\s*")
# XPPAUT goes by the first letters of a command, and of an option.
_PASSED_OVER = ("a", "b", "se", "on", "end")  # aux, bdry, set and only leave the equations alone
_LACKING = {
    "m": "Markov chains",
    "v": "Volterra integrals",
    "so": "algebraic equations",
    "sp": "networks",
    "e": "compiled libraries",
    "op": "other files",
}
_OPTION = re.compile(r"meth|total|dt(?!min|max)|t0|a?tol|axes|[xyz](?:p(?!\d)|lo|hi|min|max)")


class Formula(NamedTuple):
    line: int
    kind: str  # a key of `_HEADS`, "init", "table", or of an event "rises", "falls" or "set"
    name: str
    text: str
    arguments: tuple[str, ...] = ()
    in_array: bool = False
    place: int = 0  # which tells apart those that are otherwise equal


def lacking(what: str, word: str) -> InputError:
    return InputError(f"{what[0].upper()}{what[1:]} ({word}) cannot be used here.")


def _pairs(text: str) -> Iterator[tuple[str, str]]:
    items = "=".join(part.strip() for part in text.split("=")).replace(",", " ").split()
    for name, equals, value in (item.partition("=") for item in items):
        yield name, value if equals else "0"


def _number(name: str, text: str) -> float:
    if not re.fullmatch(rf"[-+]?{NUMBER}", text):
        raise InputError(
            f"{name} must be a plain number, got {brief(text)}. A formula is !name=..."
        )
    return finite(name, float(text))


class File:
    """Names are kept in lower case, and shown as they were declared."""

    def __init__(self, text: str) -> None:
        self.names: dict[str, str] = {}
        self.lines: dict[str, int] = {}  # of each name's declaration
        self.params: dict[str, float] = {}
        self.variables: list[str] = []
        self.sources: list[str] = []  # of noise, which are parameters too
        self.formulas: list[Formula] = []
        self.tables: dict[str, tuple[int, float, float]] = {}  # the points, and the first and last
        self.options: dict[str, tuple[int, str]] = {}  # with their lines
        for line, statement, in_array in statements(text):
            with on_line(line):
                if command := _COMMAND.fullmatch(statement):
                    self._command(line, *command.groups())
                else:
                    self._assignment(line, statement, in_array)

    def of_kind(self, *kinds: str) -> list[Formula]:
        return [formula for formula in self.formulas if formula.kind in kinds]

    def word(self, key: str) -> str:
        return self.options.get(key, (0, ""))[1]

    def number(self, key: str, positive: bool = False) -> float | None:
        if key not in self.options:
            return None
        line, text = self.options[key]
        with on_line(line):
            if (value := _number(f"The option {key}", text)) <= 0 and positive:
                raise InputError(f"The option {key} must be positive, got {text}.")
        return value

    def _declare(self, line: int, name: str) -> None:
        if not re.fullmatch(NAME, name):
            advice = INDEX_ADVICE if "[" in name else "Write name=value, with a decimal point."
            raise InputError(f"{brief(name)} is no name. {advice}")
        if name.lower() in self.names or name.lower() == "t":
            raise InputError(f"The name {name!r} is already in use. Names here ignore case.")
        self.names[name.lower()], self.lines[name] = name, line

    def _table(self, line: int, word: str, rest: str) -> None:
        if not (match := _TABLE.fullmatch(rest)):
            raise lacking("tables from other files", word)
        name, *numbers, text = match.groups()
        self._declare(line, name)
        count, low, high = (_number(f"The size and range of {name}", each) for each in numbers)
        if count < 2 or low >= high:
            raise InputError(f"The table {name} needs two points or more, and a rising range.")
        self.tables[name] = int(count), low, high
        self.formulas.append(Formula(line, "table", name, text, ("t",)))

    def _event(self, line: int, rest: str) -> None:
        """Its condition, and then each variable that it sets."""
        if not (match := _GLOBAL.fullmatch(rest)):
            raise InputError("Write an event as global 1 x-1 {x=0;y=y+1}.")
        if int(match[1]) not in (1, -1):
            raise lacking("events of a sign other than 1 and -1", f"global {match[1]}")
        kind = "rises" if int(match[1]) > 0 else "falls"
        self.formulas.append(
            Formula(line, kind, "", match[2].strip("{}"), place=len(self.formulas))
        )
        for item in filter(str.strip, match[3].split(";")):
            name, _, text = (part.strip() for part in item.partition("="))
            self.formulas.append(Formula(line, "set", name, text, place=len(self.formulas)))

    def _command(self, line: int, word: str, rest: str) -> None:
        key = word.lower()
        if key == "@":
            known = ((_OPTION.match(name), value) for name, value in _pairs(rest.lower()))
            self.options |= {match[0]: (line, value) for match, value in known if match}
        elif key[0] in "pnw":
            for name, value in _pairs(rest):
                self._declare(line, name)
                self.params[name] = _number(name, value) * (key[0] != "w")
                self.sources += [name] * (key[0] == "w")
        elif key[0] == "g":
            self._event(line, rest)
        elif key[0] == "i":
            self.formulas += [
                Formula(line, "init", k, repr(_number(k, v))) for k, v in _pairs(rest)
            ]
        elif key[0] == "t":
            self._table(line, word, rest)
        elif not key.startswith(_PASSED_OVER):
            what = _LACKING.get(key[0]) or _LACKING.get(key[:2])
            raise lacking(what, word) if what else InputError(f"Unknown command {brief(word)}.")

    def _assignment(self, line: int, statement: str, in_array: bool) -> None:
        head, equals, text = statement.partition("=")
        head = "".join(head.split())
        for kind, form in _HEADS.items():
            if equals and (match := re.fullmatch(form, head)):
                name = match[match.lastindex or 1]
                if kind != "past":
                    self._declare(line, name)
                self.variables += [name] * (kind in ("flow", "map"))
                _limits.at_most("variables", len(self.variables), _limits.VARIABLES, "Use fewer.")
                arguments = re.findall(NAME, head)[1:] if kind == "function" else ()
                self.formulas.append(Formula(line, kind, name, text, tuple(arguments), in_array))
                return
        if statement.startswith("#"):
            raise lacking("other files", "#include")
        if head == "0":
            raise lacking("algebraic equations", "0=")
        advice = f" {INDEX_ADVICE}" * ("[" in head)
        raise InputError(f"{brief(statement)} is no equation, definition or command.{advice}")
