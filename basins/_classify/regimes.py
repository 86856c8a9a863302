"""The kind of a run's late motion. docs/attractors.md gives the rules in words."""

import itertools
from dataclasses import replace

import numpy as np

from basins._classify.metric import NEAR, size
from basins._classify.orbits import Orbit, Orbits
from basins._classify.rests import rests_of
from basins._classify.sampling import Sampling
from basins._classify.system import System
from basins._run.engine import Work
from basins._run.exponents import Spectrum
from basins._run.job import Gather, Job
from basins._run.options import Options
from basins._run.resolve import RTOL_FOR_EXPONENTS
from basins._run.rhythm import Rhythm
from basins._run.runs import Runs

KINDS = ("equilibrium", "periodic", "quasiperiodic", "chaotic", "drifting", "unknown")

_STILL = 1e-9  # of the scales
_STEADY, _FADING = 0.02, 0.002  # changes of the swing's size between the halves of the tail
_STRETCHED = 6  # e-foldings of the tangent. With memory, a cycle's grows like a power of t
_SIGNIFICANT = 2.5  # errors
_RETURNS = 48  # that a torus must have shown
_TRIES, _LONG = 3, 2**18  # spans, each 4 times the last; and steps, beyond which none follows
_SHORT = 12  # returns in a period


def _swelling(runs: Runs, scales: np.ndarray) -> np.ndarray:
    """By what share the swing's size changes between the halves of the tail."""
    spread, change = runs.tail[..., 1] / scales, runs.tail_change[..., 1] / scales
    return (spread * change).sum(axis=1) / np.maximum((spread**2).sum(axis=1), 1e-300)


def _at_rest(system: System, runs: Runs, starts: np.ndarray) -> np.ndarray:
    """A run that merely passes an equilibrium swings too widely."""
    (low, high), (lower, higher) = (
        np.moveaxis(a[..., 2:4], -1, 0) for a in (runs.tail, runs.tail_change)
    )
    swing = high + np.minimum(higher, 0) - low - np.maximum(lower, 0)  # in the second half
    swing = size(swing / system.scales(runs.final.astype(float)))
    still = swing <= max(_STILL, 100 * np.finfo(runs.final.dtype).eps)
    fading = (_swelling(runs, system.unit) < -_STEADY) & (swing <= 2 * NEAR)
    if (rows := np.flatnonzero(fading & ~still)).size:
        still[rows] = rests_of(system, runs.final[rows], starts[rows]).attracts
    return still


def _circles_a_sink(system: System, runs: Runs) -> np.ndarray:
    ends = system.limits(runs.tail[..., 0].astype(float))
    return ends.is_root & (system.stability(ends.points, ends.jacobians) == "stable")


def largest_exponents(runs: Runs) -> tuple[np.ndarray, np.ndarray]:
    """And their errors. Above order 1 there are none."""
    if runs.exponents is None:
        return np.full(len(runs), np.nan), np.zeros(len(runs))
    return runs.exponents[:, 0], runs.exponent_errors[:, 0]


def kinds_of(system: System, runs: Runs, starts: np.ndarray, tail: float) -> np.ndarray:
    """For bounded runs with tails, exponents and rhythms: an index into `KINDS`."""
    system, rhythm = system.of(starts), Rhythm(*runs.rhythm.T)
    swing, travel = np.ptp(runs.tail[..., 2:4], axis=-1), np.abs(runs.tail[..., 4]) * tail
    extent = np.maximum(np.ptp(system.box, axis=0), system.model.widths)
    extent = np.where(system.period > 0, system.period, np.where(extent > 0, extent, 1))
    drifting = (swing > extent) & (travel > swing / 2)
    # An angle may wander off in chaos, where the other variables stay steady.
    wanders = drifting | (swing > extent) & (system.period > 0)
    swelling = _swelling(runs, np.where(wanders, np.inf, system.scales(runs.tail[..., 0])))
    steady = (np.abs(swelling) <= _STEADY) & ~wanders.any(axis=1)
    if (rows := np.flatnonzero(steady & (swelling < -_FADING))).size:
        steady[rows] = ~_circles_a_sink(system[rows], runs[rows])
    exponent, error = largest_exponents(runs)
    stretched = exponent * tail >= _STRETCHED
    # The returns of a torus fill a stretch. Those of a long cycle, or of weak chaos, lie in bands.
    fills = rhythm.gap < 0.15
    recurs = fills & (rhythm.returns >= _RETURNS) & (rhythm.recurrence < 0.3) & (rhythm.period == 0)
    # Near a resonance a torus passes for a long cycle.
    repeats = (rhythm.period > 0) & ((rhythm.period <= _SHORT) | (rhythm.recurrence <= 1e-4))
    tests = {
        "equilibrium": _at_rest(system, runs, starts),
        "periodic": steady & repeats,
        "chaotic": stretched & (exponent > _SIGNIFICANT * error) & (np.abs(swelling) < 0.5),
        "drifting": drifting.any(axis=1),
        "quasiperiodic": steady & ~stretched & recurs & (np.abs(rhythm.widening - 1) < 0.1),
    }
    return np.select(list(tests.values()), list(map(KINDS.index, tests)), KINDS.index("unknown"))


def cycle_lengths(system: System, runs: Runs, kinds: np.ndarray) -> np.ndarray:
    """The period in units of time; NaN where a run is not periodic."""
    steps = Rhythm(*runs.rhythm.T).duration
    return np.where(kinds == KINDS.index("periodic"), steps * system.options.dt, np.nan)


def regime_gather(o: Options, transient: float | None = None) -> Gather:
    spectrum = Spectrum.checked(o, 1, o.span / 2 if transient is None else transient)
    return Gather(tail=o.span - spectrum.transient, spectrum=spectrum, rhythm=True)


def _describing(system: System) -> Job:
    """Over twice the span, and with a tangent where there can be one."""
    o = system.options.longer()
    if o.tolerance:
        o = replace(o, tolerance=replace(o.control, rtol=min(o.control.rtol, RTOL_FOR_EXPONENTS)))
    elif o.traits.starting_weights:
        o = replace(o, method=o.traits.stand_in)
    gather = Gather(tail=o.span / 2, rhythm=True)
    plain = max(o.alpha) > 1 or o.steps < 32 or system.model.events
    return Job(system.model, o, gather if plain else regime_gather(o))


def with_kinds(system: System, known: Orbits, exponents: bool) -> Work[Orbits]:
    """Each orbit gets the kind of most of its starts, of those that reach it with a tangent too."""
    if not system.options.traits.discrete:  # a flow that travels along one curve needs no tangent
        each = (
            replace(o, kind=o.kind or "drifting" * bool(o.repeats and o.travels.any()))
            for o in known.each
        )
        known = replace(known, each=tuple(each))
    lacking = ("", "drifting") if exponents else ("",)
    wanted = [o.kind in lacking and np.isnan(o.exponent) for o in known.each]
    for _ in range(_TRIES):
        known = yield from _described(system, known, list(itertools.compress(known.each, wanted)))
        wanted = [was and o.kind == "unknown" for was, o in zip(wanted, known.each, strict=True)]
        # A span that serves the labels may hold too few turns to show a kind.
        o = system.options
        if not any(wanted) or o.memory == "exact" or o.steps > _LONG or not system.goes_on:
            break
        system = replace(system, options=o.longer().longer())
    return known


def _described(system: System, known: Orbits, wanted: list[Orbit]) -> Work[Orbits]:
    if not wanted:
        return known
    job, span = _describing(system), system.options.span
    starts = np.concatenate([orbit.starts for orbit in wanted])
    own = replace(system, options=job.options)
    runs, x = yield from Sampling(system).late_states(job, starts, span)
    kinds = np.full(len(runs), unknown := KINDS.index("unknown"))
    if runs.bounded.any():
        kinds[runs.bounded] = kinds_of(own, runs[runs.bounded], starts[runs.bounded], span)
    figures = np.c_[cycle_lengths(own, runs, kinds), *largest_exponents(runs)]
    described: dict[Orbit, Orbit] = {}
    edges = np.cumsum([len(orbit.starts) for orbit in wanted])[:-1]
    for orbit, rows in zip(wanted, np.split(np.arange(len(runs)), edges), strict=True):
        away = known.trace(orbit, orbit.travels).distance(x[rows])
        rows = rows[runs.bounded[rows] & (away <= orbit.reach + NEAR / 5)]
        described[orbit] = replace(
            orbit, kind=orbit.kind or "drifting" * bool(orbit.travels.any()) or "unknown"
        )
        if rows.size:
            i = max(rows, key=lambda i: (kinds[i] != unknown) * np.sum(kinds[rows] == kinds[i]))
            period, exponent, error = figures[i].tolist()
            described[orbit] = replace(
                orbit,
                kind=KINDS[kinds[i]],
                period=None if np.isnan(period) else period,
                exponent=exponent,
                error=error,
            )
    return replace(known, each=tuple(described.get(orbit, orbit) for orbit in known.each))
