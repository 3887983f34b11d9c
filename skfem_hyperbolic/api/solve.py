"""The entry point."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..adapt.control import Adaptation, Adaptive, Planner
from ..arrays import Array, as_points, whole_number
from ..driver.loop import march
from ..driver.memory import check_fits
from ..driver.observers import Callback, Progress, Step, Traces, samples_per_slab
from ..driver.record import Record, parse_keep
from ..driver.schedule import Span, parse_span
from ..errors import SolverError
from ..io.atomic import output_path
from ..io.series import SeriesWriter
from ..linalg.workers import Workers, available_cores
from ..methods.protocol import Context, Method, check_pair
from ..slabs.protocol import Observer
from .solution import Solution


def solve(
    problem: Any,
    method: Method,
    *,
    t_end: float | None = None,
    steps: int | None = None,
    times: ArrayLike | None = None,
    receivers: ArrayLike | None = None,
    output: str | PathLike[str] | None = None,
    frames: int | Sequence[float] | None = None,
    keep: str | Sequence[float] = "all",
    adapt: Adaptive | None = None,
    threads: int | None = None,
    callback: Callable[[Step], Any] | None = None,
    progress: bool | None = None,
) -> Solution:
    """March `problem` with `method`, slab by slab.

    Parameters
    ----------
    t_end, steps
        The run goes from 0 to `t_end` in `steps` equal slabs. Without `steps`, time is resolved
        about as finely as space.
    times
        Instead of these: the initial time, and then the end of each slab.
    receivers
        Points ``(dim, n)`` at which to record `Solution.traces`.
    output
        A ``.pvd`` file for ParaView, written as the run goes.
    frames
        The number of frames in `output`, or their times. The default is a few a slab, and 300
        at most.
    keep
        ``"all"``, ``"last"`` or a sequence of times; the last time is always kept.
    adapt
        An `Adaptive`, which chooses a mesh and a length for each slab. `steps` or `times` then
        give slab ends that must be among those chosen.
    threads
        By default, as many as the cores that the process may run on.
    callback
        Called after each slab with an object that has ``t``, ``index`` and ``snapshot()``.
        Returning `True` ends the run.
    progress
        Whether to show a bar. By default a long run shows one on a terminal or in a notebook.

    Raises
    ------
    ValueError, TypeError
        For bad input, before any slab is solved or any file is touched.
    SolverError
        If the run fails on the way. It holds the run so far.
    """
    started = time.perf_counter()
    check_pair(problem, method)
    span = parse_span(t_end, steps, times)
    kept = parse_keep(keep, span)
    points = _receiver_points(receivers, problem.mesh.dim())
    threads = available_cores() if threads is None else whole_number("threads", threads, 1)
    if frames is not None and output is None:
        raise ValueError("frames says when output is written; give output too, or use keep")
    if output is not None:
        output_path(output, ".pvd")
    traces = Traces(points)
    watchers = _watchers(callback, progress, span.t1)
    context = Context(Workers(threads))

    with context.workers.running():
        adaptation = None
        if adapt is None:
            stepper = method._stepper(problem, context)
        else:
            adaptation, stepper = _adapt(problem, method, adapt, context, span)
            span = replace(
                span, steps=len(adaptation.plan.times) - 1, ends=np.array(adaptation.plan.times)
            )
        steps = stepper.suggested_steps(span.t0, span.t1) if span.steps is None else span.steps
        kept_slabs = steps if kept is None else 1 + len(kept) / (stepper.time_degree + 1)
        samples = points.shape[1] * samples_per_slab(stepper.time_degree)
        check_fits(steps, stepper.unknowns, kept_slabs, samples)
        ends = span.slab_ends(steps)
        initial, state = stepper.start(ends if len(ends) > 1 else np.array([span.t0, span.t1]))
        writers = []
        if output is not None:
            writers.append(
                SeriesWriter(output, span.frame_times(frames, ends, stepper.time_degree))
            )
        record = Record(span, kept, initial, state.energy)
        solution = Solution(problem, method, record, traces, context.stats)
        solution._adaptation = adaptation
        try:
            march(stepper, state, ends, record, [traces, *writers, *watchers], context.stats)
            if adaptation is not None and adaptation.failure and record.times[-1] == ends[-1]:
                raise SolverError(
                    f"the run failed after t = {ends[-1]:.8g}: {adaptation.failure}", ends[-1]
                )
        except SolverError as error:
            error.solution = error.solution or solution
            raise
        finally:
            context.stats.seconds = time.perf_counter() - started
    return solution


def _adapt(
    problem: Any, method: Method, adapt: Adaptive, context: Context, span: Span
) -> tuple[Adaptation, Any]:
    planner = Planner(problem, method, adapt, context, span.slab_ends(span.steps or 1))
    while not planner.done:
        planner.advance()
    return planner.result(), planner.stepper()


def _receiver_points(receivers: ArrayLike | None, dim: int) -> Array:
    if receivers is None or (isinstance(receivers, Sequence) and not len(receivers)):
        return np.empty((dim, 0))
    return as_points("receivers", receivers, dim).reshape(dim, -1)


def _watchers(callback: Any, progress: Any, t_end: float) -> list[Observer]:
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {progress!r}")
    watchers: list[Observer] = [] if callback is None else [Callback(callback)]
    if progress or (progress is None and Progress.has_audience()):
        watchers.append(Progress(t_end, forced=bool(progress)))
    return watchers
