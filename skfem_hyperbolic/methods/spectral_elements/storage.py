"""Where the unknowns of a space stand in vectors that are stored cell by cell."""

import math

import numpy as np
from numpy.typing import DTypeLike

from ...arrays import Array
from ...space.geometry import Geometry
from .loops import Pushes, take
from .nodes import NodalRule
from .sharing import shared_slots

_ALIGNMENT = 64
# The bits of each coordinate by which the cells are put in order
_BITS = 10
# In a grid, this share of all neighbours differ in number by one distance for each axis.
_GRID = 0.8


def aligned_zeros(rows: int, length: int, dtype: DTypeLike) -> Array:
    """Rows of at least `length` numbers, each of which starts a line of the cache.

    The rows are an odd number of lines long, so that they do not compete for the same ones.
    """
    lines = math.ceil(length * np.dtype(dtype).itemsize / _ALIGNMENT) | 1
    raw = np.zeros((rows * lines + 1) * _ALIGNMENT, np.uint8)
    start = -raw.ctypes.data % _ALIGNMENT
    return raw[start : start + rows * lines * _ALIGNMENT].view(dtype).reshape(rows, -1)


def _cell_order(geometry: Geometry, lanes: int) -> Array:
    """The cells batch by batch.

    On a grid each lane gets a stretch of its own, which gives `sharing` its runs. Other meshes
    follow Morton's curve, so that neighbours are near in memory.
    """
    centers = geometry.centers - geometry.centers.min(axis=1, keepdims=True)
    centers = (centers / (centers.max() or 1.0)).round(12)
    ranks = np.array([np.unique(axis, return_inverse=True)[1] for axis in centers])
    neighbours = geometry.mesh.f2t[:, geometry.mesh.f2t[1] >= 0]
    for order in np.arange(geometry.count), np.lexsort(ranks):
        distances = np.abs(np.diff(np.argsort(order)[neighbours], axis=0))
        commonest = np.sort(np.bincount(distances.ravel()))[-geometry.dim :]
        if commonest.sum() >= _GRID * distances.size:
            whole = len(order) - len(order) % lanes
            return np.append(order[:whole].reshape(lanes, -1).T, order[whole:])
    coarse = ranks >> max(int(ranks.max()).bit_length() - _BITS, 0)
    bits = (coarse[:, None] >> np.arange(_BITS)[:, None]) & 1
    return np.lexsort((ranks[0], *bits.transpose(1, 0, 2).reshape(-1, geometry.count)))


class Storage:
    """The cells in batches of `lanes`. The slots of a batch run through its nodes, then its cells.

    Attributes
    ----------
    cells
        The cell in each lane of each batch, in a row. Copies of the last one fill the last batch.
    unknowns
        The unknown in each slot.
    ranks
        For each unknown, its place in a snapshot.
    """

    def __init__(self, rule: NodalRule, lanes: int, itemsize: int) -> None:
        space = rule.space
        order = _cell_order(space.geometry, lanes)
        self.lanes = lanes
        self.cells = np.pad(order, (0, -len(order) % lanes), "edge")
        self.batch_size = lanes * len(rule.functions)
        self.batches = len(self.cells) // lanes
        self.size = self.batches * self.batch_size
        if self.size > np.iinfo(np.int32).max:
            raise ValueError("the mesh has over 2³¹ nodes for one process; run it under mpiexec")
        dofs = space.cell_dofs.astype(np.int32)
        self.unknowns = dofs[self.cells.reshape(-1, 1, lanes), rule.functions[:, None]].ravel()
        self.shared, self.ranks = shared_slots(self.unknowns, itemsize)

    def by_lanes(self, values: Array, target: Array) -> None:
        """Put ``(..., cells, n)``, in the order of `cells`, into ``(batches, n, ..., lanes)``.

        The lanes that fill the last batch are left alone.
        """
        values = np.moveaxis(values, (-2, -1), (0, 1))
        whole, rest = divmod(len(values), self.lanes)
        full = values[: whole * self.lanes].reshape(whole, self.lanes, *values.shape[1:])
        target[:whole] = np.moveaxis(full, 1, -1)
        if rest:
            target[whole, ..., :rest] = np.moveaxis(values[-rest:], 0, -1)

    def put(self, row: Array, vector: Array) -> None:
        """Write a vector of the space into a row."""
        take(vector.astype(row.dtype, copy=False), self.unknowns.view(np.uint32), row)

    def get(self, row: Array) -> Array:
        """The inverse of `put`."""
        compact, vector = np.empty((2, len(self.ranks)), row.dtype)
        take(row, self.shared.first, compact)
        take(compact, self.ranks.view(np.uint32), vector)
        return vector.astype(float)

    def slots_of(self, unknowns: Array) -> tuple[Array, Array]:
        """All slots of some unknowns, and for each the position of its unknown among them."""
        if not len(unknowns):
            return np.empty(0, int), np.empty(0, int)
        wanted = np.zeros(len(self.ranks), dtype=bool)
        wanted[unknowns] = True
        slots = np.flatnonzero(wanted[self.unknowns])
        return slots, np.searchsorted(unknowns, self.unknowns[slots])

    def pushes(self, unknowns: Array, dtype: DTypeLike) -> Pushes:
        """Pushes of zero at some sorted unknowns."""
        slots, columns = self.slots_of(unknowns)
        starts = np.searchsorted(slots, self.batch_size * np.arange(self.batches + 1))
        within = (slots % self.batch_size).astype(np.uint32)
        zeros = np.zeros((1, len(unknowns)), dtype)
        return Pushes(starts, within, columns.astype(np.uint32), zeros, zeros)
