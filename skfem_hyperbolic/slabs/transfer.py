"""Carrying a state from one bisected mesh to another.

The new state has the same product with every test function as the old one, integrated exactly on
the cells of their common refinement. A slab that starts from it is the slab whose jump term is
integrated across the two meshes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..linalg.backend import Backend
from ..linalg.pencils import CellPencil, Skeleton
from ..linalg.sparse import scatter_matrix
from ..space.bisection import BisectedMesh, Leaves
from ..space.location import Location
from ..space.spaces import LagrangeSpace, Space
from .assembly import Kernel, linear_coefficients, load, merged, terms
from .motion import SlabMap
from .patches import Quadrature
from .slab_spaces import PrismSpace


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace:
    """What a transfer must know of a stepper's states.

    Attributes
    ----------
    space
        Prisms of time degree 0 over the fields of a state.
    product
        The product of the jump term.
    held
        At a time, for each field the mask of its free unknowns and the values of the others,
        which `None` leaves to interpolation.
    floating
        The fields of which the product does not see constants.
    """

    space: PrismSpace
    product: Callable[[Quadrature], Kernel]
    held: Callable[[float], Sequence[tuple[Array, Array | None]]]
    floating: tuple[int, ...] = ()


class Overlay:
    """The common refinement of two meshes: `pieces`, and the cell of each mesh that holds each."""

    def __init__(self, old: BisectedMesh, new: BisectedMesh) -> None:
        self.old, self.new = old, new
        starts = np.union1d(old.starts, new.starts)
        self.old_cells, self.new_cells = old.holding(starts), new.holding(starts)
        before, after = old.leaves[self.old_cells], new.leaves[self.new_cells]
        self.coarsened = before.depths > after.depths
        self.pieces = Leaves(
            *(
                np.where(self.coarsened.reshape(-1, *(1,) * (a.ndim - 1)), a, b)
                for a, b in zip(vars(before).values(), vars(after).values(), strict=True)
            )
        )

    def interpolate(self, source: Space, target: Any, vector: Array) -> Array:
        """The interpolant on the new mesh, which is exact wherever that is no coarser."""
        nodes, forest = target.nodes, self.new.forest
        leaves = self.new.leaves[nodes.cells]
        weights = np.vstack([1 - nodes.X.sum(axis=0), nodes.X])
        X = np.einsum("nvi,vn->in", leaves.corners, weights)
        cells = self.old.holding(leaves.starts)
        # A node of a coarsened cell is looked up a little inside it, to stay in that cell.
        lost = np.flatnonzero(self.old.leaves.depths[cells] > leaves.depths)
        inside = X[:, lost] + 1e-7 * (leaves.corners[lost].mean(axis=1).T - X[:, lost])
        deepest = np.full(len(lost), self.old.leaves.depths.max())
        located = Location(leaves.starts[lost] >> forest.bits, inside)
        cells[lost] = self.old.holding(forest.positions(located, deepest))
        X = self.old.leaves[cells].from_root(X[:, :, None])[:, :, 0]
        return source.evaluate(vector, Location(cells, X))

    def quadrature(
        self, carriers: Sequence[StateSpace], chosen: Array, t: float
    ) -> list[Quadrature]:
        """One rule on the `chosen` pieces, as the old and the new mesh see it."""
        pieces, result = self.pieces[chosen], []
        rule = carriers[1].space.bottom
        for state_space, mesh, cells in zip(
            carriers, (self.old, self.new), (self.old_cells, self.new_cells), strict=True
        ):
            own = mesh.leaves[cells[chosen]]
            weights = 0.5 ** (pieces.depths - own.depths)[:, None, None] * rule.weights
            patch = state_space.space.patch(
                cells[chosen], own.from_root(pieces.to_root(rule.X)), weights, tau=0
            )
            result.append(Quadrature(patch, instant(state_space.space, t)))
        return result


def instant(space: PrismSpace, t: float) -> SlabMap:
    """The map of the mesh as it stands at the time `t`."""
    return SlabMap(space.geometry, t, t, space.motion)


def transfer(
    overlay: Overlay, old: StateSpace, new: StateSpace, vector: Array, t: float
) -> tuple[Array, Array]:
    """The state on the new mesh, and for each field and new cell the square of its L2 loss."""
    fields, held = new.space.fields, new.held(t)
    nodal = all(isinstance(space, LagrangeSpace) for space in fields.spaces)
    parts = zip(old.space.fields.spaces, fields.spaces, old.space.fields.split(vector), strict=True)
    guess = fields.join([overlay.interpolate(*p) if nodal else np.zeros(p[1].size) for p in parts])
    free, lift = fields.join([mask for mask, _ in held]), np.zeros(fields.size)
    for index, (mask, values) in zip(fields.index, held, strict=True):
        if values is not None:
            lift[index[~mask]] = values - guess[index[~mask]]
    chosen = np.flatnonzero(overlay.coarsened | (not nodal))
    loss = np.zeros((len(fields.spaces), len(overlay.new.starts)))
    if not len(chosen) and not lift.any():
        return guess, loss
    # Elsewhere the interpolant is exact. Any one piece keeps the arrays from being empty.
    chosen = chosen if len(chosen) else np.array([0])
    before, after = overlay.quadrature([old, new], chosen, t)
    previous = before.fields(vector[:, None])

    def difference(state: Array) -> list:
        return [a.minus(b) for a, b in zip(previous, after.fields(state[:, None]), strict=True)]

    whole = Quadrature(new.space.bottom, after.slab)
    defect = load(after, new.product(after)(difference(guess)))[:, 0]
    change, groups = _project(new, whole, defect, lift, free)
    for f, (labels, floats) in groups.items():
        # Add the constant that keeps the mean.
        index, cells = fields.index[f], labels[fields.spaces[f].cell_dofs[:, 0]]
        missing = np.bincount(
            cells[after.patch.cells], after.integrate(difference(guess)[f].value), len(floats)
        )
        missing -= np.bincount(cells, whole.integrate(whole.fields(change[:, None])[f].value))
        change[index] += (
            floats * missing / np.bincount(cells, whole.integrate(np.ones((1, 1, 1))))
        )[labels]
    for f, lost in enumerate(difference(guess + change)):
        squares = (lost.value**2).reshape(-1, *lost.value.shape[-3:]).sum(axis=0)
        loss[f] = np.bincount(after.patch.cells, after.integrate(squares), loss.shape[1])
    return guess + change, loss


def _project(
    new: StateSpace, whole: Quadrature, defect: Array, lift: Array, free: Array
) -> tuple[Array, dict[int, tuple[Array, Array]]]:
    """Solve for the change. Also gives each floating field's connected parts, and which float."""
    fields, patch = new.space.fields, whole.patch
    coefficients = linear_coefficients(new.product(whole), whole)
    term = merged(terms(coefficients, whole, patch, patch), len(patch.cells))[0]
    # Unknowns that the product ignores carry nothing from slab to slab.
    blocks = term.blocks[:, 0].copy()
    cells, functions = np.nonzero(~blocks.any(axis=2))
    blocks[cells, functions, functions] = 1
    term, free, groups = replace(term, blocks=blocks[:, None]), free.copy(), {}
    for f in new.floating:
        space, index = fields.spaces[f], fields.index[f]
        links = (
            scatter_matrix(space.cell_dofs, space.size)
            @ scatter_matrix(
                np.repeat(np.arange(len(space.cell_dofs)), space.cell_dofs.shape[1]),
                len(space.cell_dofs),
            ).T
        )
        labels = connected_components(links @ links.T, directed=False)[1]
        floats = np.bincount(labels, ~free[index]) == 0
        free[index[np.unique(labels, return_index=True)[1][floats]]] = False
        if floats.any():
            groups[f] = labels, floats
    right = defect - term.apply(fields.cell_dofs, lift[:, None])[:, 0]
    order = fields.interior_last
    layout = Skeleton(
        fields.cell_dofs[:, order],
        fields.interior_count,
        free,
        new.space.geometry.centers,
        definite=np.allclose(blocks, blocks.mT, 1e-9, 1e-13 * np.abs(blocks).max()),
    )
    pencil = CellPencil(layout, [blocks[:, order[:, None], order]])
    return lift + pencil.factorize(np.ones((1, 1)), Backend())(right[:, None])[:, 0], groups
