"""Integrals over all cells or facets at once, as matrix products."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array, chunks
from .geometry import ALL, Cells, Geometry, cofactors
from .location import invert
from .spaces import LagrangeSpace


def weighted_products(test: Array, weights: Array, trial: Array) -> Array:
    """Σ_q weights[c, q] test[q, i] trial[q, j], as ``(cells, i, j)``."""
    count, shape = len(weights), (test.shape[1], trial.shape[1])
    if test.size * shape[1] <= 2**19 and count > 8:
        pairs = (test[:, :, None] * trial[:, None, :]).reshape(len(test), -1)
        return (weights @ pairs).reshape(count, *shape)
    result = np.empty((count, *shape))
    for part in chunks(count, test.size):
        scaled = (weights[part, None, :] * test.T).reshape(-1, len(test))
        result[part] = (scaled @ trial).reshape(-1, *shape)
    return result


class RulePart(NamedTuple):
    """Some consecutive cells of a `CellRule`."""

    rows: slice
    cells: Array
    x: Array
    X: Array


class CellRule:
    """A quadrature rule on each cell. Arrays at its points are ``(cells, n)`` or ``(cells, 1)``."""

    def __init__(self, geometry: Geometry, order: int, pieces: int = 1) -> None:
        self.geometry = geometry
        self.cells = np.arange(geometry.count)
        self.X, self.weights = geometry.cell.quadrature(order, pieces)
        self._cofactor, self._determinant = cofactors(geometry.jacobians(self.X))
        self.volume = np.abs(self._determinant)

    @cached_property
    def x(self) -> Array:
        """The physical points ``(dim, cells, n)``."""
        return self.geometry.points(self.X)

    def parts(self) -> Iterator[RulePart]:
        """The rule in pieces. That of a large mesh keeps no points, which would take gigabytes."""
        small = len(self.cells) * len(self.weights) < 2**23
        for rows in chunks(len(self.cells), len(self.weights)):
            x = self.x[:, rows] if small else self.geometry.points(self.X, rows)
            yield RulePart(rows, self.cells[rows], x, self.X)

    @cached_property
    def dx(self) -> Array:
        """The physical weights ``(cells, n)``."""
        return self.volume * self.weights

    @cached_property
    def gradients(self) -> Array:
        """∂X_j/∂x_i as ``(i, j, cells, n)``: it turns reference gradients into physical ones."""
        return self._cofactor / self._determinant


class CellIntegrals:
    """The cell matrices and load vectors of a space under a rule."""

    def __init__(self, space: LagrangeSpace, order: int) -> None:
        self.space = space
        self.rule = CellRule(space.geometry, order)
        self._table = space.table(self.rule.X)
        #: The functions at the points, ``(n, functions)``
        self.values = self._table[0]

    def _matrices(self, tables: Array, coefficients: Array, cells: Cells) -> Array:
        """∫ Σ_ab coefficients[a, b] tables[a] tables[b] over each of the `cells`."""
        weights, size = self.rule.weights, tables.shape[2]
        coefficients = coefficients * self.rule.volume[cells]
        if coefficients.shape[-1] == 1:
            reference = (tables.transpose(0, 2, 1) * weights)[:, None] @ tables
            factors = coefficients.reshape(len(tables) ** 2, -1).T
            return (factors @ reference.reshape(-1, size * size)).reshape(-1, size, size)
        result = np.zeros((coefficients.shape[2], size, size))
        for a, b in zip(*np.triu_indices(len(tables)), strict=True):
            term = weighted_products(tables[a], coefficients[a, b] * weights, tables[b])
            result += term if a == b else term + term.transpose(0, 2, 1)
        return result

    def mass(self, coefficient: Array, cells: Cells = ALL) -> Array:
        """∫ coefficient φ_j φ_i, as ``(cells, i, j)``."""
        return self._matrices(self._table[:1], coefficient[None, None, cells], cells)

    def _metric(self, cells: Cells) -> Array:
        gradients = self.rule.gradients[:, :, cells]
        return np.einsum("iacq,ibcq->abcq", gradients, gradients)

    def stiffness(self, coefficient: Array, cells: Cells = ALL) -> Array:
        """∫ coefficient ∇φ_j·∇φ_i, as ``(cells, i, j)``."""
        return self._matrices(self._table[1:], self._metric(cells) * coefficient[cells], cells)

    def congruent(self, *coefficients: Array) -> tuple[Cells, Array]:
        """One cell of each shape and set of coefficients, and for each cell which of them it is."""
        everything = ALL, self.rule.cells
        if any(values.shape[1] > 1 for values in (self.rule.volume, *coefficients)):
            return everything
        metric = self._metric(ALL)[..., 0]
        size = np.trace(metric)
        fractions, exponents = np.frexp(np.hstack([size[:, None], *coefficients]).T)
        keys = np.vstack(
            [np.rint(2.0**40 * np.vstack([*(metric / size), fractions]) + 0.3), exponents]
        )
        names = np.random.default_rng(0).integers(2**62, size=len(keys)) @ keys.astype(np.int64)
        _, first, kinds = np.unique(names, return_index=True, return_inverse=True)
        alike = (keys == keys[:, first[kinds]]).all()
        return (first, kinds) if alike and 2 * len(first) <= len(kinds) else everything

    def load(self, values: Array) -> Array:
        """The vector ∫ values φ_i."""
        return self.space.add_cells((values * self.rule.dx) @ self.values)

    def load_of(self, values: Callable[[RulePart], Array]) -> Array:
        """`load`, with the values made for a few cells at a time."""
        local = np.empty(self.space.cell_dofs.shape)
        for part in self.rule.parts():
            local[part.rows] = (
                values(part) * self.rule.volume[part.rows] * self.rule.weights
            ) @ self.values
        return self.space.add_cells(local)


class FacetRule:
    """A quadrature rule on facets, seen from their first cells. Arrays are ``(facets, n)``."""

    def __init__(self, geometry: Geometry, facets: Array, order: int) -> None:
        self.cells, self.sides = geometry.facet_sides(facets)
        self.side_points, self.weights, normals = geometry.cell.facet_quadrature(order)
        #: The outward normals of the reference cell ``(dim, facets)``, as long as its sides are big
        self.reference_normals = normals[self.sides].T
        self.X = self.side_points[self.sides].transpose(1, 0, 2)
        self.x = geometry.points(self.X, self.cells)
        cofactor = cofactors(geometry.jacobians(self.X, self.cells))[0]
        scaled = np.einsum("ijcq,cj->icq", cofactor, normals[self.sides])
        area = np.linalg.norm(scaled, axis=0)
        self.normals = scaled * (geometry.orientation[self.cells, None] / area)
        self.dx = area * self.weights


def across(
    rule: FacetRule, geometry: Geometry, facets: Array, neighbour: int
) -> tuple[Array, Array]:
    """The cells and reference points at which the other side of `facets` sees those of `rule`.

    For periodic sides, `facets` are the partners of the rule's own, and `neighbour` is 0.
    """
    cells, sides = geometry.facet_sides(facets, neighbour)
    x = geometry.points(rule.side_points[sides].transpose(1, 0, 2), cells)
    # The rules are not symmetric, but the facets' centroids are the same points but for a shift.
    shift = ((x - rule.x) @ rule.weights / rule.weights.sum())[:, :, None] * (1 - neighbour)
    points = (rule.x + shift).reshape(geometry.dim, -1)
    X = invert(geometry, points, np.repeat(cells, len(rule.weights)))[0]
    return cells, X.reshape(rule.X.shape)


class FacetIntegrals:
    """The matrices and load vectors of a space on some facets."""

    def __init__(self, space: LagrangeSpace, facets: Array, order: int) -> None:
        self.space = space
        self.rule = FacetRule(space.geometry, facets, order)
        tables = np.array([space.table(X, False)[0] for X in self.rule.side_points])
        functions = space.side_functions
        self._values = np.take_along_axis(tables, functions[:, None], axis=2)[self.rule.sides]
        self.functions = functions[self.rule.sides]
        self.dofs = space.cell_dofs[self.rule.cells[:, None], self.functions]

    def mass(self, coefficient: Array) -> Array:
        """∫ coefficient φ_j φ_i for the unknowns `dofs`, as ``(facets, i, j)``."""
        weighted = self._values * (coefficient * self.rule.dx)[:, :, None]
        return weighted.transpose(0, 2, 1) @ self._values

    def load_of(self, values: Callable[[FacetRule], Array]) -> Array:
        """The vector ∫ values φ_i, with the values that a function gives for the rule."""
        local = np.einsum("fq,fqi->fi", values(self.rule) * self.rule.dx, self._values)
        return np.bincount(self.dofs.ravel(), local.ravel(), self.space.size)
