"""Labels for a chart: the kind of each run's motion, whichever attractor it is on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from basins._classify.classifiers import Regimes
from basins._classify.labeller import Labelled, Labeller
from basins._classify.regimes import KINDS, cycle_lengths, kinds_of, regime_gather
from basins._classify.system import System
from basins._classify.targets import CHUNK, Targets
from basins._classify.verdict import Note, on_chart
from basins._codes import Special
from basins._run.complexity import SHORTEST
from basins._run.engine import Work
from basins._run.job import Job
from basins._run.runs import Runs, Starts


@dataclass(frozen=True)
class RegimeLabeller(Labeller):
    """Labels that index `KINDS`. Of the runs it keeps what a chart shows."""

    measures: tuple[str, ...] = ()

    @classmethod
    def of(cls, system: System, wanted: Regimes) -> Self:
        tail, measures = regime_gather(system.options, wanted.transient).tail, (*wanted.measures,)
        return cls(system, Targets(KINDS), tail=tail, tests_itself=False, measures=measures)

    @cached_property
    def job(self) -> Job:
        model, o = self.system.model, self.system.options
        gather = regime_gather(o, min(o.span - (self.tail or 0), 0.9 * o.span))
        return Job(model, o, gather._replace(measures=self.measures or None))

    def label(self, runs: Runs, starts: Starts) -> Work[Labelled]:
        yield from ()
        labels = np.full(len(runs), Special.DIVERGED, np.int16)
        bounded = np.flatnonzero(runs.bounded)
        for rows in (bounded[first : first + CHUNK] for first in range(0, len(bounded), CHUNK)):
            labels[rows] = kinds_of(self.system, runs[rows], starts[rows], self.tail or 0)
        at_rest = labels == KINDS.index("equilibrium")  # where any returns are of rounding errors
        kept = Runs(
            runs.final,
            runs.status,
            exponents=runs.exponents[:, 0],
            exponent_errors=runs.exponent_errors[:, 0],
            period=cycle_lengths(self.system, runs, labels),
            **{name: np.where(at_rest, 0.0, getattr(runs, name)) for name in self.measures},
        )
        no_distance = np.full(len(runs), np.nan)
        return Labelled(self.system, kept, self.targets, labels, no_distance, runs.bounded)

    def notes(self, found: Labelled, starts: Starts) -> list[Note]:
        runs = found.runs
        notes = on_chart(self.system, starts, runs, found.labels == KINDS.index("unknown"))
        for name in self.measures[:1]:
            if short := np.sum(runs.bounded & np.isnan(getattr(runs, name))):
                text = (
                    f"{short:,} of {len(runs):,} runs have fewer than {SHORTEST} peaks or iterates "
                    "after the transient, so their measures are NaN. Use a later t_end."
                )
                notes.append(Note(text, "labels"))
        return notes
