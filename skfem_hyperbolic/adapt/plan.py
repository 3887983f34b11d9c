"""The meshes and slab ends of a run, and a stepper that goes through them."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..methods.protocol import Context, Method, State
from ..slabs.protocol import Frame, Slab
from ..slabs.transfer import Overlay, transfer
from ..space.bisection import BisectedMesh, Forest


@dataclass(eq=False, repr=False)
class Plan:
    """Slab n goes from ``times[n]`` to ``times[n + 1]`` on the mesh with the starts ``meshes[n]``.

    Consecutive slabs on one mesh share one array. Without a `forest` all are on the problem's.
    """

    times: list[float]
    forest: Forest | None = None
    meshes: list[Array] = field(default_factory=list)


class Discretization:
    """A method on one mesh of a problem."""

    def __init__(
        self, problem: Any, method: Method, context: Context, mesh: BisectedMesh | None = None
    ) -> None:
        self.mesh = mesh
        self.problem = (
            problem
            if mesh is None or problem.mesh is mesh.mesh
            else replace(problem, mesh=mesh.mesh)
        )
        self.stepper: Any = method._stepper(self.problem, context)

    def take(self, other: "Discretization", state: State) -> tuple[State, Array]:
        """The `state` of another mesh on this one, and the squared loss by field and cell."""
        if other.mesh is self.mesh:
            return state, np.zeros((1, self.problem.mesh.nelements))
        assert other.mesh is not None and self.mesh is not None
        carriers = other.stepper.state_space, self.stepper.state_space
        vector, loss = transfer(
            Overlay(other.mesh, self.mesh), *carriers, other.stepper.export(state), state.t
        )
        return self.stepper.resume(state.t, vector), loss


class PlanStepper:
    """A `Stepper` that changes mesh as a plan says.

    After each `advance`, `before` is the state that the slab started from, on the slab's mesh,
    and `loss` is what the change of mesh took from it.
    """

    def __init__(self, problem: Any, method: Method, context: Context, plan: Plan) -> None:
        self._setting, self._plan = (problem, method, context), plan
        self._starts: Any = plan.meshes[0] if plan.meshes else None
        self.discretization = self._discretize(self._starts)
        self.time_degree = self.discretization.stepper.time_degree

    def _discretize(self, starts: Array | None) -> Discretization:
        forest = self._plan.forest
        if forest is None or starts is None:
            return Discretization(*self._setting)
        return Discretization(*self._setting, BisectedMesh(forest, forest.leaves(starts)))

    @property
    def unknowns(self) -> int:
        return self.discretization.stepper.unknowns

    def suggested_steps(self, t0: float, t1: float) -> int:
        return len(self._plan.times) - 1

    def start(self, times: Array) -> tuple[Frame, State]:
        return self.discretization.stepper.start(times)

    def frame(self, state: State) -> Frame:
        return self.discretization.stepper.frame(state)

    def export(self, state: State) -> Array:
        return self.discretization.stepper.export(state)

    def resume(self, t: float, vector: Array) -> State:
        """The state at the slab end `t`, on the mesh of the slab that ends there."""
        if self._plan.meshes:
            self._starts = self._plan.meshes[max(bisect_left(self._plan.times, t) - 1, 0)]
            self.discretization = self._discretize(self._starts)
        return self.discretization.stepper.resume(t, vector)

    def advance(self, state: State, t1: float) -> tuple[Slab, State]:
        previous, plan = self.discretization, self._plan
        if plan.meshes:
            starts = plan.meshes[min(bisect_right(plan.times, state.t), len(plan.meshes)) - 1]
            if not np.array_equal(starts, self._starts):
                self.discretization, self._starts = self._discretize(starts), starts
        self.before, self.loss = self.discretization.take(previous, state)
        return self.discretization.stepper.advance(self.before, t1)


class Recording:
    """The slabs of a sweep, while they are few enough to hold, and a `Stepper` that plays them."""

    def __init__(self, capacity: int) -> None:
        #: The unknowns that there is still room for; negative once the slabs have been dropped
        self.room = capacity
        self._slabs: dict[float, tuple[Slab, float, int]] = {}

    def add(self, before: Frame, energy: float, slab: Slab, end: State, unknowns: int) -> None:
        """Add a slab, with the frame and the energy that it started from."""
        if not self._slabs:
            self._initial = before, State(slab.t0, energy, None)
            self.unknowns, self.time_degree = unknowns, slab.time_degree
        # The spaces and changes of basis that a slab holds weigh about as much again.
        self.room -= 2 * unknowns
        self._slabs[slab.t0] = slab, end.energy, unknowns
        if self.room < 0:
            self._slabs.clear()

    def start(self, times: Array) -> tuple[Frame, State]:
        return self._initial

    def advance(self, state: State, t1: float) -> tuple[Slab, State]:
        slab, energy, self.unknowns = self._slabs.pop(state.t)
        return slab, State(slab.t1, energy, None)
