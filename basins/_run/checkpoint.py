"""A folder of finished parcels, from which the same call resumes.

Each parcel is named by a hash of its job and its starts. A run, refined or not, asks for the same
parcels in the same order whenever it is repeated, so resuming needs no other record of progress.
"""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np

from basins._errors import InputError, brief
from basins._io.atomic import PARTIAL, PathLike, replacing, writable
from basins._model.model import Model
from basins._run.job import Job, Results

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"


def _json(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=lambda array: array.tolist())


def digest(value: Any) -> str:
    return hashlib.sha256(_json(value).encode()).hexdigest()[:32]


def identify(model: Model) -> dict[str, Any]:
    """What tells one model from another. A function is known by the program that it traces to."""
    equations: Any = model._equations
    if equations is None:
        with jax.enable_x64(True):
            traced = jax.jit(lambda t, x, params: model.field(t, x, params))
            program = traced.lower(0.0, np.zeros(len(model.variables)), model._params).as_text()
        equations = f"function {digest(program)}"
    return {"variables": model.variables, "equations": equations, "params": model._params}


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> list[str]:
    found = []
    for key in new | old:  # type: ignore[operator]
        there, here = old.get(key), new.get(key)
        if isinstance(there, dict) and isinstance(here, dict):
            found += _differences(there, here, f"{prefix}{key} ")
        elif there != here:
            found.append(f"{prefix}{key} is {brief(there)} there and {brief(here)} here")
    return found


class Checkpoint:
    def __init__(self, folder: PathLike, call: Mapping[str, Any]) -> None:
        """Open or create the folder for the described call; refuse it if it serves another."""
        self.folder = Path(folder).expanduser()
        manifest, call = self.folder / _MANIFEST, json.loads(_json(call))
        if manifest.exists():
            self._verify(manifest, call)
            writable(manifest)
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {self.folder} for checkpoints: {error.strerror}."
            ) from None
        if any(not path.name.startswith(".") for path in self.folder.iterdir()):
            raise self._refusal("holds other files")
        with replacing(manifest) as scratch:
            scratch.write_text(
                json.dumps({"format_version": FORMAT_VERSION, "call": call}, indent=1)
            )

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"The checkpoint folder {self.folder} {reason}. It was left as it is; choose another."
        )

    def _verify(self, manifest: Path, call: dict[str, Any]) -> None:
        try:
            stored = json.loads(manifest.read_bytes())
            newer, earlier = stored["format_version"] > FORMAT_VERSION, dict(stored["call"])
        except (OSError, ValueError, KeyError, TypeError):
            raise self._refusal(f"has a damaged {_MANIFEST}") from None
        if newer:
            raise self._refusal("was written by a newer version of fractional-basins")
        if differences := _differences(earlier, call):
            raise self._refusal(f"belongs to another run: {'; '.join(differences[:6])}")

    def tidy(self) -> None:
        """Remove what killed runs left half written."""
        for path in self.folder.glob(f"{PARTIAL}*"):
            path.unlink(missing_ok=True)

    def path(self, job: Job, x0: np.ndarray) -> Path:
        starts = hashlib.sha256(x0.astype("<f8").tobytes()).hexdigest()
        key = digest([job.model._params, asdict(job.options), job.gather, starts])
        return self.folder / f"tile-{key}.npz"

    def read(self, job: Job, x0: np.ndarray) -> Results | None:
        """The stored results, or None if they are missing or fail the archive's checksums."""
        path = self.path(job, x0)
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip():
                    return None
            with np.load(path, allow_pickle=False) as stored:
                return {k: stored[k] for k in job.layout()} if stored["name"] == path.name else None
        except Exception:  # damage surfaces as any of a dozen errors, and the cure is the same
            return None

    def write(self, job: Job, x0: np.ndarray, results: Results) -> None:
        path = self.path(job, x0)
        with replacing(path, durable=False) as scratch:
            np.savez(scratch, name=path.name, **results)  # type: ignore[arg-type]
