"""Right-hand sides on a slab, as coefficients of the time basis."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..problems.data import Data
from ..problems.sources import Sources
from ..slabs.timebasis import TimeBasis
from ..space.integration import CellIntegrals, FacetIntegrals
from ..space.spaces import LagrangeSpace


class Loads:
    """The vector F(t) of volume, boundary and point sources."""

    def __init__(
        self,
        space: LagrangeSpace,
        terms: Sequence[tuple[Data, CellIntegrals | FacetIntegrals]],
        sources: Sources | None = None,
    ) -> None:
        #: The part that does not change in time
        self.steady = np.zeros(space.size)
        for data, integrals in terms:
            if not (data.unsteady or data.zero):
                self.steady += integrals.load_of(data.at)
        self._terms = [term for term in terms if term[0].unsteady]
        self._sources = sources
        if sources:
            self._spikes = space.probe_points(sources.positions, "sources").T
        self.unsteady = bool(self._terms or sources)

    def changing(self, times: Array) -> Array:
        """The rest of F, as ``(unknowns, times)``."""
        if self._sources:
            loads = self._spikes @ self._sources.signals(times)
        else:
            loads = np.zeros((len(self.steady), len(times)))
        for data, integrals in self._terms:
            for column, t in enumerate(times.tolist()):
                loads[:, column] += integrals.load_of(partial(data.at, t=t))
        return loads

    def modes(self, basis: TimeBasis, t0: float, t1: float) -> Array:
        """The projection of `changing` on a slab, as ``(unknowns, q + 1)``."""
        return self.changing(t0 + (t1 - t0) * basis.points) @ basis.projection.T
