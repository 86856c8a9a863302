"""The two promises: released programs keep working, and what they stored still opens."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import basins
import released
import released_2
from basins._cli import app
from basins._run.options import SolverKeywords
from support import DATA, WELL, reference

STORED = DATA / "format-1"
WRITTEN_WITH_JAX = "0.10.2"
PINNED = [reference("released-interface"), reference("released-interface-2")]
# These now default to None, which means the same unless the model's file names a method.
WIDENED = {("flow", "method"), ("fit", "method"), ("fit", "--method")}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def test_every_released_name_takes_its_released_arguments():
    surface = released.python_surface() | released_2.added_surface()
    assert set(PINNED[1]["options"]) <= SolverKeywords.__annotations__.keys()
    for name, before in (item for each in PINNED for item in each["python"].items()):
        if name == "Equilibrium":
            continue  # its constructor took private arguments, so no program can have called it
        now = {argument: (kind, default) for argument, kind, default in surface[name]}
        in_order = [argument for argument, kind, _ in before if kind in POSITIONAL]
        assert list(now)[: len(in_order)] == in_order, name
        for argument, kind, default in before:
            new_kind, new_default = now.pop(argument)
            assert new_kind == kind, (name, argument)
            assert default in (None, new_default) or (name, argument) in WIDENED, (name, argument)
        assert all(default or kind.startswith("VAR_") for kind, default in now.values()), name


def test_every_released_flag_stays():
    surface = released.command_surface(app)
    for command, flags in (item for each in PINNED for item in each["commands"].items()):
        for flag, before in flags.items():
            compared = slice(-1 if (command, flag) in WIDENED else None)
            assert surface[command][flag][compared] == before[compared], (command, flag)


@pytest.mark.parametrize("path", sorted(STORED.glob("*.nc")), ids=lambda path: path.stem)
def test_stored_map_loads_whole_and_survives_another_save(path):
    basins.load(path).save("again.nc")
    with xr.open_dataset(path) as stored:
        record = json.loads(stored.attrs["record"])
        for m in (basins.load(path), basins.load("again.nc")):
            for layer in stored:
                assert getattr(m, layer).equals(stored[layer]), layer
            assert list(m.names) == record["names"]
            assert (m.t_end, m.dt) == (stored.attrs["t_end"], stored.attrs["dt"])
            assert m.plot().axes
            if record["model"]["equations"]:
                assert m.model.equations == record["model"]["equations"]
                assert m.model.params == record["frames"][0]["params"]


def outcome(result):
    if isinstance(result, dict):
        return np.array(list(result.values()))
    return result.final if isinstance(result, basins.Solution) else result.labels.values


@pytest.mark.parametrize("name", [*released.CHECKPOINTS, "map-in-gpu-tiles"])
def test_half_finished_checkpoint_resumes_from_its_tiles(name, integrated):
    call = released.CHECKPOINTS[name.split("-")[0]]
    shutil.copytree(STORED / "half-finished" / name, "kept")
    tiles = {path: path.read_bytes() for path in Path("kept").glob("tile-*")}
    resumed = outcome(call(checkpoint="kept"))
    assert all(path.read_bytes() == content for path, content in tiles.items())

    stored = sum(len(np.load(path)["status"]) for path in tiles)
    if name == "function" and jax.__version__ != WRITTEN_WITH_JAX and len(integrated) > 1:
        # Another JAX may describe the function otherwise, and one batch then runs stored starts
        # again, to compare.
        integrated.pop(0)
    computed = sum(map(len, integrated))
    integrated.clear()
    shutil.copytree("kept", "empty", ignore=shutil.ignore_patterns("tile-*"))
    fresh = outcome(call(checkpoint="empty"))
    with np.load(STORED / "half-finished" / "finished.npz") as finished:
        released_result = finished[name]
    # Stored runs are the release's. The others are today's, whose memory has other rows.
    old, new = (np.isclose(resumed, each, 1e-9, 1e-12) for each in (released_result, fresh))
    assert (old | new).all()
    assert old.mean() >= min(stored / len(old), 1)
    np.testing.assert_allclose(resumed, released_result, rtol=1e-6)  # the default memory_tol
    # The release ignored `refine` for a sample, and so stored runs of all of it.
    whole = 800 if name == "sample" else sum(map(len, integrated))
    # A range that the GPU's tiles cover in part, here by 128 starts, is computed whole.
    assert 0 < computed == whole - stored + 128 * (name == "map-in-gpu-tiles")


def test_command_resumes_with_the_step_that_the_release_guessed(integrated):
    shutil.copytree(STORED / "half-finished" / "command", ".", dirs_exist_ok=True)
    result = CliRunner().invoke(app, "map well.toml --cells 30 --checkpoint kept --json")
    assert result.exit_code == 0, result.output
    stored = json.loads(Path("kept/checkpoint.json").read_text())["call"]
    assert json.loads(result.stdout)["dt"] == stored["dt"]
    assert sum(map(len, integrated)) == 900 - 384


def finished_in_format_2(name):
    with np.load(DATA / "format-2" / "half-finished" / "finished.npz") as finished:
        return finished[name]


@pytest.mark.parametrize("name", released_2.SAVED)
def test_map_or_chart_of_format_2_loads_whole_and_survives_another_save(name):
    basins.load(path := DATA / "format-2" / f"{name}.nc").save("again.nc")
    np.testing.assert_array_equal(released_2.outcome(basins.load(path)), finished_in_format_2(name))
    with xr.open_dataset(path) as stored, xr.open_dataset("again.nc") as again:
        assert again.equals(stored)
        before, after = (json.loads(each.attrs["record"]) for each in (stored, again))
    assert after["model"] == before["model"]
    for old, new in zip(before["frames"], after["frames"], strict=True):
        assert (old.pop("features"), old.pop("spread")) == (None, None)
        assert old == {key: new[key] for key in old}
    assert basins.load("again.nc").plot().axes


@pytest.mark.parametrize("name", released_2.CHECKPOINTS)
def test_half_finished_checkpoint_of_format_2_resumes_from_its_tiles(name, integrated):
    shutil.copytree(DATA / "format-2" / "half-finished" / name, "kept")
    tiles = {path: path.read_bytes() for path in Path("kept").glob("tile-*")}
    result = released_2.CHECKPOINTS[name](checkpoint="kept")
    assert all(path.read_bytes() == content for path, content in tiles.items())

    resumed, want = released_2.outcome(result), finished_in_format_2(name)
    stored = sum(len(np.load(path)["status"]) for path in tiles)
    # A few stored starts may be run again, to confirm that they belong to the call.
    assert 0 <= sum(map(len, integrated)) - (len(want) - stored) <= 128 * (name == "function") + 16
    assert (resumed == want).reshape(len(want), -1).all(axis=1).sum() >= stored
    np.testing.assert_allclose(resumed, want, rtol=1e-3, atol=1e-3)
    if name.startswith("path"):
        np.testing.assert_allclose(result.t, finished_in_format_2(f"{name}-times"), rtol=1e-6)


def test_checkpoint_of_format_3_keeps_its_times_and_tiles(integrated):
    shutil.copytree(DATA / "format-3" / "checkpoint", "kept")
    found = basins.solve(WELL, released.STARTS[:3], 1, 20, save_every=64, checkpoint="kept")
    assert not integrated
    np.testing.assert_allclose(found.x[..., 1], np.outer(found.x[:, 0, 1], np.exp(-found.t)), 1e-6)
