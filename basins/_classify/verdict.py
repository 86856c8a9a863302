"""The notes on a batch of labels: the same for every call that labels."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np

from basins._classify.arrival import closest_points
from basins._classify.scene import NEAR, Scene, size
from basins._classify.targets import Targets
from basins._codes import GAVE_UP, Special
from basins._display import numbers_text
from basins._errors import DivergenceWarning, LabelWarning, warn
from basins._run.advice import divergence_advice
from basins._run.options import Options
from basins._run.runs import Runs, Starts
from basins._stability import criteria
from basins._stability.forcing import depends_on_time

_REAL_SHARE = 0.05
_RESTLESS = 0.15  # a tail that changes by more between its halves is too short to tell much
_DECAYED = 8  # e-foldings after which a run that is still far is on something else
_MOST_NAMES = 6
_CLUSTERS = "classifier=Clusters() (--clusters)"


class Note(NamedTuple):
    text: str
    kind: Literal["remark", "divergence", "labels", "backend"] = "remark"
    caption: str = ""  # the gist, for a picture, if the labels mislead


class Tally(NamedTuple):
    """What became of the runs under each target."""

    runs: np.ndarray  # (targets,)
    missing: np.ndarray  # (targets,): those that have not arrived
    unsettled: int

    @classmethod
    def of(cls, targets: Targets, labels: np.ndarray, arrived: np.ndarray) -> Self:
        counts = (
            np.bincount(a[a >= 0], minlength=len(targets.points))
            for a in (labels, labels[~arrived])
        )
        return cls(next(counts), next(counts), int(np.count_nonzero(labels == Special.UNSETTLED)))

    @property
    def wanting(self) -> np.ndarray:
        """The targets of which a real share is missing. A stray run or two on a boundary is not."""
        many = (self.missing > 2) | (2 * self.missing >= self.runs)
        return many & (self.missing > _REAL_SHARE * self.runs)


def _listed(items: Iterable[str]) -> str:
    *first, last = items
    if len(first) >= _MOST_NAMES:
        first, last = first[: _MOST_NAMES - 1], f"{len(first) - _MOST_NAMES + 2} more"
    return f"{', '.join(first)} and {last}" if first else last


def later(o: Options, factor: int = 4) -> str:
    t_end = f"{o.t0 + factor * o.span:.12g}"
    return f"t_end={t_end} (--t-end {t_end})"


def _has_had_time(scene: Scene, state: np.ndarray) -> bool:
    """Whether the slowest motion near a stable state would long since have died down."""
    if not scene.model.is_plain:
        return False
    values = criteria.eigenvalues(scene.field(state[None], slopes=True)[0])
    if not (values := values[np.abs(values) > 1e-7 * np.abs(values).max()]).size:
        return False
    order = max(scene.options.alpha)
    damping = -np.cos(np.minimum(np.abs(np.angle(values)) / order, np.pi))
    speed = np.log(np.abs(values)) / order + np.log(scene.options.span)
    return bool((damping > 0).all() and (speed + np.log(damping)).min() > np.log(_DECAYED))


def _cause(scene: Scene, targets: Targets, name: str, x: np.ndarray, x0: np.ndarray) -> str:
    """Why these runs are not at their target, and what to try."""
    longer, points = later(scene.options), targets.points[name]
    if targets.features:
        return f"They are still on their way, or their tails are like no target's. Try {longer}."
    if scene.model.field is None:
        return f"They may be on their way: try {longer}. If they are on a cycle, try {_CLUSTERS}."
    if depends_on_time(scene.model, scene.options.times(4096)):
        return f"The field depends on time, so they may never rest. Try {_CLUSTERS}."
    if scene.options.varied:
        return (
            f"They may be on their way: try {longer}. Where their target is unstable, they may be "
            f"on a cycle or a chaotic attractor: try {_CLUSTERS}, or a regime chart."
        )
    ends = scene.limits(x, x0)
    at_rest = ends.is_root & (
        (size((x - ends.points) / scene.scales(ends.points)) <= NEAR) | scene.held_back(x, x0, ends)
    )
    state = points[closest_points(scene, points, x)]
    elsewhere = at_rest & (size((ends.points - state) / scene.scales(state)) > NEAR / 5)
    if elsewhere.mean() > 0.5:
        i = int(elsewhere.argmax())
        place = f"another equilibrium, such as {numbers_text(ends.points[i], 4)}"
        if scene.stability(ends.points[i, None], ends.jacobians[i, None]) == "stable":
            return f"They rest at {place}. To add it, give classifier=Nearest() (no --target)."
        finer = "rtol" if scene.options.tolerance else "dt"
        longer += f", or a smaller {finer}" * (not scene.options.traits.discrete)
        return f"They linger at {place}, which is not stable. Try {longer}."
    if np.median(size((x - state) / scene.scales(state))) > 3:
        return f"They are far outside the region, and may drift or rotate. Try {_CLUSTERS}."
    if targets.stability(name) == "undecided":
        return f"They may circle it for ever: try {_CLUSTERS}. If they close in, try {longer}."
    if _has_had_time(scene, state[0]):
        return (
            f"They are probably on a cycle or a chaotic attractor: try {_CLUSTERS}. "
            f"If they are only slow, try {longer}."
        )
    return f"They are probably on their way: try {longer}. If they are on a cycle, try {_CLUSTERS}."


def _on_arrival(
    scene: Scene,
    targets: Targets,
    tally: Tally,
    sample: Callable[[int], tuple[np.ndarray, np.ndarray]],
) -> Iterator[Note]:
    """`sample` gives some endpoints and starts of a label's runs that have not arrived."""
    wanting = [k for k in np.argsort(-tally.missing, kind="stable") if tally.wanting[k]]
    unstable = [k for k in wanting if targets.stability(targets.names[k]) == "unstable"]
    if unstable:
        names, verb = (
            _listed(targets.names[k] for k in sorted(unstable)),
            "are" if unstable[1:] else "is",
        )
        yield Note(
            f"The target{'s' * (verb == 'are')} {names} {verb} unstable at this order: such a "
            "region holds the runs that are nearest at t_end, and is not a basin of attraction. "
            f"For a cycle or a chaotic attractor, try {_CLUSTERS}; if the runs are slowly leaving, "
            f"try {later(scene.options)}.",
            "labels",
            f"{names} {verb} unstable",
        )
    if others := [k for k in wanting if k not in unstable]:
        parts = _listed(
            f"{targets.names[k]} ({tally.missing[k] / tally.runs[k]:.0%})" for k in others
        )
        count, bounded = tally.missing[others].sum(), tally.runs.sum() + tally.unsettled
        cause = _cause(scene, targets, targets.names[others[0]], *sample(others[0]))
        yield Note(
            f"{count:,} of {bounded:,} bounded runs have not arrived, and end far from their "
            f"target: those of {parts}. {cause}",
            "labels",
            "runs have not arrived",
        )


def _is_singular(scene: Scene, points: np.ndarray) -> bool:
    return scene.model.field is not None and not np.isfinite(scene.field(points)).all()


def _on_states(scene: Scene, targets: Targets, tally: Tally) -> Iterator[Note]:
    variables = scene.model.variables
    used = [name for name, count in zip(targets.names, tally.runs, strict=True) if count]
    if not targets.points and tally.unsettled:
        text = "There is no target, so every run that stayed bounded is unsettled."
        yield Note(f"{text} Try {_CLUSTERS}, or {later(scene.options)}.", "labels", "no target")
    if targets.learnt:
        yield Note(
            f"Added as targets, since runs rest or close in there: {_listed(targets.learnt)}."
        )
    if undecided := [name for name in used if targets.stability(name) == "undecided"]:
        yield Note(f"Eigenvalues leave the stability of {_listed(undecided)} undecided.")
    safer = scene.options.traits.at_order_one if set(scene.options.alpha) == {1} else None
    if safer and (
        singular := [name for name in undecided if _is_singular(scene, targets.points[name])]
    ):
        yield Note(
            f"The field is not a number at {_listed(singular)}. At order 1 {scene.options.method} "
            "can push a run that dies out there past that point, and on to another target. Try "
            f"method={safer!r} (--method {safer}).",
            "labels",
            "runs may have jumped a singular point",
        )
    if sets := [name for name in used if len(targets.points[name]) > 1]:
        widest = variables[int(np.ptp(targets.points[sets[0]] / scene.unit, axis=0).argmax())]
        yield Note(
            f"Lines or surfaces of equilibria: {_listed(sets)}. To see where on them "
            f"runs end, plot the layer final_{widest}."
        )


def _on_tails(scene: Scene, targets: Targets, tally: Tally) -> Iterator[Note]:
    assert targets.features
    o, (tail, period) = scene.options, (targets.features.tail, targets.features.period)
    if angles := [
        f"{v} (period {p:.6g})" for v, p in zip(scene.model.variables, period, strict=True) if p
    ]:
        yield Note(
            f"Taken as an angle, so that whole turns make no difference: {_listed(angles)}. "
            "To change that, give angles= (--angle NAME=PERIOD, or --angle none)."
        )
    if targets.spread is None:
        return
    longer = f"Try {later(o)} with tail={4 * tail:.6g} (--tail {4 * tail:.6g})"
    bounded = tally.runs.sum() + tally.unsettled
    change = np.array([np.linalg.norm(each) for each in targets.spread])
    if tally.runs[restless := change > _RESTLESS].sum() > _REAL_SHARE * bounded:
        yield Note(
            f"The tail of {tail:.6g} is too short to resolve the attractors: between its halves, "
            f"the runs of {_listed(np.array(targets.names)[restless])} change by "
            f"{change.max():.0%} of the variables' ranges. {longer}.",
            "labels",
            "the tail is too short",
        )
    if tally.unsettled > _REAL_SHARE * bounded:
        yield Note(
            f"{tally.unsettled / bounded:.0%} of the bounded runs are unsettled: too few others "
            "are like them, so the attractors are not resolved. "
            f"{longer}, more starts, or radius={2 * (targets.radius or 0):g} (--radius).",
            "labels",
            "many runs are unsettled",
        )


def judge(
    scene: Scene,
    targets: Targets,
    runs: Runs,
    starts: Starts,
    labels: np.ndarray,
    arrived: np.ndarray,
) -> list[Note]:
    """`labels` index the names of `targets`."""

    def sample(label: int) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero((labels == label) & ~arrived)
        rows = rows[:: -(-len(rows) // 32)]
        return runs.final[rows].astype(float), starts[rows]

    tally = Tally.of(targets, labels, arrived)
    # Runs that were given up have a note of their own.
    tally = tally._replace(unsettled=tally.unsettled - int(np.isin(runs.status, GAVE_UP).sum()))
    advice = divergence_advice(scene.model, scene.options, starts, runs.status)
    return [
        *(Note(text, "divergence") for text in advice),
        *_on_arrival(scene, targets, tally, sample),
        *(_on_tails if targets.features else _on_states)(scene, targets, tally),
    ]


def announce(notes: Sequence[Note], divergence: bool = True) -> None:
    """At most one warning of each kind. A long sweep's further notes stay in its result."""
    for kind, category in (("divergence", DivergenceWarning), ("labels", LabelWarning))[
        not divergence :
    ]:
        texts = [note.text for note in notes if note.kind == kind]
        warn(texts[:3] + [f"({len(texts) - 3} more are in .notes.)"] * (len(texts) > 3), category)
