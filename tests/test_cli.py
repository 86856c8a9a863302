import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import basins
from basins._cli import app
from support import GRID, QUICK, WELL, assert_same_map

MODEL = """
[equations]
x = "r + x - x**3"
y = "-k*y"
[params]
k = 1
r = 0
[bounds]
x = [-2, 2]
y = [-2, 2]
"""
RUN = "well.toml --alpha 0.8 --t-end 20 --dt 2^-4"
MAP = f"{RUN} --axis x=-1:2:30 --axis y=-1:1:50"


@pytest.fixture(autouse=True)
def _model_file(_in_a_scratch_folder):
    Path("well.toml").write_text(MODEL)


def run(line, status=0):
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_map_mirrors_the_function():
    printed = run(f"map {MAP} --set r=1/5 --out tilted.nc --check").stdout
    assert_same_map(
        basins.load("tilted.nc"), basins.basin_map(WELL.with_params(r=0.2), GRID, **QUICK)
    )
    assert re.search(r"E1 +26.67%.*passed.*Computed in", printed, re.DOTALL)
    run("plot tilted.nc --out tilted.csv")
    run("plot tilted.nc --out far.svg --layer distance")
    made = {"tilted.nc", "tilted.png", "tilted-check.png", "tilted.csv", "far.svg", "well.toml"}
    assert {path.name for path in Path().iterdir()} == made


def test_bare_model_file_gives_a_sensible_map_and_names_its_defaults():
    result = run("map well.toml --cells 32 --check --json")
    record = json.loads(result.stdout)
    assert (record["fractions"], record["notes"]) == ({"E1": 0.5, "E3": 0.5}, [])
    assert record["checks"][0]["passed"]
    assert re.search("--axis x=-2:2:32.*--alpha 0.9 --t-end ", result.stderr, re.DOTALL)


def test_sweep_writes_panels_shares_and_an_animation():
    record = json.loads(run(f"sweep {MAP} --over r --values -0.2:0.2:3 --json").stdout)
    assert record["fractions"]["E1"] == pytest.approx([12 / 30, 10 / 30, 8 / 30])
    assert record["files"] == ["sweep.nc", "sweep.png", "sweep-fractions.png", "sweep.gif"]
    assert all(Path(name).stat().st_size for name in record["files"])


@pytest.mark.parametrize(
    ("flags", "names"),
    [("--target E3", ["E3"]), ("--target a=1,0", ["a"]), ("--clusters", ["C1", "C2"])],
)
def test_classifier_flags(flags, names):
    assert list(json.loads(run(f"map {MAP} {flags} --json").stdout)["fractions"]) == names


def test_dry_run_writes_nothing():
    printed = run(f"map {RUN} --cells 2000 --dry-run --checkpoint kept").stdout
    assert re.search(r"4,000,000 starts.*Estimated time: .*memory: \d+ MB", printed, re.DOTALL)
    assert [path.name for path in Path().iterdir()] == ["well.toml"]


def test_solve_and_fit():
    final = json.loads(run(f"solve {RUN} --x0 y=1,x=0.5 --out run.csv --json").stdout)["final"]
    np.testing.assert_array_equal(final, basins.solve(WELL, (0.5, 1), **QUICK).final)
    fit = json.loads(run("fit well.toml run.csv --free alpha,k --set k=2 --dt 2^-4 --json").stdout)
    assert fit["values"] == pytest.approx({"alpha": 0.8, "k": 1}, rel=1e-6)
    assert fit["converged"]


def test_tables():
    assert len(json.loads(run("models --json").stdout)) == 8
    assert "generalist" in run("models").stdout
    rows = json.loads(run("equilibria generalist --alpha 0.89 --json").stdout)
    assert [row["name"] for row in rows if row["stable"]] == ["P31"]
    assert "0.884055" in run("equilibria generalist").stdout


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("map generalst", "Did you mean 'generalist'"),
        ("map generalist --alpha 0", "(0, 2]"),
        ("map generalist --dt fast", "--dt"),
        ("map generalist --set E3=1", "Unknown parameter"),
        ("map generalist --set E2", "NAME=VALUE"),
        ("map generalist --axis Z=0:1:4", "Unknown variable"),
        ("map generalist --axis X=0:1:0.5", "whole number"),
        ("map generalist --out absent/map.nc", "folder absent"),
        ("map generalist --out well.toml", "ending of --out"),
        ("sweep generalist --values 0.8 --animate a.avi", "animation format"),
        ("solve well.toml", "Give --x0"),
        ("map generalist --alpha 1.5", "Give --dx0"),
        ("map generalist --memory exact --cells 512", "Use --memory fast"),
        ("chart chen", "--axis NAME=LOW"),
        ("plot well.toml", "not a NetCDF"),
        ("explore generalist", "no display"),
        ("fit feedback absent.csv", "Cannot read"),
    ],
)
def test_bad_input_gets_one_message(line, message):
    result = run(line, status=2)
    assert message in result.stderr
    assert result.stderr.rpartition("\r")[2].startswith("Error: ")  # after any progress bar
    assert not result.stdout
