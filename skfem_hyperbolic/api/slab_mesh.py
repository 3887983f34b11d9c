"""The cells of one slab, for those who write their own time loop."""

from dataclasses import KW_ONLY, dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from ..arrays import real_number
from ..io.spacetime import save_slabs
from ..methods.slab_cells import check_cells, slab_space
from ..problems.domain import Domain
from ..slabs.prisms import Outputs
from ..slabs.protocol import Slab


@dataclass(frozen=True, eq=False, repr=False)
class SlabMesh:
    """A mesh times the interval from `t0` to `t1`.

    Parameters
    ----------
    cells
        ``"prism"``, or over lines and triangles ``"simplex"``.
    periodic
        `True`, or a tuple of the axes along which the mesh's sides match.

    Examples
    --------
    >>> import skfem, skfem_hyperbolic as sh
    >>> sh.SlabMesh(skfem.MeshTri(), 0, 0.5)
    <SlabMesh of prism cells over 2 triangle cells, t = 0 to 0.5>
    """

    mesh: Any
    t0: float
    t1: float
    cells: str = "prism"
    _: KW_ONLY
    periodic: bool | tuple[int, ...] = False
    _domain: Domain = field(init=False)

    def __post_init__(self) -> None:
        if real_number("t1", self.t1) <= real_number("t0", self.t0):
            raise ValueError(f"t1 must be later than t0, but they are {self.t1} and {self.t0}")
        object.__setattr__(self, "_domain", Domain(self.mesh, self.periodic))
        check_cells(self.cells, 1, 1)
        if self.cells == "simplex":
            self._slab()

    def __repr__(self) -> str:
        return (
            f"<SlabMesh of {self.cells} cells over {self._domain}, t = {self.t0:g} to {self.t1:g}>"
        )

    def _slab(self) -> Slab:
        spatial = self._domain.space(1)
        space = slab_space(self._domain, [spatial], 1, self.cells)
        zero = np.zeros((space.fields.size, space.width))
        return space.slab(self.t0, self.t1, Outputs({"u": spatial}), zero)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the cells to a ``.vtu`` file, with time as the last axis."""
        save_slabs([self._slab()], path, fields=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw the cells' edges, and return the matplotlib axes."""
        from ..visuals.meshes import plot_slabs

        return plot_slabs([self._slab()], ax)
