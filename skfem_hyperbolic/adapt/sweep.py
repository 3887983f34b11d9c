"""One pass through time that keeps each slab's indicators under a threshold."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError, SlabError
from ..methods.protocol import Context, State
from ..slabs.protocol import Frame, Slab
from ..space.bisection import BisectedMesh, Forest
from .gauges import Gauge, gauge
from .lookahead import Lookahead
from .marking import Equidistribution
from .plan import Plan, Stage
from .residuals import Indicators
from .scouting import Scout

logger = logging.getLogger(__name__)

_AIM = 0.6  # of the threshold, for a new mesh or step, so that it lasts
_FAINT = 3.0  # of the amplitude of the allowed error
_SHRINK = 0.6  # of the cells, at which a coarser mesh is worth its factorisation
_DISSIPATION = 4  # a pulse loses its fastest waves first, so its error exceeds its loss of norm
_RUNGS = 2  # slab lengths to each halving


class LimitReached(SlabError):
    """Adaptation has run into one of its limits."""


@dataclass(frozen=True, eq=False, repr=False)
class Setting:
    """What all sweeps of a run share. Slabs end at each of `ends`, and wherever else they must."""

    problem: Any
    method: Any
    options: Any
    context: Context
    ends: Array
    forest: Forest
    scout: Scout
    lookahead: Lookahead

    @property
    def duration(self) -> float:
        """The length of the run."""
        return float(self.ends[-1] - self.ends[0])


@dataclass(eq=False, repr=False)
class Attempt:
    """A slab that has been solved and measured."""

    stage: Stage
    before: Frame
    energy_before: float
    slab: Slab
    state: State
    indicators: Indicators

    @property
    def mesh(self) -> BisectedMesh:
        """The slab's mesh."""
        assert self.stage.mesh is not None
        return self.stage.mesh


@dataclass(eq=False, repr=False)
class Sweep:
    """Builds a `plan`, one accepted slab for each `advance`.

    Attributes
    ----------
    threshold
        For the root of the summed squares of the indicators, in space and in time each.
    gain
        The factor of the user's own indicator.
    size
        The solution's greatest norm, as far as it is known.
    importance
        From a mesh and a slab's ends to a factor of each cell's indicator.
    rung
        The next slab is the run's duration over 2^(rung/2) long.
    next_starts
        The mesh that the next slab tries first.
    largest
        The greatest indicators in space and time that were accepted.
    """

    setting: Setting
    threshold: float
    plan: Plan
    gain: float = 1.0
    size: float = np.inf
    importance: Callable[[BisectedMesh, float, float], Array] | None = None
    rung: int = 4 * _RUNGS
    next_starts: Array | None = None
    largest: Array = field(default_factory=lambda: np.zeros(2))
    stage: Stage | None = None
    state: State | None = None
    _accepted: tuple[Attempt, Array] | None = None
    _gauge: tuple[Stage, Gauge] | None = None

    def advance(self) -> Attempt:
        """Solve the next slab again and again, on finer meshes or shorter, until it will do."""
        setting, t0 = self.setting, self.plan.times[-1]
        if len(self.plan.meshes) >= setting.options.max_slabs:
            raise LimitReached(
                f"adaptation needs more than max_slabs={setting.options.max_slabs} slabs"
            )
        starts, stage, start = self.next_starts, self.stage, None
        fresh, remeshed, refined_at = True, False, np.inf
        for _ in range(200):
            t1 = self._end(t0)
            needed = setting.scout.starts(t0, t1, first=self.state is None)
            starts = needed if starts is None else np.union1d(starts, needed)
            if stage is None or stage.mesh is None or not np.array_equal(starts, stage.mesh.starts):
                stage, start = self._stage(starts, stage), None
                assert stage.mesh is not None
                starts = stage.mesh.starts
            start = start or self._start(stage, t0, t1)
            try:
                attempt = self._attempt(stage, *start, t1)
            except SlabError:
                if self.rung >= 40 * _RUNGS or not stage.stepper.nonlinear:
                    raise
                self.rung += _RUNGS
                continue
            cells, space, time = self._measure(attempt)
            logger.debug(
                "t=%g: %d cells, indicators %.2f and %.2f of the threshold",
                t1,
                len(cells),
                space / self.threshold,
                time / self.threshold,
            )
            if max(space, time) <= self.threshold:
                self._accept(attempt, cells, space, time)
                return attempt
            setting.context.stats.rejected += stage.stepper.unknowns
            # Each error pollutes the other's indicator, so a much smaller one waits its turn.
            if time > max(self.threshold, space / 8):
                self._shorten(t0, t1, max(1, min(2 * _RUNGS, -self._rungs_to_spare(time))))
            elif space > 0.8 * refined_at:
                # Refining has not helped, so what is left comes from time after all.
                self._shorten(t0, t1, _RUNGS)
                refined_at = np.inf
                continue
            if space > max(self.threshold, time / 8):
                # A wave that runs into coarse cells sheds ripples everywhere. The last accepted
                # slab has none of them, so the first new mesh is made from that.
                source = self._accepted if fresh and self._accepted else (attempt, cells)
                starts = self._remesh(*source, coarsen=source[0] is not attempt or not remeshed)
                refined_at = space if remeshed and self.setting.options.marking is None else np.inf
                remeshed, fresh = source[0] is attempt, False
        raise LimitReached("the indicators do not fall under refinement")

    def _end(self, t0: float) -> float:
        setting = self.setting
        target = float(setting.ends[np.searchsorted(setting.ends, t0, "right")])
        while True:
            length = setting.duration * 0.5 ** (self.rung / _RUNGS)
            if length < 1e-12 * setting.duration + 1e3 * np.spacing(abs(t0)):
                raise LimitReached("the slabs would have to be shorter than round-off allows")
            t1 = target if t0 + 1.0001 * length >= target else t0 + length
            if setting.scout.allows(t0, t1):
                return t1
            self.rung += 1

    def _shorten(self, t0: float, t1: float, rungs: int) -> None:
        # A slab that was cut short by a given end stands on a higher rung than `rung`.
        actual = int(np.floor(_RUNGS * np.log2(self.setting.duration / (t1 - t0)) + 1e-6))
        self.rung = max(self.rung, actual) + rungs

    def _stage(self, starts: Array, last: Stage | None) -> Stage:
        setting = self.setting
        # Each cell brings at least one unknown for every six, so this spares building a huge mesh.
        self._check_size(len(starts) // 6)
        mesh = setting.forest.conforming(starts)
        for known in (last, self.stage):
            if (
                known is not None
                and known.mesh is not None
                and np.array_equal(known.mesh.starts, mesh.starts)
            ):
                return known
        if last is not None and last.mesh is not None:
            self._check_size(
                int(0.7 * last.stepper.unknowns * len(mesh.starts) / len(last.mesh.starts))
            )
        stage = Stage(setting.problem, setting.method, setting.context, mesh)
        self._check_size(stage.stepper.unknowns)
        return stage

    def _check_size(self, unknowns: int) -> None:
        if unknowns > (limit := self.setting.options.unknowns_limit):
            raise LimitReached(f"a slab needs more than max_unknowns={limit} unknowns")

    def _start(self, stage: Stage, t0: float, t1: float) -> tuple[Frame, State, Array | None]:
        if self.stage is None or self.state is None:
            frame, state = stage.stepper.start(np.array([t0, t1]))
            return frame, state, None
        state, loss = stage.take(self.stage, self.state)
        return stage.stepper.frame(state), state, loss

    def _attempt(
        self, stage: Stage, before: Frame, state: State, loss: Array | None, t1: float
    ) -> Attempt:
        setting = self.setting
        if self._gauge is None or self._gauge[0] is not stage:
            self._gauge = (
                stage,
                gauge(stage, setting.duration, setting.options.indicator, self.gain),
            )
        energy = state.energy
        slab, state = stage.stepper.advance(state, t1)
        if not np.isfinite(state.energy):
            raise SlabError("the solution is no longer finite")
        return Attempt(stage, before, energy, slab, state, self._gauge[1](slab, before, loss))

    def _measure(self, attempt: Attempt) -> tuple[Array, float, float]:
        """Each cell's indicator in space, and the totals in space and in time."""
        space, time = attempt.indicators.space, attempt.indicators.R1
        space = space * ~self._faint(attempt)
        if self.importance is not None:
            factors = self.importance(attempt.mesh, attempt.slab.t0, attempt.slab.t1) ** 2
            space, time = space * factors, time * factors
        # Each jump takes its square from the solution's, and these losses add up over the run.
        slab = attempt.slab
        jumps = (2 * slab.time_degree + 3) * self.setting.duration / (slab.t1 - slab.t0)
        in_time = max(np.sqrt(time.sum()), _DISSIPATION * jumps * time.sum() / self.size)
        return np.sqrt(space), float(np.sqrt(space.sum())), float(in_time)

    def _faint(self, attempt: Attempt) -> Array:
        """The cells that hold nothing stronger than the error allowed where the solution is strong.

        Such ripples are error already, which the richer run measures. Refining for them would
        only keep them, and in the end fill the domain with small cells.
        """
        content, geometry = attempt.indicators.content, attempt.before.geometry
        if content is None or not content.any() or np.isinf(self.threshold):
            return np.zeros(geometry.count, dtype=bool)
        volumes, shares = geometry.sizes**geometry.dim, content / content.sum()
        allowed = (_FAINT * self.threshold) ** 2 * (shares**2 / volumes).sum()
        return content + attempt.indicators.space < allowed * volumes

    def _rungs_to_spare(self, time: float) -> int:
        ratio = _AIM * self.threshold / max(time, 1e-30 * self.threshold)
        return int(np.floor(_RUNGS * np.log2(ratio) / (1.5 * self.setting.method.time_degree + 1)))

    def _marks(self, attempt: Attempt, cells: Array) -> Array:
        dim = self.setting.forest.dim
        # At a shock the degree does not help.
        rate = (attempt.before.degree + 1) / dim + 0.5 if self.setting.problem._norm == 2 else 1.0
        marking = self.setting.options.marking or Equidistribution(rate, dim)
        levels = np.asarray(marking(cells.copy(), _AIM * self.threshold))
        if levels.shape != cells.shape or levels.dtype.kind not in "biu":
            raise DataError(
                f"marking must return a whole number for each of the {len(cells)} cells, "
                f"not {levels.dtype} values of the shape {levels.shape}"
            )
        levels = np.minimum(levels.astype(int), 6)
        if self._accepted and self._accepted[0] is attempt and not self.setting.options.marking:
            # Ripples ask for ever finer cells, so those wait until a slab fails without them.
            depths = attempt.mesh.leaves.depths
            levels = np.minimum(levels, depths.max() - depths)
        return levels

    def _remesh(self, attempt: Attempt, cells: Array, coarsen: bool) -> Array:
        forest, mesh, slab = self.setting.forest, attempt.mesh, attempt.slab
        levels = self._marks(attempt, cells)
        if not (levels > 0).any() and np.linalg.norm(cells) > self.threshold:
            levels[cells.argmax()] = 1
        if (mesh.leaves.depths + levels).max() > min(forest.bits - 2 * forest.dim, 30 * forest.dim):
            raise LimitReached("cells would have to be smaller than round-off allows")
        self._check_size(int((2.0**levels).sum()) // 6)
        starts = forest.changed(mesh.leaves, levels)
        spacing = attempt.before.degree / (slab.time_degree + 1)
        starts = self.setting.lookahead(starts, slab.t1, slab.t1 - slab.t0, spacing)
        return starts if coarsen else np.union1d(starts, mesh.starts)

    def _accept(self, attempt: Attempt, cells: Array, space: float, time: float) -> None:
        mesh, plan = attempt.mesh, self.plan
        plan.meshes.append(mesh.starts)
        plan.times.append(attempt.slab.t1)
        self.stage, self.state, self.next_starts = attempt.stage, attempt.state, mesh.starts
        self._accepted = attempt, cells
        self.largest = np.maximum(self.largest, [space, time])
        if np.isinf(self.threshold):
            self.rung = max(self.rung - _RUNGS, 4 * _RUNGS)
            return
        if attempt.slab.t1 not in self.setting.ends:
            self.rung -= int(np.clip(self._rungs_to_spare(time), 0, _RUNGS))
        # Look for a coarser mesh at doubling intervals, since looking costs too.
        age = next(
            (
                n
                for n, starts in enumerate(reversed(plan.meshes[-65:]))
                if starts is not mesh.starts
            ),
            len(plan.meshes),
        )
        if (age >= 2 and age & (age - 1) == 0) or len(plan.meshes) % 64 == 0:
            levels = np.maximum(self._marks(attempt, cells), -mesh.leaves.depths)
            if (2.0**levels).sum() < _SHRINK * len(cells):
                starts = self.setting.forest.conforming(self._remesh(attempt, cells, True)).starts
                if len(starts) < _SHRINK * len(cells):
                    self.next_starts = starts
