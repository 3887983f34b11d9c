"""Sparse matrices from cell matrices, and their factorisation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..errors import SlabError

Solve = Callable[[Array], Array]


def assemble(blocks: Array, dofs: Array, size: int) -> Any:
    """Add the matrices ``(cells, n, n)`` on the unknowns ``(cells, n)`` into a CSR matrix."""
    dofs = dofs.astype(np.int32)
    rows, columns = np.broadcast_arrays(dofs[:, :, None], dofs[:, None, :])
    return coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size)).tocsr()


def scatter_matrix(dofs: Array, size: int) -> Any:
    """The matrix that adds values laid out as ``dofs.ravel()`` into a global vector."""
    return csc_array(
        (np.ones(dofs.size), dofs.ravel(), np.arange(dofs.size + 1)), (size, dofs.size)
    ).tocsr()


class Pattern:
    """Sums cell matrices into the free rows and columns, sorting the entries only once."""

    def __init__(self, dofs: Array, free: Array) -> None:
        self.size = int(free.sum())
        local = np.where(free, np.cumsum(free) - 1, -1)[dofs]
        rows, columns = local[:, :, None], local[:, None, :]
        kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        keys = (columns * self.size + rows).ravel()[kept]
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self._sum = csr_array(
            (np.ones(len(kept)), kept[order], np.append(starts, len(kept))),
            (len(starts), dofs.size * dofs.shape[1]),
        )
        column, row = np.divmod(keys[starts], max(self.size, 1))
        self._indices = row.astype(np.int32)
        self._starts = np.searchsorted(column, np.arange(self.size + 1)).astype(np.int32)

    def assemble(self, blocks: Array) -> Any:
        """The CSC matrix of the real or complex `blocks`."""
        parts = np.ascontiguousarray(blocks).reshape(-1, 1).view(float)
        data = (self._sum @ parts).view(blocks.dtype).ravel()
        return csc_array((data, self._indices, self._starts), (self.size, self.size))


def factorize_definite(matrix: Any) -> Solve:
    """Factorise without pivoting a matrix of which some complex multiple is definite."""
    if matrix.shape[0] == 0:
        return np.copy
    try:
        return splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        ).solve
    except RuntimeError as error:
        raise SlabError(f"the slab's matrix is singular ({error})") from None
