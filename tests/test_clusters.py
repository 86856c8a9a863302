"""Clusters as people run them, on loopback, and the limits of a machine."""

import json
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from typer.testing import CliRunner

import basins
from basins import _machine
from basins._cli import app
from basins._run import pools
from support import GRID, QUICK, WELL, assert_same_map

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
THREADS = LOOPBACK | {"processes": False, "protocol": "tcp://", "memory_limit": None}
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


def test_workers_that_come_late_all_get_work(monkeypatch):
    everyone, run, first = threading.Barrier(16), pools.run_parcel, threading.Event()
    grid, waited = dict.fromkeys("xy", basins.axis(-1, 2, 128)), set()

    def wait_for_the_others(*arguments):
        if len(arguments[1]) <= 256:  # the sample that tests the labels
            return run(*arguments)
        if not first.is_set():
            first.set()
            cluster.scale(16)
        if threading.get_ident() not in waited:
            waited.add(threading.get_ident())
            everyone.wait(90)
        return run(*arguments)

    want = basins.basin_map(WELL, grid, **QUICK)
    monkeypatch.setattr(pools, "run_parcel", wait_for_the_others)
    with LocalCluster(n_workers=1, **THREADS) as cluster, Client(cluster) as client:
        assert_same_map(basins.basin_map(WELL, grid, **QUICK, executor=client), want)
    assert len(waited) == 16


def test_cluster_that_scales_from_none():
    with LocalCluster(n_workers=0, **THREADS) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        line = f"map feedback --method rk4 --cells 20 --scheduler {cluster.scheduler_address}"
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert "Waiting for a worker" in result.stderr
    assert basins.load("map.nc").fractions() == {"coexistence": 1}


def test_error_on_a_worker_is_not_taken_for_a_lost_cluster(monkeypatch):
    def fail(*_):
        raise FileNotFoundError("a table that the field reads")

    monkeypatch.setattr(pools, "run_parcel", fail)
    with (
        LocalCluster(n_workers=1, **THREADS) as cluster,
        Client(cluster) as client,
        pytest.raises(FileNotFoundError),
    ):
        basins.basin_map(WELL, GRID, **QUICK, executor=client)


CLUSTER = f"""
import time
from distributed import LocalCluster
cluster = LocalCluster(n_workers=1, **{THREADS})
print(cluster.scheduler_address, flush=True)
time.sleep(300)
"""


@pytest.mark.thorough
def test_lost_scheduler_gives_one_message_and_the_run_resumes(integrated):
    line = "map generalist --cells 96 --dt 2^-6 --quiet --checkpoint kept"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", CLUSTER], **pipes) as cluster:
        try:
            address = cluster.stdout.readline().strip()
            command = [sys.executable, "-m", "basins", *line.split(), "--scheduler", address]
            run = subprocess.Popen(command, **pipes)
            while not list(Path("kept").glob("tile-*")) and run.poll() is None:
                time.sleep(0.02)
        finally:
            cluster.kill()
    try:
        errors = run.communicate(timeout=120)[1]
    finally:
        run.kill()
    assert run.returncode == 2
    assert re.fullmatch(r"Error: .*scheduler was lost.*in kept.*to resume.*\n", errors), errors
    stored = sum(len(np.load(path)["status"]) for path in Path("kept").glob("tile-*"))
    assert CliRunner().invoke(app, line.split()).exit_code == 0
    resumed = sum(map(len, integrated))
    integrated.clear()
    assert CliRunner().invoke(app, [*line.split()[:-1], "fresh"]).exit_code == 0
    assert 0 < resumed == sum(map(len, integrated)) - stored < sum(map(len, integrated))


def tree(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text.replace("HERE", str(Path.cwd())))
    return Path("proc")


GB = 10**9
GROUPS = {
    "version 2, limits on the job above": {
        "proc/cgroup": "0::/slurm/job_7/step_0/task_0",
        "proc/mountinfo": "30 23 0:26 / HERE/v2 rw shared:4 - cgroup2 cgroup2 rw",
        "v2/slurm/job_7/step_0/task_0/memory.max": "max\n",
        "v2/slurm/job_7/step_0/task_0/cpu.max": "max 100000\n",
        "v2/slurm/job_7/memory.max": f"{2 * GB}\n",
        "v2/slurm/job_7/memory.current": f"{GB}\n",
        "v2/slurm/job_7/memory.stat": f"anon {GB // 2}\ninactive_file {GB // 2}\n",
        "v2/slurm/cpu.max": "250000 100000\n",
        "v2/slurm/job_8/memory.max": "1\n",
    },
    "version 1": {
        "proc/cgroup": "4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm\n0::/",
        "proc/mountinfo": "1 0 0:1 / HERE/mem rw - cgroup cgroup rw,memory\n"
        "2 0 0:2 / HERE/cpu rw - cgroup cgroup rw,cpu,cpuacct\n3 0 8:1 / / rw - ext4 /dev/sda rw",
        "mem/memory.limit_in_bytes": "9223372036854771712\n",
        "mem/slurm/job_7/memory.limit_in_bytes": f"{2 * GB}\n",
        "mem/slurm/job_7/memory.usage_in_bytes": f"{GB // 2}\n",
        "cpu/cpu.cfs_quota_us": "-1\n",
        "cpu/slurm/cpu.cfs_quota_us": "125000\n",
        "cpu/slurm/cpu.cfs_period_us": "50000\n",
    },
    "a container that sees only its own group": {
        "proc/cgroup": "0::/docker/abc",
        "proc/mountinfo": "30 23 0:26 /docker/abc HERE/v2 rw - cgroup2 cgroup rw",
        "v2/memory.max": f"{3 * GB // 2}\n",
        "v2/cpu.max": "25000 10000\n",
    },
}


@pytest.mark.parametrize("kind", GROUPS)
def test_limits_of_control_groups(kind):
    proc = tree(GROUPS[kind])
    assert (_machine.group_memory(proc), _machine.group_cores(proc)) == (1.5 * GB, 2.5)


def test_machine_without_control_groups():
    assert (
        _machine.group_memory(Path("absent"))
        == _machine.group_cores(Path("absent"))
        == float("inf")
    )


def test_dry_run_tries_each_kind_of_frame_once_in_any_order(integrated):
    def estimate(values):
        integrated.clear()
        line = f"sweep feedback --values {values} --dx0 0 --t-end 1 --cells 4 --dry-run --json"
        memory = json.loads(CliRunner().invoke(app, line.split()).stdout)["memory"]
        return len(integrated), memory

    assert estimate("0.9,1.5") == estimate("1.5,0.9")
    runs, memory = estimate("0.9:1.5:100000")
    assert runs == estimate("0.9,1.5")[0] == 8
    assert memory > 100_000 * 16 * 28
