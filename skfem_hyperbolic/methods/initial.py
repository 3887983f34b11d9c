"""Initial values."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..linalg.sparse import assemble, factorize_definite
from ..problems.data import Data, Points
from ..space.geometry import Geometry
from ..space.integration import CellIntegrals, CellRule
from ..space.polynomials import bernstein
from ..space.projection import solve_mass
from ..space.spaces import LagrangeSpace, Space


def interpolate(space: LagrangeSpace, data: Data, t: float) -> Array:
    """The function that equals `data` at the nodes."""
    if data.zero:
        return np.zeros(space.size)
    geometry = space.geometry
    nodes = Points(geometry.points(space.reference_nodes), np.arange(geometry.count))
    return space.from_nodal_values(np.broadcast_to(data.at(nodes, t), space.cell_dofs.shape))


def initial_value(
    integrals: CellIntegrals, data: Data, t: float, free: Array, fixed: Array | float | None
) -> Array:
    """The interpolant at degree 1; else the L2 projection, which suits barely resolved data.

    The unknowns that are not `free` take the values `fixed`, or if `None`, those of `data`.
    """
    space = integrals.space
    vector = interpolate(space, data, t)
    if fixed is not None:
        vector[~free] = fixed
    if space.degree > 1 and not (data.zero and not space.halo.team.max(vector.any())):
        load = integrals.load_of(
            lambda part: data.at(part, t) - vector[space.cell_dofs[part.rows]] @ integrals.values.T
        )
        vector += solve_mass(integrals, load, free, 1e-12)
    return vector


def _project(space: Space, data: Data, t: float, free: Array, fixed: Array) -> Array:
    """The L2 projection onto the space of any element."""
    vector = np.zeros(space.size)
    vector[~free] = fixed
    if data.zero and not vector.any():
        return vector
    rule = CellRule(space.geometry, 2 * space.degree + 2)
    table = space.jets(rule.cells, rule.X)[: int(np.prod(space.shape))]
    weighted = table * rule.dx[:, :, None]
    mass = assemble((weighted.mT @ table).sum(axis=0), space.cell_dofs, space.size)
    values = data.at(rule, t).reshape(len(table), len(rule.cells), -1, 1)
    defect = space.add_cells((weighted * values).sum(axis=(0, 2))) - mass @ vector
    vector[free] = factorize_definite(mass[free][:, free])(defect[free])
    return vector


def initial_values(
    spaces: Sequence[Space],
    geometry: Geometry,
    data: Sequence[Data],
    t: float,
    held: Sequence[tuple[Array, Array]],
) -> list[Array]:
    """A vector for each field; `held` has its mask of free unknowns and the others' values."""
    vectors = []
    for space, own, (free, fixed) in zip(spaces, data, held, strict=True):
        space = space.moved(geometry)
        if isinstance(space, LagrangeSpace):
            integrals = CellIntegrals(space, 2 * space.degree + 2)
            vectors.append(initial_value(integrals, own, t, free, fixed))
        else:
            vectors.append(_project(space, own, t, free, fixed))
    return vectors


def bounded_initial_value(space: LagrangeSpace, data: Data, t: float) -> Array:
    """The projection of data that the space resolves; else its means against Bernstein functions.

    Those keep the mass and the range of the data, so a jump neither moves nor overshoots.
    """
    integrals = CellIntegrals(space, 2 * space.degree + 8)
    rule = integrals.rule
    values = np.broadcast_to(data.at(rule, t), rule.dx.shape)
    vector = solve_mass(integrals, integrals.load(values), np.ones(space.size, dtype=bool), 1e-13)
    misfit = np.abs(vector[space.cell_dofs] @ integrals.values.T - values).max()
    if misfit <= 0.02 * np.ptp(values) + 1e-12 * np.abs(values).max():
        return vector
    weights = bernstein(space.cell, space.degree, rule.X)[0]
    means = space.add_cells((values * rule.dx) @ weights) / space.add_cells(rule.dx @ weights)
    to_nodes = bernstein(space.cell, space.degree, space.reference_nodes)[0]
    return space.from_nodal_values(means[space.cell_dofs] @ to_nodes.T)
