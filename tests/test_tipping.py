"""Driven parameters, the search for what tips a run, and passage times."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from typer.testing import CliRunner

import basins
from basins._cli import app
from support import assert_same_map, mittag_leffler, thorough

written = basins.Model.from_equations
WELL = written({"x": "x - x^3 + r"}, {"r": 0}, {"x": (-2, 2)})
PULSED = WELL.driven({"r": "size*(t < length)"}, params={"size": 0.5, "length": 2})
NOISY = WELL.with_noise({"x": 0.5})


def crossing_time(size):
    """At order 1, from -1 to the saddle."""
    return integrate.quad(lambda x: 1 / (x - x**3 + size), -1, 0)[0]


@pytest.mark.parametrize(("order", "want", "digits"), [(1, 0.773927, 6), (0.9, 0.8152, 4)])
def test_least_pulse(order, want, digits):
    found = basins.tipping(PULSED, -1, "size", (0, 3), alpha=order, t_end=60)
    assert round(found.value, digits) == want
    assert (found.before, found.after, found.notes) == ("E1", "E3", [])


def test_pulse_that_is_written_into_the_equations_needs_no_bounds():
    model = written({"x": "x - x^3 + size*(t < 2)"}, {"size": 0})
    found = basins.tipping(model, -1, "size", (0, 3), alpha=1)
    assert (round(found.value, 6), found.notes) == (0.773927, [])


def test_least_pulse_converges_at_a_fixed_step():
    coarse, fine = (
        basins.tipping(PULSED, -1, "size", (0, 3), alpha=0.9, t_end=32, dt=dt).value - 0.815214
        for dt in (2**-8, 2**-11)
    )
    assert abs(fine) < abs(coarse) / 4 < 1e-3


def test_curves_of_the_size_and_of_the_length():
    lengths = [4, 0.2, 1]
    found = basins.tipping(PULSED, -1, "size", (0, 3), along={"length": lengths}, alpha=1)
    np.testing.assert_allclose([crossing_time(s) for s in found.value[::2]], lengths[::2], 1e-5)
    assert np.isnan(found.value[1])
    assert (found.before.tolist(), found.after.tolist()) == (["E1"] * 3, ["E3", None, "E3"])
    assert "In 1 of 3 cases the outcome is the same" in found.notes[0]
    found.plot("sizes.png")
    found.to_csv("sizes.csv")
    assert Path("sizes.csv").read_text().splitlines()[2] == "0.2,,,E1,no change"
    along = {"size": [0.5, 1], "alpha": [0.7, 1]}
    found = basins.tipping(PULSED, [[-1], [1]], "length", (0, 20), along=along)
    np.testing.assert_allclose(found.value[0, :, 1], [crossing_time(0.5), crossing_time(1)], 1e-5)
    assert (found.value[0, :, 0] > found.value[0, :, 1]).all()
    assert np.isnan(found.value[1]).all()
    assert len(found.plot().legends[0].texts) == 4


@pytest.mark.parametrize("span", [(0, 2), thorough((0.3, 5))])
def test_ramp_that_never_ends(span):
    model = written({"x": "(x + shift)^2 - 1"}, {"shift": 0}, {"x": (-3, 3)})
    ramped = model.driven({"shift": "rate*t"}, {"rate": 0.5})
    found = basins.tipping(ramped, -1, "rate", span, alpha=1, t_end=200)
    assert found.value == pytest.approx(1, abs=5e-4)
    assert (found.after, len(found.changes)) == ("diverged", 1)


def test_ramp_that_ends_is_labelled_by_the_final_field():
    """Ashwin, Perryman and Wieczorek, Nonlinearity 30 (2017) 2185: the critical rate is 4/3."""
    model = written({"x": "(x + shift)^2 - 1"}, {"shift": 0}, {"x": (-6, 3)})
    ramped = model.driven({"shift": "1.5*(1 + tanh(1.5*rate*(t - 30)))"}, {"rate": 1})
    found = basins.tipping(ramped, -1, "rate", (0.5, 3), alpha=1, t_end=80)
    assert found.value == pytest.approx(4 / 3, 1e-4)
    assert (found.before, found.after) == ("E1", "diverged")


def test_every_change_is_found_in_either_direction():
    model = written({"x": "sin(x)"}, {"k": 0}, {"x": (-4, 20)})
    model = model.with_events([{"at": 1, "set": {"x": "x + k"}}])
    up, down = (basins.tipping(model, np.pi, "k", s, alpha=0.8) for s in ((0, 14), (14, 0)))
    np.testing.assert_allclose([c.value for c in up.changes], [np.pi, 3 * np.pi], 1e-6)
    assert (down.value, down.before) == (pytest.approx(3 * np.pi), up.changes[1].after)
    assert "changes more than once" in up.notes[0]


@pytest.mark.thorough
def test_rest_that_turns_into_a_small_cycle_has_not_tipped():
    """The population lasts as long as some stock can make up for the harvest."""
    event = {"every": 1, "set": {"x": "(1 - h)*x"}}
    model = written({"x": "4*x*(1 - x)*(x - 0.2)"}, {"h": 0}, {"x": (0, 1.2)}, events=[event])
    found = basins.tipping(model, 1, "h", (0, 0.9), alpha=1)

    def loss(x):
        grown = integrate.solve_ivp(lambda t, u: 4 * u * (1 - u) * (u - 0.2), (0, 1), x, rtol=1e-9)
        return 1 - x / grown.y[:, -1]

    assert len(found.changes) == 1
    assert found.value == pytest.approx(loss(np.linspace(0.2, 1, 800)).max(), abs=1e-3)


def test_runs_that_are_too_short_give_a_warning_and_an_honest_error():
    with pytest.warns(basins.LabelWarning, match="its value is rough. Give a later t_end"):
        found = basins.tipping(PULSED, -1, "size", (0, 3), alpha=1, t_end=7)
    assert 0.003 < found.error < 0.1
    assert abs(found.value - 0.773927) < found.error


def test_search_resumes_on_the_other_back_end(integrated_tiles):
    call = PULSED, -1, "size", (0, 3)
    run = {"alpha": 1, "t_end": 40, "tol": 1e-3, "checkpoint": "kept"}
    first = basins.tipping(*call, **run)
    max(Path("kept").glob("tile-*")).unlink()
    integrated_tiles.clear()
    assert basins.tipping(*call, **run, backend="xla").changes == first.changes
    assert len(integrated_tiles) == 1


def test_driven_model_keeps_the_names_of_its_equilibria(generalist):
    pulsed = generalist.driven({"E2": "E2 + size*(t < 5)"}, {"size": 0.01})
    grid = {"X": basins.axis(0, 0.004, 12), "Y": basins.axis(0, 24, 12)}
    m = basins.basin_map(pulsed, grid, 0.75, 3000, method="adaptive")
    assert m.names == ("P31", "P32")
    m.save("m.nc")
    again = basins.load("m.nc")
    assert again.model.driving == {"E2": "E2 + size*(t < 5)"}
    assert_same_map(again.recompute(), m)


def test_driving_reaches_defined_parameters_events_and_functions():
    model = written({"x": "b", "y": 0}, {"a": 1, "b": "2*a"}, events=[{"at": 3, "set": {"y": "b"}}])
    driven = model.driven({"a": "c*t"}, {"c": 2})
    assert dict(driven.params) == {"c": 2}
    np.testing.assert_allclose(basins.solve(driven, (0, 0), 1, 4).final, (32, 12), 1e-6)
    model = basins.Model(lambda t, x, p: jnp.asarray(p["r"]) - x, ["x"], {"r": 0})
    end = basins.solve(model.driven({"r": "t < 1"}), 0, 0.7, 3, rtol=1e-7).final[0]
    assert end == pytest.approx(
        mittag_leffler(0.7, -(2**0.7)) - mittag_leffler(0.7, -(3**0.7)), 1e-4
    )


@pytest.mark.parametrize(("level", "t_end", "want"), [(0, 400, 18.4262), thorough(1, 800, 41.0343)])
def test_mean_escape_time(level, t_end, want):
    found = basins.first_passage(NOISY, -1, f"x >= {level}", 1, t_end, 2**-7, paths=16384)
    assert abs(found.mean - want) < min(0.03 * want, 3 * found.error)
    assert (found.missing, found.times.shape) == (0, (16384,))


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_crossings_between_steps_are_allowed_for(backend):
    """With a drift, the time to a level has an inverse Gaussian law."""
    model = written({"x": 1}, noise={"x": 1})
    found = basins.first_passage(model, 0, "x > 2", 1, 40, 2**-5, paths=20_000, backend=backend)
    assert found.mean == pytest.approx(2, abs=3 * found.error)
    assert stats.kstest(found.times, stats.invgauss(0.5, scale=4).cdf).statistic < 0.015


def test_runs_that_never_get_there_are_counted():
    with pytest.warns(basins.ConvergenceWarning, match="had not met the condition by t_end = 10"):
        found = basins.first_passage(NOISY, [[-1], [0.5]], "x >= 0", 1, 10, 2**-6, paths=200)
    assert found.missing.tolist() == [np.isinf(found.times[0]).sum(), 0]
    assert 50 < found.missing[0] < 150
    assert found.mean.tolist() == [np.minimum(found.times[0], 10).mean(), 0]
    found.plot("times.pdf")
    with pytest.warns(basins.ConvergenceWarning, match="1 of 1 runs had not met"):
        assert basins.first_passage(WELL, -1, "x >= 0", 0.8, 10).mean == np.inf
    with pytest.warns((basins.ConvergenceWarning, basins.DivergenceWarning)):
        assert np.isnan(basins.first_passage(written({"x": "x^2"}), 1, "x < 0", 1, 10).mean)


def test_recovery_after_a_kick():
    model = written({"x": "-x"}, events=[{"at": 2, "set": {"x": "x + 1"}}])
    level = mittag_leffler(0.6, -(5**0.6))
    found = basins.first_passage(model, 0, f"abs(x) < {level}", 0.6, 50, after=2, rtol=1e-7)
    assert (found.mean, found.error) == (pytest.approx(5, 1e-4), 0)
    assert "give after=" in basins.first_passage(model, 0, "abs(x) < 0.1", 0.6, 50).notes[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: WELL.driven({"q": "t"}), "parameter to drive: 'q'"),
        (lambda: WELL.driven({"r": "x*t"}), "Driving of r uses the variable x"),
        (lambda: WELL.driven({"r": "size*t"}), "Driving of r.*unknown name 'size'"),
        (lambda: WELL.driven({"r": "t"}, {"x": 1}), "'x' is used twice"),
        (lambda: PULSED.driven({"r": "t"}), "r is driven already"),
        (lambda: written({"x": "-x(t - d)"}, {"d": 1}).driven({"d": "t"}), "d sets a delay"),
        (lambda: basins.tipping(PULSED, -1, "sise", (0, 3), alpha=1), "Did you mean 'size'"),
        (lambda: basins.tipping(PULSED, -1, "size", (1, 1), alpha=1), "The range of size"),
        (lambda: basins.tipping(PULSED, -1, "size", 3, alpha=1), "must be a pair"),
        (lambda: basins.tipping(PULSED, -1, "size", (0, 1), along=[1], alpha=1), "along must be"),
        (lambda: basins.tipping(PULSED, -1, "size", (0, 1), along={"size": 1}), "is searched"),
        (lambda: basins.tipping(PULSED, -1, "size", (0, 1), along={"length": []}), "along length"),
        (lambda: basins.first_passage(WELL, -1, "x", 1, 1), "The condition: 'x' is no comparison"),
        (lambda: basins.first_passage(WELL, -1, "x > 0", 1, 1, after=2), "after = 2 must lie"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(basins.InputError, match=message):
        call()


def command(*words):
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def test_commands():
    Path("well.toml").write_text(
        '[equations]\nx = "x - x^3 + r"\n[params]\nr = 0\n[bounds]\nx = [-2, 2]\n[noise]\nx = 0.5\n'
    )
    common = "well.toml", "--x0", "-1", "--alpha", "1", "--json"
    pulse = "--no-noise", "--drive", "r=size*(t < 2)", "--set", "size=1"
    found = command(
        "tip", *common, *pulse, "--over", "size=0:3", "--out", "a.csv", "--out", "a.svg"
    )
    assert (round(found["value"], 6), found["after"]) == (0.773927, "E3")
    assert Path("a.csv").read_text().startswith("size,error,before,after\n0.773927")
    found = command("passage", *common, "x >= 0", "--t-end", "400", "--seed", "2")
    assert found["mean"] == pytest.approx(18.4262, abs=3 * found["error"])
    found = command("map", "well.toml", "--cells", "8", "--paths", "10", "--json")
    assert sum(found["fractions"].values()) == pytest.approx(1)
    assert basins.load("map.nc").options["paths"] == 10
