"""One call of `solve`: its checked arguments, and the steps from them to a `Solution`."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..adapt.control import Adaptation, Planner
from ..adapt.estimation import EstimatingStepper
from ..arrays import Array
from ..driver.identity import Identity
from ..driver.loop import march
from ..driver.memory import check_fits
from ..driver.observers import Callback, Progress, Traces, samples_per_slab
from ..driver.record import Record
from ..driver.schedule import Span
from ..errors import SolverError
from ..io.series import SeriesWriter
from ..linalg.team import Team
from ..linalg.workers import Workers
from ..methods.protocol import Context, State, Stats
from ..methods.scales import warn_if_coarse
from ..problems.partition import distribute
from ..slabs.protocol import Observer
from .restart import Restart
from .solution import Solution

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Request:
    """The arguments of `solve`, checked. `progress` is `None` for no bar, else if it is forced."""

    problem: Any
    method: Any
    span: Span
    keep: Array | None
    receivers: Array
    output: Any
    frames: Any
    adapt: Any
    checkpoint: Any
    linear_solver: str | None
    threads: int
    callback: Any
    progress: bool | None
    team: Team


class Run:
    """Carries out a `Request`."""

    def __init__(self, request: Request) -> None:
        self._request, self._span, self._started = request, request.span, time.perf_counter()
        self._restart: Restart | None = None
        self._adaptation: Adaptation | None = None
        if request.checkpoint is not None:
            identity = Identity(request.problem, request.method, request.adapt, request.receivers)
            self._restart = Restart(
                request.checkpoint, identity, self._span, request.team, self._stats
            )
        stats = self._restart.earlier_stats() if self._restart else Stats()
        self._started -= stats.seconds
        self._context = Context(
            Workers(request.threads), stats, request.linear_solver, self._span.steps is None
        )

    def _stats(self) -> Stats:
        self._context.stats.seconds = time.perf_counter() - self._started
        return self._context.stats

    def solve(self) -> Solution:
        """Run to the end, or raise `SolverError` with the run so far."""
        with self._context.workers.running():
            stepper, ends = self._fixed() if self._request.adapt is None else self._adapted()
            return self._march(stepper, ends)

    def _check_fits(self, stepper: Any, steps: int) -> None:
        request = self._request
        kept = steps if request.keep is None else 1 + len(request.keep) / (stepper.time_degree + 1)
        samples = request.receivers.shape[1] * samples_per_slab(stepper.time_degree)
        check_fits(steps, stepper.unknowns // request.team.size, kept, samples)

    def _fixed(self) -> tuple[Any, Array]:
        request, span = self._request, self._span
        stepper = _fixed_stepper(request, self._context)
        steps = span.steps or stepper.suggested_steps(span.t0, span.t1)
        self._check_fits(stepper, stepper.expected_slabs(span.t0, span.t1, steps))
        ends = span.slab_ends(steps)
        if getattr(request.problem._equation, "sources", None) and request.team.rank == 0:
            warn_if_coarse(
                request.problem._equation, request.method.degree, stepper.time_degree, ends
            )
        return stepper, ends

    def _adapted(self) -> tuple[Any, Array]:
        request, span = self._request, self._span
        planner = Planner(
            request.problem,
            request.method,
            request.adapt,
            self._context,
            span.slab_ends(span.steps or 1),
        )
        if self._restart:
            self._restart.attach(planner)
        bar = Progress(span, request.progress)
        try:
            while not planner.done:
                bar.show(planner.advance(), f"sweep {len(planner.history) + 1}, ")
                if self._restart:
                    self._restart.planned(planner)
        except OSError as error:
            raise SolverError(
                f"the run failed while it chose its meshes: {error}", span.t0
            ) from error
        finally:
            bar.close()
        self._adaptation, stepper = planner.result(), planner.stepper()
        ends = np.array(self._adaptation.plan.times)
        self._check_fits(stepper, len(ends) - 1)
        return stepper, ends

    def _march(self, stepper: Any, ends: Array) -> Solution:
        request, span, adaptation = self._request, self._span, self._adaptation
        initial, state = stepper.start(ends if len(ends) > 1 else np.array([span.t0, span.t1]))
        record, traces, writer = (
            Record(span, request.keep, initial, state),
            Traces(request.receivers),
            None,
        )
        if request.output is not None:
            times = span.frame_times(request.frames, ends, stepper.time_degree)
            writer = SeriesWriter(request.output, times, request.team)
        observers: list[Observer] = [traces] if writer is None else [traces, writer]
        failure = adaptation and adaptation.failure
        restart = None if failure else self._restart
        if restart:
            ends, state = self._resume(restart, stepper, ends, state, record, traces, writer)
            observers.append(restart)
        if request.callback is not None:
            observers.append(Callback(request.callback, record.slab_count))
        observers.append(Progress(span, request.progress))
        solution = Solution(
            request.problem, request.method, record, traces, self._context.stats, adaptation
        )
        try:
            march(
                stepper,
                state,
                ends,
                record,
                observers,
                self._context.stats,
                restart.save if restart else None,
            )
            if failure and record.times[-1] == ends[-1]:
                raise SolverError(f"the run failed after t = {ends[-1]:.8g}: {failure}", ends[-1])
        except SolverError as error:
            error.solution = error.solution or solution
            raise
        finally:
            self._stats()
        return solution

    def _resume(
        self,
        restart: Restart,
        stepper: Any,
        ends: Array,
        state: State,
        record: Record,
        traces: Traces,
        writer: SeriesWriter | None,
    ) -> tuple[Array, State]:
        """Put the run where its checkpoint left it; gives the slab ends to come and the state."""
        span, plan = self._span, self._adaptation.plan if self._adaptation else None

        def default(t: float) -> Array:
            return np.linspace(t, span.t1, stepper.suggested_steps(t, span.t1) + 1)

        remaining = restart.remaining(
            ends, plan, default if span.steps is None and plan is None else None
        )
        if remaining is None:
            self._context.stats.unknowns = 0
        else:
            stored = restart.stored
            assert stored is not None
            state = restart.state(stepper, state.energy)
            logger.info("going on from the checkpoint at t = %g", state.t)
            ends = np.r_[stored["scheduled"], remaining]
            recall = partial(_solve_again, self._request, plan, ends, stored["times"])
            record.restore(stored["times"], stored["energy"], stepper.frame(state), state, recall)
            traces.restore(stored["trace_times"], stored["traces"])
            if writer is not None and not writer.resume(stored["frame_times"], state.t):
                _solve_again(
                    replace(self._request, keep=np.empty(0)), plan, ends, stored["times"], [writer]
                )
        restart.watch(stepper, record, traces, writer, ends, plan)
        return ends, state


def _fixed_stepper(request: Request, context: Context) -> Any:
    problem = (
        request.problem if request.team.size == 1 else distribute(request.problem, request.team)
    )
    return request.method._stepper(problem, context)


def _solve_again(
    request: Request, plan: Any, ends: Array, past: Array, observers: Sequence[Observer] = ()
) -> Record:
    """The slabs up to a checkpoint, which holds only their last state."""
    logger.info("solving again up to the checkpoint at t = %g", past[-1])
    span, context = (
        request.span,
        Context(
            Workers(request.threads), Stats(), request.linear_solver, request.span.steps is None
        ),
    )
    with context.workers.running():
        if plan is not None:
            stepper: Any = EstimatingStepper(
                request.problem, request.method, context, plan, request.adapt.indicator
            )
        else:
            stepper = _fixed_stepper(request, context)
        initial, state = stepper.start(ends)
        record = Record(span, request.keep, initial, state)
        march(stepper, state, past, record, observers, context.stats)
    return record
