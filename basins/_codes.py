"""The numbers that stand for how a run ended, and for its label. Files hold them, so they stay."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from basins._errors import InputError, brief


class Status(IntEnum):
    OK = 0
    DIVERGED = 1
    NEWTON_FAILED = 2
    STEP_TOO_SHORT = 3
    TOO_MANY_STEPS = 4
    EVENTS_PILED_UP = 5


GAVE_UP = (Status.STEP_TOO_SHORT, Status.TOO_MANY_STEPS, Status.EVENTS_PILED_UP)
"""Such a run may well be bounded, so it is unsettled and not diverged."""


class Special(IntEnum):
    """The labels that are no target. All others index the targets' names."""

    DIVERGED = -1
    UNSETTLED = -2

    @property
    def text(self) -> str:
        return self.name.lower()


def check_label(name: Any) -> str:
    reserved = [special.text for special in Special]
    if not isinstance(name, str) or not name.strip() or name in reserved:
        others = " and ".join(map(repr, reserved))
        raise InputError(f"A label must be text other than {others}, got {brief(name)}.")
    return name


def legend(names: Sequence[str], *labels: np.ndarray) -> dict[int, str]:
    """The name of each label. Given `labels`, of the special ones only those that occur there."""
    special = (s for s in Special if not labels or any((a == s).any() for a in labels))
    return dict(enumerate(names)) | {int(s): s.text for s in special}


def look_up(labels: np.ndarray, names: Sequence[str], table: Mapping[str, Any]) -> np.ndarray:
    """For each of the `labels`, the entry of `table` under its name."""
    # Negative labels index from the end.
    return np.array([table[name] for name in (*names, *(s.text for s in sorted(Special)))])[labels]


def recode(labels: np.ndarray, names: Sequence[str], into: Sequence[str]) -> np.ndarray:
    """Labels that index `names`, as labels that index `into`."""
    return look_up(labels, names, {name: np.int16(k) for k, name in legend(into).items()})


def shares(labels: np.ndarray, names: Sequence[str]) -> dict[str, Any]:
    """Each label's share along the last axis; the special ones only where they occur."""
    found = {name: np.mean(labels == k, axis=-1) for k, name in legend(names, labels).items()}
    return {name: share if share.ndim else float(share) for name, share in found.items()}
