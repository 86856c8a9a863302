"""The command starts quickly: it loads little, and keeps its compiled programs."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import basins
from support import python

SOLVE = "solve feedback --method rk4 --t-end 1 --json --backend xla"


@pytest.mark.parametrize("line", ["--help", "--version", "map --help"])
def test_help_loads_nothing_heavy(line):
    code = f"""
from basins._cli import app
app({line.split()}, standalone_mode=False)
print("loaded:", *sorted({{"jax", "numpy", "matplotlib", "scipy", "xarray"}} & set(sys.modules)))
"""
    printed = python(code)
    assert printed.endswith("loaded:\n")
    assert (basins.__version__ if line == "--version" else "Usage") in printed


def run(line, **settings):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    environment |= {"BASINS_CACHE_DIR": "cache", **settings}
    command = [sys.executable, "-m", "basins", *line.split()]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)


def programs():
    return {path: path.read_bytes() for path in Path("cache").glob("*/*-cache")}


@pytest.mark.thorough
def test_programs_are_kept_and_damage_heals_in_silence():
    first, kept = run(SOLVE), programs()
    again = run(SOLVE, JAX_LOG_COMPILES="1")
    assert "cache hit for 'jit_advance'" in again.stderr
    assert (again.stdout, programs()) == (first.stdout, kept)
    for path, content in kept.items():
        path.write_bytes(content[:100])
    mended = run(SOLVE)
    assert (mended.stdout, mended.stderr) == (first.stdout, "")
    assert all(len(content) > 100 for content in programs().values())


@pytest.mark.thorough
def test_cache_is_bounded_and_can_be_turned_off():
    run(f"{SOLVE} --no-cache")
    run(SOLVE, BASINS_NO_CACHE="1")
    assert not Path("cache").exists()
    run(SOLVE)
    limit = sum(map(len, programs().values()))
    run(f"{SOLVE} --dtype float32", JAX_COMPILATION_CACHE_MAX_SIZE=str(limit))
    assert 0 < sum(map(len, programs().values())) <= limit
    Path("file").touch()
    assert run(SOLVE, BASINS_CACHE_DIR="file/cache").stderr == ""
