"""The dual problem of a goal, (3.2) of Rostamy and Zabihi, solved backward.

In the time s = −t the dual of a wave or a transport problem is one of the same kind, so the same
steppers solve it, on the run's own meshes in reverse. It needs nothing of the forward solution.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..methods.protocol import Context, Method
from ..problems.data import Data, Sites
from ..problems.wave import Wave
from ..slabs.timebasis import time_basis
from ..space.derivatives import CellCalculus
from ..space.polynomials import lagrange
from .goal import Goal
from .plan import Plan, PlanStepper
from .residuals import nodal_modes


def _backward(data: Data, change: Callable[[Array, Sites], Array] | None = None) -> Data:
    """`data` in reversed time, with its values changed by `change`."""
    result = copy.copy(data)

    def at(sites: Sites, t: Any = 0.0) -> Array:
        values = data.at(sites, -t)
        return values if change is None else change(values, sites)

    result.at = at  # type: ignore[method-assign]
    return result


class _DualMethod(Method):
    """Runs `method` on the dual of whatever problem it is given."""

    def __init__(self, method: Method, goal: Goal) -> None:
        self._method, self._goal = method, goal

    def _stepper(self, problem: Any, context: Context) -> Any:
        dual, data = copy.copy(problem), copy.copy(problem._equation)
        object.__setattr__(dual, "_equation", data)
        zero = Data("zero", 0, problem.mesh)
        final, density = (
            Data(f"the goal's {name}", getattr(self._goal, name) or 0, problem.mesh)
            for name in ("final", "density")
        )
        data.f = _backward(density)
        if isinstance(problem, Wave):
            data.u0, data.v0 = zero, _backward(final, lambda g, sites: g / data.density.at(sites))
            data.dirichlet, data.neumann = (
                [(zero, f) for _, f in p] for p in (data.dirichlet, data.neumann)
            )
        else:
            data.u0, data.inflow, data.conservative = _backward(final), [], not data.conservative
            data.velocity, data.reaction = (
                _backward(data.velocity, lambda b, _: -b),
                _backward(data.reaction),
            )
        return self._method._stepper(dual, context)


@dataclass(frozen=True, eq=False, repr=False)
class DualWeights:
    """Root mean squares over one slab of the dual Φ, for each cell.

    Attributes
    ----------
    space, time
        What the run's own degrees cannot hold of Φ.
    amplitude
        Its size, with its rate of change, per square root of volume.
    rate, curvature
        Over all cells, the norms of Φ_t and of the cell-wise ΔΦ.
    """

    space: Array
    time: Array
    amplitude: Array
    rate: float
    curvature: float


def dual_weights(
    problem: Any, method: Any, goal: Goal, plan: Plan, context: Context
) -> Iterator[DualWeights]:
    """The weights of each slab, from the last to the first."""
    changes: dict[str, Any] = {"sources": ()} if isinstance(problem, Wave) else {}
    if problem.motion is not None:
        changes["motion"] = lambda X, s: problem.motion(X, -s)
    backward = Plan([-t for t in reversed(plan.times)], plan.forest, plan.meshes[::-1])
    dual = _DualMethod(method._richer(problem), goal)
    follower = PlanStepper(replace(problem, **changes), dual, context, backward)
    _, state = follower.start(np.array(backward.times))
    discretization = None
    for end in backward.times[1:]:
        slab, state = follower.advance(state, end)
        context.stats.unknowns += follower.unknowns
        if follower.discretization is not discretization:
            discretization = follower.discretization
            domain, space = (
                discretization.problem._equation.domain,
                discretization.stepper.outputs.spaces["u"],
            )
            still = CellCalculus(space, domain.periodicity)
            # The projection of values at the rule onto the run's own degree
            table = lagrange(space.cell, method._degree, still.rule.X, False)[0]
            roots = np.sqrt(still.rule.weights)[:, None]
            lower = table @ (np.linalg.pinv(roots * table) * roots.T)
        calculus, length = still.moved(domain.at(end)), slab.t1 - slab.t0
        modes = nodal_modes(slab, space, "u")
        values = [calculus.values(mode) for mode in modes.T]
        squares = np.array([calculus.squares(v) for v in values])
        rates = modes @ time_basis(slab.time_degree).derivative.T / length
        rate = np.sum([calculus.squares(calculus.values(mode)) for mode in rates.T], axis=0)
        bends = (calculus.divergence(calculus.project(calculus.gradient(mode))) for mode in modes.T)
        yield DualWeights(
            np.sqrt(np.sum([calculus.squares(v - v @ lower.T) for v in values], axis=0)),
            np.sqrt(squares[-1]),
            np.sqrt(
                (squares.sum(axis=0) + rate * (length / len(values)) ** 2)
                / calculus.rule.dx.sum(axis=1)
            ),
            float(np.sqrt(rate.sum())),
            float(np.sqrt(sum(calculus.squares(bend).sum() for bend in bends))),
        )
