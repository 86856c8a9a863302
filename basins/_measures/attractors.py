"""What each label of a map stands for."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from basins._classify.regimes import KINDS, at_rest, cycle_lengths, kinds_of, regime_gather
from basins._classify.scene import Scene
from basins._classify.verdict import announce
from basins._display import numbers_text
from basins._errors import InputError
from basins._measures.hidden import Probes, are_alike, hidden_among, place_probes, tail_distances
from basins._measures.source import without_checkpoint
from basins._results.maps import MapData
from basins._run.engine import Batch, Engine, just
from basins._run.job import Gather, Job
from basins._run.options import Options, Resources
from basins._run.resolve import RTOL_FOR_EXPONENTS
from basins._run.runs import Runs
from basins._stability.criteria import decay_rate, map_moduli
from basins._stability.equilibrium import EquilibriumData
from basins._stability.linearise import linearised

_MEMBERS, _MAJORITY = 4, 0.75  # starts for each label, and the share that must agree
_CANDIDATES = 2**14
_WIDE = 1024  # batches are planned as for so many starts, and so share a compiled program
_SAVED, _DRAWN = 2**16, 2**14  # states


@dataclass(frozen=True, eq=False, repr=False)
class Attractor:
    """What the runs of one label reach.

    Attributes:
        kind: "equilibrium", "periodic", "quasiperiodic", "chaotic", "drifting" or "unknown".
        start: A start that reaches it.
        where: The values of the map's orders and parameters there, if some are axes. All else is
            said of that place.
        exponent, error: The largest Lyapunov exponent.
        period: Of a cycle, in units of time.
        equilibrium: The equilibrium, if it is one.
        hidden: False if it is an equilibrium or a probe reached it, True if none did, and None if
            that is unknown.
        radius, probes: How far from the equilibria the probes began, and their number.
        same_as: An earlier label that reaches the same attractor, if there is one.
        orbit: Late states of the run from `start`, `(times, variables)`.
    """

    kind: str
    start: np.ndarray
    exponent: float
    orbit: np.ndarray
    error: float = 0.0
    period: float | None = None
    equilibrium: Any = None
    hidden: bool | None = None
    radius: float | None = None
    probes: int = 0
    same_as: str | None = None
    where: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Attractor: {', '.join(filter(None, cells_of(self)[:3]))}>"


def cells_of(a: Attractor) -> list[str]:
    """For a table: its kind, exponent, origin and start."""
    kind = a.kind + (f", period {a.period:.4g}" if a.period else "")
    kind += f", the same as {a.same_as}" if a.same_as else ""
    origin = {True: "hidden", False: "self-excited", None: "unknown"}[a.hidden]
    if a.equilibrium:
        kind, origin = f"{kind} at {numbers_text(a.equilibrium.state, 4)}", ""
    elif a.radius:
        origin += f" ({a.probes:,} probes at {a.radius:g})" if a.probes else " (no equilibria)"
    exponent = f"{a.exponent:.3g}" + f" ± {a.error:.1g}" * bool(a.error)
    where = ", ".join(f"{name} = {value:.4g}" for name, value in a.where.items())
    return [kind, exponent, origin, numbers_text(a.start, 4) + f" at {where}" * bool(where)]


class Search(NamedTuple):
    radius: float | None
    probes: int
    seed: int


def _members(m: MapData) -> dict[str, np.ndarray]:
    """For each label that occurs, a few starts deep inside its region, arrived if any have.

    They share their orders and parameters.
    """
    labels, arrived, found = m.layers["labels"][0], m.layers["arrived"][0], {}
    for code in np.unique(labels[labels >= 0]):
        own, name = labels == code, m.names[code]
        if (own & arrived).any() and m.frames[0].targets.stability(name) != "unstable":
            own &= arrived
        depth = ndimage.distance_transform_cdt(np.pad(own.reshape(m.grid.shape), 1), "taxicab")
        depth = depth[(slice(1, -1),) * depth.ndim].ravel()
        rows = np.random.default_rng(0).permutation(np.flatnonzero(own))
        rows = rows[np.argsort(-np.minimum(depth[rows], 3), kind="stable")]
        starts, size = m.grid[rows[:_CANDIDATES]], len(m.grid.variables)
        found[name] = starts[(starts[:, size:] == starts[0, size:]).all(axis=1)][:_MEMBERS]
    return found


def _following(scene: Scene) -> Job:
    """The job that follows runs with a tangent, and saves their orbits."""
    o = scene.options
    if not o.tolerance:
        o = replace(o, method=o.traits.stand_in) if o.traits.starting_weights else o
        saving: dict[str, Any] = {"save_every": 1 if o.traits.discrete else -(-o.steps // _SAVED)}
    else:
        o = replace(o, tolerance=replace(o.control, rtol=min(o.control.rtol, RTOL_FOR_EXPONENTS)))
        saving = {"times": np.linspace(o.t_end - o.span / 2, o.t_end, 2 * _DRAWN)}
    return Job(scene.model, o, regime_gather(replace(scene, options=o))._replace(**saving))


def _resting(scene: Scene, name: str, start: np.ndarray, state: np.ndarray) -> Attractor:
    jacobians, o = scene.field(state[None], slopes=True), scene.options
    e = EquilibriumData(name, scene.model.variables, state[None], jacobians, 0, scene.model)
    exponent = 0.0  # with memory the approach is algebraic
    if not o.traits.memory and o.traits.discrete:
        exponent = float(np.log(map_moduli(e.jacobian, o.alpha, o.dt).max()) / o.dt)
    elif set(o.alpha) == {1}:
        exponent = decay_rate(linearised(scene.model, e.points, jacobians, o.alpha, time=o.t_end))
    return Attractor("equilibrium", start, exponent, state[None], equilibrium=e, hidden=False)


def _moving(
    scene: Scene, engine: Engine, starts: list[np.ndarray], seen: list[Runs]
) -> list[Attractor]:
    """From each label's `starts`, and the runs that the map's own method makes from them."""
    job, found = _following(scene), []
    own, tail = replace(scene, options=job.options), job.options.span / 2
    works = [just(Batch(job, x0, "describing", _MEMBERS)) for x0 in starts]
    for x0, before, runs in zip(starts, seen, engine.drive(works), strict=True):
        kinds, good = np.full(len(x0), KINDS.index("unknown")), runs.bounded
        if good.any():
            good[good] = are_alike(tail_distances(scene, tail, runs[good], [before])[:, 0])
        if good.any():
            kinds[good] = kinds_of(own, runs[good], x0[good], tail)
        i = int(np.argmax(kinds == np.bincount(kinds).argmax()))
        kind = KINDS[kinds[i]] if np.mean(kinds == kinds[i]) >= _MAJORITY else "unknown"
        period = float(cycle_lengths(own, runs, kinds)[i]) if kind == "periodic" else None
        orbit = runs.path[i, -min(_DRAWN, runs.path.shape[1] // 2) :]
        exponent, error = runs.exponents[i].item(), runs.exponent_errors[i].item()
        found.append(Attractor(kind, x0[i], exponent, orbit, error, period))
    return found


def _twins(scene: Scene, tail: float, moving: dict[str, Runs]) -> dict[str, str]:
    """For the labels whose runs are on an earlier label's attractor, that label."""
    names, twins = list(moving), {}
    for i, name in enumerate(names[1:], 1):
        distances = tail_distances(scene, tail, moving[name], [moving[k] for k in names[:i]])
        if (alike := are_alike(distances).mean(axis=0) >= _MAJORITY).any():
            twins[name] = names[alike.argmax()]
    return twins


def require_describable(options: Options) -> None:
    if max(options.alpha) > 1:
        raise InputError(f"attractors is for orders up to 1, got {max(options.alpha):g}.")


def _described(
    scene: Scene,
    members: dict[str, np.ndarray],
    probing: Callable[[], Probes | None],
    engine: Engine,
) -> dict[str, Attractor]:
    """Of the labels of one system, from some starts of each."""
    job = Job(scene.model, scene.options, Gather(tail=(tail := scene.options.span / 2)))
    found: dict[str, Attractor] = {}
    moving: dict[str, Runs] = {}
    runs = engine.finish(
        just(Batch(job, np.concatenate(list(members.values())), "describing", _WIDE))
    )
    for name, x0 in members.items():
        own, runs = runs[: len(x0)], runs[len(x0) :]
        own, x0 = own[own.bounded], x0[own.bounded]
        members[name] = x0
        if not len(own):
            continue
        if (rest := at_rest(scene, own, x0, tail)).mask.mean() >= _MAJORITY:
            found[name] = _resting(scene, name, x0[rest.mask][0], rest.state[rest.mask][0])
        else:
            moving[name] = own
    if not moving:
        return found
    seen = list(moving.values())
    others = _moving(scene, engine, [members[name] for name in moving], seen)
    if probes := probing():
        runs = engine.finish(just(Batch(job, probes.starts, "probing", _WIDE)))
        evidence: dict[str, Any] = {"radius": probes.radius, "probes": len(runs)}
        others = [
            replace(a, hidden=None if a.kind == "unknown" else hidden, **evidence)
            for a, hidden in zip(others, hidden_among(scene, tail, probes, runs, seen), strict=True)
        ]
    twins = _twins(scene, tail, moving)
    return found | {
        k: replace(a, same_as=twins.get(k)) for k, a in zip(moving, others, strict=True)
    }


def describe(m: MapData, search: Search, resources: Resources) -> dict[str, Attractor]:
    require_describable((frame := m.single("attractors")).options)
    model, members, size = frame.model.runnable(), _members(m), len(m.grid.variables)
    systems: dict[tuple[float, ...], dict[str, np.ndarray]] = {}
    for name, starts in members.items():
        systems.setdefault(tuple(starts[0, size:].tolist()), {})[name] = starts[:, :size]
    # Learnt targets lie at the parameters of the runs that showed them.
    targets = replace(frame.targets, learnt=()) if m.grid.varied else frame.targets
    found: dict[str, Attractor] = {}
    with Engine(without_checkpoint(resources)) as engine:
        for values, own in systems.items():
            scene = Scene(*frame.options.pinned(model, np.array(values)), m.grid.box)
            where = dict(zip(m.grid.varied, values, strict=True))
            each = _described(scene, own, partial(place_probes, scene, targets, *search), engine)
            found |= {name: replace(a, where=where) for name, a in each.items()}
    announce(m.notes, divergence=False)
    return {name: found[name] for name in members if name in found}
