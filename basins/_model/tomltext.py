"""TOML, read with patience for the ways in which people type a model."""

import re
import tomllib
from typing import Any

from basins._errors import InputError
from basins._io.text import plain

_QUOTES = str.maketrans("“”„‘’", '"""\'\'')
_ASSIGNMENT = re.compile(r"""\s*+([^\s=#"'\[\\][^=#"\\]*+|"[^"]*"\s*)(?<![<>!])=([^#]*)(?:#.*)?""")
_INSTEAD = "Write its equations as plain text under [equations]"


def _repair(line: str) -> str:
    """Quote what TOML does not allow bare: a key such as dx/dt, or a value such as 1/3 or .5."""
    if line.startswith("```"):  # pasted with the fence from a page
        return ""
    if table := re.fullmatch(r"\s*\[([A-Za-z]+(?: [A-Za-z]+)+)\]\s*", line):
        return f'["{table[1]}"]'
    if not (match := _ASSIGNMENT.fullmatch(line)):
        return line
    key, value = match[1].strip().strip('"'), match[2].strip().rstrip("; ")
    if not value or re.search(r"""["'{\\]""", value) or value.count("[") != value.count("]"):
        return f'"{key}" ={line[match.start(2) :].rstrip("; ")}'
    if value[0] == "[" and value[-1] == "]":
        items = (f'"{item.strip()}"' for item in value[1:-1].split(",") if item.strip())
        return f'"{key}" = [{", ".join(items)}]'
    return f'"{key}" = "{value}"'


def _joined(lines: list[str]) -> list[str]:
    """A formula that goes on in the next line is put on its first. Lines keep their numbers."""
    found, first = list(lines), None
    for i, line in enumerate(each.partition("#")[0].strip() for each in lines):
        if line.startswith(("[", "```")) or re.search(r"(?<![<>!=])=(?!=)", line) or not line:
            first = i if "=" in line and not re.search(r'''[\[{]|"""|\'{3}''', line) else None
        elif first is not None:
            begun = found[first].partition("#")[0].rstrip()
            if line[0] in "+-*/^)" or begun.endswith((*"+-*/^(,\\", "...")):
                begun = begun.removesuffix("\\").removesuffix("...")
                found[first], found[i] = f"{begun} {line}", ""
    return found


def _problem(reason: str, line: str) -> str:
    if reason.startswith("Cannot overwrite"):
        return f"{line.partition('=')[0].strip()} is given twice in one table. Keep one"
    if reason.startswith("Cannot declare"):
        return f"The table {line} stands twice. Put its entries together"
    if reason.startswith("Expected '='") and "=" not in line:
        return (
            "This line is no name = value. Begin a comment with #, and keep a formula on one line"
        )
    hint = ". Write plain text without backslashes, not LaTeX" * ("\\" in line)
    return f"Not valid TOML: {reason}{hint}"


def _other_format(text: str) -> str | None:
    if text.lstrip().startswith("<"):
        kind = "SBML" if re.search(r"<(\w+:)?sbml", text[:10_000]) else "XML"
        return f"This is {kind}, which cannot be read. {_INSTEAD}, or convert it to XPPAUT's .ode."
    if re.search(r"\\(begin|documentclass|d?frac|dot)\b", text):
        return f"This looks like LaTeX. {_INSTEAD}, not LaTeX: a/b for \\frac{{a}}{{b}}."
    if re.search(r"^(par|param|init|@) +\w+=", text, re.MULTILINE):
        return "This looks like an XPPAUT file. End its name in .ode."
    return None


def read_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        lines = _joined(plain(text).translate(_QUOTES).split("\n"))
    try:
        return tomllib.loads("\n".join(map(_repair, lines)))
    except RecursionError:
        raise InputError("Its brackets are nested too deeply.") from None
    except ValueError as error:
        reason, _, place = str(error).rpartition(" (at ")
        at = re.search(r"line (\d+)", place)
        number = int(at[1]) if at else len("\n".join(lines).rstrip().split("\n"))
        line = lines[number - 1].strip()[:100]
        problem = _other_format(text) or f"Line {number}: {_problem(reason or place, line)}."
        raise InputError(f"{problem}\n    {line}") from None
