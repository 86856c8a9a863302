"""Labels for a chart: the kind of each run's motion, whichever attractor it is on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from basins._classify.labeller import Labelled, Labeller
from basins._classify.regimes import KINDS, cycle_lengths, kinds_of, regime_gather
from basins._classify.system import System
from basins._classify.targets import CHUNK, Targets
from basins._classify.verdict import Note, on_chart
from basins._codes import Special
from basins._run.engine import Work
from basins._run.job import Job
from basins._run.runs import Runs, Starts


@dataclass(frozen=True)
class RegimeLabeller(Labeller):
    """Labels that index `KINDS`. Of the runs it keeps what a chart shows."""

    @classmethod
    def of(cls, system: System, transient: float | None) -> Self:
        tail = regime_gather(system.options, transient).tail
        return cls(system, Targets(KINDS), tail=tail, tests_itself=False)

    @cached_property
    def job(self) -> Job:
        model, o = self.system.model, self.system.options
        return Job(model, o, regime_gather(o, min(o.span - (self.tail or 0), 0.9 * o.span)))

    def label(self, runs: Runs, starts: Starts) -> Work[Labelled]:
        yield from ()
        labels = np.full(len(runs), Special.DIVERGED, np.int16)
        bounded = np.flatnonzero(runs.bounded)
        for rows in (bounded[first : first + CHUNK] for first in range(0, len(bounded), CHUNK)):
            labels[rows] = kinds_of(self.system, runs[rows], starts[rows], self.tail or 0)
        kept = Runs(
            runs.final,
            runs.status,
            exponents=runs.exponents[:, 0],
            exponent_errors=runs.exponent_errors[:, 0],
            period=cycle_lengths(self.system, runs, labels),
        )
        no_distance = np.full(len(runs), np.nan)
        return Labelled(self.system, kept, self.targets, labels, no_distance, runs.bounded)

    def notes(self, found: Labelled, starts: Starts) -> list[Note]:
        return on_chart(self.system, starts, found.runs, found.labels == KINDS.index("unknown"))
