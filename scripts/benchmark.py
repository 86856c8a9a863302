"""Measure everything side by side, and print a table. Compilation is timed apart."""

import argparse
import os
import platform
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

# Dask's workers share this process's GPU, if there is one.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
os.environ["MPLBACKEND"] = "agg"

import jax

import basins
from bench import (
    adaptive,
    diagrams,
    exponents,
    kernel,
    kinds,
    labels,
    maps,
    noise,
    order_one,
    startup,
)
from bench.measure import WORKERS

PARTS: dict[str, Callable[[], None]] = {
    "precision": adaptive.precision,
    "adaptive": adaptive.maps,
    "calls": startup.whole_calls,
    "order-1": order_one.peers,
    "commands": startup.commands,
    "labels": labels.overhead,
    "many-labels": labels.growth,
    "step": kernel.step_cost,
    "memory": kernel.memory,
    "exponents": exponents.tangents,
    "axes": exponents.axes,
    "kinds": kinds.delays_and_maps,
    "noise": noise.costs,
    "branches": diagrams.branches,
    "zero-one": diagrams.zero_one,
    "ring": maps.ring,
    "explorer": maps.explorer,
    "tails": maps.tails,
    "long-runs": maps.long_runs,
    "compile": maps.compilations,
    "peers": kernel.peers,
    "pendulum": maps.pendulum,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=PARTS, default=PARTS, help="run just these parts"
    )
    parser.add_argument(
        "--baseline", type=Path, help="a checkout to time calls and commands beside"
    )
    flags = parser.parse_args()
    warnings.simplefilter("ignore", basins.LabelWarning)  # timed runs are often too short to arrive
    warnings.simplefilter("ignore", basins.DivergenceWarning)  # `abm` on the stiff problem
    started = time.perf_counter()
    versions = f"Python {platform.python_version()}, JAX {jax.__version__}"
    print(f"{len(WORKERS)} x {WORKERS[0].device_kind}, {versions}\n")
    print("| Measure | Result |\n|---|---|")
    for name in ("calls", "commands"):
        PARTS[name] = partial(PARTS[name], flags.baseline)  # type: ignore[call-arg]
    for name in flags.only:
        PARTS[name]()
    print(f"\nIt took {(time.perf_counter() - started) / 60:.0f} minutes.")
