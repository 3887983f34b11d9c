"""The benchmark problems on the unit square, and how an answer is scored.

The score is the relative l2 distance from the exact solution at the final time, taken at the
centres of a 301 x 301 grid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

_TICKS = np.linspace(0, 1, 603)[1::2]
POINTS = np.stack([np.repeat(_TICKS, len(_TICKS)), np.tile(_TICKS, len(_TICKS))])


@dataclass(frozen=True)
class Case:
    """`start(x, y, module)` is u at t = 0, built from the sin and exp of NumPy or of NGSolve."""

    t_end: float
    tolerance: float
    start: Callable[[Any, Any, Any], Any]
    final: Callable[[], np.ndarray]

    def score(self, values: np.ndarray) -> float:
        """The relative error of `values`, given at `POINTS`."""
        exact = self.final()
        return float(np.sqrt(((values.ravel() - exact) ** 2).sum() / (exact**2).sum()))


def _standing(x: Any, y: Any, module: Any) -> Any:
    return module.sin(8 * np.pi * x) * module.sin(6 * np.pi * y)


def _gaussian(x0: float, y0: float, variance: float) -> Callable[[Any, Any, Any], Any]:
    return lambda x, y, module: module.exp(-((x - x0) ** 2 + (y - y0) ** 2) / variance)


def _reflected_pulse() -> np.ndarray:
    """The sine series of the pulse, each of whose terms oscillates on its own."""
    width, waves = 0.02, np.pi * np.arange(1, 201)
    weight = 2 * width * np.sqrt(np.pi) * np.exp(-((waves * width / 2) ** 2))
    along_x, along_y = (
        weight * np.sin(waves * c) * np.sin(_TICKS[:, None] * waves) for c in (0.4, 0.45)
    )
    phases = np.cos(np.sqrt(np.add.outer(waves**2, waves**2)))
    return (along_x @ phases @ along_y.T).ravel()


def spin(x: Any, y: Any) -> tuple[Any, Any]:
    """The velocity of the rotation case."""
    return -2 * np.pi * (y - 0.5), 2 * np.pi * (x - 0.5)


_BUMP = _gaussian(0.5, 0.75, 0.004)
CASES = {
    # u_tt = Δu from rest, with u = 0 on the sides: ten periods of one mode, and a narrow pulse.
    "mode": Case(2.025, 1e-6, _standing, lambda: _standing(*POINTS, np) * np.cos(20.25 * np.pi)),
    "pulse": Case(1.0, 4e-4, _gaussian(0.4, 0.45, 0.02**2), _reflected_pulse),
    # u_t + b·∇u = 0 with no inflow: one turn of a bump about the centre.
    "rotation": Case(1.0, 1e-3, _BUMP, lambda: _BUMP(*POINTS, np)),
}
