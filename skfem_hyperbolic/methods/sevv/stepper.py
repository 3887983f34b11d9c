"""Marching: the choice of steps, and the watch for a blow-up."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import SlabError
from ...slabs.hermite import HermiteSlab
from ...slabs.prisms import VectorFrame
from ..protocol import State, Stepper
from ..schemes.explicit import (
    STAGES,
    ExplicitScheme,
    History,
    StepStart,
    roughness,
    step_start,
)
from .initial import interpolant, without_ringing
from .operator import LEAST_RANGE, Operator, StepOperator, StepParameters

# A self-timed run passes through this many equally spaced times, which set its default frames.
_FEWEST_MARKS = 16
_MOST_MARKS = 64
# The exact solution stays in the range of the data. How far past it, in widths of that range, a
# solution has blown up; and with shock capturing or without, one from a step past the bound.
_BLOWN_UP = 3.0
_SUSPECT = {True: 0.1, False: 0.75}
# So far past the bound, a step is unstable whether or not that shows yet.
_HOPELESS = 2.5
_HIGH = 8  # the degree from which the error in time can pass that in space
_LENGTHS_PER_OCTAVE = 6  # of implicit steps, which are then at most 11% shorter than need be


class _Range(NamedTuple):
    """The range of the data so far, and a speed no less than the greatest in it."""

    low: float
    high: float
    peak: float


class _Values(NamedTuple):
    start: StepStart
    parameters: StepParameters
    seen: _Range
    #: u and u_t, as vectors of the space
    vectors: tuple[Array, Array]
    history: History


class SEVVStepper(Stepper):
    """A `Stepper` whose slabs are single steps, so that a run's `times` reproduce it."""

    nonlinear = True
    time_degree = 3

    def __init__(self, operator: Operator, scheme: ExplicitScheme, self_timed: bool) -> None:
        self.operator = operator
        self.line = operator.line
        self._scheme = scheme
        self.outputs = self.line.outputs
        self.unknowns = self.line.space.size
        #: Whether it picks its own steps
        self.self_timed = self_timed
        self._radius = scheme.radius
        self._begun: tuple[tuple[float, float], State, float] | None = None

    def _outside(self, times: Array) -> Array:
        if self.operator.unsteady:
            return np.array([end.outside(times) for end in self.operator.ends])
        return self._steady[:, : len(times)]

    def _begin(self, t0: float, t1: float) -> tuple[State, float]:
        """The initial state, and the `_pace` that the data of the whole run leads one to expect."""
        if self._begun is not None and self._begun[0] == (t0, t1):
            return self._begun[1:]
        operator = self.operator
        line = self.line
        self._duration = t1 - t0
        for end in operator.ends:
            end.start(t0)
        times = np.linspace(t0, t1, 129)
        self._steady = np.reshape([end.outside(times) for end in operator.ends], (-1, len(times)))
        data = np.append(line.initial(t0, line.reference.nodes), self._steady[:, 0])
        low = float(data.min())
        high = float(data.max())
        coming = np.append(self._steady, [low, high])
        operator.flux = line.data.flux.unchecked(coming.min(), coming.max())
        if operator.capturing:
            u = without_ringing(line, t0, operator.context.backend)
        else:
            u = interpolant(line, t0)
        # The nodes may miss a narrow feature that the initial value holds.
        low = min(low, float(u.min()))
        high = max(high, float(u.max()))
        seen = _Range(low, high, operator.speed(low, high))
        state = self._state(t0, line.vector(u), seen, [])
        calm = np.zeros(len(operator.ends))
        self._begun = (
            (t0, t1),
            state,
            self._pace(operator.parameters(u, self._steady, seen.peak, calm)),
        )
        return self._begun[1:]

    def _stable_steps(self, t0: float, t1: float) -> int:
        return max(math.ceil((t1 - t0) * self._begin(t0, t1)[1]), 1)

    def suggested_steps(self, t0: float, t1: float) -> int:
        return min(max(self._stable_steps(t0, t1) // 16, _FEWEST_MARKS), _MOST_MARKS)

    def expected_slabs(self, t0: float, t1: float, steps: int) -> int:
        # Shocks that form later shorten the steps, by up to about half.
        return max(steps, 2 * self._stable_steps(t0, t1)) if self.self_timed else steps

    def start(self, times: Array) -> tuple[VectorFrame, State]:
        state = self._begin(float(times[0]), float(times[-1]))[0]
        return self.frame(state), state

    def frame(self, state: State) -> VectorFrame:
        return self.outputs.frame(state.t, {"u": state.values.vectors[0]})

    def export(self, state: State) -> Array:
        values: _Values = state.values
        history = [np.append(length, self.line.vector(rate)) for length, rate in values.history]
        return np.concatenate([values.seen, values.vectors[0], *history])

    def resume(self, t: float, vector: Array) -> State:
        seen, u, rest = np.split(vector, [3, 3 + self.unknowns])
        rows = rest.reshape(-1, 1 + self.unknowns)
        history = [(float(row[0]), row[1:][self.line.dofs]) for row in rows]
        return self._state(t, u.copy(), _Range(*seen.tolist()), history)

    def _state(self, t: float, vector: Array, seen: _Range, history: History) -> State:
        u = vector[self.line.dofs]
        start, parameters = self._step_start(t, u, self._outside(np.array([t])), seen.peak)
        values = _Values(start, parameters, seen, (vector, self.line.vector(start.rate)), history)
        return State(t, self.line.energy(u), values)

    def _step_start(
        self, t: float, u: Array, outside: Array, peak: float
    ) -> tuple[StepStart, StepParameters]:
        """The start of a step and its parameters, for the values `outside` as ``(ends, times)``."""
        sudden = roughness(outside) if outside.shape[1] > 1 else np.zeros(len(outside))
        parameters = self.operator.parameters(u, outside, peak, sudden)
        return step_start(StepOperator(self.operator, parameters, outside), t, u), parameters

    def advance(self, state: State, t1: float) -> tuple[HermiteSlab, State]:
        before: _Values = state.values
        with np.errstate(all="ignore"):
            t1, start, operator, seen = self._prepare(state, t1)
            length = t1 - state.t
            hopeless = _HOPELESS * self._radius
            if (
                length * operator.parameters.rate > hopeless
                and length * self.operator.local_rate(start.u) > hopeless
            ):
                raise self._unstable(length, operator.parameters)
            u, history = self._scheme.step(operator, start, length, before.history)
            reached = self._state(t1, self.line.vector(u), seen, history)
            self._watch(reached, length, operator.parameters)
        vectors = (*before.vectors, *reached.values.vectors)
        return HermiteSlab(state.t, t1, self.outputs, vectors), reached

    def _prepare(
        self, state: State, target: float
    ) -> tuple[float, StepStart, StepOperator, _Range]:
        """The step's end, its start, its operator, and the data's range."""
        t0 = state.t
        t1 = target
        start = state.values.start
        parameters = state.values.parameters
        tried = t0
        while True:
            if self.self_timed:
                t1 = min(t1, self._end(t0, target, parameters))
                if t1 <= t0:
                    raise SlabError(
                        "a stable step is lost in the round-off of t; F′ may be unbounded"
                    )
            outside = self._outside(t0 + (t1 - t0) * STAGES)
            seen = state.values.seen
            if not self.operator.unsteady:
                return t1, start, StepOperator(self.operator, parameters, outside), seen
            low = min(seen.low, outside.min())
            high = max(seen.high, outside.max())
            if (low, high) != seen[:2]:
                # Some room to grow spares a factorisation in each step.
                speed = self.operator.speed(low, high)
                seen = _Range(low, high, 1.1 * speed if speed > 1.001 * seen.peak else seen.peak)
            start, parameters = self._step_start(t0, start.u, outside, seen.peak)
            # A step that rounds to the one before cannot be bettered.
            if not self.self_timed or t1 == tried or (t1 - t0) * self._pace(parameters) <= 1.001:
                return (
                    t1,
                    start,
                    StepOperator(self.operator, parameters, outside),
                    seen,
                )
            tried = t1

    def _pace(self, parameters: StepParameters) -> float:
        """Steps per unit of time."""
        # Stable steps would spoil the accuracy of a high degree, and ring after a sudden inflow.
        accurate = parameters.plain is None and self.line.reference.degree >= _HIGH
        return (2 if accurate else 1, 2, 12)[parameters.abrupt] * parameters.rate / self._radius

    def _end(self, t0: float, target: float, parameters: StepParameters) -> float:
        """Where a stable step from `t0` ends, so that no sliver is left before `target`."""
        pace = self._pace(parameters)
        count = (target - t0) * pace
        if count <= 1:
            return target
        if not parameters.implicit or count < 3:
            return t0 + (target - t0) / math.ceil(count)
        # Lengths from a geometric sequence come again, and with them their factors.
        level = math.ceil(_LENGTHS_PER_OCTAVE * math.log2(self._duration * pace))
        return t0 + self._duration * 2 ** (-level / _LENGTHS_PER_OCTAVE)

    def _watch(self, reached: State, length: float, parameters: StepParameters) -> None:
        """Raise `SlabError`, with the likely cause, if the step has left the data's range."""
        low, high, _ = reached.values.seen
        after = reached.values.parameters
        width = high - low + 1e-8 * max(abs(low), abs(high)) + LEAST_RANGE
        excess = max(low - after.low, after.high - high)
        finite = math.isfinite(reached.energy) and np.isfinite(reached.values.vectors[1]).all()
        too_long = length * parameters.rate > 1.01 * self._radius
        allowed = _SUSPECT[self.operator.capturing] if too_long else _BLOWN_UP
        if finite and math.isfinite(after.rate) and excess <= allowed * width:
            return
        if too_long:
            raise self._unstable(length, parameters)
        if not finite or excess <= allowed * width:
            cause = "the flux is not finite at values that the solution takes, or the data is huge"
        elif self.operator.capturing:
            cause = "the flux may jump or have an unbounded slope"
        else:
            cause = "the spectral viscosity alone does not hold a shock; use shock_capturing=True"
        raise SlabError(f"the solution blew up, from data between {low:g} and {high:g}: {cause}")

    def _unstable(self, length: float, parameters: StepParameters) -> SlabError:
        return SlabError(
            f"the time step {length:.3g} is unstable: steps of about "
            f"{self._radius / parameters.rate:.3g} or less are stable here; take more steps, "
            "or leave out steps and times so that SEVV picks its own"
        )
