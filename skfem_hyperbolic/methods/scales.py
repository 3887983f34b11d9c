"""Defaults that follow from the time a wave needs to cross a cell. None depends on units."""

import math

import numpy as np

from ..arrays import Array
from ..space.spaces import LagrangeSpace


def _crossing_rates(space: LagrangeSpace, speeds: Array) -> Array:
    return speeds / space.geometry.sizes


def default_delta(space: LagrangeSpace, speeds: Array, length: float, time_degree: int) -> float:
    """δ = min(h/(2 c p²), k/(2 (q + 1))), with the median of c/h over the cells."""
    rate = float(np.median(_crossing_rates(space, speeds))) * space.degree**2
    return 0.5 / max(rate, (time_degree + 1) / length)


def balanced_steps(
    space: LagrangeSpace, speeds: Array, time_degree: int, duration: float, frequency: float = 0.0
) -> int:
    """The number of slabs at which time is resolved about as finely as space.

    A few small cells do not shorten the step, since the slabs are implicit. A signal of a known
    `frequency` gets at least ten unknowns in time a period.
    """
    p, q = space.degree, time_degree
    rate = float(np.quantile(_crossing_rates(space, speeds), 0.75)) * (p + 1) / (q + 1)
    rate *= max(1.0, (p + 1) / (2 * q + 1)) ** 2
    return max(8, math.ceil(duration * max(rate, 10 * frequency / (q + 1)) * (1 - 1e-9)))
