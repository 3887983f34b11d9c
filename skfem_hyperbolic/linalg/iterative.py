"""Preconditioned Krylov solvers for one shifted system."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array
from scipy.sparse.linalg import spilu

from ..arrays import Array
from ..errors import SlabError
from .krylov import Counter, conjugate_gradients, gmres
from .sparse import Solve, superlu_memory

TOLERANCE = 1e-11
MOST_ITERATIONS = 2000
# Multigrid pays once the constant function has less than this share of the diagonal's energy,
# which is the case for slabs that are some ten cells long.
_STIFF = 2e-3
_RESTART = 40
# The cycles after which block Jacobi has stalled, and ILU is worth its set-up
_JACOBI_CYCLES = 10


def not_converged(reason: str) -> SlabError:
    """The error of a failed iteration."""
    return SlabError(
        f"the iterative solver did not converge ({reason}); take more steps, or use "
        'linear_solver="direct"'
    )


def _multigrid(matrix: csr_array) -> Solve:
    import pyamg

    # The row-wise smoothing weights need no random estimate, so runs repeat exactly.
    smooth = ("jacobi", {"weighting": "local"})
    cycle = pyamg.smoothed_aggregation_solver(
        matrix, smooth=smooth, max_coarse=300
    ).aspreconditioner()
    return lambda r: cycle @ r.real + 1j * (cycle @ r.imag)


def symmetric_solver(
    matrix: csr_array, positive: Callable[[], csr_array], free: Array, count: Counter
) -> Solve:
    """Conjugate gradients in the unconjugated product, for K + λC + λ²M.

    The preconditioner comes from the `positive` matrix K + |λ|C + |λ|²M, against which the
    spectrum lies on a chord of the unit circle whatever the mesh: its diagonal where M dominates,
    and else algebraic multigrid.
    """
    real = positive()
    diagonal = real.diagonal()
    index = np.flatnonzero(free)
    scale = free / diagonal
    cycle = (
        _multigrid(real[index][:, index])
        if len(index) and real.sum() < _STIFF * diagonal.sum()
        else None
    )
    del real

    def precondition(r: Array) -> Array:
        if cycle is None:
            return scale * r
        z = np.zeros_like(r)
        z[index] = cycle(r[index])
        return z

    def solve(load: Array) -> Array:
        x = conjugate_gradients(
            matrix.dot,
            precondition,
            load * free + 0j,
            tolerance=TOLERANCE,
            iterations=MOST_ITERATIONS,
            count=count,
        )
        if x is None:
            raise not_converged(f"after {MOST_ITERATIONS} iterations")
        return x if np.iscomplexobj(load) else x.real

    return solve


def _block_jacobi(matrix: csr_array, block: int) -> Solve:
    blocks = bsr_array(matrix, blocksize=(block, block))
    rows = np.repeat(np.arange(len(blocks.indptr) - 1), np.diff(blocks.indptr))
    diagonal = np.zeros((len(blocks.indptr) - 1, block, block), matrix.dtype)
    diagonal[rows[rows == blocks.indices]] = blocks.data[rows == blocks.indices]
    inverse = np.linalg.inv(diagonal)
    return lambda r: (inverse @ r.reshape(-1, block, 1)).ravel()


def _incomplete_lu(matrix: csr_array) -> Solve:
    with superlu_memory():
        return spilu(matrix.tocsc(), drop_tol=1e-4, fill_factor=8).solve


def general_solver(matrix: csr_array, free: Array, block: int, count: Counter) -> Solve:
    """GMRES, with the inverses of each node's `block` of unknowns, and if that stalls, with ILU."""
    keep = diags_array(free.astype(float))
    matrix = csr_array(keep @ matrix @ keep + diags_array((~free).astype(float)))
    # Each preconditioner with its number of cycles. One that has failed is not tried again.
    choices = [
        (cache(partial(_block_jacobi, matrix, block)), _JACOBI_CYCLES),
        (cache(partial(_incomplete_lu, matrix)), MOST_ITERATIONS // _RESTART),
    ]

    def attempt(load: Array, build: Callable[[], Solve], cycles: int) -> Array | None:
        try:
            precondition = build()
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        return gmres(
            lambda x: precondition(matrix @ x),
            precondition((load * free).astype(matrix.dtype)),
            tolerance=TOLERANCE,
            restart=_RESTART,
            cycles=cycles,
            count=count,
        )

    def solve(load: Array) -> Array:
        while (x := attempt(load, *choices[0])) is None:
            if len(choices) == 1:
                raise not_converged("GMRES stalls, or the slab is singular")
            del choices[0]
        return x * free

    return solve
