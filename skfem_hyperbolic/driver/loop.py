"""The one marching loop."""

from collections.abc import Sequence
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
) -> None:
    """Advance `state` through the slab ends, into `record`, or raise `SolverError`."""
    with ExitStack() as stack:
        for observer in observers:
            stack.callback(observer.close)
            observer.start(record.frame())
        try:
            for target in map(float, ends):
                while state.t < target:
                    slab, reached = stepper.advance(state, target)
                    if not np.isfinite(reached.energy):
                        raise SlabError("the solution is no longer finite")
                    state = reached
                    stats.unknowns += stepper.unknowns
                    record.append(slab, state.energy)
                    answers = [observer.observe(slab) for observer in observers]
                    if any(answers):
                        return
        except (DataError, SlabError, OSError, MemoryError) as error:
            cause = str(error) or "out of memory"
            raise SolverError(
                f"the run failed after t = {state.t:.8g}: {cause}", state.t
            ) from error
