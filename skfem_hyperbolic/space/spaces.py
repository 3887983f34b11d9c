"""The continuous finite element space on a mesh, in the form that batched work needs."""

from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy.sparse import csr_array
from skfem.assembly import Dofs

from ..arrays import Array, chunks
from .elements import ElementLobatto, oriented_functions
from .geometry import Geometry
from .location import Location, Locator
from .periodic import Periodicity
from .polynomials import lagrange, lattice, lobatto_nodes


class LagrangeSpace:
    """`ElementLobatto` on a mesh, with periodic unknowns identified.

    ``cell_dofs[c, i]`` is the unknown of reference function i on cell c, so one table of
    functions serves all cells. The cells' interior unknowns come last, cell by cell.
    """

    def __init__(
        self, geometry: Geometry, degree: int, periodicity: Periodicity | None = None
    ) -> None:
        self.geometry = geometry
        self.cell = geometry.cell
        self.element = ElementLobatto(geometry.mesh, degree)
        self.degree = degree
        self.interior_count: int = self.element.interior_dofs
        dofs = Dofs(geometry.mesh, self.element)
        self._basis_size = int(dofs.N)
        self._basis_dofs = np.empty(dofs.element_dofs.shape[::-1], dtype=int)
        functions = oriented_functions(self.cell, degree, geometry.mesh.t)
        np.put_along_axis(self._basis_dofs, functions, dofs.element_dofs.T, axis=1)
        cell_dofs = self._basis_dofs
        if periodicity is not None and periodicity.axes:
            sides = np.unique(cell_dofs[self._on_facets(periodicity.facet_pairs.ravel())])
            points = np.empty((geometry.dim, self._basis_size))
            points[:, cell_dofs] = geometry.points(self.reference_nodes)
            merged = np.arange(self._basis_size)
            merged[sides] = sides[periodicity.representatives(points[:, sides])]
            cell_dofs = merged[cell_dofs]
        used = np.bincount(cell_dofs.ravel()) > 0
        self.cell_dofs = (np.cumsum(used) - 1)[cell_dofs]
        self.size = int(used.sum())

    @property
    def reference_nodes(self) -> Array:
        """Shape ``(dim, functions)``."""
        return lobatto_nodes(self.cell, self.degree)

    @cached_property
    def side_functions(self) -> Array:
        """The functions that do not vanish on each side of the cell, ``(sides, n)``."""
        weights = lattice(self.cell, self.degree)[1]
        on_side = [weights[side].sum(0) == weights.sum(0) for side in self.cell.refdom.facets]
        return np.array([np.flatnonzero(mask) for mask in on_side])

    @cached_property
    def locator(self) -> Locator:
        """The search structure for points, built at first use."""
        return Locator(self.geometry)

    def table(self, X: Array, derivatives: bool = True) -> Array:
        """The reference functions and their derivatives, ``(1 + dim, points, functions)``."""
        return lagrange(self.cell, self.degree, X, derivatives)

    def _on_facets(self, facets: Array) -> tuple[Array, Array]:
        """The cells and local functions of the nodes on `facets`, each ``(facets, nodes)``."""
        cells, sides = self.geometry.facet_sides(facets)
        return cells[:, None], self.side_functions[sides]

    def facet_nodes(self, facets: Array) -> tuple[Array, Array, Array]:
        """The unknowns on `facets`, with a cell and the point ``(dim, n)`` of each."""
        cells, functions = self._on_facets(facets)
        dofs, first = np.unique(self.cell_dofs[cells, functions], return_index=True)
        cells = np.broadcast_to(cells, functions.shape).ravel()[first]
        X = self.reference_nodes[:, functions.ravel()[first], None]
        return dofs, cells, self.geometry.points(X, cells)[:, :, 0]

    def from_nodal_values(self, values: Array) -> Array:
        """The function with the values ``(cells, nodes)``, averaged where cells disagree."""
        return self.add_cells(values) / np.bincount(self.cell_dofs.ravel())

    def add_cells(self, local: Array) -> Array:
        """Add the cells' vectors ``(cells, functions)`` into one."""
        return np.bincount(self.cell_dofs.ravel(), local.ravel(), self.size)

    def sample(self, vector: Array, X: Array) -> Array:
        """The values ``(cells, n)`` at the same reference points of each cell."""
        return vector[self.cell_dofs] @ self.table(X, False)[0].T

    def probe(self, location: Location) -> Any:
        """The sparse matrix that evaluates a vector at located points."""
        width = self.cell_dofs.shape[1]
        values = np.empty((len(location), width))
        for part in chunks(len(location), 4 * width):
            values[part] = self.table(location.X[:, part], False)[0]
        starts = width * np.arange(len(location) + 1)
        return csr_array(
            (values.ravel(), self.cell_dofs[location.cells].ravel(), starts),
            shape=(len(location), self.size),
        )

    def basis(self) -> Any:
        """The scikit-fem basis that `to_basis` refers to."""
        rule = self.cell.quadrature(2 * self.degree + 2 * (not self.geometry.affine))
        basis = skfem.Basis(self.geometry.mesh, self.element, quadrature=rule)
        basis.doflocs = self.element.locations(self.geometry.mesh)
        return basis

    def to_basis(self, vector: Array) -> Array:
        """`vector` in scikit-fem's numbering, with periodic unknowns repeated."""
        result = np.zeros(self._basis_size)
        result[self._basis_dofs] = vector[self.cell_dofs]
        return result
