"""Meeting a tolerance: sweeps through time, each with a threshold corrected by the last one."""

import logging
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, real_number, whole_number
from ..errors import DataError, SlabError
from ..methods.field_sizes import judged_sizes, relative_scales
from ..methods.protocol import Context, Method, Stats, Stepper
from ..problems.equation import Equation
from ..space.bisection import BisectedMesh
from .comparison import SAFETY
from .dual import dual_weights
from .estimation import EstimatingStepper
from .estimators import check_estimable
from .features import DataFeatures
from .goal import Goal, goal_weights
from .plan import Plan, Recording, forest_of
from .reference import ReferenceRun
from .remeshing import LimitReached, Remesher
from .sweep import AdaptiveTask, Sweep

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
        It holds for each unknown field, against that field's own size.
    goal
        With a `Goal`, `tol` is for its relative error instead.
    indicator
        A scikit-fem ``Functional`` of the squared local error, in place of the residuals. It finds
        the fields by name in ``w``.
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
        self, equation: Equation, method: Method, options: Adaptive, context: Context, ends: Array
    ) -> None:
        if not isinstance(options, Adaptive):
            raise TypeError(f"adapt must be an Adaptive, as in Adaptive(1e-3), not {options!r}")
        check_estimable(equation, method, options.goal, options.indicator, "adapt")
        forest = forest_of(equation)
        weights = list(goal_weights(options.goal, equation).values())
        span = float(ends[0]), float(ends[-1])
        features = DataFeatures(equation, forest, *span, min(options.tol, 1e-3), weights)
        remesher = Remesher(equation, options, forest)
        self.task = AdaptiveTask(
            equation, method, options, context, ends, forest, features, remesher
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
        self.begin(np.inf, 1.0, 0.0, np.ones(len(equation.unknowns)), None)

    def begin(
        self,
        threshold: float,
        gain: float,
        size: float,
        scales: Array,
        importance: Importance | None,
    ) -> None:
        """Start a sweep."""
        task = self.task
        plan = Plan([float(task.ends[0])], task.forest, scales=scales)
        self.sweep = Sweep(task, threshold, plan, gain, size or np.inf, importance)
        self.reference = ReferenceRun(task.equation, task.method, task.context, task.options.goal)
        self.unknowns = 0
        self._recording = Recording(_RECORDED_UNKNOWNS)

    def advance(self) -> float:
        """Plan one more slab, and give its end."""
        task, sweep = self.task, self.sweep
        try:
            attempt = sweep.advance()
            last = attempt.slab.t1 == task.ends[-1]
            self.reference.follow(attempt.discretization, attempt.slab, last)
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

    def stepper(self) -> Stepper:
        """The `Stepper` that gives the plan's slabs: from memory if they fit, else solved again."""
        task, plan = self.task, self.result().plan
        if self._best is not None:
            task.context.stats.rejected -= (_RECORDED_UNKNOWNS - self._best.room) // 2
            return self._best
        return EstimatingStepper(
            task.equation, task.method, task.context, plan, task.options.indicator
        )

    def _sizes(self) -> tuple[float, float, Array]:
        """The last sweep's greatest size and error, and the scales that put each field's beside
        the first one's.
        """
        task, tally = self.task, self.reference.comparison.tally
        span = float(task.ends[0]), float(task.ends[-1])
        sizes = judged_sizes(task.equation, tally.sizes, tally.distances, *span)
        scales = relative_scales(sizes)
        return float((sizes / scales).max()), float((tally.distances / scales).max()), scales

    def _error(self, size: float, distance: float) -> float:
        """The last sweep's estimated relative error."""
        tally = self.reference.comparison.tally
        error = SAFETY * distance
        if self.task.options.goal is not None:
            error = SAFETY * abs(tally.goal_error)
            size = abs(tally.goal)
        elif self.reference.method is None:
            largest = np.hypot(*self.sweep.largest)
            error, size = np.power([largest, size], 2 / self.task.equation.norm)
        return float(error / size) if size else float(error > 0)

    def _review(self) -> None:
        """Accept the sweep that has just ended, or begin the next."""
        sweep, tol, tally = self.sweep, self.task.options.tol, self.reference.comparison.tally
        size, distance, scales = self._sizes()
        error = self._error(size, distance)
        pilot = not self.history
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
        finest = 0 if self.reference.method is None else _TOO_FINE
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
            threshold, gain = self._next_threshold(error, size, distance)
            size = 0.0 if self.task.equation.has_shocks else size
            self.begin(threshold, gain, size, scales, self._importance(scales))

    def _next_threshold(self, error: float, size: float, distance: float) -> tuple[float, float]:
        """The threshold, and the gain that puts R0 on the scale of the error."""
        sweep, options = self.sweep, self.task.options
        aim = _AIM * options.tol
        if self.reference.method is None:
            # The indicators in space and in time are the estimate itself.
            return 0.68 * options.tol ** (self.task.equation.norm / 2) * size, 1.0
        if len(self.history) == 1:
            gain = 1.0
            if options.indicator is not None and sweep.largest[0] and distance:
                gain = distance / sweep.largest[0]
            elif (
                sweep.largest[0] and distance < 0.3 * size and len(self.task.equation.unknowns) == 1
            ):
                gain = float(np.clip(distance / sweep.largest[0], 0.25, 1))
            # A goal's error is often far smaller than the solution's.
            local = aim if options.goal is None else min(aim ** (2 / 3), 0.01)
            return local * size / (1.5 * SAFETY), gain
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

    def _importance(self, scales: Array) -> Importance | None:
        task, plan = self.task, self.sweep.plan
        if task.options.goal is None or len(self.history) > 2:
            return self.sweep.importance
        context = replace(task.context, stats=Stats())
        weights = dual_weights(task.equation, task.method, task.options.goal, plan, context)
        amplitudes = [(w.amplitude * w.inertia * scales[:, None]).max(axis=0) for w in weights][
            ::-1
        ]
        task.context.stats.auxiliary += context.stats.unknowns
        return Importance(plan, amplitudes)
