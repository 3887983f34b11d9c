"""Derivatives, jumps and norms cell by cell, as residuals need them."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from .geometry import Geometry, cofactors
from .integration import CellRule, FacetRule
from .periodic import Periodicity
from .spaces import LagrangeSpace


class _FacetPoints(NamedTuple):
    x: Array
    cells: Array


class CellCalculus:
    """Works on vectors of a space, values ``(cells, n)`` at a rule, and nodal values by cell.

    Values on facets are ``(facets, nodes)``, ordered by unknown so that both sides agree.
    """

    def __init__(self, space: LagrangeSpace, periodicity: Periodicity) -> None:
        self.space, self.dim, mesh = space, space.geometry.dim, space.geometry.mesh
        self._place(space.geometry)
        self._table = space.table(self.rule.X)
        weighted = self._table[0].T * self.rule.weights
        self._projection = np.linalg.solve(weighted @ self._table[0], weighted)
        self._order = np.argsort(space.cell_dofs[:, space.side_functions], axis=2)
        joined = np.arange(mesh.nfacets)
        joined[periodicity.facet_pairs[1]] = periodicity.facet_pairs[0]
        self._facets = joined[mesh.t2f.T]

    def _place(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.rule = CellRule(geometry, 2 * self.space.degree + 2 * (not geometry.affine))
        #: The distance between nodes in each cell
        self.spacing = geometry.sizes / self.space.degree
        self._boundary_rules: dict[bytes, tuple[FacetRule, Array]] = {}
        for name in ("fine_rule", "_sides"):
            vars(self).pop(name, None)

    def moved(self, geometry: Geometry) -> "CellCalculus":
        """The same on the mesh in another place."""
        if geometry is self.geometry:
            return self
        other = copy.copy(self)
        other._place(geometry)
        return other

    @cached_property
    def fine_rule(self) -> CellRule:
        """A rule that sees what the space cannot hold."""
        return CellRule(self.geometry, 2 * self.space.degree + 4)

    def values(self, vector: Array) -> Array:
        """The values at the rule."""
        return vector[self.space.cell_dofs] @ self._table[0].T

    def gradient(self, vector: Array) -> Array:
        """The gradient at the rule, ``(dim, cells, n)``."""
        return (self.rule.gradients * (vector[self.space.cell_dofs] @ self._table[1:].mT)).sum(
            axis=1
        )

    def project(self, values: Array) -> Array:
        """The nodal values of the nearest polynomial in each cell."""
        return values @ self._projection.T

    def divergence(self, nodal: Array) -> Array:
        """The divergence at the rule of nodal values ``(dim, cells, nodes)``."""
        return (self.rule.gradients * (nodal[:, None] @ self._table[1:].mT)).sum(axis=(0, 1))

    def squares(self, values: Array) -> Array:
        """The integral of the square over each cell."""
        return np.einsum("cq,cq,cq->c", values, values, self.rule.dx)

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """Unit normals ``(dim, cells, sides, nodes or 1)`` and areas ``(cells, sides)``."""
        space, geometry = self.space, self.geometry
        _, weights, normals = space.cell.facet_quadrature(0)
        cofactor = cofactors(geometry.jacobians(space.reference_nodes))[0]
        cofactor = cofactor[..., None] if geometry.affine else cofactor[..., space.side_functions]
        scaled = (cofactor * normals.T[:, None, :, None]).sum(axis=1)
        size = np.linalg.norm(scaled, axis=0)
        return scaled / size * geometry.orientation[:, None, None], size.mean(
            axis=2
        ) * weights.sum()

    def jumps(self, nodal: Array) -> Array:
        """The sum over a facet's cells of the outward parts of ``(dim, cells, nodes)``."""
        outward = (nodal[:, :, self.space.side_functions] * self._sides[0]).sum(axis=0)
        outward = np.take_along_axis(outward, self._order, axis=2)
        facets, count = self._facets.ravel(), self.geometry.mesh.nfacets
        return np.column_stack(
            [np.bincount(facets, v.ravel(), count) for v in np.moveaxis(outward, 2, 0)]
        )

    def facet_squares(self, values: Array) -> Array:
        """Each cell's half of the integrals of the square over its facets."""
        return ((values**2).mean(axis=1)[self._facets] * self._sides[1]).sum(axis=1) / 2

    def _facet_nodes(self, facets: Array) -> tuple[Array, Array]:
        cells, sides = self.geometry.facet_sides(facets)
        return cells, np.take_along_axis(
            self.space.side_functions[sides], self._order[cells, sides], 1
        )

    def facet_points(self, facets: Array) -> _FacetPoints:
        """The nodes of facets."""
        cells, functions = self._facet_nodes(facets)
        return _FacetPoints(
            self.geometry.points(self.space.reference_nodes[:, functions], cells), cells
        )

    def on_facets(self, vector: Array, facets: Array) -> Array:
        """The values at `facet_points`."""
        cells, functions = self._facet_nodes(facets)
        return vector[self.space.cell_dofs[cells[:, None], functions]]

    def boundary_misfit(
        self, vector: Array, facets: Array, wanted: Callable[..., tuple[Array, Any]]
    ) -> Array:
        """∫ weight (g − u)² over each cell's `facets`, with g and weight from ``wanted(rule)``."""
        if facets.tobytes() not in self._boundary_rules:
            rule = FacetRule(self.geometry, facets, 2 * self.space.degree + 4)
            tables = np.array([self.space.table(X, False)[0] for X in rule.side_points])
            self._boundary_rules[facets.tobytes()] = rule, tables[rule.sides]
        rule, table = self._boundary_rules[facets.tobytes()]
        g, weight = wanted(rule)
        values = np.einsum("fqi,fi->fq", table, vector[self.space.cell_dofs[rule.cells]])
        return np.bincount(
            rule.cells, (weight * (g - values) ** 2 * rule.dx).sum(axis=1), self.geometry.count
        )
