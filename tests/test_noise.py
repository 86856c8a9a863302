"""Noise, against exact laws; and paths that depend on nothing but their seed."""

from pathlib import Path

import jax
import jax.extend
import numpy as np
import pytest
from distributed import Client
from scipy import integrate, special, stats

import basins
from basins._maps import noisy
from basins._run import plan
from basins_kernels.noise import normals, threefry
from support import DATA, assert_same_map, mittag_leffler, thorough

written = basins.Model.from_equations
LINEAR = written({"x": "-k*x"}, {"k": 1}, noise={"x": 1})
WELL = written({"x": "x - x^3"}, {"s": 0.5}, {"x": (-2, 2)}, noise={"x": "s"})
GRID = {"x": basins.axis(-1, 1, 10)}


def ends(model, x0, alpha, t_end, paths=40_000, dt=2**-7, **more):
    return basins.solve(model, x0, alpha, t_end, dt, paths=paths, save_every=None, **more).final


def test_generator_is_threefry():
    key, counters = np.array([7, 2**32 - 5], "uint32"), np.arange(2**32 - 64, 2**32, dtype="uint32")
    want = jax.extend.random.threefry_2x32(key, counters)
    np.testing.assert_array_equal(np.concatenate(threefry(key, *counters.reshape(2, -1))), want)


def test_normal_numbers_are_box_and_mullers():
    key, places = np.array([1, 2], "uint32"), np.arange(10**5, dtype="uint32")
    u, v = (a.view("int32") / 2**32 + 2**-33 for a in threefry(key, 0 * places, places))
    with jax.enable_x64(True):
        x, y = map(np.asarray, normals(key, np.int32(0), len(places)))
    np.testing.assert_allclose(np.hypot(x, y), np.sqrt(-2 * np.log(u + 0.5)), 2e-7)
    np.testing.assert_allclose(np.arctan(y / x), np.pi * v, atol=1e-7)
    assert min(stats.kstest(each, "norm").pvalue for each in (x, y, (x + y) / 2**0.5)) > 0.01


@pytest.mark.parametrize(
    ("order", "variance"), [(0.6, 1.398232), (0.75, 0.637723), (0.9, 0.514539), (1, 0.5)]
)
def test_stationary_variance(order, variance):
    x = ends(LINEAR, 0, order, 20)[:, 0]
    assert abs(x.var() / variance - 1) < 0.03 + 2 * np.sqrt(2 / len(x))
    assert stats.normaltest(x).pvalue > 1e-3


@pytest.mark.parametrize("order", [0.55, 0.8, thorough(1.4)])
def test_variance_of_the_integral_of_white_noise_is_right_from_the_first_step(order):
    free = LINEAR.with_params(k=0)
    sol = basins.solve(free, 0, order, 1, 2**-4, paths=20_000, dx0=0)
    want = sol.t[1:] ** (2 * order - 1) / (2 * order - 1) / special.gamma(order) ** 2
    np.testing.assert_allclose(sol.x[:, 1:, 0].var(axis=0), want, 0.04)


def test_geometric_brownian_motion_has_its_exact_law():
    model = written({"x": "0.3*x"}, {"s": 0.8}, noise={"x": "s*x"})
    law = stats.lognorm(0.8, scale=2 * np.exp(0.3 - 0.8**2 / 2))
    assert stats.kstest(ends(model, 2, 1, 1, dt=2**-9)[:, 0], law.cdf).pvalue > 0.01


def test_noise_is_itos_with_memory_too():
    x = ends(written({"x": "-x"}, noise={"x": "0.4*x"}), 1, 0.7, 2)[:, 0]
    assert x.mean() == pytest.approx(mittag_leffler(0.7, -(2**0.7)), abs=4 * stats.sem(x))


def test_variables_have_their_own_sources_and_share_a_parameters():
    model = written({"x": 0, "y": 0, "z": "w", "u": "-2*w"}, {"w": 0})
    x = ends(model.with_noise({"x": 1, "y": 2, "w": 3}), (0, 0, 0, 0), 1, 1, 10**6, 0.25)
    want = [[1, 0, 0, 0], [0, 4, 0, 0], [0, 0, 9, -18], [0, 0, -18, 36]]
    np.testing.assert_allclose(np.cov(x.T), want, 0.03, 0.15)


def test_population_under_a_root_dies_out_at_the_exact_rate():
    """Feller's diffusion."""
    x = ends(written({"x": 0}, noise={"x": "sqrt(x)"}), 1, 1, 2, 10_000, 2**-9)
    assert np.mean(x == 0) == pytest.approx(np.exp(-1), abs=0.02)


def test_noisy_map_is_an_autoregression():
    x = ends(written({"x": "-x/2"}, noise={"x": 1}, discrete=True), 0, 1, 30, dt=None)
    assert x.var() == pytest.approx(4 / 3, 0.03)


def test_noise_with_a_delay_and_with_resets():
    """The variance is Kuchler and Mensch's. The rate of resets is the drift's, at any noise."""
    x = ends(written({"x": "-x(t - 0.5)"}, noise={"x": 1}), 0, 1, 15, 20_000)
    assert x.var() == pytest.approx((1 + np.sin(0.5)) / (2 * np.cos(0.5)), 0.04)
    event = {"when": "x >= 1", "set": {"x": 0}}
    model = written({"x": 1}, noise={"x": 0.7}, events=[event])
    sol = basins.solve(model, 0, 1, 200, 2**-7, paths=400, save_every=None)
    assert np.isfinite(sol.event_times).sum(axis=1).mean() == pytest.approx(200, 0.015)


@pytest.mark.parametrize("order", [0.8, 1])
def test_paths_depend_on_the_seed_alone(order, monkeypatch):
    def paths(count=150, **more):
        return basins.solve(WELL, [[-1], [-1]], order, 3, 2**-5, paths=count, **more).x

    want = paths(seed=3)
    assert len(np.unique(want[..., -1, 0])) == 300
    assert not np.isin(paths(seed=4)[..., -1, 0], want).any()
    np.testing.assert_array_equal(paths(5, seed=3), want[:, :5])
    np.testing.assert_allclose(paths(seed=3, backend="xla"), want, atol=1e-10)
    np.testing.assert_allclose(paths(seed=3, dtype="float32"), want, atol=1e-4)
    paths(seed=3, checkpoint="kept")
    min(Path("kept").glob("tile-*")).unlink()
    np.testing.assert_array_equal(paths(seed=3, checkpoint="kept"), want)
    monkeypatch.setattr(plan, "_cpu_tile", lambda job, count: 8)
    np.testing.assert_array_equal(paths(seed=3, devices=jax.devices() * 3), want)


@pytest.mark.thorough
def test_dask_gives_the_same_map():
    model = written({"x": "x - x^3 + r"}, {"r": 0}, {"x": (-2, 2)}, noise={"x": 0.3})
    model = model.driven({"r": "t < 1"}).with_events([{"at": 2, "set": {"x": "x - 1"}}])
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as c:
        there = basins.basin_map(model, GRID, 0.9, 30, 2**-4, executor=c)
    assert there.probability.identical(basins.basin_map(model, GRID, 0.9, 30, 2**-4).probability)


def test_probabilities_are_the_committors_within_their_errors():
    m = basins.basin_map(WELL.with_params(s=0.2), GRID, 1, 15, 2**-6, paths=2000)

    def scale(x):
        return integrate.quad(lambda u: np.exp((u**4 / 4 - u**2 / 2) / 0.02), -1, x)[0]

    want = np.array([scale(x) for x in GRID["x"]]) / scale(1)
    p, error = (a.sel(label="E3") for a in (m.probability, m.probability_error))
    assert (np.abs(p - want) < 4 * error).all()
    assert error.max() == pytest.approx(np.sqrt(want * (1 - want) / 2000).max(), 0.05)
    np.testing.assert_array_equal(m.labels, GRID["x"] > 0)
    assert m.fractions() == pytest.approx({"E1": 1 - p.values.mean(), "E3": p.values.mean()})


def test_map_is_the_same_in_parts_and_from_its_file(monkeypatch):
    m = basins.basin_map(WELL, GRID, 0.8, 20, 2**-4, paths=30, seed=5)
    final = ends(WELL, GRID["x"][:, None], 0.8, 20, 30, 2**-4, seed=5)[..., 0]
    np.testing.assert_array_equal(m.probability.sel(label="E3"), (final > 0).mean(axis=1))
    np.testing.assert_allclose(m.final[:, 0], final.mean(axis=1))
    stored = basins.load(DATA / "format-3" / "noisy.nc")
    monkeypatch.setattr(noisy, "NUMBERS_AT_ONCE", 47)
    for other in (stored, stored.recompute()):
        assert other.probability.identical(m.probability)
        assert (other.options["seed"], other.model.noise) == (5, {"x": "s"})
    m.save("m.nc")
    assert_same_map(basins.load("m.nc"), m)
    m.to_csv("m.csv")
    table = np.genfromtxt("m.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["probability_E3"], m.probability.sel(label="E3"))


def test_picture_mixes_the_colours():
    m = basins.basin_map(WELL, GRID, 0.8, 20, 2**-4, paths=30)
    image = m.plot(colors={"E1": "black", "E3": "white"}).axes[0].images[0].get_array()
    np.testing.assert_allclose(image[0, :, 0], 255 * m.probability.sel(label="E3"), atol=0.51)
    image = m.plot(layer="probability_E1").axes[0].images[0].get_array()
    np.testing.assert_array_equal(image[0], m.probability.sel(label="E1"))


def test_sweep_over_the_noise_counts_the_paths_that_diverge():
    model = written({"x": "x^3 - x"}, {"s": 0}, {"x": (-2, 2)}, noise={"x": "s"})
    with pytest.warns(basins.DivergenceWarning, match="of 200 runs diverged"):
        s = basins.sweep(model, {"x": [-0.1, 0.1]}, "s", [0, 0.5], alpha=1, t_end=20, paths=100)
    gone = s.probability.sel(label="diverged")
    assert not gone[0].any()
    assert ((gone[1] > 0.5) & (gone[1] < 1)).all()
    s.plot_fractions("shares.png")
    s.animate("s.gif")


@pytest.mark.thorough
def test_paths_round_a_cycle_count_for_it():
    rate = "-(x^2 + y^2 - 0.25)*(x^2 + y^2 - 1)"
    texts, bounds = {"x": f"{rate}*x - y", "y": f"{rate}*y + x"}, dict.fromkeys("xy", (-2, 2))
    model = written(texts, bounds=bounds, noise={"x": 0.01})
    m = basins.basin_map(model, {"x": [0.1, 0.3, 0.8, 1.2], "y": 0}, 1, 100, 2**-7)
    assert m.probability.sel(label="C1").values.tolist() == [0, 0, 1, 1]


def test_files_with_noise():
    Path("a.toml").write_text('[equations]\nx = "-k*x"\n[params]\nk = 1\n[noise]\nx = 1\n')
    Path("a.ode").write_text("wiener w\nx'=push-k*x\npush=w\npar k=1\n")
    want = ends(LINEAR, 0, 0.8, 1, 9)
    for name in ("a.toml", "a.ode"):
        np.testing.assert_allclose(ends(basins.load_model(name), 0, 0.8, 1, 9), want, 1e-9)
    Path("b.ode").write_text("x'=-x+w^2\nwiener w\n")
    with pytest.raises(basins.InputError, match=r"Line 2: Noise on w needs .* linear"):
        basins.load_model("b.ode")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ends(LINEAR, 0, 0.5, 1), "order above 1/2.*infinite variance"),
        (lambda: basins.basin_map(WELL, {"alpha": [0.4, 1], "x": 1}, t_end=1), "order 0.4"),
        (lambda: ends(LINEAR, 0, 1, 1, method="abm"), "too rough for any method but 'euler'"),
        (lambda: ends(LINEAR, 0, 1, 1, dt=None, rtol=1e-3), "too rough"),
        (lambda: ends(LINEAR, 0, 1, 1, 0), "paths must be a whole number"),
        (lambda: ends(LINEAR, 0, 1, 1, seed=-1), "seed must be a whole number"),
        (lambda: ends(LINEAR.with_noise({}), 0, 1, 1), "paths and seed are for a model with noise"),
        (lambda: basins.basin_map(WELL, GRID, 1), "Give t_end"),
        (lambda: basins.basin_map(WELL, GRID, 1, 1, refine=True), "refine needs one run"),
        (lambda: basins.basin_map(WELL, GRID, 1, 1, paths=10**12), "Too many runs"),
        (lambda: basins.explore(basins.load(DATA / "format-3" / "noisy.nc")), "has noise"),
        (lambda: LINEAR.with_noise({"y": 1}), "variable or parameter with noise: 'y'"),
        (lambda: LINEAR.with_noise({"x": "s"}), "Noise on x.*unknown name 's'"),
        (lambda: LINEAR.with_noise(0.1), "noise must be a mapping"),
        (lambda: written({"x": "b"}, {"a": 1, "b": "2*a"}, noise={"a": 1}), "would not reach b"),
    ],
)
def test_refusals_give_the_reason(call, message):
    with pytest.raises(basins.InputError, match=message):
        call()


def test_variable_that_no_noise_reaches_may_have_any_order():
    model = written({"x": "-x", "y": "-y"}, noise={"x": 1})
    y = ends(model, (0, 1), (0.8, 0.3), 1, 4)[:, 1]
    np.testing.assert_allclose(y, mittag_leffler(0.3, -1), 0.01)
