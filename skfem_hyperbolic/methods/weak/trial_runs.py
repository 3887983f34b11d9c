"""Choosing the step for a form, which does not tell how fast its solution changes."""

import math
from typing import Any

import numpy as np

from ...errors import DataError, SlabError

_MOST_STEPS = 4096


def steps_by_trial(stepper: Any, t0: float, t1: float) -> int:
    """The number of equal slabs at which the jumps between them take almost no energy.

    That loss is the leading error in time, and falls at the order 2q + 1.
    """
    order, steps = 2 * stepper.time_degree + 1, 8
    allowed = {1: 1e-2, 3: 1e-4}.get(order, 1e-6)
    while steps < _MOST_STEPS:
        times = np.linspace(t0, t1, steps + 1)
        state = stepper.start(times)[1]
        largest, lost = state.energy, 0.0
        try:
            for end in times[1:].tolist():
                slab, reached = stepper.advance(state, end)
                # Initial data that breaks the conditions jumps however short the first slab is.
                if state.t > t0:
                    jump = stepper.opening(slab) - state.values
                    lost += stepper.resume(state.t, jump).energy
                state, largest = reached, max(largest, reached.energy)
        except (SlabError, DataError):
            if steps >= 128 or not stepper.nonlinear:
                return steps
            steps *= 4
            continue
        if not lost > allowed * largest:
            return steps
        steps = math.ceil(steps * min(8, 1.2 * (lost / (allowed * largest)) ** (1 / order)))
    return _MOST_STEPS
