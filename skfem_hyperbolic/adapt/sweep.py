"""One pass through time that keeps each slab's indicators under a threshold."""

import logging
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import SlabError
from ..methods.indicators import Estimator, Indicators
from ..methods.protocol import Context, Method, State
from ..problems.equation import Equation
from ..slabs.protocol import Frame, Slab
from ..space.bisection import BisectedMesh, Forest
from .estimators import estimator
from .features import DataFeatures
from .plan import Discretization, Plan
from .remeshing import AIM, LimitReached, Measured, Remesher

logger = logging.getLogger(__name__)

_FAINT = 3.0  # of the amplitude of the allowed error
_SHRINK = 0.6  # of the cells, at which a coarser mesh is worth its factorisation
_LEVELS_PER_HALVING = 2  # slab lengths to each halving


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveTask:
    """What all sweeps of a run share. Slabs end at each of `ends`, and wherever else they must."""

    equation: Equation
    method: Method
    options: Any
    context: Context
    ends: Array
    forest: Forest
    features: DataFeatures
    remesher: Remesher

    @property
    def duration(self) -> float:
        """The length of the run."""
        return float(self.ends[-1] - self.ends[0])


@dataclass(eq=False, repr=False)
class Attempt:
    """A slab that has been solved and measured."""

    discretization: Discretization
    before: Frame
    energy_before: float
    slab: Slab
    state: State
    indicators: Indicators

    @property
    def mesh(self) -> BisectedMesh:
        """The slab's mesh."""
        assert self.discretization.mesh is not None
        return self.discretization.mesh


@dataclass(eq=False, repr=False)
class Sweep:
    """Builds a `plan`, one accepted slab for each `advance`.

    Attributes
    ----------
    threshold
        For the root of the summed squares of the indicators, in space and in time each.
    gain
        The factor of R0.
    size
        The solution's greatest norm, as far as it is known.
    importance
        From a mesh and a slab's ends to a factor of each cell's indicator.
    step_level
        The next slab is the run's duration over 2^(step_level/2) long.
    next_starts
        The mesh that the next slab tries first.
    largest
        The greatest indicators in space and time that were accepted.
    """

    task: AdaptiveTask
    threshold: float
    plan: Plan
    gain: float = 1.0
    size: float = np.inf
    importance: Any = None
    step_level: int = 4 * _LEVELS_PER_HALVING
    next_starts: Array | None = None
    largest: Array = field(default_factory=lambda: np.zeros(2))
    discretization: Discretization | None = None
    state: State | None = None
    accepted: Measured | None = None
    _estimator: tuple[Discretization, Estimator] | None = None

    def advance(self) -> Attempt:
        """Solve the next slab again and again, on finer meshes or shorter, until it will do."""
        task, t0 = self.task, self.plan.times[-1]
        if len(self.plan.meshes) >= task.options.max_slabs:
            raise LimitReached(
                f"adaptation needs more than max_slabs={task.options.max_slabs} slabs"
            )
        starts, discretization, start = self.next_starts, self.discretization, None
        fresh, remeshed, refined_at = True, False, np.inf
        for _ in range(200):
            t1 = self._end(t0)
            needed = task.features.starts(t0, t1, first=self.state is None)
            starts = needed if starts is None else np.union1d(starts, needed)
            if (
                discretization is None
                or discretization.mesh is None
                or not np.array_equal(starts, discretization.mesh.starts)
            ):
                discretization, start = self._discretize(starts, discretization), None
                assert discretization.mesh is not None
                starts = discretization.mesh.starts
            start = start or self._start(discretization, t0, t1)
            try:
                attempt = self._attempt(discretization, *start, t1)
            except SlabError:
                if (
                    self.step_level >= 40 * _LEVELS_PER_HALVING
                    or not discretization.stepper.nonlinear
                ):
                    raise
                self.step_level += _LEVELS_PER_HALVING
                continue
            cells, space, time = self._measure(attempt)
            measured = Measured(
                attempt.mesh, cells, t0, t1, attempt.before.degree, attempt.slab.time_degree
            )
            logger.debug(
                "t=%g: %d cells, indicators %.2f and %.2f of the threshold",
                t1,
                len(cells),
                space / self.threshold,
                time / self.threshold,
            )
            if max(space, time) <= self.threshold:
                self._accept(attempt, measured, space, time)
                return attempt
            task.context.stats.rejected += discretization.stepper.unknowns
            # Each error pollutes the other's indicator, so a much smaller one waits its turn.
            if time > max(self.threshold, space / 8):
                self._shorten(
                    t0,
                    t1,
                    max(
                        1,
                        min(
                            2 * _LEVELS_PER_HALVING,
                            -self._levels_to_spare(time, attempt.slab.time_degree),
                        ),
                    ),
                )
            elif space > 0.8 * refined_at:
                # Refining has not helped, so what is left comes from time after all.
                self._shorten(t0, t1, _LEVELS_PER_HALVING)
                refined_at = np.inf
                continue
            if space > max(self.threshold, time / 8):
                # A wave that runs into coarse cells sheds ripples everywhere. The last accepted
                # slab has none of them, so the first new mesh is made from that.
                source = self.accepted if fresh and self.accepted else measured
                levels = task.remesher.levels(source, self.threshold, source is not measured)
                wanted = task.remesher.starts(source, levels)
                # After the first coarsening the meshes only grow, so the attempts end.
                starts = np.union1d(wanted, starts) if remeshed else wanted
                refined_at = space if remeshed and task.options.marking is None else np.inf
                remeshed, fresh = source is measured, False
        raise LimitReached("the indicators do not fall under refinement")

    def _end(self, t0: float) -> float:
        task = self.task
        target = float(task.ends[np.searchsorted(task.ends, t0, "right")])
        while True:
            length = task.duration * 0.5 ** (self.step_level / _LEVELS_PER_HALVING)
            if length < 1e-12 * task.duration + 1e3 * np.spacing(abs(t0)):
                raise LimitReached("the slabs would have to be shorter than round-off allows")
            t1 = target if t0 + 1.0001 * length >= target else t0 + length
            if task.features.allows(t0, t1):
                return t1
            self.step_level += 1

    def _shorten(self, t0: float, t1: float, levels: int) -> None:
        # A slab that was cut short by a given end is shorter than its level says.
        actual = int(np.floor(_LEVELS_PER_HALVING * np.log2(self.task.duration / (t1 - t0)) + 1e-6))
        self.step_level = max(self.step_level, actual) + levels

    def _discretize(self, starts: Array, last: Discretization | None) -> Discretization:
        task = self.task
        mesh = task.forest.conforming(starts)
        for known in (last, self.discretization):
            if (
                known is not None
                and known.mesh is not None
                and np.array_equal(known.mesh.starts, mesh.starts)
            ):
                return known
        if last is not None and last.mesh is not None:
            task.remesher.check_size(
                int(0.7 * last.stepper.unknowns * len(mesh.starts) / len(last.mesh.starts))
            )
        discretization = Discretization(task.equation, task.method, task.context, mesh)
        task.remesher.check_size(discretization.stepper.unknowns)
        return discretization

    def rescale(self, factor: float) -> None:
        """Keep the slabs' length when the run's duration has grown by `factor`."""
        self.step_level += int(np.ceil(_LEVELS_PER_HALVING * np.log2(factor)))

    def _start(
        self, discretization: Discretization, t0: float, t1: float
    ) -> tuple[Frame, State, Array | None]:
        if self.discretization is None or self.state is None:
            frame, state = discretization.stepper.start(np.array([t0, t1]))
            return frame, state, None
        state, loss = discretization.take(self.discretization, self.state)
        return discretization.stepper.frame(state), state, loss

    def _attempt(
        self,
        discretization: Discretization,
        before: Frame,
        state: State,
        loss: Array | None,
        t1: float,
    ) -> Attempt:
        task = self.task
        if self._estimator is None or self._estimator[0] is not discretization:
            assert self.plan.scales is not None
            own = estimator(discretization, task.duration, task.options.indicator, self.plan.scales)
            self._estimator = discretization, own
        energy = state.energy
        slab, state = discretization.stepper.advance(state, t1)
        if not np.isfinite(state.energy):
            raise SlabError("the solution is no longer finite")
        return Attempt(
            discretization, before, energy, slab, state, self._estimator[1](slab, before, loss)
        )

    def _measure(self, attempt: Attempt) -> tuple[Array, float, float]:
        """Each cell's indicator in space, and the totals in space and in time."""
        inside, time, lost = attempt.indicators.by_cell
        if self.task.options.indicator is not None and inside.any():
            # A user's indicator may have seen nothing of a wave on the mesh that set the gain.
            # No error is larger than the solution.
            self.gain = min(self.gain, self.size / float(np.sqrt(inside.sum())))
        space = (self.gain**2 * inside + lost) * ~self._faint(attempt, inside + lost)
        if self.importance is not None:
            factors = self.importance(attempt.mesh, attempt.slab.t0, attempt.slab.t1) ** 2
            space, time = space * factors, time * factors
        # Each jump takes its square from the solution's, and these losses add up over the run.
        slab = attempt.slab
        jumps = (2 * slab.time_degree + 3) * self.task.duration / (slab.t1 - slab.t0)
        # A pulse loses its fastest waves first, so its error exceeds its loss of norm.
        spread = min(0.85 * 2**slab.time_degree, 4)
        in_time = max(np.sqrt(time.sum()), spread * jumps * time.sum() / self.size)
        return np.sqrt(space), float(np.sqrt(space.sum())), float(in_time)

    def _faint(self, attempt: Attempt, errors: Array) -> Array:
        """The cells that hold nothing stronger than the error allowed where the solution is strong.

        Such ripples are error already, which the richer run measures. Refining for them would
        only keep them, and in the end fill the domain with small cells.
        """
        content, geometry = attempt.indicators.content, attempt.before.geometry
        if content is None or not content.any() or np.isinf(self.threshold):
            return np.zeros(geometry.count, dtype=bool)
        volumes, shares = geometry.sizes**geometry.dim, content / content.sum()
        allowed = (_FAINT * self.threshold) ** 2 * (shares**2 / volumes).sum()
        return content + errors < allowed * volumes

    def _levels_to_spare(self, time: float, time_degree: int) -> int:
        ratio = AIM * self.threshold / max(time, 1e-30 * self.threshold)
        return int(np.floor(_LEVELS_PER_HALVING * np.log2(ratio) / (1.5 * time_degree + 1)))

    def _accept(self, attempt: Attempt, measured: Measured, space: float, time: float) -> None:
        task, starts, plan = self.task, attempt.mesh.starts, self.plan
        plan.meshes.append(starts)
        plan.times.append(attempt.slab.t1)
        self.discretization, self.state, self.next_starts = (
            attempt.discretization,
            attempt.state,
            starts,
        )
        self.accepted, self.largest = measured, np.maximum(self.largest, [space, time])
        if np.isinf(self.threshold):
            self.step_level = max(self.step_level - _LEVELS_PER_HALVING, 4 * _LEVELS_PER_HALVING)
            return
        if attempt.slab.t1 not in task.ends:
            self.step_level -= int(
                np.clip(
                    self._levels_to_spare(time, attempt.slab.time_degree), 0, _LEVELS_PER_HALVING
                )
            )
        # Look for a coarser mesh at doubling intervals, since looking costs too.
        age = len(list(takewhile(partial(np.array_equal, starts), reversed(plan.meshes[-65:]))))
        if age in (2, 4, 8, 16, 32) or len(plan.meshes) % 64 == 0:
            levels = task.remesher.levels(measured, self.threshold, True)
            if (2.0**levels).sum() < _SHRINK * len(starts):
                coarser = task.forest.conforming(task.remesher.starts(measured, levels))
                if len(coarser.starts) < _SHRINK * len(starts):
                    self.next_starts = coarser.starts
