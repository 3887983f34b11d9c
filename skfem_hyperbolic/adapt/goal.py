"""A quantity of interest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..problems.data import Data, DataLike
from ..slabs.protocol import Frame, Slab
from ..space.cells import gauss
from ..space.integration import CellRule


@dataclass(frozen=True)
class Goal:
    """The quantity J(u) = ∫ final(x) u(x, T) dx + ∬ density(x, t) u dx dt.

    ``goal(solution)`` evaluates it; with a `density` that needs ``keep="all"``.
    """

    final: DataLike | None = None
    density: DataLike | None = None

    def __post_init__(self) -> None:
        if self.final is None and self.density is None:
            raise ValueError("a Goal needs final, density or both")

    def __call__(self, solution: Any) -> float:
        history, meter = solution._record, GoalMeter(self)
        slabs: Sequence[Slab] = () if self.density is None else history.slabs("a goal's density")
        return sum(map(meter.over, slabs)) + meter.at_end(history.frame())


class GoalMeter:
    """Integrates a goal slab by slab."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._rule: CellRule | None = None

    def _integral(self, name: str, frame: Frame) -> float:
        weight = getattr(self._goal, name)
        if weight is None:
            return 0.0
        if self._rule is None or self._rule.geometry is not frame.geometry:
            extra = {1: 20, 2: 10, 3: 6}[frame.geometry.dim]
            self._rule = CellRule(frame.geometry, 2 * frame.degree + extra)
        rule = self._rule
        values = frame.sample(frame.fields[0], rule.X)
        data = Data(f"the goal's {name}", weight, frame.geometry.mesh, components=values.shape[:-2])
        return float(frame.geometry.team.sum((data.at(rule, frame.t) * values * rule.dx).sum()))

    def at_end(self, frame: Frame) -> float:
        """The term of the final time."""
        return self._integral("final", frame)

    def over(self, slab: Slab) -> float:
        """The term of one slab."""
        if self._goal.density is None:
            return 0.0
        length, (tau, weights) = slab.t1 - slab.t0, gauss(2 * slab.time_degree + 3)
        values = [self._integral("density", slab.at(slab.t0 + length * s)) for s in tau.tolist()]
        return float(length * weights @ values)
