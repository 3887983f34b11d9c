"""Indicators for `SEVV`, in L1 and weighted as those of `shock_residuals`."""

import numpy as np

from ...arrays import Array
from ...slabs.hermite import HermiteSlab
from ...slabs.protocol import Frame, Slab
from ...space.cells import gauss
from ..indicators import Indicators
from .operator import Operator

# The width of a captured shock in node spacings, with a margin
_WIDTH = 3.0


class LineResiduals:
    """The residual u_t + F(u)_y in the middle of each step. Nothing jumps between steps."""

    def __init__(self, operator: Operator, duration: float) -> None:
        self._operator, self._duration, line = operator, duration, operator.line
        degree = line.reference.degree
        self._X, weights = gauss(2 * degree + 2)
        self._values = line.reference.table(self._X)
        self._slopes = self._values @ line.reference.derivative
        self._dy = line.measure(self._X, weights)
        #: dy/dX
        self._lengths = line.sizes / line.stretch(self._X)
        self._spacings = self._lengths / degree
        self._mesh_order = np.argsort(line.cells)

    def __call__(self, slab: Slab, before: Frame, loss: Array | None) -> Indicators:
        assert isinstance(slab, HermiteSlab)
        line, flux, middle = self._operator.line, self._operator.flux, (slab.t0 + slab.t1) / 2
        nodal = slab.at(middle).vectors["u"][line.dofs]
        u, low, high = self._values @ nodal, float(nodal.min()), float(nodal.max())
        step = 1e-6 * (high - low) + 1e-8 * max(abs(low), abs(high)) or 1.0
        velocity = (flux(u + step) - flux(u - step)) / (2 * step)
        residual = self._values @ slab.rate(middle)[line.dofs]
        residual += velocity * (self._slopes @ nodal) / self._lengths
        speeds = np.maximum(self._operator.speed(low, high), self._spacings / self._duration)
        inside = self._by_cell(_WIDTH * residual * self._spacings / speeds)
        lost = np.zeros(len(inside))
        if loss is None:
            start = self._values @ slab.vectors[0][line.dofs]
            lost = self._by_cell(line.initial(slab.t0, self._X) - start)
        return Indicators(inside, np.zeros(len(inside)), lost)

    def _by_cell(self, values: Array) -> Array:
        return (np.abs(values) * self._dy).sum(axis=0)[self._mesh_order]
