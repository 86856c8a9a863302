"""Maps as NetCDF-4 files. docs/files.md describes the format."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from basins import _limits
from basins._classify.base import Mark
from basins._classify.features import TailFeatures
from basins._classify.nearest import Nearest
from basins._classify.tails import Clusters, Templates
from basins._classify.targets import Targets
from basins._errors import InputError
from basins._io.atomic import PathLike, replacing
from basins._maps.basinmap import EXTRA_DIMENSIONS, BasinMap, Swept
from basins._maps.frame import Frame
from basins._maps.grid import Grid
from basins._model.model import Anchor, Model
from basins._run.options import Options

FORMAT = "fractional-basins map"
FORMAT_VERSION = 1
_CLASSIFIERS = {"Nearest": Nearest, "Templates": Templates, "Clusters": Clusters}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def _plain(value: Any) -> Any:
    return dict(value) if isinstance(value, Mapping) else np.asarray(value).tolist()


def _frame_record(frame: Frame) -> dict[str, Any]:
    targets = frame.targets
    return {
        "params": frame.model._params,
        "anchors": frame.model._anchors,
        "options": asdict(frame.options),
        "targets": targets.points,
        "scale": targets.scale,
        "radius": targets.radius,
        "features": targets.features and asdict(targets.features),
        "marks": frame.marks,
        "critical_orders": frame.critical_orders,
    }


def _dataset(m: BasinMap) -> xr.Dataset:
    arrays = {layer: m._array(layer) for layer in dict.fromkeys([*m._layers, "step"])}
    # A model's variable may be called `distance`; then the layer gives way.
    taken = {str(d) for array in arrays.values() for d in array.dims}
    stored = {}
    for layer in arrays:
        stored[layer] = layer
        while stored[layer] in taken:
            stored[layer] += "_"
    model, options = m._frames[0].model, m._frames[0].options
    record = {
        "names": m.names,
        "model": {
            "name": model.name,
            "variables": model.variables,
            "equations": model._equations,
            "bounds": model._bounds,
            "defaults": model._defaults,
        },
        "axes": list(m._grid.axes),
        "fixed": m._grid.fixed,
        "swept": m._swept and {"name": m._swept.name, "is_order": m._swept.is_order},
        "classifier": {"kind": type(m._classifier).__name__, **vars(m._classifier)},
        "refined": m._refined,
        "layers": {layer: stored[layer] for layer in m._layers},
        "frames": [_frame_record(frame) for frame in m._frames],
        "versions": {p: version(p) for p in ("fractional-basins", "jax", "jaxlib", "numpy")},
    }
    arrays["labels"].attrs["legend"] = json.dumps(
        {-2: "unsettled", -1: "diverged"} | dict(enumerate(m.names))
    )
    attrs = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "method": options.method,
        "t_end": options.t_end,
        "dt": options.dt,
        "record": json.dumps(record, default=_plain),
    }
    if not (m._swept and m._swept.is_order):
        attrs["alpha"] = options.order
    return xr.Dataset({stored[k]: array for k, array in arrays.items()}, attrs=attrs)


def save(m: BasinMap, path: PathLike) -> None:
    dataset = _dataset(m)
    # The checksums turn damage on the disk into an error instead of into a wrong picture.
    packing = {"zlib": True, "complevel": 1, "shuffle": True, "fletcher32": True}
    with replacing(path) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf", encoding=dict.fromkeys(dataset, packing))


def _tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _model(record: dict[str, Any], params: dict[str, float]) -> Model:
    rest = params, record["bounds"], record["name"]
    if record["equations"] is None:
        model = Model(lambda t, x, p: x, record["variables"], *rest)._with(field=None)
    else:
        model = Model.from_equations(record["equations"], *rest)
    return model._with(_defaults=_tuples(record["defaults"]))


def _frame(model: Model, record: dict[str, Any]) -> Frame:
    anchors = tuple(Anchor(name, tuple(x), params) for name, x, params in record["anchors"])
    if features := record["features"]:
        arrays = {k: np.array(v) for k, v in features.items() if k != "tail"}
        features = TailFeatures(features["tail"], **arrays)
    points = {name: np.array(p, float) for name, p in record["targets"].items()}
    return Frame(
        model.with_params(**record["params"])._with(_anchors=anchors),
        Options(**_tuples(record["options"])),
        Targets(points, np.array(record["scale"]), record["radius"], features),
        tuple(Mark(name, tuple(x), stable) for name, x, stable in record["marks"]),
        record["critical_orders"],
    )


def _read(dataset: xr.Dataset, path: Path) -> BasinMap:
    if str(dataset.attrs.get("format")) != FORMAT:
        raise InputError(f"{path} is a NetCDF file, but not a map saved by fractional-basins.")
    if (found := int(dataset.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {found}; this release reads up to "
            f"{FORMAT_VERSION}. Upgrade fractional-basins."
        )
    _limits.require_memory(f"Loading {path}", dataset.nbytes, "Read parts of it with xarray.")
    record = json.loads(dataset.attrs["record"])
    model = _model(record["model"], record["frames"][0]["params"])
    frames = tuple(_frame(model, frame) for frame in record["frames"])
    grid = Grid.of(model, {k: dataset[k].to_numpy() for k in record["axes"]} | record["fixed"])
    if swept := record["swept"]:
        swept = Swept(swept["name"], dataset[swept["name"]].to_numpy(), swept["is_order"])
    layers = {}
    for layer, name in record["layers"].items():
        extra = EXTRA_DIMENSIONS.get(layer, ())
        array = dataset[name].transpose(..., *grid.axes, *extra)
        layers[layer] = array.to_numpy().reshape(
            len(frames), len(grid), *(array.sizes[d] for d in extra)
        )
    classifier = _CLASSIFIERS[record["classifier"].pop("kind")](**record["classifier"])
    names = tuple(record["names"])
    return BasinMap(names, grid, frames, layers, classifier, record["refined"], swept)


def load(path: PathLike) -> BasinMap:
    """The map or sweep that `BasinMap.save` wrote."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            start = file.read(len(_HDF5))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if start.startswith(b"CDF"):
        raise InputError(f"{path} is a NetCDF-3 file, not a map saved by fractional-basins.")
    if not _HDF5.startswith(start):
        raise InputError(f"{path} is not a NetCDF-4 file, so not a map saved by fractional-basins.")
    try:
        with xr.open_dataset(
            path, engine="h5netcdf", phony_dims="access", decode_times=False
        ) as data:
            return _read(data, path)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {str(error)[:200]}). "
            "Copy it again, or compute the map again."
        ) from error
