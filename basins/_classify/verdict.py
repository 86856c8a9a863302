"""The notes on a batch of labels: the same for every call that labels."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from basins._classify.orbits import NO_ATTRACTORS, spread
from basins._classify.rests import rests_of
from basins._classify.system import System
from basins._classify.targets import MOST_ATTRACTORS, Targets
from basins._codes import Special
from basins._display import numbers_text
from basins._errors import DivergenceWarning, LabelWarning, warn
from basins._run.advice import divergence_advice
from basins._run.domain import absorbing_variables
from basins._run.options import Options
from basins._run.runs import Runs, Starts

_REAL_SHARE = 0.05
_MOST_NAMES = 6


class Note(NamedTuple):
    text: str
    kind: Literal["remark", "divergence", "labels", "backend"] = "remark"
    caption: str = ""  # the gist, for a picture, if the labels mislead


class Horizon(NamedTuple):
    """What came of giving some runs more time."""

    options: Options  # with the span that served best
    settled: float  # the share of the runs that it served
    tried: float  # the latest `t_end`


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    if len(first) >= _MOST_NAMES:
        first, last = first[: _MOST_NAMES - 1], f"{len(first) - _MOST_NAMES + 2} more"
    return f"{', '.join(first)} and {last}" if first else last


def _setting(name: str, value: float) -> str:
    return f"{name}={value:.12g} (--{name.replace('_', '-')} {value:.12g})"


def _advice(o: Options, later: Horizon | None) -> str:
    if later is None:
        return f"Try {_setting('t_end', o.t0 + 4 * o.span)}."
    if later.settled < 0.5:
        return f"Most of a sample of them had not settled even at {_setting('t_end', later.tried)}."
    setting = _setting("t_end", later.options.t_end)
    return f"Use {setting}, at which {later.settled:.0%} of a sample of them settled."


def on_horizon(o: Options, share: float, later: Horizon | None) -> Note:
    text = f"{share:.0%} of a sample of the runs get another label if they go on for twice as long."
    return Note(f"{text} {_advice(o, later)}", "labels", "labels change with time")


def on_steps(o: Options, share: float, works: Options | None, shares_hold: bool) -> Note:
    text = f"{share:.0%} of a sample of the labels change with finer steps"
    if not works and shares_hold:
        return Note(
            f"{text}, however fine, as is usual where boundaries are fractal. "
            "The shares hold, but single labels may be wrong."
        )
    finer = works or o.finer()[1]
    setting = _setting("rtol", finer.control.rtol) if o.tolerance else _setting("dt", finer.dt)
    advice = (
        f"Use {setting}, at which they held."
        if works
        else f"No finer step that was tried made them hold. Try {setting}, or another method."
    )
    return Note(f"{text}. {advice}", "labels", "labels change with the step")


def wanting(targets: Targets, runs: Runs, labels: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """The runs that have not arrived, where they are a real share of their label, or of all."""
    missing, shifted = runs.bounded & ~arrived, labels - Special.UNSETTLED
    counts, short = (
        np.bincount(a, minlength=len(targets.names) + 2) for a in (shifted, shifted[missing])
    )
    # A radius asks for unsettled runs.
    counts[0] = 0 if targets.radius and targets.points else runs.bounded.sum()
    many = (short > 2) | (2 * short >= counts)  # a stray run or two on a boundary is no real share
    return missing & (many & (short > _REAL_SHARE * counts) & (counts > 0))[shifted]


def _cause(system: System, x: np.ndarray, starts: np.ndarray, seeks_all: bool) -> str:
    """Why these runs may not be at their target."""
    others = " If they are on a cycle or a chaotic attractor, the default classifier finds it."
    if system.model.field:
        rests = rests_of(system, x, starts)
        if rests.attracts.mean() > 0.5 and not seeks_all:
            place = numbers_text(rests.points[rests.attracts][0], 4)
            cure = "To add it, give classifier=Nearest() (no --target)."
            return f"They rest at another equilibrium, such as {place}. {cure}"
        if (lingers := rests.is_near & ~rests.attracts).mean() > 0.5:
            place = numbers_text(rests.points[lingers][0], 4)
            return f"They linger at {place}, which does not attract them."
    return "They are probably on their way." + others * (not seeks_all)


def _on_arrival(
    targets: Targets, labels: np.ndarray, short: np.ndarray, bounded: int, cause: str
) -> Iterator[Note]:
    codes, missing = np.unique(labels[short], return_counts=True)
    names = {k: targets.names[k] if k >= 0 else "no target" for k in codes}
    if unstable := [k for k in codes if targets.stability(names[k]) == "unstable"]:
        listed, verb = _listed(names[k] for k in unstable), "are" if unstable[1:] else "is"
        yield Note(
            f"The target{'s' * (verb == 'are')} {listed} {verb} unstable at this order: such a "
            "region holds the runs that are nearest at t_end, and is not a basin of attraction. "
            f"{cause}",
            "labels",
            f"{listed} {verb} unstable",
        )
    if others := [
        (n, k)
        for n, k in sorted(zip(missing, codes, strict=True), reverse=True)
        if k not in unstable
    ]:
        parts = _listed(
            f"{names[k]} ({n / np.sum(labels == k):.0%})" if k >= 0 else "the unsettled"
            for n, k in others
        )
        yield Note(
            f"{sum(n for n, _ in others):,} of {bounded:,} bounded runs have not arrived at an "
            f"attractor: those of {parts}. {cause}",
            "labels",
            "runs have not arrived",
        )


def _on_targets(system: System, targets: Targets, used: list[str]) -> Iterator[Note]:
    model, o = system.model, system.options
    if learnt := [name for name in targets.learnt if name.startswith("E")]:
        yield Note(f"Added as targets, since runs rest or close in there: {_listed(learnt)}.")
    verdicts = {mark.name: mark.stability for mark in targets.marks}
    if undecided := [name for name in used if verdicts.get(name) == "undecided"]:
        yield Note(f"Eigenvalues leave the stability of {_listed(undecided)} undecided.")
    safer = o.traits.at_order_one if set(o.alpha) == {1} and model.field else None
    if safer and (
        singular := [k for k in undecided if not np.isfinite(system.field(targets.points[k])).all()]
    ):
        yield Note(
            f"The field is not a number at {_listed(singular)}. At order 1 {o.method} "
            "can push a run that dies out there past that point, and on to another target. Try "
            f"method={safer!r} (--method {safer}).",
            "labels",
            "runs may have jumped a singular point",
        )
    for v in absorbing_variables(model):
        if extinct := [name for name in undecided if not targets.points[name][0, v]]:
            yield Note(
                f"In the runs of {_listed(extinct)}, {model.variables[v]} dies out in finite time."
            )
    if sets := [name for name in used if len(targets.points.get(name, ())) > 1]:
        widest = model.variables[
            int(np.ptp(targets.points[sets[0]] / system.unit, axis=0).argmax())
        ]
        yield Note(
            f"Lines or surfaces of equilibria: {_listed(sets)}. To see where on them "
            f"runs end, plot the layer final_{widest}."
        )
    orbits = targets.orbits.each if targets.orbits else ()
    for name, kind in dict.fromkeys((o.name, o.kind) for o in orbits if o.kind in NO_ATTRACTORS):
        yield Note(f"{name} is {NO_ATTRACTORS[kind]}.")
    if passing := [*dict.fromkeys(each.name for each in orbits if each.kind == "equilibrium")]:
        text = f"The runs of {_listed(passing)} come to rest later, so that is no attractor."
        yield Note(f"{text} {_advice(o, None)}", "labels", "a transient has a label")
    if angles := [
        f"{v} (period {p:.6g})" for v, p in zip(model.variables, system.wrapped, strict=True) if p
    ]:
        yield Note(
            f"Taken as an angle, so that whole turns make no difference: {_listed(angles)}. "
            "To change that, give the classifier angles= (--angle NAME=PERIOD, or --angle none)."
        )


def _on_divergence(system: System, starts: Starts, runs: Runs) -> list[Note]:
    advice = divergence_advice(system.model, system.options, starts, runs.status)
    return [Note(text, "divergence") for text in advice]


def judge(
    system: System,
    targets: Targets,
    ends: tuple[Runs, Starts, np.ndarray, np.ndarray],
    later: Horizon | None,
    seeks_all: bool,
) -> list[Note]:
    """`ends` are the runs, their starts, their labels, and whether they have arrived."""
    runs, starts, labels, arrived = ends
    notes = _on_divergence(system, starts, runs)
    orbits = targets.orbits.each if targets.orbits else ()
    if max(len(targets.learnt), len(orbits)) >= MOST_ATTRACTORS:
        text = (
            f"The search stopped at its limit of {MOST_ATTRACTORS:,} attractors, so runs on others "
            "count as not arrived. Map a smaller region, or name any angles (--angle)."
        )
        notes.append(Note(text, "labels", "there are too many attractors"))
    elif (short := wanting(targets, runs, labels, arrived)).any():
        rows = spread(np.flatnonzero(short), 32)
        cause = _cause(system, runs.final[rows], starts[rows], seeks_all)
        cause += f" {_advice(system.options, later)}"
        notes += _on_arrival(targets, labels, short, runs.bounded.sum(), cause)
    used = [targets.names[k] for k in np.flatnonzero(np.bincount(labels[labels >= 0]))]
    return [*notes, *_on_targets(system, targets, used)]


def on_chart(system: System, starts: Starts, runs: Runs, unknown: np.ndarray) -> list[Note]:
    unclear = Note(
        f"{unknown.mean():.0%} of the runs show no clear regime. {_advice(system.options, None)}"
    )
    return _on_divergence(system, starts, runs) + [unclear] * bool(unknown.mean() > _REAL_SHARE)


def announce(notes: Sequence[Note], divergence: bool = True) -> None:
    """At most one warning of each kind. A long sweep's further notes stay in its result."""
    categories = {"divergence": DivergenceWarning} if divergence else {}
    for kind, category in (categories | {"labels": LabelWarning}).items():
        texts = [note.text for note in notes if note.kind == kind]
        warn(texts[:3] + [f"({len(texts) - 3} more are in .notes.)"] * (len(texts) > 3), category)
