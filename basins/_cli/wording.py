"""Messages in the terms of the command line: flags where the library names Python arguments."""

import re

_NAMES = (
    "alpha|t_end|t0|dt|x0|dx0|method|memory|memory_tol|save_every|devices|dtype"
    "|rtol|atol|max_steps?"
)
_CALL = r"\w+\((?:\{\})?\)|Clusters"
_ARGUMENT = rf"(?:\w+=)?(?:{_CALL})|" + r"\w+=(?:\{[^{}]*\}|'[^']*'(?: or \w+='[^']*')?|[\w.+-]*)"
_BESIDE = re.compile(rf"(?:{_ARGUMENT}) \(((?:no )?--[^()]*)\)")
_GIVEN = re.compile(rf"(?<![\w-])({_NAMES})=(?:'([^']*)'|(\d+))")
_ASKED = re.compile(
    rf"\b(Give|Raise|smaller|larger|later|start in) ((?:{_NAMES})\b(?: and (?:{_NAMES})\b)*)"
)
_OTHER_NAMES = dict.fromkeys(("order", "orders", "q"), "alpha")
_OTHER_NAMES |= dict.fromkeys(("tmax", "t-max", "tend", "t-final", "tfinal"), "t-end")
_OTHER_NAMES |= dict.fromkeys(("init", "initial", "y0"), "x0")
_OTHER_NAMES |= {"step": "dt", "param": "set", "output": "out", "resolution": "cells"}


def own_name(flag: str) -> str:
    """Ours for a flag as other tools call it. Both are without their dashes."""
    return _OTHER_NAMES.get(flag := flag.replace("_", "-"), flag)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def in_flags(message: str) -> str:
    """The library gives both forms as in `time= (--time)`, or one that converts by its name."""
    message = _BESIDE.sub(r"\1", message)
    message = _GIVEN.sub(lambda m: f"{_flag(m[1])} {m[2] or m[3]}", message)
    return _ASKED.sub(lambda m: f"{m[1]} {' and '.join(map(_flag, m[2].split(' and ')))}", message)
