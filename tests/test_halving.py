"""Where a tolerance cannot choose the steps and none is given, one is found by halving."""

import jax
import numpy as np
import pytest

import basins
from support import GRID, SCALAR, WELL, mittag_leffler

DECAY = SCALAR.with_params(a=-1)


@pytest.mark.parametrize(
    ("run", "method"),
    [
        ({"alpha": 0.8, "method": "euler"}, "euler"),
        ({"alpha": 0.8, "dtype": "float32"}, "abm"),
        ({"alpha": 0.8, "memory": "exact"}, "abm"),
        ({"alpha": 1.5, "dx0": 0}, "abm"),
        ({"alpha": 1.5, "dx0": 0, "rtol": 1e-6}, "trapezoid"),
    ],
)
def test_the_step_is_fine_enough_and_recorded(run, method):
    sol, order = basins.solve(DECAY, 1, t_end=5, **run), run["alpha"]
    assert abs(sol.final[0] - mittag_leffler(order, -(5**order))) < run.get("rtol", 1e-3)
    assert sol.options["method"] == method
    np.testing.assert_array_equal(basins.solve(DECAY, 1, **sol.options).x, sol.x)


def test_unstable_steps_are_not_taken_for_a_blow_up_nor_the_reverse():
    stiff = basins.solve(SCALAR.with_params(a=-100), 1, 0.8, 20, method="abm", save_every=None)
    assert stiff.final[0] == pytest.approx(
        basins.solve(stiff.model, 1, 0.8, times=20).final[0], 1e-2
    )
    with pytest.warns(basins.DivergenceWarning, match="2 of 3"):
        wild = basins.solve(SCALAR.with_params(b=1), [[-1], [1], [2]], 1, 5, method="rk4")
    assert wild.dt > 1e-3


@pytest.mark.parametrize(
    ("forcing", "want"),
    [
        ("100*(t > 7.3)*(t < 7.31)", 1),
        ("cos(2*pi*512*t/20)", 0),
        ("300*exp(-((t - 3.3)/0.002)^2)", 0.6 * np.pi**0.5),
    ],
)
def test_no_pulse_or_tone_hides_between_the_steps(forcing, want):
    sol = basins.solve(basins.Model.from_equations({"x": forcing}), 10, 1, 20, method="rk4")
    assert sol.final[0] - 10 == pytest.approx(want, rel=0.05, abs=1e-6)


def test_max_step_bounds_the_chosen_step():
    assert basins.solve(DECAY, 1, 0.8, 5, dtype="float32", max_step=1e-3).dt <= 1e-3


def test_runs_that_never_hold_are_told_of():
    chen = basins.load_model("chen")
    bare = basins.Model.from_equations(chen.equations, chen.params)
    with pytest.warns(basins.ConvergenceWarning, match="Chaotic runs always are"):
        sol = basins.solve(bare, (1, 1, 1), 1, 200, method="rk4", save_every=None)
    assert not sol.diverged


def test_the_frames_of_a_sweep_across_order_1_share_one_step():
    s = basins.sweep(WELL, GRID | {"y": 0.0}, "alpha", [0.8, 1.1], t_end=30, dx0=0)
    assert s.dt > 0
    assert s.options["method"] == "abm"
    np.testing.assert_array_equal(s.final.values[0, :, 0] > 0, GRID["x"] > 0)


@pytest.mark.thorough
def test_flow_and_fit():
    model = basins.Model.from_equations({"x": "-k*x"}, {"k": 1})
    with jax.enable_x64(True):
        f = basins.flow(model, 2)
        assert f(1.0, 0.7)[0] == pytest.approx(mittag_leffler(0.7, -(2**0.7)), abs=1e-3)
    assert 2 / f.dt == round(2 / f.dt)
    ringing, t = (
        basins.Model.from_equations({"x": "v", "v": "-k*x"}, {"k": 1.001}),
        np.arange(61.0),
    )
    found = basins.fit(ringing, {"t": t, "x": np.cos(t)}, "k", x0=(1, 0), alpha=1, starts=1)
    assert found.solution.dt < 60 / 1024
    assert found.values["k"] == pytest.approx(1, abs=1e-3)
