import csv
import re
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import basins
from basins._run import pools
from support import DATA, GRID, QUICK, WELL, assert_same_map


@pytest.fixture(scope="module")
def m():
    return basins.basin_map(WELL.with_params(r=0.1), GRID, **QUICK)


NAMES = st.text(min_size=1, max_size=8).filter(str.strip)


@pytest.mark.filterwarnings("ignore::basins.DivergenceWarning", "ignore::basins.LabelWarning")
@settings(max_examples=15)
@given(
    names=st.lists(NAMES, min_size=2, max_size=2, unique=True),
    r=st.floats(-0.3, 0.3),
    values=st.none() | st.lists(st.floats(0.3, 1), min_size=1, max_size=2),
    turned=st.booleans(),
    refine=st.booleans(),
)
def test_saving_and_loading_changes_nothing(tmp_path_factory, names, r, values, turned, refine):
    grid = dict(list(GRID.items())[:: -1 if turned else 1])
    classifier = basins.Nearest(dict(zip(names, [(-1, 0), (1, 0)], strict=True)), radius=0.2)
    model, keywords = WELL.with_params(r=r), QUICK | {"classifier": classifier, "refine": refine}
    if values:
        made = basins.sweep(model, grid, "alpha_x", values, **keywords)
    else:
        made = basins.basin_map(model, grid, **keywords)
    made.save(path := tmp_path_factory.mktemp("maps") / "m.nc")
    loaded = basins.load(path)
    assert_same_map(loaded, made)
    assert (loaded.options, loaded.model.params, repr(loaded)) == (
        made.options,
        model.params,
        repr(made),
    )


def test_plain_xarray_reads_the_file(m):
    m.save("m.nc")
    with xr.open_dataset("m.nc") as data:
        assert data.attrs["format_version"] == 3
        assert data["labels"].equals(m.labels)
        assert data["arrived"].equals(m.arrived)
        assert data["final"].equals(m.final)


def test_map_is_computed_again_from_the_file_alone(m):
    m.save("m.nc")
    assert_same_map(basins.load("m.nc").recompute(), m)


def test_map_of_a_function_loads_but_says_why_it_cannot_run():
    model = basins.Model(lambda t, x, p: -x, ["x"], bounds={"x": (-1, 1)})
    basins.basin_map(model, None, 1, 9, 0.1, method="rk4").save("m.nc")
    loaded = basins.load("m.nc")
    loaded.plot("m.png")
    assert loaded.relabel(basins.Nearest({"zero": [0]})).fractions() == {"zero": 1}
    with pytest.raises(basins.InputError, match="Python function"):
        loaded.recompute()


def test_load_names_the_cause(m):
    m.save("newer.nc")
    whole = Path("newer.nc").read_bytes()
    with h5py.File("newer.nc", "r+") as file:
        file.attrs["format_version"] = 99
    Path("cut.nc").write_bytes(whole[: len(whole) // 2])
    Path("empty.nc").touch()
    Path("text.nc").write_text("x,y\n1,2\n")
    xr.Dataset({"rain": ("day", [1, 2])}).to_netcdf("foreign.nc", engine="h5netcdf")
    causes = {
        "newer": "newer format version 99",
        "cut": "truncated",
        "empty": "truncated",
        "text": "not a NetCDF",
        "foreign": "not a map saved by",
        "absent": "No such file",
    }
    for name, cause in causes.items():
        with pytest.raises(basins.InputError, match=cause):
            basins.load(f"{name}.nc")


def test_csv_export_holds_no_formula(m):
    m.relabel(basins.Nearest({"=1+1": (-1, 0), "β": (1, 0)})).to_csv("m.csv")
    with open("m.csv", newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 1500
    assert {row["label"] for row in rows} == {"'=1+1", "β"}
    assert (float(rows[1]["x"]), float(rows[1]["y"])) == (GRID["x"][0], GRID["y"][1])
    assert float(rows[-1]["final_x"]) == m.final[-1, -1, 0]


def test_format_1_sweep():
    s = basins.load(DATA / "format-1" / "sweep.nc")
    assert (s.names, s.labels.dims, s.labels.shape) == (("E1", "E3"), ("r", "x", "y"), (2, 12, 3))
    assert (s.alpha, s.t_end, s.dt) == (0.8, 20, 2**-4)
    assert s.frames[1].model.params == {"k": 1, "r": 0.3}
    again = s.recompute()
    assert again.labels.identical(s.labels)
    np.testing.assert_allclose(again.settling_time, s.settling_time)
    np.testing.assert_allclose(again.final, s.final, rtol=1e-3)


def test_format_1_clusters():
    m = basins.load(DATA / "format-1" / "clusters.nc")
    assert m.fractions() == pytest.approx({"C1": 2 / 3, "C2": 1 / 3})
    assert m.relabel(basins.Clusters(tail=5)).labels.identical(m.labels)


def test_format_1_checkpoint_resumes_without_integrating(monkeypatch):
    shutil.copytree(DATA / "format-1" / "checkpoint", "kept")
    monkeypatch.setattr(pools, "run_parcel", lambda *_: pytest.fail("integrated again"))
    m = basins.basin_map(WELL, {"x": basins.axis(-1, 2, 12), "y": 1}, **QUICK, checkpoint="kept")
    assert m.labels.values.tolist() == [0] * 4 + [1] * 8


@pytest.mark.parametrize(
    "names",
    [
        ("statistic", "distance"),
        ("[A]", "_[A]"),
        ("label", "final_label"),
        ("e\u0301 ", "-" * 300),
    ],
    ids=lambda names: names[0],
)
def test_any_names_of_variables_are_stored(names):
    model = basins.Model(lambda t, x, p: x - x**3, names, {"step": 1})
    grid = dict.fromkeys(names, basins.axis(0.5, 1.5, 6))
    run = {"t_end": 20, "dt": 0.1, "method": "rk4", "classifier": basins.Clusters(5)}
    s = basins.sweep(model, grid, "step", [1, 2], **run)
    s.save("s.nc")
    assert_same_map(basins.load("s.nc"), s)
    assert basins.load("s.nc").tail.identical(s.tail)
    with h5py.File("s.nc") as file:
        # The rule for names in the NetCDF User's Guide.
        assert all(re.fullmatch(r"(\w|[^\0-\x7f])([^/]{0,254}[^/\s])?", name) for name in file)
    s.to_csv("s.csv")
    with open("s.csv", newline="", encoding="utf-8-sig") as file:
        header = next(csv.reader(file))
    assert header[:2] == ["step", names[0]]
    assert len(set(header)) == len(header)


def test_format_2(integrated):
    s = basins.load(DATA / "format-2" / "sweep.nc")
    assert (s.names, bool(s.arrived.all())) == (("E1", "E3"), True)
    assert s.notes == ["At a = 0.6: Added as targets, since runs rest or close in there: E3."]
    assert s.model.with_params(a=2).params == {"r": 1, "a": 2}

    m = basins.load(DATA / "format-2" / "clusters.nc")
    shutil.copytree(DATA / "format-2" / "checkpoint", "kept")
    again = basins.basin_map(
        m.model, m.grid, 0.8, 40, 2**-4, classifier=basins.Clusters(), checkpoint="kept"
    )
    assert not integrated
    assert again.tail.identical(m.tail)
    assert again.fractions() == m.fractions() == {"C1": 0.5, "C2": 0.5}
