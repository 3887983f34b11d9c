"""Dirichlet data on the unknowns of a space."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..problems.data import Data, Points
from ..problems.domain import Domain
from ..slabs.motion import Motion
from ..space.spaces import Space


class DirichletNodes:
    """The unknowns that Dirichlet conditions fix. Where two meet, the later one holds."""

    def __init__(
        self, space: Space, parts: Sequence[tuple[Data, Array]], motion: Motion | None = None
    ) -> None:
        self._motion = motion
        self._parts = [(data, space.trace(facets)) for data, facets in parts]
        self._points = [space.geometry.points(trace.X, trace.cells) for _, trace in self._parts]
        self.free = np.ones(space.size, dtype=bool)
        for _, trace in self._parts:
            self.free[trace.dofs] = False
        self.fixed = np.flatnonzero(~self.free)
        self.unsteady = any(self._changes(data) for data, _ in parts)

    def _changes(self, data: Data) -> bool:
        return data.unsteady or (self._motion is not None and not data.piecewise_constant)

    def values(self, times: Sequence[float] | Array) -> Array:
        """The data ``(fixed, times)``."""
        values = np.empty((len(self.fixed), len(times)))
        for (data, trace), x in zip(self._parts, self._points, strict=True):
            samples = []
            for t in map(float, times[: None if self._changes(data) else 1]):
                if self._motion is not None:
                    x = self._motion.at(t).points(trace.X, trace.cells)
                samples.append(trace.fit(data.at(Points(x, trace.cells, trace.X), t)))
            values[np.searchsorted(self.fixed, trace.dofs)] = np.transpose(samples)
        return values


class _PartOfNodes(DirichletNodes):
    """The nodes of a whole space that lie in a rank's part, though their facets may not."""

    def __init__(self, whole: DirichletNodes, numbers: Array) -> None:
        self._whole, self.unsteady = whole, whole.unsteady
        self.free = whole.free[numbers]
        self.fixed = np.flatnonzero(~self.free)
        self._rows = np.searchsorted(whole.fixed, numbers[self.fixed])

    def values(self, times: Sequence[float] | Array) -> Array:
        return self._whole.values(times)[self._rows]


def dirichlet_nodes(
    domain: Domain, space: Space, parts: Sequence[tuple[Data, Array]]
) -> DirichletNodes:
    """The `DirichletNodes` of `space`; on a rank's part, `parts` are those of the whole mesh."""
    if domain.whole is domain:
        return DirichletNodes(space, parts, domain.motion)
    return _PartOfNodes(DirichletNodes(space.whole, parts), space.whole_numbers)
