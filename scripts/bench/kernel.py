"""What a step costs: against the floor, against other tools, and as the problem grows."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np

from bench.floor import best_floor
from bench.measure import (
    BATCH,
    WORKERS,
    forget_programs,
    ours,
    peak_memory,
    race,
    report,
    seconds,
    starts,
)
from bench.peers import PEERS, Peer
from gallery import COLORS, RESULTS

_STEPS = 8192


def step_cost() -> None:
    """Against the floor, the cores, float32 and the implicit method."""
    steps = _STEPS
    main = ours(BATCH, steps)
    forget_programs()
    report("First call, less a later one: compilation", f"{seconds(main) - seconds(main):.1f} s")
    floor, variant = best_floor(steps)
    others = ({"devices": 1}, {"dtype": "float32"}, {"method": "trapezoid"}, {"backend": "xla"})
    fast, least, alone, single, implicit, xla = race(
        main, floor, *(ours(BATCH, steps, **k) for k in others), rounds=2
    )
    each = 1e9 * len(WORKERS) / (BATCH * steps)
    report("One step of one trajectory on one worker, float64", f"{fast * each:.1f} ns")
    report(f"The floor ({variant})", f"{least * each:.2f} ns")
    report("Cost over the floor", f"{fast / least:.1f}")
    report(f"Speed of {len(WORKERS)} workers over one", f"{alone / fast:.2f}")
    report("Speed of float32 over float64", f"{fast / single:.2f}")
    report("Cost of `trapezoid` over `abm`", f"{implicit / fast:.1f}")
    report("Cost of the back end `xla` over the default", f"{xla / fast:.1f}")
    short, long, one = race(ours(1536, 12_800), ours(1536, 128_000), ours(1, 128_000), rounds=2)
    report("Time at ten times the steps", f"{long / short:.1f}")
    report("One trajectory of 128,000 steps", f"{one:.2f} s")


def _peer_cost(peer: Peer, count: int, steps: int) -> float:
    return seconds(partial(peer.run, starts(count), steps)) / (count * steps)


def peers() -> None:
    """Throughput beside other tools, and the picture of cost against steps and batch size."""
    Curve = dict[int, float]  # seconds for one step of one trajectory
    by_steps: dict[str, Curve] = {}
    by_batch: dict[str, Curve] = {}

    def cost(count: int, steps: int, memory: str = "fast") -> float:
        return race(ours(count, steps, memory=memory), rounds=1)[0] / (count * steps)

    for name, memory, count, top in (
        ("ours", "fast", BATCH // 8, 17),
        ("ours, exact memory", "exact", BATCH // 16, 13),
    ):
        by_steps[name] = {2**k: cost(count, 2**k, memory) for k in range(10, top + 1)}
        by_batch[name] = {n: cost(n, _STEPS, memory) for n in (1, 32, 768, 3072) if n <= 2 * count}
    exact = by_steps["ours, exact memory"][_STEPS]
    report("Speed over our exact memory at 8,192 steps", f"{exact / by_steps['ours'][_STEPS]:,.0f}")
    for name, peer in PEERS.items():
        try:
            got = peer.run(starts(1), 1024)
        except ImportError:
            report(name, "not installed; see the `bench` extra")
            continue
        if (gap := np.abs(got / ours(1, 1024)() - 1).max()) > 1e-6:
            raise SystemExit(f"{name} differs from us by {gap:.1e}, so times cannot be compared.")

        timed = partial(_peer_cost, peer)
        by_batch[name] = {n: timed(n, _STEPS) for n in peer.batches}
        batch = min(by_batch[name], key=by_batch[name].__getitem__)
        by_steps[name] = {n: timed(batch, n) for n in (1024, 2048, 4096)} | {
            _STEPS: by_batch[name][batch]
        }
        # Tools without batches use one core, and could be run once on each.
        ratio = (
            by_batch[name][batch] / by_steps["ours"][_STEPS] / (len(WORKERS) if batch == 1 else 1)
        )
        how = "core for core" if batch == 1 else f"in batches of {batch}"
        report(
            f"Speed over {name} at 8,192 steps, {how} (endpoints within {gap:.0e})", f"{ratio:,.0f}"
        )
    _draw(by_steps, by_batch)


def _draw(by_steps: dict[str, dict[int, float]], by_batch: dict[str, dict[int, float]]) -> None:
    plt.rcParams["axes.prop_cycle"] = plt.cycler(color=COLORS)
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for ax, curves, label in zip(
        axes, (by_steps, by_batch), ("steps", "trajectories, of 8,192 steps"), strict=True
    ):
        for (name, curve), marker in zip(curves.items(), "osD^v", strict=False):
            ax.loglog(list(curve), 1e9 * np.array(list(curve.values())), marker=marker, label=name)
        ax.set_xlabel(label)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("elapsed ns for one step of one trajectory")
    axes[0].legend()
    figure.savefig(RESULTS / "benchmark.png", dpi=130)


_MAP = """
import sys, basins
cells, steps = map(int, sys.argv[1:])
grid = {"X": basins.axis(0, 0.004, cells), "Y": basins.axis(0, 24, cells)}
m = basins.basin_map(basins.load_model("generalist"), grid, t_end=steps / 256, progress=False)
print(m.labels.nbytes + m.final.nbytes + m.distance.nbytes + m.status.nbytes)
"""


def memory() -> None:
    """The peak of a fresh process, less its result."""
    for cells, steps in ((100, 256), (1000, 256), (100, 25_600)):
        peak, (result,) = peak_memory(_MAP, cells, steps)
        what = f"Peak memory beyond the result: {cells**2:,} points, {steps:,} steps"
        report(what, f"{(peak - result) / 1e6:.0f} MB")
