"""Measures of how irregular a series is: each is near 0 for a regular one, and at most 1."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

MEASURES = {
    "zero_one": "K of the 0-1 test",
    "permutation_entropy": "permutation entropy",
    "spectral_entropy": "spectral entropy",
}
SHORTEST = 50
"""A shorter series has no measures."""

MEASURED_RETURNS = 1024
"""How many of a run's latest returns a chart measures."""

PEAK_ERROR = 1e-3
"""Of a flow's swing: the resolution of its peaks, which are interpolated between its steps."""

ROUNDING = 1e-14
"""Of its size: the resolution of any series."""

FREQUENCIES = np.pi * (0.2 + 0.6 * np.sort((np.arange(1, 26) * (5**0.5 - 1) / 2) % 1))
"""Of the 0-1 test. They are spread over (pi/5, 4 pi/5), and in resonance with no short period."""

_AT_ONCE = 2**21  # values


class Series(NamedTuple):
    """Some series, each less its mean and over its largest size."""

    x: np.ndarray  # (series, values), with zeros before the first of a shorter one
    lengths: np.ndarray
    resolution: np.ndarray  # differences below this are not real

    @classmethod
    def of(cls, values: np.ndarray, resolution: np.ndarray) -> "Series":
        """From rows that are padded with NaN."""
        known = np.isfinite(values)
        x, lengths = np.where(known, values, 0.0), known.sum(axis=1)
        size = np.maximum(x.max(axis=1, initial=1e-300), -x.min(axis=1, initial=0))
        x /= size[:, None]
        x -= (x.sum(axis=1) / np.maximum(lengths, 1))[:, None]
        x *= known
        return cls(x, lengths, resolution / size + ROUNDING)

    @property
    def varies(self) -> np.ndarray:
        return np.einsum("sn,sn->s", self.x, self.x) > self.lengths * self.resolution**2

    @property
    def lags(self) -> np.ndarray:
        """Of the 0-1 test: a tenth of a long series. A short one gives more, since a cycle looks
        random over less than about four of its periods.
        """
        return np.maximum(self.lengths // 10, np.minimum(self.lengths // 2, 100))

    def rows(self, index: np.ndarray) -> "Series":
        lengths = self.lengths[index]
        return Series(self.x[index, -lengths.max() :], lengths, self.resolution[index])


def _mean_squares(series: Series, lags: int) -> Iterator[np.ndarray]:
    """The mean squared displacement of (p, q) over 1 to `lags` values, each `(c, series)`.

    Summed over every window that overlaps the series, it is a double sum of the autocovariance.
    The windows that stick out at either end are then taken off, so no whole walk is ever formed.
    """
    (x, lengths, _), steps = series, np.arange(lags)[:, None]
    size = scipy.fft.next_fast_len(x.shape[1] + lags, True)
    spectrum = scipy.fft.rfft(x, size)
    products = scipy.fft.irfft(spectrum * spectrum.conj(), size)[:, :lags].T.copy()
    products[1:] *= 2  # for the negative lags
    phases = (steps * FREQUENCIES)[..., None]
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    ends = np.stack([np.take_along_axis(x.T, steps - lengths, 0), x.T[::-1][:lags]], axis=1)
    ends, short_waves = (a.astype("float32", "C") for a in (ends, waves))  # for a small correction
    growth, total = np.zeros((2, len(FREQUENCIES), len(x)))
    walks = np.zeros((2, 2, *total.shape), "float32")  # from each end, in p and q
    for n in range(lags):
        growth += products[n] * waves[n, 0]
        total += growth - np.einsum("ewcs,ewcs->cs", walks, walks)
        walks += ends[n, :, None, None] * short_waves[n]
        yield total * (1 / (lengths - n))


def zero_one_by_frequency(series: Series) -> np.ndarray:
    """K for each of the `FREQUENCIES`, by the correlation method. All series have the same lags.

    See Gottwald and Melbourne, SIAM Journal on Applied Dynamical Systems 8 (2009) 129-145. Taking
    the mean out of the series does what their oscillatory term does. Their damping term here hides
    a diffusion that is no faster than that of errors within the resolution.
    """
    n = np.arange(1, series.lags[0] + 1)
    damping = len(n) * series.resolution**2 * np.sin(2**0.5 * n)[:, None]
    ramp = (n - n.mean()) / np.linalg.norm(n - n.mean())
    first, second, moment = np.zeros((3, len(FREQUENCIES), len(series.x)))
    for k, square in enumerate(_mean_squares(series, len(n))):
        square += damping[k]
        first += square
        second += square * square
        moment += ramp[k] * square
    return (moment / np.sqrt(np.maximum(second - first**2 / len(n), 1e-300))).T


def _zero_one(series: Series) -> np.ndarray:
    return np.median(zero_one_by_frequency(series), axis=1)


def _entropy(weights: np.ndarray) -> np.ndarray:
    """Of each row's shares, over its largest possible value."""
    shares = weights / weights.sum(axis=1, keepdims=True)
    return scipy.special.entr(shares).sum(axis=1) / np.log(weights.shape[1])


def _permutation_entropy(series: Series, order: int) -> np.ndarray:
    """Of the rankings of `order` consecutive values. Equal ones rank as they come.

    See Bandt and Pompe, Physical Review Letters 88 (2002) 174102.
    """
    x, _, resolution = series
    shifted = [x[:, k : x.shape[1] - order + 1 + k] for k in range(order)]
    codes, patterns = np.zeros(shifted[0].shape, int), 1  # Lehmer's, which numbers the rankings
    for k in reversed(range(order - 1)):
        floor = shifted[k] - resolution[:, None]
        codes += patterns * sum(later < floor for later in shifted[k + 1 :])
        patterns *= order - k
    codes += patterns * np.arange(len(x))[:, None]
    return _entropy(np.bincount(codes.ravel(), minlength=patterns * len(x)).reshape(len(x), -1))


def _spectral_entropy(series: Series) -> np.ndarray:
    """Of the periodogram: Inouye et al., Electroenceph. Clin. Neurophysiol. 79 (1991) 204-210."""
    power = np.abs(scipy.fft.rfft(series.x)) ** 2
    power[:, 1 : (series.x.shape[1] + 1) // 2] *= 2  # for their negative frequencies
    return _entropy(power)


def measured(series: Series, names: Iterable[str], order: int = 3) -> dict[str, np.ndarray]:
    """One that is too short gets NaN, and one that is constant within its resolution 0."""
    # Each function takes series that agree in what stands beside it.
    functions: dict[str, tuple[Callable[[Series], np.ndarray], np.ndarray]] = {
        "zero_one": (_zero_one, series.lags),
        "permutation_entropy": (partial(_permutation_entropy, order=order), series.lengths),
        "spectral_entropy": (_spectral_entropy, series.lengths),
    }
    found = {name: np.where(series.lengths < SHORTEST, np.nan, 0.0) for name in names}
    wanted = series.varies & (series.lengths >= SHORTEST)
    for name, values in found.items():
        function, keys = functions[name]
        for key in np.unique(keys[wanted]):
            alike = np.flatnonzero(wanted & (keys == key))
            parts = min(1 + series.lengths[alike].sum() // _AT_ONCE, len(alike))
            for rows in np.array_split(alike, parts):
                values[rows] = function(series.rows(rows))
    return found
