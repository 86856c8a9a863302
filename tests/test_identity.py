"""A model is what its field computed when the model was built."""

import copy
import importlib
import json
import multiprocessing
import pickle
import shutil
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import basins
import released
from support import DATA, QUICK

K = 1.0
RUN = {"x0": 0, "alpha": 1, "t_end": 1, "dt": 0.25, "method": "rk4"}


def final(model, **keywords):
    return float(basins.solve(model, **RUN | keywords).final[0])


def test_global_is_read_when_the_model_is_built(monkeypatch):
    def field(t, x, params):
        return K - x

    one = basins.Model(field, ["x"], bounds={"x": (0, 9)})
    assert basins.equilibria(one)[0].state == [1]
    before = final(one)
    monkeypatch.setitem(globals(), "K", 2.0)
    two = basins.Model(field, ["x"], bounds={"x": (0, 9)})
    assert basins.equilibria(two)[0].state == [2]
    assert final(two, checkpoint="kept") == 2 * before
    assert final(one, dtype="float32") == pytest.approx(before)
    assert basins.flow(one, 1, 0.25, method="rk4")(0, 1)[0] == pytest.approx(before)
    with pytest.raises(basins.InputError, match="equations"):
        final(one, checkpoint="kept")


@pytest.mark.parametrize("where", ["here", "executor"])
def test_array_or_attribute_changed_in_place(where):
    class Field:
        rate, gain = np.array([1.0]), 1.0

        def __call__(self, t, x, params):
            return self.gain * self.rate + 0 * x

    field = Field()
    models = [basins.Model(field, ["x"])]
    field.rate[0] = 3
    models.append(basins.Model(field, ["x"]))
    field.gain = 2.0
    models.append(basins.Model(field, ["x"]))
    with ThreadPoolExecutor(1) as executor:
        keywords = {"executor": executor} if where == "executor" else {}
        assert [final(model, **keywords) for model in models] == pytest.approx([1, 3, 6])


def test_fields_that_differ_only_in_a_name_or_a_callback():
    def reading(name):
        return basins.Model(lambda t, x, p: p[name] + 0 * x, ["x"], {"a": 1, "b": 2})

    def calling(value):
        def field(t, x, p):
            return jax.pure_callback(
                lambda x: np.full_like(x, value), x, x, vmap_method="sequential"
            )

        return basins.Model(field, ["x"])

    assert [final(reading(name)) for name in "ab"] == pytest.approx([1, 2])
    assert [final(calling(value), dtype="float32") for value in (1, 2)] == pytest.approx([1, 2])


def test_equal_functions_share_their_program(compilations):
    for _ in range(2):
        final(basins.Model(lambda t, x, p: 0.125 - x, ["x"]))
    assert compilations.count("Loop") == 1


def test_numpy_constant_serves_every_precision():
    b = np.array([0.1, 0.7])
    model = basins.Model(lambda t, x, p: b - x, ["x", "y"])
    want = basins.solve(model, (0, 0), 1, 40, 0.1, method="rk4").final
    np.testing.assert_allclose(want, b, rtol=1e-14)
    got = basins.flow(model, 40, 0.1)((0, 0), 1)
    assert got.dtype == np.float32
    np.testing.assert_allclose(got, b, rtol=1e-4)


def test_field_stays_an_ordinary_function():
    lock = threading.Lock()
    model = basins.Model(lambda t, x, p: jnp.stack([x[1], -p["k"] * x[0]]), ["x", "v"], {"k": 2})
    mesh = np.ones((2, 3, 4))
    np.testing.assert_array_equal(model.field(0, mesh, model.params)[1], -2 * mesh[0])
    assert jax.jit(model.field)(0, np.ones(2), {"k": 3.0}).tolist() == [1, -3]
    assert pickle.loads(pickle.dumps(model)).field(0, [1, 1], model.params).tolist() == [1, -2]
    local = copy.deepcopy(basins.Model(lambda t, x, p: 1.0 + lock.locked(), ["x"]))
    assert final(local) == pytest.approx(1)
    with ThreadPoolExecutor(1) as executor, pytest.raises(basins.InputError, match="be sent"):
        final(local, executor=executor)


def test_gradient_by_a_captured_value():
    def end(rate):
        model = basins.Model(lambda t, x, p: rate + 0 * x, ["x"])
        return basins.flow(model, 2, 0.5, method="rk4")(0, 1)[0]

    assert jax.grad(end)(1.0) == pytest.approx(2)


@pytest.mark.thorough
def test_worker_that_imports_another_global_is_caught(monkeypatch, tmp_path):
    Path("rates.py").write_text("K = 1.0\ndef field(t, x, params):\n    return K - x\n")
    monkeypatch.syspath_prepend(tmp_path)
    rates = importlib.import_module("rates")
    rates.K = 2.0
    model = basins.Model(rates.field, ["x"])
    del sys.modules["rates"]
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with executor, pytest.raises(basins.InputError, match="in params"):
        final(model, executor=executor)


def as_if_by_another_jax(folder):
    """Another version lowers the same function to another text."""
    manifest = json.loads((path := Path(folder, "checkpoint.json")).read_text())
    manifest["call"]["model"]["equations"] = "function 0123"
    path.write_text(json.dumps(manifest | ({"jax": "0.9.0"} if "jax" in manifest else {})))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.thorough
def test_checkpoint_of_a_function_outlasts_an_upgrade_of_jax(version, integrated):
    call = released.CHECKPOINTS["function"]
    if version == 1:
        shutil.copytree(DATA / "format-1" / "half-finished" / "function", "kept")
    want = call(checkpoint="kept")
    as_if_by_another_jax("kept")
    integrated.clear()
    assert call(checkpoint="kept").final.identical(want.final)
    # A sample of each job shows that the function is the same. Two jobs test a new map's labels.
    assert len(integrated) == {1: 1, 2: 3}[version]

    before = {path: path.read_bytes() for path in Path("kept").iterdir()}
    field = released.FUNCTION.field
    other = basins.Model(
        lambda t, x, p: field(t, x, p) + 1e-4 * (x > 0), ["x", "y"], {"k": 1}, released.WELL.bounds
    )
    with pytest.raises(basins.InputError, match="other results"):
        basins.basin_map(other, released.GRID, **QUICK, checkpoint="kept")
    assert before == {path: path.read_bytes() for path in Path("kept").iterdir()}
