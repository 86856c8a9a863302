"""What one closely sampled run shows: whether it has settled, and on which orbit."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from basins._classify.metric import AT, NEAR, length
from basins._classify.orbits import FINEST, Orbit, Orbits, Trace, spread
from basins._classify.sampling import Sampling

# Of the span. A power of t falls by the same factor from each window to the next.
_WINDOWS = 2 ** (np.arange(-2, 3) / 2)
_BLOCKS = 64  # of the last window, which are compared with each other
_CHANCE = 2  # by this factor two distances on one chaotic orbit may differ
_MARGIN = 1.5  # on the estimate of how far an orbit has yet to move
_SLACK = 1.25  # on the rate at which it must slow down
_FEWEST_TURNS = 7  # in the last three windows, so that even the first holds a whole one
_BIASED = 0.012  # of its size: how far a method that remembers the start may move one orbit
_VISITS = 4  # to one saddle, which must each last longer than the one before


class Examination:
    """Of a run with these states at these times, which reach to twice the span."""

    def __init__(
        self, sampling: Sampling, known: Orbits, t: np.ndarray, x: np.ndarray, start: np.ndarray
    ) -> None:
        self._system, self._t, self._x = sampling.system, t / sampling.system.options.span, x
        _, *self._windows = np.split(x, edges := np.searchsorted(self._t, _WINDOWS[:-1]))
        self._odd = (self._t[edges[-1] :] - _WINDOWS[-2]) / np.diff(_WINDOWS)[-1] * _BLOCKS % 2 > 1
        self.unsettled = Orbit("", x[edges[1] :], start[None], sampling.travels(x), 0, np.inf)
        self._metric, self._size = known.metric_for(self.unsettled.travels), 0.0
        self._known, self._swells = known, False  # or shrinks
        if min(*map(len, self._windows), self._odd.sum(), (~self._odd).sum()) >= 2:
            # The smaller of two, since a run that leaves sweeps through much.
            parts = (spread(window, 4 * _BLOCKS) for window in self._windows[1::2])
            swings = (np.ptp(self._metric.offset(part, part[0]), axis=0) for part in parts)
            size, larger = sorted(float(length(swing)) for swing in swings)
            self._swells = larger > _CHANCE * size
            # What travels, and the phase of a forcing, go through a whole scale.
            self._size = max(size, bool(self.unsettled.travels.any() or sampling.phase))

    @property
    def moves(self) -> bool:
        """If it does not, the test of rest has had its say."""
        return self._size > 10 * AT

    def _distance(self, later: np.ndarray, earlier: np.ndarray) -> float:
        return float(Trace(earlier, self._metric).distance(spread(later)))

    @cached_property
    def _grain(self) -> float:
        """How far its late states lie from each other."""
        return self._distance(self._windows[-1][self._odd], self._windows[-1][~self._odd])

    @property
    def repeats(self) -> bool:
        return self._grain < FINEST * self._size / 4

    def orbit(self) -> Orbit | None:
        """If it has settled by the end of the span: it stays, or moves little and ever less."""
        turns = self._known.turns(self.unsettled)
        if self._swells or (turns.size and turns.max() < _FEWEST_TURNS):
            return None
        windows, size, noise = self._windows, self._size, _CHANCE * self._grain
        # Both ways, since in one variable a shrinking swing stays within its earlier self.
        moved = max(self._distance(windows[3], windows[1]), self._distance(windows[1], windows[3]))
        drift = max(moved - noise, 0)
        # With memory an orbit closes in like t^-order, and without it faster.
        fading = 2 ** -min(float(self._system.of(self.unsettled.starts).settings.orders.min()), 1)
        if (doubt := _MARGIN * drift / (1 - fading)) > NEAR * size:
            return None
        third = self._distance(windows[3], windows[2])
        if max(drift, third - noise) > FINEST * size / 2:
            first, second = map(self._distance, windows[1:3], windows)
            if third >= second or third > max(_SLACK * fading * first, noise):
                return None
        resolution = _CHANCE * self._distance(windows[3], np.concatenate(windows[1:3]))
        resolution += (_BIASED if self._system.options.traits.biased_by_start else FINEST) * size
        settled = replace(self.unsettled, resolution=resolution, doubt=doubt, repeats=self.repeats)
        return replace(settled, turns=float(min(turns, default=np.inf)))

    def heteroclinic(self, saddles: np.ndarray) -> Orbit | None:
        """If the run goes round some of the `saddles`, and stays ever longer at each.

        May and Leonard, SIAM Journal on Applied Mathematics 29 (1975) 243-253. With memory no run
        can come ever closer.
        """
        system, x = self._system, self._x
        if len(saddles) < 2 or x.shape[1] > len(system.unit) or system.memory_rate.any():
            return None
        if np.median(system.metric.nearest(saddles, spread(self.unsettled.states))[0]) > NEAR:
            return None
        gap, which = system.metric.nearest(saddles, x)
        place = np.where(gap <= NEAR, which, -1)
        visits, close = np.flatnonzero(np.diff(place, prepend=-2)), np.unique(place[gap <= 10 * AT])
        stays = np.diff(self._t[visits], append=self._t[-1])
        for saddle in close if len(close) > 1 else ():
            own = np.flatnonzero(place[visits] == saddle)[-_VISITS:]
            # The last stay may have been cut short.
            own = own[:-1] if own[-1] == len(visits) - 1 and stays[-1] < stays[own].max() else own
            if len(own) > 1 and (stays[own[1:]] > (1 + NEAR) * stays[own[:-1]]).all():
                loop = x[visits[own[-2]] :]
                return replace(
                    self.unsettled, states=loop, resolution=NEAR, doubt=0, kind="heteroclinic"
                )
        return None
