"""What stands beside a map: its legend, and a caution if its labels are not basins."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from basins._classify.targets import Mark
from basins._codes import legend
from basins._display import numbers_text
from basins._plot import marks
from basins._plot.lettering import panel_letter, text, with_fonts
from basins._results.maps import Frame, MapData

PALE = 0.4
"""The opacity of the runs that have not arrived."""

HATCH: dict[str, Any] = {"hatch": "////", "edgecolor": "0.35", "linewidth": 0}
_ROWS = 18
_MOST_LABELS = 50
_LONGEST = 28
_KINDS = {"chaotic": "chaos", "drifting": "drift", "heteroclinic": "heteroclinic cycle"}

Entries = tuple[list[Any], list[str]]


def swatch(color: Any) -> Patch:
    return Patch(facecolor=color, edgecolor="black", linewidth=0.5)


def _shown(m: MapData) -> dict[int, str]:
    """All labels, or those with the most starts if there are too many to read."""
    names, labels = legend(m.names, m.layers["labels"]), m.layers["labels"]
    counts = np.bincount(labels[labels >= 0], minlength=len(m.names))
    if "probability" in m.layers:
        counts = m.layers["probability"].sum(axis=(0, 1))
        names = {code: name for code, name in legend(m.names).items() if counts[code]}
        counts = counts[: len(m.names)]
    if any(frame.targets.orbits for frame in m.frames):  # which have taken an equilibrium's runs
        names = {code: name for code, name in names.items() if code < 0 or counts[code]}
    if len(m.names) <= _MOST_LABELS:
        return names
    largest = set(np.argsort(-counts, kind="stable")[:_MOST_LABELS].tolist())
    return {code: name for code, name in names.items() if code < 0 or code in largest}


def _kind_text(m: MapData, name: str) -> str:
    """Its kinds, if it has an orbit. Where the period varies through a sweep, none is given."""
    orbits = [
        o for f in m.frames if f.targets.orbits for o in f.targets.orbits.each if o.name == name
    ]
    periods, digits = (
        [o.period for o in orbits if o.period],
        9 if m.frames[0].options.difference else 3,
    )
    words = _KINDS | {"periodic": "cycle"}
    if periods and max(periods) < 1.01 * min(periods):
        words["periodic"] = f"period {periods[0]:.{digits}g}"
    if any(f.targets.orbits and f.targets.orbits.period.any() for f in m.frames):
        words["drifting"] = "rotation"
    kinds = dict.fromkeys(
        words.get(o.kind, o.kind) for o in orbits if o.kind not in ("", "unknown")
    )
    unclear = ": kind unclear" * any(o.kind == "unknown" for o in orbits)
    return f": {', '.join(kinds)}" if kinds else unclear


def _place_text(m: MapData, name: str) -> str:
    """For an equilibrium that has no mark in the picture, if its state is short and fixed."""
    places = {
        numbers_text(np.where(np.abs(points[0]) < 1e-9 * np.abs(m.grid.box).max(), 0, points[0]), 3)
        for frame in m.frames
        if len(points := frame.targets.points.get(name, np.zeros(0))) == 1
    }
    is_brief = len(m.grid.variables) <= 3 and len(m.names) <= _ROWS // 2 and not m.grid.varied
    return f"\nat {places.pop()}" if len(places) == 1 and is_brief else ""


def label_text(m: MapData, name: str, caveats: bool) -> str:
    """A label's name, and what kind of orbit it is or whether its target is unstable."""
    unstable = [
        f.targets.stability(name) == "unstable" for f in m.frames if name in f.targets.points
    ]
    short = name if len(name) <= _LONGEST else f"{name[: _LONGEST - 1]}…"
    if not (caveats and any(unstable)):
        return text(short + _kind_text(m, name))
    return text(f"{short} (unstable{'' if all(unstable) else ' in some frames'})")


def legend_entries(
    m: MapData, shown: Iterable[Mark], colors: Mapping[str, Any], caveats: bool = True
) -> Entries:
    shown = list(shown)
    names, kinds, seen = _shown(m), {k.stability for k in shown}, {k.name for k in shown}
    entries: list[tuple[Any, str]] = [
        (
            swatch(colors[name]),
            label_text(m, name, caveats) + ("" if name in seen else _place_text(m, name)),
        )
        for name in names.values()
    ]
    if len(m.names) > _MOST_LABELS and (left_out := len(m.names) - sum(k >= 0 for k in names)):
        entries.append((Patch(visible=False), f"and {left_out:,} smaller"))
    if "probability" in m.layers and len(names) > 1:
        shares = m.fractions()
        likeliest = sorted(names.values(), key=lambda name: -np.sum(shares[name]))[:2]
        mixed = to_rgba_array([colors[name] for name in likeliest]).mean(axis=0)
        words = "half each:\n" + " and ".join(text(name[:_LONGEST]) for name in likeliest)
        entries.append((swatch(mixed), words))
    elif caveats and ((m.layers["labels"] >= 0) & ~m.layers["arrived"]).any():
        entries.append((Patch(facecolor="0.93", **HATCH), "not arrived"))
    entries += [
        (Line2D([], [], **marks.mark_style(k)), v) for k, v in marks.KINDS.items() if k in kinds
    ]
    return [handle for handle, _ in entries], [label for _, label in entries]


def add_legend(to: Figure | Axes, entries: Entries) -> None:
    """A figure gets it at its side, and grows to make room; one axes gets it inside."""
    columns = math.ceil(len(entries[0]) / _ROWS)
    style: dict[str, Any] = {"ncols": columns, "columnspacing": 0.8, "handlelength": 1.6}
    if isinstance(to, Axes):
        to.legend(
            *entries, loc="upper right", fontsize="small" if columns == 1 else "xx-small", **style
        )
        return
    size = "medium" if columns == 1 else "small"
    drawn = to.legend(*entries, loc="outside right center", frameon=False, fontsize=size, **style)
    width, height = to.get_size_inches()
    with with_fonts(to, quiet=True):
        box = drawn.get_window_extent()
    to.set_size_inches(width + box.width / to.dpi, max(height, box.height / to.dpi + 0.9))


def caution(frames: Sequence[Frame], lettered: bool = False) -> str:
    """If the frames are `lettered` panels, it names those of which a doubt holds."""
    places: dict[str, dict[str, None]] = {}
    for i, frame in enumerate(frames):
        for caption in filter(None, (note.caption for note in frame.notes)):
            places.setdefault(caption, {})[panel_letter(i)] = None
    captions = []
    for caption, letters in places.items():
        part = ", ".join(letters) if lettered else "some frames"
        captions.append(caption if len(letters) == len(frames) else f"{caption} in {part}")
    return text(f"Not all regions are basins: {'; '.join(captions[:3])}.") if captions else ""


def add_caution(to: Figure | Axes, words: str) -> None:
    if isinstance(to, Axes):
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0}
        to.text(0.02, 0.02, words, transform=to.transAxes, fontsize="x-small", bbox=box, zorder=6)
    else:
        to.supxlabel(words, fontsize="small", color="0.2", wrap=True)
