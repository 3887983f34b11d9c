"""A rank's part of a problem, for a distributed run."""

import copy
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from ..arrays import Array
from ..linalg.team import Team
from ..space.spaces import LagrangeSpace
from .data import Data
from .domain import Domain


def _partition(domain: Domain, parts: int) -> Array:
    """Each cell's part, by METIS on the graph of the cells' facets."""
    import pymetis

    mesh = domain.geometry.mesh
    inner = mesh.f2t[:, mesh.f2t[1] >= 0]
    a, b = np.hstack([inner, mesh.f2t[0, domain.periodicity.facet_pairs]])
    a, b = a[a != b], b[a != b]
    graph = coo_array(
        (np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), (mesh.nelements,) * 2
    ).tocsr()
    owners = np.array(
        pymetis.part_graph(parts, pymetis.CSRAdjacency(graph.indptr, graph.indices))[1]
    )
    # On a handful of cells METIS may leave a part empty.
    return (
        owners if len(np.unique(owners)) == parts else np.arange(len(owners)) * parts // len(owners)
    )


class DomainPart(Domain):
    """The cells of one rank. The cuts to other ranks are no boundary."""

    def __init__(self, whole: Domain, team: Team) -> None:
        mesh = whole.geometry.mesh
        if mesh.nelements < team.size:
            raise ValueError(f"the mesh has {mesh.nelements} cells, too few for {team.size} ranks")
        self.whole = whole
        self._owners = team.joined(
            _partition(whole, team.size) if team.rank == 0 else np.empty(0, int)
        )
        self.cells = np.flatnonzero(self._owners == team.rank)
        # The vertices keep their order in each cell, so its functions and sides keep theirs.
        vertices, t = np.unique(mesh.t[:, self.cells], return_inverse=True)
        t = np.ascontiguousarray(t.reshape(len(mesh.t), -1))
        own = type(mesh)(np.ascontiguousarray(mesh.p[:, vertices]), t, sort_t=False)
        if whole.geometry.degree > 1:
            nodes = np.empty((mesh.dim(), own.dofs.N))
            nodes[:, own.dofs.element_dofs.T] = whole.geometry.nodes[:, self.cells]
            own = type(mesh)(nodes, t, sort_t=False)
        groups, everything = (mesh.subdomains or {}).items(), np.arange(mesh.nelements)
        own._subdomains = {k: np.flatnonzero(np.isin(self.cells, everything[v])) for k, v in groups}
        super().__init__(own, False)
        self.geometry.team = team
        self.boundary_facets = self.facets(whole.boundary_facets)

    def facets(self, facets: Array) -> Array:
        """Those of the whole mesh's boundary `facets` that lie in this part, in its numbering."""
        cells, sides = self.whole.geometry.facet_sides(facets)
        mine = self._owners[cells] == self.geometry.team.rank
        return self.geometry.mesh.t2f[sides[mine], np.searchsorted(self.cells, cells[mine])]

    def space(self, degree: int) -> LagrangeSpace:
        from ..linalg.petsc import SharedUnknowns

        whole, team = self.whole.space(degree), self.geometry.team
        space, numbers = whole.part(self.geometry, self.cells)
        owners = np.full(whole.size, team.size)
        np.minimum.at(owners, whole.cell_dofs, self._owners[:, None])
        owners = owners[: whole.size - len(self._owners) * whole.interior_count]
        by_owner = np.argsort(np.argsort(owners, kind="stable"))
        shared = by_owner[numbers[numbers < len(owners)]]
        space.halo = SharedUnknowns(shared, int((owners == team.rank).sum()))
        space.halo.whole_numbers = numbers
        space.whole = partial(self.whole.space, degree)
        return space

    def restrict(self, value: Any) -> Any:
        """Data, facets, or lists of these or of their pairs, as far as they lie in this part."""
        if isinstance(value, Data) and value.regions is not None:
            value = copy.copy(value)
            value.regions = value.regions[self.cells]
        elif isinstance(value, np.ndarray):
            return self.facets(value)
        elif isinstance(value, tuple):
            return tuple(map(self.restrict, value))
        elif isinstance(value, list):
            items = map(self.restrict, value)
            return [item for item in items if len(item[-1] if isinstance(item, tuple) else item)]
        return value


def distribute(problem: Any, team: Team) -> Any:
    """A copy of a wave or transport problem whose checked data is this rank's part of it."""
    data = copy.copy(problem._equation)
    data.domain = part = DomainPart(data.domain, team)
    for name, value in vars(data).items():
        # A node can be fixed by a facet of another rank, so those conditions stay whole.
        if name != "dirichlet":
            setattr(data, name, part.restrict(value))
    result = copy.copy(problem)
    object.__setattr__(result, "_equation", data)
    return result
