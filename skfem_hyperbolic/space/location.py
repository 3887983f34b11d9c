"""Finding the cells that hold given points, at a cost of n log n."""

from dataclasses import dataclass

import numpy as np
import scipy

from ..arrays import Array, chunks, format_point
from ..errors import DataError
from .geometry import Geometry, cofactors

# How far outside its cell, in reference coordinates, a point may lie. A curved mesh only
# approximates its boundary, and points of the true one must still be found.
_SLACK = {1: 1e-9, 2: 2e-3}


@dataclass(frozen=True)
class Location:
    """Points as their cells ``(n,)`` and reference coordinates ``(dim, n)``."""

    cells: Array
    X: Array

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, part: Array | slice) -> "Location":
        return Location(self.cells[part], self.X[:, part])


class Locator:
    """Tries the cell with the nearest centre, then searches a tree of bounding boxes."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry
        self._tree = scipy.spatial.cKDTree(geometry.centers.T, leafsize=4)
        self._slack = _SLACK[geometry.degree] + geometry.resolution / geometry.widths
        # A curved cell can bulge past its nodes.
        margin = geometry.extents * (2 * self._slack + 0.3 * (geometry.degree - 1))
        boxes = np.vstack([geometry.nodes.min(2) - margin, -geometry.nodes.max(2) - margin])
        self._levels = [boxes[:, self._tree.indices]]
        while self._levels[-1].shape[1] > 1:
            below = self._levels[-1]
            self._levels.append(np.minimum.reduceat(below, np.arange(0, below.shape[1], 2), axis=1))

    def find(self, points: Array) -> Location:
        """Locate points ``(dim, n)``; those outside the mesh get the cell −1."""
        cells = np.empty(points.shape[1], dtype=int)
        X = np.empty(points.shape)
        for part in chunks(len(cells), 4 * self._geometry.nodes[:, 0].size + 32):
            cells[part], X[:, part] = self._locate(points[:, part])
        return Location(cells, X)

    def locate(self, points: Array, name: str = "x") -> Location:
        """As `find`, but a point outside the mesh raises `ValueError`."""
        location = self.find(points)
        cells = location.cells
        if (cells < 0).any():
            outside = np.flatnonzero(cells < 0)
            nodes = self._geometry.nodes
            raise DataError(
                f"{name}: the point {format_point(points[:, outside[0]])} lies outside the mesh"
                + (f", as do {len(outside) - 1} more" if len(outside) > 1 else "")
                + f"; the mesh lies between {format_point(nodes.min(axis=(1, 2)))} and "
                f"{format_point(nodes.max(axis=(1, 2)))}"
            )
        return location

    def share(self, points: Array, name: str) -> tuple[Location, Array]:
        """`locate` the points that this rank answers for, and say which those are."""
        team = self._geometry.team
        if team.size == 1:
            return self.locate(points, name), np.ones(points.shape[1], dtype=bool)
        location = self.find(points)
        depth = self._geometry.cell.barycentric(location.X).min(axis=0)
        claims = np.array(team.gather(np.where(location.cells >= 0, depth, -np.inf)))
        if (outside := np.isinf(claims.max(axis=0))).any():
            raise DataError(
                f"{name}: the point {format_point(points[:, outside.argmax()])} lies outside "
                "the mesh"
            )
        mine = claims.argmax(axis=0) == team.rank
        return location[mine], mine

    def _locate(self, points: Array) -> tuple[Array, Array]:
        cells = np.minimum(self._tree.query(points.T)[1], self._geometry.count - 1)
        X, excess = invert(self._geometry, points, cells)
        missed = np.flatnonzero(excess > 1e-12)
        cells[missed] = -1
        which, candidates = self._candidates(points[:, missed])
        if len(which):
            trial, excess = invert(self._geometry, points[:, missed[which]], candidates)
            order = np.lexsort((excess, which))
            best = order[np.unique(which[order], return_index=True)[1]]
            best = best[excess[best] <= self._slack[candidates[best]]]
            cells[missed[which[best]]] = candidates[best]
            X[:, missed[which[best]]] = trial[:, best]
        return cells, X

    def _candidates(self, points: Array) -> tuple[Array, Array]:
        """All pairs of a point and a cell whose box holds it."""
        signed = np.vstack([points, -points])
        which: Array = np.arange(points.shape[1])
        node: Array = np.zeros_like(which)
        for boxes in reversed(self._levels):
            which, node = np.repeat(which, 2), (2 * node[:, None] + [0, 1]).ravel()
            inside = (boxes.take(node, axis=1, mode="clip") <= signed[:, which]).all(axis=0)
            inside &= node < boxes.shape[1]
            which, node = which[inside], node[inside]
        return which, self._tree.indices[node]


def invert(geometry: Geometry, points: Array, cells: Array) -> tuple[Array, Array]:
    """Reference coordinates by Newton's method, and how far they lie outside the cell."""
    target = points - geometry.origins[:, cells, 0]
    X = np.repeat(geometry.cell.center, len(cells), axis=1)
    active = np.arange(len(cells))
    for _ in range(25):
        here, own = X[:, active, None], cells[active]
        residual = target[:, active] - geometry.displacements(here, own)[:, :, 0]
        cofactor, volume = cofactors(geometry.jacobians(here, own)[..., 0])
        step = np.einsum("ijc,ic->jc", cofactor, residual) / np.where(volume, volume, np.nan)
        X[:, active] = np.clip(here[:, :, 0] + np.nan_to_num(step, nan=0.1), -0.25, 1.25)
        active = active[:0] if geometry.affine else active[~(abs(step).max(axis=0) < 1e-9)]
        if not len(active):
            break
    excess = -geometry.cell.barycentric(X).min(axis=0)
    excess[active] = np.inf
    return X, excess
