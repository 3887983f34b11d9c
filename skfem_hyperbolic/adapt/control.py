"""Meeting a tolerance: sweeps through time, each with a threshold corrected by the last one."""

import logging
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, real_number, whole_number
from ..errors import DataError, SlabError
from ..methods.protocol import Context, State, Stats
from ..space.bisection import BisectedMesh, Forest
from .comparison import SAFETY, Comparison
from .dual import dual_weights
from .estimation import EstimatingStepper
from .features import DataFeatures
from .gauges import check_estimable, initial_loss
from .goal import Goal, goal_weights
from .plan import Discretization, Plan, Recording
from .remeshing import LimitReached, Remesher
from .sweep import AdaptiveTask, Attempt, Sweep

logger = logging.getLogger(__name__)

_RECORDED_UNKNOWNS = 2**25
_VANISHING = 1e-6  # of the integral of its modulus, under which a goal counts as zero
_SWEEPS = 10
_AIM = 0.6  # of the tolerance
_TOO_FINE = 0.1  # of the tolerance, under which a coarser run is looked for
_STRIDE = 30  # the most that one sweep loosens the last, since a small error may be luck


@dataclass(frozen=True)
class Adaptive:
    """Chooses a mesh and a length for each slab, for ``solve(adapt=)``.

    Parameters
    ----------
    tol
        The aim for max‖u − u_h‖ / max‖u‖ over the run, in L2; for a `ConservationLaw`, in L1.
    goal
        With a `Goal`, `tol` is for its relative error instead.
    indicator
        A scikit-fem ``Functional`` of the squared local error, in place of the residuals. It finds
        the fields by name in ``w``. `Forms` need one.
    marking
        A function of the cells' indicators and the target for their root sum of squares. It
        returns each cell's number of bisections, negative to coarsen. See `Doerfler`.
    max_unknowns, max_slabs
        The run ends with `SolverError` if a slab needs more unknowns (by default two million) or
        the run more slabs.
    """

    tol: float
    _: KW_ONLY
    goal: Goal | None = None
    indicator: Any = None
    marking: Callable[[Array, float], Any] | None = None
    max_unknowns: int | None = None
    max_slabs: int = 20_000

    def __post_init__(self) -> None:
        if not 1e-12 <= real_number("tol", self.tol) < 1:
            raise ValueError(f"tol is a relative error from 1e-12 to below 1, not {self.tol}")
        if self.goal is not None and not isinstance(self.goal, Goal):
            raise TypeError(f"goal must be a Goal, not {self.goal!r}")
        if self.marking is not None and not callable(self.marking):
            raise TypeError(f"marking must be a function such as Doerfler(), not {self.marking!r}")
        whole_number("max_unknowns", self._unknowns_limit, 1)
        whole_number("max_slabs", self.max_slabs, 1)

    @property
    def _unknowns_limit(self) -> int:
        return 2_000_000 if self.max_unknowns is None else self.max_unknowns


class ReferenceRun:
    """Follows a sweep in the richer space, or where there is none, only measures it."""

    def __init__(self, task: AdaptiveTask) -> None:
        self._method = task.method._richer(task.problem)
        self._context = replace(task.context, stats=Stats())
        self._stats = task.context.stats
        self.comparison = Comparison(task.options.goal, task.problem._norm)
        self.discretization: Discretization | None = None
        self.state: State | None = None

    def stage_beside(self, discretization: Discretization) -> Discretization:
        """The richer method on the mesh of `discretization`."""
        return Discretization(
            discretization.problem, self._method, self._context, discretization.mesh
        )

    def follow(self, attempt: Attempt, last: bool) -> None:
        """Solve the slab of an accepted attempt, and compare."""
        slab = richer = attempt.slab
        lost = 0.0
        if self._method is not None:
            discretization = self.discretization
            if discretization is None or discretization.mesh is not attempt.discretization.mesh:
                discretization = self.stage_beside(attempt.discretization)
            if self.discretization is None or self.state is None:
                frame, state = discretization.stepper.start(np.array([slab.t0, slab.t1]))
                lost = initial_loss(discretization, frame)
            else:
                state, loss = discretization.take(self.discretization, self.state)
                lost = float(loss[0].sum())
            richer, self.state = discretization.stepper.advance(state, slab.t1)
            self.discretization = discretization
            self._stats.auxiliary += discretization.stepper.unknowns
        self.comparison.observe(slab, richer, lost)
        if last:
            self.comparison.finish(slab, richer)


class Importance:
    """How much an error in each cell and slab matters to a goal: the dual's size, up to 1."""

    def __init__(self, plan: Plan, amplitudes: list[Array]) -> None:
        self.plan, self.amplitudes = plan, amplitudes
        self._largest = max(float(a.max()) for a in amplitudes) or 1.0

    def __call__(self, mesh: BisectedMesh, t0: float, t1: float) -> Array:
        first, last = np.searchsorted(self.plan.times, [t0, t1])
        factors = np.full(len(mesh.starts), 0.003)
        for n in range(max(first - 1, 0), min(last + 1, len(self.amplitudes))):
            starts = np.union1d(self.plan.meshes[n], mesh.starts)
            values = self.amplitudes[n][np.searchsorted(self.plan.meshes[n], starts, "right") - 1]
            own = np.maximum.reduceat(values, np.searchsorted(starts, mesh.starts))
            factors = np.maximum(factors, own / self._largest)
        return factors


@dataclass(frozen=True, eq=False, repr=False)
class Adaptation:
    """The outcome of planning, with each sweep's unknowns and error, and any `failure`."""

    options: Adaptive
    plan: Plan
    sweeps: list[tuple[int, float]]
    failure: str | None


class Planner:
    """Finds a plan that meets the tolerance, one slab for each `advance` until it is `done`."""

    def __init__(
        self, problem: Any, method: Any, options: Adaptive, context: Context, ends: Array
    ) -> None:
        if not isinstance(options, Adaptive):
            raise TypeError(f"adapt must be an Adaptive, as in Adaptive(1e-3), not {options!r}")
        check_estimable(problem, method, options.goal, options.indicator, "adapt")
        data = problem._equation
        forest = Forest(data.domain.geometry, data.domain.periodicity)
        weights = list(goal_weights(options.goal, problem.mesh).values())
        features = DataFeatures(
            data, forest, float(ends[0]), float(ends[-1]), min(options.tol, 1e-3), weights
        )
        self.task = AdaptiveTask(
            problem,
            method,
            options,
            context,
            ends,
            forest,
            features,
            Remesher(problem, method.time_degree, options, forest),
        )
        #: For each finished sweep: its threshold, its estimated relative error and its unknowns
        self.history: list[tuple[float, float, int]] = []
        self.plan: Plan | None = None
        self.failure: str | None = None
        self.done = False
        #: If set, it gives the present sweep as arrays, of which the best one's are kept
        self.save_best: Callable[[], dict[str, Array]] | None = None
        self.saved_best: dict[str, Array] = {}
        self._best: Recording | None = None
        self.begin(np.inf, 1.0, 0.0, None)

    def begin(
        self, threshold: float, gain: float, size: float, importance: Importance | None
    ) -> None:
        """Start a sweep."""
        plan = Plan([float(self.task.ends[0])], self.task.forest)
        self.sweep = Sweep(self.task, threshold, plan, gain, size or np.inf, importance)
        self.reference, self.unknowns = ReferenceRun(self.task), 0
        self._recording = Recording(_RECORDED_UNKNOWNS)

    def advance(self) -> float:
        """Plan one more slab, and give its end."""
        task, sweep = self.task, self.sweep
        try:
            attempt = sweep.advance()
            last = attempt.slab.t1 == task.ends[-1]
            self.reference.follow(attempt, last)
            self.unknowns += attempt.discretization.stepper.unknowns
            task.context.stats.rejected += attempt.discretization.stepper.unknowns
            cells = {"indicator": attempt.indicators.total}
            start = attempt.before.with_cell_data(cells), attempt.energy_before
            self._recording.add(
                *start,
                attempt.slab.with_cell_data(cells),
                attempt.state,
                attempt.discretization.stepper.unknowns,
            )
            if last:
                self._review()
        except (SlabError, DataError) as error:
            if isinstance(error, DataError) and not (self.history or sweep.plan.meshes):
                raise
            if self.plan is None:
                advice = "; raise the limit or tol, or use a higher degree" * isinstance(
                    error, LimitReached
                )
                self.plan, self.failure = sweep.plan, f"{error}{advice}"
            self.done = True
        return sweep.plan.times[-1]

    def result(self) -> Adaptation:
        """The plan, which after a failure goes as far as the last sweep got."""
        assert self.plan is not None
        sweeps = [(unknowns, error) for _, error, unknowns in self.history]
        return Adaptation(self.task.options, self.plan, sweeps, self.failure)

    def stepper(self) -> Any:
        """The `Stepper` that gives the plan's slabs: from memory if they fit, else solved again."""
        task, plan = self.task, self.result().plan
        if self._best is not None:
            task.context.stats.rejected -= (_RECORDED_UNKNOWNS - self._best.room) // 2
            return self._best
        return EstimatingStepper(
            task.problem, task.method, task.context, plan, task.options.indicator
        )

    def _error(self) -> float:
        """The last sweep's estimated relative error."""
        sweep, tally = self.sweep, self.reference.comparison.tally
        error, size = SAFETY * tally.distance, tally.size
        if self.task.options.goal is not None:
            error, size = SAFETY * abs(tally.goal_error), abs(tally.goal)
        elif self.reference.discretization is None:
            error, size = np.power([np.hypot(*sweep.largest), size], 2 / self.task.problem._norm)
        return float(error / size) if size else float(error > 0)

    def _review(self) -> None:
        """Accept the sweep that has just ended, or begin the next."""
        sweep, tol, tally = self.sweep, self.task.options.tol, self.reference.comparison.tally
        error, pilot = self._error(), not self.history
        self.history.append((sweep.threshold, error, self.unknowns))
        logger.info(
            "sweep %d: %d unknowns, estimated error %.2e", len(self.history), self.unknowns, error
        )
        met = [unknowns for _, own, unknowns in self.history[1:] if own <= tol]
        if error <= tol and (error == 0 if pilot else self.unknowns == min(met)):
            self.plan, self._best = sweep.plan, None
            if self.save_best is not None:
                self.saved_best = self.save_best()
            elif self._recording.room >= 0:
                self._best = self._recording
        stuck = len(self.history) > 2 and self.unknowns == self.history[-2][2]
        finest = 0 if self.reference.discretization is None else _TOO_FINE
        close = error == 0 or (finest * tol <= error <= tol and not pilot)
        if self.plan is not None and (
            close or stuck or len(met) >= 3 or len(self.history) >= _SWEEPS
        ):
            self.done = True
        elif abs(tally.goal) + abs(tally.goal_error) < _VANISHING * tally.goal_scale:
            raise SlabError(
                "the goal is zero but for cancellation, so it has no relative error; use another "
                "goal, or none"
            )
        elif len(self.history) >= _SWEEPS:
            raise LimitReached(f"after {_SWEEPS} sweeps the estimated error is still {error:.2e}")
        else:
            size = tally.size if self.task.problem._norm == 2 else 0.0
            self.begin(*self._next_threshold(error), size, self._importance())

    def _next_threshold(self, error: float) -> tuple[float, float]:
        """The threshold, and the gain that puts R0 on the scale of the error."""
        sweep, tally, options = self.sweep, self.reference.comparison.tally, self.task.options
        aim = _AIM * options.tol
        if self.reference.discretization is None:
            # The indicators in space and in time are the estimate itself.
            return 0.68 * options.tol ** (self.task.problem._norm / 2) * tally.size, 1.0
        if len(self.history) == 1:
            gain = 1.0
            if options.indicator is not None and sweep.largest[0] and tally.distance:
                gain = tally.distance / sweep.largest[0]
            elif sweep.largest[0] and tally.distance < 0.3 * tally.size:
                gain = float(np.clip(tally.distance / sweep.largest[0], 0.25, 1))
            # A goal's error is often far smaller than the solution's.
            local = aim if options.goal is None else min(aim ** (2 / 3), 0.01)
            return local * tally.size / (1.5 * SAFETY), gain
        # Errors that build up along the way fall faster than the threshold, up to its square.
        order = 1.2
        if len(self.history) > 2:
            (a, before, _), (b, after, _) = self.history[-2:]
            if a != b and before and before < 0.5:
                order = float(np.clip(np.log(after / before) / np.log(b / a), 0.8, 2))
        reached = (
            min(sweep.threshold, 1.5 * float(sweep.largest.max()))
            if error > aim
            else sweep.threshold
        )
        return reached * min(aim / error, _STRIDE) ** (1 / order), sweep.gain

    def _importance(self) -> Importance | None:
        task, plan = self.task, self.sweep.plan
        if task.options.goal is None or len(self.history) > 2:
            return self.sweep.importance
        context = replace(task.context, stats=Stats())
        weights = dual_weights(task.problem, task.method, task.options.goal, plan, context)
        amplitudes = [w.amplitude for w in weights][::-1]
        task.context.stats.auxiliary += context.stats.unknowns
        return Importance(plan, amplitudes)
