import atexit
import gc
import os
import shutil
import tempfile

os.environ["MPLBACKEND"] = "agg"
# XLA is slow to compile, so workers and subprocesses share one cache for this run.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="basins-tests-")
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.15"
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)

import jax
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import basins
from basins._run import pools
from basins_kernels.native import lanes

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(100_000)  # tracing makes many objects, and every compiled program stays alive
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def generalist():
    return basins.load_model("generalist")


@pytest.fixture
def compilations(monkeypatch):
    """What is compiled during a test: the kinds of native programs, and the names of XLA's."""
    names, builder = [], lanes.Builder

    def build(program, *rest):
        names.append(type(program).__name__)
        return builder(program, *rest)

    monkeypatch.setattr(lanes, "Builder", build)

    def listen(event, duration, fun_name=None, **_):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def integrated(monkeypatch):
    """The starts of every task that is integrated in this process."""
    seen, run = [], pools.run_parcel
    monkeypatch.setattr(pools, "run_parcel", lambda *args: seen.append(args[1]) or run(*args))
    return seen


@pytest.fixture
def integrated_tiles(monkeypatch):
    """The same without the runs that trace orbits, which no checkpoint keeps."""
    seen, run = [], pools.run_parcel

    def watched(job, starts, *rest):
        seen.extend([starts] * (job.gather.samples is None))
        return run(job, starts, *rest)

    monkeypatch.setattr(pools, "run_parcel", watched)
    return seen
