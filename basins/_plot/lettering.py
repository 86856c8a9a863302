"""The words in a picture: users' names as plain text, in a font that has their letters."""

import re
import string
import unicodedata
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from basins._errors import warn

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi rho sigma tau phi"
_LETTERS = {
    spelt.replace("amda", "ambda"): unicodedata.lookup(f"GREEK {size} LETTER {name.upper()}")
    for name in (*_GREEK.split(), "chi", "psi", "omega")
    for spelt, size in ((name, "SMALL"), (name.title(), "CAPITAL"))
}
_NAMED = re.compile(rf"^({'|'.join(_LETTERS)})(?=[_\d]|$)")


def text(name: Any) -> str:
    """A user's text, safe from being read as a formula."""
    return str(name).replace("$", r"\$")


def symbol(name: str) -> str:
    """The name of a variable or parameter, with a Greek letter as that letter."""
    return text(_NAMED.sub(lambda match: _LETTERS[match[1]], name))


def titled(model: str, details: str) -> str:
    """A model that has only the default name goes without."""
    return details if model == "model" else f"{text(model)}: {details}"


def panel_letter(i: int) -> str:
    return f"({string.ascii_lowercase[i % 26] * (1 + i // 26)})"


def letter_panels(axes: Sequence[Axes]) -> None:
    for i, ax in enumerate(axes if len(axes) > 1 else ()):
        # Outside the panel's width, which a long title may fill.
        ax.set_title(panel_letter(i), loc="left", x=0, ha="right", size="medium", weight="bold")


def _lacking(path: str, letters: frozenset[str]) -> frozenset[str]:
    with suppress(OSError, RuntimeError):  # a file that is no font
        font = font_manager.get_font(path)
        return frozenset(c for c in letters if not font.get_char_index(ord(c)))
    return letters


@cache
def _families(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """Installed fonts that have them, and those that none has.

    The system is asked, since matplotlib's own list may be older than a new font.
    """
    found = []
    for path in sorted(font_manager.findSystemFonts(), key=lambda p: ("Regular" not in p, p)):
        if letters and (rest := _lacking(path, letters)) != letters:
            with suppress(OSError, RuntimeError):  # as one of coloured bitmaps gives
                font_manager.fontManager.addfont(path)
                found.append(font_manager.get_font(path).family_name)
                letters = rest
    return found, letters


@contextmanager
def with_fonts(figure: Figure, quiet: bool = False) -> Iterator[None]:
    """For drawing or measuring the figure. Letters that no font has get one note."""
    texts = [each for each in figure.findobj(Text) if not each.get_text().isascii()]
    letters = frozenset(c for each in texts for c in each.get_text() if c.isprintable())
    usual = font_manager.FontProperties()
    if letters and (lacking := _lacking(font_manager.findfont(usual), letters)):
        families, lacking = _families(lacking)
        for each in texts:
            each.set_fontfamily([*usual.get_family(), *families])
        if lacking and not quiet:
            problem = f"No installed font has {''.join(sorted(lacking)[:8])}, so boxes stand in."
            advice = "Install one that has, such as Noto Sans CJK (Debian's fonts-noto-cjk)."
            warn([problem, advice], UserWarning)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not"
        )
        yield
