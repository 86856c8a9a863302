"""The commands, as `--help` shows them. `actions.run_<name>` carries each out."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from basins._cli.flags import (
    ALPHA,
    DT,
    OUT,
    T0,
    TRANSIENT,
    X0,
    AxisFlags,
    CheckFlags,
    GridFlags,
    Json,
    ModelFlags,
    NoCaveats,
    NoiseFlags,
    Picture,
    SolverFlags,
    Text,
    Texts,
    WorkerFlags,
    WorkFlags,
    text_flag,
)


@dataclass(kw_only=True)
class Map(WorkFlags, CheckFlags, NoiseFlags, GridFlags, SolverFlags, ModelFlags):
    """Map the basins of a model, and write the file and the picture."""

    describe: Annotated[bool, Option("--describe", help="Say what each attractor is.")] = False


@dataclass(kw_only=True)
class Sweep(WorkFlags, CheckFlags, NoiseFlags, GridFlags, SolverFlags, ModelFlags):
    """Map the basins over an order or a parameter: panels, shares and an animation."""

    series: Annotated[
        str,
        text_flag("--values", "LIST", "The values to map at: 0.89,0.8,0.75, or FIRST:LAST:COUNT."),
    ]
    over: Annotated[str, Option(help="What to vary: alpha, alpha_<variable>, or a parameter.")] = (
        "alpha"
    )
    out: Annotated[Path, OUT] = Path("sweep.nc")
    animate: Annotated[
        Path | None, Option(help="The animation's GIF or MP4 file. By default a GIF beside --out.")
    ] = None


@dataclass(kw_only=True)
class Chart(WorkFlags, AxisFlags, SolverFlags, ModelFlags):
    """Chart rest, cycles and chaos over one or two orders or parameters."""

    x0: Annotated[Text, X0] = None
    transient: Annotated[Text, TRANSIENT] = None
    measures: Annotated[
        Texts,
        text_flag(
            "--measure", "NAME", "Add a layer: zero_one, permutation_entropy or spectral_entropy."
        ),
    ] = None
    out: Annotated[Path, OUT] = Path("chart.nc")


@dataclass(kw_only=True)
class Explore(GridFlags, SolverFlags, ModelFlags):
    """Open a window to zoom into a model's map, or into a saved one (a .nc file)."""

    sliders: Annotated[
        Texts, text_flag("--slider", "NAME[=LOW:HIGH]", "Add a slider for this parameter.")
    ] = None


@dataclass(kw_only=True)
class Plot:
    """Draw, animate or export a saved map."""

    file: Annotated[Path, Argument(help="A saved map, sweep or chart.")]
    out: Annotated[Path | None, Option(help="A picture, a GIF or MP4, or a CSV file.")] = None
    layer: Annotated[
        str,
        Option(
            help="What to draw: labels, arrived, distance, step, settling_time or final_<variable>."
        ),
    ] = "labels"
    colors: Annotated[Texts, text_flag("--color", "LABEL=COLOUR", "Change a label's colour.")] = (
        None
    )
    fractions: Annotated[
        bool, Option("--fractions", help="Plot each label's share of the starts through a sweep.")
    ] = False
    fps: Annotated[float, Option(help="Frames each second of an animation.")] = 4
    plain: NoCaveats = False


@dataclass(kw_only=True)
class Solve(NoiseFlags, SolverFlags, ModelFlags):
    """Integrate from one start."""

    x0: Annotated[Text, X0] = None
    save_every: Annotated[int, Option(help="Steps between saved states.")] = 1
    out: Annotated[Path | None, Option(help="Write the trajectory as CSV, or its picture.")] = None
    picture: Picture = None
    as_json: Json = False


Files = Annotated[
    list[Path] | None,
    Option("--out", "--plot", help="Write a picture or a CSV file. It may be given twice."),
]


@dataclass(kw_only=True)
class Tip(WorkerFlags, SolverFlags, ModelFlags):
    """Find the least size, length or rate of a push that changes where a run ends."""

    over: Annotated[
        str, text_flag("--over", "NAME=FROM:TO", "The parameter to search, and through what range.")
    ]
    along: Annotated[
        Texts,
        text_flag(
            "--along", "NAME=LIST", "Repeat for these values of another: 1,2,4 or FIRST:LAST:COUNT."
        ),
    ] = None
    x0: Annotated[Text, X0] = None
    scan: Annotated[int, Option(help="How many values are tried before narrowing.")] = 65
    out: Files = None


@dataclass(kw_only=True)
class Passage(WorkerFlags, NoiseFlags, SolverFlags, ModelFlags):
    """Time how long runs take to meet a condition: to escape under noise, or to recover."""

    condition: Annotated[str, Argument(help="A comparison, such as 'x >= 0'.")]
    x0: Annotated[Text, X0] = None
    after: Annotated[
        Text, text_flag("--after", "T", "Count from this time, such as the end of a push.")
    ] = None
    out: Files = None


@dataclass(kw_only=True)
class Branches(ModelFlags):
    """Follow every equilibrium over a range, and find its folds, Hopf and branch points."""

    over: Annotated[
        str, text_flag("--over", "NAME=LOW:HIGH", "The parameter, delay or order, and its range.")
    ]
    alpha: Annotated[Text, ALPHA] = None
    sweep: Annotated[
        Path | None,
        Option(help="A saved sweep over the same name, whose attractors and shares are drawn too."),
    ] = None
    variables: Annotated[
        Texts, text_flag("--variable", "NAME", "Draw this variable. It may be given again.")
    ] = None
    out: Files = None
    as_json: Json = False


@dataclass(kw_only=True)
class Section(WorkerFlags, SolverFlags, ModelFlags):
    """Find where a run crosses a surface, or where it is once in each period."""

    condition: Annotated[
        Text, Argument(help="A comparison such as 'z >= 27', which turns true at each crossing.")
    ] = None
    every: Annotated[
        Text, text_flag("--every", "T", "A period in place of the condition, as in 2*pi/omega.")
    ] = None
    starts: Annotated[
        Texts, text_flag("--x0", "STATE", "The start: 0.1,2 or X=0.1,Y=2. It may be given again.")
    ] = None
    transient: Annotated[Text, TRANSIENT] = None
    variables: Annotated[
        Texts, text_flag("--variable", "NAME", "Draw two variables, or the return map of one.")
    ] = None
    out: Files = None


@dataclass(kw_only=True)
class Lyapunov(SolverFlags, ModelFlags):
    """Work out Lyapunov exponents from one start."""

    x0: Annotated[Text, X0] = None
    count: Annotated[int, Option(help="How many exponents, from the largest down.")] = 1
    transient: Annotated[Text, TRANSIENT] = None
    picture: Annotated[
        Path | None, Option("--out", "--plot", help="Draw how the estimates settle, to this file.")
    ] = None
    as_json: Json = False


@dataclass(kw_only=True)
class Equilibria(ModelFlags):
    """List a model's equilibria, with their stability at an order."""

    alpha: Annotated[Text, ALPHA] = None
    as_json: Json = False


@dataclass(kw_only=True)
class Fit(ModelFlags):
    """Fit orders, parameters and the start to observations."""

    data: Annotated[Path, Argument(help="A CSV or .xlsx file of observations.")]
    free: Annotated[Texts, text_flag("--free", "NAMES", "What to fit, as in alpha,beta,x0.")] = None
    time: Annotated[str, Option(help="The time column; a plain name such as Year is found.")] = "t"
    columns: Annotated[
        Texts,
        text_flag(
            "--column", "VARIABLE=COLUMN", "The column that holds a variable, if its name differs."
        ),
    ] = None
    alpha: Annotated[Text, ALPHA] = None
    x0: Annotated[Text, X0] = None
    t0: Annotated[Text, T0] = None
    dt: Annotated[Text, DT] = None
    method: Annotated[Text, text_flag("--method", "NAME", "The solver's method.")] = None
    sigma: Annotated[
        Text,
        text_flag("--sigma", "NOISE", "The observations' standard deviation: 0.1 or X=0.1,Y=2."),
    ] = None
    limits: Annotated[
        Texts, text_flag("--limit", "NAME=LOW:HIGH", "Keep a fitted value within this range.")
    ] = None
    starts: Annotated[int, Option(help="The number of starting guesses.")] = 8
    seed: Annotated[int, Option(help="The random seed of the starting guesses.")] = 0
    iterations: Annotated[int, Option(help="The most steps that the optimiser may take.")] = 200
    decimal: Annotated[
        Text, text_flag("--decimal", "SIGN", "The decimal sign of the data: a point or a comma.")
    ] = None
    encoding: Annotated[
        Text, text_flag("--encoding", "NAME", "The text encoding of the data, as in cp1251.")
    ] = None
    sheet: Annotated[
        Text, text_flag("--sheet", "NAME", "The sheet of a workbook that holds the data.")
    ] = None
    picture: Annotated[Path | None, Option("--out", "--plot", help="Write a picture here.")] = None
    as_json: Json = False


@dataclass(kw_only=True)
class Models:
    """List the built-in models, or show one model."""

    name: Annotated[Text, Argument(metavar="[MODEL]", help="Show this model in full.")] = None
    as_json: Json = False


COMMANDS = (
    Map,
    Sweep,
    Chart,
    Explore,
    Plot,
    Solve,
    Tip,
    Passage,
    Branches,
    Section,
    Lyapunov,
    Equilibria,
    Fit,
    Models,
)
