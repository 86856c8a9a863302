"""Writing a file so that it is either whole or untouched."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from basins._errors import InputError

PathLike = str | os.PathLike[str]
PARTIAL = ".partial-"


def writable(path: PathLike) -> Path:
    """The path, after making sure that a file can be created there."""
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {path.name} in the folder {path.parent}: {error.strerror}. "
            "Create the folder, or choose another."
        ) from None
    return path


@contextmanager
def replacing(path: PathLike, durable: bool = True) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once the block has succeeded.

    `durable` also waits for the disk, so that a power cut cannot leave an empty file.
    """
    target = writable(path).resolve()
    scratch = target.with_name(f"{PARTIAL}{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        if durable:
            with scratch.open("r+b") as file:
                os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)
