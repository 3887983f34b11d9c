"""Linear transport."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from .base import Problem, Scouted
from .conditions import inflow_parts
from .data import Data, DataLike, Points
from .domain import Domain


@dataclass(frozen=True, eq=False, repr=False)
class Transport(Problem):
    """The problem u_t + b·∇u + c u = f, or with ∇·(b u) if it is `conservative`.

    Parameters
    ----------
    mesh
        A scikit-fem mesh.
    velocity
        b: a number in 1D, a tuple, or a function of (x) or (x, t) that returns ``(dim, ...)``.
    reaction, f, u0
        c, the source and the initial value.
    inflow
        The value of u wherever and whenever the flow enters. A dict is by boundary name, or by
        subdomain name.
    periodic, motion
        As for `Wave`.
    """

    velocity: DataLike | Sequence[float] | Mapping[str, Any]
    _: KW_ONLY
    reaction: DataLike = 0
    f: DataLike = 0
    u0: DataLike = 0
    inflow: DataLike = 0
    conservative: bool = False
    periodic: bool | tuple[int, ...] = False
    motion: Callable[[Array, float], Any] | None = None

    def _check(self) -> "TransportData":
        return TransportData(self)


class TransportData:
    """The arguments of a `Transport`, checked and in the form that methods use."""

    def __init__(self, problem: Transport) -> None:
        mesh = problem.mesh
        self.domain = Domain(mesh, problem.periodic, problem.motion)
        if not isinstance(problem.conservative, bool | np.bool_):
            raise TypeError(f"conservative must be True or False, not {problem.conservative!r}")
        self.conservative = bool(problem.conservative)
        shape = (self.domain.geometry.dim,)
        self.velocity = Data("velocity", problem.velocity, mesh, everywhere=True, components=shape)
        self.reaction = Data("reaction", problem.reaction, mesh)
        self.f = Data("f", problem.f, mesh)
        self.u0 = Data("u0", problem.u0, mesh)
        self.inflow = [
            part for part in inflow_parts(self.domain, problem.inflow) if not part[0].zero
        ]

    def speeds(self, t: float, duration: float) -> Array:
        """The greatest speed through each cell, from its vertices and its centre."""
        geometry = self.domain.at(t)
        X = np.hstack([geometry.cell.vertices, geometry.cell.center])
        points = Points(geometry.points(X), np.arange(geometry.count))
        return np.linalg.norm(
            self.velocity.at(points, t) - self.domain.mesh_velocity(X, t, duration), axis=0
        ).max(axis=1)

    def scouted(self) -> Scouted:
        """The data that may be narrow."""
        return (
            [(self.u0, None)],
            [(g, None) for g in (self.f, self.reaction, self.velocity)],
            [*self.inflow],
        )

    def signal_velocities(self, points: Points, t: float) -> Array:
        """The velocity at the points, as ``(1, dim, points)``."""
        return self.velocity.at(points, t)[None, :, :, 0]
