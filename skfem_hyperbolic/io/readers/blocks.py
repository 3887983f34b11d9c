"""The cells of a mesh file, as every reader hands them over, and the order of their nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

#: The nodes of a cell, each given by the corners of the vertex, edge, face or cell that it centres.
Layout = tuple[frozenset[int], ...]


def layout(corners: int, others: str = "") -> Layout:
    """The corners and then `others`, where "01 12" stands for the midpoints of two edges."""
    centres = (frozenset(map(int, word)) for word in others.split())
    return (*(frozenset([corner]) for corner in range(corners)), *centres)


@dataclass(frozen=True)
class Shape:
    """A cell shape, with the node counts that can be used and its nodes in VTK's order."""

    dim: int
    corners: int
    node_counts: Sequence[int]
    nodes: Layout


SHAPES = {
    "vertex": Shape(0, 1, (1,), layout(1)),
    # The inner nodes of a straight line do not change its shape, so any order will do.
    "line": Shape(1, 2, range(2, 12), layout(2)),
    "triangle": Shape(2, 3, (3, 6), layout(3, "01 12 20")),
    "quad": Shape(2, 4, (4, 8, 9), layout(4, "01 12 23 30 0123")),
    "tetra": Shape(3, 4, (4, 10), layout(4, "01 12 20 03 13 23")),
    "hexahedron": Shape(
        3,
        8,
        (8, 20, 27),
        layout(8, "01 12 23 30 45 56 67 74 04 15 26 37 0347 1256 0145 2367 0123 4567 01234567"),
    ),
}


@dataclass(frozen=True)
class Block:
    """Cells of one shape and order. `nodes` is `(cells, nodes a cell)`, in VTK's order.

    `groups` gives the rows in each named group, and `flipped` the groups that take their cells
    in the opposite sense. `sides` holds scikit-fem's saved boundaries: a number a cell, whose
    bit k is set if facet k of the cell belongs to the boundary.
    """

    shape: str
    nodes: np.ndarray
    groups: Mapping[str, np.ndarray] = field(default_factory=dict)
    flipped: frozenset[str] = frozenset()
    sides: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count = self.nodes.shape[1]
        if self.shape not in SHAPES or count not in SHAPES[self.shape].node_counts:
            raise unusable(f"'{self.shape}' with {count} nodes")

    @property
    def dim(self) -> int:
        return SHAPES[self.shape].dim

    @property
    def corners(self) -> np.ndarray:
        return self.nodes[:, : SHAPES[self.shape].corners]


def unusable(cell_type: str) -> ValueError:
    """The error for a type of cell that has no scikit-fem mesh to solve on."""
    return ValueError(
        f"it has cells of type {cell_type}, which cannot be used; mesh it with lines, triangles, "
        "quadrilaterals, tetrahedra or hexahedra of first or second order"
    )


def numbered_groups(
    tags: np.ndarray, dim: int, names: Mapping[tuple[int, int], str]
) -> dict[str, np.ndarray]:
    """The rows that carry each positive tag, under `names[dim, tag]` or else the number."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    groups: dict[str, np.ndarray] = {}
    for tag, rows in zip(values.tolist(), np.split(order, starts[1:]), strict=False):
        if tag > 0:
            name = names.get((dim, tag)) or str(tag)
            groups[name] = np.concatenate([groups.get(name, rows[:0]), rows])
    return groups


def saved_tags(
    fields: Mapping[str, np.ndarray],
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """A block's `groups` and `sides`, from the cell fields that `skfem.Mesh.save` writes."""
    groups, sides = {}, {}
    for key, values in fields.items():
        if key.startswith("skfem:s:"):
            groups[key.removeprefix("skfem:s:")] = np.flatnonzero(values)
        elif key.startswith("skfem:b:"):
            if not np.isin(values, np.arange(64)).all():
                raise ValueError(f"the field '{key}' does not describe a boundary")
            sides[key.removeprefix("skfem:b:")] = np.ravel(values).astype(np.int64)
    return groups, sides


def first_occurrence(corners: np.ndarray) -> np.ndarray:
    """For each row, the first row that has the same corners in any order."""
    keys = np.sort(corners, axis=1)
    order = np.lexsort(keys.T)
    keys = keys[order]
    is_new = np.ones(len(keys), dtype=bool)
    is_new[1:] = (keys[1:] != keys[:-1]).any(axis=1)
    first = np.empty_like(order)
    first[order] = order[is_new][np.cumsum(is_new) - 1]
    return first
