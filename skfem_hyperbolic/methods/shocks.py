"""Streamline diffusion with shock capturing, for u_t + ∇·F(u) = 0.

With the residual R = u_t + b·∇u and b = F′(u), a slab solves

    (u_t, v) − (F(u), ∇v) + ⟨F*, v⟩ + δ(R, v_t + b·∇v) + ε(∇u, ∇v) + jump = 0,

where F* is Godunov's flux on the boundary. The viscosity ε follows the residual, up to that of a
first-order scheme. It and b are updated during Newton's first steps and then held, which leaves
Newton a problem without the kinks of |R|.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..problems.conservation import ConservationData
from ..problems.data import Data
from ..slabs.patches import Factors, Quadrature, Values
from ..slabs.prisms import Outputs
from ..slabs.slab_spaces import SlabSpace
from .initial import bounded_initial_value
from .scales import local_delta
from .weak.form import Integral, WeakForm, l2_energy, l2_jump, sample
from .weak.spaces import slab_space

_FIRST_ORDER = 0.35  # times |F′| h/p; the upwind scheme has 0.5
_SENSITIVITY = 3.0  # times |R| (h/p)² over the spread of u


class _Cells:
    """The kernel in the cells."""

    def __init__(
        self, data: ConservationData, space: SlabSpace, delta: float | None, quadrature: Quadrature
    ) -> None:
        self._flux, self._space, self._weight, self._placed = data.flux, space, delta, quadrature
        self._b: Array = np.zeros((quadrature.dim, 1, 1, 1))
        self._delta: Array | float = 0.0
        self._viscosity: Array | float = 0.0

    def update(self, fields: Sequence[Values]) -> None:
        """Take b, δ and ε from an iterate."""
        (u,), quadrature, space = fields, self._placed, self._space
        spread = float(np.ptp(u.value))
        self._b = self._flux.slope(u.value, spread)
        # Neighbours share their viscosity, so that it covers the whole of a shock.
        low, high = -self._spread_out(-u.value), self._spread_out(u.value)
        speed = self._flux.greatest_speed(low, high, spread)
        residual = self._spread_out(np.abs(u.dt + (self._b * u.grad).sum(axis=0)))
        spacing = quadrature.h / space.degree
        noise = 1e-12 * np.abs(u.value).max() or 1.0
        self._viscosity = spacing * np.minimum(
            _FIRST_ORDER * speed, _SENSITIVITY * spacing * residual / (spread + noise)
        )
        self._delta = (
            self._weight
            if self._weight is not None
            else local_delta(
                speed / quadrature.h,
                np.zeros(1),
                quadrature.length,
                space.degree,
                space.time_degree,
            )
        )

    def _spread_out(self, values: Array) -> Array:
        """For each row, the greatest of `values` in the cells that touch it."""
        spatial, cells = self._space.spatial.spaces[0], self._placed.patch.cells
        vertices = spatial.cell_dofs[cells, : spatial.geometry.cell.vertices.shape[1]]
        greatest = np.full(vertices.max() + 1, -np.inf)
        np.maximum.at(greatest, vertices, values.max(axis=(1, 2))[:, None])
        return greatest[vertices].max(axis=1)[:, None, None]

    def __call__(self, fields: Sequence[Values]) -> Factors:
        (u,) = fields
        extra = self._delta * (u.dt + (self._b * u.grad).sum(axis=0))
        flux = extra * self._b + self._viscosity * u.grad - self._flux(u.value)
        return self._placed.tested(0, u.dt, flux, extra)


class _Sides:
    """The kernel on the boundary. Without `g`, the initial value enters where the flow does."""

    def __init__(
        self, data: ConservationData, g: Data | None, start: list[float], quadrature: Quadrature
    ) -> None:
        self._flux, self._placed, self._open = data.flux, quadrature, g is None
        self._outside = (
            sample(data.u0, quadrature, t=np.full((1, 1, 1), start[0]))
            if g is None
            else sample(g, quadrature)
        )
        self._acts: Array | bool = True

    def update(self, fields: Sequence[Values]) -> None:
        """Take from an iterate where the flow enters."""
        if self._open:
            u = fields[0].value
            self._acts = (self._flux.slope(u, float(np.abs(u).max())) * self._placed.n).sum(
                axis=0
            ) < 0

    def __call__(self, fields: Sequence[Values]) -> Factors:
        u = fields[0].value
        return {
            (0, 0, 0): self._flux.godunov(u, np.where(self._acts, self._outside, u), self._placed.n)
        }


def shock_form(
    data: ConservationData, degree: int, time_degree: int, delta: float | None, cells: str
) -> WeakForm:
    """Set a conservation law up on slabs."""
    domain, spatial = data.domain, data.domain.space(degree)
    space, start = slab_space(domain, [spatial], time_degree, cells), [0.0]
    integrals = [Integral(space.cells, partial(_Cells, data, space, delta), linear=False)]
    for g, facets in [*data.inflow, (None, data.open_facets)]:
        if len(facets):
            integrals.append(
                Integral(space.sides(facets), partial(_Sides, data, g, start), linear=False)
            )

    def initial(t: float, held: Sequence[tuple[Array, Array]]) -> list[Array]:
        start[0] = t
        return [bounded_initial_value(spatial, data.u0, t)]

    def speeds(t: float, duration: float) -> Array:
        # A shock that crosses several cells in a slab is smeared, and defeats Newton's method.
        crossing = max(1.0, (time_degree + 1) / (degree + 1))
        return np.full(domain.geometry.count, 1.5 * crossing * data.speed(t, t + duration / 5))

    outputs = Outputs({"u": spatial})
    return WeakForm(
        space, outputs, integrals, [], l2_jump, [[]], initial, l2_energy, speeds, lagged=3
    )
