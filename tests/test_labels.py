"""One table of hard systems, through every call that labels."""

import os
import re
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

import basins
import systems
from basins._io.records import digest
from basins._run import plan, pools
from support import thorough
from systems import SYSTEMS

QUICK = ("0/0", "cycle round a sink")
EVERY_CALL = "BASINS_EVERY_CALL" in os.environ  # about ten minutes more
EACH = pytest.mark.parametrize(
    "name", [name if name in QUICK else thorough(name) for name in SYSTEMS]
)
pytestmark = pytest.mark.filterwarnings("ignore::basins.DivergenceWarning")


@pytest.fixture
def integrated_once(monkeypatch):
    """One width of tile, and no starts run twice: what is tested here is the labelling."""
    done, run = {}, pools.run_parcel

    def remembering(job, x0, *rest):
        if (key := (digest(job.key), x0.tobytes())) not in done:
            done[key] = run(job, x0, *rest)
        return done[key]

    monkeypatch.setattr(plan, "_cpu_tile", lambda job, count: 128)
    monkeypatch.setattr(pools, "run_parcel", remembering)


@contextmanager
def verdict_of(system):
    """The block must give exactly one LabelWarning, with the system's words, or none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", basins.LabelWarning)
        yield
    found = [w for w in caught if w.category is basins.LabelWarning]
    assert len(found) == bool(system.warning), [str(w.message) for w in found]
    for warning in found:
        assert re.search(system.warning, str(warning.message))
        assert re.search(r"\(--[a-z-]+", str(warning.message))
        assert warning.filename == __file__


def mapped(name, **more):
    system = SYSTEMS[name]
    with verdict_of(system):
        return basins.basin_map(system.model, system.grid, **system.run, **more)


def starts_of(m):
    mesh = np.meshgrid(*map(np.atleast_1d, map(m.grid.get, m.model.variables)), indexing="ij")
    return np.stack(mesh, axis=-1).reshape(m.final.shape)


def arrived_shares(labels, arrived):
    counts = np.bincount(np.asarray(labels)[np.asarray(arrived)])
    return sorted((counts[counts > 0] / labels.size).tolist(), reverse=True)


@EACH
def test_every_call_gives_the_right_labels_and_the_same_verdict(name, integrated_once):
    system, m = SYSTEMS[name], mapped(name)
    model, run = system.model, system.run
    if system.shares is not None:
        assert arrived_shares(m.labels, m.arrived) == pytest.approx(system.shares, rel=0.06)
    assert system.remark in " ".join(m.notes)
    assert not m.arrived.values[m.labels.values < 0].any()

    def same(other):
        assert (other.names, other.notes) == (m.names, m.notes)
        np.testing.assert_array_equal(other.labels, m.labels)
        np.testing.assert_array_equal(other.arrived, m.arrived)

    m.save("m.nc")
    same(basins.load("m.nc"))
    with verdict_of(system):
        same(basins.classify(model, starts_of(m), **run))
    with verdict_of(system):
        same(basins.load("m.nc").relabel(run.get("classifier", basins.Nearest())))
    with verdict_of(system):
        order = np.broadcast_to(run["alpha"], len(model.variables))[0]
        same(
            basins.sweep(model, system.grid, f"alpha_{model.variables[0]}", [order], **run).frames[
                0
            ]
        )
    # The other calls integrate starts of their own, so slow systems take one of them each, in turn.
    turn = list(SYSTEMS).index(name) % 4
    calls = [0] if system.marginal else range(4) if name in QUICK or EVERY_CALL else [turn]
    x0 = starts_of(m).reshape(-1, len(model.variables))
    if 0 in calls and m.labels.ndim == 2:
        with verdict_of(system):
            explorer = basins.explore(model, system.grid, **run, show=False)
            same(explorer.wait())
        explorer.close()
    if 1 in calls:
        with verdict_of(system):
            shares = basins.basin_fractions(model, system.region, m.labels.size, **run)
        assert system.remark in " ".join(shares.notes)
    if 2 in calls:
        with verdict_of(system):
            basins.boundary_points(model, x0[:-1:2], x0[:0:-2], tol=np.ptp(x0) / 8, **run)
    if 3 in calls:
        with verdict_of(system):
            basins.resilience(model, x0[-1], region=system.region, tol=0.5, **run)

    with verdict_of(system):
        basins.basin_entropy(m, 2)
    if system.warning and 0 in calls:
        assert not basins.check(m, sample=8)


@pytest.mark.parametrize(
    "name", ["0/0", thorough("wells beyond the bounds"), thorough("half stable")]
)
def test_refined_and_resumed_maps_learn_the_same_targets(name, integrated):
    m = mapped(name, checkpoint="kept")
    integrated.clear()
    resumed = mapped(name, checkpoint="kept")
    assert not integrated
    for other in (resumed, mapped(name, refine=True)):
        assert other.names == m.names
        assert other.labels.identical(m.labels)


@pytest.mark.thorough
def test_each_run_of_the_pendulum_has_its_own_well(integrated_once):
    m = mapped("wells beyond the bounds")
    wells = np.round(m.final.sel(variable="x").values / (2 * np.pi))
    assert len(set(zip(wells.ravel(), m.labels.values.ravel(), strict=True))) == len(m.names)
    assert len(m.names) == len(np.unique(wells)) >= 21
    assert m.names[0] == "E2"  # the search's own name for the well at 0
    assert m.arrived.all()


@pytest.mark.thorough
def test_exactly_the_rotating_runs_have_the_orbits_label(integrated_once):
    m = mapped("rotation beside lines")
    np.testing.assert_array_equal(
        m.labels == m.names.index("C1"), abs(m.final.sel(variable="u")) > 1
    )
    assert m.fractions()["C1"] == pytest.approx(0.587, abs=0.01)
    assert m.arrived.all()


@pytest.mark.thorough
def test_parts_of_the_memristors_line_attract(integrated_once):
    m, (line,) = mapped("chaos beside a line"), basins.equilibria(systems.MEMRISTIVE)
    at_rest = m.arrived & (m.labels == m.names.index(line.name))
    assert not at_rest.values[m.distance.values > 0.5].any()
    assert 0.5 < at_rest.mean() < 0.77
    w, attracts = np.abs(line.points[:, 3]), line.attracting(0.98)
    assert attracts[w > 1].all()
    assert not attracts[w < 0.4].any()
    assert line.stability(0.98).startswith("attracts for w in -3")


@pytest.mark.thorough
def test_all_three_sinks_of_fifteen_competitors():
    model = systems.competitors()
    assert sum(e.is_stable(1) for e in basins.equilibria(model)) == 3
    region = dict.fromkeys(model.variables, (0, 0.3))
    shares = basins.basin_fractions(model, region, 600, **systems.rk4(700, 0.25))
    assert len(shares) == 3
    assert all(abs(share - 1 / 3) < 3 * error for share, error in shares.values())


@pytest.mark.thorough
def test_ring_of_a_hundred_variables():
    found = basins.equilibria(systems.ring())
    assert [e.state[0] for e in found] == pytest.approx([-1, 0, 1])
    assert [e.stability(0.9) for e in found] == ["stable", "unstable", "stable"]
