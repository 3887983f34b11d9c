"""Uniform refinement of quadrilaterals and hexahedra that keeps their names and curved sides."""

from dataclasses import replace
from typing import Any

import numpy as np

from .geometry import Geometry
from .polynomials import lattice
from .spaces import LagrangeSpace


def split_boxes(geometry: Geometry) -> Any:
    """The mesh in which each cell is halved along each axis."""
    mesh, cell = geometry.mesh, geometry.cell
    corners = cell.vertices.astype(int)
    count = corners.shape[1]
    # The nodes of degree 2 are the new vertices. Child j lies at the parent's corner j.
    nodes = LagrangeSpace(geometry, 2)
    function = np.empty((3,) * cell.dim, dtype=int)
    function[tuple(lattice(cell, 2)[0])] = np.arange(function.size)
    children = function[tuple(corners[:, :, None] + corners[:, None, :])]
    points = np.empty((cell.dim, nodes.size))
    points[:, nodes.cell_dofs] = geometry.points(nodes.reference_nodes)
    cells = np.ascontiguousarray(nodes.cell_dofs[:, children].reshape(-1, count).T)
    fine = type(mesh)(points, cells)
    if geometry.degree > 1:
        X = (corners[:, :, None] + mesh.elem.doflocs.T[:, None]) / 2
        points = np.empty((cell.dim, fine.dofs.N))
        own = geometry.points(X.reshape(cell.dim, -1)).reshape(cell.dim, fine.nelements, -1)
        points[:, fine.dofs.element_dofs.T] = own
        fine = replace(fine, doflocs=points)

    parents, child = np.divmod(np.arange(fine.nelements), count)
    if mesh.subdomains:
        every = np.arange(mesh.nelements)
        groups = mesh.subdomains.items()
        fine._subdomains = {k: np.flatnonzero(np.isin(parents, every[v])) for k, v in groups}
    if mesh.boundaries:
        # A child's side lies in the same side of its parent if that has the child's corner.
        has_corner = np.array([np.isin(np.arange(count), side) for side in cell.refdom.facets])
        outer = np.where(has_corner[:, child], mesh.t2f[:, parents], -1)
        every = np.arange(mesh.nfacets)
        groups = mesh.boundaries.items()
        fine._boundaries = {k: np.unique(fine.t2f[np.isin(outer, every[v])]) for k, v in groups}
    return fine
