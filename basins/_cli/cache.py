"""Compiled programs, kept between commands in the user's cache folder."""

import hashlib
import os
import platform
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import platformdirs

_LIMIT = 256 * 2**20  # bytes; beyond it JAX drops the programs that were used longest ago


def _folder() -> Path:
    """One for each kind of CPU, since the nodes of a cluster share a home but not programs."""
    root = os.environ.get("BASINS_CACHE_DIR") or platformdirs.user_cache_path("fractional-basins")
    return Path(root) / f"programs-{_processor()}"


def _processor() -> str:
    features = ""
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="ascii", errors="replace") as file:
        features = next((line for line in file if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(
        (platform.machine() + (features or platform.node())).encode()
    ).hexdigest()[:8]


def _others_can_change(folder: Path) -> bool:
    """What a cache holds is run as code. Windows keeps each user's folders apart by itself."""
    if not hasattr(os, "geteuid"):
        return False
    status, holds_programs = folder.stat(), folder.name.startswith("programs-")
    # In a sticky folder, such as the one for temporary files, none can replace another's entries.
    guarded = status.st_mode & stat.S_ISVTX and not holds_programs
    is_open = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) and not guarded
    return bool(is_open) or status.st_uid not in (os.geteuid(), 0)


@contextmanager
def keeping_programs(wanted: bool) -> Iterator[None]:
    """Enter before JAX is imported. A folder that the user has set for JAX is used as it is."""
    if not wanted:
        os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    if not wanted or "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        yield
        return
    folder, show = _folder(), warnings.showwarning
    with suppress(OSError):
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        if shared := next(filter(_others_can_change, (folder, folder.parent)), None):
            print(
                f"Note: Other users can change {shared}, so compiled programs are not kept there "
                "or run from there. Set BASINS_CACHE_DIR to a folder that is yours alone.",
                file=sys.stderr,
            )
        elif os.access(folder, os.W_OK):
            os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
            os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(_LIMIT))
            os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")

    def show_or_mend(message: Warning | str, *details: Any) -> None:
        # After a kill or a full disk JAX compiles anew, but would complain at every later start.
        if "persistent compilation cache" not in str(message):
            show(message, *details)
            return
        for path in folder.glob("jit_*"):
            with suppress(OSError):
                path.unlink()

    with warnings.catch_warnings():
        warnings.showwarning = show_or_mend  # type: ignore[assignment]
        yield
