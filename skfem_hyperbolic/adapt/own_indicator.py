"""The user's own error indicator, a scikit-fem functional."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..methods.weak.user_forms import FormCaller
from ..slabs.patches import Quadrature
from ..slabs.prisms import PrismSlab, VectorFrame
from ..slabs.protocol import Slab
from ..slabs.skfem_fields import Flattener
from ..slabs.slab_spaces import PrismSpace
from ..slabs.timebasis import time_basis
from ..space.fields import Fields
from ..space.integration import CellRule
from .residuals import Indicators, nodal_modes


class OwnIndicator:
    """Takes R0 from `functional`, and R1 and R2 from the main field in L2."""

    def __init__(self, functional: Any, data: Any, outputs: Any, time_degree: int) -> None:
        self._functional, self._data, self._spaces = functional, data, outputs.spaces
        domain = data.domain
        self._space = PrismSpace(
            Fields(list(outputs.spaces.values())), time_degree, domain.periodicity, domain.motion
        )

    def _modes(self, slab: Slab) -> list[Array]:
        if isinstance(slab, PrismSlab):
            return [slab.decode(block) for block in slab.coefficients.values()]
        return [nodal_modes(slab, space, name) for name, space in self._spaces.items()]

    def __call__(self, slab: Slab, before: VectorFrame, loss: Array | None) -> Indicators:
        space, modes, main = self._space, self._modes(slab), before.fields[0]
        quadrature = Quadrature(space.cells, space.map(slab.t0, slab.t1))
        quadrature.timed = True
        flat = Flattener(quadrature, len(space.cells.time_weights))
        fields = map(flat.field, quadrature.fields(space.fields.join(modes)))
        caller = FormCaller(
            "indicator",
            self._functional,
            quadrature,
            **dict(zip(self._spaces, fields, strict=True)),
        )
        squares = quadrature.integrate(caller.call()) / quadrature.length
        if (squares < 0).any():
            raise DataError(
                "indicator must be a square, but its integral is negative in some cells"
            )
        rule = CellRule(before.geometry, 2 * before.degree + 4)

        def integral(values: Array) -> Array:
            return (values**2 * rule.dx).reshape(-1, *rule.dx.shape).sum(axis=(0, 2))

        jump = modes[0] @ time_basis(slab.time_degree).bottom - before.vectors[main]
        if loss is None:
            u0 = self._data.u0[0] if isinstance(self._data.u0, list) else self._data.u0
            loss = integral(u0.at(rule, slab.t0) - before.sample(main, rule.X))[None]
        in_time = integral(self._spaces[main].sample(jump, rule.X)) / (2 * slab.time_degree + 3)
        return Indicators(squares, in_time, np.asarray(loss[0]))
