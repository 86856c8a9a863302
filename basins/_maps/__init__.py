"""Basin maps: grids, computation, refinement and sweeps."""
