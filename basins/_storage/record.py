"""The JSON record of how a map was made."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from basins._checks import finite
from basins._classify.branches import Branches
from basins._classify.classifiers import Clusters, Nearest, Regimes, Templates
from basins._classify.features import TailFeatures
from basins._classify.targets import Mark, Targets
from basins._classify.verdict import Note
from basins._model.build import of_equations, without_field
from basins._model.data import Anchor, ModelData, Settings
from basins._results.grid import Grid
from basins._results.maps import Frame, MapData, Swept
from basins._run.options import Options

_CLASSIFIERS = {
    "Nearest": Nearest,
    "Templates": Templates,
    "Clusters": Clusters,
    "Regimes": Regimes,
}


def _frame_record(frame: Frame) -> dict[str, Any]:
    targets = frame.targets
    return {
        "params": frame.model.params,
        "anchors": frame.model.anchors,
        "options": frame.options.record(),
        **({"backend": frame.options.backend} if frame.options.backend else {}),
        "targets": targets.points,
        "scale": targets.scale,
        "radius": targets.radius,
        "features": targets.features and asdict(targets.features),
        "spread": targets.spread,
        "learnt": targets.learnt,
        "marks": targets.marks,
        "branches": targets.branches and targets.branches.anchors,
        **({} if targets.settings is None else {"settings": targets.settings}),
        "tail": frame.tail,
        "notes": frame.notes,
        "critical_orders": frame.critical_orders,
    }


def _tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _model(record: dict[str, Any], params: dict[str, float]) -> ModelData:
    rest = params | record.get("derived", {}), record["bounds"], record["name"]
    if record["equations"] is None:
        model = without_field(record["variables"], *rest)
    else:
        model = of_equations(record["equations"], *rest, record.get("definitions"))
    defaults = Settings(**_tuples(record["defaults"]))
    return replace(model, defaults=defaults, discrete=record.get("discrete", False))


def _from_format_1(frame: dict[str, Any]) -> dict[str, Any]:
    """A frame's record. Its notes need the layer `arrived`, which `basins.load` works out."""
    stability = {True: "stable", False: "unstable", None: None}
    return frame | {
        "marks": [(name, x, stability[stable]) for name, x, stable in frame["marks"]],
        "tail": frame["features"] and frame["features"]["tail"],
        "spread": None,
        "learnt": [],
        "notes": [],
    }


def _anchors(records: list[Any]) -> tuple[Anchor, ...]:
    return tuple(Anchor(name, tuple(x), params) for name, x, params in records)


def _frame(model: ModelData, record: dict[str, Any]) -> Frame:
    params = {k: finite(k, record["params"][k]) for k in model.params}
    model = replace(model, params=params, anchors=_anchors(record["anchors"]))
    options, moving = Options.from_record(_tuples(record["options"])), record.get("branches")
    options = replace(options, backend=record.get("backend"))
    if features := record["features"]:
        arrays = {k: np.array(v) for k, v in features.items() if k != "tail"}
        features = TailFeatures(features["tail"], **arrays)
    points = {name: np.array(p, float) for name, p in record["targets"].items()}
    spread = None if record["spread"] is None else np.array(record["spread"])
    marks = tuple(Mark(name, tuple(x), stability) for name, x, stability in record["marks"])
    return Frame(
        model,
        options,
        Targets(
            points,
            np.array(record["scale"]),
            record["radius"],
            features,
            spread,
            marks,
            tuple(record["learnt"]),
            None if moving is None else Branches(model, options, _anchors(moving)),
            np.array(record["settings"]) if "settings" in record else None,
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
    given = list(map(_from_format_1, record["frames"])) if format_version == 1 else record["frames"]
    model = _model(record["model"], given[0]["params"])
    frames = tuple(_frame(model, frame) for frame in given)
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
