"""Small maps, and systems with cycles at known radii."""

import re

import numpy as np

import basins


def mapped(texts, window, t_end=None, cells=16, alpha=1, bounds=None, discrete=False, **more):
    """By default the bounds are the window, and those of a fixed variable are the first's."""
    spans = {
        k: v if np.ndim(v) else next(filter(np.ndim, window.values())) for k, v in window.items()
    }
    model = basins.Model.from_equations(texts, bounds=bounds or spans, discrete=discrete)
    grid = {k: basins.axis(*v, cells) if np.ndim(v) else v for k, v in window.items()}
    return basins.basin_map(model, grid, alpha, t_end, **more)


def counts(found):
    labels = np.ravel(found.labels)[np.ravel(found.arrived)]
    return sorted(np.unique(labels, return_counts=True)[1].tolist(), reverse=True)


def legend(m):
    return [text.get_text() for text in m.plot().legends[0].texts]


def square(size, names="xy"):
    return dict.fromkeys(names, (-size, size))


def rings(rate, x="x", y="y"):
    """Turns at the speed 1, and grows at a rate that depends on the radius r."""
    rate = re.sub(r"\br\b", f"sqrt({x}^2 + {y}^2 + 1e-30)", rate)
    return f"({rate})*{x} - {y}", f"({rate})*{y} + {x}"


NESTED = dict(zip("xy", rings("-(r - 0.4)*(r - 0.8)*(r - 1.2)*(r - 1.6)"), strict=True))
"""A sink at the origin, and cycles at the radii 0.8 and 1.6."""


def radius(m):
    return np.hypot(*np.meshgrid(m.grid["x"], m.grid["y"], indexing="ij"))
