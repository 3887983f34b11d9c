"""The initial value."""

import numpy as np
from scipy.sparse import diags_array

from ...arrays import Array
from ...linalg.backend import Backend
from ...space.cells import gauss
from .line import Line

_ROUGH = 0.02  # of the data's range: a cell whose interpolant misses by more holds a jump
_PARTS = 16  # of such a cell, for its quadrature
_SMOOTHING = 0.5  # the reach of each pass, in mean node spacings
_PASSES = 4


def interpolant(line: Line, t: float) -> Array:
    """The values at the nodes; at a shared vertex, the mean from both sides."""
    values = line.initial(t, line.reference.nodes)
    return line.join(values) / line.join(np.ones(values.shape))


def without_ringing(line: Line, t: float, backend: Backend) -> Array:
    """The interpolant, but a jump keeps its mass and is spread until the polynomials hold it."""
    reference = line.reference
    values = interpolant(line, t)
    X, weights = gauss(2 * reference.degree + 2)
    data = line.initial(t, X)
    misfit = np.abs(reference.table(X) @ values - data).max(axis=0)
    rough = misfit > _ROUGH * max(np.ptp(data), np.ptp(values)) + 1e-12 * np.abs(data).max()
    if not rough.any():
        return values
    near = rough[line.padded]
    near = near[:-2] | rough | near[2:]
    X = ((np.arange(_PARTS)[:, None] + X) / _PARTS).ravel()
    tests = reference.table(X).T * np.tile(weights, _PARTS) / _PARTS
    loads = values * reference.weights[:, None]
    loads[:, near] = tests @ line.initial(t, X, np.flatnonzero(near))
    vector = line.vector(line.join(loads * line.sizes) / line.mass)

    diffusivity = near * line.sizes * (_SMOOTHING / reference.degree) ** 2
    stiffness = line.matrix(reference.divergence @ reference.derivative, diffusivity)
    solve = backend.factorize(diags_array(line.vector(line.mass)) + stiffness, line.structure)
    for _ in range(_PASSES):
        vector -= solve(stiffness @ vector)
    smoothed = vector[line.dofs]
    if line.half_line:
        smoothed[-1, -1] = values[-1, -1]  # It holds on an infinite stretch, and for ever.
    return smoothed
