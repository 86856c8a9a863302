"""What a text that does not parse may have meant. A hint that could be wrong is not given."""

import re
from collections.abc import Collection

from basins._model.tokens import NUMBER

_FOR_SIGNS = {
    ".": "Attributes are not allowed; write functions bare, as in sin(x).",
    ",": "Write decimals with a point, as in 0.5.",
    "[": "Group with round brackets, and refer to variables by name.",
    ")": "It closes no bracket.",
    "|": "Write abs(x).",
    "%": "A comment begins with #, and a remainder is mod(a, b).",
}
_LATEX = "write plain text, not LaTeX: beta or β for \\beta, and a/b for \\frac{a}{b}."
TELLING = {  # whatever else is wrong in a text that has one of these, it is the better clue
    "\\": _LATEX,
    "{": _LATEX,
    "=": "give the right-hand side alone, and each equation an entry of its own.",
    "'": "a derivative cannot stand on the right. Make it a variable, as v with x' = v.",
}


_SPACED = r"[1-9]\d{0,2}(?: \d{3})+(?![\d ]*\d)"
_POWER_OF_TEN = rf"({NUMBER}) ?[xX] ?10 ?\^ ?\(?([-+]?\d+)\)?"
_RANGE = rf"\s*([-+]?{NUMBER}) ?(?:to|until|and|\.\.\.?|…|:) ?([-+]?{NUMBER})\s*"


def written_range(text: str) -> tuple[str, str] | None:
    """The ends of a range in words or dots, as in 0 to 120."""
    match = re.fullmatch(_RANGE, text)
    return (match[1], match[2]) if match else None


def for_no_operator(text: str, at: int, pair: tuple[str, str], names: Collection[str]) -> str:
    """For a `pair` of tokens with nothing between them. The second is `at` that column."""
    if ends := written_range(text):
        return f"this is a range, written {ends[0]}:{ends[1]} in a flag and [low, high] in a file."
    for match in re.finditer(f"{_POWER_OF_TEN}|{_SPACED}", text):
        if match.start() < at < match.end():
            meant = f"{match[1]}e{match[2]}" if match[1] else match[0].replace(" ", "")
            return f"write the number {match[0]} as {meant}."
    before, after = pair
    if after == "(" or after in names or (after[0].isdigit() and not before[-1].isdigit()):
        return f"an operator is missing. Did you mean {before}*{after}?"
    return f"an operator is missing before {after!r}. A unit or a remark goes after a #."


def for_sign(sign: str, text: str) -> str:
    """For one that cannot stand where it does."""
    if sign == "%" and (match := re.fullmatch(rf"\s*({NUMBER}) ?%", text)):
        return f"Write {match[1]}% as {float(match[1]) / 100:.12g}."
    if sign == "," and (match := re.fullmatch(r"\s*[-+]?[1-9]\d{0,2}(,\d{3})+", text)):
        return f"Write {text.replace(',', '')} for thousands, or a decimal point."
    return _FOR_SIGNS.get(sign, "")


def as_product(name: str, names: Collection[str]) -> str | None:
    """`name` as a product of known names that were run together."""
    for cut in range(1, min(len(name), 20)):
        if name[:cut] in names and name[cut:] in names:
            return f"{name[:cut]}*{name[cut:]}"
    return "*".join(name) if 1 < len(name) < 6 and all(c in names for c in name) else None
