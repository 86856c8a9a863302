"""The labelling's test of itself, and its advice."""

import re
import warnings

import pytest

import basins
from rings import counts, mapped, square

SWING = {"x": "y", "y": "x - x^3 - 0.01*y"}


def test_missing_span_is_chosen_and_advice_on_a_given_one_works():
    texts = {"x": "(x - x^3)*(1e-3 + x^2)", "y": "-y"}
    window = {"x": (-0.02, 0.02), "y": (-1, 1)}
    m = mapped(texts, window, bounds=square(2))
    assert counts(m) == [128, 128]
    with pytest.warns(basins.LabelWarning, match="have not arrived") as caught:
        assert mapped(texts, window, 100, bounds=square(2)).t_end == 100
    advised = float(re.search(r"Use t_end=(\d+)", str(caught[0].message))[1])
    assert counts(mapped(texts, window, advised, bounds=square(2))) == [128, 128]


def test_missing_tolerance_is_tightened_and_advice_on_a_given_one_works():
    truth = mapped(SWING, square(2), 1200, rtol=1e-11).labels
    assert (mapped(SWING, square(2), 1200).labels != truth).mean() <= 0.01
    with pytest.warns(basins.LabelWarning, match="labels change with finer steps") as caught:
        rough = mapped(SWING, square(2), 1200, rtol=1e-2)
    assert rough.options["rtol"] == 1e-2
    advised = float(re.search(r"Use rtol=(\S+)", str(caught[0].message))[1])
    assert (mapped(SWING, square(2), 1200, rtol=advised).labels != truth).mean() <= 0.02


@pytest.mark.thorough
def test_tolerance_with_memory_is_tightened_and_recorded():
    m = mapped(SWING, square(2), 1200, alpha=0.9999)
    truth = mapped(SWING, square(2), 1200, alpha=0.9999, rtol=1e-8).labels
    assert m.options["rtol"] < 1e-4
    assert (m.labels != truth).mean() <= 0.02
    assert any(f"rtol = {m.options['rtol']:g}" in note for note in m.notes)


def test_check_calls_no_visibly_wrong_map_simply_passed():
    with warnings.catch_warnings(action="ignore", category=basins.LabelWarning):
        checks = [
            basins.check(mapped(SWING, square(2), 1200, rtol=r)) for r in (3e-3, 1e-3, 4e-4, 1e-8)
        ]
    for check in checks:
        plain = repr(check).splitlines()[0].endswith("passed")
        assert plain == (check.comparisons["rtol/10"].changed <= 0.01)
    assert not repr(checks[0]).splitlines()[0].endswith("passed")
