"""Estimating the error of a finished run."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..methods.protocol import Context
from ..problems.data import Data
from ..slabs.protocol import Frame, Slab
from ..space.cells import gauss
from ..space.integration import CellRule
from .comparison import SAFETY, Comparison
from .dual import dual_weights
from .gauges import gauge, initial_loss
from .goal import Goal
from .plan import Plan, PlanStepper
from .residuals import Indicators

PARTS = ("R0", "R1", "R2")


class EstimatingStepper(PlanStepper):
    """A `PlanStepper` that keeps the `indicators` of its last slab, also as cell data."""

    def __init__(
        self, problem: Any, method: Any, context: Context, plan: Plan, indicator: Any
    ) -> None:
        super().__init__(problem, method, context, plan)
        self._indicator, self._first, self._duration = (
            indicator,
            plan.times[0],
            plan.times[-1] - plan.times[0],
        )
        self._gauged: Any = None

    def advance(self, state: Any, t1: float) -> tuple[Slab, Any]:
        slab, reached = super().advance(state, t1)
        if self._gauged is not self.discretization:
            self._gauged, self._gauge = (
                self.discretization,
                gauge(self.discretization, self._duration, self._indicator),
            )
        before = self.discretization.stepper.frame(self.before)
        self.indicators = own = self._gauge(
            slab, before, None if state.t == self._first else self.loss
        )
        return slab.with_cell_data({"indicator": own.total}), reached

    def start(self, times: Array) -> tuple[Frame, Any]:
        frame, state = super().start(times)
        # ParaView lists only the arrays that a series' first frame has.
        return frame.with_cell_data({"indicator": np.zeros(frame.geometry.count)}), state


@dataclass(eq=False, repr=False)
class Findings:
    """The `total`, and for each slab the residuals' shares of it, as ``(3, cells)``."""

    total: float
    shares: list[Array]
    stability: dict[str, float] = field(default_factory=dict)


def _replay(
    problem: Any, method: Any, plan: Plan, context: Context, indicator: Any, comparison: Comparison
) -> Iterator[Indicators]:
    """Run again beside the richer method, holding one slab at a time."""
    times, richer_method = np.array(plan.times), method._richer(problem)
    own = EstimatingStepper(problem, method, context, plan, indicator)
    state = own.start(times)[1]
    if richer_method is not None:
        richer = PlanStepper(problem, richer_method, context, plan)
        frame, better = richer.start(times)
        lost = initial_loss(richer.discretization, frame)
    for end in plan.times[1:]:
        slab, state = own.advance(state, end)
        if richer_method is not None:
            other, better = richer.advance(better, end)
            comparison.observe(slab, other, lost + float(richer.loss[0].sum()))
            lost = 0.0
            if end == plan.times[-1]:
                comparison.finish(slab, other)
        yield own.indicators


def _as_shown(problem: Any, method: Any) -> tuple[Any, Any, int]:
    """The pair on the mesh of its frames, and how many consecutive cells there make one cell."""
    shown, method = method._as_shown(problem) if hasattr(method, "_as_shown") else (problem, method)
    return shown, method, shown.mesh.nelements // problem.mesh.nelements


def _by_cell(values: Array, pieces: int) -> Array:
    return values.reshape(len(values), -1, pieces).sum(axis=2)


def find_error(problem: Any, method: Any, plan: Plan, context: Context, indicator: Any) -> Findings:
    """Estimate the L2(L2) error. The squares of the shares add up to that of the total.

    For a problem that is measured in L1 it is the L1(L1) error, and the shares themselves add up.
    """
    problem, method, pieces = _as_shown(problem, method)
    comparison = Comparison()
    found = zip(
        np.diff(plan.times),
        _replay(problem, method, plan, context, indicator, comparison),
        strict=True,
    )
    squares = [k * _by_cell(np.array([own.R0, own.R1, own.R2]), pieces) for k, own in found]
    if problem._norm == 1:
        # An error that a fan took on while it was steep stays, so each slab counts with the
        # greatest one so far.
        sums, lengths = np.array([square.sum() for square in squares]), np.diff(plan.times)
        total = float(np.maximum.accumulate(sums / lengths) @ lengths)
        return Findings(total, [square * (total / (sums.sum() or 1.0)) for square in squares])
    raw = float(np.sqrt(sum(square.sum() for square in squares)))
    total = (
        raw if method._richer(problem) is None else SAFETY * float(np.sqrt(comparison.tally.square))
    )
    return Findings(total, [np.sqrt(square) * (total / raw if raw else 0.0) for square in squares])


def find_goal_error(
    problem: Any, method: Any, plan: Plan, context: Context, goal: Goal, indicator: Any
) -> Findings:
    """Estimate J(u) − J(u_h). The shares, residuals times dual weights, add up to its modulus."""
    problem, method, pieces = _as_shown(problem, method)
    comparison, lengths = Comparison(goal), np.diff(plan.times)
    shares = [
        np.sqrt([own.R0, own.R1, own.R2])
        * np.array(np.broadcast_arrays(own.stiffness, own.time_stiffness, own.stiffness, own.R0))[
            :3
        ]
        for own in _replay(problem, method, plan, context, indicator, comparison)
    ]
    norms = np.zeros(2)
    for share, length, weights in zip(
        shares[::-1], lengths[::-1], dual_weights(problem, method, goal, plan, context), strict=True
    ):
        share *= length * np.array([weights.space, weights.time, weights.space])
        norms += length * np.array([weights.rate, weights.curvature]) ** 2
    total, raw = comparison.tally.goal_error, sum(share.sum() for share in shares)
    factors = np.sqrt(norms) / (_goal_norm(problem, goal, plan) or 1.0)
    shares = [_by_cell(share, pieces) * (abs(total) / raw if raw else 0.0) for share in shares]
    return Findings(total, shares, {"time": float(factors[0]), "space": float(factors[1])})


def _goal_norm(problem: Any, goal: Goal, plan: Plan) -> float:
    """‖density‖ + √T ‖final‖, which stands where the paper's stability factors have ‖e‖."""
    domain, (t0, t1) = problem._equation.domain, (plan.times[0], plan.times[-1])

    def square(weight: Any, t: float) -> float:
        rule = CellRule(domain.at(t), {1: 200, 2: 24, 3: 8}[domain.geometry.dim])
        return float((Data("goal", weight or 0, problem.mesh).at(rule, t) ** 2 * rule.dx).sum())

    tau, weights = gauss(16 if goal.density else 1)
    mean = weights @ [square(goal.density, t0 + s * (t1 - t0)) for s in tau.tolist()]
    return float(np.sqrt(t1 - t0) * (np.sqrt(mean) + np.sqrt(square(goal.final, t1))))
