"""A folder of finished ranges of starts, from which the same call resumes.

Each file is named by a hash of its job and its starts. A run, refined or not, asks for the same
ranges whenever it is repeated, so resuming needs no other record of progress.
"""

import hashlib
import itertools
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from basins._errors import InputError, brief
from basins._io.atomic import PathLike, remove_abandoned, replacing, writable
from basins._io.records import digest, to_json
from basins._model.data import ModelData
from basins._run.job import Job
from basins._run.runs import Runs, Starts

FORMAT_VERSION = 3
_MANIFEST = "checkpoint.json"


def _described(model: ModelData, version: int) -> dict[str, Any]:
    equations: Any = model.equations
    if equations is None:
        equations = model.field.identity_in_format_1 if version == 1 else model.field.identity
    shared = {"definitions": model.definitions} if model.definitions else {}
    shared |= model.disturbances.given()
    return {"variables": model.variables, "equations": equations, "params": model.params} | shared


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> list[str]:
    found = []
    for key in new | old:  # type: ignore[operator]
        there, here = old.get(key), new.get(key)
        if isinstance(there, dict) and isinstance(here, dict):
            found += _differences(there, here, f"{prefix}{key} ")
        elif there != here:
            found.append(f"{prefix}{key} is {brief(there)} there and {brief(here)} here")
    return found


def stored_settings(folder: PathLike | None) -> dict[str, float]:
    """A folder's format, and the span, fixed step and tail of its call, as far as it has them."""
    if folder is None:
        return {}
    try:
        stored = json.loads((Path(folder).expanduser() / _MANIFEST).read_bytes())
        found = stored | stored["call"]
        return {
            k: float(found[k]) for k in ("format_version", "t_end", "dt", "tail") if found.get(k)
        }
    except (OSError, ValueError, KeyError, TypeError):
        return {}  # opening the checkpoint says what is wrong with it


def lies_at_the_same_times(job: Job, stored: Runs, again: Runs) -> bool:
    """Whether two computations of the same runs agree at every saved state."""
    if stored.path.shape != again.path.shape:
        return False
    tol = job.options.control.rtol
    return np.allclose(
        again.path, stored.path, 0, tol * np.nanmax(np.abs(stored.path), axis=1), True
    )


class Checkpoint:
    """The folder of one call.

    Attributes:
        doubtful: The model is a function, and another version of JAX may have described it. Only
            running some stored starts again can then tell whether it is the same.
    """

    def __init__(self, folder: PathLike, model: ModelData, call: Mapping[str, Any]) -> None:
        """Open or create the folder for the described call; refuse it if it serves another."""
        self.folder, self.doubtful, self.version = Path(folder).expanduser(), False, FORMAT_VERSION
        self._other_sizes: set[int] = set()
        manifest = self.folder / _MANIFEST
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            empty = all(path.name.startswith(".") for path in self.folder.iterdir())
        except OSError as error:
            raise InputError(
                f"Cannot use {self.folder} for checkpoints: {error.strerror}."
            ) from None
        # Asked second, since another run of this call may be creating the folder just now.
        if manifest.exists():
            self._verify(manifest, model, call)
            remove_abandoned(self.folder)
            writable(manifest)
            return
        if not empty:
            raise self._refusal("holds other files")
        call = {**call, "model": _described(model, FORMAT_VERSION)}
        record = {"format_version": FORMAT_VERSION, "jax": jax.__version__, "call": call}
        with replacing(manifest) as scratch:
            scratch.write_text(to_json(record))

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"The checkpoint folder {self.folder} {reason}. It was left as it is; choose another."
        )

    def _verify(self, manifest: Path, model: ModelData, call: Mapping[str, Any]) -> None:
        try:
            stored = json.loads(manifest.read_bytes())
            version, earlier = int(stored["format_version"]), dict(stored["call"])
            if version > FORMAT_VERSION:
                raise self._refusal("was written by a newer version of fractional-basins")
            there = earlier["model"]["equations"]
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError):
            raise self._refusal(f"has a damaged {_MANIFEST}") from None
        call = json.loads(to_json({**call, "model": _described(model, version)}))
        here = call["model"]["equations"]
        if (
            isinstance(here, str)
            and isinstance(there, str)
            and stored.get("jax") != jax.__version__
        ):
            self.doubtful, call["model"]["equations"] = here != there, there
        if differences := _differences(earlier, call):
            raise self._refusal(f"belongs to another run: {'; '.join(differences[:6])}")
        self.version = version
        if version == 1:
            self._other_sizes = self._stored_sizes()

    def _stored_sizes(self) -> set[int]:
        """In format 1 a GPU's ranges were whole tiles of its own, of any number of starts."""
        sizes = set()
        for path in {p.stat().st_size: p for p in self.folder.glob("tile-*")}.values():
            if arrays := self._load(path):
                sizes.add(len(arrays["status"]))
        return sizes

    def _path(self, job: Job, x0: np.ndarray, own: bool) -> Path:
        """A doubtful model's `own` files are kept apart, so that they can spoil no others."""
        starts = hashlib.sha256(x0.astype("<f8").tobytes()).hexdigest()
        key = [*job.key, starts]
        return self.folder / f"tile-{digest([*key, job.model.field.identity] if own else key)}.npz"

    def _load(self, path: Path) -> dict[str, np.ndarray] | None:
        """None if the file is missing or fails the archive's checksums."""
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip():
                    return None
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
            return arrays if arrays.pop("name") == path.name else None
        except Exception:  # damage surfaces as any of a dozen errors, and the cure is the same
            return None

    def _stored(self, job: Job, starts: Starts, size: int) -> Iterator[tuple[slice, Runs]]:
        count = len(starts)
        # The other sizes are ends of ranges, and trying each of those would take long.
        others = {s for s in self._other_sizes if s % 64 == 0 or s == count}
        for each, own in itertools.product({size, *others}, {False, self.doubtful}):
            for rows in (slice(first, first + each) for first in range(0, count, each)):
                if arrays := self._load(self._path(job, starts[rows], own)):
                    yield rows, Runs(**arrays)

    def holds(self, job: Job, starts: Starts, size: int) -> bool:
        return any(True for _ in self._stored(job, starts, size))

    def restore(self, job: Job, starts: Starts, size: int, out: Runs) -> np.ndarray:
        """Fill in what is stored of a batch with ranges of this `size`; give a mask of that."""
        done = np.zeros(len(starts), bool)
        if out.tail_change is not None:
            out.tail_change[:] = np.nan  # format 1 lacks it
        for rows, runs in self._stored(job, starts, size):
            out[rows], done[rows] = runs, True
        return done

    def unnamed(
        self, job: Job, starts: Starts, size: int, done: np.ndarray
    ) -> Iterator[tuple[slice, Runs]]:
        """Tiles of format 2 whose paths begin at ranges that are not `done`.

        Their names depend on the last digits of the saved times, which that format did not store.
        """
        if self.version != 2 or job.gather.times is None or done.all():
            return
        ranges = (slice(first, first + size) for first in range(0, len(starts), size))
        wanted = {starts[rows].tobytes(): rows for rows in ranges if not done[rows].all()}
        for arrays in filter(None, map(self._load, self.folder.glob("tile-*"))):
            if "path" in arrays and (rows := wanted.get(arrays["path"][:, 0].tobytes())):
                yield rows, Runs(**arrays)

    def stored_times(self, stride: int) -> np.ndarray | None:
        """Those at which the call saves. They follow a trial run, whose last digits may vary."""
        arrays = self._load(self.folder / f"times-{stride}.npz")
        return arrays["times"] if arrays else None

    def store_times(self, stride: int, times: np.ndarray) -> None:
        with replacing(path := self.folder / f"times-{stride}.npz") as scratch:
            np.savez(scratch, name=path.name, times=times)

    def confirm(self, job: Job, stored: Runs, again: Runs) -> None:
        """Refuse a doubtful model that does not repeat stored runs, but for the method's error."""
        o = job.options
        tol = max(float(np.finfo(stored.final.dtype).eps) ** 0.5, min(o.memory_tol, 1e-6))
        tol = max(tol, 10 * o.control.rtol) if o.tolerance else tol  # its steps may have changed
        for name in stored.arrays().keys() & {"final", "path"}:
            there, here = getattr(stored, name), getattr(again, name)
            size = np.nan_to_num(np.abs(there)).max(axis=0)
            if not np.allclose(here, there, tol, tol * size, equal_nan=True):
                raise self._refusal("belongs to another run: its equations gave other results")

    def write(self, job: Job, x0: np.ndarray, runs: Runs) -> None:
        path = self._path(job, x0, self.doubtful)
        with replacing(path, durable=False) as scratch:
            np.savez(scratch, name=path.name, **runs.arrays())  # type: ignore[arg-type]
