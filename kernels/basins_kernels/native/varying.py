"""Which values of a jaxpr may differ between lanes. A loop must know that before its body."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from jax.extend.core import Literal

from basins_kernels.jaxprs import CALLS, called, loop_parts, needed

Flags = tuple[bool, ...]


@lru_cache(maxsize=4096)
def _varying(jaxpr: Any, given: Flags) -> Flags:
    """Which results may differ between lanes, given which arguments do."""
    differ = {v for v, flag in zip(jaxpr.invars, given, strict=True) if flag}

    def flags(atoms: Sequence[Any]) -> Flags:
        return tuple(not isinstance(v, Literal) and v in differ for v in atoms)

    for eqn in needed(jaxpr)[0]:
        results = zip(eqn.outvars, varying_results(eqn, flags(eqn.invars)), strict=True)
        differ.update(v for v, flag in results if flag)
    return flags(jaxpr.outvars)


def _settled(body: Any, before: Flags, carry: Flags, after: Flags) -> Flags:
    """The results of a loop's body, once the carried ones hold from pass to pass."""
    while True:
        found = _varying(body.jaxpr, before + carry + after)
        wider = tuple(a or b for a, b in zip(carry, found, strict=False))
        if wider == carry:
            return carry + found[len(carry) :]
        carry = wider


def varying_carry(eqn: Any, given: Flags) -> tuple[Flags, bool]:
    """Of a while loop: its results, and whether the lanes may leave it at different passes."""
    first = eqn.params["cond_nconsts"]
    last = first + eqn.params["body_nconsts"]
    carry = _settled(eqn.params["body_jaxpr"], given[first:last], given[last:], ())
    (diverges,) = _varying(eqn.params["cond_jaxpr"].jaxpr, given[:first] + carry)
    return tuple(flag or diverges for flag in carry), diverges


def varying_results(eqn: Any, given: Flags) -> Flags:
    name = eqn.primitive.name
    if any(given) and name in CALLS:
        return _varying(called(eqn).jaxpr, given)
    if name == "scan":
        body, fixed, carried = loop_parts(eqn)
        last = fixed + carried
        return _settled(body, given[:fixed], given[fixed:last], given[last:])
    if name == "while":
        return varying_carry(eqn, given)[0]
    if name == "cond" and not given[0]:
        each = (_varying(branch.jaxpr, given[1:]) for branch in eqn.params["branches"])
        return tuple(map(any, zip(*each, strict=True)))
    return (any(given),) * len(eqn.outvars)
