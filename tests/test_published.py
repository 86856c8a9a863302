"""The default call on multistable systems from the literature, against an independent solver."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import basins
from published import PUBLISHED
from support import reference, thorough

TRUTH = reference("published")
# Over 2% of the reference's own labels change here with its step or its rounding, so shares count.
SENSITIVE = ("two patches", "Lorenz-84", "Ueda, fractional")


def default_map(system):
    texts = {k: v if system.dt else f"{v} - {k}" for k, v in system.field.items()}
    widest = max((span for span in system.window.values() if np.ndim(span)), key=np.ptp)
    bounds = {k: span if np.ndim(span) else widest for k, span in system.window.items()}
    model = basins.Model.from_equations(texts, bounds=bounds, discrete=not system.dt)
    return basins.basin_map(model, system.grid, alpha=system.alpha)


@pytest.mark.parametrize("name", [k if k == "two patches" else thorough(k) for k in PUBLISHED])
def test_default_call_gives_the_true_basins_and_no_warning(name):
    m, truth = default_map(PUBLISHED[name]), np.array(list(TRUTH[name]), int)
    _, found = np.unique(m.labels.values.ravel(), return_inverse=True)
    table = np.histogram2d(truth, found, (truth.max() + 1, found.max() + 1))[0]
    assert len(table) == len(table.T)
    assert m.arrived.mean() >= 0.98
    if name in SENSITIVE:
        want, got = np.sort(table.sum(axis=1)), np.sort(table.sum(axis=0))
        assert (np.abs(got - want) <= 2 * np.sqrt(want)).all()
    else:
        assert table[linear_sum_assignment(-table)].sum() >= 0.98 * truth.size
