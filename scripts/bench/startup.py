"""What calls and commands cost as a whole, beside the same in another checkout."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from bench import calls
from bench.measure import race, report

_WELL = """
equations = {x = "v", v = "0.05 + x - x^3 - 0.1*v"}
bounds = {x = [-2, 2], v = [-2, 2]}
"""
_COMMANDS = {
    "--help": 2,
    "map well.toml --cells 64 --alpha 0.9 --t-end 50 --no-cache": 2,
    "map generalist": 2,
}


def _roots(baseline: Path | None) -> list[Path]:
    return [Path(__file__).parents[2], *([baseline.resolve()] if baseline else [])]


def _python(root: Path, folder: str, *arguments: str) -> str:
    paths = os.pathsep.join(map(str, (root, root / "kernels")))
    environment = os.environ | {"PYTHONPATH": paths, "BASINS_CACHE_DIR": folder}
    command = [sys.executable, *arguments]
    return subprocess.check_output(
        command, env=environment, cwd=folder, stderr=subprocess.DEVNULL, text=True
    )


def commands(baseline: Path | None = None) -> None:
    """Each runs once before it is timed, which fills the caches that it uses."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "well.toml").write_text(_WELL)
        for line, rounds in _COMMANDS.items():
            run = (
                partial(_python, r, folder, "-m", "basins", *line.split()) for r in _roots(baseline)
            )
            now, *before = race(*run, rounds=rounds)
            beside = "".join(f", {now / t:.0%} of the baseline's {t:.1f} s" for t in before)
            report(f"`basins {line}`", f"{now:.2f} s{beside}")


def whole_calls(baseline: Path | None = None) -> None:
    """The first call compiles. The checkouts take turns, twice."""
    with tempfile.TemporaryDirectory() as folder:
        for name in calls.CALLS:
            printed = [
                [_python(root, folder, calls.__file__, name).split() for root in _roots(baseline)]
                for _ in range(2)
            ]
            (first, later), *before = np.array(printed, float).min(axis=0)
            beside = "".join(
                f"; {b / later:.1f} and {a / first:.1f} times as fast as the baseline"
                for a, b in before
            )
            report(name, f"{later:.3g} s, and {first:.2g} s at the first call{beside}")
