"""A seismic shot in a smooth medium, u_tt/c² − Δu = r(t) δ(x − centre), in a square or a cube.

No echo reaches a receiver in time. An answer is scored by the relative l2 error of its traces.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

WIDTH = 4000.0
DURATION = 0.9
TOLERANCE = 0.01
_SCORED_TIMES = np.linspace(0, DURATION, 226)


def wave_speed(x: np.ndarray) -> np.ndarray:
    """In metres a second, at the points ``(dim, ...)``."""
    folds = np.sin(x[0] * (2 * np.pi / 1700)) * np.cos(x[1] * (2 * np.pi / 1300))
    return 1900 + 0.175 * x[-1] + 400 * folds


@dataclass(frozen=True)
class Shot:
    """The source and two lines of nine receivers, one above it and one below."""

    dim: int

    @property
    def frequency(self) -> float:
        """The peak frequency of the Ricker wavelet."""
        return 20.0 if self.dim == 2 else 5.0

    @property
    def source(self) -> np.ndarray:
        """Its position."""
        return np.full(self.dim, WIDTH / 2)

    @property
    def receivers(self) -> np.ndarray:
        """Shape ``(dim, 18)``."""
        offset = 1200 if self.dim == 2 else 800
        points = np.full((self.dim, 18), 2200.0)
        points[0] = np.tile(np.linspace(1200, 2800, 9), 2)
        points[-1] = WIDTH / 2 + np.repeat([-offset, offset], 9)
        return points


def at_scored_times(times: np.ndarray, traces: np.ndarray) -> list[list[float]]:
    """Traces ``(receivers, samples)``, interpolated."""
    return make_interp_spline(times, traces.T, k=7)(_SCORED_TIMES).T.tolist()
