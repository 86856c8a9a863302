"""What `map`, `sweep` and `chart` hand over: an estimate, files and a report."""

import errno
import os
import secrets
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from basins._api.attractors import Attractors
from basins._api.basinmap import BasinMap, map_data
from basins._api.measures import Check
from basins._checks import one_of
from basins._cli.actions import values
from basins._cli.flags import WorkFlags
from basins._cli.wording import in_flags
from basins._errors import InputError, ResourceError
from basins._io.atomic import writable
from basins._limits import size_text
from basins._maps.estimate import estimate
from basins._maps.request import Request
from basins._results.maps import MapData
from basins._run.options import Resources
from basins._storage.netcdf import save_map

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".eps")

Writers = dict[Path, Callable[[Path], Any]]


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.1f} s"


def print_estimate(request: Request, keywords: dict[str, Any], run: WorkFlags, frames: int) -> None:
    cost = estimate(request, Resources.among(keywords), frames)
    if run.as_json:
        values.print_json(cost._asdict())
        return
    print(f"{frames:,} frame(s) of {len(request.grid):,} starts: {request.cases[0][1]}")
    remark = ", or much less with refinement" * request.refine
    print(f"Estimated time: {_duration(cost.seconds)}{remark}")
    print(f"Estimated memory: {size_text(cost.memory)}, besides what Python and JAX take")


def stored_path(out: Path) -> Path:
    """Where the result itself goes, whatever else `--out` asks for."""
    ending = one_of("ending of --out", out.suffix.lower() or ".nc", (".nc", ".csv", *_PICTURES))
    return writable(out if out.suffix and ending == ".nc" else writable(out).with_suffix(".nc"))


def save_somewhere(m: MapData, path: Path) -> None:
    """After hours of work a full disk must not lose the result, so other places are tried."""
    try:
        save_map(m, path)
    except (InputError, OSError) as error:
        for folder in (tempfile.gettempdir, Path.home, Path.cwd):
            with suppress(InputError, OSError, RuntimeError):
                save_map(m, rescue := Path(folder(), f"basins-{secrets.token_hex(4)}.nc"))
                break
        else:
            raise ResourceError(
                f"Could not write {path}, nor to the temporary, home or working folder: "
                f"{os.strerror(getattr(error, 'errno', None) or errno.EACCES)}. Free some space "
                "and repeat the command; with --checkpoint, the finished tiles are used again."
            ) from None
        raise ResourceError(f"{error} The result is in {rescue}.") from None


def picture_path(out: Path, suffix: str = "") -> Path:
    picture = out if out.suffix.lower() in _PICTURES else out.with_suffix(".png")
    return picture.with_stem(out.stem + suffix)


def write_files(out: Path, to_csv: Callable[[Path], None], writers: Writers) -> list[Path]:
    """Those that follow the stored result. Gives all the paths."""
    stored, writers = (
        stored_path(out),
        writers | ({out: to_csv} if out.suffix.lower() == ".csv" else {}),
    )
    try:
        for path, write in writers.items():
            write(path)
    except ResourceError as error:
        error.advise(f"The result is safe in {stored}, from which `basins plot` draws it.")
        raise
    return [stored, *writers]


def report(
    parts: list[str], record: dict[str, Any], files: list[Path], seconds: float, as_json: bool
) -> None:
    if as_json:
        values.print_json(record | {"seconds": seconds, "files": list(map(str, files))})
        return
    print(in_flags("\n\n".join(parts)))
    print(f"Computed in {_duration(seconds)}. Wrote {', '.join(map(str, files))}.")


def attractor_records(found: Attractors) -> dict[str, Any]:
    fields = (
        "kind",
        "start",
        "exponent",
        "error",
        "period",
        "hidden",
        "radius",
        "probes",
        "same_as",
    )
    return {
        name: {key: getattr(a, key) for key in fields}
        | {"equilibrium": a.equilibrium and a.equilibrium.state}
        for name, a in found.items()
    }


def map_record(m: BasinMap, checks: list[Check]) -> dict[str, Any]:
    record = {"fractions": m.fractions(), "alpha": m.alpha, "t_end": m.t_end, "dt": m.dt}
    record |= {key: m.options.get(key) for key in ("method", "rtol", "backend")}
    record["arrived"] = map_data(m).layers["arrived"].mean(axis=1).squeeze()
    if swept := map_data(m).swept:
        record |= {"over": swept.name, "values": swept.values}
    if checks:
        record["checks"] = [
            {"passed": check.passed, "notes": check.notes}
            | {
                k: {"changed": c.changed, "area_change": c.area_change}
                for k, c in check.comparisons.items()
            }
            for check in checks
        ]
    return record | {"notes": m.notes}
