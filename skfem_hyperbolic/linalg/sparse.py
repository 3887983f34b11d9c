"""Sparse matrices from cell matrices, and their factorisation."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array, sparray
from scipy.sparse.linalg import splu

from ..arrays import Array, chunks
from ..errors import SlabError

Solve = Callable[[Array], Array]
Matrix: TypeAlias = Array | csr_array

SINGULAR = (
    "the slab's matrix is singular; check that each unknown has an equation, and that a form "
    "without dt(u) has the boundary conditions that it needs"
)
SMALLER_FACTORS = 'lower the degrees, coarsen the mesh, or use linear_solver="iterative"'


def assemble(blocks: Array, dofs: Array, size: int, trial_dofs: Array | None = None) -> csr_array:
    """Add the matrices ``(cells, n, n)`` on the unknowns ``(cells, n)`` into a CSR matrix."""
    columns = (dofs if trial_dofs is None else trial_dofs).astype(np.int32)
    rows, columns = np.broadcast_arrays(dofs.astype(np.int32)[:, :, None], columns[:, None, :])
    return coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size)).tocsr()


def scatter_matrix(dofs: Array, size: int) -> csr_array:
    """The matrix that adds values laid out as ``dofs.ravel()`` into a global vector."""
    return csc_array(
        (np.ones(dofs.size), dofs.ravel(), np.arange(dofs.size + 1)), (size, dofs.size)
    ).tocsr()


class Pattern:
    """The CSR structure of sums of cell matrices, with the place of each cell's entries in it."""

    def __init__(self, dofs: Array, scatter: csr_array) -> None:
        size = scatter.shape[0]
        width = max(dofs.shape[1], 1)
        ones = np.ones(scatter.nnz, dtype=bool)
        cells = csr_array((ones, scatter.indices // width, scatter.indptr), (size, len(dofs)))
        links = cells @ cells.T.tocsr()
        links.sort_indices()
        index = np.int32 if links.nnz < 2**31 else np.int64
        self.indices = links.indices.astype(index)
        self.indptr = links.indptr.astype(index)
        places = self.matrix(np.arange(links.nnz, dtype=index))
        self._places: Array = np.empty((len(dofs), dofs.shape[1] ** 2), dtype=index)
        for part in chunks(len(dofs) * bool(size), width**2):
            own = dofs[part].astype(index)
            rows = np.repeat(own, width, axis=1).ravel()
            columns = np.tile(own, width).ravel()
            self._places[part] = np.reshape(places[rows, columns], (len(own), -1))

    def sum(self, blocks: Array, kinds: Array | None = None, cells: Array | None = None) -> Array:
        """The entries of the sum of ``blocks[kinds]`` over the `cells`, by default over all."""
        places = self._places if cells is None else self._places[cells]
        data = np.zeros(len(self.indices), blocks.dtype)
        for part in chunks(len(places), places.shape[1]):
            own = blocks[part if kinds is None else kinds[part]]
            np.add.at(data, places[part].ravel(), own.ravel())
        return data

    def matrix(self, data: Array) -> csr_array:
        """The matrix of these entries."""
        return csr_array((data, self.indices, self.indptr), (len(self.indptr) - 1,) * 2)


@contextmanager
def superlu_memory() -> Iterator[None]:
    """Raise `MemoryError` for each of the ways in which SuperLU says that it has run out."""
    try:
        yield
    except (MemoryError, RuntimeError, SystemError) as error:
        # Past 2 GB the count of missing bytes overflows, and SciPy takes it for a bad argument.
        signs = ("alloc", "memory", "expand", "invalid arguments")
        if isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs):
            raise MemoryError(f"SuperLU ran out of memory; {SMALLER_FACTORS}") from error
        raise


def _superlu(matrix: sparray, pivot: bool) -> Solve:
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
    try:
        with superlu_memory():
            if pivot:
                return splu(matrix.tocsc()).solve
            return splu(matrix.tocsc(), **options, options={"SymmetricMode": True}).solve
    except RuntimeError:
        raise SlabError(SINGULAR) from None


def factorize_definite(matrix: sparray) -> Solve:
    """Factorise without pivoting a matrix of which some complex multiple is definite."""
    return _superlu(matrix, False) if matrix.shape[0] else np.copy


def factorize_regular(matrix: sparray) -> Solve:
    """Factorise with pivoting a matrix that is known to be regular and well scaled."""
    return _superlu(matrix, True) if matrix.shape[0] else np.copy


def factorize_general(matrix: sparray) -> Solve:
    """Factorise any regular matrix, and raise `SlabError` for one that is singular to round-off.

    Pivoting spoils the ordering, so it is used only if a trial solve without it is inaccurate.
    """
    if matrix.shape[0] == 0:
        return np.copy
    # Balancing rows and columns makes the trial independent of the units of the unknowns.
    rows = np.ones(matrix.shape[0])
    columns = np.ones(matrix.shape[0])
    scaled = matrix.tocoo()
    for _ in range(4):
        size = np.abs(scaled.data) * rows[scaled.row] * columns[scaled.col]
        for scale, index in (rows, scaled.row), (columns, scaled.col):
            sums = np.bincount(index, size, len(scale))
            if not (sums > 0).all():
                raise SlabError(SINGULAR)
            scale /= np.sqrt(sums)
    scaled.data = scaled.data * rows[scaled.row] * columns[scaled.col]
    scaled = scaled.tocsc()
    trial = np.random.default_rng(0).normal(size=len(rows))
    load = scaled @ trial
    for pivot in (False, True):
        with suppress(SlabError), np.errstate(all="ignore"):
            solve = _superlu(scaled, pivot)
            answer = solve(load)
            stable = np.abs(scaled @ answer - load).max() < 1e-12 * (1e3 if pivot else 1)
            if stable and np.abs(answer - trial).max() < 1e-3:
                return lambda b, solve=solve: columns * solve(rows * b)  # type: ignore[misc]
    raise SlabError(SINGULAR)
