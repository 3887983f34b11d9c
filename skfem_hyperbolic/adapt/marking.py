"""From indicators to the number of bisections of each cell."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, real_number


@dataclass(frozen=True)
class Equidistribution:
    """Aims at the fewest cells that meet the target, which all have the same indicator.

    A bisection is expected to divide an indicator by 2^rate.
    """

    rate: float
    dim: int

    def __call__(self, indicators: Array, target: float) -> Array:
        rate = self.rate
        ratios = np.maximum(indicators / target, 1e-100)
        level = (ratios ** (1 / rate)).sum() ** (-1 / (2 - 1 / rate))
        # Rounding leans to more bisections, since the largest indicators make the sum.
        levels = np.floor(np.log2(ratios / level) / rate + 0.75)
        return np.clip(levels, -3 * self.dim, min(2 * self.dim, 4)).astype(int)


@dataclass(frozen=True)
class Doerfler:
    """Bulk marking, for ``Adaptive(marking=)``.

    While the indicators exceed their target it bisects the fewest cells that hold the share
    `refine` of their squared sum. It coarsens the cells that together hold the share `coarsen`
    of the squared target.
    """

    refine: float = 0.7
    coarsen: float = 1e-3

    def __post_init__(self) -> None:
        if not 0 < real_number("refine", self.refine) <= 1:
            raise ValueError(f"refine must lie in (0, 1], not {self.refine}")
        if not 0 <= real_number("coarsen", self.coarsen) < 1:
            raise ValueError(f"coarsen must lie in [0, 1), not {self.coarsen}")

    def __call__(self, indicators: Array, target: float) -> Array:
        order = np.argsort(indicators)
        below = np.cumsum(indicators[order] ** 2)
        levels = np.zeros(len(indicators), dtype=int)
        levels[order[below < self.coarsen * target**2]] = -1
        if below[-1] > target**2:
            levels[order[below > (1 - self.refine) * below[-1] * (1 - 1e-12)]] = 1
        return levels
