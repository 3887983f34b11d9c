"""The L2 projection onto a space, by conjugate gradients with no assembled matrix."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..arrays import Array
from ..errors import SlabError
from .integration import CellIntegrals


def solve_mass(integrals: CellIntegrals, load: Array, free: Array, tolerance: float) -> Array:
    """Solve M x = `load` on the `free` unknowns, to a relative `tolerance`; the others are zero."""
    space, rule, values = integrals.space, integrals.rule, integrals.values
    dofs = space.cell_dofs
    # The preconditioner averages the cells' own inverse mass matrices, weighted by volume.
    inverse = np.linalg.inv((values.T * rule.weights) @ values)
    volumes = np.broadcast_to(rule.dx.sum(axis=1, keepdims=True), dofs.shape)
    shares = free / space.add_cells(volumes)

    def mass(x: Array) -> Array:
        return free * integrals.load(x[dofs] @ values.T)

    def precondition(r: Array) -> Array:
        return shares * space.add_cells(volumes * ((shares * r)[dofs] @ inverse))

    scale = np.abs(load * free).max()
    if scale == 0:
        return np.zeros(space.size)
    operator, approximate = (
        LinearOperator((space.size,) * 2, apply, dtype=float) for apply in (mass, precondition)
    )
    result, failed = cg(operator, load * free / scale, rtol=tolerance, M=approximate, maxiter=5000)
    if failed:
        raise SlabError("the projection onto the finite element space did not converge")
    return scale * result
