"""Learnt targets, arrival and the notes: what holds beyond the table of hard systems."""

import json
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import basins
import systems
from basins._cli import app
from support import DATA, GRID, QUICK, SCALAR, WELL, thorough

equations = basins.Model.from_equations
SWING = equations({"x": "v", "v": "x - x^3 - 0.1*v"}, bounds=dict.fromkeys("xv", (-2, 2)))


# A LabelWarning is an error in every test that does not expect it.
@pytest.mark.parametrize(
    "name",
    [
        "feedback",
        *map(thorough, ["generalist", "cooperation", "harvested", "holling", "mutualism"]),
    ],
)
def test_no_false_alarm_on_the_built_in_models(name):
    model = basins.load_model(name)
    window = model.defaults["window"].items()
    m = basins.basin_map(model, {k: basins.axis(*v, 24) if np.ndim(v) else v for k, v in window})
    assert m.notes == []
    assert m.arrived.mean() > 0.99


@pytest.mark.parametrize(
    ("order", "t_end", "power"), [(0.3, 20, 12), (0.5, 20, 7), (0.9, 50, 5), (1, 80, 5)]
)
@pytest.mark.parametrize("model", [WELL, thorough(SWING)], ids=["well", "swing"])
def test_no_false_alarm_on_a_double_well(model, order, t_end, power):
    grid = dict.fromkeys(model.variables, basins.axis(-2, 2, 14))
    m = basins.basin_map(model, grid, order, t_end, 2.0**-power)
    assert m.arrived.all()
    assert order > 0.3 or m.distance.max() > 0.3  # which is the memory's doing


def test_slow_approach_is_no_excuse_for_a_run_that_has_hardly_moved():
    with pytest.warns(basins.LabelWarning, match=r"on their way. Use t_end=2.56 \(--t-end 2.56\)"):
        m = basins.basin_map(WELL, GRID, 0.8, 0.02, 0.001)
    assert m.arrived.mean() < 0.1


@settings(max_examples=5)
@given(scale=st.sampled_from([1e-6, 1e-3, 1e3]), shift=st.floats(-3, 3))
def test_arrival_does_not_depend_on_a_variables_unit(scale, shift):
    def arrived(scale, shift):
        texts = {"x": "x - x^3", "y": "-(y - c)/8"}
        span = scale * (shift - 1), scale * (shift + 1)
        model = equations(texts, {"c": scale * shift}, {"x": (-2, 2), "y": span})
        with pytest.warns(basins.LabelWarning):
            return basins.basin_map(model, GRID | {"y": basins.axis(*span, 50)}, 1, 16, 0.1).arrived

    np.testing.assert_array_equal(arrived(scale, shift), arrived(1, 0))


@pytest.mark.thorough
def test_learnt_target_keeps_its_name_as_it_crosses_the_bounds():
    model = equations({"y": "r + y - y^3"}, {"r": 0}, {"y": (-2, 1.1)})
    grid, values = {"y": basins.axis(-2, 2, 16)}, [0.8, 0.35, 0, 0.3, 1]
    s = basins.sweep(model, grid, "r", values, alpha=0.8, t_end=40, dt=2**-5, settling_time=True)
    assert len(s.names) == 2
    np.testing.assert_array_equal(s.labels, s.final.sel(variable="y") < 0)
    wide = equations({"y": "r + y - y^3"}, {"r": 0.35}, {"y": (-2, 2)})
    want = basins.basin_map(wide, grid, 0.8, 40, 2**-5, settling_time=True)
    assert want.settling_time.max() > 0
    np.testing.assert_array_equal(s.settling_time[1], want.settling_time)


def test_named_targets_learn_no_others_and_say_where_the_runs_are():
    with pytest.warns(basins.LabelWarning, match=r"rest at another equilibrium, such as \(-1, 0\)"):
        m = basins.basin_map(WELL, GRID, **QUICK, classifier=basins.Nearest(["E3"]))
    assert m.names == ("E3",)
    np.testing.assert_array_equal(m.arrived[:, 0], GRID["x"] > 0)


def test_classify_takes_one_start_a_batch_or_a_maps_settings():
    one = basins.classify(WELL, {"x": -0.5, "y": 1}, **QUICK)
    assert (one.names[one.labels], bool(one.arrived), one.final.shape) == ("E1", True, (2,))
    m = basins.basin_map(WELL, GRID, **QUICK)
    with pytest.warns(basins.LabelWarning, match="linger"):
        batch = basins.classify(m, [[(0, 1), (0.5, 1)]])
    assert (batch.labels.tolist(), batch.arrived.tolist()) == ([[0, 1]], [[False, True]])
    assert re.search(r"E3 +1 +1", repr(batch))
    with pytest.raises(basins.InputError, match=r"shape \(3,\)"):
        basins.classify(WELL, [1, 2, 3], **QUICK)


def test_one_run_is_a_cluster_unless_a_share_is_asked_for():
    starts = [(-1, 0)] + [(1, 0)] * 30
    found = basins.classify(WELL, starts, **QUICK, classifier=basins.Clusters())
    assert (found.names, found.labels.tolist()) == (("C1", "C2"), [1] + [0] * 30)
    found = basins.classify(WELL, starts, **QUICK, classifier=basins.Clusters(min_share=0.1))
    assert found.labels.tolist() == [-2] + [0] * 30


@pytest.mark.parametrize(
    ("x", "y", "orders", "want"),
    [
        (
            "-y - x^3",
            "x - y^3",
            [0.9, 1, 1.1, (1, 0.9)],
            ["stable", "undecided", "unstable", "stable"],
        ),
        ("x*y + x^3", "-y - 2*x^2", [0.5, (0.5, 0.9)], ["undecided"] * 2),
        ("x^3", "y", [0.5, (0.5, 0.9)], ["unstable"] * 2),
    ],
)
def test_eigenvalues_decide_only_where_they_can(x, y, orders, want):
    (origin,) = basins.equilibria(systems.plane(x, y))
    assert [origin.stability(order) for order in orders] == want


@pytest.mark.parametrize(
    "model",
    [
        systems.PULSE,
        equations({"x": "-x + (abs(t - T) < 0.001)"}, {"T": 77777.7}, {"x": (-2, 2)}),
        basins.Model(
            lambda t, x, p: jnp.where((t > 3e7) & (t < 3e7 + 5), x, -x),
            ["x"],
            bounds={"x": (-2, 2)},
        ),
    ],
    ids=["pulse", "parameter", "function"],
)
def test_short_pulse_is_seen(model):
    with pytest.raises(basins.InputError, match="depends on time"):
        basins.equilibria(model)


def test_field_that_is_steady_during_the_run_has_the_equilibria_of_that_time():
    grid = {"y": basins.axis(-1, 1, 8)}
    for t0, state in ((0, 1), (5, 0)):
        model = SCALAR.with_params(a=-50, push=50)
        m = basins.basin_map(model, grid, 1, t0 + 0.9, 0.01, t0=t0, method="rk4")
        assert (m.names, m.notes) == (("E1",), [])
        np.testing.assert_allclose(m.final, state, atol=1e-9)


@pytest.mark.parametrize(
    ("rate", "start"),
    [
        ("0.1*(25 - v)/(exp(0.1*(25 - v)) - 1)", 25),
        thorough("sin(v)/v", 0),
        thorough("sqrt(v)", -1),
    ],
)
def test_field_that_is_no_number_at_the_start_is_named(rate, start):
    model, target = equations({"v": f"{rate} - v"}), basins.Nearest({"rest": [0.5]}, scale=100)
    with pytest.warns(
        basins.DivergenceWarning, match="not a number at the start of 1 of 2"
    ) as caught:
        basins.solve(model, [[start], [2]], 1, 9, 0.1, method="rk4")
    assert "dt" not in str(caught[0].message)
    with pytest.warns(basins.DivergenceWarning, match=rf"\(v\) = \({start}\)"):
        basins.classify(model, [start], 1, 9, 0.1, method="rk4", classifier=target)


@pytest.mark.parametrize(
    ("name", "arrived"),
    [
        ("sweep", 1),
        ("refined", 1),
        ("clusters", 1),
        ("templates", 1),
        ("function", 1),
        ("line", 1),
        ("special", 0.5),
        ("unstable", 11 / 12),
    ],
)
def test_maps_of_format_1_get_arrived(name, arrived):
    m = basins.load(DATA / "format-1" / f"{name}.nc")
    assert float(m.arrived.mean()) == pytest.approx(arrived)
    assert any("P32 is unstable" in note for note in m.notes) == (name == "unstable")


def command(line, status=0):
    result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def write(name, x, v):
    Path(name).write_text(f'[equations]\nx = "{x}"\nv = "{v}"\n[bounds]\nx = [-4, 4]\nv = [-2, 2]')


@pytest.mark.thorough
def test_strict_makes_the_check_the_exit_status():
    write("m.toml", "v", "-sin(x) - v/2")
    line = "map m.toml --method rk4 --dt 0.1 --cells 16 --t-end"
    assert "FAILED" in command(f"{line} 6 --check").stdout
    assert "on their way. Use --t-end 24, at which" in command(f"{line} 6 --strict", 1).stdout
    assert Path("map-check.png").exists()
    assert json.loads(command(f"{line} 60 --strict --json").stdout)["arrived"] == 1
    for flag, count in (("", 1), ("--angle x", 1), ("--angle none", 3), ("--angle x=4*pi", 2)):
        record = json.loads(command(f"{line} 60 --clusters --json {flag}").stdout)
        assert len(record["fractions"]) == count
        assert any("angle" in note for note in record["notes"]) == (count < 3)


@pytest.mark.parametrize("rate", [1, thorough(0.02), thorough(300)])
def test_guessed_span_covers_many_periods_of_a_forcing(rate):
    write("m.toml", "v", f"-x - v + cos({rate}*t)")
    record = json.loads(command("solve m.toml --x0 0,0 --json --method abm").stdout)
    assert record["t_end"] * rate / (2 * np.pi) > 300
    assert record["dt"] * rate / (2 * np.pi) <= 1 / 30


def test_resilience_of_a_start_that_has_not_arrived():
    with pytest.warns(basins.LabelWarning, match="linger"):
        found = basins.resilience(WELL, (0, 1), tol=0.5, **QUICK)
    assert "1 of 1" in found.notes[0]
