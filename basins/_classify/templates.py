"""Targets from named starts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from basins._checks import one_state
from basins._classify.labeller import Labeller
from basins._classify.orbits import spread
from basins._classify.targets import Targets
from basins._errors import InputError
from basins._run.engine import Engine

_SETTINGS = 128  # of the orders and parameters on a map's axes, at which each template is run


def template_starts(
    labeller: Labeller, given: Mapping[str, object], settings: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Each is `(runs, variables + varied)`."""
    values = np.zeros((1, 0)) if settings is None else spread(settings, _SETTINGS)
    states = {
        k: one_state(f"The start {k}", v, labeller.system.model.variables) for k, v in given.items()
    }
    return {name: np.c_[np.tile(x0, (len(values), 1)), values] for name, x0 in states.items()}


def reached_from(
    labeller: Labeller, starts: Mapping[str, np.ndarray], engine: Engine, optional: bool
) -> Targets:
    """Each name goes to what most of its starts reach. Unless `optional`, each must get one."""
    x0, system = np.concatenate(list(starts.values())), labeller.system
    corners = np.vstack([system.box, x0[:, : system.box.shape[1]]])
    system = replace(system, box=np.stack([corners.min(axis=0), corners.max(axis=0)]))
    seeking = Labeller(
        system, labeller.targets, grows=True, numbered=True, examined=2 * len(x0), lenient=True
    )
    found, names = engine.finish(seeking.work(x0, "templates")), dict[str, str]()
    edges = np.cumsum([len(each) for each in starts.values()])[:-1]
    for name, labels in zip(starts, np.split(found.labels, edges), strict=True):
        reached = [found.targets.names[k] for k in labels if k >= 0]
        if free := [each for each in reached if each not in names]:
            names[max(free, key=free.count)] = name
        elif not optional:
            problem = (
                f"reaches the same attractor as {names[reached[0]]!r}" if reached else "diverged"
            )
            raise InputError(
                f"The template {name!r} {problem} at {system.options}. "
                "Give it another start, or leave it out."
            )
    targets = found.targets.renamed(dict.fromkeys(found.targets.names, "") | names)
    return replace(targets, names=tuple(names.values()), learnt=())
