"""The pieces of an equation's text, in one spelling."""

import re
from typing import NamedTuple, NoReturn

from basins._errors import InputError
from basins._io.text import plain, spelling

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f])*"
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?:np|jnp|(?:jax\.)?numpy|[mM]ath)\.(?P<library>{NAME})"
    rf"|(?P<name>{NAME})|(?P<raised>⁻?[{_RAISED}]+)|(?P<symbol>\*\*|[<>=!]=|\.[*/^]|\S)"
)
_SPELLING = {"**": "^", "≤": "<=", "≥": ">=", ".*": "*", "./": "/", ".^": "^"}
_SPELLING |= dict.fromkeys("×·⋅∗", "*") | dict.fromkeys("÷∕", "/")


class Token(NamedTuple):
    kind: str  # "library" is a name after a prefix such as np.
    text: str
    at: int


class Text:
    """One expression. Errors in it begin with `where`."""

    def __init__(self, text: str, where: str) -> None:
        self.text, self.where = re.sub(r"\s", " ", plain(text)).rstrip("; "), where
        self.tokens = [
            Token(kind := str(m.lastgroup), _SPELLING.get(m[0], m[kind]), m.start())
            for m in _TOKEN.finditer(self.text)
        ] + [Token("end", "", len(self.text))]

    @property
    def words(self) -> list[str]:
        """All that looks like a name, whatever it stands for."""
        return [spelling(token.text) for token in self.tokens if token.kind == "name"]

    def fail(self, token: Token, problem: str) -> NoReturn:
        first = max(token.at - 40, 0)
        line = "".join(c if c.isprintable() else "?" for c in self.text[first : token.at + 40])
        raise InputError(
            f"{self.where}, column {token.at + 1}: {problem}\n"
            f"    {line}\n    {' ' * (token.at - first)}^"
        )


def is_name(text: str) -> bool:
    return re.fullmatch(NAME, text) is not None


def words_in(text: str) -> set[str]:
    return set(Text(text, "").words)
