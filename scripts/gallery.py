"""What the figure scripts share: their flags, their folder, and their section of the gallery."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

import basins
from basins._plot.lettering import letter_panels

RESULTS = Path(__file__).parents[1] / "results"
COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#000000")  # safe for colour-blind readers


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, list[Any]]:
    size = (2.9 * columns + 0.4, 2.4 * rows + 0.3)
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    letter_panels(list(axes.flat))
    return figure, list(axes.flat)


def mark_value(ax: Any, value: float, name: str) -> None:
    line = ax.axvline(value, color="black", linestyle="--", linewidth=1)
    ax.legend([line], [name], fontsize="small")


def share_legend(figure: Figure) -> None:
    """One legend at the side, in place of those that maps have put into their panels."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        if legend := ax.get_legend():
            names = (text.get_text() for text in legend.texts)
            entries |= zip(names, legend.legend_handles, strict=True)
            legend.remove()
        ax.label_outer()
    figure.legend(entries.values(), entries.keys(), loc="outside right center", frameon=False)
    figure.set_figwidth(figure.get_figwidth() + 1.2)


class Section:
    """A context manager that ends by writing its part of results/README.md."""

    def __init__(self, name: str, title: str, source: str) -> None:
        parser = argparse.ArgumentParser(description=title)
        parser.add_argument("--quick", action="store_true", help="a rough trial, in results/quick")
        parser.add_argument("--out", type=Path, help="write to this folder instead of results")
        flags = parser.parse_args()
        self.name, self.quick = name, flags.quick
        self.root: Path = flags.out or (RESULTS / "quick" if flags.quick else RESULTS)
        (self.root / name).mkdir(parents=True, exist_ok=True)
        self.head = f"## {title}\n\n{source} Made by `scripts/{Path(sys.argv[0]).name}`."
        self.claims: list[tuple[str, ...]] = []
        self.parts: list[str] = []
        plt.switch_backend("agg")
        plt.rcParams["axes.titlesize"] = "medium"
        # Unstable targets are the subject of several figures, which carry the caveat themselves.
        warnings.simplefilter("ignore", basins.LabelWarning)
        plt.rcParams["axes.prop_cycle"] = plt.cycler(color=COLORS)

    def pick(self, full: Any, quick: Any) -> Any:
        return quick if self.quick else full

    def claim(self, printed: str, ours: str) -> None:
        print(f"{printed}: {ours}")
        self.claims.append((printed, ours))

    def table(self, header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> None:
        lines = [header, ("---",) * len(header), *rows]
        self.parts.append("\n".join(f"| {' | '.join(line)} |" for line in lines))

    def file(self, name: str, caption: str) -> Path:
        """The place for a picture that the gallery shows."""
        self.parts.append(f"{caption}\n\n![{Path(name).stem}]({self.name}/{name})")
        return self.root / self.name / name

    def show(self, figure: Figure, name: str, caption: str) -> None:
        figure.savefig(self.file(f"{name}.png", caption), dpi=self.pick(170, 40))
        plt.close(figure)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, *_: Any) -> None:
        if kind is not None:
            return
        if self.claims:
            self.table(("Printed", "Ours"), self.claims)
            self.parts.insert(0, self.parts.pop())
        page = self.root / "README.md"
        text = page.read_text("utf-8") if page.exists() else ""
        opening, closing = f"<!-- {self.name} -->", f"<!-- /{self.name} -->"
        section = "\n\n".join([opening, self.head, *self.parts, closing])
        text, found = re.subn(f"{opening}.*{closing}", lambda _: section, text, flags=re.DOTALL)
        page.write_text(text if found else f"{text}\n{section}\n", "utf-8")
        print(f"Wrote {self.root / self.name} and its section of {page}.")
