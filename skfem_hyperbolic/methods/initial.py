"""Initial values."""

import numpy as np

from ..arrays import Array
from ..problems.data import Data, Points
from ..space.integration import CellIntegrals
from ..space.projection import solve_mass
from ..space.spaces import LagrangeSpace


def interpolate(space: LagrangeSpace, data: Data, t: float) -> Array:
    """The function that equals `data` at the nodes."""
    if data.zero:
        return np.zeros(space.size)
    geometry = space.geometry
    nodes = Points(geometry.points(space.reference_nodes), np.arange(geometry.count))
    return space.from_nodal_values(np.broadcast_to(data.at(nodes, t), space.cell_dofs.shape))


def initial_value(
    integrals: CellIntegrals, data: Data, t: float, free: Array, fixed: Array | float | None
) -> Array:
    """The interpolant at degree 1; else the L2 projection, which suits barely resolved data.

    The unknowns that are not `free` take the values `fixed`, or if `None`, those of `data`.
    """
    space = integrals.space
    vector = interpolate(space, data, t)
    if fixed is not None:
        vector[~free] = fixed
    if space.degree > 1 and (vector.any() or not data.zero):
        defect = data.at(integrals.rule, t) - vector[space.cell_dofs] @ integrals.values.T
        vector += solve_mass(integrals, integrals.load(defect), free, 1e-12)
    return vector
