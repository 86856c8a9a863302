"""The JSON record of how a map was made."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from basins._checks import finite
from basins._classify.branches import Branches
from basins._classify.classifiers import Clusters, Nearest, Regimes, Templates
from basins._classify.metric import Metric
from basins._classify.orbits import Orbit, Orbits
from basins._classify.targets import Mark, Targets
from basins._classify.verdict import Note
from basins._model.build import of_equations, without_field
from basins._model.data import Anchor, Disturbances, ModelData, Settings
from basins._model.disturbances import disturbed
from basins._results.grid import Grid
from basins._results.maps import Frame, MapData, Swept
from basins._run.options import Options

_CLASSIFIERS = {
    "Nearest": Nearest,
    "Templates": Templates,
    "Clusters": Clusters,
    "Regimes": Regimes,
}


def _orbits_record(orbits: Orbits) -> dict[str, Any]:
    """Of each orbit's states it has only the number. `orbit_states` gives them all."""
    each = [vars(orbit) | {"states": len(orbit.states)} for orbit in orbits.each]
    return {
        "scale": orbits.metric.scale,
        "wrapped": orbits.metric.period,
        "period": orbits.period,
        "varied": orbits.varied,
        "each": each,
    }


def orbit_states(m: MapData) -> list[np.ndarray]:
    return [o.states for f in m.frames if f.targets.orbits for o in f.targets.orbits.each]


def _orbits(record: dict[str, Any], states: Iterator[np.ndarray]) -> Orbits:
    each = (
        Orbit(**o | {"states": next(states)} | {k: np.array(o[k]) for k in ("starts", "travels")})
        for o in record["each"]
    )
    scale, wrapped, period = (np.array(record[k]) for k in ("scale", "wrapped", "period"))
    return Orbits(Metric(scale, wrapped), period, record["varied"], tuple(each))


def _frame_record(frame: Frame) -> dict[str, Any]:
    targets = frame.targets
    return {
        "params": frame.model.params,
        "anchors": frame.model.anchors,
        "options": frame.options.record(),
        **({"backend": frame.options.backend} if frame.options.backend else {}),
        "names": targets.names,
        "targets": targets.points,
        "scale": targets.scale,
        "radius": targets.radius,
        "orbits": targets.orbits and _orbits_record(targets.orbits),
        "learnt": targets.learnt,
        "marks": targets.marks,
        "branches": targets.branches and targets.branches.anchors,
        "tail": frame.tail,
        "notes": frame.notes,
        "critical_orders": frame.critical_orders,
    }


def _tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _model(record: dict[str, Any], params: dict[str, float]) -> ModelData:
    given = Disturbances(**{key: record[key] for key in Disturbances._fields if key in record})
    params = dict.fromkeys(given.driving, 0.0) | params | record.get("derived", {})
    rest = params, record["bounds"], record["name"]
    if record["equations"] is None:
        model = without_field(record["variables"], *rest)
    else:
        model = of_equations(record["equations"], *rest, record.get("definitions"))
    defaults = Settings(**_tuples(record["defaults"]))
    model = replace(model, defaults=defaults, discrete=record.get("discrete", False))
    return disturbed(model, given._replace(events=tuple(given.events))) if any(given) else model


def _from_format_1(frame: dict[str, Any]) -> dict[str, Any]:
    """A frame's record. Its notes need the layer `arrived`, which `basins.load` works out."""
    stability = {True: "stable", False: "unstable", None: None}
    return frame | {
        "marks": [(name, x, stability[stable]) for name, x, stable in frame["marks"]],
        "tail": frame["features"] and frame["features"]["tail"],
        "learnt": [],
        "notes": [],
    }


def _from_format_2(frame: dict[str, Any]) -> dict[str, Any]:
    """Where its targets were statistics of tails, only their names are of use."""
    named = frame | {"names": list(frame["targets"]), "orbits": None}
    if not frame["features"]:
        return named
    return named | {"targets": {}, "scale": None, "radius": None, "branches": None}


def _anchors(records: list[Any]) -> tuple[Anchor, ...]:
    return tuple(Anchor(name, tuple(x), params) for name, x, params in records)


def _frame(model: ModelData, record: dict[str, Any], states: Iterator[np.ndarray]) -> Frame:
    names = (
        k for k in model.params if k in record["params"] or k not in model.disturbances.driving
    )
    params = {k: finite(k, record["params"][k]) for k in names}
    model = replace(model, params=params, anchors=_anchors(record["anchors"]))
    options, moving = Options.from_record(_tuples(record["options"])), record.get("branches")
    options = replace(options, backend=record.get("backend"))
    points = {name: np.array(p, float) for name, p in record["targets"].items()}
    marks = tuple(Mark(name, tuple(x), stability) for name, x, stability in record["marks"])
    return Frame(
        model,
        options,
        Targets(
            tuple(record["names"]),
            points,
            record["scale"] and np.array(record["scale"]),
            record["radius"],
            marks,
            tuple(record["learnt"]),
            None if moving is None else Branches(model, options, _anchors(moving)),
            record["orbits"] and _orbits(record["orbits"], states),
        ),
        record["critical_orders"],
        record["tail"],
        tuple(Note(*note) for note in record["notes"]),
    )


def record_of(m: MapData, dimensions: dict[str, str], stored: dict[str, str]) -> dict[str, Any]:
    """`dimensions` and `stored` give the names that axes and layers have in the file."""
    model = m.frames[0].model
    return {
        "names": m.names,
        "model": {
            "name": model.name,
            "variables": model.variables,
            "equations": model.equations,
            "definitions": model.definitions,
            "discrete": model.discrete,
            "bounds": model.bounds,
            "derived": {link.name: link.text for link in model.links},
            **model.disturbances.given(),
            "defaults": model.defaults.given(),
        },
        "axes": list(m.grid.axes),
        "dimensions": dimensions,
        "fixed": m.grid.fixed,
        "swept": m.swept and {"name": m.swept.name, "is_order": m.swept.is_order},
        "classifier": {"kind": type(m.classifier).__name__, **vars(m.classifier)},
        "refined": m.refined,
        "layers": {layer: stored[layer] for layer in m.layers},
        "frames": [_frame_record(frame) for frame in m.frames],
        "versions": {p: version(p) for p in ("fractional-basins", "jax", "jaxlib", "numpy")},
    }


def map_from(
    record: dict[str, Any], format_version: int, arrays: Mapping[str, np.ndarray]
) -> MapData:
    """`arrays` are the file's axes and layers, with their dimensions in the order of the record."""
    given = record["frames"]
    for migration in (_from_format_1, _from_format_2)[format_version - 1 :]:
        given = list(map(migration, given))
    counts = [each["states"] for f in given if f["orbits"] for each in f["orbits"]["each"]]
    states = iter(np.split(arrays[record["orbits"]], np.cumsum(counts)) if counts else ())
    model = _model(record["model"], given[0]["params"])
    frames = tuple(_frame(model, frame, states) for frame in given)
    axes = {name: arrays[stored] for name, stored in leading_dimensions(record).items()}
    grid = Grid.of(model, {name: axes[name] for name in record["axes"]} | record["fixed"])
    if swept := record["swept"]:
        swept = Swept(swept["name"], axes[swept["name"]], swept["is_order"])
    layers = {
        layer: arrays[name].reshape(len(frames), len(grid), *arrays[name].shape[len(axes) :])
        for layer, name in record["layers"].items()
    }
    classifier = _CLASSIFIERS[record["classifier"].pop("kind")](**record["classifier"])
    return MapData(
        tuple(record["names"]), grid, frames, layers, classifier, record["refined"], swept
    )


def leading_dimensions(record: Mapping[str, Any]) -> dict[str, str]:
    """The swept quantity and the grid's axes, each with its name in the file."""
    names = [*([record["swept"]["name"]] if record["swept"] else []), *record["axes"]]
    return {name: record.get("dimensions", {}).get(name, name) for name in names}
