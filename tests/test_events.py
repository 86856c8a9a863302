"""Events, against solutions that follow from Mittag-Leffler functions by superposition."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import basins
from support import assert_same_map, mittag_leffler, thorough

written = basins.Model.from_equations
KICKED = {
    (0.5, "kept"): 0.95974925,
    (0.5, "restarted"): 0.81616331,
    (0.8, "kept"): 0.59758278,
    (0.8, "restarted"): 0.53359478,
    (1, "kept"): np.exp(-3) + 2 * np.exp(-2),
}
SPIKES = {
    (0.5, "kept"): [0.591484, 2.267425, 5.076233, 9.059283],
    (0.8, "kept"): [0.643441, 1.500852, 2.476538, 3.540572],
    (0.5, "restarted"): 0.5914837 * np.arange(1, 5),
    (0.8, "restarted"): 0.6434405 * np.arange(1, 5),
    (1, "kept"): np.log(2) * np.arange(1, 5),
}


def kicked(memory="kept", rate="-x", **keywords):
    event = {"at": "when", "set": {"x": "x + size"}, "memory": memory}
    return written({"x": rate}, {"when": 1, "size": 2}, events=[event], **keywords)


def neuron(memory="kept"):
    return written({"v": "2 - v"}, events=[{"when": "v >= 1", "set": {"v": 0}, "memory": memory}])


@pytest.mark.parametrize(("order", "memory"), KICKED)
def test_kick_within_the_tolerance(order, memory):
    for rtol in (1e-4, 1e-6, 1e-9):
        sol = basins.solve(kicked(memory), 1, order, 3, rtol=rtol, save_every=None)
        assert abs(sol.final[0] - KICKED[order, memory]) < 100 * rtol
    assert sol.event_times.tolist() == [1]


@pytest.mark.parametrize(("order", "memory"), SPIKES)
def test_spikes_to_the_digits_given(order, memory):
    for rtol, allowed in ((1e-4, 1e-2), (1e-8, 1e-6)):
        sol = basins.solve(neuron(memory), 0, order, 10, rtol=rtol, save_every=None)
        np.testing.assert_allclose(sol.event_times[:4], SPIKES[order, memory], atol=allowed)


@pytest.mark.parametrize(
    "method", ["abm", *map(thorough, ("euler", "trapezoid", "implicit-euler", "gl", "bdf2"))]
)
@pytest.mark.parametrize("memory", ["kept", "restarted"])
def test_fixed_steps_converge(method, memory):
    def errors(dt):
        end = basins.solve(kicked(memory), 1, 0.8, 3, dt, method=method).final[0]
        times = basins.solve(neuron(memory), 0, 0.8, 4, dt, method=method).event_times[:4]
        return np.array([abs(end - KICKED[0.8, memory]), np.abs(times - SPIKES[0.8, memory]).max()])

    coarse, fine = errors(2**-5), errors(2**-11)
    assert (fine < np.minimum(coarse / 8, 2e-3)).all()


def test_crossing_is_located_within_a_long_fixed_step():
    times = basins.solve(neuron(), 0, 1, 3, 0.1, method="rk4").event_times
    np.testing.assert_allclose(times, SPIKES[1, "kept"], atol=0.01)


@pytest.mark.parametrize("order", [0.3, 0.9, 1])
def test_kick_after_a_long_rest_comes_at_its_very_time(order):
    end = basins.solve(kicked().with_params(when=1e5), 0, order, 1e5 + 1, save_every=None).final[0]
    assert end == pytest.approx(2 * mittag_leffler(order, -1), 1e-4)


@settings(max_examples=15)
@given(when=st.floats(0, 2.9), size=st.floats(-3, 3), order=st.floats(0.3, 1))
def test_kept_kicks_superpose(when, size, order):
    sol = basins.solve(kicked().with_params(when=when, size=size), 1, order, 3, rtol=1e-7)
    parts = (mittag_leffler(order, -(t**order)) for t in (3, 3 - when))
    assert sol.final[0] == pytest.approx(np.dot([1, size], list(parts)), abs=1e-5)
    assert sol.event_times == pytest.approx([when], abs=1e-12)


@pytest.mark.parametrize("steps", [{"rtol": 1e-8}, {"dt": 2**-8, "method": "rk4"}])
def test_period_counts_from_zero_and_a_saved_state_is_the_one_after(steps):
    model = written({"x": 0}, {"T": 0.1}, events=[{"every": "T", "set": {"x": "x + 1"}}])
    sol = basins.solve(model, 0, 1, 40, t0=0.25, **steps)
    np.testing.assert_allclose(sol.event_times, 0.1 * np.arange(3, 401), 1e-12)
    assert sol.final[0] == pytest.approx(398)


def test_condition_acts_once_each_time_that_it_becomes_true():
    """At the start it holds already. The second event is set off by the first's jump."""
    events = [
        {"when": "(x > 0)*(t < 15)", "set": {"n": "n + 1"}},
        {"when": "n >= 2", "set": {"m": "t"}},
    ]
    model = written({"x": "-y", "y": "x", "n": 0, "m": 0}, events=events)
    sol = basins.solve(model, (1, 0, 0, 0), 1, 30, save_every=None)
    np.testing.assert_allclose(sol.event_times, np.pi * np.array([1.5, 3.5, 3.5]), atol=1e-5)
    np.testing.assert_allclose(sol.final[2:], [2, 3.5 * np.pi], atol=1e-5)


@pytest.mark.parametrize("bounce", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("floor", [0, 1])
def test_events_that_pile_up_mark_that_run_alone(bounce, floor):
    event = {"when": "x <= floor_", "set": {"v": "-r*v"}}
    ball = written({"x": "v", "v": -1}, {"r": bounce, "floor_": floor}, events=[event])
    with pytest.warns(basins.DivergenceWarning, match="In 1 of 2 runs the events piled up"):
        sol = basins.solve(ball, [(floor + 0.5, 0), (floor + 800, 0)], 1, 30, save_every=None)
    assert sol.status.tolist() == [5, 0]
    assert sol.event_times[0, -1] == pytest.approx((1 + bounce) / (1 - bounce), 1e-4)
    np.testing.assert_allclose(sol.final[1], (floor + 350, -30))


@pytest.mark.parametrize("trigger", [{"every": 0.01}, {"when": "x >= 0.01"}])
def test_events_that_are_closer_than_a_fixed_step_are_not_passed_over(trigger):
    model = written({"x": 1}, events=[trigger | {"set": {"x": 0}}])
    with pytest.warns(basins.DivergenceWarning, match="use a smaller dt"):
        assert basins.solve(model, 0, 0.8, 1, 0.1).status == 5


@pytest.mark.parametrize("memory", ["kept", "restarted"])
def test_difference_map_jumps_at_its_iterates(memory):
    rate = "-x/2"  # with -x an iterate is 0, which has no relative error
    model = kicked(memory, rate, discrete=True).with_params(when=4)
    plain = basins.solve(written({"x": rate}, discrete=True), 1, 0.6, 12).x[:, 0]
    later = plain[4:] + 2 * plain[:9] if memory == "kept" else (plain[4] + 2) * plain[:9]
    np.testing.assert_allclose(basins.solve(model, 1, 0.6, 12).x[4:, 0], later, 1e-9)


def test_delay_sees_the_jump():
    model = written({"x": 0, "y": "x(t - 1)"}, events=[{"at": [1, 2.5], "set": {"x": "x + 1"}}])
    assert basins.solve(model, (0, 0), 1, 4, rtol=1e-7).final[1] == pytest.approx(2.5, abs=1e-5)


@pytest.mark.parametrize(
    "run", [{"alpha": 0.8}, thorough({"alpha": 1}), thorough({"alpha": 0.8, "dt": 2**-6})]
)
def test_back_ends_agree(run):
    starts = np.linspace(-1, 0.9, 11)[:, None]
    ours, theirs = (
        basins.solve(neuron("restarted"), starts, t_end=5, save_every=None, backend=name, **run)
        for name in ("native", "xla")
    )
    np.testing.assert_allclose(ours.event_times, theirs.event_times, 1e-6)
    np.testing.assert_allclose(ours.final, theirs.final, atol=1e-5)


def test_function_model_takes_events():
    event = {"at": 1, "set": {"x": "x + k"}}
    model = basins.Model(lambda t, u, p: -jnp.asarray(u), ["x", "y z"], {"k": 2}, events=[event])
    assert basins.solve(model, (1, 0), 0.8, 3).final == pytest.approx([0.59758278, 0], abs=1e-4)


def test_time_and_size_as_axes_of_a_map_that_is_saved_and_resumed(integrated_tiles):
    event = {"at": "when", "set": {"x": "x + size"}}
    model = written({"x": "x - x^3"}, {"when": 1, "size": 1}, {"x": (-2, 2)}, events=[event])
    grid = {"when": basins.axis(0, 3, 8), "size": basins.axis(0, 2, 20), "x": -0.5}
    m = basins.basin_map(model, grid, 1, 40, checkpoint="kept")
    before = -1 / np.sqrt(1 + 3 * np.exp(-2 * grid["when"]))
    want = np.where(before[:, None] + grid["size"] > 0, "E3", "E1")
    np.testing.assert_array_equal(np.take(m.names, m.labels), want)
    m.save("m.nc")
    assert_same_map(basins.load("m.nc").recompute(), m)
    integrated_tiles.clear()
    assert_same_map(basins.basin_map(model, grid, 1, 40, checkpoint="kept"), m)
    assert not integrated_tiles
    with pytest.raises(basins.InputError, match="belongs to another run.*events"):
        basins.basin_map(model.with_events([event | {"at": 2}]), grid, 1, 40, checkpoint="kept")


def test_rest_beside_spiking_with_its_period():
    model = written(
        {"v": "v^2 - 0.25"}, bounds={"v": (-2, 3)}, events=[{"when": "v >= 3", "set": {"v": 1}}]
    )
    m = basins.basin_map(model, {"v": (v := basins.axis(-2, 3, 20))}, 1)
    np.testing.assert_array_equal(np.take(m.names, m.labels), np.where(v > 0.5, "C1", "E1"))
    assert basins.attractors(m, probes=4)["C1"].period == pytest.approx(np.log(15 / 7), 1e-3)


@pytest.mark.thorough
def test_light_harvest_gives_a_cycle_and_no_rest():
    event = {"every": 2, "set": {"x": "(1 - h)*x"}}
    model = written({"x": "4*x*(1 - x)*(x - 0.2)"}, {"h": 0.3}, {"x": (0, 1.2)}, events=[event])
    m = basins.basin_map(model, {"x": [0.1, 0.6, 0.9], "h": basins.axis(0, 0.5, 25)}, 1)
    assert m.fractions() == pytest.approx({"C1": 2 / 3, "C2": 1 / 3})


def test_model_file_and_xppaut_file():
    Path("a.toml").write_text(
        '[equations]\nv = "2 - v"\n[params]\ntop = 1\n[[events]]\nwhen = v >= top\nset = {v = 0}\n'
    )
    model = basins.load_model("a.toml")
    assert "when v >= top: v becomes 0.0; the memory is kept" in repr(model)
    assert basins.solve(model, 0, 0.5, 3).event_times == pytest.approx([0.591484, 2.267425], 1e-4)
    Path("a.ode").write_text(
        "x'=1\ny'=0\nz'=0\ninit y=1,z=5\nglobal 1 x-1 {x=0;y=y+1;z=y}\n"
        "global -1 {.5-x} {z=z*2}\n@ total=2.7,dt=.01\n"
    )
    # As XPPAUT has it: z gets the new y.
    np.testing.assert_allclose(basins.solve(basins.load_model("a.ode")).final, (0.7, 3, 6), 1e-9)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("x = 0", "Event 2 must be a mapping"),
        ({"set": {"x": 0}}, "Event 2 needs exactly one of at, every and when, and has none"),
        ({"at": 1, "every": 2, "set": {"x": 0}}, "and has at and every"),
        ({"evry": 1, "set": {"x": 0}}, "key in Event 2: 'evry'. Did you mean 'every'"),
        ({"at": 1}, "Event 2 needs set"),
        ({"at": [], "set": {"x": 0}}, "Event 2, at has no time"),
        ({"at": [1, None], "set": {"x": 0}}, "Event 2, at must be a real number"),
        ({"at": "x", "set": {"x": 0}}, "Event 2: its times depend on x"),
        ({"every": "k - 1", "set": {"x": 0}}, "Event 2 has the period 0"),
        ({"when": "x == 1", "set": {"x": 0}}, "Event 2, when: 'x == 1' is no comparison"),
        ({"when": "x(t - 1) > 1", "set": {"x": 0}}, "Event 2, when: the past of x"),
        ({"at": 1, "set": {"y": 0}}, "variable in Event 2, set: 'y'"),
        ({"at": 1, "set": {"k": 0}}, "Event 2 sets the parameter k"),
        ({"at": 1, "set": {"x": ""}}, "Event 2, set x"),
        ({"at": 1, "set": {"x": "__import__('os')"}}, "Event 2, set x"),
        ({"at": 1, "set": {"x": 0}, "memory": "reset"}, "memory in Event 2"),
    ],
)
def test_bad_event_is_named(event, message):
    with pytest.raises(basins.InputError, match=message):
        written({"x": "-k*x"}, {"k": 1}, events=[{"at": 1, "set": {"x": 1}}, event])


def test_what_cannot_be_run_is_refused():
    with pytest.raises(basins.InputError, match="cannot restart the memory"):
        basins.solve(kicked("restarted"), 1, 1.5, 3, dx0=0)
    model = written({"x": "-x"}, {"T": 1}, {"x": (0, 1)}, events=[{"every": "T", "set": {"x": 1}}])
    with pytest.raises(basins.InputError, match="Event 1 has the period -1"):
        basins.basin_map(model, {"T": [-1, 1], "x": 1}, 1, 5)
