"""The wave equation in space: M v_t + C v + K u = F."""

import numpy as np

from ...arrays import Array
from ...linalg.pencils import CellPencil, Layout, ModalPencil, Pencil
from ...problems.wave import WaveData
from ...space.integration import CellIntegrals, FacetIntegrals
from ..boundary import DirichletNodes
from ..loads import Loads

STIFFNESS, DAMPING, MASS = range(3)


class WaveMatrices:
    """K, C and M as a `Pencil`, with the loads and the fixed unknowns.

    Attributes
    ----------
    speeds
        The greatest wave speed in each cell.
    damping_norm
        An upper bound of ‖M⁻¹C‖, from the cells one by one.
    """

    def __init__(self, data: WaveData, degree: int) -> None:
        self.space = space = data.domain.space(degree)
        self._order = 2 * degree + 2
        self.integrals = integrals = CellIntegrals(space, self._order)
        a, density, damping = (c.at(integrals.rule) for c in (data.a, data.density, data.damping))
        self.speeds = np.sqrt((a / density).max(axis=1))
        self.dirichlet = DirichletNodes(space, data.dirichlet)
        fluxes = [
            (g, FacetIntegrals(space, facets, self._order))
            for g, facets in data.neumann
            if not g.zero
        ]
        self.loads = Loads(space, [(data.f, integrals), *fluxes], data.sources)

        layout = Layout(space.cell_dofs, space.interior_count, self.dirichlet.free)
        stiffness, mass = integrals.stiffness(a), integrals.mass(density)
        rates = damping / density
        norms = rates.max(axis=1)
        absorption = None
        if data.absorbing:
            absorption, cells = self._absorption(data, layout)
            norms[cells] += _relative_norms(absorption[cells], mass[cells])
        self.damping_norm = float(norms.max())
        self.pencil: Pencil
        if (np.ptp(rates, axis=1) <= 1e-14 * rates[:, 0]).all():
            self.pencil = ModalPencil(layout, stiffness, mass, rates[:, 0], absorption)
        else:
            friction = integrals.mass(damping)
            if absorption is not None:
                friction[:, : layout.border, : layout.border] += absorption
            self.pencil = CellPencil(layout, [stiffness, friction, mass], definite=True)

    def _absorption(self, data: WaveData, layout: Layout) -> tuple[Array, Array]:
        """∫ √(ρa) φ_j φ_i over the absorbing sides of each cell, and the cells that have one."""
        sides = FacetIntegrals(self.space, np.concatenate(data.absorbing), self._order)
        cells, functions = sides.rule.cells, sides.functions
        impedance = np.sqrt(data.a.at(sides.rule) * data.density.at(sides.rule))
        blocks = np.zeros((layout.cells, layout.border, layout.border))
        where = cells[:, None, None], functions[:, :, None], functions[:, None, :]
        np.add.at(blocks, where, sides.mass(impedance))
        return blocks, np.unique(cells)


def _relative_norms(border_blocks: Array, mass: Array) -> Array:
    """The largest eigenvalue of M⁻¹C in each cell, for a C that is zero in the interior."""
    whitening = np.linalg.inv(np.linalg.cholesky(mass))[:, :, : border_blocks.shape[1]]
    return np.linalg.eigvalsh(whitening @ border_blocks @ whitening.mT)[:, -1]
