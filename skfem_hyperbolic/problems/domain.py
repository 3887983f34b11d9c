"""Where a problem lives."""

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..space.geometry import Geometry
from ..space.periodic import Periodicity
from ..space.spaces import LagrangeSpace
from .data import Points


class Domain:
    """A checked mesh with its periodic sides."""

    def __init__(self, mesh: Any, periodic: Any) -> None:
        self.geometry = Geometry(mesh)
        self.periodicity = Periodicity(self.geometry, periodic)

    def __str__(self) -> str:
        axes = self.periodicity.axes
        periodic = f", periodic along axes {axes}" if axes else ""
        return f"{self.geometry.count} {self.geometry.cell.name} cells{periodic}"

    @cached_property
    def boundary_facets(self) -> Array:
        """The facets of the boundary, less the periodic ones."""
        return np.setdiff1d(self.geometry.mesh.boundary_facets(), self.periodicity.facet_pairs)

    @cached_property
    def centers(self) -> Points:
        """One point in each cell, to try the data at."""
        geometry = self.geometry
        return Points(geometry.points(geometry.cell.center), np.arange(geometry.count))

    def space(self, degree: int) -> LagrangeSpace:
        """The continuous space of this degree."""
        return LagrangeSpace(self.geometry, degree, self.periodicity)
