"""The one marching loop."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np

from ..arrays import Array
from ..errors import DataError, SlabError, SolverError
from ..methods.protocol import State, Stats, Stepper
from ..slabs.protocol import Observer
from .record import Record


def march(
    stepper: Stepper,
    state: State,
    ends: Array,
    record: Record,
    observers: Sequence[Observer],
    stats: Stats,
    finish: Callable[[], None] | None = None,
) -> None:
    """Advance `state` through the slab ends, into `record`, or raise `SolverError`.

    `finish` is called if the run gets to its end, or an observer stops it.
    """
    with ExitStack() as stack:
        for observer in observers:
            stack.callback(observer.close)
            observer.start(record.frame())
        try:
            stopped = False
            for target in map(float, ends):
                while state.t < target and not stopped:
                    slab, reached = stepper.advance(state, target)
                    if not np.isfinite(reached.energy):
                        raise SlabError("the solution is no longer finite")
                    state = reached
                    stats.unknowns += stepper.unknowns
                    record.append(slab, state)
                    answers = [observer.observe(slab) for observer in observers]
                    stopped = record.team.max(any(answers))
            if finish is not None:
                finish()
        except (DataError, SlabError, OSError, MemoryError) as error:
            cause = str(error) or "out of memory"
            raise SolverError(
                f"the run failed after t = {state.t:.8g}: {cause}", state.t
            ) from error
