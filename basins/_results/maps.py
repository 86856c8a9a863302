"""A map: labelled arrays, and a record of how they were made."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from basins._classify.classifiers import Classifier, Regimes
from basins._classify.targets import Targets
from basins._classify.verdict import Note
from basins._codes import Special, shares
from basins._display import steps_text, table_text, unused_name
from basins._errors import InputError
from basins._lazy import xr
from basins._model.data import ModelData
from basins._results.grid import Grid
from basins._run.options import Options
from basins._run.runs import STATISTICS


class Swept(NamedTuple):
    name: str  # of the dimension
    values: np.ndarray
    is_order: bool


@dataclass(frozen=True, eq=False)
class Frame:
    """What is known of one map, or of one frame of a sweep, besides its arrays."""

    model: ModelData
    options: Options
    targets: Targets
    critical_orders: Mapping[str, float]
    tail: float | None  # the stretch of time that the layer `tail` covers
    notes: tuple[Note, ...]


@dataclass(frozen=True, eq=False, repr=False)
class MapData:
    """One map, or the frames of a sweep under names that all of them share."""

    names: tuple[str, ...]
    grid: Grid
    frames: tuple[Frame, ...]
    layers: dict[str, np.ndarray]  # each (frames, points, ...)
    classifier: Classifier
    refined: bool
    swept: Swept | None = None

    @property
    def is_chart(self) -> bool:
        return isinstance(self.classifier, Regimes)

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The columns of the layer `probability`, which negative labels index from the end."""
        return (*self.names, *(special.text for special in sorted(Special)))

    def shaped(self, layer: str) -> tuple[np.ndarray, dict[str, Any]]:
        """A layer, and the coordinates of each of its dimensions."""
        coords: dict[str, Any] = {self.swept.name: self.swept.values} if self.swept else {}
        coords |= self.grid.axes
        if layer == "step" and "steps" in self.layers:
            data = self.frames[0].options.span / np.maximum(self.layers["steps"], 1)
        elif layer == "step" and layer not in self.layers:
            steps = np.array([[frame.options.dt] for frame in self.frames])
            data = np.broadcast_to(steps, self.layers["labels"].shape)
        else:
            data = self.layers[layer]
        further = {"variable": self.grid.variables, "statistic": STATISTICS}
        if layer == "probability":
            further = {"label": self.outcomes}
        for dimension in list(further)[: data.ndim - 2]:
            coords[unused_name(dimension, coords)] = list(further[dimension])
        return data.reshape([len(values) for values in coords.values()]), coords

    def array(self, layer: str) -> "xr.DataArray":
        shaped, coords = self.shaped(layer)
        return xr.DataArray(shaped, coords, tuple(coords), name=layer)

    def optional(self, layer: str) -> "xr.DataArray | None":
        return self.array(layer) if layer in self.layers else None

    def setting(self, name: str) -> Any:
        """A solver option, or a list of it by frame where a sweep varies it."""
        values = [getattr(frame.options, name) for frame in self.frames]
        return values[0] if len(set(values)) == 1 else values

    def single(self, what: str) -> Frame:
        if self.swept:
            raise InputError(f"{what} takes one map, and this is a sweep. Pick one of its frames.")
        return self.frames[0]

    def of_states(self, what: str) -> Frame:
        """For what chooses further starts, with one order and one set of parameters."""
        if self.grid.varied:
            raise InputError(
                f"{what} moves a start through the states of one system, and this map has another "
                f"system for each value of {self.grid.varied[0]}. Make a map with that fixed."
            )
        return self.single(what)

    def frame_title(self, i: int) -> str:
        return f"{self.swept.name} = {self.swept.values[i]:.6g}" if self.swept else ""

    def fractions(self) -> dict[str, Any]:
        """Each label's share of the points, or of all paths; for a sweep, an array by frame."""
        if "probability" in self.layers:
            means = self.layers["probability"].mean(axis=1).T
            found = zip(self.outcomes, means if self.swept else means[:, 0].tolist(), strict=True)
            return {name: share for name, share in found if name in self.names or np.any(share)}
        labels = self.layers["labels"]
        return shares(labels if self.swept else labels[0], self.names)

    def split(self) -> list[Self]:
        """Each frame of a sweep as a map of its own, with the sweep's names."""
        return [
            replace(
                self,
                frames=(frame,),
                layers={name: layer[i : i + 1] for name, layer in self.layers.items()},
                swept=None,
            )
            for i, frame in enumerate(self.frames)
        ]

    @property
    def notes(self) -> list[Note]:
        """Those of all frames; in a sweep, each with the values at which it holds."""
        places: dict[Note, list[int]] = {}
        for i, frame in enumerate(self.frames):
            for note in frame.notes:
                places.setdefault(note, []).append(i)
        if not (swept := self.swept):
            return list(places)
        at = {
            k: ", ".join(f"{v:.6g}" for v in swept.values[frames]) for k, frames in places.items()
        }
        return [note._replace(text=f"At {swept.name} = {at[note]}: {note.text}") for note in places]

    def heading(self) -> str:
        frame, size = self.frames[0], " x ".join(map(str, self.grid.shape))
        kind = "RegimeChart" if self.is_chart else "BasinMap"
        text = f"{kind} of {frame.model.name!r} on {size} starts: {frame.options}"
        if self.swept:
            text += f" in the first of {len(self.frames)} frames"
        if "steps" in self.layers:
            text += f"; {steps_text(self.layers['steps'], self.layers['rejected'])}"
        elif self.refined:
            asked = np.array([[f.options.dt] for f in self.frames])
            text += f"; refined, {np.mean(self.layers['step'] == asked):.1%} at that step"
        return text

    def rows(self) -> list[list[str]]:
        fractions = self.fractions()
        if not self.swept:
            return [["label", "share"], *([k, f"{v:.2%}"] for k, v in fractions.items())]
        return [[self.swept.name, *fractions]] + [
            [f"{value:.6g}", *(f"{column[i]:.2%}" for column in fractions.values())]
            for i, value in enumerate(self.swept.values)
        ]

    def summary(self) -> str:
        """The settings, the shares and the notes."""
        notes = (f"Note: {note.text}" for note in self.notes)
        return "\n".join([self.heading(), table_text(self.rows()), *notes])
