"""Measures of how irregular a series is: each is near 0 for a regular one, and at most 1.

All take `(series, values)`, and each series' `resolution`: differences below that are not real.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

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

_AT_ONCE = 2**19  # values


def _lags(length: int) -> int:
    """A tenth of a long series. A short one gives more, since a cycle looks random over less than
    about four of its periods.
    """
    return max(length // 10, min(length // 2, 100))


def _mean_squares(x: np.ndarray, lags: int) -> Iterator[np.ndarray]:
    """The mean squared displacement of (p, q) over 1 to `lags` values, each `(c, series)`.

    Summed over every window that overlaps the series, it is a double sum of the autocovariance.
    The windows that stick out at either end are then taken off, so no whole walk is ever formed.
    """
    size = scipy.fft.next_fast_len(x.shape[1] + lags, True)
    products = scipy.fft.irfft(np.abs(scipy.fft.rfft(x, size)) ** 2, size)[:, :lags].T.copy()
    products[1:] *= 2  # for the negative lags
    phases = np.arange(lags)[:, None, None] * FREQUENCIES[:, None]
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=1)
    ends = np.stack([x.T[:lags], x.T[::-1][:lags]], axis=1)[:, :, None, None]
    ends, short_waves = (a.astype("float32", "C") for a in (ends, waves))  # for a small correction
    growth, total = np.zeros((2, len(FREQUENCIES), len(x)))
    walks = np.zeros((2, 2, *total.shape), "float32")  # from each end, in p and q
    for n in range(lags):
        growth += products[n] * waves[n, 0]
        total += growth - np.einsum("ewcs,ewcs->cs", walks, walks)
        walks += ends[n] * short_waves[n]
        yield total / (x.shape[1] - n)


def zero_one_by_frequency(x: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    """K for each of the `FREQUENCIES`, by the correlation method, with a damping term.

    See Gottwald and Melbourne, SIAM Journal on Applied Dynamical Systems 8 (2009) 129-145. Taking
    the mean out of the series does what their oscillatory term does. The damping hides a diffusion
    that is no faster than that of errors within the resolution.
    """
    n = np.arange(1, _lags(x.shape[1]) + 1)
    damping = len(n) * resolution**2 * np.sin(2**0.5 * n)[:, None]
    ramp = (n - n.mean()) / np.linalg.norm(n - n.mean())
    first, second, moment = np.zeros((3, len(FREQUENCIES), len(x)))
    for k, square in enumerate(_mean_squares(x - x.mean(axis=1, keepdims=True), len(n))):
        square += damping[k]
        first += square
        second += square * square
        moment += ramp[k] * square
    return (moment / np.sqrt(np.maximum(second - first**2 / len(n), 1e-300))).T


def zero_one(x: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    return np.median(zero_one_by_frequency(x, resolution), axis=1)


def _entropy(weights: np.ndarray) -> np.ndarray:
    """Of each row's shares, over its largest possible value."""
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return scipy.special.entr(shares).sum(axis=1) / np.log(weights.shape[1])


def permutation_entropy(x: np.ndarray, resolution: np.ndarray, order: int = 3) -> np.ndarray:
    """Of the rankings of `order` consecutive values. Equal ones rank as they come.

    See Bandt and Pompe, Physical Review Letters 88 (2002) 174102.
    """
    shifted = [x[:, k : x.shape[1] - order + 1 + k] for k in range(order)]
    codes, patterns = np.zeros(shifted[0].shape, int), 1  # Lehmer's, which numbers the rankings
    for k in reversed(range(order - 1)):
        floor = shifted[k] - resolution[:, None]
        codes += patterns * sum(later < floor for later in shifted[k + 1 :])
        patterns *= order - k
    codes += patterns * np.arange(len(x))[:, None]
    return _entropy(np.bincount(codes.ravel(), minlength=patterns * len(x)).reshape(len(x), -1))


def spectral_entropy(x: np.ndarray, resolution: np.ndarray) -> np.ndarray:
    """Of the periodogram: Inouye et al., Electroenceph. Clin. Neurophysiol. 79 (1991) 204-210."""
    power = np.abs(scipy.fft.rfft(x - x.mean(axis=1, keepdims=True))) ** 2
    power[:, 1 : (x.shape[1] + 1) // 2] *= 2  # for their negative frequencies
    return _entropy(power)


def measured(
    x: np.ndarray, resolution: np.ndarray, names: Iterable[str], order: int = 3
) -> dict[str, np.ndarray]:
    """For series that may be padded with NaN before their first value.

    One that is too short gets NaN, and one that is constant within its resolution 0.
    """
    found, lengths = {name: np.full(len(x), np.nan) for name in names}, np.isfinite(x).sum(axis=1)
    functions: dict[str, Callable[..., np.ndarray]] = {
        "zero_one": zero_one,
        "permutation_entropy": partial(permutation_entropy, order=order),
        "spectral_entropy": spectral_entropy,
    }
    for length in np.unique(lengths[lengths >= SHORTEST]).tolist():
        alike = np.flatnonzero(lengths == length)
        count = max(_AT_ONCE // length, 1)
        for rows in np.split(alike, range(count, len(alike), count)):
            part = x[rows, -length:].astype(float)
            size = np.maximum(np.abs(part).max(axis=1), 1e-300)  # so that no square overflows
            part, least = part / size[:, None], resolution[rows] / size + ROUNDING
            moves = part.std(axis=1) > least
            for name, values in found.items():
                values[rows] = 0
                if moves.any():
                    values[rows[moves]] = functions[name](part[moves], least[moves])
    return found
