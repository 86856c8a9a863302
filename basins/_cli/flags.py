"""The groups of flags. They only declare, so that help needs neither JAX nor NumPy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from basins._defaults import DEFAULT_CELLS
from basins_kernels.methods import METHODS

Json = Annotated[bool, Option("--json", help="Print JSON.")]
NoCaveats = Annotated[
    bool,
    Option(
        "--no-caveats", help="Leave out the hatching and the footnote that mark doubtful labels."
    ),
]
Text = str | None
Texts = list[str] | None
Picture = Annotated[Path | None, Option("--plot", help="Write a picture to this file.")]


def text_flag(name: str, metavar: str, help: str) -> Any:
    return Option(name, metavar=metavar, help=help, show_default=False)


ALPHA = text_flag("--alpha", "A", "The order: 0.8, or one for each variable, as in X=0.8,Y=1.")
DT = text_flag("--dt", "H", "A fixed time step, as in 0.01 or 2^-8. Without it the steps adapt.")
X0 = text_flag("--x0", "STATE", "The start: 0.1,2 or X=0.1,Y=2.")
T0 = text_flag("--t0", "T", "The time at which runs, and their memory, begin.")
TRANSIENT = text_flag(
    "--transient", "T", "How much of the start of each run is left out, in time units."
)
OUT = Option(
    help="The result's file. A PNG goes beside it; end it in .pdf, .svg or .csv to get that too."
)
METHOD = text_flag("--method", "NAME", f"One of {', '.join(METHODS)}.")


@dataclass(kw_only=True)
class ModelFlags:
    model: Annotated[
        str, Argument(metavar="MODEL", help="A TOML or XPPAUT file, or a built-in model's name.")
    ]
    bounds: Annotated[Texts, text_flag("--bounds", "X=LOW:HIGH", "Set a variable's bounds.")] = None
    changes: Annotated[Texts, text_flag("--set", "NAME=VALUE", "Change a parameter.")] = None
    driving: Annotated[
        Texts,
        text_flag(
            "--drive", "NAME=FORMULA", "Make a parameter a function of t. --set adds others."
        ),
    ] = None
    no_noise: Annotated[bool, Option("--no-noise", help="Leave out the model's noise.")] = False
    no_cache: Annotated[
        bool,
        Option(
            "--no-cache", envvar="BASINS_NO_CACHE", help="Neither use nor store compiled programs."
        ),
    ] = False


@dataclass(kw_only=True)
class SolverFlags:
    alpha: Annotated[Text, ALPHA] = None
    t_end: Annotated[Text, text_flag("--t-end", "T", "The time at which runs end.")] = None
    dt: Annotated[Text, DT] = None
    method: Annotated[Text, METHOD] = None
    rtol: Annotated[
        Text, text_flag("--rtol", "TOL", "The relative error allowed in each adaptive step.")
    ] = None
    atol: Annotated[
        Text, text_flag("--atol", "TOL", "The absolute error allowed too: 1e-9, or X=1e-9,Y=1e-6.")
    ] = None
    max_step: Annotated[
        Text, text_flag("--max-step", "H", "The longest that an adaptive step may be.")
    ] = None
    max_steps: Annotated[
        Text, text_flag("--max-steps", "N", "Give up a run that needs more adaptive steps.")
    ] = None
    memory: Annotated[
        Text,
        text_flag(
            "--memory", "KIND", "fast (the default) compresses the history; exact sums all of it."
        ),
    ] = None
    memory_tol: Annotated[
        Text,
        text_flag("--memory-tol", "TOL", "The relative error allowed in the compressed history."),
    ] = None
    t0: Annotated[Text, T0] = None
    dtype: Annotated[Text, text_flag("--dtype", "TYPE", "float64 (the default) or float32.")] = None
    escape: Annotated[
        Text,
        text_flag("--escape", "SIZE", "A run has diverged once a variable is larger than this."),
    ] = None
    dx0: Annotated[Text, text_flag("--dx0", "SLOPE", "The initial slope, for orders above 1.")] = (
        None
    )
    backend: Annotated[
        Text, text_flag("--backend", "NAME", "native (the default on a CPU) or xla.")
    ] = None
    devices: Annotated[
        Text, text_flag("--devices", "WHICH", "Where to compute: cpu, gpu, or a number of devices.")
    ] = None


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
    refine: Annotated[
        bool,
        Option("--refine", help="Map with a long step first, and use --dt only near boundaries."),
    ] = False
    targets: Annotated[
        Texts,
        text_flag(
            "--target",
            "NAME[=STATE]",
            "Label each run by the nearest of these equilibria or states.",
        ),
    ] = None
    radius: Annotated[
        Text,
        text_flag(
            "--radius", "R", "Label a run as unsettled if it ends further from every target."
        ),
    ] = None
    clusters: Annotated[
        bool, Option("--clusters", help="Name equilibria C1, C2, ... too. This needs no bounds.")
    ] = False
    templates: Annotated[
        Texts,
        text_flag(
            "--template", "NAME=STATE", "Give this name to the attractor that this start reaches."
        ),
    ] = None
    tail: Annotated[
        Text,
        text_flag("--tail", "T", "How much of each run's end is compared, in time units."),
    ] = None
    angles: Annotated[
        Texts,
        text_flag(
            "--angle",
            "NAME[=PERIOD]",
            "Treat a variable as an angle, by default of period 2 pi. none turns this off.",
        ),
    ] = None


@dataclass(kw_only=True)
class NoiseFlags:
    paths: Annotated[
        int | None, Option(help="For a model with noise: how many runs to make from each start.")
    ] = None
    seed: Annotated[int | None, Option(help="The random seed of the noise. By default 0.")] = None


@dataclass(kw_only=True)
class WorkerFlags:
    checkpoint: Annotated[
        Path | None,
        Option(help="Store finished work in this folder, so that the command can resume."),
    ] = None
    scheduler: Annotated[Text, text_flag("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = (
        None
    )
    quiet: Annotated[bool, Option("--quiet", help="Show no progress bar.")] = False
    as_json: Json = False

    @property
    def progress(self) -> bool | None:
        return False if self.quiet else None


@dataclass(kw_only=True)
class WorkFlags(WorkerFlags):
    dry_run: Annotated[bool, Option("--dry-run", help="Only estimate time and memory.")] = False
    out: Annotated[Path, OUT] = Path("map.nc")


@dataclass(kw_only=True)
class CheckFlags:
    check: Annotated[
        bool,
        Option("--check", help="Make the map again with finer steps and for longer, and compare."),
    ] = False
    strict: Annotated[
        bool, Option("--strict", help="As --check, but exit with status 1 if the check fails.")
    ] = False
    plain: NoCaveats = False
    sample: Annotated[
        int | None, Option("--check-sample", help="As --check, but for this many starts only.")
    ] = None
    settling_time: Annotated[
        bool,
        Option(
            "--settling-time", help="Also store when each run last changed its nearest equilibrium."
        ),
    ] = False
