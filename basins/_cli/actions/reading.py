"""From the groups of flags to a model, solver options, a grid, a classifier and a cluster."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from basins._classify.classifiers import Classifier, Clusters, Nearest, Templates
from basins._cli.actions import values
from basins._cli.flags import AxisFlags, GridFlags, ModelFlags, SolverFlags, Texts, WorkerFlags
from basins._context import computing
from basins._errors import InputError
from basins._io.text import spelling
from basins._model.build import with_bounds
from basins._model.data import TOLERANCES, ModelData
from basins._model.disturbances import driven, with_new_params
from basins._model.modelfile import read_model
from basins._model.parser import constant
from basins._model.tokens import words_in
from basins._results.grid import Grid, axis, default_window, quantities_in, window_grid
from basins._run.checkpoint import stored_settings
from basins._run.devices import choose_devices
from basins._run.guess import guess_settings


def noted_model(source: str) -> ModelData:
    model = read_model(source)
    for note in model.notes:
        print(f"Note: {note}", file=sys.stderr)
    return model


def chosen_model(flags: ModelFlags) -> ModelData:
    model, given = noted_model(flags.model), values.pairs("--set", flags.changes)
    spans = values.pairs("--bounds", flags.bounds)
    model = with_bounds(model, {k: values.span(f"--bounds {k}", v) for k, v in spans.items()})
    changes = {k: constant(v, f"--set {k}", model.params) for k, v in given.items()}
    model = model.without_noise() if flags.no_noise else model
    if not (formulas := values.pairs("--drive", flags.driving)):
        return model.with_params(changes)
    used = words_in(" ".join(formulas.values()))
    new = {name: value for name, value in changes.items() if spelling(name) in used}
    return driven(with_new_params(model, new).with_params(changes), formulas)


def solver_keywords(flags: SolverFlags) -> dict[str, Any]:
    """The solver options that were given."""
    given = {"method": flags.method, "memory": flags.memory, "dtype": flags.dtype}
    given["backend"] = flags.backend
    for key in ("t_end", "dt", "memory_tol", "t0", "escape", "alpha", "dx0", *TOLERANCES):
        read = values.numbers if key in ("alpha", "dx0", "atol") else values.number
        given[key] = read(f"--{key.replace('_', '-')}", getattr(flags, key))
    devices = int(flags.devices) if flags.devices and flags.devices.isdecimal() else flags.devices
    return {k: v for k, v in (given | {"devices": devices}).items() if v is not None}


def completed_keywords(
    flags: SolverFlags,
    model: ModelData,
    box: Any,
    swept_orders: Any = None,
    exponents: bool = False,
    labels: bool = False,
) -> dict[str, Any]:
    """The options, with a guess, which is announced, for what the model's file leaves open.

    A call that `labels` makes the same guess of the span itself, as its first try.
    """
    keywords = solver_keywords(flags)
    with computing(choose_devices(keywords.get("devices"))[0]):
        guessed = guess_settings(model, box, keywords, swept_orders, exponents, labels)
    # The same command must resume, even where an earlier release guessed otherwise.
    stored = stored_settings(getattr(flags, "checkpoint", None))
    known = model.settings(**{key: keywords.get(key) for key in ("dt", "method", *TOLERANCES)})
    if "dt" in stored and known.dt is None and not known.traits.adaptive:
        guessed["dt"] = stored["dt"]
    guessed |= {key: value for key, value in stored.items() if key in guessed}
    if guessed:
        taken = " ".join(f"--{k.replace('_', '-')} {v:.10g}" for k, v in guessed.items())
        print(f"Defaults taken, since the model gives none: {taken}", file=sys.stderr)
    if labels and "dt" not in guessed and not model.noise:
        guessed.pop("t_end", None)
    return keywords | guessed


def given_axes(flags: AxisFlags) -> dict[str, Any]:
    return {k: values.axis_entry(k, v) for k, v in values.pairs("--axis", flags.axes).items()}


def chosen_plane(flags: AxisFlags) -> dict[str, Any]:
    if not (given := given_axes(flags)):
        raise InputError(
            "Give one or two orders or parameters, each as --axis NAME=LOW:HIGH:CELLS."
        )
    return {
        k: axis(v[0], v[1], flags.cells) if isinstance(v, tuple) else v for k, v in given.items()
    }


def orders_among(model: ModelData, entries: dict[str, Any]) -> Any:
    """The values of the common order, if that is one of a grid's entries."""
    found = quantities_in(model, entries).items()
    return next((np.ravel(entries[k]) for k, quantity in found if quantity.kind == "order"), None)


def chosen_grid(flags: GridFlags, model: ModelData) -> Grid:
    others = quantities_in(model, given := given_axes(flags))
    known = {*given, *(model.defaults.window or {})}
    taken = [
        f"--axis {k}=" + (f"{v[0]:g}:{v[1]:g}:{flags.cells}" if isinstance(v, tuple) else f"{v:g}")
        for k, v in default_window(model, given).items()
        if k not in known
    ]
    if taken:
        print(f"Defaults taken from the model's bounds: {' '.join(taken)}", file=sys.stderr)
    entries = window_grid(model, given, flags.cells)
    # Axes keep the order in which they were given only if all were.
    order = entries if given.keys() == entries.keys() else [*model.variables, *others]
    grid = Grid.of(model, {name: entries[name] for name in order})
    added = [k for k, v in entries.items() if k not in given and np.ndim(v)]
    if added and any(np.ndim(entries[k]) for k in others):
        fixed = (f"--axis {k}={model.default_start.get(k, np.mean(entries[k])):g}" for k in added)
        print(
            f"Note: The model adds axes of its own for {' and '.join(added)}, which makes "
            f"{math.prod(map(np.size, entries.values())):,} runs in each map. To hold "
            f"{'them' if added[1:] else 'it'} fixed, add {' '.join(fixed)}.",
            file=sys.stderr,
        )
    return grid


def _states(flag: str, items: Texts) -> dict[str, Any]:
    return {k: values.numbers(f"{flag} {k}", v) for k, v in values.pairs(flag, items).items()}


def _angles(items: Texts) -> dict[str, float] | None:
    if not items:
        return None
    given = [item if "=" in item else f"{item}=2*pi" for item in items if item != "none"]
    return {k: values.number(f"--angle {k}", v) for k, v in values.pairs("--angle", given).items()}


def chosen_classifier(flags: GridFlags) -> Classifier:
    if sum(map(bool, (flags.targets, flags.clusters, flags.templates))) > 1:
        raise InputError("Give only one of --target, --clusters and --template.")
    radius = {} if flags.radius is None else {"radius": values.number("--radius", flags.radius)}
    tail = values.number("--tail", flags.tail)
    if flags.clusters:
        return Clusters(tail, angles=_angles(flags.angles), **radius)
    if flags.templates:
        return Templates(
            _states("--template", flags.templates), tail, angles=_angles(flags.angles), **radius
        )
    if flags.tail is not None:
        raise InputError("--tail goes with --clusters or --template.")
    states = any("=" in target for target in flags.targets or ())
    targets = _states("--target", flags.targets) if states else flags.targets or None
    return Nearest(targets, angles=_angles(flags.angles), **radius)


@contextmanager
def cluster(flags: WorkerFlags) -> Iterator[Any]:
    if flags.scheduler is None:
        yield None
        return
    try:
        from distributed import Client  # noqa: PLC0415 (an extra)
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the 'dask' extra.") from None
    try:
        client = Client(flags.scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {flags.scheduler}: {error}.") from None
    # Dask logs a lost scheduler as pages of traceback, where the engine says it in a line.
    logging.disable(logging.ERROR)
    try:
        if not client.nthreads():
            print("Waiting for a worker to join the cluster.", file=sys.stderr)
        yield client
    finally:
        with suppress(Exception):  # which would hide the error that is on its way
            client.close(timeout=5)
    logging.disable(logging.NOTSET)


@contextmanager
def workers(flags: WorkerFlags) -> Iterator[dict[str, Any]]:
    """The keywords that these flags stand for."""
    with cluster(flags) as executor:
        yield {"executor": executor, "checkpoint": flags.checkpoint, "progress": flags.progress}
