"""Where a problem lives."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..slabs.motion import Motion
from ..space.geometry import Geometry
from ..space.periodic import Periodicity
from ..space.spaces import LagrangeSpace
from .data import Points, checked_values, takes_time
from .half_line import HalfLine


def _positions(motion: Any, X: Array, t: float) -> Array:
    return checked_values("motion", motion(X.copy(), t), X, t, (len(X),))


class Domain:
    """A checked mesh with its periodic sides and its motion."""

    def __init__(self, mesh: Any, periodic: Any, motion: Any = None) -> None:
        if isinstance(mesh, HalfLine):
            raise TypeError(
                "a HalfLine is the mesh of a ConservationLaw only, which SEVV solves; here, give "
                "a scikit-fem mesh of a finite interval"
            )
        self.geometry = Geometry(mesh)
        self.periodicity = Periodicity(self.geometry, periodic)
        self.motion = None
        if motion is not None:
            if not callable(motion) or not takes_time("motion", motion):
                raise TypeError("motion must be a function motion(X, t) of mesh points and time")
            self.motion = Motion(self.geometry, self.periodicity, partial(_positions, motion))

    def __str__(self) -> str:
        axes = self.periodicity.axes
        periodic = f", periodic along axes {axes}" if axes else ""
        moving = ", moving" if self.motion else ""
        return f"{self.geometry.count} {self.geometry.cell.name} cells{periodic}{moving}"

    @cached_property
    def boundary_facets(self) -> Array:
        """The facets of the boundary, less the periodic ones."""
        return np.setdiff1d(self.geometry.mesh.boundary_facets(), self.periodicity.facet_pairs)

    @property
    def has_interior_facets(self) -> bool:
        """Whether any two sides of cells meet."""
        return len(self.boundary_facets) < self.geometry.mesh.nfacets

    @cached_property
    def centers(self) -> Points:
        """One point in each cell, to try the data at."""
        geometry = self.geometry
        return Points(geometry.points(geometry.cell.center), np.arange(geometry.count))

    def at(self, t: float) -> Geometry:
        """The geometry at the time `t`."""
        return self.geometry if self.motion is None else self.motion.at(t)

    def mesh_velocity(self, X: Array, t: float, duration: float) -> Array:
        """ẋ at reference points of each cell, by differences over a small part of `duration`."""
        if self.motion is None:
            return np.zeros((self.geometry.dim, 1, 1))
        step = 1e-5 * duration
        return (self.at(t + step).points(X) - self.at(t - step).points(X)) / (2 * step)

    def space(self, degree: int) -> LagrangeSpace:
        """The continuous space of this degree."""
        return LagrangeSpace(self.geometry, degree, self.periodicity)
