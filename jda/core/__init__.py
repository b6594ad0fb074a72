"""The mathematics, as pure JAX functions: grids, free energy, decoder, entropy and Gibbs step.

Shapes are written as in jaxtyping. An axis `_name` may differ from sender to sender.
"""

from jda.core.energy import decoder, distortion, entropy, free_energy, gibbs, local_costs, powers
from jda.core.models import Affine, Lattice, LocalModels, Polynomial
from jda.core.system import System, discretize, plan_grid
from jda.grids.settings.grid import Grid
from jda.grids.settings.planning import Resolution

__all__ = [
    "Affine",
    "Grid",
    "Lattice",
    "LocalModels",
    "Polynomial",
    "Resolution",
    "System",
    "decoder",
    "discretize",
    "distortion",
    "entropy",
    "free_energy",
    "gibbs",
    "local_costs",
    "plan_grid",
    "powers",
]
