"""What all spectral discretisations of u_t + a u_ξ + c u = f share."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...arrays import Array
from ..semidiscrete import LinearSystem
from .families import resized
from .interval import Interval
from .pairings import Ends


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The series of the velocity in ξ and of the user's reaction, at one time."""

    velocity: Array
    reaction: Array

    def same(self, other: "Coefficients") -> bool:
        """Whether both are equal to the last bit."""
        return np.array_equal(self.velocity, other.velocity) and np.array_equal(
            self.reaction, other.reaction
        )


def _present(interval: Interval, trial: Any, columns: Array) -> Array:
    return interval.present(trial @ columns)


class SpectralSystem(LinearSystem):
    """A system with given inflow ends. Column k of `trial` has the coefficients of φ_k."""

    def __init__(
        self, interval: Interval, inflow: Ends, trial: Any, fixed: Array, interpolated: bool
    ) -> None:
        self.interval, self.family, self.data = interval, interval.family, interval.data
        self.inflow, self.trial, self._fixed = inflow, trial, fixed
        self._interpolated = interpolated
        self.size, self.outputs = trial.shape[1], interval.outputs
        self.free = np.delete(np.arange(self.size), fixed)
        self.steady = not (self.data.velocity.unsteady or self.data.reaction.unsteady)
        self._by_time: dict[float, Coefficients] = {}
        self._built: tuple[Coefficients, tuple[Any, Any]] | None = None

    def coefficients(self, t: float) -> Coefficients:
        """The coefficients at the time `t`. Those of one slab's stages are remembered."""
        key = 0.0 if self.steady else t
        if key not in self._by_time:
            if len(self._by_time) > 10:
                del self._by_time[next(iter(self._by_time))]
            expand = self.interval.expand
            velocity = expand(self.data.velocity, [t]) / self.interval.half
            self._by_time[key] = Coefficients(velocity, expand(self.data.reaction, [t]))
        return self._by_time[key]

    def operators(self, t: float) -> tuple[Any, Any]:
        coefficients = self.coefficients(t)
        if self._built is None or not self._built[0].same(coefficients):
            self._built = coefficients, self._operators(coefficients, t)
        return self._built[1]

    @abstractmethod
    def _operators(self, coefficients: Coefficients, t: float) -> tuple[Any, Any]:
        """M and A."""

    def load(self, times: Array) -> Array:
        if self.data.f.zero:
            return np.zeros((self.size, 1))
        return self._steady_load if self.steady and not self.data.f.unsteady else self._load(times)

    @cached_property
    def _steady_load(self) -> Array:
        return self._load(np.zeros(1))

    @abstractmethod
    def _load(self, times: Array) -> Array:
        """F."""

    def fixed(self, t0: float, t1: float) -> Array:
        return self._fixed

    def held(self, fixed: Array, times: Array) -> Array:
        return self.interval.inflow(self.inflow, times)

    def initial(self, times: Array) -> Array:
        return self.project(self.interval.interpolate(self.data.u0, times[:1]))

    def project(self, series: Array) -> Array:
        """The unknowns that keep the values at inflow ends and the lowest coefficients.

        For Legendre polynomials this is the projection (4.13) of Shen and Wang.
        """
        family, u = self.family, np.zeros(self.size)
        count = min(len(series), len(self.free))
        if len(self._fixed):
            even, odd = series[::2].sum(), series[1::2].sum()
            u[self._fixed] = np.compress(self.inflow, [even - odd, even + odd])
        if count:
            moments = family.moments(family.values(series, family.grid(len(series), count)), count)
            lowest = resized(moments[:, 0] / family.norms(count), len(self.free))
            rest = lowest - (self.trial @ u)[: len(lowest)]
            u[self.free] = self._match(self.trial[: len(lowest)][:, self.free], rest)
        return u

    @abstractmethod
    def _match(self, matrix: Any, load: Array) -> Array:
        """Solve with a square part of `trial`."""

    def energy(self, u: Array) -> float:
        return self.interval.half * self.family.square(self.trial @ u) / 2

    def suggested_steps(self, t0: float, t1: float, time_degree: int) -> int:
        # The highest mode turns by half a radian for each unknown in time, and less at low orders.
        phase = (time_degree + 1) / 2 * min(1.0, (time_degree + 1) / 5)
        return max(16, math.ceil((t1 - t0) * self.interval.frequency(t0, t1) / phase * (1 - 1e-9)))

    @property
    def decode(self) -> Any:
        return partial(_present, self.interval, self.trial)
