"""Conjugate gradients and GMRES, for operators given as functions.

Both divide the load by its largest entry first, since the squares in a norm underflow for
entries below 1e-154 and overflow above 1e154.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse.linalg

from ..arrays import Array
from .team import SERIAL, Team

LinearMap = Callable[[Array], Array]
Counter = Callable[[int], None]


def magnitude(vector: Array, team: Team = SERIAL) -> float:
    """The largest modulus of an entry on any rank, raised to a number that one can divide by."""
    largest = team.max(np.abs(vector).max(initial=0))
    return float(np.maximum(largest, np.finfo(float).tiny))


def conjugate_gradients(
    product: LinearMap,
    precondition: LinearMap,
    load: Array,
    *,
    tolerance: float,
    iterations: int,
    count: Counter | None = None,
    team: Team = SERIAL,
) -> Array | None:
    """Solve ``product(x) = load`` for a symmetric operator; `None` if `iterations` do not suffice.

    A complex operator is symmetric, not Hermitian, so the recurrence does not conjugate. The
    preconditioner is real and positive, and its norm of the residual must fall by `tolerance`.
    """

    def squared_norm(residual: Array, z: Array, rho: complex) -> float:
        return abs(np.vdot(residual, z) if np.iscomplexobj(residual) else rho)

    scale = magnitude(load, team)
    residual = load / scale
    x = np.zeros_like(residual)
    direction = precondition(residual)
    rho = team.sum(residual @ direction)
    first = squared_norm(residual, direction, rho)
    if first == 0:
        return x
    for iteration in range(1, iterations + 1):
        image = product(direction)
        step = rho / team.sum(direction @ image)
        x += step * direction
        residual -= step * image
        z = precondition(residual)
        previous = rho
        rho = team.sum(residual @ z)
        if squared_norm(residual, z, rho) <= tolerance**2 * first:
            if count is not None:
                count(iteration)
            return scale * x
        direction = z + rho / previous * direction
    return None


def gmres(
    product: LinearMap,
    load: Array,
    *,
    tolerance: float,
    restart: int,
    cycles: int,
    count: Counter | None = None,
) -> Array | None:
    """Solve ``product(x) = load`` for arrays of any shape; `None` if it does not converge.

    The residual must fall by `tolerance` within `cycles` of `restart` iterations. The caller
    preconditions on the left, in both `product` and `load`; x is complex if `load` is.
    `count` is told the number of products, also after a failure.
    """
    x, converged = _gmres(product, load, tolerance, restart, cycles, count)
    return x if converged else None


def _gmres(
    product: LinearMap,
    load: Array,
    tolerance: float,
    restart: int,
    cycles: int,
    count: Counter | None,
) -> tuple[Array, bool]:
    """The last iterate, and whether it meets the tolerance."""
    if not load.any() or not np.isfinite(load).all():
        return np.zeros_like(load), not load.any()
    products = 0

    def flat_product(x: Array) -> Array:
        nonlocal products
        products += 1
        return product(x.reshape(load.shape)).ravel()

    scale = magnitude(load)
    right = load.ravel() / scale
    operator = scipy.sparse.linalg.LinearOperator((load.size,) * 2, flat_product, dtype=right.dtype)
    with np.errstate(all="ignore"):
        x, failed = scipy.sparse.linalg.gmres(
            operator, right, rtol=tolerance, restart=restart, maxiter=cycles
        )
        x = scale * x.reshape(load.shape)
    if count is not None:
        count(products)
    return x, not failed and bool(np.isfinite(x).all())
