"""Maps as NetCDF-4 files. docs/files.md describes the format."""

import hashlib
import json
import math
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from basins import _limits
from basins._codes import legend
from basins._display import unused_name
from basins._errors import InputError, ResourceError
from basins._io.atomic import PathLike, replacing
from basins._io.records import to_json
from basins._io.shield import ShieldedFile, write_shielded
from basins._lazy import xr
from basins._results.maps import MapData
from basins._storage.record import leading_dimensions, map_from, orbit_states, record_of

FORMAT = "fractional-basins map"
FORMAT_VERSION = 3
_ATTRIBUTES = ("format", "format_version", "method", "t_end", "dt", "record", "alpha")
_SLAB = 2**18  # values
# HDF5's own checksums guard those who read the file without this package.
_PACKING = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def _legal_names(wanted: Iterable[str], taken: Collection[str] = ()) -> dict[str, str]:
    """A distinct name that NetCDF allows for each one wanted. Those that are legal come first."""

    def legal(name: str) -> str:
        name = unicodedata.normalize("NFC", name).encode()[:200].decode(errors="ignore").strip()
        return (
            f"_{name}" if name[0].isascii() and not (name[0].isalnum() or name[0] == "_") else name
        )

    found: dict[str, str] = {}
    for name in sorted(dict.fromkeys(wanted), key=lambda name: name != legal(name)):
        found[name] = unused_name(legal(name), {*taken, *found.values()})
    return found


def _slabs(array: np.ndarray) -> Iterator[tuple[Any, ...]]:
    """Indices that cover an array in C order, a few megabytes at a time."""
    axis = next((k for k in range(array.ndim) if math.prod(array.shape[k + 1 :]) <= _SLAB), 0)
    rows = max(_SLAB // math.prod(array.shape[axis + 1 :]), 1)
    for outer in np.ndindex(array.shape[:axis]):
        for first in range(0, array.shape[axis], rows):
            yield *outer, slice(first, min(first + rows, array.shape[axis]))


def _chunks(array: np.ndarray) -> tuple[int, ...]:
    """The shape of a slab, so that each is compressed once."""
    *outer, rows = next(_slabs(array))
    return *[1] * len(outer), rows.stop, *array.shape[len(outer) + 1 :]


def _checksum(attributes: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> str:
    """Of the content and not of the bytes, so that it outlasts a copy by NetCDF's tools."""
    total = hashlib.sha256(to_json([attributes.get(name) for name in _ATTRIBUTES]).encode())
    for name, array in sorted(arrays.items()):
        total.update(to_json([name, array.shape]).encode())
        if array.dtype.kind in "OU":
            total.update(to_json(array).encode())
            continue
        for slab in _slabs(array):
            total.update(array[slab].astype(array.dtype.newbyteorder("<")).tobytes())
    return total.hexdigest()


def _write(m: MapData, target: ShieldedFile) -> None:
    """Without xarray, whose import takes longer than a small map, and which copies the arrays."""
    layers = {layer: m.shaped(layer) for layer in dict.fromkeys([*m.layers, "step"])}
    coords = {name: values for _, each in layers.values() for name, values in each.items()}
    dimensions = _legal_names(coords)
    # A model's variable may be called `distance`; then the layer gives way.
    stored, options = _legal_names(layers, dimensions.values()), m.frames[0].options
    record = record_of(m, dimensions, stored) | {"arrays": [*dimensions.values(), *stored.values()]}
    orbits = _legal_names(["orbits", "orbit_state", "orbit_coordinate"], record["arrays"])
    if states := orbit_states(m):
        record |= {"orbits": orbits["orbits"], "arrays": [*record["arrays"], orbits["orbits"]]}
    values = FORMAT, FORMAT_VERSION, options.method, options.t_end, options.dt, to_json(record)
    attributes = dict(zip(_ATTRIBUTES, (*values, options.order), strict=True))
    if options.varied_orders or (m.swept and m.swept.is_order):
        del attributes["alpha"]
    if options.step is None:
        del attributes["dt"]
    arrays: dict[str, np.ndarray] = {}
    with h5netcdf.File(target, "w") as file:
        file.dimensions = {dimensions[name]: len(each) for name, each in coords.items()}
        for name, each in zip(dimensions.values(), map(coords.get, dimensions), strict=True):
            arrays[name] = np.array(each, h5py.string_dtype() if isinstance(each, list) else float)
            file.create_variable(name, (name,), data=arrays[name])
        tables = {
            stored[k]: (a, tuple(map(dimensions.get, along))) for k, (a, along) in layers.items()
        }
        if states:
            name, *names = orbits.values()
            tables[name] = np.concatenate(states), tuple(names)
            file.dimensions.update(dict(zip(names, tables[name][0].shape, strict=True)))
        for name, (array, along) in tables.items():
            arrays[name] = array = array.view(np.int8) if array.dtype == bool else array
            variable = file.create_variable(
                name, along, array.dtype, chunks=_chunks(array), **_PACKING
            )
            for slab in _slabs(array):
                variable[slab] = array[slab]
                target.check()
        file[stored["arrived"]].attrs["dtype"] = "bool"  # NetCDF has none, and xarray reads this
        file[stored["labels"]].attrs["legend"] = to_json(legend(m.names), sort_keys=True)
        file.attrs.update(attributes | {"checksum": _checksum(attributes, arrays)})


def save_map(m: MapData, path: PathLike) -> None:
    try:
        with replacing(path) as scratch:
            write_shielded(scratch, partial(_write, m))
    except ResourceError as error:
        error.advise("The map itself is unharmed, and can be saved again.")
        raise


def _read(dataset: "xr.Dataset", path: Path) -> MapData:
    attributes = dataset.attrs
    if str(attributes.get("format")) != FORMAT and not {"record", "checksum"} <= attributes.keys():
        raise InputError(f"{path} is a NetCDF file, but not a map saved by fractional-basins.")
    if (found := int(attributes["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format version {found}; this release reads up to "
            f"{FORMAT_VERSION}. Upgrade fractional-basins."
        )
    _limits.require_memory(f"Loading {path}", dataset.nbytes, "Read parts of it with xarray.")
    record = json.loads(attributes["record"])
    leading = list(leading_dimensions(record).values())
    arrays = {
        name: dataset[name].transpose(*leading, ..., missing_dims="ignore").to_numpy()
        for name in record.get("arrays") or [*leading, *record["layers"].values()]
    }
    if found != 1 or "checksum" in attributes:
        if attributes["checksum"] != _checksum(attributes, arrays):
            raise ValueError("its content does not match its checksum")
        if json.loads(dataset[record["layers"]["labels"]].attrs["legend"]) != json.loads(
            to_json(legend(record["names"]))
        ):
            raise ValueError("its legend does not match its record")
    return map_from(record, found, arrays)


def load_map(path: PathLike) -> MapData:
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
        with h5py.File(path) as probe:
            dict(probe.attrs)  # if this failed inside h5netcdf, that would print a traceback too
        with xr.open_dataset(
            path, engine="h5netcdf", phony_dims="access", decode_times=False
        ) as data:
            return _read(data, path)
    except InputError:
        raise
    except Exception as error:  # damage surfaces as any of a dozen errors
        raise InputError(
            f"{path} is truncated or damaged ({type(error).__name__}: {str(error)[:200]}). "
            "Copy it again, or compute the map again."
        ) from error
