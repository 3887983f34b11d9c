"""From a slab's indicators to the next mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError, SlabError
from ..problems.equation import Equation
from ..space.bisection import BisectedMesh, Forest
from .lookahead import Lookahead
from .marking import Equidistribution

#: The share of the threshold that a new mesh or step aims at, so that it lasts
AIM = 0.6


class LimitReached(SlabError):
    """Adaptation has run into one of its limits."""


@dataclass(frozen=True, eq=False, repr=False)
class Measured:
    """The indicators in space of the `cells` of a slab from `t0` to `t1`."""

    mesh: BisectedMesh
    cells: Array
    t0: float
    t1: float
    degree: int
    time_degree: int


class Remesher:
    """Marks, and refines ahead of the wave, within the limits of `options`."""

    def __init__(self, equation: Equation, options: Any, forest: Forest) -> None:
        self._options = options
        self._forest = forest
        self._shocks = equation.has_shocks
        self._lookahead = Lookahead(equation, forest)

    def check_size(self, unknowns: int) -> None:
        """Refuse a slab of too many `unknowns`."""
        if unknowns > (limit := self._options._unknowns_limit):
            raise LimitReached(f"a slab needs more than max_unknowns={limit} unknowns")

    def levels(self, slab: Measured, threshold: float, accepted: bool) -> Array:
        """The number of bisections of each cell."""
        dim, cells, depths = self._forest.dim, slab.cells, slab.mesh.leaves.depths
        # At a shock the degree does not help.
        rate = 1.0 if self._shocks else (slab.degree + 1) / dim + 0.5
        marking = self._options.marking or Equidistribution(rate, dim)
        levels = np.asarray(marking(cells.copy(), AIM * threshold))
        if levels.shape != cells.shape or levels.dtype.kind not in "biu":
            raise DataError(
                f"marking must return a whole number for each of the {len(cells)} cells, "
                f"not {levels.dtype} values of the shape {levels.shape}"
            )
        levels = np.clip(levels.astype(int), -depths, 6)
        if accepted and self._options.marking is None:
            # Ripples ask for ever finer cells, so those wait until a slab fails without them.
            levels = np.minimum(levels, depths.max() - depths)
        if not accepted and not (levels > 0).any():
            levels[cells.argmax()] = 1
        return levels

    def starts(self, slab: Measured, levels: Array) -> Array:
        """The starts of the mesh with these `levels`, and of what it will need soon."""
        forest, leaves = self._forest, slab.mesh.leaves
        if (leaves.depths + levels).max() > min(forest.bits - 2 * forest.dim, 30 * forest.dim):
            raise LimitReached("cells would have to be smaller than round-off allows")
        # Six cells bring at least one unknown, so this spares building a huge mesh.
        self.check_size(int((2.0**levels).sum()) // 6)
        spacing = slab.degree / (slab.time_degree + 1)
        return self._lookahead(forest.changed(leaves, levels), slab.t1, slab.t1 - slab.t0, spacing)
