"""Measuring a run's error against the same run in a richer space.

Their difference solves the error equation in that space. So it follows how errors travel, add up
and cancel, which no sum of residuals does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..slabs.protocol import Frame, Slab
from ..space.cells import gauss
from ..space.integration import CellRule
from .goal import Goal, GoalMeter

#: The estimate bounds the error whenever the richer run's error is at most half as large.
SAFETY = 2.0


@dataclass
class Tally:
    """What a comparison has found so far. Norms are of the main field: L2, or the root of L1.

    Attributes
    ----------
    size, distance
        The greatest norms of the richer solution and of the difference.
    lost
        The squared norm of what the richer run has lost to its initial projection and to changes
        of mesh. Both runs may have lost the same, so it is added to their difference.
    square
        The integral in time of the squared distance.
    goal, goal_error, goal_scale
        The richer run's goal so far, its excess over the other's, and its modulus's integral.
    """

    size: float = 0.0
    distance: float = 0.0
    lost: float = 0.0
    square: float = 0.0
    goal: float = 0.0
    goal_error: float = 0.0
    goal_scale: float = 0.0


class Comparison:
    """Compares slab by slab, into `tally`."""

    def __init__(self, goal: Goal | None = None, norm: int = 2) -> None:
        self.tally, self._norm = Tally(), norm
        # One meter for both runs keeps the error of its rule out of their difference.
        self._meter = goal and GoalMeter(goal)
        self._rule: CellRule | None = None

    def _norms(self, frame: Frame, richer: Frame) -> Array:
        """The squared norms of the difference and of the richer solution."""
        if self._rule is None or self._rule.geometry is not frame.geometry:
            self._rule = CellRule(frame.geometry, 2 * richer.degree)
        own, better = (f.sample(f.fields[0], self._rule.X) for f in (frame, richer))
        return np.array(
            [(abs(values) ** self._norm * self._rule.dx).sum() for values in (better - own, better)]
        )

    def observe(self, slab: Slab, richer: Slab, lost: float) -> None:
        """Add one slab, at whose start the richer run `lost` a squared norm."""
        tally, length = self.tally, slab.t1 - slab.t0
        tally.lost += lost
        tau, weights = gauss(richer.time_degree + 1)
        times = [*(slab.t0 + length * tau).tolist(), slab.t0, slab.t1]
        distances, sizes = np.transpose([self._norms(slab.at(t), richer.at(t)) for t in times])
        tally.square += length * (weights @ distances[:-2] + tally.lost)
        tally.distance = max(tally.distance, float(np.sqrt(distances.max() + tally.lost)))
        tally.size = max(tally.size, float(np.sqrt(sizes.max())))
        if self._meter:
            self._add_goal(self._meter, self._meter.over, slab, richer)

    def finish(self, slab: Slab, richer: Slab) -> None:
        """Add the final time."""
        if self._meter:
            self._add_goal(self._meter, self._meter.at_end, slab.at(slab.t1), richer.at(slab.t1))

    def _add_goal(
        self, meter: GoalMeter, term: Callable[[Any], float], own: Any, richer: Any
    ) -> None:
        meter.scale = 0.0
        better = term(richer)
        self.tally.goal += better
        self.tally.goal_scale += meter.scale
        self.tally.goal_error += better - term(own)
