"""K, C and M of a scalar second-order form under the nodal rule: a metric and two diagonals."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array
from ...problems.equation import Equation
from ...slabs.jets import ZERO, Coefficients, Key
from .cell_kernel import map_terms
from .nodes import NodalPart, NodalRule, add_integral
from .storage import Storage, aligned_zeros

VALUE: Key = 0, 0, 0
_DAMPING = VALUE, (0, 1, 0)
_SLOPE = (0, 0, 1), (0, 0, 1)
_MASS = VALUE, (0, 2, 0)
# An entry of the metric under this share of the diagonal is the round-off of the coordinates.
_ORTHOGONAL = 1e-12

Pair = tuple[int, int]


class Matrices(NamedTuple):
    """The matrices of an equation, scaled to numbers near 1 for single precision.

    Attributes
    ----------
    pairs, multilinear, metric
        As in a `KernelShape`, and ``(batches, numbers)``. The metric is that of K/`stiffness_unit`.
    mass, damping
        The whole diagonals. Nothing damps if `damping` is `None`.
    cell_mass
        For each slot its own cell's part of M/`mass_unit`.
    volume_damping
        The greatest rate C/M inside the cells.
    """

    pairs: tuple[Pair, ...]
    multilinear: bool
    metric: Array
    stiffness_unit: float
    mass: Array
    cell_mass: Array
    mass_unit: float
    damping: Array | None
    volume_damping: float


def _metric(coefficients: Coefficients, part: NodalPart, pair: Pair) -> Array:
    """An entry of G without the weights, as ``(cells, nodes or 1)``."""
    i, j = pair
    cofactor = part.cofactor()
    total = sum(
        (value[:, 0] * cofactor[test[2] - 1, i]) * cofactor[trial[2] - 1, j]
        for (test, trial), value in coefficients.items()
        if test[2] and trial[2]
    )
    return np.asarray(total / part.volume)


def _units(equation: Equation, t: float) -> tuple[float, float]:
    """The sizes of the greatest entries of K and of M."""
    geometry = equation.domain.geometry
    coefficients = equation.terms[0].coefficients(equation.midpoints(None, t))
    sizes = geometry.sizes[:, None, None]
    slopes = [value for (test, _), value in coefficients.items() if test[2]]
    stiffness = max((np.abs(own * sizes ** (geometry.dim - 2)).max() for own in slopes), default=0)
    mass = np.abs(coefficients[_MASS] * sizes**geometry.dim).max()
    return geometry.greatest(stiffness) or 1.0, geometry.greatest(mass)


def _is_multilinear(equation: Equation, noise: float, t: float) -> bool:
    """Whether the cells have straight edges, are not all boxes, and are isotropic."""
    geometry = equation.domain.geometry
    if geometry.dim == 1 or geometry.degree > 1:
        return False
    edges = geometry.jacobians(geometry.cell.center)[..., 0]
    edges = edges / np.linalg.norm(edges, axis=0)
    if geometry.affine and np.abs((edges * np.roll(edges, 1, axis=1)).sum(axis=0)).max() <= noise:
        return False
    coefficients = equation.terms[0].coefficients(equation.midpoints(None, t))
    slopes = {pair: value for pair, value in coefficients.items() if pair[0][2]}
    same = (a == b and np.array_equal(value, slopes[_SLOPE]) for (a, b), value in slopes.items())
    return len(slopes) == geometry.dim and all(same)


def _map_terms(rule: NodalRule, storage: Storage) -> Array:
    """The coefficients of each cell's multilinear map over its size, as ``(cells, terms)``."""
    geometry = rule.space.geometry
    cells = storage.cells[: geometry.count]
    dim = geometry.dim
    corners = np.indices((2,) * dim).reshape(dim, -1).astype(float)
    terms = geometry.displacements(corners, cells).reshape(dim, -1, *(2,) * dim)
    for axis in range(dim):
        terms = np.diff(terms, axis=2 + axis, prepend=0)
    return np.moveaxis(terms, 0, -1).reshape(len(cells), -1) / geometry.sizes[cells, None]


def nodal_matrices(
    equation: Equation, rule: NodalRule, storage: Storage, dtype: DTypeLike, t: float
) -> Matrices:
    """Read the terms of `equation` at the nodes."""
    space = rule.space
    geometry = space.geometry
    stiffness_unit, mass_unit = _units(equation, t)
    all_pairs = list(combinations_with_replacement(range(geometry.dim), 2))
    mass = np.zeros(space.size)
    damping = np.zeros(space.size)
    cell_mass = np.zeros((storage.batches, len(rule.weights), storage.lanes), dtype)
    entries: list[tuple[slice, dict[Pair, Array]]] = []
    volume_damping = 0.0
    noise = _ORTHOGONAL + 4 * geometry.resolution / geometry.extents.min()
    multilinear = _is_multilinear(equation, noise, t)
    start = 0
    for part in rule.in_cells(t, storage.cells[: geometry.count], storage.lanes):
        batches = slice(start, start - (-len(part.unknowns) // storage.lanes))
        start = batches.stop
        coefficients = equation.terms[0].coefficients(part.points)
        add_integral(mass, part, coefficients[_MASS])
        storage.by_lanes(part.weights * (coefficients[_MASS][:, 0] / mass_unit), cell_mass[batches])
        if _DAMPING in coefficients:
            add_integral(damping, part, coefficients[_DAMPING])
            rates = coefficients[_DAMPING] / coefficients[_MASS]
            volume_damping = max(volume_damping, float(rates.max()))
        if multilinear:
            # The map is stored in units of the cell's own size.
            sizes = geometry.sizes[part.points.cells, None]
            kept = {
                (0, 0): (
                    coefficients[_SLOPE][:, 0]
                    * sizes ** (2 * geometry.dim - 2)
                    / stiffness_unit
                    / part.volume
                ).astype(dtype)
            }
        else:
            own = {pair: _metric(coefficients, part, pair) / stiffness_unit for pair in all_pairs}
            kept = {
                (i, j): value.astype(dtype)
                for (i, j), value in own.items()
                if i == j or (value**2 > noise**2 * own[i, i] * own[j, j]).any()
            }
        entries.append((batches, kept))
    for term in equation.terms[1:]:
        for part in rule.on(term.facets, t):
            add_integral(damping, part, term.coefficients(part.points).get(_DAMPING, ZERO))

    pairs, metric = _laid_out(entries, multilinear, rule, storage, dtype)
    return Matrices(
        pairs,
        multilinear,
        metric,
        stiffness_unit,
        space.halo.add_up(mass),
        cell_mass.ravel(),
        mass_unit,
        space.halo.add_up(damping) if geometry.anywhere(damping.any()) else None,
        geometry.greatest(volume_damping),
    )


def _laid_out(
    entries: list[tuple[slice, dict[Pair, Array]]],
    multilinear: bool,
    rule: NodalRule,
    storage: Storage,
    dtype: DTypeLike,
) -> tuple[tuple[Pair, ...], Array]:
    """The metric as the kernel reads it, with no more entries than the mesh needs."""
    pairs = tuple(sorted({pair for _, own in entries for pair in own}))
    uniform = all(value.shape[1] == 1 for _, own in entries for value in own.values())
    boxes = uniform and all(i == j for i, j in pairs) and not multilinear
    weights = np.ones(1, dtype) if boxes else rule.weights.astype(dtype)
    head = map_terms(rule.space.geometry.dim) * multilinear
    shape = storage.batches, head + len(weights) * len(pairs), storage.lanes
    size = int(np.prod(shape))
    metric = aligned_zeros(1, size, dtype)[0, :size].reshape(shape)
    if multilinear:
        storage.by_lanes(_map_terms(rule, storage), metric[:, :head])
    while entries:
        batches, own = entries.pop()
        for pair, value in own.items():
            storage.by_lanes(
                value * weights, metric[batches, head + pairs.index(pair) :: len(pairs)]
            )
    return () if boxes else pairs, metric.reshape(storage.batches, -1)
