"""The 0-1 test and the entropies, against their definitions and independent libraries."""

from functools import cache

import numpy as np
import ordpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import basins
from basins._run.complexity import FREQUENCIES, MEASURES, Series, zero_one_by_frequency
from support import thorough

written = basins.Model.from_equations
LOGISTIC = written({"x": "r*x*(1 - x) - x"}, {"r": 4}, {"x": (0, 1)}, discrete=True)
ROESSLER = written({"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}, {"c": 5.7})


@cache
def logistic(r, count=2000):
    x = [0.3]
    for _ in range(count + 500):
        x.append(r * x[-1] * (1 - x[-1]))
    return np.array(x[-count:])


def test_logistic_map():
    found = basins.complexity([logistic(3.55), logistic(3.97)])
    assert found.zero_one == pytest.approx([0, 1], abs=0.02)
    # Of six patterns the falling one is forbidden. The others have 5, 1, 2, 3 and 4 fifteenths.
    assert basins.complexity(logistic(4, 200_000)).permutation_entropy == pytest.approx(
        0.8315, abs=0.001
    )
    solved = basins.solve(LOGISTIC.with_params(r=3.97), [0.3], 1, 2000)
    assert basins.complexity(solved).zero_one > 0.98


def test_zero_one_is_its_definition():
    x, n = logistic(3.7, 1500), np.arange(1, 151)
    expected = []
    for c in FREQUENCIES:
        walk = np.append(0, np.cumsum((x - x.mean()) * np.exp(1j * c * np.arange(len(x)))))
        squares = [np.mean(np.abs(walk[k:] - walk[:-k]) ** 2) for k in n]
        expected.append(np.corrcoef(n, squares)[0, 1])
    padded = Series.of(np.append([np.nan] * 7, x)[None], np.zeros(1))
    assert zero_one_by_frequency(padded)[0] == pytest.approx(expected, abs=1e-6)


SERIES = [
    logistic(3.8),
    np.sin(np.arange(3001) / 9),
    np.random.default_rng(0).integers(5, size=999),
]


@pytest.mark.filterwarnings("ignore::basins.ConvergenceWarning")
@pytest.mark.parametrize("order", [2, 3, 5])
def test_permutation_entropy_as_ordpy(order):
    for x in SERIES:
        ours = basins.complexity(x, order=order).permutation_entropy
        assert ours == pytest.approx(ordpy.permutation_entropy(x, dx=order), abs=1e-12)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::basins.ConvergenceWarning")
def test_entropies_as_antropy():
    import antropy  # which compiles for some seconds

    for x in SERIES:
        ours = basins.complexity(x)
        spectral = antropy.spectral_entropy(x, 1, normalize=True)
        assert ours.spectral_entropy == pytest.approx(spectral, abs=1e-12)
        permutation = antropy.perm_entropy(x, normalize=True)
        assert ours.permutation_entropy == pytest.approx(permutation, abs=1e-12)


@given(st.integers(2, 12), st.integers(200, 1500), st.floats(-100, 100), st.integers(0, 99))
@settings(max_examples=25)
def test_any_cycle_is_regular_in_any_units(period, count, exponent, seed):
    cycle = np.random.default_rng(seed).normal(3, 1, period)
    assert basins.complexity(10**exponent * np.resize(cycle, count), every=1).zero_one < 0.2


@pytest.mark.parametrize(("c", "expected"), [(2.5, 0), (4, 0), (5.7, 1)])
def test_flow_is_sampled_by_its_peaks(c, expected):
    model = ROESSLER.with_params(c=c)
    even = basins.solve(model, (1, 1, 0), 1, times=np.linspace(400, 2400, 100_001))
    x = even.x[:, 0]
    for source in (basins.solve(model, (1, 1, 0), 1, 2400), even, x, x[::7], x[::40]):
        assert basins.complexity(source).zero_one == pytest.approx(expected, abs=0.05)
    if expected:
        assert basins.complexity(x[:5000], every=1).zero_one < 0.2  # which is why


@pytest.mark.parametrize(
    ("model", "alpha", "t_end"),
    [
        (written({"x": "1 - x"}), 1, 500),
        (written({"x": "1 - x"}), 0.8, 500),
        (written({"x": "y", "y": "(1 - x^2)*y - x"}), 0.9, 2000),
        (written({"x": "1.5 - x"}, events=[{"when": "x >= 1", "set": {"x": 0}}]), 1, 400),
    ],
)
def test_errors_of_the_steps_are_not_taken_for_chaos(model, alpha, t_end):
    found = basins.complexity(basins.solve(model, [0.5] * len(model.variables), alpha, t_end))
    assert [getattr(found, name) for name in MEASURES] == [0, 0, 0]
    found.plot()


def test_chaos_whose_peaks_are_all_at_a_threshold():
    """Izhikevich, IEEE Transactions on Neural Networks 15 (2004) 1063-1070."""
    neuron = written(
        {"v": "0.04*v^2 + 5*v + 41 - u", "u": "0.2*(2*v - u)"},
        events=[{"when": "v >= 30", "set": {"v": -56, "u": "u - 16"}}],
    )
    assert basins.complexity(basins.solve(neuron, (-60, -110), 1, 4000)).zero_one > 0.9
    with pytest.warns(basins.ConvergenceWarning, match="jitters the events"):
        basins.complexity(basins.solve(neuron, (-60, -110), 1, 4000, 0.01))


def test_short_series():
    with pytest.warns(basins.ConvergenceWarning, match="too short for any measure: 20 values"):
        found = basins.complexity(logistic(4, 20))
    assert np.isnan([getattr(found, name) for name in MEASURES]).all()
    assert found.plot().axes[0].texts[0].get_text() == "too short"
    with pytest.warns(basins.ConvergenceWarning, match="rough answer: 80 values"):
        assert basins.complexity(logistic(4, 80)).zero_one > 0.9
    with pytest.warns(basins.ConvergenceWarning, match=r"too short .* \d peaks.* later t_end"):
        basins.complexity(basins.solve(ROESSLER, (1, 1, 0), 1, 50))
    with pytest.warns(basins.ConvergenceWarning, match="transposed"):
        basins.complexity(logistic(4)[:, None])


def test_padded_rows_picture_and_table():
    rows = np.array([logistic(3.55), logistic(3.97)])
    rows[1, 1200:] = np.nan
    found = basins.complexity(rows)
    assert found.samples.tolist() == [2000, 1200]
    assert found.zero_one[1] == pytest.approx(basins.complexity(rows[1, :1200]).zero_one, abs=1e-9)
    regular, chaotic = (np.ptp(ax.lines[0].get_xdata()) for ax in found.plot().axes)
    assert chaotic > 5 * regular
    found.to_csv("c.csv")
    assert np.loadtxt("c.csv", delimiter=",", skiprows=1)[:, 1].tolist() == found.zero_one.tolist()


@pytest.mark.parametrize(
    ("source", "keywords", "words"),
    [
        ([], {}, "must hold numbers"),
        ("abc", {}, "real numbers"),
        ([1, np.nan, 2], {}, "nan at 1"),
        ([1, 2], {"variable": "x"}, "for a Solution"),
        ([1, 2], {"order": 30}, "from 2 to 8"),
    ],
)
def test_bad_input(source, keywords, words):
    with pytest.raises(basins.InputError, match=words):
        basins.complexity(source, **keywords)


@pytest.mark.parametrize("backend", ["native", thorough("xla")])
def test_chart_of_a_map_has_the_measures_of_its_last_iterates(backend):
    r, run = [2.5, 3.55, 3.97], {"alpha": 1, "t_end": 4000, "backend": backend}
    chart = basins.regime_chart(LOGISTIC, {"r": r}, [0.3], measures=list(MEASURES), **run)
    alone = basins.complexity([logistic(each, 1024) for each in r])
    plain = basins.regime_chart(LOGISTIC, {"r": r}, [0.3], **run)
    assert plain.zero_one is None
    assert plain.regimes.identical(chart.regimes) and plain.period.identical(chart.period)
    chart.save("chart.nc")
    chart.to_csv("chart.csv")
    table, loaded = np.genfromtxt("chart.csv", delimiter=",", names=True), basins.load("chart.nc")
    for name in MEASURES:
        assert getattr(chart, name).values == pytest.approx(getattr(alone, name), abs=0.03)
        assert getattr(loaded, name).values.tolist() == table[name].tolist()
    assert [ax.get_ylabel() for ax in loaded.plot().axes[2:]] == [*MEASURES.values()]


def test_chart_of_a_flow():
    plane, run = {"c": [2.5, 4, 5.7]}, {"x0": (1, 1, 0), "alpha": 1, "measures": ["zero_one"]}
    chart = basins.regime_chart(ROESSLER, plane, t_end=3000, **run)
    assert chart.zero_one.values == pytest.approx([0, 0, 1], abs=0.05)
    with pytest.warns(basins.LabelWarning, match="3 of 3 runs have fewer than 50 peaks"):
        assert basins.regime_chart(ROESSLER, plane, t_end=200, **run).zero_one.isnull().all()
    with pytest.raises(basins.InputError, match="zero_one"):
        basins.regime_chart(ROESSLER, plane, t_end=200, **run | {"measures": ["zero-one"]})
