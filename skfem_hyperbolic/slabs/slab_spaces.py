"""The functions on one slab, and the prism kind of them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..space.cells import gauss
from ..space.fields import Fields
from ..space.integration import FacetRule, across
from ..space.periodic import Periodicity
from .motion import Motion, SlabMap
from .patches import Patch
from .prisms import Outputs, PrismSlab
from .protocol import Slab
from .timebasis import time_basis


class SlabSpace(ABC):
    """Slab functions, with coefficients of the shape ``(fields.size, width)``.

    Attributes
    ----------
    spatial
        The fields on the bottom and the top, where states live.
    fields
        The fields on the slab's own cells.
    """

    fields: Fields
    width: int

    def __init__(
        self, spatial: Fields, time_degree: int, periodicity: Periodicity, motion: Motion | None
    ) -> None:
        self.spatial, self.time_degree = spatial, time_degree
        self.periodicity, self.motion = periodicity, motion
        self.geometry = spatial.spaces[0].geometry
        self.degree = max(space.degree for space in spatial.spaces)
        #: The degree in time of the cells' volumes. Rules that integrate it exactly keep both
        #: constants and mass on a moving mesh.
        self._volume_degree = 0 if motion is None else self.geometry.dim * (time_degree + 1)

    def map(self, t0: float, t1: float) -> SlabMap:
        """The slab from `t0` to `t1`."""
        return SlabMap(self.geometry, t0, t1, self.motion, self.time_degree + 1)

    @cached_property
    def cells(self) -> Patch:
        """The rule on the slab's cells."""
        return self._cells()

    @cached_property
    def bottom(self) -> Patch:
        """The rule at τ = 0."""
        return self._level(0)

    @cached_property
    def top(self) -> Patch:
        """The rule at τ = 1."""
        return self._level(1)

    @abstractmethod
    def _cells(self) -> Patch: ...

    @abstractmethod
    def _level(self, tau: int) -> Patch: ...

    @abstractmethod
    def sides(self, facets: Array) -> Patch:
        """The rule on boundary facets of the mesh, times the interval."""

    @abstractmethod
    def interior_sides(self) -> tuple[Patch, Patch]:
        """The rule on interior and periodic facets, from each side."""

    @abstractmethod
    def extend(self, state: Array) -> Array:
        """The slab function that is `state` at all times."""

    @abstractmethod
    def final(self, coefficients: Array) -> Array:
        """The state at τ = 1."""

    @abstractmethod
    def probe(self, f: int, location: Any, tau: float) -> tuple[Any, Array]:
        """The matrix and the time functions that evaluate field `f` at located points."""

    @abstractmethod
    def slab(self, t0: float, t1: float, outputs: Outputs, coefficients: Array) -> Slab:
        """The solution with these coefficients."""


class PrismSpace(SlabSpace):
    """Spatial spaces times the Legendre polynomials of `time_degree`."""

    def __init__(
        self, spatial: Fields, time_degree: int, periodicity: Periodicity, motion: Motion | None
    ) -> None:
        super().__init__(spatial, time_degree, periodicity, motion)
        self.fields, self.basis = spatial, time_basis(time_degree)
        self.width = self.basis.size
        self._order = 2 * self.degree + 2
        self._times = gauss(time_degree + max(2, self._volume_degree // 2 + 1))

    def patch(
        self,
        cells: Array,
        X: Array,
        weights: Array,
        normals: Array | None = None,
        tau: int | None = None,
    ) -> Patch:
        """The rule of given points in space, at all times or at the level `tau`."""
        times, time_weights = self._times if tau is None else (np.array([tau]), np.ones(1))
        values = self.basis(times)
        distinct = {id(space): space for space in self.fields.spaces}
        tables = {key: space.jets(cells, X) for key, space in distinct.items()}
        return Patch(
            self.fields,
            cells,
            cells,
            X,
            times[None, :, None],
            weights,
            time_weights,
            np.array([values, values @ self.basis.derivative]),
            [tables[id(space)] for space in self.fields.spaces],
            normals,
            tau is not None,
        )

    def _cells(self) -> Patch:
        return self.patch(
            np.arange(self.geometry.count), *self.geometry.cell.quadrature(self._order)
        )

    def _level(self, tau: int) -> Patch:
        return self.patch(self.cells.cells, self.cells.X, self.cells.weights, tau=tau)

    def sides(self, facets: Array) -> Patch:
        rule = FacetRule(self.geometry, facets, self._order)
        return self.patch(rule.cells, rule.X, rule.weights, rule.reference_normals)

    def interior_sides(self) -> tuple[Patch, Patch]:
        geometry, (low, high) = self.geometry, self.periodicity.facet_pairs
        inner = np.flatnonzero(geometry.mesh.f2t[1] >= 0)
        opposite = [
            across(FacetRule(geometry, own, self._order), geometry, other, neighbour)
            for own, other, neighbour in ((inner, inner, 1), (low, high, 0))
            if len(own)
        ]
        first = self.sides(np.concatenate([inner, low]))
        cells = np.concatenate([cells for cells, _ in opposite])
        return first, self.patch(
            cells, np.concatenate([X for _, X in opposite], axis=1), first.weights
        )

    def extend(self, state: Array) -> Array:
        coefficients = np.zeros((len(state), self.width))
        coefficients[:, 0] = state
        return coefficients

    def final(self, coefficients: Array) -> Array:
        return coefficients @ self.basis.top

    def probe(self, f: int, location: Any, tau: float) -> tuple[Any, Array]:
        return self.fields.spaces[f].probe(location), self.basis(tau)[0]

    def slab(self, t0: float, t1: float, outputs: Outputs, coefficients: Array) -> Slab:
        return PrismSlab(t0, t1, outputs, self.fields.named(outputs.spaces, coefficients))
