"""Compile every method for an A100 on a machine without one, and count what the host would do.

Nothing runs, so this shows neither results nor speed.
"""

import os

os.environ["TF_CPP_MIN_LOG_LEVEL"] = "1"  # or each step says that there is no driver
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ["XLA_FLAGS"] = "--xla_gpu_autotune_level=0"

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc

from basins._context import computing
from basins._model.disturbances import with_terms
from basins._model.modelfile import read_model
from basins._run.job import Job
from basins._run.options import Draws
from basins._run.programs import Programs
from basins._run.resolve import resolve
from basins._run.tile import batch_of
from basins_kernels import xla
from basins_kernels.methods import METHODS
from basins_kernels.modes import EPOCH

# The card's published limits, as a GpuTargetConfigProto.
A100 = """
platform_name: "CUDA"
device_description_str: "NVIDIA A100-SXM4-40GB"
gpu_device_info {
  cuda_compute_capability { major: 8 }
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  device_memory_size: 42298834944  memory_bandwidth: 1555200000000  l2_cache_size: 41943040
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936
  registers_per_core_limit: 65536  registers_per_block_limit: 65536
}
"""
TILE, STEPS, ROUNDS = 2**14, 8192, 64
PASSES = 3  # of a loop that ends when it must; Newton's method takes about that many
TERMS: dict[str, Any] = {
    "noise": {"noise": {"X": "X/20", "Y": "Y/20"}},
    "an event": {"events": [{"when": "Y >= 20", "set": {"Y": 10}}]},
}
LAUNCHED = re.compile(r" (fusion|custom-call|copy)\(")


def costs(text: str, first_passes: int) -> Counter[str]:
    """Kernels and waits in one call of a program. The outermost open loop has `first_passes`."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) .*?\{$(.*?)^\}", text, re.MULTILINE | re.DOTALL))

    def called(line: str, role: str) -> list[str]:
        return re.findall(r"%[\w.-]+", "".join(re.findall(rf"{role}=(\{{.*?\}}|\S+)", line)))

    def cost(name: str, passes: int) -> Counter[str]:
        found: Counter[str] = Counter()
        for line in bodies[name].splitlines():
            if " while(" in line:
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                each = cost(called(line, "body")[0], PASSES)
                if not known:  # the condition is read before each pass, and at the end
                    asking = cost(called(line, "condition")[0], PASSES) + Counter(waits=1)
                    each, found = each + asking, found + asking
                count = int(known[1]) if known else passes
                found += Counter({key: value * count for key, value in each.items()})
            elif " conditional(" in line:
                branches = (cost(each, PASSES) for each in called(line, "branch_computations"))
                found += max(branches, key=Counter.total) + Counter(waits=1)
            elif " call(" in line:
                found += cost(called(line, "to_apply")[0], passes)
            elif LAUNCHED.search(line):
                found["kernels"] += 1
        return found

    return cost(re.findall(r"^ENTRY (%\S+)", text, re.MULTILINE)[0], first_passes)


def compiled(batch: xla.Batch) -> str:
    device = get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices[0]
    there, inputs = jax.sharding.SingleDeviceSharding(device), (batch.shared, *batch.queue(0))
    shapes = jax.tree.map(
        lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=there),
        (*inputs, xla.begin.eval_shape(batch.shape, *inputs), np.int32(0)),
    )
    return str(xla.advance.lower(batch.shape, *shapes).compile().as_text())


def counts(name: str, order: float, keywords: dict[str, Any]) -> list[int]:
    """Kernels, and waits of the host, for each 1,000 steps."""
    source, _, terms = name.partition(" with ")
    model = with_terms(read_model(source), **TERMS.get(terms, {}))
    dt = None if (adaptive := METHODS[keywords["method"]].adaptive) else 500 / STEPS
    options = resolve(model, order, 500, dt, keywords, 1, draws=Draws())
    programs = Programs(Job(model, replace(options, backend="xla")), on_cpu=False)
    starts = np.ones((TILE, len(model.variables) + 2 * bool(model.noise)))
    batch: Any = batch_of(programs, starts, programs.first_effort, TILE)
    if "cusolver" in (text := compiled(batch)):
        raise SystemExit(f"{keywords['method']} hands the matrices of {name} to cuSOLVER.")
    steps = (
        ROUNDS * batch.shape.program.stepper.attempts if adaptive else batch.shape.stride * EPOCH
    )
    found = costs(text, ROUNDS if adaptive else PASSES)
    return [round(1000 * found[key] / steps) for key in ("kernels", "waits")]


def main() -> None:
    print(f"JAX {jax.__version__}, {TILE:,} starts. For each 1,000 steps:\n")
    print("| Model | Order | Method | Memory | Kernels | Host waits |\n|---|---|---|---|---|---|")
    cases = [("generalist", METHODS[name].only_order or 0.75, name, "fast") for name in METHODS]
    cases += [("generalist", 0.75, "abm", "exact"), ("generalist", 1, "adaptive", "fast")]
    cases += [("chen", 0.9, name, "fast") for name in ("abm", "adaptive", "trapezoid")]
    cases += [("generalist with noise", 0.75, "euler", "fast")]
    cases += [("generalist with an event", 0.75, name, "fast") for name in ("abm", "adaptive")]
    for model, order, name, memory in cases:
        kernels, waits = counts(model, order, {"method": name, "memory": memory})
        print(
            f"| {model} | {order:g} | `{name}` | {memory} | {kernels:,} | {waits:,} |", flush=True
        )
        if waits and not METHODS[name].implicit:
            raise SystemExit(f"XLA does not know the length of every loop of {name}.")


if __name__ == "__main__":
    with computing():
        main()
