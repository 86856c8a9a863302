"""What the names in a model's expressions stand for."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from basins import _limits
from basins._checks import finite
from basins._errors import InputError, brief
from basins._io.text import plain, spelling
from basins._model.program import Graph
from basins._model.tokens import NAME, Text, is_name

_HEAD = re.compile(rf"({NAME})\s*(?:\((.*)\))?")


class Definition(NamedTuple):
    """A shared term, or with `arguments` a function."""

    name: str
    arguments: tuple[str, ...]
    body: Text

    @classmethod
    def read(cls, head: Any, body: Any) -> "Definition":
        match = _HEAD.fullmatch(plain(head).strip()) if isinstance(head, str) else None
        listed = match[2].split(",") if match and match[2] else ()
        arguments = tuple(spelling(each.strip()) for each in listed)
        if not match or not all(map(is_name, arguments)) or len({*arguments}) < len(arguments):
            raise InputError(
                f"{brief(head)} cannot be defined. Write a name, or a name with distinct "
                "arguments, as in hill(u, n)."
            )
        where = f"Definition of {match[1]}"
        return cls(match[1], arguments, checked_text(formula_text(where, body), where))


def formula_text(what: str, value: Any) -> str:
    """A formula may be given as a number."""
    return value if isinstance(value, str) else repr(finite(what, value))


def checked_text(text: str, where: str) -> Text:
    _limits.at_most(f"characters ({where})", len(text), _limits.EQUATION_LENGTH, "Shorten it.")
    return Text(text, where)


class Scope:
    def __init__(
        self,
        params: Iterable[str],
        variables: Iterable[str] | None = None,
        definitions: Iterable[Definition] = (),
    ) -> None:
        """With `variables`, there is time too."""
        self.params, self.variables = dict.fromkeys(params), dict.fromkeys(variables or ())
        names = *self.variables, *self.params, *["t"] * (variables is not None)
        self.names: Mapping[str, str] = {spelling(name): name for name in names}
        self.definitions = {spelling(each.name): each for each in definitions}
        self.graph = Graph()  # of all expressions so far
        self.known: dict[tuple[str, tuple[int, ...]], int] = {}  # definitions, by their arguments
        self.work = 0  # that those and the delays have taken
