"""Refinement where a coarse step misleads."""

import numpy as np
import pytest

import basins
from support import WELL


def both_ways(model, grid, *run, **keywords):
    refined = basins.basin_map(model, grid, *run, refine=True, **keywords)
    exhaustive = basins.basin_map(model, grid, *run, **keywords)
    np.testing.assert_array_equal(refined.labels, exhaustive.labels)
    return refined


@pytest.mark.thorough
def test_finely_folded_boundary():
    equations = {"x": "v", "v": "x - x^3 - 0.02*v"}
    model = basins.Model.from_equations(equations, bounds={"x": (-2, 2), "v": (-2, 2)})
    m = both_ways(model, dict.fromkeys("xv", basins.axis(-2, 2, 64)), 0.995, 200, 2**-6)
    assert np.count_nonzero(np.diff(m.labels.values[32])) > 8


def test_divergence_at_the_coarse_step_is_never_the_answer():
    grid = {"x": basins.axis(-3.2, 3.2, 200), "y": basins.axis(-1, 1, 10)}
    with (
        pytest.warns(basins.DivergenceWarning),
        pytest.warns(basins.LabelWarning, match="dt=0.0625"),
    ):
        basins.basin_map(WELL, grid, 0.8, 20, 2**-3)
    m = both_ways(WELL, grid, 0.8, 20, 2**-8)
    assert (m.labels >= 0).all()
    assert m.step.max() > m.dt


@pytest.mark.thorough
def test_stiff_corner_that_a_coarse_step_mislabels():
    grid = dict.fromkeys("np", basins.axis(0, 1, 32))
    both_ways(basins.load_model("cooperation"), grid, 0.7, 100, 2**-9)


@pytest.mark.filterwarnings("ignore::basins.LabelWarning")
@pytest.mark.thorough
def test_three_axes():
    grid = {
        "x": basins.axis(0.5, 0.9, 8),
        "y": basins.axis(0, 0.02, 16),
        "z": basins.axis(0, 0.5, 16),
    }
    m = both_ways(basins.load_model("mutualism"), grid, 0.9, 500, 2**-5)
    assert len(np.unique(m.labels)) == 2
    assert len(np.unique(m.step)) > 1


@pytest.mark.parametrize("y", [(-1, 1), 0.5])
def test_refined_sample_gives_the_same_shares_for_less_work(y, integrated):
    call = WELL.with_params(r=0.2), {"x": (-1, 2), "y": y}, 4000
    run = {"alpha": 0.8, "t_end": 20, "dt": 2**-7}
    refined = basins.basin_fractions(*call, **run, refine=True)
    # Besides three trials of a sample: the screen, and few at the asked step.
    assert 4000 < sum(map(len, integrated)) - 3 * 256 < 5200
    assert refined == basins.basin_fractions(*call, **run)
