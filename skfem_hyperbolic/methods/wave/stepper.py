"""Streamline diffusion for waves on prism slabs, by decoupled shifts.

With w = (u, v) and A w = (−v, M⁻¹(K u + C v)), each shift of `slabs.shifts` solves
(A + λ)(u, v) = (a, b), which is

    (K + λC + λ²M) u = M b + (λM + C) a,   v = λu − a.

The unknown is the change from the previous slab's end value, so that the round-off that the
shifts amplify is relative to that change.
"""

import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...linalg.sparse import Solve
from ...problems.wave import WaveData
from ...slabs.assembly import Kernel
from ...slabs.patches import Quadrature
from ...slabs.prisms import Outputs, PrismSlab, VectorFrame
from ...slabs.shifts import Shifts, decouple
from ...slabs.slab_spaces import PrismSpace
from ...slabs.timebasis import time_basis
from ...slabs.transfer import StateSpace
from ...space.fields import Fields
from ..initial import initial_value
from ..protocol import ByLength, Context, State, Stepper
from ..scales import balanced_steps, crossing_rates, default_delta
from ..weak.form import sample
from .matrices import DAMPING, MASS, STIFFNESS, WaveMatrices

logger = logging.getLogger(__name__)


class _Factors(NamedTuple):
    length: float
    shifts: Shifts
    solve: Solve


class _End(NamedTuple):
    """A slab's end value, as columns in the pencil's coordinates."""

    u: Array
    v: Array
    stiffness_u: Array
    mass_v: Array


class WaveStepper(Stepper):
    """The `Stepper` of a wave on a fixed mesh."""

    def __init__(
        self, data: WaveData, degree: int, time_degree: int, delta: float | None, context: Context
    ) -> None:
        self._data, self._delta, self._context = data, delta, context
        self.matrices = matrices = WaveMatrices(data, degree, context.workers)
        self.space, self._pencil = matrices.space, matrices.pencil
        self.outputs = Outputs({"u": self.space, "v": self.space})
        self.time_degree = time_degree
        self.unknowns = 2 * (time_degree + 1) * self.space.whole_size
        self._crossing = float(np.median(crossing_rates(self.space, matrices.speeds)))
        self._basis = time_basis(time_degree)
        self._factors: ByLength[_Factors] = ByLength()
        self._steady_load = self._pencil.encode_load(matrices.loads.steady[:, None])
        if delta is not None and delta * matrices.damping_norm > 1:
            raise ValueError(
                f"delta={delta:g} could let the energy grow: with this damping and these absorbing "
                f"sides the bound is delta <= {0.9995 / matrices.damping_norm:.4g}; use a smaller "
                "one, or delta=None"
            )

    def delta(self, length: float) -> float:
        """The weight δ on a slab of this length."""
        if self._delta is not None:
            return self._delta
        delta = default_delta(self._crossing, self.space.degree, length, self.time_degree)
        return delta / max(1.0, 2 * delta * self.matrices.damping_norm)

    def suggested_steps(self, t0: float, t1: float) -> int:
        frequency = self._data.sources.frequency
        return balanced_steps(
            self.space, self.matrices.speeds, self.time_degree, t1 - t0, frequency
        )

    def start(self, times: Array) -> tuple[VectorFrame, State]:
        t0, first = float(times[0]), float(times[1] - times[0])
        dirichlet, integrals = self.matrices.dirichlet, self.matrices.integrals
        held = dirichlet.values([t0, t0 + first])[:, 0]
        u = initial_value(integrals, self._data.u0, t0, dirichlet.free, held)
        v = initial_value(
            integrals, self._data.v0, t0, dirichlet.free, None if dirichlet.unsteady else 0
        )
        self.matrices.loads.changing(np.array([t0 + first / 2]))
        self._shifts(first)
        return self.outputs.frame(t0, {"u": u, "v": v}), self._encoded(t0, u, v)

    def _encoded(self, t: float, u: Array, v: Array) -> State:
        return self._state(t, *np.hsplit(self._pencil.encode(np.column_stack([u, v])), 2))

    def frame(self, state: State) -> VectorFrame:
        u, v = self._pencil.decode(np.hstack([state.values.u, state.values.v])).T
        return self.outputs.frame(state.t, {"u": u, "v": v})

    def export(self, state: State) -> Array:
        fields = self.state_space.space.fields
        return fields.gather(fields.join(list(self.frame(state).vectors.values())))

    def resume(self, t: float, vector: Array) -> State:
        fields = self.state_space.space.fields
        return self._encoded(t, *fields.split(fields.own_part(vector)))

    @cached_property
    def state_space(self) -> StateSpace:
        """A change of mesh keeps the energy product, so it cannot raise the energy."""
        data, dirichlet = self._data, self.matrices.dirichlet

        def product(quadrature: Quadrature) -> Kernel:
            a, density = sample(data.a, quadrature), sample(data.density, quadrature)
            return lambda w: (
                quadrature.tested(0, grad=a * w[0].grad)
                | quadrature.tested(1, density * w[1].value)
            )

        def held(t: float) -> list[tuple[Array, Array | None]]:
            return [(dirichlet.free, dirichlet.values([t])[:, 0]), (dirichlet.free, None)]

        space = PrismSpace(Fields([self.space] * 2), 0, data.domain.periodicity, None)
        return StateSpace(space, product, held, floating=(0,))

    def _state(self, t: float, u: Array, v: Array) -> State:
        end = _End(u, v, self._pencil.apply(STIFFNESS, u), self._pencil.apply(MASS, v))
        energy = np.vdot(u, end.stiffness_u) + np.vdot(v, end.mass_v)
        return State(t, float(np.maximum(self.space.halo.team.sum(energy), 0)) / 2, end)

    def _both(self, job: Callable[[Any], Array], *arguments: Any) -> list[Array]:
        return self._context.workers.map(job, arguments, self.space.size > 15_000)

    def _shifts(self, length: float) -> Shifts:
        return decouple(self.time_degree, self.delta(length) / length)

    def _factorize(self, length: float) -> _Factors:
        shifts = self._shifts(length)
        rates = shifts.rates / length
        logger.info("factorising %d shifts: k=%g, delta=%g", len(rates), length, self.delta(length))
        self._context.stats.factorizations += 1
        weights = rates[:, None] ** np.arange(3)
        return _Factors(length, shifts, self._pencil.factorize(weights, self._context.backend))

    def advance(self, state: State, t1: float) -> tuple[PrismSlab, State]:
        length, shifts, solve = self._factors.get(state.t, t1, self._factorize)
        end: _End = state.values
        rates, constant = shifts.rates / length, shifts.load[:, 0]
        # Each shift's right-hand side, and its `a`, are complex combinations of a few real columns.
        terms = [(self._steady_load - end.stiffness_u, constant), (end.mass_v, constant * rates)]
        offsets = [(end.v, constant)]
        if self.matrices.loads.unsteady:
            modes = self.matrices.loads.modes(self._basis, state.t, t1)
            terms.append((self._pencil.encode_load(modes), shifts.load.T))
        if self.matrices.dirichlet.unsteady:
            lift_u, lift_v = self._lift(end, state.t, t1)
            more_terms, more_offsets = self._boundary_terms(end, lift_u, lift_v, length, shifts)
            terms, offsets = terms + more_terms, offsets + more_offsets

        solutions = solve(_combination(terms))
        u, v = self._both(lambda factors: shifts.combine(solutions, factors), 1.0, rates)
        for column, factors in offsets:
            v -= column @ (factors @ shifts.modes).real[None]
        if self.matrices.dirichlet.unsteady:
            u += lift_u
            v += lift_v
        u[:, :1] += end.u
        v[:, :1] += end.v
        slab = PrismSlab(state.t, t1, self.outputs, {"u": u, "v": v}, self._pencil.decode)
        top = self._basis.top[:, None]
        return slab, self._state(t1, u @ top, v @ top)

    def _lift(self, end: _End, t0: float, t1: float) -> tuple[Array, Array]:
        """The change of u and v on the Dirichlet sides, as ``(unknowns, q + 1)``.

        u interpolates at the right Radau points, and v is its discontinuous Galerkin derivative.
        A projection in time would lose the superconvergence at slab ends.
        """
        basis, dirichlet = self._basis, self.matrices.dirichlet
        values = dirichlet.values(t1 - (t1 - t0) * (1 - basis.radau))
        u, v = np.zeros((2, self.space.size, basis.size))
        change = (values - end.u[dirichlet.fixed]) @ basis.from_radau.T
        u[dirichlet.fixed] = change
        v[dirichlet.fixed] = change @ basis.upwind.T / (t1 - t0)
        v[dirichlet.fixed, :1] -= end.v[dirichlet.fixed]
        return u, v

    def _boundary_terms(
        self, end: _End, lift_u: Array, lift_v: Array, length: float, shifts: Shifts
    ) -> tuple[list[tuple[Array, Array]], list[tuple[Array, Array]]]:
        """What the boundary columns add to the right-hand sides and to the offsets `a`."""
        apply, basis = self._pencil.apply, self._basis
        mass_v = apply(MASS, lift_v)
        force = mass_v @ basis.derivative.T / length + apply(DAMPING, lift_v)
        terms = [
            (force + apply(STIFFNESS, lift_u), -shifts.load.T),
            (mass_v @ basis.bottom[:, None], -shifts.jump / length),
        ]
        offsets = [(end.v * ~self.matrices.dirichlet.free[:, None], -shifts.load[:, 0])]
        if self.delta(length) > 0:
            # Under δ the jump of u does not cancel from the u-equation, which is posed in a(·,·).
            jump = apply(STIFFNESS, lift_u @ basis.bottom[:, None])
            factors = (shifts.load @ basis.bottom - shifts.jump) / length
            offsets.append((self._solve_stiffness(jump.astype(complex)).real, factors))
        for column, factors in offsets:
            terms.append((apply(MASS, column), factors * shifts.rates / length))
            terms.append((apply(DAMPING, column), factors))
        return terms, offsets

    @cached_property
    def _solve_stiffness(self) -> Solve:
        # A trace of M keeps K regular on parts of the mesh that touch no Dirichlet side.
        rate = (self.matrices.speeds * self.space.degree / self.space.geometry.widths).max()
        weights = np.array([[1, 0, 1e-15 * rate**2]], dtype=complex)
        return self._pencil.factorize(weights, self._context.backend)


def _combination(terms: list[tuple[Array, Array]]) -> Array:
    """Σ real columns ``(n, m)`` times complex factors ``(m, shifts)``, as one real product."""
    factors = np.ascontiguousarray(np.vstack([factor for _, factor in terms]))
    return (np.hstack([columns for columns, _ in terms]) @ factors.view(float)).view(complex)
