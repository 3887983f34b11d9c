"""The functions on one slab, for those who write their own time loop."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import skfem
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from ..arrays import Array, as_points, real_array, whole_number
from ..linalg.backend import Backend
from ..methods.operators import AssembledPencil
from ..methods.slab_cells import check_cells, slab_space
from ..problems.callers import FormCaller, functional
from ..problems.data import Data
from ..problems.forms import check_data_name
from ..problems.terms import L2Product, data_load
from ..slabs.assembly import Integral, KroneckerTerm, load, merged, widened
from ..slabs.jets import ZERO, Jets
from ..slabs.patches import Quadrature
from ..slabs.prisms import Outputs
from ..slabs.protocol import Snapshot
from ..slabs.simplices import SimplexSpace
from ..slabs.skfem_fields import FormArguments, SlabField
from ..slabs.slab_spaces import InteriorFacets, Region, SlabSpace
from ..space.element_space import ElementSpace
from ..space.spaces import Space
from .slab_mesh import SlabMesh


class SlabBasis:
    """The functions on a slab, and the assembler that `Forms` uses.

    It also works with scikit-fem's own ``form.assemble(basis)``, which is much slower. The bases
    of `bottom`, `top`, `sides` and `interior` have the same `N` unknowns.

    Parameters
    ----------
    slab
        A `SlabMesh`.
    degree, time_degree
        The degrees in space and time, which on simplices are equal.
    element
        On prisms, a scikit-fem element in place of the continuous one of `degree`.

    Examples
    --------
    >>> import skfem, skfem_hyperbolic as sh
    >>> basis = sh.SlabBasis(sh.SlabMesh(skfem.MeshTri(), 0, 2), degree=1, time_degree=1)
    >>> u = basis.project(lambda x, t: x[0] * t)
    >>> round(basis.assemble(skfem.Functional(lambda w: w.a * w.u), a=3, u=u), 12)
    3.0
    """

    def __init__(
        self, slab: SlabMesh, degree: int, time_degree: int, *, element: Any = None
    ) -> None:
        if not isinstance(slab, SlabMesh):
            raise TypeError(f"slab must be a SlabMesh, not {type(slab).__name__}")
        check_cells(slab.cells, degree, whole_number("time_degree", time_degree, 0))
        domain = slab._domain
        spaces: Sequence[Space] = [domain.space(degree)]
        if element is not None:
            parts = element.elems if isinstance(element, skfem.ElementComposite) else [element]
            spaces = [ElementSpace(domain.geometry, part, domain.periodicity) for part in parts]
        self._set_up(slab, slab_space(domain, spaces, time_degree, slab.cells))

    def _set_up(self, slab: SlabMesh, space: SlabSpace) -> None:
        self.slab = slab
        self._space = space
        spaces = space.spatial.spaces
        self._outputs = Outputs({str(f): own for f, own in enumerate(spaces)}, len(spaces) > 1)
        self._region: Region = None
        self._level: int | None = None
        #: The number of unknowns
        self.N = space.fields.size * space.width

    @classmethod
    def _of_space(cls, slab: SlabMesh, space: SlabSpace) -> Self:
        basis = cls.__new__(cls)
        basis._set_up(slab, space)
        return basis

    def __repr__(self) -> str:
        return f"<SlabBasis with {self.N} unknowns on {self.slab!r}>"

    def _on(self, region: Region, level: int | None = None) -> "SlabBasis":
        basis = self._of_space(self.slab, self._space)
        basis._region = region
        basis._level = level
        basis._integrals()  # What this space cannot integrate over is refused at once.
        return basis

    def bottom(self) -> "SlabBasis":
        """This basis at t0, where the jump term is assembled."""
        return self._on(self._region, 0)

    def top(self) -> "SlabBasis":
        """This basis at t1."""
        return self._on(self._region, 1)

    def sides(self, facets: Any = None) -> "SlabBasis":
        """The basis on boundary `facets` (all, a name or a test) times the interval."""
        return self._on(self._facets(facets))

    def interior(self) -> "SlabBasis":
        """The basis on interior and periodic facets times the interval, on prisms.

        `assemble` calls a bilinear form on it for each pair of sides ``w.idx``, and adds them up.
        """
        if not len(self.slab._domain.interior_facets):
            raise ValueError("the mesh has no interior facets")
        return self._on(InteriorFacets())

    def _facets(self, facets: Any) -> Array:
        domain = self.slab._domain
        if facets is None:
            return domain.boundary_facets
        found = np.asarray(self.slab.mesh.normalize_facets(facets))
        if not len(found):
            raise ValueError("facets selects no facet of the mesh")
        if np.isin(found, domain.periodicity.facet_pairs).any():
            raise ValueError("facets lie on a periodic side, which is part of interior()")
        return found

    def _integrals(self) -> list[Integral]:
        if isinstance(self._region, np.ndarray) and not len(self._region):
            raise ValueError("the mesh has no sides, since all are periodic")
        mapping = self._space.map(self.slab.t0, self.slab.t1)
        return [Integral(own, mapping) for own in self._space.pairings(self._region, self._level)]

    def assemble(self, form: Any, **data: Any) -> Any:
        """Integrate a form, by calling it a few times whatever the degree.

        Parameters
        ----------
        form
            A ``BilinearForm``, a ``LinearForm`` or a ``Functional``. Its value at a point may
            depend only on its arguments at that point.
        **data
            What the form finds in ``w``: data of any kind, or a vector of this basis.

        Returns
        -------
        scipy.sparse.csr_array, ndarray or float
        """
        if not isinstance(form, skfem.BilinearForm | skfem.LinearForm | skfem.Functional):
            raise TypeError(f"form must be a BilinearForm, LinearForm or Functional, not {form!r}")
        integrals = self._integrals()
        if isinstance(form, skfem.BilinearForm):
            terms = []
            for own in integrals:
                caller = FormCaller("form", form, *self._arguments(own, data))
                terms += own.terms(caller.coefficients(None, trusted=False))
            return self._matrix(terms)
        if isinstance(self._region, InteriorFacets):
            raise TypeError("on interior facets, form must be a BilinearForm")
        (own,) = integrals
        if isinstance(form, skfem.Functional):
            values = functional("form", form, *self._arguments(own, data))
            return float(own.measure.integrate(values).sum())
        caller = FormCaller("form", form, *self._arguments(own, data))
        caller.check_load()
        return load(own.test, caller.load()).ravel()

    def _arguments(self, integral: Integral, given: Mapping[str, Any]) -> tuple[Any, ...]:
        """The data, the points and the slab functions that a form is called with."""
        data: dict[str, Data] = {}
        functions = {}
        dim = integral.points.dim
        for name, value in given.items():
            check_data_name(name)
            if isinstance(value, skfem.DiscreteField):
                functions[name] = value
            elif isinstance(value, np.ndarray) and value.shape == (self.N,):
                functions[name] = self._interpolated(integral.trial, value)
            elif isinstance(value, np.ndarray) and value.shape == (self.spatial.N,) != (dim,):
                raise ValueError(
                    f"{name} is a vector of basis.spatial; make it one of the slab with extend"
                )
            else:
                data[name] = self.slab._domain.data(name, value, components=None)
        return data, integral.points, functions or None

    def _matrix(self, terms: Sequence[KroneckerTerm]) -> csr_array:
        dofs = widened(self._space.fields.cell_dofs, self._space.width)
        parts = (term.coupled().sparse(dofs, self.N) for term in terms)
        return sum(parts, csr_array((self.N, self.N)))

    def project(self, function: Any) -> Array:
        """The L2 projection over the slab of any data, or of a tuple with data for each field."""
        if self._region is not None or self._level is not None:
            raise ValueError("project needs the basis of the whole slab")
        space = self._space
        spaces = space.spatial.spaces
        values = [function] if len(spaces) == 1 else function
        if not isinstance(values, tuple | list) or len(values) != len(spaces):
            raise TypeError(f"function must be a tuple with data for each of {len(spaces)} fields")
        (integral,) = self._integrals()
        right = np.zeros((space.fields.size, space.width))
        for position, (own, value) in enumerate(zip(spaces, values, strict=True)):
            data = self.slab._domain.data("function", value, components=own.shape)
            right += data_load(data, None, position).vector(integral.measure)
        # The time basis is orthonormal, so each of its functions has the same matrix in space.
        terms = integral.terms(L2Product().coefficients(integral.points))
        free = np.ones(space.fields.size, dtype=bool)
        mass = AssembledPencil(space, [merged(terms, len(space.fields.cell_dofs))], free, True)
        solve = mass.factorize(np.ones((1, 1)), Backend())
        return np.hstack([solve(column[:, None]) for column in right.T]).ravel()

    def probes(self, x: ArrayLike, t: ArrayLike | None = None) -> csr_array:
        """The matrix that evaluates a vector of this basis at points.

        Parameters
        ----------
        x, t
            Points ``(dim, n)``, and one time or one for each; by default t1. Without `t`, `x` may
            be ``(dim + 1, n)`` with the times as its last row.

        Returns
        -------
        scipy.sparse.csr_array
            One row for each point; for vectors or several fields, those of one entry after those
            of another.
        """
        space, slab = self._space, self.slab
        dim = space.geometry.dim
        points = real_array("x", x)
        if t is None and points.ndim == 2 and len(points) == dim + 1:
            points, t = points[:-1], points[-1]
        points = as_points("x", points, dim).reshape(dim, -1)
        times = real_array("t", slab.t1 if t is None else t).ravel()
        if times.size not in (1, points.shape[1]):
            raise ValueError(f"t must be one time or {points.shape[1]}, not {times.size}")
        tau = np.broadcast_to((times - slab.t0) / (slab.t1 - slab.t0), points.shape[1])
        if (np.abs(tau - 0.5) > 0.5 + 1e-9).any():
            raise ValueError(f"t must lie within the slab, from {slab.t0:g} to {slab.t1:g}")
        location = space.spatial.spaces[0].locator.locate(points)
        blocks = []
        for position, index in enumerate(space.fields.index):
            matrix, modes = space.probe(position, location, tau)
            entries = matrix.tocoo()
            values = entries.data[:, None] * modes[entries.row % len(modes)]
            places = np.repeat(entries.row, space.width), widened(index[entries.col], space.width)
            blocks.append(csr_array((values.ravel(), places), (matrix.shape[0], self.N)))
        return csr_array(vstack(blocks))

    def _coefficients(self, vector: Array) -> Array:
        if np.shape(vector) != (self.N,):
            raise ValueError(f"the vector must have the shape ({self.N},), not {np.shape(vector)}")
        return np.reshape(vector, (-1, self._space.width))

    def _interpolated(self, points: Quadrature, vector: Array) -> Any:
        jets = points.jets(self._coefficients(vector))
        fields = FormArguments(points, points.shape[1]).fields(jets)
        return tuple(fields) if len(fields) > 1 else fields[0]

    def interpolate(self, vector: Array) -> Any:
        """The slab function `vector` at the quadrature points, for use in a form."""
        return self._interpolated(self._points, vector)

    def zeros(self) -> Array:
        """A vector of `N` zeros."""
        return np.zeros(self.N)

    def get_dofs(self, facets: Any = None) -> Array:
        """The unknowns on `sides`, for ``skfem.condense``."""
        space, chosen = self._space, self._facets(facets)
        if not len(chosen):
            return np.empty(0, dtype=int)
        chosen = space.cuts.walls(chosen) if isinstance(space, SimplexSpace) else chosen
        pairs = zip(space.fields.spaces, space.fields.index, strict=True)
        return widened(np.concatenate([i[s.trace(chosen).dofs] for s, i in pairs]), space.width)

    @cached_property
    def spatial(self) -> Any:
        """The scikit-fem basis on the mesh in which `extend` takes and `final` gives vectors."""
        return self._snapshot(np.zeros(self._space.spatial.size)).basis

    def _snapshot(self, state: Array) -> Snapshot:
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
        state = self._space.final(self._coefficients(vector))
        if self._outputs.mixed:
            return self._snapshot(state).u
        return self._space.spatial.spaces[0].to_basis(state)

    # scikit-fem's own assembly reads the attributes from here on.

    @cached_property
    def _points(self) -> Quadrature:
        if isinstance(self._region, InteriorFacets):
            raise ValueError("interior facets have two sides; use basis.assemble(form)")
        return self._integrals()[0].measure

    @cached_property
    def _layout(self) -> FormArguments:
        return FormArguments(self._points, self._points.shape[1])

    @cached_property
    def dx(self) -> Array:
        patch = self._points.patch
        return self._layout.flattened(
            self._points.size * patch.weights * patch.time_weights[:, None]
        )

    @cached_property
    def element_dofs(self) -> Array:
        return widened(self._points.patch.dofs, self._space.width).T

    @property
    def nelems(self) -> int:
        return len(self.dx)

    @property
    def Nbfun(self) -> int:
        return len(self.element_dofs)

    @property
    def X(self) -> Array:
        return np.zeros((0, self.dx.shape[1]))

    @cached_property
    def basis(self) -> list[tuple[SlabField, ...]]:
        patch = self._points.patch
        count = patch.dofs.shape[1]

        def reference(function: int, mode: int, key: tuple[int, int, int]) -> Array:
            table, functions = patch.table(key)
            own = range(count)[functions]
            if function not in own:
                return ZERO
            return patch.time_table[key[1], :, mode, None] * table[:, None, :, own.index(function)]

        each = (
            Jets(partial(reference, i, m)) for i in range(count) for m in range(self._space.width)
        )
        return [tuple(self._layout.fields(self._points.from_reference(jets))) for jets in each]

    def default_parameters(self) -> dict[str, Any]:
        return dict(self._layout.parameters({}, {}))
