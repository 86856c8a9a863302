"""The two back ends agree to rounding, and a user can choose between them."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from typer.testing import CliRunner

import basins
from basins._api.model import model_data
from basins._cli import app
from basins._model.compiled import through_xla
from basins._model.fields import evaluate
from basins._model.operations import FUNCTIONS, OPERATORS
from basins._model.program import run as computed
from basins._run import tile
from basins_kernels.methods import METHODS
from support import GRID, QUICK, WELL, python, thorough

SWING = basins.Model.from_equations(
    {"x": "v", "v": "0.3*cos(t) + x - x^3 - 0.2*v"}, bounds={"x": (-2, 2), "v": (-2, 2)}
)
DELAYED = basins.Model.from_equations({"x": "v(t - 0.03)", "v": "-sin(x(t - 0.7)) - v"})
SORTED = basins.Model(lambda t, x, p: x - x**3 + 0 * jnp.sort(x), ["x", "y"], bounds=WELL.bounds)
STARTS = np.random.default_rng(0).uniform(-1, 1, (13, 2))  # which fill no vector


def both(call, *arguments, **keywords):
    return [call(*arguments, **keywords, backend=name) for name in ("native", "xla")]


def ring(size):
    equations = {f"x{i}": f"x{i} - x{i}^3 + 2*x{(i - 1) % size}" for i in range(size)}
    return basins.Model.from_equations(equations)


QUICK_METHODS = ("abm", "adaptive")


@pytest.mark.parametrize("method", [m if m in QUICK_METHODS else thorough(m) for m in METHODS])
def test_every_method(method):
    order = METHODS[method].only_order or (0.7, 0.9)
    run = {"times": [1, 5]} if method == "adaptive" else {"t_end": 5, "dt": 0.01, "save_every": 7}
    native, xla = both(basins.solve, SWING, STARTS, order, method=method, **run)
    np.testing.assert_allclose(native.x, xla.x, 1e-11, 1e-11)
    assert [each.options["backend"] for each in (native, xla)] == ["native", "xla"]


@pytest.mark.parametrize(
    ("model", "run", "tol"),
    [
        (SWING, {"alpha": 1}, 1e-9),
        thorough(SWING, {"alpha": 1.5, "dx0": 0.1, "dt": 0.01}, 1e-11),
        thorough(SWING, {"alpha": 0.8, "dt": 0.01, "dtype": "float32"}, 1e-4),
        thorough(DELAYED, {"alpha": 0.8, "dt": 0.05}, 1e-11),
        thorough(DELAYED, {"alpha": 0.8}, 1e-9),
        thorough(ring(3), {"alpha": 0.8}, 1e-9),
        thorough(ring(12), {"alpha": 0.8}, 1e-9),
        thorough(ring(12), {"alpha": 0.8, "dt": 0.05, "method": "trapezoid"}, 1e-11),
    ],
)
def test_other_kinds_of_run(model, run, tol):
    starts = np.resize(STARTS, (5, len(model.variables)))
    native, xla = both(basins.solve, model, starts, t_end=5, save_every=None, **run)
    np.testing.assert_allclose(native.x, xla.x, tol, tol)


@pytest.mark.thorough
@pytest.mark.parametrize("step", [{"dt": 0.02}, {}])
def test_all_that_rides_along(step):
    plane, run = {"alpha": [0.7, 0.95, 1]}, {"t_end": 100} | step
    native, xla = both(basins.regime_chart, SWING, plane, (0.5, 0), **run)
    np.testing.assert_allclose(native.exponent, xla.exponent, 1e-6, 1e-8)
    np.testing.assert_allclose(native.period, xla.period, 1e-6)
    ends, grid = basins.Nearest({"low": (0.3, 0), "high": (1, 0)}), {"x": [0.1, 0.2, 0.5], "y": 1}
    native, xla = both(
        basins.basin_map, WELL, grid, 0.8, classifier=ends, settling_time=True, **run
    )
    np.testing.assert_allclose(native.settling_time, xla.settling_time, 1e-9)


@pytest.mark.parametrize("width", [1, 2, 4, thorough(8)])
@pytest.mark.parametrize("run", [{"alpha": 0.8}, thorough({"alpha": 1}), thorough(QUICK)])
def test_a_run_depends_on_no_lane_neighbour_or_width(monkeypatch, width, run):
    run = {"t_end": 20, "save_every": None} | run
    want = basins.solve(SWING, STARTS, **run).final
    monkeypatch.setattr(tile, "vector_width", lambda dtype: width)
    np.testing.assert_array_equal(basins.solve(SWING, STARTS[:0:-1], **run).final, want[:0:-1])


def expression(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "z", "x", "y", "z", "2", "0", "0.5"])
    name = rng.choice([*FUNCTIONS, *"+-*/^<>" * 3])
    parts = [expression(rng, depth - 1) for _ in range((FUNCTIONS | OPERATORS)[name].arity)]
    return (
        f"{name}({', '.join(parts)})"
        if name in FUNCTIONS
        else f"(({parts[0]}) {name} ({parts[1]}))"
    )


@pytest.mark.filterwarnings("ignore::basins.ModelWarning")
@pytest.mark.parametrize("seed", [0, 1, *map(thorough, range(2, 8))])
def test_random_expressions_with_special_values(seed):
    rng, texts = np.random.default_rng(seed), []
    while len(texts) < 40:
        try:  # a constant part may have no value, which the parser refuses
            basins.Model.from_equations({"x": (text := expression(rng, 2)), "y": "0", "z": "0"})
        except basins.InputError:
            continue
        texts.append(text)
    names = ["x", "y", "z", *(f"u{k}" for k in range(len(texts) - 3))]
    field = model_data(basins.Model.from_equations(dict(zip(names, texts, strict=True)))).field
    values = np.append([0, np.inf, -np.inf, np.nan], rng.normal(size=6))
    x = rng.choice(values, (301, len(names)))
    native = evaluate(field, 0, x, {})
    with through_xla():
        xla = evaluate(field, 0, x, {})
    for k, text in enumerate(texts):
        # XLA's algebra gives log(x^y) a value at a negative x. Where it does such, NumPy judges.
        with np.errstate(all="ignore"):
            plain = computed(field.program, dict(zip(names, x.T, strict=True)), folded=True)[k]
        if "pow" in text or "^" in text:
            xla[:, k] = np.where(np.isnan(native[:, k]) == np.isnan(xla[:, k]), xla[:, k], plain)
        np.testing.assert_allclose(native[:, k], xla[:, k], 1e-10, 1e-12, err_msg=text)


def test_a_test_that_fails_switches_off_a_term_with_no_value():
    model = basins.Model.from_equations({"x": "(t > 1)*sqrt(t - 1) + log(-x)*(x < 0)"})
    for sol in both(basins.solve, model, 1, 1, 2, 2**-8, method="rk4"):
        assert sol.final == pytest.approx(1 + 2 / 3, rel=1e-4)


def test_every_function_of_the_syntax_and_its_slope_is_native():
    calls = (f"{name}({', '.join('xyx'[: each.arity])})" for name, each in FUNCTIONS.items())
    model = basins.Model.from_equations({"x": f"0.01*({' + '.join(calls)})", "y": "-y"})
    sol = basins.solve(model, (0.3, 0.7), 0.9, times=0.1, backend="native")
    fine = basins.solve(model, (0.3, 0.7), 0.9, 0.1, 1e-4, backend="native")
    assert sol.final == pytest.approx(fine.final, rel=1e-4)


def test_what_native_lacks_falls_back_with_a_note():
    m = basins.basin_map(SORTED, GRID | {"y": 1}, **QUICK)
    assert m.options["backend"] == "xla"
    assert ["'sort'" in note for note in m.notes] == [True]
    assert m.labels.values.tolist() == (m.labels.values[[0, -1]][(GRID["x"] > 0) * 1]).tolist()
    m.save("m.nc")
    assert basins.load("m.nc").options["backend"] == "xla"
    assert "'sort'" in basins.solve(SORTED, (1, 1), **QUICK).notes[0]
    with pytest.raises(basins.InputError, match="operation 'sort'.*backend='xla'"):
        basins.solve(SORTED, (1, 1), **QUICK, backend="native")
    with pytest.raises(basins.InputError, match="Did you mean 'native'"):
        basins.solve(WELL, (1, 1), **QUICK, backend="nativ")


@pytest.mark.thorough
def test_a_callback_falls_back_too():
    def field(t, x, params):
        return jax.pure_callback(np.negative, x, x, vmap_method="expand_dims")

    sol = basins.solve(basins.Model(field, ["x"]), 1, 1, 1, 0.05, method="rk4")
    assert sol.final == pytest.approx(np.exp(-1))
    assert "'pure_callback'" in sol.notes[0]


@pytest.mark.parametrize("order", [("native", "xla"), thorough(("xla", "native"))])
@pytest.mark.parametrize("run", [{"dt": 2**-4, "save_every": 99}, thorough({"save_every": 50})])
def test_a_checkpoint_from_one_resumes_on_the_other(order, run, integrated):
    starts = np.random.default_rng(0).uniform(-1, 1, (500, 2))
    first = basins.solve(WELL, starts, 0.8, 20, **run, backend=order[0], checkpoint="kept")
    lost = min(Path("kept").glob("tile-*"))
    missing = len(np.load(lost)["status"])
    lost.unlink()
    integrated.clear()
    again = basins.solve(WELL, starts, 0.8, 20, **run, backend=order[1], checkpoint="kept")
    assert sum(map(len, integrated)) == missing < len(starts)
    np.testing.assert_array_equal(again.t, first.t)
    np.testing.assert_allclose(again.x, first.x, 1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize(("backend", "t_end"), [("native", 3e4), ("xla", 1e3)])
@pytest.mark.parametrize("run", ["dt=1e-3", "max_step=1e-3, max_steps=10**9"])
def test_progress_shows_and_ctrl_c_ends_the_threads(backend, t_end, run):
    code = f"""
import io, signal, threading
import basins
from support import WELL
class Watching(io.StringIO):
    def write(self, text):
        if "%" in text and " 0.0%" not in text and not self.getvalue():
            super().write(text)
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.stderr = Watching()
keywords = dict(save_every=None, progress=True, backend={backend!r})
try:
    basins.solve(WELL, [(1, 1)] * 300, 0.8, {t_end}, {run}, **keywords)
except KeyboardInterrupt:
    for thread in threading.enumerate():
        if thread.name.startswith("basins"):
            thread.join()
    print("stopped")
"""
    assert python(code, timeout=120) == "stopped\n"


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
def test_the_command_takes_and_reports_it():
    for flag, name in (("", "native"), ("--backend xla", "xla")):
        result = CliRunner().invoke(app, f"solve feedback --method rk4 --t-end 1 --json {flag}")
        assert json.loads(result.stdout)["backend"] == name
        line = f"map feedback --method rk4 --t-end 1 --cells 4 --json {flag}"
        assert json.loads(CliRunner().invoke(app, line).stdout)["backend"] == name
        assert basins.load("map.nc").options["backend"] == name
