"""Defaults that follow from the time a wave needs to cross a cell. None depends on units."""

import math
import warnings
from typing import Any

import numpy as np

from ..arrays import Array, real_number
from ..space.spaces import Space


def check_delta(delta: Any) -> None:
    """Check a ``delta=`` argument."""
    if delta is not None and real_number("delta", delta) < 0:
        raise ValueError(f"delta must not be negative, but is {delta}")


def crossing_rates(space: Space, speeds: Array) -> Array:
    """c/h in each cell of the whole mesh."""
    return space.geometry.team.joined(speeds / space.geometry.sizes)


def default_delta(crossing: float, degree: int, length: float, time_degree: int) -> float:
    """δ = min(h/(2 c p²), k/(2 (q + 1))), from a typical c/h."""
    return 0.5 / max(crossing * degree**2, (time_degree + 1) / length)


def local_delta(
    crossing: Array, decay: Array, length: float, degree: int, time_degree: int
) -> Array:
    """δ = min(h/(c max(p, 2)²), k/max(q + 1, 4)) from c/h, and at most half a `decay` time."""
    rate = np.maximum(crossing * max(degree, 2) ** 2, 2 * decay)
    return 1 / np.maximum(rate, max(time_degree + 1, 4) / length)


def balanced_steps(
    space: Space, speeds: Array, time_degree: int, duration: float, frequency: float = 0.0
) -> int:
    """The number of slabs at which time is resolved about as finely as space.

    A few small cells do not shorten the step, since the slabs are implicit. A signal of a known
    `frequency` gets at least ten unknowns in time a period.
    """
    p, q = space.degree, time_degree
    rate = float(np.quantile(crossing_rates(space, speeds), 0.75)) * (p + 1) / (q + 1)
    rate *= max(1.0, (p + 1) / (2 * q + 1)) ** 2
    return max(8, math.ceil(duration * max(rate, 10 * frequency / (q + 1)) * (1 - 1e-9)))


def warn_if_coarse(data: Any, degree: int, time_degree: int, ends: Array) -> None:
    """Warn, once, if a wave's mesh or slabs plainly cannot carry its sources' main frequency."""
    frequency, domain = data.sources.main_frequency(ends[0], ends[-1]), data.domain
    if not frequency or domain.motion is not None:
        return
    speeds = np.sqrt(data.a.at(domain.centers) / data.density.at(domain.centers))[:, 0]
    cells = np.quantile(speeds / frequency / domain.geometry.sizes, 0.25)
    slabs = 1 / frequency / np.quantile(np.diff(ends), 0.75)
    # Low degrees need more unknowns to a wave than high ones; a good run has twice these.
    faults = []
    if (nodes := cells * degree) < (least := 4 + 4 / degree):
        faults.append(
            f"the mesh has {nodes:.2g} nodes to a wavelength, so raise degree or refine the mesh "
            f"until it has {2 * least:.0f}"
        )
    if (unknowns := slabs * (time_degree + 1)) < (least := 3 + 4 / (time_degree + 1)):
        steps = math.ceil((len(ends) - 1) * 2 * least / unknowns)
        faults.append(
            f"a period is only {slabs:.2g} slabs long, so raise time_degree or take {steps} steps"
        )
    if faults:
        message = f"the run is too coarse for its source's frequency of {frequency:.3g}: "
        warnings.warn(message + "; and ".join(faults), stacklevel=5)
