"""The half line, which stands in for a mesh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skfem import MeshLine1

from ..arrays import Array, real_number, whole_number

#: In scales: the y at which x is 1 to round-off. Data for infinity is taken there.
FAR = 36.0
#: In scales: how much of the last cell is drawn. That is 95% of it in x.
_SHOWN = 3.0


def line_mesh(edges: Array) -> Any:
    """The mesh of the cells between consecutive `edges`."""
    first = np.arange(len(edges) - 1)
    return MeshLine1(edges[None], np.vstack([first, first + 1]))


@dataclass(frozen=True)
class HalfLine:
    """The domain 0 ≤ y < ∞, as the mesh of a `ConservationLaw` that `SEVV` solves.

    The cells are equal in −1 ≤ x ≤ 1, with y = −scale·ln((1 − x)/2), (2.2) of Jiang and Xu. Data,
    points and results are all in y. The one boundary is named ``"left"``.

    Parameters
    ----------
    cells
        Their number. The last one reaches from scale·ln(cells) to infinity.
    scale
        A length. Half of the cells lie below 0.69 scales, so choose it as large as the region
        that matters.
    """

    cells: int
    scale: float = 1

    def __post_init__(self) -> None:
        whole_number("cells", self.cells, 1)
        if real_number("scale", self.scale) <= 0:
            raise ValueError(f"scale must be a positive length, not {self.scale}")

    def dim(self) -> int:
        """The dimension, as for a scikit-fem mesh."""
        return 1

    @property
    def nelements(self) -> int:
        """The number of cells, as for a scikit-fem mesh."""
        return int(self.cells)

    def refined(self, times: int = 1) -> "HalfLine":
        """The half line with each cell halved in x, so many `times`."""
        return replace(self, cells=self.cells * 2 ** whole_number("times", times, 0))

    def _physical(self, position: Array) -> Array:
        """y at a `position`, which counts cells from 0 at y = 0 to `cells` at infinity."""
        share = np.minimum(position / self.cells, -np.expm1(-FAR))
        return -np.log1p(-share) * self.scale

    def _position(self, y: Array) -> Array:
        return -np.expm1(-y / self.scale) * self.cells

    def _shown(self) -> Any:
        """The cells as a mesh in y, with the last one cut short."""
        edges = self._physical(np.arange(self.cells))
        mesh = line_mesh(np.append(edges, edges[-1] + _SHOWN * self.scale))
        return mesh.with_boundaries({"left": np.array([0])})
