"""From the lines of an XPPAUT file to its statements, with arrays written out."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from basins import _limits
from basins._errors import InputError
from basins._io.text import plain

Statement = tuple[int, str, bool]
"""The number of its first line, its text, and whether it is one of an array."""

_RANGE = re.compile(r"\[ *(-?\d{1,18}) *\.\. *(-?\d{1,18}) *\]")
_INDEX = re.compile(r"\[ *(?:(\d{1,18})|j *(?:([-+*]) *(\d{1,18}))?) *\]")
_DONE = re.compile(r"#done|d(?:one\b[^=]*|on?)?", re.IGNORECASE)


@contextmanager
def on_line(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Line {number}: {error}") from None


def _joined(text: str) -> Iterator[tuple[int, str]]:
    """Without comments, and with each line that ends in a backslash joined to the next."""
    parts: list[str] = []
    for number, line in enumerate([*plain(text).split("\n"), ""], 1):
        line = line.strip()
        if not line.lower().startswith("#include "):
            line = "" if line.startswith(('"', "`")) else line.partition("#")[0].rstrip()
        parts.append(line.removesuffix("\\"))
        if not line.endswith("\\"):
            if _DONE.fullmatch(statement := "".join(parts).strip()):
                return
            if statement:
                yield number - len(parts) + 1, statement
            parts = []


def _at(statement: str, j: int | None) -> str:
    def index(match: re.Match[str]) -> str:
        if match[1]:
            return str(int(match[1]))
        if j is None:
            return match[0]
        other = int(match[3] or 0)
        return str({"-": j - other, "*": j * other}.get(match[2], j + other))

    return _INDEX.sub(index, statement)


def _indices(match: re.Match[str]) -> range:
    first, last = sorted(map(int, match.groups()))
    return range(first, last + 1)


def _groups(text: str) -> Iterator[tuple[range | None, list[tuple[int, str]]]]:
    """Statements with the indices for which they are repeated. A block of them repeats as one."""
    indices, block = None, list[tuple[int, str]]()
    for line, statement in _joined(text):
        if statement.startswith("%"):  # a comment, unless it opens or closes a block
            yield indices, block
            opening = _RANGE.match(statement[1:].lstrip())
            indices, block = _indices(opening) if opening else None, []
        elif indices:
            block.append((line, statement))
        elif match := _RANGE.search(statement):
            yield _indices(match), [(line, statement.replace(match[0], "[j]"))]
        else:
            yield None, [(line, statement)]
    yield indices, block


def statements(text: str) -> Iterator[Statement]:
    size = 0
    for indices, block in _groups(text):
        if not block:
            continue
        size += len(indices or [0]) * sum(len(statement) for _, statement in block)
        with on_line(block[0][0]):
            what = "characters, with the arrays written out"
            _limits.at_most(what, size, _limits.MODEL_FILE_BYTES, "Use smaller arrays.")
        for j in indices or [None]:
            yield from ((line, _at(statement, j), bool(indices)) for line, statement in block)
