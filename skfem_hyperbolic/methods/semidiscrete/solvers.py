"""Direct and iterative solves of one step's equations."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import LinearOperator, gmres

from ...arrays import Array
from ...errors import SlabError
from ...linalg.sparse import Solve
from ..protocol import Stats

# Corrections, relative to the solution: the aim, and what will do once round-off stops progress.
_AIM = 2e-14
_ENOUGH = 1e-10
_RESTART = 60
_SINGULAR = "the step's matrix is singular; take shorter steps"


def factorize_dense(matrix: Array) -> Solve:
    """Factorise an array, and raise `SlabError` if it is singular."""
    if not len(matrix):
        return np.copy
    factor, substitute = get_lapack_funcs(("getrf", "getrs"), (matrix,))
    factors, pivots, singular = factor(matrix)
    if singular:
        raise SlabError(_SINGULAR)
    return lambda load: substitute(factors, pivots, load)[0]


def factorize_banded(matrix: Any) -> Solve:
    """Factorise, with pivoting, a sparse matrix whose entries lie near the diagonal."""
    if not matrix.shape[0]:
        return np.copy
    entries = matrix.tocsr().tocoo()
    offsets = entries.row - entries.col
    below, above = int(offsets.max(initial=0)), int(-offsets.min(initial=0))
    band = np.zeros((2 * below + above + 1, matrix.shape[0]), entries.dtype, order="F")
    band[below + above + offsets, entries.col] = entries.data
    factor, substitute = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
    factors, pivots, singular = factor(band, below, above, overwrite_ab=True)
    if singular:
        raise SlabError(_SINGULAR)
    return lambda load: substitute(factors, below, above, load, pivots)[0]


def iterate(
    apply: Callable[[Array], Array],
    precondition: Solve,
    load: Array,
    scale: float,
    cycles: int,
    stats: Stats,
) -> Array:
    """Solve ``apply(x) = load`` by restarted GMRES, to round-off in x and in `scale`.

    Each cycle starts from the true residual, so round-off in the preconditioner does no harm.
    """

    def product(vector: Array) -> Array:
        stats.iterations += 1
        return precondition(apply(vector.reshape(load.shape))).ravel()

    operator = LinearOperator((load.size, load.size), product, dtype=float)
    x, residual, previous = np.zeros_like(load), load, np.inf
    for cycle in range(cycles + 1):
        correction = precondition(residual).ravel()
        error, size = float(np.linalg.norm(correction)), max(scale, float(np.linalg.norm(x)))
        stalled = error > previous / 2 or cycle == cycles
        if error <= (_ENOUGH if stalled else _AIM) * size:
            return x
        if cycle == cycles or not error < previous:
            break
        tolerance = max(1e-11, _AIM * size / error / 2)
        step = gmres(operator, correction / error, rtol=tolerance, restart=_RESTART, maxiter=1)[0]
        x = x + error * step.reshape(load.shape)
        residual, previous = load - apply(x), error
    raise SlabError(
        f"the iteration for a step stopped at a relative residual of {error / (size or error):.0e}"
        "; take shorter steps"
    )
