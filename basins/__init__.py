"""Basins of attraction of systems with Caputo fractional derivatives.

Everything public is named here; docs/api.md is the reference.
"""

from importlib.metadata import version as _version

from basins._analysis.bifurcation import bifurcation
from basins._analysis.bisection import boundary_points
from basins._analysis.boundary import basin_entropy, fractal_test, uncertainty_exponent, wada_test
from basins._analysis.convergence import check
from basins._analysis.fractions import basin_fractions
from basins._analysis.resilience import resilience, transitions
from basins._analysis.turns import turns
from basins._classify.nearest import Nearest
from basins._classify.tails import Clusters, Templates
from basins._errors import ConvergenceWarning, DivergenceWarning, InputError
from basins._explore.api import explore
from basins._fit.api import fit
from basins._io.netcdf import load
from basins._maps.api import basin_map, sweep
from basins._maps.basinmap import BasinMap
from basins._maps.grid import axis
from basins._model.dimensional import generalist_from_dimensional
from basins._model.model import Model
from basins._model.modelfile import load_model
from basins._run.flow import flow
from basins._run.solve import Solution, solve
from basins._stability.chart import stability_chart
from basins._stability.equilibrium import Equilibrium
from basins._stability.find import equilibria

__version__ = _version("fractional-basins")

__all__ = [
    "BasinMap",
    "Clusters",
    "ConvergenceWarning",
    "DivergenceWarning",
    "Equilibrium",
    "InputError",
    "Model",
    "Nearest",
    "Solution",
    "Templates",
    "axis",
    "basin_entropy",
    "basin_fractions",
    "basin_map",
    "bifurcation",
    "boundary_points",
    "check",
    "equilibria",
    "explore",
    "fit",
    "flow",
    "fractal_test",
    "generalist_from_dimensional",
    "load",
    "load_model",
    "resilience",
    "solve",
    "stability_chart",
    "sweep",
    "transitions",
    "turns",
    "uncertainty_exponent",
    "wada_test",
]
