"""What in a model's text is legal, but often a slip."""

import re
from collections.abc import Collection

from basins._io.text import spelling
from basins._model.data import ModelData
from basins._model.tokens import words_in

_ESCAPES = dict(zip("\a\b\f\n\r\t\v", "abfnrtv", strict=True))
_LATEX = re.compile(
    r"alpha|beta|bar|frac|nu|nabla|rho|right|tau|theta|times|tanh?|text|tilde|var[a-z]+"
)
_SETTINGS = {"alpha", "α", "order", "t_end", "dt", "x0"}
_UNUSED = "No equation uses the parameter"


def eaten(text: str, names: Collection[str]) -> list[str]:
    """The words whose first letter a backslash has turned into a control character."""
    words = (_ESCAPES[m[1]] + m[2] for m in re.finditer(f"([{''.join(_ESCAPES)}])([a-z]+)", text))
    return [word for word in words if word in names or _LATEX.fullmatch(word)]


def backslash_advice(where: str, word: str) -> str:
    return (
        f"{where}: the backslash in \\{word} has eaten the letter {word[0]}, and left "
        f"{word[1:]}. Write plain text without backslashes, not LaTeX."
    )


def doubts(model: ModelData) -> tuple[str, ...]:
    texts = {f"Equation for {v}": text for v, text in (model.equations or {}).items()}
    texts |= {f"[params] {link.name}": link.text for link in model.links}
    texts |= {f"Definition of {head}": text for head, text in model.definitions.items()}
    texts |= model.disturbances.formulas()
    names = {*map(spelling, (*model.variables, *model.params, *model.disturbances.driving))}
    notes = [
        backslash_advice(at, word) for at, text in texts.items() for word in eaten(text, names)
    ]
    used = {word for text in texts.values() for word in words_in(text)}
    if "e" in used - names - words_in(" ".join(model.definitions)):
        notes.append(
            "e was taken as Euler's number, 2.718. If it is a parameter, give it a value; if not, "
            "exp(...) says so more plainly."
        )
    if unused := [name for name in model.params if spelling(name) not in used]:
        note = f"{_UNUSED}{'s' * (len(unused) > 1)} {', '.join(unused)}."
        if settings := [name for name in unused if name.casefold() in _SETTINGS]:
            note += f" To set {', '.join(settings)} for a run, use the table [defaults]."
        notes.append(note)
    return (*notes, *stray_terms(model))


def renewed_doubts(model: ModelData) -> tuple[str, ...]:
    """For a model that has gained bounds or formulas, which may use a parameter that was unused."""
    kept = (note for note in model.notes if not note.startswith(_UNUSED))
    return tuple(dict.fromkeys([*kept, *doubts(model)]))


def stray_terms(model: ModelData) -> list[str]:
    """Variables that alone lack bounds, and that only other equations use."""
    words = {v: words_in(text) for v, text in (model.equations or {}).items() if model.bounds}
    return [
        f"{v} has no bounds, but was taken as a variable whose derivative is that expression. "
        "If it is a shared term, move it to the table [definitions]."
        for v, own in words.items()
        if v not in model.bounds and spelling(v) in set().union(*words.values()) - own
    ]
