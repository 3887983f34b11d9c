"""The speeds and the damping of plane waves, before any run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, real_array, real_number
from ..methods.dispersion.slabs import slab_frequencies
from ..methods.dispersion.symbols import Waves
from ..methods.protocol import Method
from ..methods.spacetime import SpaceTimeGalerkin, StreamlineDiffusion
from ..methods.weighted.method import WeightedGalerkin

_QUANTITIES = ("phase", "group", "damping")


@dataclass(frozen=True, eq=False)
class Dispersion:
    """What `dispersion` returns. All arrays have the shape of `kh` broadcast with `angle`.

    Attributes
    ----------
    kh, angle : ndarray
    phase, group : ndarray
        ω/k and dω/dk, as ratios to the true speed.
    damping : ndarray
        The share of its amplitude that a wave loses in one true period, from 0 to 1.
    """

    kh: Array
    angle: Array
    phase: Array
    group: Array
    damping: Array

    def plot(self, ax: Any = None, *, quantity: str | None = None, label: str | None = None) -> Any:
        """Draw ``"phase"``, ``"group"``, ``"damping"`` or all against kh, for each angle.

        Returns the matplotlib axes. A `label` names the curves in the legend.
        """
        return self._plot(ax, quantity, label, False)

    def plot_by_angle(
        self, ax: Any = None, *, quantity: str | None = None, label: str | None = None
    ) -> Any:
        """As `plot`, but against the angle, for each kh."""
        return self._plot(ax, quantity, label, True)

    def _plot(self, ax: Any, quantity: str | None, label: str | None, by_angle: bool) -> Any:
        from ..visuals.accuracy import plot_dispersion

        if quantity not in (None, *_QUANTITIES):
            names = ", ".join(map(repr, _QUANTITIES))
            raise ValueError(f"quantity must be one of {names}, not {quantity!r}")
        shown = {name: getattr(self, name) for name in _QUANTITIES if quantity in (None, name)}
        return plot_dispersion(self.kh, self.angle, shown, by_angle, label, ax)


def dispersion(
    method: Method,
    kh: ArrayLike,
    *,
    angle: ArrayLike = 0,
    courant: float = 1,
    equation: str | None = None,
    semidiscrete: bool | None = None,
) -> Dispersion:
    """How `method` carries plane waves across a uniform grid of squares of side h.

    Parameters
    ----------
    method
        A `WeightedGalerkin`, `StreamlineDiffusion` or `SpaceTimeGalerkin`. A `delta` that it
        gives counts in units of h/c.
    kh
        2π over the number of cells a wavelength, from 0 to π times the degree along each axis.
    angle
        The direction of the wave, and of the flow, in radians. At 0 the result is that of 1D.
    courant
        The length of a time step in units of h/c. It plays no part in a `semidiscrete` result.
    equation
        ``"wave"``, the default for the slab methods, or ``"transport"``.
    semidiscrete
        Whether time is exact. By default it is for `WeightedGalerkin`; `False` adds that method's
        time steps. The slab methods always include theirs.
    """
    if not isinstance(method, WeightedGalerkin | StreamlineDiffusion | SpaceTimeGalerkin):
        raise (ValueError if isinstance(method, Method) else TypeError)(
            "method: dispersion analyses an instance of WeightedGalerkin, StreamlineDiffusion or "
            f"SpaceTimeGalerkin, not {method!r:.60}; measure other methods with convergence"
        )
    if real_number("courant", courant) <= 0:
        raise ValueError(f"courant must be positive, not {courant}")
    if equation not in (None, "wave", "transport"):
        raise ValueError(f'equation must be "wave" or "transport", not {equation!r}')
    if not (semidiscrete is None or isinstance(semidiscrete, bool | np.bool_)):
        raise TypeError(f"semidiscrete must be True, False or None, not {semidiscrete!r}")
    numbers, angles = _grid(kh, angle, method._degree)
    directions = np.column_stack([np.cos(angles).ravel(), np.sin(angles).ravel()])

    # Ratios at kh = 0 are limits, taken from a wave so long that they hold to round-off.
    if isinstance(method, WeightedGalerkin):
        if equation == "wave":
            raise ValueError('equation: WeightedGalerkin solves "transport" only')
        waves = Waves(np.maximum(numbers.ravel(), 1e-8), directions)
        exact_in_time = semidiscrete is None or semidiscrete
        omega, slope = method._frequencies(waves, None if exact_in_time else float(courant))
    else:
        if method.cells != "prism":
            raise ValueError('method: dispersion analyses cells="prism" only')
        if semidiscrete:
            raise ValueError("semidiscrete: a slab method has no such form; use a small courant")
        waves = Waves(np.maximum(numbers.ravel(), 1e-6), directions)
        setting = method.degree, method.time_degree, getattr(method, "delta", 0.0)
        omega, slope = slab_frequencies(waves, *setting, equation or "wave", float(courant))
    decay = np.abs(np.minimum(omega.imag, 0)) / waves.kh * (numbers.ravel() > 0)
    results = numbers, angles, omega.real / waves.kh, slope.real, -np.expm1(-2 * np.pi * decay)
    return Dispersion(*(np.array(values).reshape(numbers.shape)[()] for values in results))


def _grid(kh: ArrayLike, angle: ArrayLike, degree: int) -> tuple[Array, Array]:
    numbers, angles = real_array("kh", kh), real_array("angle", angle)
    try:
        numbers, angles = np.broadcast_arrays(numbers, angles)
    except ValueError:
        raise ValueError(
            f"kh and angle must broadcast, but have the shapes {numbers.shape} and "
            f"{angles.shape}; for all pairs pass kh[:, None]"
        ) from None
    along_axis = numbers * np.maximum(np.abs(np.cos(angles)), np.abs(np.sin(angles)))
    outside = (numbers < 0) | (along_axis > np.pi * degree * (1 + 1e-12))
    if outside.any():
        raise ValueError(
            f"kh must lie between 0 and {np.pi * degree:.6g}, π times the degree, along each axis, "
            f"since the grid holds no shorter wave; but one is {numbers[outside][0]:g}"
        )
    return numbers, angles
