from basins._model.model import Model
from basins._model.modelfile import load_model
from basins._maps.api import basin_map, sweep
from basins._maps.grid import axis
from basins._run.solve import solve
from basins._io.netcdf import load
from basins._stability.find import equilibria
from basins._classify.nearest import Nearest
from basins._classify.tails import Clusters,Templates
