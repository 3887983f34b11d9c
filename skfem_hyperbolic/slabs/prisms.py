"""Solutions on prism slabs: a finite element space times polynomials in time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, chunks
from ..space.geometry import Geometry
from ..space.spaces import LagrangeSpace
from .protocol import Receivers, Snapshot
from .timebasis import time_basis


@dataclass(frozen=True, eq=False, repr=False)
class VectorFrame:
    """A `Frame` whose fields are vectors of one space."""

    t: float
    space: LagrangeSpace
    vectors: Mapping[str, Array]

    @property
    def geometry(self) -> Geometry:
        return self.space.geometry

    @property
    def degree(self) -> int:
        return self.space.degree

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.vectors)

    def sample(self, field: str, X: Array) -> Array:
        return self.space.sample(self.vectors[field], X)

    def evaluate(self, field: str, x: Array, name: str = "x") -> Array:
        location = self.space.locator.locate(x, name)
        values = np.empty(len(location))
        for part in chunks(len(location), self.space.cell_dofs.shape[1]):
            values[part] = self.space.probe(location[part]) @ self.vectors[field]
        return values

    def snapshot(self) -> Snapshot:
        vectors = (self.space.to_basis(vector) for vector in self.vectors.values())
        return Snapshot(self.t, self.space.basis(), *vectors)


@dataclass(frozen=True, eq=False, repr=False)
class PrismSlab:
    """A `Slab` with coefficients ``(unknowns, q + 1)`` for each field.

    They stay in the solver's own coordinates, and `decode` turns columns of them into vectors of
    the space, so a slab that nobody looks at costs no change of basis.
    """

    t0: float
    t1: float
    space: LagrangeSpace
    coefficients: Mapping[str, Array]
    decode: Callable[[Array], Array]

    @property
    def time_degree(self) -> int:
        return next(iter(self.coefficients.values())).shape[1] - 1

    def _modes(self, times: Array | float) -> Array:
        return time_basis(self.time_degree)((times - self.t0) / (self.t1 - self.t0)).T

    def at(self, t: float) -> VectorFrame:
        modes = self._modes(t)
        vectors = self.decode(np.hstack([block @ modes for block in self.coefficients.values()]))
        return VectorFrame(t, self.space, dict(zip(self.coefficients, vectors.T, strict=True)))

    def record(self, receivers: Receivers, times: Array) -> Array:
        main = self.decode(next(iter(self.coefficients.values())))
        return receivers.matrix(self.space) @ main @ self._modes(times)
