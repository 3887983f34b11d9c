"""The wave equation in space: M v_t + C v + K u = F."""

import numpy as np

from ...arrays import Array
from ...linalg.pencils import CellPencil, ModalPencil, Pencil, Skeleton
from ...linalg.workers import Workers
from ...problems.wave import WaveData
from ...space.integration import CellIntegrals, FacetIntegrals
from ..boundary import dirichlet_nodes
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

    def __init__(self, data: WaveData, degree: int, workers: Workers) -> None:
        self.space = space = data.domain.space(degree)
        self._order = 2 * degree + 2
        self.integrals = integrals = CellIntegrals(space, self._order)
        a, density, damping = (c.at(integrals.rule) for c in (data.a, data.density, data.damping))
        self.speeds = np.sqrt((a / density).max(axis=1))
        self.dirichlet = dirichlet_nodes(data.domain, space, data.dirichlet)
        fluxes = [
            (g, FacetIntegrals(space, facets, self._order))
            for g, facets in data.neumann
            if not g.zero
        ]
        self.loads = Loads(space, [(data.f, integrals), *fluxes], data.sources)

        layout = Skeleton(
            space.cell_dofs,
            space.interior_count,
            self.dirichlet.free,
            space.geometry.centers,
            definite=True,
            halo=space.halo,
        )
        rates = damping / density
        norms = rates.max(axis=1)
        sides = None
        if data.absorbing:
            sides = self._absorption(data, layout)
            norms[sides[0]] += _relative_norms(sides[1], integrals.mass(density, sides[0]))
        self.damping_norm = float(space.halo.team.max(norms.max()))
        self.pencil: Pencil
        if (np.ptp(rates, axis=1) <= 1e-14 * rates[:, 0]).all():
            distinct, kinds = integrals.congruent(a, density, rates[:, :1])
            blocks = integrals.stiffness(a, distinct), integrals.mass(density, distinct)
            absorption = sides and layout.pattern.sum(sides[1], cells=sides[0])
            self.pencil = ModalPencil(
                layout, kinds, *blocks, rates[distinct, 0], absorption, workers
            )
        else:
            friction = integrals.mass(damping)
            if sides is not None:
                friction[sides[0], : layout.border, : layout.border] += sides[1]
            self.pencil = CellPencil(
                layout, [integrals.stiffness(a), friction, integrals.mass(density)]
            )

    def _absorption(self, data: WaveData, layout: Skeleton) -> tuple[Array, Array]:
        """The cells with an absorbing side, and for each ∫ √(ρa) φ_j φ_i over those sides."""
        sides = FacetIntegrals(self.space, np.concatenate(data.absorbing), self._order)
        cells, which = np.unique(sides.rule.cells, return_inverse=True)
        impedance = np.sqrt(data.a.at(sides.rule) * data.density.at(sides.rule))
        blocks = np.zeros((len(cells), layout.border, layout.border))
        where = which[:, None, None], sides.functions[:, :, None], sides.functions[:, None, :]
        np.add.at(blocks, where, sides.mass(impedance))
        return cells, blocks


def _relative_norms(border_blocks: Array, mass: Array) -> Array:
    """The largest eigenvalue of M⁻¹C in each cell, for a C that is zero in the interior."""
    whitening = np.linalg.inv(np.linalg.cholesky(mass))[:, :, : border_blocks.shape[1]]
    return np.linalg.eigvalsh(whitening @ border_blocks @ whitening.mT)[:, -1]
