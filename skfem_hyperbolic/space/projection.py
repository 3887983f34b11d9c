"""The L2 projection onto a space, by conjugate gradients with no assembled matrix."""

import numpy as np

from ..arrays import Array, chunks
from ..errors import SlabError
from .integration import CellIntegrals


def solve_mass(integrals: CellIntegrals, load: Array, free: Array, tolerance: float) -> Array:
    """Solve M x = `load` on the `free` unknowns, to a relative `tolerance`; the others are zero."""
    space, rule, values = integrals.space, integrals.rule, integrals.values
    dofs, halo = space.cell_dofs, space.halo
    reference = (values.T * rule.weights) @ values
    # The preconditioner averages the cells' own inverse mass matrices, weighted by volume.
    inverse, volumes = np.linalg.inv(reference), rule.volume.mean(axis=1, keepdims=True)
    shares = free / halo.add_up(space.add_cells(np.broadcast_to(volumes, dofs.shape)))

    def mass(x: Array) -> Array:
        if rule.volume.shape[1] == 1:
            return space.add_cells(volumes * (x[dofs] @ reference))
        local = np.empty(dofs.shape)
        for part in chunks(len(dofs), len(values)):
            local[part] = (x[dofs[part]] @ values.T * rule.volume[part] * rule.weights) @ values
        return space.add_cells(local)

    def precondition(r: Array) -> Array:
        local = volumes * ((shares * halo.add_up(r))[dofs] @ inverse)
        return shares * halo.add_up(space.add_cells(local))

    x, scale = np.zeros(space.size), halo.team.max(np.abs(load * free).max())
    if scale == 0:
        return x
    residual = load / scale
    direction = precondition(residual)
    product = first = halo.team.sum(residual @ direction)
    for _ in range(5000):
        if abs(product) <= tolerance**2 * first:
            return scale * x
        image = mass(direction)
        step = product / halo.team.sum(direction @ image)
        x += step * direction
        residual -= step * image
        z = precondition(residual)
        previous, product = product, halo.team.sum(residual @ z)
        direction = z + product / previous * direction
    raise SlabError("the projection onto the finite element space did not converge")
