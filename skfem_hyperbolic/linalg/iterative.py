"""Preconditioned Krylov solvers for one shifted system."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, gmres, spilu

from ..arrays import Array
from ..errors import SlabError
from .sparse import Solve

TOLERANCE = 1e-11
MOST_ITERATIONS = 2000
# Multigrid pays once the constant function has less than this share of the diagonal's energy,
# which is the case for slabs that are some ten cells long.
_STIFF = 2e-3

Counter = Callable[[int], None]


def not_converged(reason: str) -> SlabError:
    """The error of a failed iteration."""
    return SlabError(
        f"the iterative solver did not converge ({reason}); take more steps, or use "
        'linear_solver="direct"'
    )


def _multigrid(matrix: Any) -> Solve:
    import pyamg

    # The row-wise smoothing weights need no random estimate, so runs repeat exactly.
    smooth = ("jacobi", {"weighting": "local"})
    cycle = pyamg.smoothed_aggregation_solver(
        matrix, smooth=smooth, max_coarse=300
    ).aspreconditioner()
    return lambda r: cycle @ r.real + 1j * (cycle @ r.imag)


def symmetric_solver(
    matrix: Any, positive: Callable[[], Any], free: Array, count: Counter
) -> Solve:
    """Conjugate gradients in the unconjugated product, for K + λC + λ²M.

    The preconditioner comes from the `positive` matrix K + |λ|C + |λ|²M, against which the
    spectrum lies on a chord of the unit circle whatever the mesh: its diagonal where M dominates,
    and else algebraic multigrid.
    """
    real = positive()
    diagonal, index = real.diagonal(), np.flatnonzero(free)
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
        size = np.abs(load * free).max()
        if not size:
            return np.zeros_like(load)
        x, r = np.zeros(len(load), complex), load * free / size + 0j
        direction = z = precondition(r)
        product, goal = r @ z, TOLERANCE**2 * np.vdot(r, z).real
        for iteration in range(1, MOST_ITERATIONS + 1):
            image = matrix @ direction
            step = product / (direction @ image)
            x += step * direction
            r -= step * image
            z = precondition(r)
            if abs(np.vdot(r, z)) <= goal:
                count(iteration)
                return size * (x if np.iscomplexobj(load) else x.real)
            previous, product = product, r @ z
            direction = z + product / previous * direction
        raise not_converged(f"after {MOST_ITERATIONS} iterations")

    return solve


def _block_jacobi(matrix: Any, block: int) -> Solve:
    blocks = bsr_array(matrix, blocksize=(block, block))
    rows = np.repeat(np.arange(len(blocks.indptr) - 1), np.diff(blocks.indptr))
    diagonal = np.zeros((len(blocks.indptr) - 1, block, block), matrix.dtype)
    diagonal[rows[rows == blocks.indices]] = blocks.data[rows == blocks.indices]
    inverse = np.linalg.inv(diagonal)
    return lambda r: (inverse @ r.reshape(-1, block, 1)).ravel()


def _incomplete_lu(matrix: Any, block: int) -> Solve:
    return spilu(matrix.tocsc(), drop_tol=1e-4, fill_factor=8).solve


def general_solver(matrix: Any, free: Array, block: int, count: Counter) -> Solve:
    """GMRES, with the inverses of each node's `block` of unknowns, and if that stalls, with ILU."""
    keep = diags_array(free.astype(float))
    matrix = csr_array(keep @ matrix @ keep + diags_array((~free).astype(float)))
    builders = [_block_jacobi, _incomplete_lu]
    built: list[Solve] = []

    def attempt(load: Array, cycles: int) -> Array | None:
        try:
            built[:] = built or [builders[0](matrix, block)]
        except (np.linalg.LinAlgError, RuntimeError):
            return None

        def product(x: Array) -> Array:
            count(1)
            return built[0](matrix @ x)

        operator = LinearOperator(matrix.shape, product, dtype=matrix.dtype)
        right = built[0]((load * free).astype(matrix.dtype))
        with np.errstate(all="ignore"):
            x, failed = gmres(operator, right, rtol=TOLERANCE, restart=40, maxiter=cycles)
        return None if failed or not np.isfinite(x).all() else x * free

    def solve(load: Array) -> Array:
        while (x := attempt(load, 10 if len(builders) > 1 else MOST_ITERATIONS // 40)) is None:
            if len(builders) == 1:
                raise not_converged("GMRES stalls, or the slab is singular")
            del builders[0], built[:]
        return x

    return solve
