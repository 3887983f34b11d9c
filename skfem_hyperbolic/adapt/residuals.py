"""The residuals of Rostamy and Zabihi in each cell, weighted to estimate the local L2 error of u.

R0 is the residual of the equation with the flux jumps across facets and the misfit of boundary
data, R1 the jump between slabs, and R2 what a change of mesh loses. The time derivative in R0 is
the discontinuous Galerkin one, which leaves the error in time to R1 alone.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..methods.transport import divergence_at
from ..problems.data import Data, Points
from ..problems.transport import TransportData
from ..problems.wave import WaveData
from ..slabs.prisms import PrismSlab
from ..slabs.protocol import Frame, Slab
from ..slabs.timebasis import time_basis
from ..space.cells import gauss, lobatto_points
from ..space.derivatives import CellCalculus
from ..space.spaces import LagrangeSpace


@dataclass(frozen=True, eq=False, repr=False)
class Indicators:
    """Squares, one for each cell, of the error that each residual causes, averaged over a slab.

    An error times its `stiffness` (for R1, `time_stiffness`) is the size of its residual.
    `content` is the squared norm of the solution itself at the slab's end.
    """

    R0: Array
    R1: Array
    R2: Array
    stiffness: Array | float = 1.0
    time_stiffness: Array | float = 1.0
    content: Array | None = None

    @property
    def total(self) -> Array:
        """The root of all three."""
        return np.sqrt(self.space + self.R1)

    @property
    def space(self) -> Array:
        """The share that a finer mesh lowers."""
        return self.R0 + self.R2


def nodal_modes(slab: Slab, space: LagrangeSpace, field: str) -> Array:
    """A field as ``(unknowns, q + 1)`` on prisms over `space`; other slabs are interpolated."""
    if isinstance(slab, PrismSlab) and slab.outputs.spaces[field] is space:
        return slab.decode(slab.coefficients[field])
    basis = time_basis(slab.time_degree)
    tau = lobatto_points(basis.degree)
    frames = (slab.at((1 - s) * slab.t0 + s * slab.t1) for s in tau.tolist())
    values = np.column_stack([nodal_values(frame, space, field) for frame in frames])
    return values @ np.linalg.inv(basis(tau)).T


def nodal_values(frame: Frame, space: LagrangeSpace, field: str) -> Array:
    """The interpolant of a frame's field."""
    return space.from_nodal_values(frame.sample(field, space.reference_nodes))


class AsSolved:
    """Data as a slab's solver sees it in time, so that its error in time is left to R1."""

    def __init__(self, slab: Slab, t: float) -> None:
        self._slab, self.t = slab, t
        self._samples: dict[int, tuple[Any, Array]] = {}

    def __call__(self, data: Data, sites: Any, radau: bool = False) -> Array:
        if not data.unsteady:
            return data.at(sites)
        slab, basis = self._slab, time_basis(self._slab.time_degree)
        tau, to_modes = (
            (basis.radau, basis.from_radau) if radau else (basis.points, basis.projection)
        )
        if id(data) not in self._samples or self._samples[id(data)][0] is not sites:
            times = slab.t0 + (slab.t1 - slab.t0) * tau
            self._samples[id(data)] = sites, np.array([data.at(sites, t) for t in times.tolist()])
        weights = basis((self.t - slab.t0) / (slab.t1 - slab.t0))[0] @ to_modes
        return np.tensordot(weights, self._samples[id(data)][1], 1)


class Residuals:
    """What the residuals of all equations on one mesh share."""

    def __init__(self, data: Any, space: LagrangeSpace, duration: float) -> None:
        self.data, self.space, self.duration = data, space, duration
        self._still = CellCalculus(space, data.domain.periodicity)

    def calculus(self, t: float) -> CellCalculus:
        """The operators on the mesh as it stands at `t`."""
        return self._still.moved(self.data.domain.at(t))

    def misfit(self, data: Data, frame: Frame, field: str) -> Array:
        """The squared L2 distance in each cell of a frame from the initial `data`."""
        rule = self.calculus(frame.t).fine_rule
        return ((data.at(rule, frame.t) - frame.sample(field, rule.X)) ** 2 * rule.dx).sum(axis=1)

    def __call__(self, slab: Slab, before: Frame, loss: Array | None) -> Indicators:
        """The indicators of `slab`, which started from `before`; `loss` is `None` for the first."""
        basis, length = time_basis(slab.time_degree), slab.t1 - slab.t0
        modes = [nodal_modes(slab, self.space, field) for field in before.fields]
        jumps = [
            m @ basis.bottom - nodal_values(before, self.space, f)
            for m, f in zip(modes, before.fields, strict=True)
        ]
        rates = (modes[-1] @ basis.derivative.T + np.outer(jumps[-1], basis.bottom)) / length
        squares, seen = np.zeros(self.space.geometry.count), AsSolved(slab, slab.t0)
        for tau, weight in zip(*gauss(min(basis.size, 3)), strict=True):
            t, at = slab.t0 + tau * length, basis(tau)[0]
            calculus, seen.t = self.calculus(t), t
            moving = self.data.domain.mesh_velocity(calculus.rule.X, t, 100 * length)
            own, stiffness = self.equation(
                calculus, seen, [m @ at for m in modes], rates @ at, moving
            )
            squares += weight * own
        # The error inside a slab is about its jump over √(2q + 3).
        scale = length / basis.size
        weights = scale ** (2 * np.arange(len(jumps)))[:, None]
        jump = np.array([calculus.squares(calculus.values(j)) for j in jumps])
        if loss is None:
            loss = np.array(
                [
                    self.misfit(g, before, f)
                    for g, f in zip(self.initial, before.fields, strict=True)
                ]
            )
        # A velocity counts as the displacement that it causes in the cell's finest functions.
        weights_in_space = [1.0, 1 / self.frequencies(calculus) ** 2]
        content = [calculus.squares(calculus.values(m @ basis.top)) for m in modes]

        def as_error(squares: Any) -> Array:
            return np.sum([w * s for w, s in zip(weights_in_space, squares, strict=False)], axis=0)

        return Indicators(
            squares,
            (weights * jump).sum(axis=0) / (2 * basis.degree + 3),
            as_error(loss),
            stiffness,
            self.inertia(calculus) / scale ** len(jumps),
            as_error(content),
        )

    @property
    def initial(self) -> list[Data]:
        """The initial data of each field."""
        raise NotImplementedError

    def equation(
        self,
        calculus: CellCalculus,
        seen: AsSolved,
        fields: list[Array],
        rate: Array,
        moving: Array,
    ) -> tuple[Array, Array]:
        """The squared, weighted R0 at one time, and the stiffness; `rate` is the last field's."""
        raise NotImplementedError

    def inertia(self, calculus: CellCalculus) -> Array | float:
        """The factor of the highest time derivative."""
        return 1.0

    def frequencies(self, calculus: CellCalculus) -> Array:
        """The rate at which each cell's finest functions change."""
        raise NotImplementedError


class WaveResiduals(Residuals):
    """The elliptic residual with the weight h²/(a p²), which keeps the order of the L2 error."""

    data: WaveData

    @property
    def initial(self) -> list[Data]:
        return [self.data.u0, self.data.v0]

    def inertia(self, calculus: CellCalculus) -> Array:
        return self.data.density.at(calculus.rule).mean(axis=1)

    def frequencies(self, calculus: CellCalculus) -> Array:
        speeds = np.sqrt(self.data.a.at(calculus.rule).max(axis=1) / self.inertia(calculus))
        return np.maximum(np.pi * speeds / calculus.spacing, 1 / self.duration)

    def equation(
        self,
        calculus: CellCalculus,
        seen: AsSolved,
        fields: list[Array],
        rate: Array,
        moving: Array,
    ) -> tuple[Array, Array]:
        data, rule, (u, v) = self.data, calculus.rule, fields
        flux = calculus.project(data.a.at(rule) * calculus.gradient(u))
        acceleration = calculus.values(rate)
        if moving.any():
            acceleration = acceleration - (moving * calculus.gradient(v)).sum(axis=0)
        inside = (
            data.density.at(rule) * acceleration - calculus.divergence(flux) - seen(data.f, rule)
        )
        if not data.damping.zero:
            inside += data.damping.at(rule) * calculus.values(v)
        jumps = calculus.jumps(flux)
        for g, facets in data.neumann:
            jumps[facets] -= seen(g, calculus.facet_points(facets))
        for facets in data.absorbing:
            points = calculus.facet_points(facets)
            jumps[facets] += np.sqrt(
                data.a.at(points) * data.density.at(points)
            ) * calculus.on_facets(v, facets)
        stiffness = self.inertia(calculus) * self.frequencies(calculus) ** 2
        boundary = np.zeros(len(stiffness))
        for g, facets in data.dirichlet:
            jumps[facets] = 0
            if not g.piecewise_constant:
                boundary += calculus.boundary_misfit(
                    u, facets, lambda r, g=g: (seen(g, r, True), 1.0)
                )
        squares = calculus.squares(inside) + calculus.facet_squares(jumps) / calculus.spacing
        return squares / stiffness**2 + boundary * calculus.spacing, stiffness


class TransportResiduals(Residuals):
    """The residual times the time that the flow needs from one node to the next."""

    data: TransportData

    @property
    def initial(self) -> list[Data]:
        return [self.data.u0]

    def frequencies(self, calculus: CellCalculus) -> Array:
        return np.ones(len(calculus.spacing))

    def equation(
        self,
        calculus: CellCalculus,
        seen: AsSolved,
        fields: list[Array],
        rate: Array,
        moving: Array,
    ) -> tuple[Array, Array]:
        data, rule, t, (u,) = self.data, calculus.rule, seen.t, fields
        b, c = data.velocity.at(rule, t) - moving, data.reaction.at(rule, t)
        if data.conservative:
            h = calculus.spacing[:, None]
            c = c + divergence_at(
                data.velocity, lambda x: data.velocity.at(Points(x, rule.cells), t), rule.x, h
            )
        slope = calculus.gradient(u)
        inside = (
            calculus.values(rate)
            + (b * slope).sum(axis=0)
            + c * calculus.values(u)
            - seen(data.f, rule)
        )
        crossing = np.pi * np.linalg.norm(b, axis=0).max(axis=1) / calculus.spacing
        stiffness = np.maximum(np.maximum(crossing, np.abs(c).max(axis=1)), 4 / self.duration)
        # The kinks of u measure how well the space holds it, also where nothing flows.
        kinks = calculus.jumps(calculus.project(slope))
        kinks[data.domain.boundary_facets] = 0
        squares = calculus.facet_squares(kinks) * calculus.spacing**3 / np.pi**4
        for g, facets in data.inflow:

            def inflow(r: Any, g: Data = g) -> tuple[Array, Array]:
                return seen(g, r), (data.velocity.at(r, t) * r.normals).sum(axis=0) < 0

            squares += calculus.boundary_misfit(u, facets, inflow) * calculus.spacing
        return squares + calculus.squares(inside) / stiffness**2, stiffness
