"""What no label may depend on."""

import re

import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import basins
from basins._run import plan
from rings import NESTED, mapped, square
from support import assert_same_map


@settings(max_examples=6)
@given(
    unit=st.sampled_from([1e-4, 1, 1e3]),
    offset=st.floats(-3, 3),
    pace=st.sampled_from([1e-2, 1, 50]),
    swapped=st.booleans(),
    alpha=st.sampled_from([1, 0.99]),
)
def test_no_label_depends_on_units_offsets_or_the_variables_order(
    unit, offset, pace, swapped, alpha
):
    def labels(unit, offset, pace, swapped):
        texts = {k: re.sub(r"\by\b", "(y/unit - offset)", text) for k, text in NESTED.items()}
        texts = {"x": f"pace*({texts['x']})", "y": f"unit*pace*({texts['y']})"}
        bounds = {"x": (-1.5, 1.5), "y": (unit * (offset - 1.5), unit * (offset + 1.5))}
        params = {"unit": unit, "offset": offset, "pace": pace**alpha}
        model = basins.Model.from_equations(
            dict(sorted(texts.items(), reverse=swapped)), params, bounds
        )
        m = basins.basin_map(
            model, {k: basins.axis(*v, 10) for k, v in bounds.items()}, alpha, 300 / pace
        )
        assert m.arrived.all()
        return np.take(m.names, m.labels)

    np.testing.assert_array_equal(labels(unit, offset, pace, swapped), labels(1, 0, 1, False))


def test_no_label_depends_on_tiles_or_workers(monkeypatch):
    m = mapped(NESTED, square(1.5), 200, 24)
    for seed in range(3):
        tile, workers = np.random.default_rng(seed).choice([8, 32, 64]), 1 + 2 * seed
        monkeypatch.setattr(plan, "_cpu_tile", lambda job, count, tile=tile: int(tile))
        devices = jax.devices() * workers
        assert_same_map(mapped(NESTED, square(1.5), 200, 24, devices=devices), m)
