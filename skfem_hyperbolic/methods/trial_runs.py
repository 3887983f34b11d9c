"""Choosing the step for a form that does not tell how fast its solution changes."""

import math
from abc import abstractmethod

import numpy as np

from ..errors import DataError, SlabError
from ..slabs.protocol import Slab
from .protocol import State, Stepper

_MOST_STEPS = 4096
# A nonlinear run that still fails with so many steps is left to fail with its own message.
_HOPELESS = 128
# The share of the energy that the jumps may take, by their order 2q + 1
_ALLOWED = {1: 1e-2, 3: 1e-4}
_ALLOWED_AT_HIGH_ORDER = 1e-6


class TrialStepper(Stepper):
    """A stepper whose steps can be chosen by trial."""

    @abstractmethod
    def jump_energy(self, state: State, slab: Slab) -> float:
        """The energy of the jump from `state` to the start of the `slab` that follows it."""


def steps_by_trial(stepper: TrialStepper, t0: float, t1: float, steps: int = 8) -> int:
    """The number of equal slabs, `steps` or more, at which the jumps take almost no energy.

    That loss is the leading error in time, and falls at the order 2q + 1.
    """
    order = 2 * stepper.time_degree + 1
    allowed = _ALLOWED.get(order, _ALLOWED_AT_HIGH_ORDER)
    most = max(steps, _MOST_STEPS)
    while steps < most:
        times = np.linspace(t0, t1, steps + 1)
        state = stepper.start(times)[1]
        largest = abs(state.energy)
        lost = 0.0
        try:
            for end in times[1:].tolist():
                slab, reached = stepper.advance(state, end)
                # Initial data that breaks the conditions jumps however short the first slab is.
                if state.t > t0:
                    lost += stepper.jump_energy(state, slab)
                state = reached
                largest = max(largest, abs(reached.energy))
        except (SlabError, DataError):
            if steps >= _HOPELESS or not stepper.nonlinear:
                return steps
            steps *= 4
            continue
        if not lost > allowed * largest:
            return steps
        steps = math.ceil(steps * min(8, 1.2 * (lost / (allowed * largest)) ** (1 / order)))
    return most
