import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import basins
from support import GRID, QUICK, WELL, assert_same_map

# A test run in the background of a shell would pass on that SIGINT is ignored.
LAUNCH = """
import runpy, signal
signal.signal(signal.SIGINT, signal.default_int_handler)
runpy.run_module("basins", run_name="__main__")
"""
COMMAND = [sys.executable, "-c", LAUNCH, "sweep", "generalist", "--values", "0.89,0.75"]
COMMAND += ["--cells", "80", "--dt", "2^-5", "--checkpoint", "kept", "--quiet"]


def tiles():
    return {path.name: path.stat().st_mtime_ns for path in Path("kept").glob("tile-*")}


def runs_in(names):
    return sum(len(np.load(Path("kept", name))["status"]) for name in names)


def stopped_after(count, how):
    """Signal the command once it has stored `count` tiles; return its status and errors."""
    with subprocess.Popen(COMMAND, stderr=subprocess.PIPE, text=True) as process:
        while len(tiles()) < count and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(how)
        errors = process.communicate()[1]
    return process.returncode, errors


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
@pytest.mark.thorough
def test_killed_run_resumes_to_exactly_the_same_result(generalist, integrated_tiles):
    for count in (1, 20):
        before = tiles()
        assert stopped_after(count, signal.SIGKILL)[0] == -signal.SIGKILL
        assert before.items() <= tiles().items()
    status, errors = stopped_after(len(tiles()) + 1, signal.SIGINT)
    assert status == 130
    assert "Repeat the same call or command to resume" in errors

    grid = {"X": basins.axis(0, 0.004, 80), "Y": basins.axis(0, 24, 80)}
    call, stored = (generalist, grid, "alpha", [0.89, 0.75]), tiles()
    resumed = basins.sweep(*call, dt=2**-5, checkpoint="kept")
    assert 0 < sum(map(len, integrated_tiles)) == runs_in(tiles().keys() - stored)
    assert_same_map(resumed, basins.sweep(*call, dt=2**-5))


def test_refined_run_resumes_from_any_part_and_repairs_damage(integrated):
    run = {"alpha": 0.8, "t_end": 20, "dt": 2**-7, "refine": True}
    want = basins.basin_map(WELL, GRID, **run)
    basins.basin_map(WELL, GRID, **run, checkpoint="kept")
    gone, cut, flipped, swapped, other, *_ = sorted(Path("kept").glob("tile-*"))
    lost = runs_in(path.name for path in (gone, cut, flipped, swapped))
    gone.unlink()
    cut.write_bytes(cut.read_bytes()[:300])
    content = bytearray(flipped.read_bytes())
    content[content.index(b"final.npy") + 200] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(other.read_bytes())
    integrated.clear()
    assert_same_map(basins.basin_map(WELL, GRID, **run, checkpoint="kept"), want)
    assert sum(map(len, integrated)) == lost


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": 0.7}, "alpha"),
        ({"dt": 2**-5}, "dt is 0.0625 there and 0.03125 here"),
        ({"method": "euler"}, "method"),
        ({"refine": True}, "refine"),
        ({"model": WELL.with_params(k=2)}, "params k"),
        ({"grid": GRID | {"y": GRID["y"] + 1e-9}}, "grid y"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_folder_of_another_run_is_refused_and_left_alone(change, message):
    call = {"model": WELL, "grid": GRID, **QUICK, "checkpoint": "kept"}
    basins.basin_map(**call)
    before = {path: path.read_bytes() for path in Path("kept").iterdir()}
    with pytest.raises(basins.InputError, match=f"kept belongs to another run.*{message}"):
        basins.basin_map(**call | change)
    assert before == {path: path.read_bytes() for path in Path("kept").iterdir()}


def test_functions_are_told_apart_by_what_they_compute():
    def run(rate):
        model = basins.Model(lambda t, x, p: -rate * x, ["x"])
        return basins.solve(model, 1, 1, 1, 0.1, method="rk4", checkpoint="kept").final

    assert run(1.0) == run(1.0)
    with pytest.raises(basins.InputError, match="equations"):
        run(2.0)


def test_folder_with_other_files_is_refused():
    Path("thesis.tex").touch()
    with pytest.raises(basins.InputError, match="holds other files"):
        basins.basin_map(WELL, GRID, **QUICK, checkpoint=".")
