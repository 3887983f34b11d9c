"""Whether a run that is repeated for an estimate is still the run that was recorded."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..slabs.protocol import Frame

# Iterations and another linear solver change a run by far less than this share of its size, and a
# smaller change in the data does not show in an estimate.
_SAME = 1e-3


class Repetition:
    """Compares a repeated run with the `energy` and the `last` frame of the recorded one."""

    def __init__(self, energy: Array, last: Frame) -> None:
        self._energy = energy
        self._last = last

    def check(self, energy: Sequence[float], last: Frame, size: float) -> None:
        """Refuse a repetition that differs. `size` is the greatest value of its main field."""
        recorded = self._last.vectors[self._last.fields[0]]
        repeated = last.vectors[last.fields[0]]
        energy_change = np.abs(self._energy[1:] - energy).max()
        if (
            energy_change > _SAME * np.abs(self._energy).max()
            or recorded.shape != repeated.shape
            or np.abs(recorded - repeated).max() > _SAME * size
        ):
            raise ValueError(
                "solution: its problem now gives another result, so its data has changed since it "
                "was solved. A function made in a loop sees the loop's latest values; bind them, "
                "as in `lambda x, k=k: ...`, and solve again"
            )
