"""The groups of flags that several commands share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from basins._classify.base import Classifier
from basins._classify.nearest import Nearest
from basins._classify.tails import Clusters, Templates
from basins._cli import values
from basins._cli.guess import guess_settings
from basins._errors import InputError, one_of
from basins._maps.grid import DEFAULT_CELLS, Grid, default_window, window_grid
from basins._model.model import Model
from basins._model.modelfile import load_model
from basins_kernels.methods import METHODS

Json = Annotated[bool, Option("--json", help="Print JSON.")]
Text = str | None
Texts = list[str] | None


def text_flag(name: str, metavar: str, help: str) -> Any:
    return Option(name, metavar=metavar, help=help, show_default=False)


ALPHA = text_flag("--alpha", "A", "The order: 0.8, or one for each variable, as in X=0.8,Y=1.")
DT = text_flag("--dt", "H", "The step, as in 0.01 or 2^-8.")
X0 = text_flag("--x0", "STATE", "The start: 0.1,2 or X=0.1,Y=2.")
T0 = text_flag("--t0", "T", "The time at which the memory begins.")
METHOD = text_flag("--method", "NAME", f"One of {', '.join(METHODS)}.")


@dataclass
class ModelFlags:
    model: Annotated[str, Argument(metavar="MODEL", help="A built-in's name, or a TOML file.")]
    changes: Annotated[Texts, text_flag("--set", "NAME=VALUE", "Change a parameter.")] = None

    def params(self) -> dict[str, float]:
        given = values.pairs("--set", self.changes)
        return {k: values.number(f"--set {k}", v) for k, v in given.items()}

    def load(self) -> Model:
        return load_model(self.model).with_params(**self.params())


@dataclass
class SolverFlags:
    alpha: Annotated[Text, ALPHA] = None
    t_end: Annotated[Text, text_flag("--t-end", "T", "The time at which runs end.")] = None
    dt: Annotated[Text, DT] = None
    method: Annotated[Text, METHOD] = None
    memory: Annotated[Text, text_flag("--memory", "KIND", "fast (the default) or exact.")] = None
    memory_tol: Annotated[Text, text_flag("--memory-tol", "TOL", "The fast memory's error.")] = None
    t0: Annotated[Text, T0] = None
    dtype: Annotated[Text, text_flag("--dtype", "TYPE", "float64 (the default) or float32.")] = None
    escape: Annotated[Text, text_flag("--escape", "SIZE", "Beyond this a run has diverged.")] = None
    dx0: Annotated[Text, text_flag("--dx0", "SLOPE", "The initial slope, for orders above 1.")] = (
        None
    )
    devices: Annotated[Text, text_flag("--devices", "WHICH", "cpu, gpu, or a count.")] = None

    def keywords(self) -> dict[str, Any]:
        """The solver options that were given."""
        given = {"method": self.method, "memory": self.memory, "dtype": self.dtype}
        for key in ("t_end", "dt", "memory_tol", "t0", "escape", "alpha", "dx0"):
            read = values.numbers if key in ("alpha", "dx0") else values.number
            given[key] = read(f"--{key.replace('_', '-')}", getattr(self, key))
        devices = int(self.devices) if self.devices and self.devices.isdecimal() else self.devices
        return {k: v for k, v in (given | {"devices": devices}).items() if v is not None}

    def completed(self, model: Model, box: Any, alpha: Any = None) -> dict[str, Any]:
        """The options, with a guess, which is announced, for what the model's file leaves open."""
        keywords = self.keywords()
        guessed = guess_settings(
            model, box, keywords if alpha is None else {"alpha": alpha} | keywords
        )
        if guessed:
            flags = " ".join(f"--{k.replace('_', '-')} {v:.10g}" for k, v in guessed.items())
            print(f"Defaults taken, since the model gives none: {flags}", file=sys.stderr)
        return keywords | guessed


@dataclass
class GridFlags:
    axes: Annotated[
        Texts,
        text_flag("--axis", "X=LOW:HIGH:CELLS", "An axis; add :log, or give X=NUMBER to fix it."),
    ] = None
    cells: Annotated[int, Option(help="Cells on each axis that gives no count.")] = DEFAULT_CELLS
    refine: Annotated[bool, Option("--refine", help="Use the step only where it matters.")] = False
    targets: Annotated[Texts, text_flag("--target", "NAME[=STATE]", "Label by these alone.")] = None
    radius: Annotated[Text, text_flag("--radius", "R", "Beyond this a point is unsettled.")] = None
    clusters: Annotated[bool, Option("--clusters", help="Find attractors from the tail.")] = False
    templates: Annotated[
        Texts, text_flag("--template", "NAME=STATE", "A start that reaches a named attractor.")
    ] = None
    tail: Annotated[
        Text,
        text_flag("--tail", "T", "The stretch that those two use; a fifth of the run by default."),
    ] = None

    def grid(self, model: Model) -> Grid:
        texts = values.pairs("--axis", self.axes)
        given = {
            one_of("variable", k, model.variables): values.axis_entry(k, v)
            for k, v in texts.items()
        }
        known = {*given, *model._defaults.get("window", {})}
        taken = [
            f"--axis {k}="
            + (f"{v[0]:g}:{v[1]:g}:{self.cells}" if isinstance(v, tuple) else f"{v:g}")
            for k, v in default_window(model, given).items()
            if k not in known
        ]
        if taken:
            print(f"Defaults taken from the model's bounds: {' '.join(taken)}", file=sys.stderr)
        entries = window_grid(model, given, self.cells)
        # Axes keep the order in which they were given only if all were.
        order = entries if given.keys() == entries.keys() else model.variables
        return Grid.of(model, {name: entries[name] for name in order})

    def classifier(self, span: float) -> Classifier | None:
        if sum(map(bool, (self.targets, self.clusters, self.templates))) > 1:
            raise InputError("Give only one of --target, --clusters and --template.")
        radius = {} if self.radius is None else {"radius": values.number("--radius", self.radius)}
        tail = span / 5 if self.tail is None else values.number("--tail", self.tail)
        if self.clusters:
            return Clusters(tail, **radius)
        if self.templates:
            return Templates(_states("--template", self.templates), tail, **radius)
        if self.tail is not None:
            raise InputError("--tail goes with --clusters or --template.")
        if any("=" in target for target in self.targets or ()):
            return Nearest(_states("--target", self.targets), **radius)
        return Nearest(self.targets or None, **radius) if self.targets or radius else None


def _states(flag: str, items: Texts) -> dict[str, Any]:
    return {k: values.numbers(f"{flag} {k}", v) for k, v in values.pairs(flag, items).items()}


@dataclass
class RunFlags:
    check: Annotated[bool, Option("--check", help="Also compare with dt/2 and 2 t_end.")] = False
    sample: Annotated[int | None, Option("--check-sample", help="Check this many starts only.")] = (
        None
    )
    settling_time: Annotated[bool, Option("--settling-time", help="Record that layer too.")] = False
    checkpoint: Annotated[Path | None, Option(help="Keep finished tiles here, to resume.")] = None
    scheduler: Annotated[Text, text_flag("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = (
        None
    )
    dry_run: Annotated[bool, Option("--dry-run", help="Only estimate time and memory.")] = False
    quiet: Annotated[bool, Option("--quiet", help="Show no progress bar.")] = False
    as_json: Json = False

    @contextmanager
    def executor(self) -> Iterator[Any]:
        if self.scheduler is None:
            yield None
            return
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--scheduler needs Dask. Install the 'dask' extra.") from None
        try:
            client = Client(self.scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"No Dask scheduler answers at {self.scheduler}: {error}.") from None
        with client:
            if not client.nthreads():
                print("Waiting for a worker to join the cluster.", file=sys.stderr)
                client.wait_for_workers(1)
            yield client
