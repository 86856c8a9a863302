"""Other devices and other processes give the local result."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import basins
from basins._cli import app
from basins._run import pools, tile
from basins._run.job import Gather, plan
from basins._run.options import resolve
from basins_kernels import loop
from basins_kernels.methods import METHODS
from support import GRID, QUICK, WELL, assert_same_map, python

GPU = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 8 * 2**30})
EVERYTHING = Gather(save_every=4, tail=1.0, settling=(np.eye(2), np.ones(2)))
KERNELS = [({"method": method}, Gather()) for method in METHODS]
KERNELS += [({"memory": "exact"}, Gather()), ({"dtype": "float32"}, EVERYTHING)]


@pytest.mark.parametrize(("keywords", "gather"), KERNELS, ids=[str(k) for k, _ in KERNELS])
def test_kernels_lower_for_cuda(keywords, gather):
    job = plan(WELL, resolve(WELL, 1, 20, 0.01, keywords, 1), gather, 10**6, [GPU])

    def run(problem, starting, *arguments):
        fixed = loop.coefficients(job.scheme, problem.order, problem.dt, starting)
        state = tile.begin(WELL.field, job.scheme, problem, fixed, *arguments)
        return jax.tree.leaves(
            loop.advance(WELL.field, job.scheme, problem, fixed, state, problem.steps)
        )

    inputs = job.problem, job.starting, *tile.arguments(job, np.zeros((1, 2)))
    with jax.enable_x64(True):
        lowered = jax.export.export(jax.jit(run), platforms=["cuda"])(*inputs).mlir_module()
    assert "stablehlo.while" in lowered
    assert "callback" not in lowered
    single = [line for line in lowered.splitlines() if "dot_general" in line and "xf32>" in line]
    assert all("HIGHEST" in line for line in single)
    assert bool(single) == (job.options.dtype == "float32")


def test_gpu_tiles_follow_the_devices_memory():
    options = resolve(WELL, 0.8, 20, 0.01, {}, 1)
    small = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": 2**26})
    large, tight = (
        plan(WELL, options, Gather(), 10**7, devices) for devices in ([GPU], [GPU, small])
    )
    assert large.tile > tight.tile
    assert tight.tile * tight.working_bytes <= 2**25


def test_tiles_spread_over_two_virtual_devices():
    code = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
import basins
from basins._run import tile
from support import *
used, advance = set(), tile.advance
def spy(*arguments):
    state = advance(*arguments)
    used.update(state.peak.devices())
    return state
tile.advance = spy
call = WELL, GRID, 1, 5, 0.1
run = {"method": "rk4", "classifier": basins.Nearest({"a": (-1, 0), "b": (1, 0)})}
both = basins.basin_map(*call, **run)
print(len(used))
used.clear()
assert_same_map(both, basins.basin_map(*call, **run, devices=jax.devices()[1:]))
print(*(device.id for device in used))
"""
    assert python(code).split() == ["2", "1"]


def test_tiles_in_flight_are_bounded():
    class Counting(ThreadPoolExecutor):
        futures, most = (), 0

        def submit(self, *arguments):
            self.futures = [f for f in self.futures if not f.done()] + [super().submit(*arguments)]
            self.most = max(self.most, len(self.futures))
            return self.futures[-1]

    grid = dict.fromkeys("xy", basins.axis(-1, 1, 100))
    with Counting(2) as executor:
        m = basins.basin_map(WELL, grid, **QUICK, executor=executor)
    assert 2 <= executor.most <= 6
    assert_same_map(m, basins.basin_map(WELL, grid, **QUICK))


@pytest.mark.thorough
def test_process_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        m = basins.basin_map(WELL, GRID, **QUICK, executor=executor)
    assert_same_map(m, basins.basin_map(WELL, GRID, **QUICK))
    forking = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with forking, pytest.raises(basins.InputError, match="spawn"):
        basins.basin_map(WELL, GRID, **QUICK, executor=forking)


def test_dask_cluster_gives_the_local_result_even_if_a_worker_dies(generalist, monkeypatch):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:

        def listen(dask_worker):
            import jax

            def note(event, duration, fun_name=None, **_):
                dask_worker.compiled += [fun_name] * event.endswith("backend_compile_duration")

            dask_worker.compiled = []
            jax.monitoring.register_event_duration_secs_listener(note)

        def compiled_so_far(dask_worker):
            return dask_worker.compiled

        client.run(listen)
        scale = 3.0
        function = basins.Model(lambda t, x, p: scale * (x - x**3), ["x", "y"], bounds=WELL.bounds)
        call = function, dict.fromkeys("xy", basins.axis(-1, 1, 64)), "alpha", [0.8, 0.9]
        remote = basins.sweep(*call, t_end=5, dt=0.01, executor=client)
        assert_same_map(remote, basins.sweep(*call, t_end=5, dt=0.01))
        assert [names.count("jit(advance)") for names in client.run(compiled_so_far).values()] == [
            1,
            1,
        ]

        victim, submit = min(client.run(os.getpid).values()), pools.RemotePool.submit
        count, killed = iter(range(100)), threading.Event()

        def submit_and_kill(*arguments):
            if next(count) == 9:
                os.kill(victim, signal.SIGKILL)
                killed.set()
            return submit(*arguments)

        monkeypatch.setattr(pools.RemotePool, "submit", submit_and_kill)
        flags = f"map generalist --cells 80 --dt 2^-5 --scheduler {cluster.scheduler_address}"
        assert CliRunner().invoke(app, flags.split()).exit_code == 0
        assert killed.is_set()
    m = basins.load("map.nc")
    assert_same_map(m, basins.basin_map(generalist, m.grid, dt=2**-5))
