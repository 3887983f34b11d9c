"""Refinement and coarsening of lines, triangles and tetrahedra by bisection.

Each cell of a root mesh carries a binary tree of simplices, by Maubach's rule. Every node of the
trees is an interval of integers, which its children halve. A refined mesh is then nothing but the
sorted starts of its leaves: refining adds starts, coarsening drops them, the common refinement of
two meshes is their union, and no history is kept.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import skfem

from ..arrays import Array
from .geometry import Geometry, cofactors
from .location import Location
from .periodic import Periodicity

# A vertex is named by a random linear function of its barycentric coordinates, modulo this prime.
# So all cells that make the same midpoint give it the same name.
_PRIME = 2**61 - 1
_LINEAR = {1: skfem.MeshLine1, 2: skfem.MeshTri1, 3: skfem.MeshTet1}


def _mean_name(a: Array, b: Array) -> Array:
    total = a + b
    return (total + _PRIME * (total & 1)) // 2 % _PRIME


@dataclass(frozen=True, eq=False, repr=False)
class Leaves:
    """Simplices of a forest, with their `corners` ``(n, dim + 1, dim)`` in their root cells."""

    starts: Array
    depths: Array
    names: Array
    corners: Array

    def __getitem__(self, index: Array) -> "Leaves":
        return Leaves(*(part[index] for part in vars(self).values()))

    def __len__(self) -> int:
        return len(self.starts)

    def to_root(self, X: Array) -> Array:
        """Reference points ``(dim, n)`` of each simplex, as ``(dim, simplices, n)`` in its root."""
        return (self.corners.mT @ np.vstack([1 - X.sum(axis=0), X])).transpose(1, 0, 2)

    def from_root(self, X: Array) -> Array:
        """The inverse of `to_root`."""
        cofactor, determinant = cofactors((self.corners[:, 1:] - self.corners[:, :1]).T)
        return np.einsum(
            "ijc,icq->jcq", cofactor / determinant, X - self.corners[:, 0].T[..., None]
        )


def _joined(parts: list[Leaves]) -> Leaves:
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return Leaves(*map(np.concatenate, columns))


class Forest:
    """The bisection trees over a mesh of simplices.

    With `ascending`, each cell of its meshes has its vertices in ascending order.
    """

    def __init__(
        self, geometry: Geometry, periodicity: Periodicity, ascending: bool = False
    ) -> None:
        if not geometry.cell.simplex:
            raise ValueError(
                f"adaptation bisects lines, triangles and tetrahedra, not {geometry.cell.name} "
                "cells; convert the mesh with to_meshtri() or to_meshtet()"
            )
        self.geometry, self.dim = geometry, geometry.dim
        self.ascending = ascending
        self.bits = 62 - geometry.count.bit_length()
        mesh, random = geometry.mesh, np.random.default_rng(0)
        points = mesh.p[:, : mesh.nvertices]
        names = random.integers(_PRIME, size=points.shape[1])
        #: What the name of a point gains from one periodic side to the other
        self._periods = random.integers(_PRIME, size=len(periodicity.axes))
        if periodicity.axes:
            same = periodicity.representatives(points)
            names, spans = names[same], np.ptp(points, axis=1)
            for axis, period in zip(periodicity.axes, self._periods, strict=True):
                turns = np.rint((points[axis] - points[axis, same]) / spans[axis]).astype(int)
                names = (names + turns * period) % _PRIME
        order = _first_order(points[:, mesh.t.T])
        self.roots = Leaves(
            np.arange(geometry.count) << self.bits,
            np.zeros(geometry.count, dtype=int),
            names[np.take_along_axis(mesh.t.T, order, axis=1)],
            geometry.cell.vertices.T[order],
        )

    def lengths(self, depths: Any) -> Array:
        """The lengths of the intervals of nodes."""
        return 1 << (self.bits - depths)

    def bisect(self, leaves: Leaves) -> Leaves:
        """All first children, then all second ones."""
        rows, position = np.arange(len(leaves)), np.arange(self.dim + 1)
        tag = self.dim - leaves.depths % self.dim
        shifted = position + (position < tag[:, None])

        def children(values: Array, middle: Array) -> Array:
            both = np.stack([values, values[rows[:, None], shifted]])
            both[:, rows, tag] = middle
            return both.reshape(-1, *values.shape[1:])

        return Leaves(
            np.concatenate([leaves.starts, leaves.starts + self.lengths(leaves.depths + 1)]),
            np.tile(leaves.depths + 1, 2),
            children(leaves.names, _mean_name(leaves.names[:, 0], leaves.names[rows, tag])),
            children(leaves.corners, (leaves.corners[:, 0] + leaves.corners[rows, tag]) / 2),
        )

    def leaves(self, starts: Array) -> Leaves:
        """The fewest simplices that have all the sorted `starts` among theirs."""
        done, active = [], self.roots
        starts = np.append(starts, self.geometry.count << self.bits)
        while len(active):
            following = starts[np.searchsorted(starts, active.starts, "right")]
            split = following < active.starts + self.lengths(active.depths)
            done.append(active[~split])
            active = self.bisect(active[split])
        leaves = _joined(done)
        return leaves[np.argsort(leaves.starts)]

    def mesh_of(self, starts: Array) -> "BisectedMesh":
        """The mesh whose `starts` these are."""
        return BisectedMesh(self, self.leaves(starts))

    def conforming(self, starts: Array) -> "BisectedMesh":
        """The coarsest mesh without hanging vertices that has all the sorted `starts`."""
        leaves, (first, second) = self.leaves(starts), np.triu_indices(self.dim + 1, 1)
        shifts = np.concatenate([[0], self._periods, -self._periods])[:, None]
        while True:
            vertices = np.unique((np.unique(leaves.names) + shifts) % _PRIME)
            middles = _mean_name(leaves.names[:, first], leaves.names[:, second])
            found = vertices.take(np.searchsorted(vertices, middles), mode="clip")
            hanging = (found == middles).any(axis=1)
            if not hanging.any():
                return BisectedMesh(self, leaves[np.argsort(leaves.starts)])
            leaves = _joined([leaves[~hanging], self.bisect(leaves[hanging])])

    def request(self, positions: Array, depths: Array) -> Array:
        """The starts that make the nodes of `depths` around `positions` part of a mesh."""
        lengths = self.lengths(depths)
        starts = positions & -lengths
        return np.unique(np.concatenate([starts, starts + lengths]))

    def changed(self, leaves: Leaves, levels: Array) -> Array:
        """The starts that bisect each leaf `levels` times, or where negative, undo bisections."""
        depths = np.maximum(leaves.depths + levels, 0)
        counts = 1 << np.maximum(levels, 0)
        parents = np.repeat(np.arange(len(leaves)), counts)
        within = np.arange(len(parents)) - (np.cumsum(counts) - counts)[parents]
        depths = depths[parents]
        return self.request(leaves.starts[parents] + within * self.lengths(depths), depths)

    def positions(self, location: Location, depths: Array) -> Array:
        """The starts of the nodes of `depths` that hold points located in the root mesh."""
        roots = self.roots[location.cells]
        X = roots.from_root(location.X[:, :, None])[:, :, 0]
        weights, starts = np.vstack([1 - X.sum(axis=0), X]), roots.starts.copy()
        for depth in range(depths.max(initial=0)):
            tag = self.dim - depth % self.dim
            second = weights[tag] > weights[0]
            starts += second * self.lengths(depth + 1)
            lesser, gap = np.minimum(weights[0], weights[tag]), np.abs(weights[tag] - weights[0])
            shifted = np.vstack([weights[1:tag], gap])
            weights[0] = gap
            weights[:tag] = np.where(second, shifted, weights[:tag])
            weights[tag] = 2 * lesser
        return starts & -self.lengths(depths)

    def points(self, leaves: Leaves, X: Array) -> Array:
        """The physical points ``(dim, leaves, n)`` of reference points."""
        return self.geometry.points(leaves.to_root(X), leaves.starts >> self.bits)

    def sizes(self, leaves: Leaves) -> Array:
        """The size h of each leaf."""
        return self.geometry.sizes[leaves.starts >> self.bits] * 0.5 ** (leaves.depths / self.dim)

    def outer_facets(self, leaves: Leaves) -> Array:
        """For each side of each leaf, the root mesh's facet that holds it, or −1."""
        sides = np.array(self.geometry.cell.refdom.facets)
        weights = self.geometry.cell.barycentric(leaves.corners.T).T
        opposite = np.arange(self.dim + 1).sum() - sides.sum(axis=1)
        lies_in = (weights[:, sides][..., opposite] == 0).all(axis=2)
        facets = self.geometry.mesh.t2f[lies_in.argmax(axis=2), leaves.starts[:, None] >> self.bits]
        return np.where(lies_in.any(axis=2), facets, -1)


def _first_order(corners: Array) -> Array:
    """The order of each root's vertices ``(dim, cells, dim + 1)``; the first cut joins its ends.

    Triangles may be cut anywhere first, and take their longest edge. Tetrahedra must agree with
    their neighbours, which any one order of all vertices ensures (Diening, Gehring and Storn).
    One along a slanted direction picks long edges, and is the same on periodic sides.
    """
    if len(corners) != 2:
        return np.argsort(
            np.tensordot([1, 1.0313707, 1.0719431][: len(corners)], corners, 1), axis=1
        )
    facing = np.linalg.norm(np.roll(corners, 1, axis=2) - np.roll(corners, -1, axis=2), axis=0)
    return (facing.argmax(axis=1)[:, None] + [-1, 0, 1]) % 3


@dataclass(frozen=True, eq=False, repr=False)
class BisectedMesh:
    """A conforming mesh of a forest. Cell i of `mesh` is leaf i."""

    forest: Forest
    leaves: Leaves

    @property
    def starts(self) -> Array:
        """All that is needed to make this mesh again."""
        return self.leaves.starts

    def holding(self, positions: Array) -> Array:
        """The cells whose intervals hold `positions`."""
        return np.searchsorted(self.starts, positions, "right") - 1

    @cached_property
    def cells(self) -> Leaves:
        """The leaves, with their vertices in the order that `mesh` has."""
        leaves = self.leaves
        if not self.forest.ascending:
            return leaves
        order = np.arange(len(leaves))[:, None], np.argsort(leaves.names, axis=1)
        return replace(leaves, names=leaves.names[order], corners=leaves.corners[order])

    @cached_property
    def mesh(self) -> Any:
        """The scikit-fem mesh, with the root's names and its curved cells."""
        forest, leaves, root = self.forest, self.cells, self.forest.geometry
        _, first, cells = np.unique(leaves.names, return_index=True, return_inverse=True)
        points = forest.points(leaves, root.cell.vertices).reshape(forest.dim, -1)[:, first]
        cells = np.ascontiguousarray(cells.reshape(leaves.names.shape).T)
        kind = _LINEAR[forest.dim] if root.degree == 1 else type(root.mesh)
        mesh = kind(np.ascontiguousarray(points), cells, sort_t=False)
        if root.degree > 1:
            nodes = np.empty((forest.dim, mesh.dofs.N))
            nodes[:, mesh.dofs.element_dofs.T] = forest.points(leaves, mesh.elem.doflocs.T)
            mesh = replace(mesh, doflocs=nodes)
        if root.mesh.subdomains:
            roots, count = leaves.starts >> forest.bits, np.arange(root.count)
            groups = root.mesh.subdomains.items()
            mesh._subdomains = {k: np.flatnonzero(np.isin(roots, count[v])) for k, v in groups}
        if root.mesh.boundaries:
            outer, count = forest.outer_facets(leaves).T, np.arange(root.mesh.nfacets)
            groups = root.mesh.boundaries.items()
            mesh._boundaries = {k: np.unique(mesh.t2f[np.isin(outer, count[v])]) for k, v in groups}
        return mesh
