"""Nonlinear scalar conservation laws."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..space.integration import CellRule, FacetRule
from .base import Problem, Scouted
from .conditions import inflow_parts
from .data import Data, DataLike, Points
from .domain import Domain
from .flux import Flux
from .half_line import HalfLine


@dataclass(frozen=True, eq=False, repr=False)
class ConservationLaw(Problem):
    """The entropy solution of u_t + ∇·F(u) = 0.

    Parameters
    ----------
    mesh
        A scikit-fem mesh, or a `HalfLine`.
    flux
        F as a NumPy function of u; in 2D it returns both components.
    u0
        The initial value.
    inflow
        The value outside the boundary, or a dict of them by boundary name. It acts only while it
        flows in. Where there is none, what flows in is the initial value there.
    periodic
        As for `Wave`.
    """

    flux: Callable[[Array], Any]
    _: KW_ONLY
    u0: DataLike
    inflow: DataLike | None = None
    periodic: bool | tuple[int, ...] = False

    _norm: ClassVar[int] = 1

    def _check(self) -> "ConservationData":
        return ConservationData(self)

    def __repr__(self) -> str:
        line = self._equation.half_line
        return f"<{type(self).__name__} on {line or self._equation.domain}>"


class ConservationData:
    """The arguments of a `ConservationLaw`, checked and in the form that methods use."""

    def __init__(self, problem: ConservationLaw) -> None:
        self.half_line = line = problem.mesh if isinstance(problem.mesh, HalfLine) else None
        #: For a half line, the part of it that is drawn
        self.domain = domain = Domain(line._shown() if line else problem.mesh, problem.periodic)
        if line and domain.periodicity.axes:
            raise ValueError("periodic: a HalfLine has one end only; use a mesh of an interval")
        self.flux = Flux(problem.flux, domain.geometry.dim)
        self.u0 = Data("u0", problem.u0, domain.geometry.mesh)
        self.inflow = [] if problem.inflow is None else inflow_parts(domain, problem.inflow)
        covered = np.concatenate([domain.boundary_facets[:0], *(f for _, f in self.inflow)])
        #: The facets without inflow data
        self.open_facets = np.setdiff1d(domain.boundary_facets, covered)

    def value_range(self, t0: float, t1: float) -> tuple[float, float]:
        """The least and greatest value of the data, between which the solution stays."""
        geometry = self.domain.geometry
        order = 2 * max(2, round((4096 / geometry.count) ** (1 / geometry.dim)) // 8)
        samples = [self.u0.at(CellRule(geometry, order), t0).ravel()]
        for g, facets in self.inflow:
            rule, times = FacetRule(geometry, facets, 4), np.linspace(t0, t1, 129)
            samples += [g.at(rule, t).ravel() for t in times[: None if g.unsteady else 1].tolist()]
        values = np.concatenate(samples)
        return float(values.min()), float(values.max())

    def speed(self, t0: float, t1: float) -> float:
        """The greatest |F′| over `value_range`."""
        low, high = self.value_range(t0, t1)
        edges = np.linspace(low, high, 9)
        return float(self.flux.greatest_speed(edges[:-1], edges[1:], high - low).max())

    def scouted(self) -> Scouted:
        """The data that may be narrow."""
        return [(self.u0, None)], [], [*self.inflow]

    def signal_velocities(self, points: Points, t: float) -> Array:
        """F′ of the extreme and the middle values of the data, as ``(3, dim, points)``."""
        low, high = self.value_range(t, t)
        slopes = self.flux.slope(np.linspace(low, high, 3), high - low)
        return np.repeat(slopes.T[:, :, None], len(points.cells), axis=2)
