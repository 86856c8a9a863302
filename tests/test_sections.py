"""Poincare and stroboscopic sections, against exact crossings."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from typer.testing import CliRunner

import basins
from basins._cli import app
from support import mittag_leffler, thorough

written = basins.Model.from_equations
SPRING = written({"x": "v", "v": "-w^2*x"}, {"w": 1})
DECAY = written({"x": "-x"})
LOGISTIC = written({"x": "r*x*(1 - x) - x"}, {"r": 3.2}, discrete=True)


@pytest.mark.parametrize(
    ("run", "error"),
    [
        ({"rtol": 1e-9}, 1e-7),
        ({"dt": 2**-8}, 1e-3),
        ({"rtol": 1e-9, "backend": "xla"}, 1e-7),
        thorough({"dt": 2**-8, "backend": "xla"}, 1e-3),
        thorough({"dt": 2**-8, "dtype": "float32"}, 1e-3),
    ],
)
def test_batch_crosses_in_one_direction(run, error):
    """The second start is inside the condition, which is no crossing."""
    s = basins.section(SPRING, [(0, 1), (2, 0)], "x >= 0.5", 1, 21, t0=1, **run)
    turns, up = 1 + 2 * np.pi * np.arange(4), 2 * np.pi - np.arccos(0.25)
    expected = [np.pi / 6 + turns, [*(up + turns[:3]), np.nan]]
    np.testing.assert_allclose(s.times, expected, atol=error)
    assert s.counts.tolist() == [4, 3]
    np.testing.assert_allclose(s.points[0], [[0.5, 0.75**0.5]] * 4, atol=error)
    assert s.return_map().shape == (2, 3, 2)
    assert s.return_map()[1, 0] == pytest.approx([3.75**0.5] * 2, abs=error)


@pytest.mark.parametrize("run", [{"rtol": 1e-7}, {"dt": 2**-9}])
def test_memory_is_left_whole(run):
    s = basins.section(DECAY, [1], None, 0.6, 4, every=0.7, transient=1, **run)
    assert s.times == pytest.approx([1.4, 2.1, 2.8, 3.5])
    exact = [mittag_leffler(0.6, -(t**0.6)) for t in s.times]
    assert s.points[:, 0] == pytest.approx(exact, abs=2e-5)
    (time,) = basins.section(DECAY, [1], "x <= 0.3", 0.6, 4, **run).times
    assert mittag_leffler(0.6, -(time**0.6)) == pytest.approx(0.3, abs=2e-5)


def test_lorenz_as_scipy_finds_it():
    model = written({"x": "10*(y - x)", "y": "x*(28 - z) - y", "z": "x*y - 8/3*z"})
    s = basins.section(model, (1, 1, 1), "z >= 27", alpha=1, t_end=15, rtol=1e-11)

    def plane(t, u):
        return u[2] - 27

    def field(t, u):
        return 10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]

    plane.direction = 1
    other = solve_ivp(field, (0, 15), (1, 1, 1), "DOP853", events=plane, rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(s.times, other.t_events[0], atol=1e-7)
    np.testing.assert_allclose(s.points, other.y_events[0], atol=1e-5)
    ax = s.plot().axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert s.plot(variables="y").axes[0].get_ylabel() == "y(n + 1)"


@pytest.mark.parametrize("run", [{}, {"dt": 2**-14}])
def test_state_is_that_before_a_kick_at_the_same_time(run):
    kicked = DECAY.with_events([{"every": 1, "set": {"x": "x + 1"}}])
    s = basins.section(kicked, [0], every=2, alpha=1, t_end=6.5, **run)
    exact = [np.exp(-np.arange(1, n)).sum() for n in (2, 4, 6)]
    assert s.points[:, 0] == pytest.approx(exact, abs=1e-4)


def test_a_map_gives_its_iterates():
    x = basins.solve(LOGISTIC, [0.3], 0.8, 30).x[:, 0]
    s = basins.section(LOGISTIC, [0.3], every=3, alpha=0.8, t_end=30)
    assert s.points[:, 0] == pytest.approx(x[3::3], rel=1e-9)
    entries = 1 + np.flatnonzero((x[1:] >= 0.7) & (x[:-1] < 0.7))
    s = basins.section(LOGISTIC, [0.3], "x >= 0.7", 0.8, 30)
    assert s.times.tolist() == entries.tolist()
    assert s.points[:, 0] == pytest.approx(x[entries], rel=1e-9)


def test_more_crossings_than_there_was_room_for():
    s = basins.section(SPRING, (0, -1), "x >= 0", 1, 2 * np.pi * 17_000)
    assert s.counts == 17_000
    assert np.diff(s.times) == pytest.approx(2 * np.pi, abs=1e-3)


@pytest.mark.parametrize("alpha", [1, 0.9])
def test_run_that_comes_to_rest_on_the_section_goes_on(alpha):
    model = written({"x": "10*(y - x)", "y": "x*(15 - z) - y", "z": "x*y - 8/3*z"})
    s = basins.section(model, (5, 5, 13), "z >= 14", alpha, 3000, max_steps=50_000)
    assert not s.notes
    assert s.points[:, 2] == pytest.approx(14)


@pytest.mark.parametrize(
    ("rate", "condition", "alpha"),
    [("-x", "sin(10*t) >= 0", 0.8), ("-x", "sin(10*t) >= 0", 1), ("10", "sin(x - 1) >= 0", 1)],
)
def test_condition_that_is_faster_than_the_run(rate, condition, alpha):
    s = basins.section(written({"x": rate}), [1], condition, alpha, 300)
    assert s.times == pytest.approx(np.pi / 5 * np.arange(1, 478))


def test_an_angle_is_drawn_in_one_turn():
    rotor = written({"x": "v", "v": "2 - v - sin(x)"})
    s = basins.section(rotor, (0, 0), every=1, alpha=1, t_end=50)
    drawn = s.plot().axes[0].lines[0].get_xdata()
    assert s.points[-1, 0] > 60
    assert np.abs(drawn).max() <= np.pi
    assert np.sin(drawn) == pytest.approx(np.sin(s.points[:, 0]))


def test_errors_of_one_point_do_not_fill_the_picture():
    s = basins.section(SPRING, (0, 1), "x >= 0.5", 1, 100)
    assert np.ptp(s.plot().axes[0].get_xlim()) > 100 * np.ptp(s.points[:, 1]) > 0


def test_never_crossed():
    with pytest.warns(basins.ConvergenceWarning, match="'x >= 5' is never crossed .* 1 of 2 runs"):
        s = basins.section(SPRING, [(1, 0), (0, 6)], "x >= 5", 1, 10)
    assert s.counts.tolist() == [0, 2]
    with pytest.warns(basins.ConvergenceWarning, match="The run ends at"):
        s = basins.section(SPRING, (1, 0), "x >= 5", 1, 10)
    assert s.points.shape == (0, 2)
    assert s.plot().axes[0].texts[0].get_text() == "never crossed"


def test_crossings_before_a_run_diverges_are_kept():
    with pytest.warns(basins.DivergenceWarning):
        s = basins.section(written({"x": "x^2"}), [1], "x >= 4", 1, 2)
    assert s.times == pytest.approx([0.75])


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({}, "got neither"),
        ({"condition": "x >= 0", "every": 1}, "got both"),
        ({"condition": "q >= 0"}, "q"),
        ({"condition": "x = 1"}, "Write 'x >= 1' or 'x <= 1'"),
        ({"condition": "x"}, "no comparison"),
        ({"every": -1}, "must be positive"),
        ({"every": 1e-12}, "crossings of each of 1 runs would need"),
        ({"every": "x"}, "depend on x"),
        ({"every": 0.01, "dt": 0.1}, "less than one step"),
        ({"every": 1, "transient": 10}, "shorter than the run"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises(basins.InputError, match=words):
        basins.section(SPRING, (1, 0), alpha=1, t_end=10, **keywords)


def test_checkpoint_is_used_and_belongs_to_one_section(integrated):
    run = {"alpha": 1, "t_end": 20, "checkpoint": "kept"}
    first = basins.section(SPRING, (1, 0), "x >= 0", **run)
    integrated.clear()
    assert (basins.section(SPRING, (1, 0), "x >= 0", **run).times == first.times).all()
    assert not integrated
    with pytest.raises(basins.InputError, match="section"):
        basins.section(SPRING, (1, 0), "x >= 0.5", **run)


def test_bifurcation_reads_a_section():
    w, run = np.array([1, 2, 3]), {"alpha": 1, "t_end": 60}
    d = basins.bifurcation(SPRING, "w", w, (1, 0), variable="v", section="x >= 0", **run)
    assert [len(p) for p in d.points] == [2, 5, 7]
    assert np.concatenate(d.points) == pytest.approx(np.repeat(w, [2, 5, 7]), rel=1e-4)
    forced = written({"x": "-x + cos(w*t)"}, {"w": 1})
    d = basins.bifurcation(forced, "w", w, [0], every="2*pi/w", exponent=True, **run)
    for points, exact in zip(d.points, 1 / (1 + w**2), strict=True):
        assert points == pytest.approx([exact] * len(points), abs=1e-5)
    assert d.exponents == pytest.approx(-np.ones((3, 1)), abs=1e-3)
    d.to_csv("d.csv")
    assert np.loadtxt("d.csv", delimiter=",", skiprows=1)[-1] == pytest.approx([3, 0.1], abs=1e-5)
    with pytest.warns(basins.ConvergenceWarning, match="never crossed"):
        basins.bifurcation(SPRING, "w", w, (1, 0), section="x >= 5", **run).plot()


def test_commands():
    Path("m.toml").write_text(
        'equations = {x = "v", v = "r + x - x^3 - 0.1*v"}\nparams = {r = 0}\n'
        "bounds = {x = [-2, 2], v = [-2, 2]}"
    )

    def run(line, status=0):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    section = "section m.toml --alpha 1 --t-end 20 --x0 2,0"
    found = json.loads(
        run(f"{section} --x0 1,1 --every 2*pi --json --out s.csv --out s.png").stdout
    )
    assert found["times"] == [pytest.approx(2 * np.pi * np.arange(1, 4))] * 2
    assert Path("s.csv").read_text().startswith("run,t,x,v")
    assert "is never crossed" in run(f"{section} x>=7").stdout
    assert "--every" in run(section, 2).stderr
    branches = "branches m.toml --alpha 0.9 --over"
    found = json.loads(run(f"{branches} r=-1:1 --json --out b.png --variable x").stdout)
    assert [p["value"] for p in found["points"]] == pytest.approx([-0.3849, 0.3849], abs=1e-4)
    assert Path("b.png").stat().st_size and Path("s.png").stat().st_size
    assert "low < high" in run(f"{branches} r=1:1", 2).stderr
    assert "'q'" in run(f"{branches} q=0:1", 2).stderr
    assert "r=0:3" in run(f"{branches} r", 2).stderr
