"""What only a sweep has: shares against the swept value, and an animation."""

import contextlib
import itertools
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from basins._checks import one_of, positive
from basins._errors import InputError
from basins._io.atomic import PathLike, replacing, writable
from basins._plot import maps
from basins._plot.legends import add_caution, add_legend, caution, label_text
from basins._plot.lettering import symbol, text, with_fonts
from basins._plot.style import axes, figure_of
from basins._results.maps import MapData, Swept

_DPI = 170


def _require_sweep(m: MapData, what: str) -> Swept:
    if not m.swept:
        raise InputError(f"{what} needs a sweep, and this is one map. See basins.sweep.")
    return m.swept


def _stability_changes(m: MapData, swept: Swept) -> Iterator[tuple[str, float, float]]:
    """For each target whose stability changes, a caption and the range in which it does."""
    if swept.is_order and m.frames[0].model.is_plain and not m.frames[0].options.traits.discrete:
        pairs = zip(m.frames, swept.values, strict=True)
        if all(frame.options.order == value for frame, value in pairs):
            for name, order in m.frames[0].critical_orders.items():
                if name in m.names and swept.values.min() <= order <= swept.values.max():
                    yield f"critical order of {name}: {order:.4f}", order, order
            return
    rising = np.argsort(swept.values)
    stable = [{mark.name: mark.stability for mark in m.frames[i].targets.marks} for i in rising]
    for name in m.names:
        for k in range(len(rising) - 1):
            if {stable[k].get(name), stable[k + 1].get(name)} in (
                {"stable", "unstable"},
                {"stable", "undecided"},
            ):
                low, high = swept.values[rising[k : k + 2]]
                yield f"{name} changes stability", low, high


def plot_fractions(m: MapData, caveats: bool) -> Figure:
    swept, colors = _require_sweep(m, "plot_fractions"), maps.colors_of(m)
    ax, rising = axes(None), np.argsort(swept.values)
    entries: dict[str, Any] = {}
    for name, share in m.fractions().items():
        (entries[label_text(m, name, caveats)],) = ax.plot(
            swept.values[rising], share[rising], "o-", color=colors[name], mec="black", mew=0.5
        )
    for caption, low, high in _stability_changes(m, swept):
        entries[text(caption)] = (
            ax.axvline(low, color="black", linestyle="--", linewidth=1)
            if low == high
            else ax.axvspan(low, high, color="black", alpha=0.1, linewidth=0)
        )
    ax.set(xlabel=symbol(swept.name), ylabel="share of the starts", ylim=(-0.03, 1.03))
    ax.set_title(maps.heading(m), fontsize="medium")
    add_legend(figure_of(ax), (list(entries.values()), list(entries)))
    if caveats and (words := caution(m.frames)):
        add_caution(figure_of(ax), words)
    return figure_of(ax)


def _pictures(m: MapData, colors: Mapping[str, Any], caveats: bool) -> Iterator[np.ndarray]:
    by_frame = [maps.panels_of(m, [i]) for i in range(len(m.frames))]
    with plt.ioff():
        figure, panels = maps.layout(m, len(by_frame[0]))
    plt.close(figure)
    canvas = FigureCanvasAgg(figure)
    figure.set_dpi(_DPI)
    add_legend(
        figure, maps.entries_for(m, [k for shown in by_frame for k in shown], colors, caveats)
    )
    for frame, shown in zip(m.frames, by_frame, strict=True):
        if caveats and caution(m.frames):
            add_caution(
                figure, caution([frame]) or " "
            )  # the blank keeps the room for later frames
        for ax, panel in zip(panels, shown, strict=True):
            ax.clear()
            maps.draw_labels(ax, m, panel, colors, caveats)
            maps.draw_marks(ax, m, panel)
        maps.set_titles(figure, panels, m, shown)
        with with_fonts(figure, quiet=frame is not m.frames[0]):
            canvas.draw()
        figure.set_layout_engine("none")  # or the axes would jitter from frame to frame
        pixels = np.asarray(canvas.buffer_rgba())
        # Video codecs want even sizes.
        yield pixels[: len(pixels) // 2 * 2, : pixels.shape[1] // 2 * 2, :3].copy()


def animation_format(path: PathLike) -> str:
    return one_of("animation format", Path(path).suffix.lower(), (".gif", ".mp4"))


def _write_mp4(path: Path, first: np.ndarray, rest: Iterator[np.ndarray], fps: float) -> None:
    # imageio-ffmpeg's own writer forks, which JAX's threads may not survive.
    source = f"-f rawvideo -pix_fmt rgb24 -s {first.shape[1]}x{len(first)} -r {fps:.6f} -i -"
    options = f"-loglevel error {source} -vcodec libx264 -crf 18 -pix_fmt yuv420p -f mp4 -y"
    command = [imageio_ffmpeg.get_ffmpeg_exe(), *options.split(), str(path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as ffmpeg:
        assert ffmpeg.stdin
        with contextlib.suppress(BrokenPipeError):
            for picture in itertools.chain([first], rest):
                ffmpeg.stdin.write(picture.tobytes())
        complaint = ffmpeg.communicate()[1].decode(errors="replace")
    # Some versions report a failure to write the end of the file, and then exit with 0.
    if ffmpeg.returncode or complaint.strip():
        cause = complaint.strip().split("\n")[0] or f"exit status {ffmpeg.returncode}"
        raise OSError(
            f"ffmpeg failed ({cause}). Free some space, choose another folder, or try a GIF"
        )


def animate(
    m: MapData, path: PathLike, fps: float, chosen: Mapping[str, Any] | None, caveats: bool
) -> None:
    _require_sweep(m, "animate")
    ending, fps = animation_format(writable(path)), positive("fps", fps)
    pictures = _pictures(m, maps.colors_of(m, chosen), caveats)
    first = next(pictures)
    with replacing(path) as scratch:
        if ending == ".mp4":
            _write_mp4(scratch, first, pictures, fps)
        else:
            rest = map(Image.fromarray, pictures)
            Image.fromarray(first).save(
                scratch, "GIF", save_all=True, append_images=rest, duration=1000 / fps, loop=0
            )
