"""Whether orbits that look settled attract."""

import itertools
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from basins._classify.metric import NEAR, length
from basins._classify.orbits import NO_ATTRACTORS, Orbit, Orbits
from basins._classify.sampling import STATES, Sampling
from basins._run.engine import Work
from basins._stability.search import nullity

_SHIFTS = 2 * NEAR / 2.5 ** np.arange(6)[::-1]  # of a start, in scales
_EARLY = 0.35  # of twice the span: where the states begin that show whether a run came that way
_AS_SHARP = 1.5  # times an orbit's reach


def _has_memory(sampling: Sampling, orbit: Orbit) -> bool:
    return bool(sampling.system.of(orbit.starts[:1]).memory_rate.any())


def _closed_in_on(
    known: Orbits, extents: np.ndarray, orbit: Orbit, x: np.ndarray, gone: Collection[str]
) -> str | None:
    """The name of an earlier orbit on which this one's runs have the late states `x`.

    A cycle may lie within the blur of chaos, so only one about as sharp counts.
    """
    place = known.each.index(orbit)
    others = (known.each[i] for i in np.argsort(length(extents[:place] - extents[place])))
    sharp = (
        o
        for o in others
        if (o.repeats or o.reach <= _AS_SHARP * orbit.reach)
        and not (o.name in gone or o.kind in NO_ATTRACTORS)
    )
    for other in itertools.islice(sharp, 2):
        if known.trace(other, other.travels).distance(x).max() <= other.reach:
            return other.name
    return None


def fates(sampling: Sampling, known: Orbits, new: list[Orbit]) -> Work[dict[str, str]]:
    """New names for those of the `known` orbits that prove to be transients within 8 spans.

    The name is empty if no run is left on one, and another orbit's if it closes in on that.

    A run may linger by an unstable cycle, and a fading memory can hold a spiral still. Near a
    fractal boundary a longer run may take another way from its start, so one more begins on the
    orbit itself, where a state is all that a start needs.
    """
    if not new:
        return {}
    o, size = sampling.job.options, len(sampling.system.unit)
    restarts = not (sampling.system.model.lags or sampling.phase)
    starts = [orbit.starts if _has_memory(sampling, orbit) else orbit.starts[:1] for orbit in new]
    for i, orbit in enumerate(new if restarts else ()):
        on_it = np.append(orbit.states[len(orbit.states) // 2, :size], orbit.starts[0, size:])
        starts[i] = np.vstack([starts[i], on_it])
    # The cost of exact memory grows with the square of the span.
    job = replace(
        sampling.job, options=o.longer() if sampling.job.capacity else o.longer().longer()
    )
    runs, x = yield from sampling.late_states(job, np.vstack(starts), _EARLY * o.span, 16 * STATES)
    names, edges = dict[str, str](), np.cumsum(list(map(len, starts)))[:-1]
    extents = known.extents(known.each)
    for orbit, rows in zip(new, np.split(np.arange(len(x)), edges), strict=True):
        trace, bounded = known.trace(orbit, orbit.travels), runs.bounded[rows]
        early, late = x[rows, :STATES], x[rows, -2 * STATES :]
        was_there = trace.distance(early) <= 2 * orbit.reach + NEAR
        stays = bounded & (trace.distance(late) <= orbit.reach * (1 if orbit.repeats else 2))
        stays &= known.swings_like(orbit, late)
        # The run that traced it decides, if it came that way again.
        if stays[0] or (stays.any() and not was_there[0]):
            if name := _closed_in_on(known, extents, orbit, late[stays], names):
                names.setdefault(orbit.name, name)
        elif restarts or (was_there | ~bounded).any():
            names[orbit.name] = ""
    return names


def _in_proportion(away: np.ndarray, noise: float) -> np.ndarray:
    """For `(ways, shifts)`: whether all smaller shifts ended as much nearer as they are smaller."""
    expected = away[:, :, None] * _SHIFTS / _SHIFTS[:, None]
    fits = np.abs(away[:, None] - expected) <= expected / 2.5 + noise
    return (
        (fits | ~np.tri(len(_SHIFTS), dtype=bool)).all(axis=2)
        & (away > 10 * noise)
        & (_SHIFTS[0] < _SHIFTS)
    )


def _may_be_neutral(sampling: Sampling, orbit: Orbit) -> bool:
    """With memory that takes a symmetry or a conserved sum, and so a singular Jacobian."""
    if not _has_memory(sampling, orbit):
        return True
    system = sampling.system.of(orbit.starts[:1])
    x = orbit.states[:: -(-len(orbit.states) // 4), : len(system.unit)]
    return all(nullity(system.field(each[None], slopes=True), system.unit).all() for each in x)


def are_neutral(sampling: Sampling, known: Orbits, new: list[Orbit]) -> Work[set[str]]:
    """The names of those that lie in a continuum of orbits.

    There runs from shifted starts stay away in proportion to their shifts. Round an attractor they
    come back, or go to another.
    """
    if not (new := [orbit for orbit in new if _may_be_neutral(sampling, orbit)]):
        return set()
    system, size = sampling.system, len(sampling.system.unit)
    ways = (1 + np.arange(size) * 0.618 % 1) * np.array([[1], [-1]]) ** np.arange(1, size + 1)
    ways *= system.unit / np.linalg.norm(ways, axis=1, keepdims=True)
    starts = np.tile(np.array([o.starts[0] for o in new])[:, None, None], (1, 2, len(_SHIFTS), 1))
    starts[..., :size] += ways[:, None] * _SHIFTS[:, None]
    flat = starts.reshape(-1, starts.shape[-1])
    _, x = yield from sampling.late_states(sampling.job, flat, system.options.span / 2, 4 * STATES)
    neutral, unproven = set(), set()
    for orbit, own in zip(new, x.reshape(*starts.shape[:3], 2, -1, x.shape[-1]), strict=True):
        gaps, _ = known.trace(orbit, orbit.travels).gaps(own, 4 * NEAR)
        early, late = np.moveaxis(gaps.mean(axis=-1), -1, 0)
        noise = orbit.doubt / 4 + orbit.resolution / (10 if orbit.repeats else 2)
        if (_in_proportion(late, noise) & (late > 0.75 * early) & (late < 2 * NEAR)).any():
            neutral.add(orbit.name)
        elif (late[:, len(_SHIFTS) // 2 :] > noise).all():
            unproven.add(orbit.name)
    # Beside a continuum, an orbit must show that it attracts.
    beside = neutral or any(orbit.kind == "continuum" for orbit in known.each)
    return neutral | unproven if beside else neutral
