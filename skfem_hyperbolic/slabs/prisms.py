"""Solutions on prism slabs: a finite element space times polynomials in time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from skfem import ElementComposite

from ..arrays import Array
from ..space.geometry import Geometry
from ..space.spaces import Space
from .motion import Motion
from .protocol import Receivers, Snapshot
from .timebasis import time_basis


@dataclass(frozen=True, eq=False, repr=False)
class VectorFrame:
    """A `Frame` whose fields are vectors of their spaces.

    The snapshot of a `mixed` frame is one vector of a composite element; else the fields share
    one space, and are the snapshot's u and v.
    """

    t: float
    spaces: Mapping[str, Space]
    vectors: Mapping[str, Array]
    mixed: bool = False
    cell_data: Mapping[str, Array] = field(default_factory=dict)

    @property
    def geometry(self) -> Geometry:
        return next(iter(self.spaces.values())).geometry

    @property
    def degree(self) -> int:
        return max(space.degree for space in self.spaces.values())

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.spaces)

    @property
    def whole(self) -> "VectorFrame":
        return self

    def sample(self, field: str, X: Array) -> Array:
        return self.spaces[field].sample(self.vectors[field], X)

    def evaluate(self, field: str, x: Array, name: str = "x") -> Array:
        return self.spaces[field].evaluate_points(self.vectors[field], x, name)

    def with_cell_data(self, cell_data: Mapping[str, Array]) -> Self:
        return replace(self, cell_data=cell_data)

    def snapshot(self) -> Snapshot:
        self.geometry.require_whole("snapshot")
        vectors = [space.to_basis(self.vectors[name]) for name, space in self.spaces.items()]
        richest = max(self.spaces.values(), key=lambda space: space.degree)
        if not self.mixed:
            return Snapshot(self.t, richest.basis(), *vectors, _names=self.fields)
        basis = richest.basis(ElementComposite(*(space.element for space in self.spaces.values())))
        whole = basis.zeros()
        whole[np.concatenate(basis.split_indices())] = np.concatenate(vectors)
        return Snapshot(self.t, basis, whole, _names=self.fields)


@dataclass(frozen=True, eq=False, repr=False)
class Outputs:
    """The fields that users see, on the mesh as it stands or moves."""

    spaces: Mapping[str, Space]
    mixed: bool = False
    motion: Motion | None = None
    cell_data: Mapping[str, Array] = field(default_factory=dict)

    def frame(self, t: float, vectors: Mapping[str, Array]) -> VectorFrame:
        """The frame of these vectors."""
        spaces = self.spaces
        if self.motion is not None:
            geometry = self.motion.at(t)
            spaces = {name: space.moved(geometry) for name, space in spaces.items()}
        return VectorFrame(t, spaces, vectors, self.mixed, self.cell_data)


@dataclass(frozen=True, eq=False, repr=False)
class PrismSlab:
    """A `Slab` with coefficients ``(unknowns, q + 1)`` for each field.

    They stay in the solver's own coordinates, and `decode` turns columns of them into vectors of
    the space, so a slab that nobody looks at costs no change of basis.
    """

    t0: float
    t1: float
    outputs: Outputs
    coefficients: Mapping[str, Array]
    decode: Callable[[Array], Array] = np.asarray

    @property
    def time_degree(self) -> int:
        return next(iter(self.coefficients.values())).shape[1] - 1

    def _modes(self, times: Array | float) -> Array:
        return time_basis(self.time_degree)((times - self.t0) / (self.t1 - self.t0)).T

    def at(self, t: float) -> VectorFrame:
        modes = self._modes(t)
        return self.outputs.frame(
            t, {name: self.decode(block @ modes)[:, 0] for name, block in self.coefficients.items()}
        )

    def record(self, receivers: Receivers, times: Array) -> Array:
        if self.outputs.motion is not None:
            return receivers.frame_by_frame(self, times)
        name, space = next(iter(self.outputs.spaces.items()))
        values = receivers.matrix(space) @ self.decode(self.coefficients[name]) @ self._modes(times)
        return space.geometry.total(values).reshape(*space.shape, -1, len(times))

    def with_cell_data(self, cell_data: Mapping[str, Array]) -> Self:
        return replace(self, outputs=replace(self.outputs, cell_data=cell_data))
