"""Marching: the choice of steps, and the watch for a blow-up."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import SlabError
from ...slabs.prisms import VectorFrame
from ..protocol import State, Stepper
from . import schemes
from .frames import HermiteSlab
from .initial import interpolant, without_ringing
from .operator import Operator, Setting

# A self-timed run passes through this many equally spaced times, which set its default frames.
_FEWEST_MARKS, _MOST_MARKS = 16, 64
# The exact solution stays in the range of the data. How far past it, in widths of that range, a
# solution has blown up; and with shock capturing or without, one from a step past the bound.
_BLOWN_UP = 3.0
_SUSPECT = {True: 0.1, False: 0.75}
# So far past the bound, a step is unstable whether or not that shows yet.
_HOPELESS = 2.5
_HIGH = 8  # the degree from which the error in time can pass that in space
_RUNGS = 6  # step lengths to an octave


class _Range(NamedTuple):
    """The range of the data so far, and a speed no less than the greatest in it."""

    low: float
    high: float
    peak: float


class _Values(NamedTuple):
    point: schemes.Point
    seen: _Range
    #: u and u_t, as vectors of the space
    vectors: tuple[Array, Array]
    #: For Adams-Bashforth, the length and the first rate of earlier steps, the latest first
    past: list[tuple[float, Array]]


class SEVVStepper(Stepper):
    """A `Stepper` whose slabs are single steps, so that a run's `times` reproduce it."""

    nonlinear = True
    time_degree = 3

    def __init__(self, operator: Operator, multistep: bool, self_timed: bool) -> None:
        self.operator, self.line, self._multistep = operator, operator.line, multistep
        self.outputs, self.unknowns = self.line.outputs, self.line.space.size
        #: Whether it picks its own steps
        self.self_timed = self_timed
        self._radius = schemes.ADAMS_RADIUS if multistep else schemes.RUNGE_KUTTA_RADIUS
        self._begun: tuple[tuple[float, float], State, float] | None = None

    def _outside(self, times: Array) -> Array:
        if self.operator.unsteady:
            return np.array([end.outside(times) for end in self.operator.ends])
        return self._steady[:, : len(times)]

    def _begin(self, t0: float, t1: float) -> tuple[State, float]:
        """The initial state, and the `_pace` that the data of the whole run leads one to expect."""
        if self._begun is not None and self._begun[0] == (t0, t1):
            return self._begun[1:]
        operator, line, self._duration = self.operator, self.line, t1 - t0
        for end in operator.ends:
            end.start(t0)
        times = np.linspace(t0, t1, 129)
        self._steady = np.reshape([end.outside(times) for end in operator.ends], (-1, len(times)))
        data = np.append(line.initial(t0, line.reference.nodes), self._steady[:, 0])
        low, high = float(data.min()), float(data.max())
        coming = np.append(self._steady, [low, high])
        operator.flux = line.data.flux.unchecked(coming.min(), coming.max())
        u = (without_ringing if operator.capturing else interpolant)(line, t0)
        # The nodes may miss a narrow feature that the initial value holds.
        low, high = min(low, float(u.min())), max(high, float(u.max()))
        seen = _Range(low, high, operator.speed(low, high))
        state = self._state(t0, line.vector(u), seen, [])
        calm = np.zeros(len(operator.ends))
        self._begun = (
            (t0, t1),
            state,
            self._pace(operator.setting(u, self._steady, seen.peak, calm)),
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
        past = [np.append(length, self.line.vector(rate)) for length, rate in values.past]
        return np.concatenate([values.seen, values.vectors[0], *past])

    def resume(self, t: float, vector: Array) -> State:
        seen, u, rest = np.split(vector, [3, 3 + self.unknowns])
        rows = rest.reshape(-1, 1 + self.unknowns)
        past = [(float(row[0]), row[1:][self.line.dofs]) for row in rows]
        return self._state(t, u.copy(), _Range(*seen.tolist()), past)

    def _state(
        self, t: float, vector: Array, seen: _Range, past: list[tuple[float, Array]]
    ) -> State:
        u = vector[self.line.dofs]
        point = schemes.point(self.operator, u, self._outside(np.array([t])), seen.peak)
        rate = point.explicit if point.implicit is None else point.explicit + point.implicit
        values = _Values(point, seen, (vector, self.line.vector(rate)), past)
        return State(t, self.line.energy(u), values)

    def advance(self, state: State, t1: float) -> tuple[HermiteSlab, State]:
        before: _Values = state.values
        with np.errstate(all="ignore"):
            t1, start, seen, outside = self._prepare(state, t1)
            length, past = t1 - state.t, before.past
            if length * start.setting.rate > _HOPELESS * self._radius:
                rate = self.operator.local_rate(start.u)
                if length * rate > _HOPELESS * self._radius:
                    raise self._unstable(length, start)
            # Extrapolation from much shorter steps would magnify their errors.
            if len(past) == 2 and length < 3 * min(past[0][0], past[1][0]):
                u = schemes.adams_bashforth(self.operator, start, length, outside, past)
            else:
                u = schemes.runge_kutta(self.operator, start, length, outside)
            past = [(length, start.explicit), *past[:1]] if self._multistep else []
            reached = self._state(t1, self.line.vector(u), seen, past)
            self._watch(reached, length, start)
        vectors = (*before.vectors, *reached.values.vectors)
        return HermiteSlab(state.t, t1, self.outputs, vectors), reached

    def _prepare(self, state: State, target: float) -> tuple[float, schemes.Point, _Range, Array]:
        """The step's end, its start, the data's range, and the values outside at its stages."""
        t0, t1, start = state.t, target, state.values.point
        tried = t0
        while True:
            if self.self_timed:
                t1 = min(t1, self._end(t0, target, start.setting))
                if t1 <= t0:
                    raise SlabError(
                        "a stable step is lost in the round-off of t; F′ may be unbounded"
                    )
            outside, seen = self._outside(t0 + (t1 - t0) * schemes.STAGES), state.values.seen
            if not self.operator.unsteady:
                return t1, start, seen, outside
            low, high = min(seen.low, outside.min()), max(seen.high, outside.max())
            if (low, high) != seen[:2]:
                # Some room to grow spares a factorisation in each step.
                speed = self.operator.speed(low, high)
                seen = _Range(low, high, 1.1 * speed if speed > 1.001 * seen.peak else seen.peak)
            start = schemes.point(self.operator, start.u, outside, seen.peak)
            # A step that rounds to the one before cannot be bettered.
            if not self.self_timed or t1 == tried or (t1 - t0) * self._pace(start.setting) <= 1.001:
                return t1, start, seen, outside
            tried = t1

    def _pace(self, setting: Setting) -> float:
        """Steps per unit of time."""
        # Stable steps would spoil the accuracy of a high degree, and ring after a sudden inflow.
        accurate = setting.plain is None and self.line.reference.degree >= _HIGH
        return (2 if accurate else 1, 2, 12)[setting.abrupt] * setting.rate / self._radius

    def _end(self, t0: float, target: float, setting: Setting) -> float:
        """Where a stable step from `t0` ends, so that no sliver is left before `target`."""
        pace = self._pace(setting)
        count = (target - t0) * pace
        if count <= 1:
            return target
        if not setting.implicit or count < 3:
            return t0 + (target - t0) / math.ceil(count)
        # Lengths from a ladder come again, and with them their factors.
        rung = math.ceil(_RUNGS * math.log2(self._duration * pace))
        return t0 + self._duration * 2 ** (-rung / _RUNGS)

    def _watch(self, reached: State, length: float, start: schemes.Point) -> None:
        """Raise `SlabError`, with the likely cause, if the step has left the data's range."""
        (low, high, _), setting = reached.values.seen, reached.values.point.setting
        width = high - low + 1e-8 * max(abs(low), abs(high))
        excess = max(low - setting.low, setting.high - high)
        finite = math.isfinite(reached.energy) and np.isfinite(reached.values.vectors[1]).all()
        too_long = length * start.setting.rate > 1.01 * self._radius
        allowed = _SUSPECT[self.operator.capturing] if too_long else _BLOWN_UP
        if finite and math.isfinite(setting.rate) and excess <= allowed * width:
            return
        if too_long:
            raise self._unstable(length, start)
        if not finite or excess <= allowed * width:
            cause = "the flux is not finite at values that the solution takes, or the data is huge"
        elif self.operator.capturing:
            cause = "the flux may jump or have an unbounded slope"
        else:
            cause = "the spectral viscosity alone does not hold a shock; use shock_capturing=True"
        raise SlabError(f"the solution blew up, from data between {low:g} and {high:g}: {cause}")

    def _unstable(self, length: float, start: schemes.Point) -> SlabError:
        return SlabError(
            f"the time step {length:.3g} is unstable: steps of about "
            f"{self._radius / start.setting.rate:.3g} or less are stable here; take more steps, "
            "or leave out steps and times so that SEVV picks its own"
        )
