"""Whether a field depends on time, and with what period."""

import numpy as np

from basins._errors import InputError
from basins._model.data import ModelData
from basins._model.fields import evaluate

_SAMPLES = 4096
_MOST_NUMBERS = 64


def sample_states(model: ModelData, count: int) -> np.ndarray:
    low, high = np.array([model.bounds.get(v, (-3.0, 3.0)) for v in model.variables]).T
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def likely_times(model: ModelData) -> np.ndarray:
    """Where a switch may lie: at, beside and between the model's numbers and their sums."""
    numbers = np.unique(np.abs([0.0, *model.params.values(), *model.field.numbers]))
    numbers = numbers[np.isfinite(numbers)][-_MOST_NUMBERS:]
    at = np.unique(np.add.outer(numbers, np.append(numbers, 0)))
    return np.concatenate([at, at * (1 + 1e-9), at * (1 - 1e-9), (at[1:] + at[:-1]) / 2])


def depends_on_time(model: ModelData, times: np.ndarray | None = None) -> bool:
    """During a run with these `times`, of which the first is its start; or else at any time.

    A field that never reads t does not. One that does is probed, since a factor may be 0.
    """
    if not model.field.reads_time:
        return False
    likely = likely_times(model)
    if times is None:
        times = np.concatenate(
            [[0], np.geomspace(1e-3, 1e6, _SAMPLES), np.linspace(-10, 100, _SAMPLES)]
        )
    else:
        likely = likely[(times[0] <= likely) & (likely <= times.max())]
    times = np.concatenate([times, np.resize(times, _SAMPLES), np.tile(likely, 4)])
    x = sample_states(model, len(times))
    first, later = (evaluate(model.field, t, x, model.params) for t in (times[0], times))
    return not np.array_equal(first, later, equal_nan=True)


def require_autonomous(model: ModelData) -> None:
    if depends_on_time(model):
        raise InputError(
            f"The field of {model.name!r} depends on time, so it has no equilibria to find. "
            "A basin map finds its attractors."
        )


def forcing_period(model: ModelData, t0: float) -> float | None:
    """The period of the field's strongest tone, from the shortest window that holds several."""
    if not model.field.reads_time:
        return None
    x, taper = np.repeat(sample_states(model, 1), _SAMPLES, axis=0), np.hanning(_SAMPLES)[:, None]
    for window in 4.0 ** np.arange(-8, 13):
        values = evaluate(model.field, t0 + np.linspace(0, window, _SAMPLES), x, model.params)
        if not np.isfinite(values).all() or not np.ptp(values, axis=0).any():
            continue
        power = (np.abs(np.fft.rfft((values - values.mean(axis=0)) * taper, axis=0)) ** 2).sum(
            axis=1
        )
        peak = int(power.argmax())
        if 8 <= peak <= 256 and power[peak - 1 : peak + 2].sum() > 0.1 * power.sum():
            return window / peak
    return None
