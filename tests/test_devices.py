"""Other devices and other processes give the local result."""

import multiprocessing
import os
import signal
import threading
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from hypothesis import example, given
from hypothesis import strategies as st
from typer.testing import CliRunner

import basins
from basins._api.model import model_data
from basins._cli import app
from basins._context import computing
from basins._run import pools, tile
from basins._run.exponents import Spectrum
from basins._run.job import ENDPOINTS, Gather, Job
from basins._run.options import Varied
from basins._run.plan import Hardware, plan, require_fit
from basins._run.programs import Programs
from basins._run.resolve import resolve
from basins_kernels import xla
from basins_kernels.methods import METHODS
from support import GRID, QUICK, WELL, assert_same_map, python, thorough

GPU = Hardware(on_cpu=False, memory=8 * 2**30)
EVERYTHING = Gather(save_every=4, tail=1.0, settling=(np.eye(2), np.ones(2)))
KERNELS = [({"method": method}, Gather()) for method in METHODS if method != "adaptive"]
KERNELS += [({"memory": "exact"}, Gather()), ({"dtype": "float32"}, EVERYTHING)]
KERNELS += [({"dtype": "float32"}, Gather(tail=1.0, spectrum=Spectrum(2, 1.0), rhythm=True))]


def job_of(model, keywords, gather=ENDPOINTS, t_end=20, dt=0.01):
    data = model_data(model)
    return Job(data, resolve(data, 1, t_end, dt, keywords, 1), gather)


def as_for_a_gpu(job, starts, width):
    programs = Programs(replace(job, options=replace(job.options, backend="xla")), on_cpu=False)
    return tile.batch_of(programs, starts, programs.first_effort, width)


def lowered_for_cuda(job):
    starts = np.ones((1, len(job.model.variables) + len(job.options.varied)))
    with computing():
        batch = as_for_a_gpu(job, starts, plan(job, 10**6, GPU, 1).tile)
        inputs = batch.shape, batch.shared, *batch.queue(0)
        traced = xla.advance.trace(*inputs, xla.begin.eval_shape(*inputs), np.int32(1))
        return traced.lower(lowering_platforms=("cuda",)).as_text()


def products(program):
    return [line for line in program.splitlines() if "dot_general" in line and "xf32>" in line]


@pytest.mark.parametrize(("keywords", "gather"), KERNELS, ids=[str(k) for k, _ in KERNELS])
def test_kernels_lower_for_cuda(keywords, gather):
    lowered = lowered_for_cuda(job := job_of(WELL, keywords, gather))
    assert "stablehlo.while" in lowered
    assert "callback" not in lowered
    assert all("HIGHEST" in line for line in products(lowered))
    assert bool(products(lowered)) == (job.options.dtype == "float32")


def test_delays_and_orders_by_run_lower_for_cuda():
    model = basins.Model.from_equations({"x": "y(t - tau)", "y": "-x(t - 1)"}, {"tau": 1})
    job = job_of(model, {"dtype": "float32"})
    varied = (Varied("order:alpha", 0.5, 1), Varied("param:tau", 0, 1))
    lowered = lowered_for_cuda(replace(job, options=replace(job.options, varied=varied)))
    assert "callback" not in lowered
    assert all("HIGHEST" in line for line in products(lowered))


@pytest.mark.parametrize("order", [(0.8, 0.9, 1), thorough(1)])
def test_adaptive_method_lowers_for_cuda_and_calls_no_library(order):
    chen = model_data(basins.load_model("chen"))
    options = resolve(chen, order, 20, None, {"method": "adaptive"}, 1)
    assert "custom_call" not in lowered_for_cuda(Job(chen, options, Gather(tail=5)))


def test_a_gpus_lanes_are_refilled_and_the_host_reads_results_alone():
    job = job_of(WELL, {}, dt=None)
    cut = plan(job, 10**6, GPU, 1)
    assert cut.tile * 4 <= 10**6 // cut.tasks <= cut.tile * xla.REFILLS
    starts = np.random.default_rng(0).uniform(-2, 2, (41, 2))
    with computing():
        batch = as_for_a_gpu(job, starts, 4)
        while not batch.advance(50)[1]:
            continue
    ends, tables = batch.collect()
    assert sum(a.nbytes for a in jax.tree.leaves((ends, tables))) <= 40 * len(starts)
    want = basins.solve(WELL, starts, 1, 20, save_every=None)
    np.testing.assert_allclose(ends["x"], want.final, rtol=1e-9)


def test_users_products_have_full_precision():
    matrix = np.array([[-1, 2], [0, -3]], np.float32)
    model = basins.Model(lambda t, x, p: matrix @ x, ["x", "y"])
    in_runs = lowered_for_cuda(job_of(model, {"dtype": "float32", "method": "rk4"}))
    in_flow = jax.jit(basins.flow(model, 1, 0.1, method="rk4")).lower(np.ones(2), 1.0).as_text()
    for program in (in_runs, in_flow):
        assert products(program)
        assert all("HIGHEST" in line for line in products(program))


def test_gpu_tiles_follow_the_devices_memory():
    job = job_of(WELL, {})
    large, tight = (plan(job, 10**7, gpu, 1).tile for gpu in (GPU, Hardware(False, 2**26)))
    assert large > tight
    assert tight * job.working_bytes <= 2**25


@given(count=st.integers(1, 10**6), workers=st.integers(1, 16), steps=st.integers(1, 10**6))
@example(count=128**2, workers=2, steps=128_000)
@example(count=512**2, workers=8, steps=128_000)
def test_ranges_ignore_the_hardware_and_every_gpu_gets_work(count, workers, steps):
    job = job_of(WELL, {}, t_end=steps, dt=1)
    cut = plan(job, count, GPU, workers)
    assert cut.size == plan(job, count, Hardware(True, 0), 1).size
    loads = Counter(map(cut.task_of, range(0, count, cut.size)))
    assert len(loads) >= min(workers, cut.ranges)
    assert max(loads.values()) - min(loads.values()) <= 1
    widest = min(max(loads.values()) * cut.size, count)
    assert widest <= cut.tile <= 1.5 * widest


@pytest.fixture
def as_gpus(monkeypatch):
    """Plans as for GPUs, while the CPU does the work. Gives (starts, tile, steps) of each task."""
    tasks, run = [], pools.run_parcel

    def noted(job, x0, width, *rest):
        tasks.append((len(x0), width, job.options.steps))
        return run(job, x0, width, *rest)

    monkeypatch.setattr(Hardware, "of", lambda devices: GPU)
    monkeypatch.setattr(pools, "run_parcel", noted)
    return tasks


def test_refinement_planned_for_a_gpu_is_less_work_than_the_whole_map(as_gpus):
    grid = dict.fromkeys("xy", basins.axis(-1, 2, 256))
    m = basins.basin_map(WELL, grid, 1, 16, 2**-7, method="rk4", refine=True, devices=1)
    np.testing.assert_array_equal(m.labels[:, 0], grid["x"] > 0)
    assert sum(width * steps for _, width, steps in as_gpus) < 0.1 * 256**2 * 2048


def test_checkpoint_resumes_on_any_number_of_gpus(as_gpus):
    call = partial(basins.basin_map, WELL, dict.fromkeys("xy", basins.axis(-1, 2, 64)), 1, 9, 0.1)
    first = call(method="rk4", checkpoint="kept", devices=jax.devices() * 2)
    assert sum(count > 256 for count, _, _ in as_gpus) == 2  # the rest test the labels
    lost = sorted(Path("kept").glob("tile-*"))[:4]
    missing = sum(len(np.load(path)["status"]) for path in lost)
    for path in lost:
        path.unlink()
    as_gpus.clear()
    assert_same_map(call(method="rk4", checkpoint="kept", devices=jax.devices() * 3), first)
    assert sum(count for count, _, _ in as_gpus) == missing


def test_exact_memory_is_held_against_the_devices_memory():
    job, huge = job_of(WELL, {"memory": "exact"}, dt=20 / 2**13), Hardware(False, 2**40)
    assert 8 * plan(job, 2**20, huge, 8).tile * job.working_bytes > psutil.virtual_memory().total
    require_fit(job, 2**20, huge, 8, local=True)
    with pytest.raises(basins.InputError, match="on a device that has"):
        require_fit(job, 2**20, Hardware(False, 2**20), 8, local=True)


@pytest.mark.thorough
def test_more_than_32_threads_compute_at_once(monkeypatch):
    everyone, run = threading.Barrier(40), pools.run_parcel
    grid = {"x": basins.axis(-1, 2, 40), "y": basins.axis(-1, 1, 384)}
    want = basins.basin_map(WELL, grid, **QUICK | {"dt": 2**-12})

    def together(*arguments):
        if len(arguments[1]) > 256:  # and so not of the sample that tests the labels
            everyone.wait(60)
        return run(*arguments)

    monkeypatch.setattr(pools, "run_parcel", together)
    got = basins.basin_map(WELL, grid, **QUICK | {"dt": 2**-12}, devices=jax.devices() * 40)
    assert_same_map(got, want)


@pytest.mark.parametrize("kind", ["sweep", "refined sweep", "diagram"])
def test_frames_and_values_run_at_once(kind, monkeypatch):
    both, run, first = threading.Barrier(2), pools.run_parcel, {}

    def together(job, *rest):
        if first.setdefault(job.model.params["r"], rest) is rest:
            both.wait(60)
        return run(job, *rest)

    monkeypatch.setattr(pools, "run_parcel", together)
    keywords = QUICK | {"devices": jax.devices() * 2}
    if kind == "diagram":
        basins.bifurcation(WELL, "r", [0, 0.1], (1, 1), **keywords)
    else:
        grid = {"x": GRID["x"], "y": 0}
        basins.sweep(WELL, grid, "r", [0, 0.1], refine=kind != "sweep", **keywords)
    assert set(first) == {0, 0.1}


def test_all_work_stays_on_the_chosen_device():
    code = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
from jax._src import compiler
import basins
from support import *
used, compile = set(), compiler.compile_or_get_cached
def spy(backend, computation, devices, *rest, **keywords):
    used.update(device.id for device in devices.flat)
    return compile(backend, computation, devices, *rest, **keywords)
compiler.compile_or_get_cached = spy
run = {"alpha": 1, "t_end": 20, "dt": 0.1, "method": "rk4", "devices": jax.devices()[1:]}
run["backend"] = "xla"
s = basins.sweep(WELL, GRID, "r", [0, 0.1], **run)
basins.basin_fractions(WELL, n=1500, classifier=basins.Clusters(5), **run)
print(*used)
"""
    assert python(code).split() == ["1"]


@pytest.mark.thorough
def test_tiles_spread_over_two_virtual_devices():
    code = """
import jax
jax.config.update("jax_num_cpu_devices", 2)
import basins
from basins_kernels import xla
from support import *
used, begin = set(), xla.begin
def spy(*arguments):
    tile = begin(*arguments)
    used.update(tile.runs.devices())
    return tile
xla.begin = spy
call = WELL, GRID, 1, 5, 0.1
run = {"method": "rk4", "classifier": basins.Nearest({"a": (-1, 0), "b": (1, 0)})}
run["backend"] = "xla"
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


@pytest.mark.thorough
def test_dask_cluster_gives_the_local_result_even_if_a_worker_dies(generalist, monkeypatch):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:

        def compiled():
            from basins_kernels.native import lanes

            return lanes.compiled.cache_info().misses

        scale = 3.0
        function = basins.Model(lambda t, x, p: scale * (x - x**3), ["x", "y"], bounds=WELL.bounds)
        call = function, dict.fromkeys("xy", basins.axis(-1, 1, 64)), "alpha", [0.8, 0.9]
        remote = basins.sweep(*call, t_end=5, dt=0.01, executor=client)
        assert_same_map(remote, basins.sweep(*call, t_end=5, dt=0.01))
        # The weights, the loop, and the loop that traces orbits.
        assert all(2 <= count <= 3 for count in client.run(compiled).values())
        through_xla = basins.sweep(*call, t_end=5, dt=0.01, executor=client, backend="xla")
        np.testing.assert_allclose(through_xla.final, remote.final, rtol=1e-12)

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


@pytest.mark.parametrize(("t_end", "keywords"), [(600, {}), thorough(20, {"memory": "exact"})])
def test_counted_loops_of_a_gpu_give_the_same_runs(t_end, keywords):
    starts = np.array([(0.5, 1), (-1, 2)])
    want = basins.solve(WELL, starts, 1, t_end, 2**-4, save_every=3, **keywords)
    with computing():
        batch = as_for_a_gpu(job_of(WELL, keywords, Gather(3), t_end, 2**-4), starts, 2)
        while not batch.advance(5)[1]:
            continue
    np.testing.assert_allclose(batch.collect()[1]["path"][:, 1:], want.x[:, 1:], 1e-12, 1e-14)
