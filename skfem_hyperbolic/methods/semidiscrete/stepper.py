"""The one `Stepper` of all semi-discrete linear methods."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import block_array, csr_array, issparse
from scipy.sparse.linalg import LinearOperator

from ...arrays import Array
from ...errors import SlabError
from ...linalg.sparse import Solve, factorize_general
from ...slabs.prisms import PrismSlab, VectorFrame
from ..protocol import ByLength, Context, State, Stepper
from .schemes import time_scheme
from .solvers import factorize_banded, factorize_dense, iterate
from .system import LinearSystem

Pair = tuple[Any, Any]

# Up to this many unknowns in a slab, one coupled solve is cheaper than an iteration.
_SMALL = 400
# Solves of fewer unknowns are too short to hand to a thread.
_THREADED = 5000


def _times(t0: float, t1: float, fractions: Array) -> Array:
    """Times in a slab, a few roundings inside it: data that jumps at an end keeps to its side."""
    margin = min(4 * np.spacing(max(abs(t0), abs(t1))), 1e-6 * (t1 - t0))
    return np.clip(t0 + (t1 - t0) * fractions, t0 + margin, t1 - margin)


def _same(first: Pair, second: Pair) -> bool:
    return first[0] is second[0] and first[1] is second[1]


def _each(pairs: Sequence[Pair], which: int, columns: Array) -> Array:
    """M (0) or A (1) of each stage times its column. A sole pair or column serves all stages."""
    if len(pairs) == 1:
        return pairs[0][which] @ columns
    columns = np.broadcast_to(columns, (len(columns), len(pairs)))
    return np.column_stack([pair[which] @ columns[:, i] for i, pair in enumerate(pairs)])


def _restricted(matrix: Any, free: Array) -> Any:
    return (csr_array(matrix) if issparse(matrix) else matrix)[free][:, free]


def _factorize(matrix: Any) -> Solve:
    return factorize_general(matrix) if issparse(matrix) else factorize_dense(matrix)


class SemidiscreteStepper(Stepper):
    """Marches a `LinearSystem` by time slabs or by Crank-Nicolson; see `schemes`.

    Steady matrices are factorised once for each shift. Unsteady ones are iterated on, with those
    of the middle stage as the preconditioner, or solved coupled if that is cheaper or the
    iteration fails. Matrix-free operators are iterated on with the system's preconditioner.
    """

    def __init__(
        self, system: LinearSystem, time_degree: int, stepper: str, context: Context
    ) -> None:
        self.system, self.outputs, self._context = system, system.outputs, context
        self._scheme = time_scheme(time_degree, stepper)
        self.time_degree = self._scheme.degree
        self.unknowns = len(self._scheme.stages) * system.size
        self._steady: Pair | None = None
        self._factored: tuple[Pair, Array] | None = None
        self._factors: ByLength[Solve] = ByLength()

    def suggested_steps(self, t0: float, t1: float) -> int:
        return self.system.suggested_steps(t0, t1, self.time_degree)

    def start(self, times: Array) -> tuple[VectorFrame, State]:
        t0, t1, system = float(times[0]), float(times[1]), self.system
        state = self.resume(t0, system.initial(times))
        # Bad data is refused here, before the run starts.
        self._operators(t0, t1)
        system.load(_times(t0, t1, self._scheme.stages[:1]))
        system.held(system.fixed(t0, t1), _times(t0, t1, self._scheme.held_times[:1]))
        return self.frame(state), state

    def frame(self, state: State) -> VectorFrame:
        return self.outputs.frame(state.t, {"u": self.system.decode(state.values[:, None])[:, 0]})

    def export(self, state: State) -> Array:
        return state.values.copy()

    def resume(self, t: float, vector: Array) -> State:
        with np.errstate(over="ignore", invalid="ignore"):
            return State(t, self.system.energy(vector), vector)

    def advance(self, state: State, t1: float) -> tuple[PrismSlab, State]:
        system, scheme, t0, u = self.system, self._scheme, state.t, state.values[:, None]
        pairs, fixed = self._operators(t0, t1), system.fixed(t0, t1)
        load = system.load(_times(t0, t1, scheme.load_times))
        if load.shape[1] > 1:
            load = load @ scheme.load_weights
        change = np.zeros((system.size, len(scheme.stages)))
        if len(fixed):
            held = system.held(fixed, _times(t0, t1, scheme.held_times))
            change[fixed] = (held - u[fixed]) / scheme.reach
        free = np.ones(system.size, dtype=bool)
        free[fixed] = False
        if change.any():
            residual = load - self._apply(pairs, t1 - t0, change, u)
        else:
            residual = load - _each(pairs, 1, u) + change
        change[free] = self._solve(pairs, free, residual[free], state, t1)
        modes = change @ scheme.modes
        modes[:, :1] += u
        slab = PrismSlab(t0, t1, self.outputs, {"u": modes}, system.decode)
        return slab, self.resume(t1, state.values + scheme.reach * change[:, -1])

    def _operators(self, t0: float, t1: float) -> list[Pair]:
        """M and A at each stage, or one pair for all."""
        if self.system.steady:
            self._steady = self._steady or self.system.operators(t0)
            return [self._steady]
        pairs = [self.system.operators(t) for t in _times(t0, t1, self._scheme.stages).tolist()]
        return pairs[:1] if all(_same(pair, pairs[0]) for pair in pairs) else pairs

    def _apply(self, pairs: list[Pair], length: float, change: Array, start: Any = 0.0) -> Array:
        rate = change @ (self._scheme.derivative.T / length)
        return _each(pairs, 0, rate) + _each(pairs, 1, start + change)

    def _solve(self, pairs: list[Pair], free: Array, load: Array, state: State, t1: float) -> Array:
        t0, length = state.t, t1 - state.t
        matrix_free = isinstance(pairs[0][0], LinearOperator)
        if len(pairs) > 1 and not matrix_free and load.size <= _SMALL:
            return self._coupled(pairs, free, load, length)
        decoupled = self._decoupled(pairs[len(pairs) // 2], free, t0, t1)
        if len(pairs) == 1 and not matrix_free:
            return decoupled(load)

        def apply(part: Array) -> Array:
            change = np.zeros((len(free), part.shape[1]))
            change[free] = part
            return self._apply(pairs, length, change)[free]

        scale, stats = float(np.linalg.norm(state.values)), self._context.stats
        if matrix_free:
            return iterate(apply, decoupled, load, scale, 40, stats)
        with suppress(SlabError):
            return iterate(apply, decoupled, load, scale, 3, stats)
        return self._coupled(pairs, free, load, length)

    def _decoupled(self, pair: Pair, free: Array, t0: float, t1: float) -> Solve:
        """The solve of a step in which all stages have the operators `pair`."""
        known = self._factored
        if known is None or not _same(known[0], pair) or not np.array_equal(known[1], free):
            self._factored, self._factors = (pair, free), ByLength()
        return self._factors.get(t0, t1, partial(self._shifted, pair, free, (t0 + t1) / 2))

    def _shifted(self, pair: Pair, free: Array, t: float, length: float) -> Solve:
        scheme, workers, worth = self._scheme, self._context.workers, len(free) > _THREADED
        self._context.stats.factorizations += 1
        rates = [(rate if rate.imag else rate.real) / length for rate in scheme.rates.tolist()]
        if isinstance(pair[0], LinearOperator):
            solves = [self.system.preconditioner(t, rate) for rate in rates]
        else:
            mass, operator = (_restricted(matrix, free) for matrix in pair)
            factorize = factorize_banded if self.system.banded else _factorize
            solves = workers.map(lambda rate: factorize(operator + rate * mass), rates, worth)

        def solve(load: Array) -> Array:
            parts = scheme.split @ load.T

            def one(j: int) -> Array:
                return solves[j](parts[j] if rates[j].imag else parts[j].real)

            return (np.array(workers.map(one, range(len(rates)), worth)).T @ scheme.merge).real

        return solve

    def _coupled(self, pairs: list[Pair], free: Array, load: Array, length: float) -> Array:
        self._context.stats.factorizations += 1
        blocks = []
        for i, pair in enumerate(pairs):
            mass, operator = (_restricted(matrix, free) for matrix in pair)
            blocks.append([weight / length * mass for weight in self._scheme.derivative[i]])
            blocks[i][i] = blocks[i][i] + operator
        matrix = block_array(blocks) if issparse(pairs[0][0]) else np.block(blocks)
        return _factorize(matrix)(load.T.ravel()).reshape(len(pairs), -1).T
