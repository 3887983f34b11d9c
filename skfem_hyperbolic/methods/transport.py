"""Streamline diffusion for u_t + b·∇u + c u = f, or with ∇·(b u).

The residual is tested with v + δ(v_t + b·∇v). Inflow data enters weakly, by the upwind term
|β|(u − g) v wherever β = (b − ẋ)·n is negative, so the inflow boundary may change at any time.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..problems.data import Data
from ..problems.transport import TransportData
from ..slabs.assembly import Kernel
from ..slabs.patches import Factors, Quadrature, Values
from ..slabs.prisms import Outputs
from .initial import initial_values
from .scales import local_delta
from .weak.form import Integral, Source, WeakForm, l2_energy, l2_jump, sample
from .weak.spaces import slab_space


def divergence_at(
    velocity: Data, at: Callable[[Array], Array], x: Array, h: Array
) -> Array | float:
    """∇·b by central differences of ``at(x)`` inside each cell, so users need not give it."""
    total: Array | float = 0.0
    for axis, direction in enumerate(np.eye(len(x)) if not velocity.piecewise_constant else ()):
        step = 2e-5 * np.multiply.outer(direction, h)
        total = total + (at(x + step) - at(x - step))[axis] / ((x + step) - (x - step))[axis]
    return total


class TransportTerms:
    """The integrands of a transport problem."""

    def __init__(
        self, data: TransportData, degree: int, time_degree: int, delta: float | None
    ) -> None:
        self._data, self._degrees, self._delta = data, (degree, time_degree), delta

    def _streamline(self, quadrature: Quadrature) -> tuple[Array, Array, Array | float]:
        """b, c and δ."""
        b, c = sample(self._data.velocity, quadrature), sample(self._data.reaction, quadrature)
        if self._delta is not None:
            return b, c, self._delta
        speed = np.linalg.norm(b - quadrature.velocity, axis=0)
        return b, c, local_delta(speed / quadrature.h, np.abs(c), quadrature.length, *self._degrees)

    def volume(self, quadrature: Quadrature) -> Kernel:
        """The left-hand side in the cells."""
        b, c, delta = self._streamline(quadrature)
        conservative, stabilised = self._data.conservative, self._delta != 0
        spread: Array | float = 0.0
        if conservative and stabilised:
            velocity = self._data.velocity
            spread = divergence_at(
                velocity, partial(sample, velocity, quadrature), quadrature.x, quadrature.h
            )

        def kernel(fields: Sequence[Values]) -> Factors:
            (u,) = fields
            local, carried = u.dt + c * u.value, (b * u.grad).sum(axis=0)
            # By parts, the conservative form keeps the mass whatever the quadrature error.
            value, flux = (local, -b * u.value) if conservative else (local + carried, None)
            if not stabilised:
                return quadrature.tested(0, value, flux)
            extra = delta * (local + carried + spread * u.value)
            return quadrature.tested(0, value, extra * b + (0 if flux is None else flux), extra)

        return kernel

    def source(self, quadrature: Quadrature) -> Factors:
        """The right-hand side in the cells."""
        f = sample(self._data.f, quadrature)
        if self._delta == 0:
            return quadrature.tested(0, f)
        b, _, delta = self._streamline(quadrature)
        return quadrature.tested(0, f, delta * f * b, delta * f)

    def normal_speeds(self, quadrature: Quadrature) -> tuple[Array, Array]:
        """b·n, and the speed at which the flow enters."""
        outward = (sample(self._data.velocity, quadrature) * quadrature.n).sum(axis=0)
        return outward, np.maximum((quadrature.velocity * quadrature.n).sum(axis=0) - outward, 0)

    def boundary(self, quadrature: Quadrature) -> Kernel:
        """The left-hand side on the boundary."""
        outward, entering = self.normal_speeds(quadrature)
        factor = entering + outward if self._data.conservative else entering
        return lambda fields: quadrature.tested(0, factor * fields[0].value)

    def inflow(self, g: Data, quadrature: Quadrature) -> Factors:
        """The right-hand side on the boundary."""
        return quadrature.tested(0, self.normal_speeds(quadrature)[1] * sample(g, quadrature))


def transport_form(
    data: TransportData, degree: int, time_degree: int, delta: float | None, cells: str
) -> WeakForm:
    """Set a transport problem up on slabs."""
    domain, spatial = data.domain, data.domain.space(degree)
    space = slab_space(domain, [spatial], time_degree, cells)
    terms = TransportTerms(data, degree, time_degree, delta)
    integrals = [Integral(space.cells, terms.volume)]
    sources = [] if data.f.zero else [Source(space.cells, terms.source)]
    if len(domain.boundary_facets):
        integrals.append(Integral(space.sides(domain.boundary_facets), terms.boundary))
    sources += [Source(space.sides(facets), partial(terms.inflow, g)) for g, facets in data.inflow]

    def initial(t: float, held: Sequence[tuple[Array, Array]]) -> list[Array]:
        return initial_values([spatial], domain.at(t), [data.u0], t, held)

    outputs = Outputs({"u": spatial}, motion=domain.motion)
    return WeakForm(
        space, outputs, integrals, sources, l2_jump, [[]], initial, l2_energy, data.speeds
    )
