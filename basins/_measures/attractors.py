"""What each label of a map stands for."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from basins._classify.labeller import Labelled, Labeller
from basins._classify.orbits import Orbit
from basins._classify.regimes import with_kinds
from basins._classify.system import System
from basins._classify.targets import Targets
from basins._classify.trials import described
from basins._classify.verdict import announce
from basins._codes import Special
from basins._display import numbers_text
from basins._errors import InputError
from basins._maps.again import labeller_of, typical_starts
from basins._measures.source import without_checkpoint
from basins._results.maps import MapData
from basins._run.engine import Engine
from basins._run.options import Options, Resources
from basins._stability.criteria import decay_rate, map_moduli
from basins._stability.equilibrium import EquilibriumData
from basins._stability.find import equilibria_at
from basins._stability.linearise import linearised

_MAJORITY = 0.75  # of a label's starts, which must agree
_RADIUS = 1e-3  # of the smallest scale
_ON_A_SET = 8  # points of a line of equilibria that are probed
_CONCLUSIVE = 0.95  # of the probes, which must have ended somewhere


@dataclass(frozen=True, eq=False, repr=False)
class Attractor:
    """What the runs of one label reach.

    Attributes:
        kind: "equilibrium", "periodic", "quasiperiodic", "chaotic", "drifting",
            "heteroclinic", "continuum" (a family of neutral orbits) or "unknown".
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
        orbit: Late states of the run that made the label, `(times, variables)`.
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


def _probes(system: System, targets: Targets, search: Search) -> tuple[float | None, np.ndarray]:
    """A radius, and starts on a sphere round each equilibrium. None if those cannot be known."""
    model, size = system.model, len(system.unit)
    if len(model.bounds) < size or system.is_forced():
        return None, np.zeros((0, size))
    found = [
        e.points[:: -(-len(e.points) // _ON_A_SET)] for e in equilibria_at(model, system.options.t0)
    ]
    low, high = model.box
    beyond = [p[:1] for p in targets.points.values() if ((p[0] < low) | (p[0] > high)).any()]
    centres = np.concatenate([np.zeros((0, size)), *found, *beyond])
    radius = search.radius or float(f"{_RADIUS * system.unit.min():.1g}")
    rays = np.random.default_rng(search.seed).normal(size=(len(centres), search.probes, size))
    starts = centres[:, None] + radius * rays / np.linalg.norm(rays, axis=-1, keepdims=True)
    return radius, starts.reshape(-1, size)


def _resting(system: System, name: str, start: np.ndarray, state: np.ndarray) -> Attractor:
    jacobians, o = system.field(state[None], slopes=True), system.options
    e = EquilibriumData(name, system.model.variables, state[None], jacobians, 0, system.model)
    exponent = 0.0  # with memory the approach is algebraic
    if not o.traits.memory and o.traits.discrete:
        exponent = float(np.log(map_moduli(e.jacobian, o.alpha, o.dt).max()) / o.dt)
    elif set(o.alpha) == {1}:
        exponent = decay_rate(linearised(system.model, e.points, jacobians, o.alpha, time=o.t_end))
    return Attractor("equilibrium", start, exponent, state[None], equilibrium=e, hidden=False)


def _moving(orbit: Orbit, size: int) -> Attractor:
    start, states = orbit.starts[0, :size], orbit.states[:, :size]
    return Attractor(orbit.kind, start, orbit.exponent, states, orbit.error, orbit.period)


def _reached(found: Labelled, rows: np.ndarray) -> tuple[str | None, int]:
    """The target at which most of these runs have arrived, and one of those runs."""
    labels = np.where(found.arrived[rows], found.labels[rows], -1)
    votes = (labels[:, None] == labels).mean(axis=1) * (labels >= 0)
    best = int(votes.argmax())
    return found.targets.names[labels[best]] if votes[best] >= _MAJORITY else None, rows[best]


def _in_one_system(
    labeller: Labeller,
    starts: dict[str, np.ndarray],
    stored: Targets,
    search: Search,
    engine: Engine,
) -> dict[str, Attractor]:
    """A label that has an orbit stands for that. The runs of any other show what they reach."""
    system, x0 = labeller.system, np.concatenate(list(starts.values()))
    found, size = engine.finish(labeller.work(x0, "describing")), x0.shape[1]
    found = engine.finish(described(found, exponents=True))
    edges = np.cumsum([len(each) for each in starts.values()])[:-1]
    each, reached = dict[str, Attractor](), dict[str, str | None]()
    for name, rows in zip(starts, np.split(np.arange(len(x0)), edges), strict=True):
        target, i = _reached(found, rows)
        if stored.orbits and name in stored.orbit_names:
            each[name] = _moving(stored.orbits.first(name), size)
            target = target if stored.orbits.varied else name
        elif found.targets.orbits and target in found.targets.orbit_names:
            each[name] = replace(_moving(found.targets.orbits.first(target), size), start=x0[i])
        elif target:
            points = found.targets.points[target]
            each[name] = _resting(
                system,
                name,
                x0[i],
                points[system.metric.nearest(points, found.runs.final[i] * 1.0)[1]],
            )
        else:
            each[name] = Attractor("unknown", x0[i], np.nan, found.runs.final[i, None])
        twin = next((k for k, other in reached.items() if target and other == target), None)
        each[name], reached[name] = replace(each[name], same_as=twin), target
    moving = [name for name, a in each.items() if a.kind not in ("equilibrium", "unknown")]
    radius, x0 = _probes(system, found.targets, search) if moving else (None, x0)
    if radius:
        found = engine.finish(labeller.after(found).work(x0, "probing"))
        names = {found.targets.names[k] for k in found.labels[found.arrived]}
        open_ = np.sum(~found.arrived & (found.labels != Special.DIVERGED)) > (
            1 - _CONCLUSIVE
        ) * len(x0)
        for name in moving:
            hidden = (
                False if reached[name] in names else None if open_ or not reached[name] else True
            )
            each[name] = replace(each[name], hidden=hidden, radius=radius, probes=len(x0))
    return each


def require_describable(options: Options) -> None:
    if max(options.alpha) > 1:
        raise InputError(f"attractors is for orders up to 1, got {max(options.alpha):g}.")


def describe(m: MapData, search: Search, resources: Resources) -> dict[str, Attractor]:
    require_describable((frame := m.single("attractors")).options)
    members, size, orbits = typical_starts(m), len(m.grid.variables), frame.targets.orbits
    members |= {k: orbits.first(k).starts for k in members if k in orbits.names} if orbits else {}
    systems: dict[tuple[float, ...], dict[str, np.ndarray]] = {}
    for name, starts in members.items():
        systems.setdefault(tuple(starts[0, size:].tolist()), {})[name] = starts[:, :size]
    found: dict[str, Attractor] = {}
    with Engine(without_checkpoint(resources)) as engine:
        whole = labeller_of(m, engine).system
        orbits = orbits and engine.finish(with_kinds(whole, orbits, True))
        for values, own in systems.items():
            model, options = frame.options.pinned(frame.model, np.array(values))
            known = Targets() if values or not orbits else Targets(orbits.names, orbits=orbits)
            labeller = Labeller(replace(whole, model=model, options=options), known, grows=True)
            where = dict(zip(m.grid.varied, values, strict=True))
            each = _in_one_system(labeller, own, Targets(orbits=orbits), search, engine)
            found |= {name: replace(a, where=where) for name, a in each.items()}
    announce(m.notes, divergence=False)
    return {name: found[name] for name in members}
