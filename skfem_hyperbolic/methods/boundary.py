"""Dirichlet data at the nodes of a space."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..problems.data import Data, Points
from ..space.spaces import LagrangeSpace


class DirichletNodes:
    """The unknowns that Dirichlet conditions fix. Where two meet, the later one holds."""

    def __init__(self, space: LagrangeSpace, parts: Sequence[tuple[Data, Array]]) -> None:
        self.free = np.ones(space.size, dtype=bool)
        self._parts = []
        for data, facets in parts:
            dofs, cells, x = space.facet_nodes(facets)
            self.free[dofs] = False
            self._parts.append((data, dofs, Points(x[:, :, None], cells)))
        self.fixed = np.flatnonzero(~self.free)
        self.unsteady = any(data.unsteady for data, _ in parts)

    def values(self, times: Sequence[float] | Array) -> Array:
        """The data ``(fixed, times)``."""
        values = np.empty((len(self.fixed), len(times)))
        for data, dofs, points in self._parts:
            samples = [data.at(points, float(t)) for t in times[: None if data.unsteady else 1]]
            values[np.searchsorted(self.fixed, dofs)] = np.hstack(samples)
        return values
