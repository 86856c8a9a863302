"""The groups of flags. They only declare, so that help needs neither JAX nor NumPy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from basins._defaults import DEFAULT_CELLS
from basins_kernels.methods import METHODS

Json = Annotated[bool, Option("--json", help="Print JSON.")]
NoCaveats = Annotated[bool, Option("--no-caveats", help="Draw no sign of doubt in the labels.")]
Text = str | None
Texts = list[str] | None
Picture = Annotated[Path | None, Option("--plot", help="Write a picture to this file.")]


def text_flag(name: str, metavar: str, help: str) -> Any:
    return Option(name, metavar=metavar, help=help, show_default=False)


ALPHA = text_flag("--alpha", "A", "The order: 0.8, or one for each variable, as in X=0.8,Y=1.")
DT = text_flag("--dt", "H", "The step, as in 0.01 or 2^-8.")
X0 = text_flag("--x0", "STATE", "The start: 0.1,2 or X=0.1,Y=2.")
T0 = text_flag("--t0", "T", "The time at which the memory begins.")
TRANSIENT = text_flag("--transient", "T", "The time that is dropped.")
OUT = Option(
    help="The file; its picture goes beside it. End it in .pdf, .svg or .csv for those too."
)
METHOD = text_flag("--method", "NAME", f"One of {', '.join(METHODS)}.")


@dataclass(kw_only=True)
class ModelFlags:
    model: Annotated[
        str, Argument(metavar="MODEL", help="A built-in's name, a TOML or a .ode file.")
    ]
    bounds: Annotated[Texts, text_flag("--bounds", "X=LOW:HIGH", "Set a variable's bounds.")] = None
    changes: Annotated[Texts, text_flag("--set", "NAME=VALUE", "Change a parameter.")] = None
    no_cache: Annotated[
        bool, Option("--no-cache", envvar="BASINS_NO_CACHE", help="Keep no compiled programs.")
    ] = False


@dataclass(kw_only=True)
class SolverFlags:
    alpha: Annotated[Text, ALPHA] = None
    t_end: Annotated[Text, text_flag("--t-end", "T", "The time at which runs end.")] = None
    dt: Annotated[Text, DT] = None
    method: Annotated[Text, METHOD] = None
    rtol: Annotated[Text, text_flag("--rtol", "TOL", "Choose the steps by this tolerance.")] = None
    atol: Annotated[Text, text_flag("--atol", "TOL", "Its floor: one, or as in X=1e-9,Y=1e-6.")] = (
        None
    )
    max_step: Annotated[Text, text_flag("--max-step", "H", "The longest chosen step.")] = None
    max_steps: Annotated[Text, text_flag("--max-steps", "N", "Give a run up after these.")] = None
    memory: Annotated[Text, text_flag("--memory", "KIND", "fast (the default) or exact.")] = None
    memory_tol: Annotated[Text, text_flag("--memory-tol", "TOL", "The fast memory's error.")] = None
    t0: Annotated[Text, T0] = None
    dtype: Annotated[Text, text_flag("--dtype", "TYPE", "float64 (the default) or float32.")] = None
    escape: Annotated[Text, text_flag("--escape", "SIZE", "Beyond this a run has diverged.")] = None
    dx0: Annotated[Text, text_flag("--dx0", "SLOPE", "The initial slope, for orders above 1.")] = (
        None
    )
    backend: Annotated[
        Text, text_flag("--backend", "NAME", "native (the default on a CPU) or xla.")
    ] = None
    devices: Annotated[Text, text_flag("--devices", "WHICH", "cpu, gpu, or a count.")] = None


@dataclass(kw_only=True)
class AxisFlags:
    axes: Annotated[
        Texts,
        text_flag(
            "--axis",
            "X=LOW:HIGH:CELLS",
            "An axis: a variable, order or parameter. Add :log, or give X=NUMBER to fix it.",
        ),
    ] = None
    cells: Annotated[int, Option(help="Cells on each axis that gives no count.")] = DEFAULT_CELLS


@dataclass(kw_only=True)
class GridFlags(AxisFlags):
    refine: Annotated[bool, Option("--refine", help="Use the step only where it matters.")] = False
    targets: Annotated[Texts, text_flag("--target", "NAME[=STATE]", "Label by these alone.")] = None
    radius: Annotated[Text, text_flag("--radius", "R", "Beyond this a point is unsettled.")] = None
    clusters: Annotated[bool, Option("--clusters", help="Name all attractors C1, C2, ...")] = False
    templates: Annotated[
        Texts, text_flag("--template", "NAME=STATE", "A start that reaches a named attractor.")
    ] = None
    tail: Annotated[
        Text,
        text_flag("--tail", "T", "How much of each run's end is compared, in time units."),
    ] = None
    angles: Annotated[
        Texts, text_flag("--angle", "NAME[=PERIOD]", "A variable that is an angle; or none.")
    ] = None


@dataclass(kw_only=True)
class WorkFlags:
    checkpoint: Annotated[Path | None, Option(help="Keep finished tiles here, to resume.")] = None
    scheduler: Annotated[Text, text_flag("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = (
        None
    )
    dry_run: Annotated[bool, Option("--dry-run", help="Only estimate time and memory.")] = False
    quiet: Annotated[bool, Option("--quiet", help="Show no progress bar.")] = False
    as_json: Json = False
    out: Annotated[Path, OUT] = Path("map.nc")


@dataclass(kw_only=True)
class CheckFlags:
    check: Annotated[bool, Option("--check", help="Compare with a finer and a longer run.")] = False
    strict: Annotated[bool, Option("--strict", help="Check, and exit with 1 if that fails.")] = (
        False
    )
    plain: NoCaveats = False
    sample: Annotated[int | None, Option("--check-sample", help="Check this many starts only.")] = (
        None
    )
    settling_time: Annotated[bool, Option("--settling-time", help="Record that layer too.")] = False
