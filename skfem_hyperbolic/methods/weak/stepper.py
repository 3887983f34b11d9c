"""The `Stepper` of a weak form."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DataError, SlabError
from ...slabs.assembly import (
    Coefficients,
    Term,
    linear_coefficients,
    linearized,
    load,
    same_coefficients,
    terms,
)
from ...slabs.motion import SlabMap
from ...slabs.patches import Quadrature
from ...slabs.protocol import Frame, Slab
from ...slabs.slab_spaces import PrismSpace
from ...slabs.transfer import StateSpace, instant
from ...space.cells import gauss
from ...space.location import Locator
from ..protocol import ByLength, Context, State, Stats, Stepper
from ..scales import balanced_steps
from .constraints import Constraints
from .form import Integral, WeakForm
from .newton import damped_step, newton
from .systems import SlabMatrix
from .trial_runs import steps_by_trial


@dataclass
class _Assembled:
    """What slabs of one length share. An entry that is `timed` is looked at again on each."""

    coefficients: dict[int, Coefficients] = field(default_factory=dict)
    terms: dict[int, list[Term]] = field(default_factory=dict)
    timed: set[int] = field(default_factory=set)
    loads: dict[int, Array] = field(default_factory=dict)
    matrix: SlabMatrix | None = None
    jacobian: SlabMatrix | None = None


class WeakStepper(Stepper):
    """Solves each slab for its change from the previous end value, by Newton if need be."""

    def __init__(self, form: WeakForm, context: Context) -> None:
        self.form, self.space, self._context = form, form.space, context
        self.time_degree = form.space.time_degree
        self.unknowns = sum(s.whole_size for s in form.space.fields.spaces) * form.space.width
        self.constraints = Constraints(form)
        # The jump comes first.
        self._linear = [Integral(self.space.bottom, form.jump)]
        self._linear += [integral for integral in form.integrals if integral.linear]
        self._nonlinear = [integral for integral in form.integrals if not integral.linear]
        self.outputs, self.nonlinear = form.outputs, bool(self._nonlinear)
        self._largest = 0.0
        self._assembled: ByLength[_Assembled] = ByLength()

    def suggested_steps(self, t0: float, t1: float) -> int:
        space, form = self.space.spatial.spaces[0], self.form
        if form.speeds is None:
            return steps_by_trial(WeakStepper(form, replace(self._context, stats=Stats())), t0, t1)
        speeds = np.max([form.speeds(t, t1 - t0) for t in t0 + (t1 - t0) * gauss(5)[0]], axis=0)
        frequency = form.point_sources[1].frequency if form.point_sources else 0.0
        return balanced_steps(space, speeds, self.time_degree, t1 - t0, frequency)

    def start(self, times: Array) -> tuple[Frame, State]:
        t0, spatial = float(times[0]), self.space.spatial
        vector = spatial.join(self.form.initial(t0, self.constraints.at(t0)))
        slab = self.space.map(t0, float(times[1]))
        # Assembling now refuses bad forms and data before the run starts.
        self.assembled(slab)
        self.right_side(slab)
        for quadrature, kernel in self._kernels(slab):
            kernel(quadrature.fields(self.space.extend(vector)))
        state = self._state(t0, vector)
        return self.frame(state), state

    def frame(self, state: State) -> Frame:
        return self.outputs.frame(
            state.t, self.space.spatial.named(self.outputs.spaces, state.values)
        )

    def opening(self, slab: Slab) -> Array:
        """The state with which a slab whose fields are all shown begins."""
        frame: Any = slab.at(slab.t0)
        return self.space.spatial.join(list(frame.vectors.values()))

    def export(self, state: State) -> Array:
        return self.space.spatial.gather(state.values)

    def resume(self, t: float, vector: Array) -> State:
        return self._state(t, self.space.spatial.own_part(vector))

    def _state(self, t: float, vector: Array) -> State:
        space = self.state_space.space
        quadrature = Quadrature(space.bottom, instant(space, t))
        with np.errstate(over="ignore", invalid="ignore"):
            density = self.form.energy(quadrature, quadrature.fields(vector[:, None]))
            return State(
                t, float(space.geometry.team.sum(quadrature.integrate(density).sum())), vector
            )

    @cached_property
    def state_space(self) -> StateSpace:
        """What a change of mesh must know."""
        space = PrismSpace(self.space.spatial, 0, self.space.periodicity, self.space.motion)
        return StateSpace(space, self.form.jump, self.constraints.at)

    def _kernels(self, slab: SlabMap) -> list[tuple[Quadrature, Any]]:
        quadrature = [Quadrature(integral.patch, slab) for integral in self._nonlinear]
        return [
            (p, integral.prepare(p))
            for p, integral in zip(quadrature, self._nonlinear, strict=True)
        ]

    def assembled(self, slab: SlabMap) -> tuple[SlabMatrix, _Assembled]:
        """The linear part on `slab`. It is the previous one unless a coefficient has changed."""
        own = self._assembled.get(slab.t0, slab.t1, lambda _: _Assembled())
        slab.length = self._assembled.latest
        changed = False
        for index, integral in enumerate(self._linear):
            if index in own.terms and index not in own.timed:
                continue
            quadrature = Quadrature(integral.patch, slab)
            test, trial = [Quadrature(side, slab) for side in integral.sides or ()] or (
                quadrature,
                quadrature,
            )
            kernel = (
                integral.prepare(quadrature, test)
                if integral.sides
                else integral.prepare(quadrature)
            )
            coefficients = linear_coefficients(kernel, trial)
            if (
                index in own.terms
                and not slab.moving
                and same_coefficients(coefficients, own.coefficients[index])
            ):
                continue
            if quadrature.timed:
                own.timed.add(index)
                own.coefficients[index] = coefficients
            own.terms[index] = terms(coefficients, quadrature, test.patch, trial.patch)
            changed = True
        if self.space.geometry.team.max(changed) or own.matrix is None:
            older, own.matrix = own.matrix, self._matrix(own, [])
            own.matrix.inherit(older)
        return own.matrix, own

    def _matrix(self, own: _Assembled, more: list[Term]) -> SlabMatrix:
        parts = [term for group in own.terms.values() for term in group] + more
        return SlabMatrix(self.space, parts, self.constraints.free, self._context)

    def right_side(self, slab: SlabMap) -> Array:
        """The sources on `slab`."""
        own = self._assembled.get(slab.t0, slab.t1, lambda _: _Assembled())
        total = np.zeros((self.space.fields.size, self.space.width))
        for index, source in enumerate(self.form.sources):
            vector = own.loads.get(index)
            if vector is None:
                quadrature = Quadrature(source.patch, slab)
                vector = load(quadrature, source.fluxes(quadrature))
                if not quadrature.timed:
                    own.loads[index] = vector
            total += vector
        if self.form.point_sources:
            self._add_point_sources(total, slab)
        return total

    def _add_point_sources(self, total: Array, slab: SlabMap) -> None:
        assert self.form.point_sources is not None
        (f, sources), space = self.form.point_sources, self.space
        # Simplices and moving cells put kinks into the test functions' course at a fixed point.
        tau, weights = gauss(4 * self.time_degree + 8)
        times = slab.t0 + slab.length * tau
        for level, t, signal in zip(tau, times, (sources.signals(times) * weights).T, strict=True):
            locator = (
                Locator(space.motion.at(t)) if space.motion else space.spatial.spaces[f].locator
            )
            matrix, modes = space.probe(f, locator.locate(sources.positions, "sources"), level)
            total[space.fields.index[f]] += slab.length * np.outer(matrix.T @ signal, modes)

    def advance(self, state: State, t1: float) -> tuple[Slab, State]:
        slab = self.space.map(state.t, t1)
        coefficients = self.solve(state.values, slab)
        result = self.space.slab(state.t, t1, self.form.outputs, coefficients)
        return result, self._state(t1, self.space.final(coefficients))

    def solve(self, previous: Array, slab: SlabMap) -> Array:
        """The coefficients of the slab that follows the state `previous`."""
        matrix, own = self.assembled(slab)
        guess, right = self.space.extend(previous), self.right_side(slab)
        for term in own.terms[0]:
            right += term.apply(self.space.fields.cell_dofs, guess)
        self.constraints.impose(guess, slab)
        if not self._nonlinear:
            return guess + matrix.solve(right - matrix.apply(guess))
        kernels = self._kernels(slab)

        def residual(u: Array) -> Array:
            loads = (
                load(quadrature, kernel(quadrature.fields(u))) for quadrature, kernel in kernels
            )
            return sum(loads, matrix.apply(u) - right) * self.constraints.free[:, None]

        def correction(u: Array, defect: Array) -> Array:
            self._context.stats.iterations += 1
            more = []
            for quadrature, kernel in kernels:
                more += terms(
                    linearized(kernel, quadrature, u),
                    quadrature,
                    quadrature.patch,
                    quadrature.patch,
                )
            older, own.jacobian = own.jacobian, self._matrix(own, more)
            own.jacobian.inherit(older)
            return own.jacobian.solve(-defect, 1e-5)

        try:
            for _ in range(self.form.lagged):
                for quadrature, kernel in kernels:
                    kernel.update(quadrature.fields(guess))
                guess = damped_step(residual, correction, guess)
            self._largest = max(self._largest, float(np.abs(guess).max()))
            return newton(residual, correction, guess, self.space.fields.index, self._largest)
        except (SlabError, DataError) as error:
            raise SlabError(
                f"Newton's method did not converge on the slab that ends at t = {slab.t1:.8g} "
                f"({error}); take more steps, or check that the solution exists that long"
            ) from error
