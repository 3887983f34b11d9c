"""Slab meshes and bases, for those who write their own time loop."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import skfem

from ..arrays import Array, real_number, whole_number
from ..io.spacetime import save_slabs
from ..methods.weak.spaces import check_cells, slab_space
from ..problems.domain import Domain
from ..slabs.patches import Patch, Quadrature
from ..slabs.prisms import Outputs
from ..slabs.simplices import SimplexSpace
from ..slabs.skfem_fields import Flattener
from ..space.element_space import ElementSpace
from ..space.spaces import Space


@dataclass(frozen=True, eq=False, repr=False)
class SlabMesh:
    """A mesh times the interval from `t0` to `t1`.

    `cells` is ``"prism"``, or over lines and triangles ``"simplex"``.
    """

    mesh: Any
    t0: float
    t1: float
    cells: str = "prism"
    _domain: Domain = field(init=False)

    def __post_init__(self) -> None:
        if real_number("t1", self.t1) <= real_number("t0", self.t0):
            raise ValueError(f"t1 must be later than t0, but they are {self.t1} and {self.t0}")
        object.__setattr__(self, "_domain", Domain(self.mesh, False))
        check_cells(self.cells, 1, 1)
        if self.cells == "simplex":
            self._slab()

    def __repr__(self) -> str:
        return (
            f"<SlabMesh of {self.cells} cells over {self._domain}, t = {self.t0:g} to {self.t1:g}>"
        )

    def _slab(self) -> Any:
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


class SlabBasis:
    """The functions on a slab, for scikit-fem's ``form.assemble(basis)``.

    The bases of `bottom`, `top` and `sides` have the same `N` unknowns.

    Parameters
    ----------
    slab
        A `SlabMesh`.
    degree, time_degree
        The degrees in space and time, which on simplices are equal.
    element
        On prisms, a scikit-fem element in place of the continuous one of `degree`.
    """

    def __init__(
        self, slab: SlabMesh, degree: int, time_degree: int, *, element: Any = None
    ) -> None:
        if not isinstance(slab, SlabMesh):
            raise TypeError(f"slab must be a SlabMesh, not {type(slab).__name__}")
        check_cells(
            slab.cells, degree, whole_number("time_degree", time_degree, 0), element is not None
        )
        self.slab, domain = slab, slab._domain
        spaces: Sequence[Space] = [domain.space(degree)]
        if element is not None:
            parts = element.elems if isinstance(element, skfem.ElementComposite) else [element]
            spaces = [ElementSpace(domain.geometry, part, domain.periodicity) for part in parts]
        self._space = slab_space(domain, spaces, time_degree, slab.cells)
        self._outputs = Outputs({str(f): s for f, s in enumerate(spaces)}, len(spaces) > 1)
        #: The number of unknowns
        self.N = self._space.fields.size * self._space.width
        self._place(self._space.cells)

    def __repr__(self) -> str:
        return f"<SlabBasis with {self.N} unknowns on {self.slab!r}>"

    def _place(self, patch: Patch) -> None:
        self._placed = Quadrature(patch, self._space.map(self.slab.t0, self.slab.t1))
        self._flat = Flattener(self._placed, len(patch.time_weights))
        # scikit-fem's forms read the attributes from here on.
        self.dx = self._flat(self._placed.dx * patch.time_weights[:, None])
        self.nelems = len(self.dx)
        self.X = np.zeros((0, self.dx.shape[1]))
        self.element_dofs = self._unknowns(patch.dofs).reshape(self.nelems, -1).T
        self.Nbfun = len(self.element_dofs)
        vars(self).pop("basis", None)

    def _on(self, patch: Patch) -> "SlabBasis":
        basis = copy.copy(self)
        basis._place(patch)
        return basis

    def _unknowns(self, dofs: Array) -> Array:
        return dofs[..., None] * self._space.width + np.arange(self._space.width)

    def _fields(self, jets: Sequence[Array]) -> tuple[Any, ...]:
        return tuple(self._flat.field(self._placed.values(f, jet)) for f, jet in enumerate(jets))

    @cached_property
    def basis(self) -> list[tuple[Any, ...]]:
        """Each local function at the quadrature points, as in a scikit-fem basis."""
        patch = self._placed.patch
        zeros = [patch.constant_jet(f, {}) for f in range(len(patch.tables))]
        return [
            self._fields(
                [*zeros[:f], time[:, None, None, :, None] * space[:, :, None], *zeros[f + 1 :]]
            )
            for f, table in enumerate(patch.tables)
            for space in np.moveaxis(table, 3, 0)
            for time in np.moveaxis(patch.time_table, 2, 0)
        ]

    def default_parameters(self) -> dict[str, Any]:
        """What forms find in ``w``."""
        return dict(self._flat.parameters())

    def _coefficients(self, vector: Array) -> Array:
        if np.shape(vector) != (self.N,):
            raise ValueError(f"the vector must have the shape ({self.N},), not {np.shape(vector)}")
        return np.reshape(vector, (-1, self._space.width))

    def interpolate(self, vector: Array) -> Any:
        """The slab function `vector` at the quadrature points, for use in a form."""
        fields = self._fields(self._placed.patch.jets(self._coefficients(vector)))
        return fields if len(fields) > 1 else fields[0]

    def zeros(self) -> Array:
        """A vector of `N` zeros."""
        return np.zeros(self.N)

    def bottom(self) -> "SlabBasis":
        """The basis on the mesh at t0, where the jump term is assembled."""
        return self._on(self._space.bottom)

    def top(self) -> "SlabBasis":
        """The basis on the mesh at t1."""
        return self._on(self._space.top)

    def sides(self, facets: Any = None) -> "SlabBasis":
        """The basis on boundary `facets` (all, a name or a test) times the interval."""
        return self._on(self._space.sides(self._facets(facets)))

    def _facets(self, facets: Any) -> Array:
        found = np.asarray(self.slab.mesh.normalize_facets(facets))
        if not len(found):
            raise ValueError("facets selects no facet of the mesh")
        return found

    def get_dofs(self, facets: Any = None) -> Array:
        """The unknowns on `sides`, for ``skfem.condense``."""
        space, chosen = self._space, self._facets(facets)
        chosen = space.cuts.walls(chosen) if isinstance(space, SimplexSpace) else chosen
        pairs = zip(space.fields.spaces, space.fields.index, strict=True)
        return self._unknowns(np.concatenate([i[s.trace(chosen).dofs] for s, i in pairs])).ravel()

    @cached_property
    def spatial(self) -> Any:
        """The scikit-fem basis on the mesh in which `extend` takes and `final` gives vectors."""
        return self._snapshot(np.zeros(self._space.spatial.size)).basis

    def _snapshot(self, state: Array) -> Any:
        vectors = self._space.spatial.named(self._outputs.spaces, state)
        return self._outputs.frame(self.slab.t1, vectors).snapshot()

    def extend(self, u: Array) -> Array:
        """The slab function that equals `u`, a vector of `spatial`, at all times."""
        if np.shape(u) != (self.spatial.N,):
            raise ValueError(f"u must have the shape ({self.spatial.N},), not {np.shape(u)}")
        fields = self._space.spatial
        parts = [u[i] for i in self.spatial.split_indices()] if self._outputs.mixed else [u]
        vectors = [space.from_basis(part) for space, part in zip(fields.spaces, parts, strict=True)]
        return self._space.extend(fields.join(vectors)).ravel()

    def final(self, vector: Array) -> Array:
        """The value at t1 of a slab function, as a vector of `spatial`."""
        return self._snapshot(self._space.final(self._coefficients(vector))).u
