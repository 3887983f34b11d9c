"""The scalar wave equation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..space.location import Locator
from .base import Problem, Scouted
from .conditions import Absorbing, Dirichlet, Neumann, assign_conditions
from .data import Data, DataLike, Material, Points
from .domain import Domain
from .sources import PointSource, Sources
from .states import earlier_fields

Condition = Dirichlet | Neumann | Absorbing


@dataclass(frozen=True, eq=False, repr=False)
class Wave(Problem):
    """The problem ρ u_tt + σ u_t − ∇·(a∇u) = f, with u = u0 and u_t = v0 at the start.

    Data is a number, g(x), g(x, t), or a dict of these by subdomain name.

    Parameters
    ----------
    mesh
        A scikit-fem mesh.
    a, density, damping
        The steady coefficients a ≥ 0, ρ > 0 and σ ≥ 0. The wave speed is √(a/ρ).
    f, u0, v0
        The volume source and the initial values.
    sources
        Point sources, which add to f.
    boundary
        One condition, or a dict of them by boundary name. Other facets get ``Dirichlet(0)``.
    periodic
        `True`, or a tuple of the axes along which the mesh's sides match.
    motion
        ``motion(X, t)`` gives the physical position of the mesh point X.
    """

    _: KW_ONLY
    a: DataLike = 1
    density: DataLike = 1
    damping: DataLike = 0
    f: DataLike = 0
    u0: DataLike = 0
    v0: DataLike | None = None
    sources: Sequence[PointSource] = ()
    boundary: Condition | Mapping[str, Condition] | None = None
    periodic: bool | tuple[int, ...] = False
    motion: Callable[[Array, float], Any] | None = None

    def _check(self) -> "WaveData":
        return WaveData(self)


class WaveData:
    """The arguments of a `Wave`, checked and in the form that methods use."""

    def __init__(self, problem: Wave) -> None:
        mesh = problem.mesh
        self.domain = domain = Domain(mesh, problem.periodic, problem.motion)
        self.a = Material("a", problem.a, mesh)
        self.density = Material("density", problem.density, mesh, positive=True)
        self.damping = Material("damping", problem.damping, mesh, everywhere=False)
        if self.a.zero:
            raise ValueError("a must be positive, but is zero everywhere")
        for material in (self.a, self.density, self.damping):
            if domain.motion is None or material.piecewise_constant:
                material.at(domain.centers)
        self.f = Data("f", problem.f, mesh)
        earlier = earlier_fields(problem.u0) or {"u": problem.u0}
        self.u0 = Data("u0", next(iter(earlier.values())), mesh)
        self.v0 = Data("v0", earlier.get("v", 0) if problem.v0 is None else problem.v0, mesh)
        self.sources = Sources(problem.sources, domain.geometry.dim)
        if len(self.sources) and domain.motion is None:
            Locator(domain.geometry).locate(self.sources.positions, "sources")
        parts = assign_conditions(
            domain, problem.boundary, (Dirichlet, Neumann, Absorbing), Dirichlet()
        )
        self.dirichlet, self.neumann = (
            [(Data(label, c.g, mesh), facets) for label, c, facets in parts if isinstance(c, kind)]
            for kind in (Dirichlet, Neumann)
        )
        self.absorbing = [facets for _, c, facets in parts if isinstance(c, Absorbing)]

    def scouted(self) -> Scouted:
        """The data that may be narrow."""
        return (
            [(self.u0, None), (self.v0, None)],
            [(g, None) for g in (self.f, self.a, self.density, self.damping)],
            [*self.dirichlet, *self.neumann],
        )

    def signal_velocities(self, points: Points, t: float) -> Array:
        """Some directions in which waves leave the points, as ``(directions, dim, points)``."""
        dim, angles = len(points.x), np.pi / 3 * np.arange(6)
        directions = (
            np.c_[np.cos(angles), np.sin(angles)] if dim == 2 else np.r_[np.eye(dim), -np.eye(dim)]
        )
        return directions[:, :, None] * np.sqrt(self.a.at(points) / self.density.at(points))[:, 0]
