"""Reads the JSON files of `skfem.io.json.to_file`. scikit-fem's reader checks no index."""

import json
from pathlib import Path

import numpy as np
import skfem

from .blocks import Block, Contents
from .refusals import damaged, unusable
from .skfem_order import MESH_TYPES, corner_order, node_order, side_corners
from .text import read_text, whole

# By the numbers of coordinates and of corners.
_SHAPES = {
    (1, 2): "line",
    (2, 3): "triangle",
    (2, 4): "quad",
    (3, 4): "tetra",
    (3, 8): "hexahedron",
}


def read_json(path: Path) -> Contents:
    """The points, cells, subdomains and boundaries of a mesh that scikit-fem saved as JSON."""
    try:
        saved = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise damaged(f"its JSON is not well-formed ({error})") from error
    if not isinstance(saved, dict) or not {"p", "t"} <= saved.keys():
        raise ValueError("it lacks the keys 'p' and 't', so it is not in scikit-fem's JSON format")
    points = _array(saved["p"], 2, "'p'").astype(float)
    cells = _indices(saved["t"], 2, len(points), "'t'")
    if (points.shape[1], cells.shape[1]) not in _SHAPES:
        raise unusable(f"'{cells.shape[1]} corners in {points.shape[1]}D'")
    shape = _SHAPES[points.shape[1], cells.shape[1]]
    straight, curved = MESH_TYPES[shape]
    # The file's facet numbers are those of this mesh.
    mesh = straight(np.ascontiguousarray(points.T), np.ascontiguousarray(cells.T), sort_t=False)
    nodes = cells[:, np.argsort(corner_order(shape))]
    if curved is not None and cells.max() + 1 < len(points):
        # A mesh of second order has its other nodes in 'p', in the order of its unknowns.
        dofs = skfem.assembly.Dofs(mesh, curved.elem())
        if len(points) == dofs.N:
            nodes = dofs.element_dofs.T[:, np.argsort(node_order(shape))].astype(np.int64)

    groups = {
        name: _indices(rows, 1, len(cells), f"the subdomain '{name}'")
        for name, rows in _groups(saved, "subdomains").items()
    }
    sides = {}
    for name, numbers in _groups(saved, "boundaries").items():
        facets = _indices(numbers, 1, mesh.nfacets, f"the boundary '{name}'")
        rows = mesh.f2t[0, facets]
        own_sides = np.argmax(mesh.t2f[:, rows] == facets, axis=0)
        sides[name] = np.column_stack([rows, side_corners(shape)[own_sides]])
    return Contents(points, [Block(shape, nodes, groups, sides=sides)])


def _groups(saved: dict[str, object], key: str) -> dict[str, object]:
    groups = saved.get(key) or {}
    if not isinstance(groups, dict):
        raise damaged(f"'{key}' does not map names to numbers")
    return groups


def _array(value: object, axes: int, where: str) -> np.ndarray:
    try:
        array = np.array(value)
    except ValueError:
        raise damaged(f"the rows of {where} differ in length") from None
    if array.ndim != axes or array.dtype.kind not in "iuf":
        raise damaged(f"{where} is not a {'table' if axes == 2 else 'list'} of numbers")
    return array


def _indices(value: object, axes: int, count: int, where: str) -> np.ndarray:
    indices = whole(_array(value, axes, where), where)
    if ((indices < 0) | (indices >= count)).any():
        raise damaged(f"{where} has a number outside 0 to {count - 1}")
    return indices
