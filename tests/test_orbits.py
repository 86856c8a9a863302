"""Labels by orbits: what the default call finds, and how it names and keeps that."""

import numpy as np
import pytest

import basins
from basins._classify import collecting, learning, verdict
from rings import NESTED, counts, legend, mapped, radius, rings, square
from support import DATA, assert_same_map, thorough

PI = np.pi


def test_eight_cycles_of_a_map_share_their_statistics():
    texts = {"x": "3.55*y*(1 - y) - x", "y": "3.55*x*(1 - x) - y"}
    m = mapped(texts, dict.fromkeys("xy", (0, 1)), 2000, 32, discrete=True)
    assert all(0.1 < count / 1024 < 0.16 for count in counts(m))
    assert legend(m)[:8] == [f"C{k}: period 8" for k in range(1, 9)]
    assert_same_map(m.relabel(basins.Nearest()), m)
    clusters = m.relabel(basins.Clusters())
    np.testing.assert_array_equal(*(np.take(each.names, each.labels) for each in (clusters, m)))


@pytest.mark.thorough
def test_nine_nested_tori():
    m = mapped({"x": "y", "y": "-0.1089*x + y*cos(x) + sin(0.73*t)"}, square(20), 1000)
    assert len(counts(m)) == 9
    amplitudes = {round(a.orbit[:, 0].max()): name for name, a in basins.attractors(m).items()}
    assert [256 * m.fractions()[amplitudes[size]] for size in (51, 57)] == [29, 22]


@pytest.mark.thorough
def test_two_rotations_of_a_driven_pendulum():
    texts = {"x": "v", "v": "-0.2*v - sin(x) + 1.878 + 10.198*sin(t)"}
    m = mapped(texts, {"x": (-PI, PI), "v": (-2, 1)}, 1000)
    assert (counts(m), legend(m)) == ([253, 3], ["C1: rotation", "C2: rotation"])
    turns = m.tail.sel(variable="x", statistic="slope")
    np.testing.assert_allclose(turns, np.where(m.labels == 0, 10, 8), atol=0.05)


PAIR = dict(zip("xyuv", rings("1 - r^2") + rings("1 - r^2", "u", "v"), strict=True))
COUPLED = PAIR | {"u": PAIR["u"] + " + 0.3*x*(x*u + y*v)", "v": PAIR["v"] + " + 0.3*y*(x*u + y*v)"}
# The last term vanishes on both cycles, so that they differ in the forcing's phase alone.
PUMP = " + 0.3*{0}(t)*(x*cos(t) + y*sin(t)) + 0.1*{1}*cos(t)*(1.3 - x^2 - y^2)"
PUMPED = {"x": PAIR["x"] + PUMP.format("cos", "x"), "y": PAIR["y"] + PUMP.format("sin", "y")}


@pytest.mark.parametrize(
    ("texts", "window"),
    [thorough(COUPLED, {"x": 1, "y": 0} | square(2, "uv")), thorough(PUMPED, square(2))],
    ids=["coupled", "forced"],
)
def test_in_phase_and_in_antiphase(texts, window):
    m = mapped(texts, window, 300)
    assert counts(m) == [128, 128]
    assert len(np.unique(m.labels[:8])) == 1


@pytest.mark.parametrize(("size", "want"), [thorough(10, [176, 45, 35]), thorough(6, None)])
def test_one_label_for_each_twisted_state(size, want):
    texts = {
        f"p{i}": f"sin(p{(i + 1) % size} - p{i}) + sin(p{(i - 1) % size} - p{i})"
        for i in range(size)
    }
    model = basins.Model.from_equations(texts, bounds=square(PI, texts))
    found = basins.classify(model, np.random.default_rng(1).uniform(-PI, PI, (256, size)), 1, 200)
    twist = np.round(np.sin(found.final[:, 1] - found.final[:, 0]), 1)
    assert len(set(zip(twist, found.labels, strict=True))) == len(counts(found)) == 3
    assert want in (None, counts(found))


@pytest.mark.parametrize(
    ("texts", "window", "more"),
    [
        ({"x": "x*y - x", "y": "y - x*y"}, dict.fromkeys("xy", (0, 4)), {}),
        thorough({"x": "y", "y": "x - x^3"}, square(1.5), {}),
        thorough({"x": "y", "y": "-sin(x)"}, square(1), {"cells": 2, "t_end": 4e5}),
        thorough({"x": "-0.2*x - 0.6*y", "y": "0.6*x - 0.2*y"}, square(1), {"discrete": True}),
    ],
    ids=["predators", "double well", "long pendulum", "turning map"],
)
def test_continuum_is_named_and_no_attractor(texts, window, more):
    m = mapped(texts, window, **more)
    assert m.fractions()["C1"] == m.arrived.mean() == 1
    assert any("C1 is no attractor but a continuum" in note for note in m.notes)
    assert basins.attractors(m, probes=4)["C1"].kind == "continuum"
    if "t_end" in more:
        x, v = m.final.values.T
        np.testing.assert_allclose(v**2 / 2 + 1 - np.cos(x), 0.247, atol=5e-4)


def cyclic(text):
    return {a: text.format(a=a, b=b, c=c) for a, b, c in ("abc", "bca", "cab")}


@pytest.mark.parametrize(
    ("text", "want"),
    [
        thorough("{a}*(1 - a - b - c - {c} - 1.675*{a}^2*(1 - {a}))", [249, 7]),
        ("{a}*(1 - {a} - 0.8*{b} - 1.4*{c})", [256]),
        thorough("{a}*(1 - {a}^2 - 0.55*{b}^2 - 1.7*{c}^2)", [256]),
    ],
)
def test_heteroclinic_cycle(text, want):
    window = {"a": (0, 0.77), "b": (0, 0.77), "c": 0.1}
    m = mapped(cyclic(text), window, bounds=dict.fromkeys("abc", (0, 1)))
    assert counts(m) == want
    assert "C1: heteroclinic cycle" in legend(m)


@pytest.mark.parametrize(
    ("texts", "more", "extinct"),
    [
        ({"x": "x*(1 - x) - y*sqrt(x)", "y": "y*sqrt(x) - 0.65*y"}, {}, 136),
        (
            {"x": "x*(1 - x) - y*sqrt(x)", "y": "y*sqrt(x) - 0.65*y"},
            {"dt": 0.01, "method": "rk4"},
            136,
        ),
        thorough({"x": "x^(2/3)*(x - 0.5)*(2 - x)", "y": "-y"}, {}, 128),
    ],
)
def test_extinction_in_finite_time(texts, more, extinct):
    m = mapped(texts, {"x": (0, 1), "y": (0, 1.5)}, 200, **more)
    assert m.arrived.all()
    assert (np.abs(m.final).max("variable") < 1e-9).sum() == extinct
    assert extinct in counts(m)
    assert any("x dies out in finite time" in note for note in m.notes)


@pytest.mark.parametrize("gap", [1e-8, thorough(1e-6), thorough(1e-12)])
def test_bottleneck_is_no_equilibrium(gap):
    with pytest.warns(basins.LabelWarning, match="128 of 256 bounded runs have not arrived"):
        m = mapped({"x": f"({gap} + x^2)*(1 - x)*(x + 1)", "y": "-y"}, square(1), 200)
    assert list(m.fractions().values()) == [1]


@pytest.mark.parametrize("p", [1000, thorough(1), thorough(1e-6)])
def test_lag_in_a_large_variable_changes_no_label(p):
    window = {"x": (-2, 2), "y": (0, 2 * p)}
    m = mapped({"x": "x - x^3", "y": f"{p}*(1 + 0.01*x) - y"}, window, 500, 32, 0.6)
    np.testing.assert_array_equal(m.labels, m.final.sel(variable="x") > 0)
    assert m.arrived.all()


@pytest.mark.thorough
def test_slow_beat_is_no_cycle_and_a_long_cycle_no_torus():
    texts = {"x": PAIR["x"], "y": PAIR["y"], "z": "-z + x + cos(w*t)"}
    plane = {"w": [2, 2.00005, 2.00028, 2.002]}
    chart = basins.regime_chart(
        basins.Model.from_equations(texts, {"w": 2}), plane, (1, 0, 0), alpha=1, t_end=2e4
    )
    assert list(chart.regimes.values == "periodic") == [True, False, False, False]
    texts = {"x": "cos(a)*x - sin(a)*y - x", "y": "sin(a)*x + cos(a)*y - y"}
    model, angles = (
        basins.Model.from_equations(texts, {"a": 1}, discrete=True),
        2 * PI / np.array([300, 100, 77]),
    )
    chart = basins.regime_chart(model, {"a": [*angles, 1]}, (1, 0), alpha=1, t_end=4000)
    assert (chart.period.values[:3].tolist(), chart.regimes.values[3]) == (
        [300, 100, 77],
        "quasiperiodic",
    )


@pytest.mark.thorough
def test_count_of_chaotic_attractors_holds_for_twice_the_time():
    texts = {"x": "-0.4*x + y + 10*y*z", "y": "-x - 0.4*y + 5*x*z", "z": "0.175*z - 5*x*y"}
    window = {"x": (-0.6, 0.6), "y": 0, "z": (-0.5, 0.5)}
    m = mapped(texts, window, alpha=0.95)
    later = mapped(texts, window, 2 * m.t_end, alpha=0.95)
    assert m.names[-2:] == later.names[-2:] == ("C1", "C2")
    assert (m.labels != later.labels).mean() < 0.05


@pytest.mark.thorough
def test_transient_of_a_few_turns_is_no_attractor():
    """Lorenz-84's first try holds five periods, in which a run can keep to an unstable cycle."""
    texts = {
        "x": "-y^2 - z^2 + 0.255*(6.886 - x)",
        "y": "x*y - y - 4*x*z + 1.347",
        "z": "4*x*y + x*z - z",
    }
    window = {"x": (-1, 3), "y": (-2, 3), "z": 0}
    m = mapped(texts, window, cells=32, alpha=0.9995, bounds=square(3, "xyz"), rtol=1e-6)
    assert m.t_end > 20 * 17.7
    assert [text.split("\n")[0] for text in legend(m)[:3]] == ["E1", "C1: period 17.7", "C2: chaos"]
    assert len(m.names) == 3


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::basins.DivergenceWarning", "ignore::basins.LabelWarning")
def test_error_that_depends_on_the_start_splits_no_cycle():
    """Chua's circuit is symmetric. It has two mirrored cycles, which at last become one."""
    grid = {"x": basins.axis(-10, 10, 40), "y": 0, "z": basins.axis(-15, 15, 40)}
    s = basins.sweep(basins.load_model("chua"), grid, "alpha", [0.998, 0.994, 0.98])
    assert [len(counts(m)) for m in s.frames] == [3, 3, 2]
    assert all(counts(m)[1] == counts(m)[2] for m in s.frames[:2])


def test_cycles_beside_a_sink_at_the_right_radii_and_from_one_start():
    m = mapped(NESTED, square(1.5), 200, 24)
    want = np.take([0, 2, 1], np.digitize(radius(m), [0.4, 1.2]))
    assert len(set(zip(want.ravel(), m.labels.values.ravel(), strict=True))) == len(m.names) == 3
    starts = np.random.default_rng(0).uniform(-0.8, 0.8, (20_000, 2))
    starts[12_345] = 1.5, 0
    found = basins.classify(m.model, starts, 1, 400)
    assert counts(found)[2:] == [1]
    assert found.names[found.labels[12_345]] == "C2"


@pytest.mark.thorough
def test_small_cycle_round_a_sink_is_not_rest():
    texts = dict(zip("xy", rings("-(r - 0.02)*(r - 0.04)/(r^2 + 0.001)"), strict=True))
    m = mapped(texts, square(1), 400)
    assert m.fractions()["C1"] == 1


@pytest.mark.thorough
def test_cycles_of_a_delay_equation_that_cover_each_other():
    """The small cycle's values all lie within the large one's."""
    m = mapped({"x": "-0.3*tanh(8*x(t - 1)) - 4*tanh((x(t - 1)/1.5)^9)"}, {"x": (0.1, 4)}, 600, 40)
    swing = np.ptp(
        basins.solve(m.model, m.grid["x"][:, None], 1, times=np.linspace(500, 600, 999)).x, axis=1
    )[:, 0]
    assert len(set(zip(swing.round(), m.labels.values, strict=True))) == len(counts(m)) == 2


@pytest.mark.parametrize("side", [12, thorough(32)])
def test_cycle_that_lies_between_two_others_is_found(side):
    texts = {"x": "sin(2*pi*x)", "y": "sin(2*pi*y)"}
    texts |= dict(zip("uv", rings("1 - r^2", "u", "v"), strict=True))
    window = {"x": (0, side), "y": (0, side), "u": 1, "v": 0.5}
    bounds = square(32) | square(2, "uv")
    m = mapped(texts, window, 50, 2 * side, bounds=bounds, classifier=basins.Nearest(angles={}))
    assert counts(m) == [4] * side**2


MOVING = dict(zip("xy", rings("-(r - 0.3)*(r - a)*(r - 2*a)*(r - 1.2 - a)"), strict=True))


@pytest.mark.thorough
def test_cycles_keep_their_names_through_a_sweep_and_along_an_axis():
    """The outer one has the most starts at first, and the fewest later."""
    model = basins.Model.from_equations(MOVING, {"a": 0.5}, square(2))
    x, values = basins.axis(0.35, 1.9, 40), np.linspace(0.5, 0.8, 7)
    want = x > 2 * values[:, None]
    s = basins.sweep(model, {"x": x, "y": 0}, "a", values, alpha=1, t_end=600)
    m = basins.basin_map(model, {"a": values, "x": x, "y": 0}, 1, 600)
    for each in (s, m):
        assert len(set(zip(want.ravel(), each.labels.values.ravel(), strict=True))) == 2
        assert len(each.names) == 3
    dense = basins.basin_map(
        model, {"a": (values := basins.axis(0.5, 0.8, 90)), "x": x, "y": 0}, 1, 600
    )
    clear = np.abs(x - 2 * values[:, None]) > 0.01
    assert (
        len(set(zip((x > 2 * values[:, None])[clear], dense.labels.values[clear], strict=True)))
        == 2
    )


def test_stored_orbits_serve_later_calls(integrated):
    m = basins.load(DATA / "format-3" / "orbits.nc")
    assert (m.names, legend(m)[1:3]) == (("E1", "C1", "C2"), ["C1: period 6.28", "C2: period 6.28"])
    assert not integrated
    m.save("m.nc")
    found, again = (basins.attractors(each, probes=8) for each in (m, basins.load("m.nc")))
    for name, size in (("C1", 1.6), ("C2", 0.8)):
        np.testing.assert_allclose(np.hypot(*found[name].orbit.T), size, atol=2e-3)
        np.testing.assert_array_equal(found[name].orbit, again[name].orbit)
    assert basins.classify(m, [(0.1, 0), (2, 0), (0, 1)]).labels.tolist() == [0, 1, 2]
    integrated.clear()
    named = m.relabel(basins.Templates({"rest": (0.1, 0), "outer": (2, 0), "inner": (1, 0)}))
    np.testing.assert_array_equal(named.labels, m.labels)
    assert max(map(len, integrated)) <= 256 < m.labels.size


@pytest.mark.parametrize("path", ["format-1/clusters", "format-1/templates", "format-2/clusters"])
@pytest.mark.filterwarnings("ignore::basins.DivergenceWarning")
def test_older_map_of_tails_serves_every_call(path):
    m = basins.load(DATA / f"{path}.nc").frames[0]
    np.testing.assert_array_equal(m.recompute().labels, m.labels)
    assert basins.check(m).comparisons["2 t_end"].changed == 0
    found = basins.attractors(m, probes=4)
    again = basins.classify(m, [a.start for a in found.values()])
    assert [again.names[k] for k in again.labels] == list(found)


def test_one_note_past_the_limit_of_attractors(monkeypatch):
    for module in (collecting, learning, verdict):
        monkeypatch.setattr(module, "MOST_ATTRACTORS", 12)
    with pytest.warns(basins.LabelWarning, match="limit of 12 attractors") as caught:
        m = mapped({"x": "sin(x)"}, {"x": (0, 200)}, 50, 300, bounds={"x": (0, 4)})
    assert len(m.names) == 1 + 12
    assert "have not arrived" not in str(caught[0].message)


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
def test_spiral_that_the_memory_holds_still_is_no_cycle(generalist):
    grid = {"X": basins.axis(0, 0.004, 100), "Y": basins.axis(0, 24, 100)}
    s = basins.sweep(generalist, grid, "alpha", np.linspace(0.8845, 0.89, 12), method="adaptive")
    assert s.names == ("P31", "P32")
    assert basins.basin_map(generalist, grid, 0.88, 100, rtol=1e-5).names == s.names
