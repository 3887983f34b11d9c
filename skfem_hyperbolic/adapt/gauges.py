"""Which residuals a problem has, and whether its method can estimate and adapt."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..methods.sevv.stepper import SEVVStepper
from ..problems.conservation import ConservationLaw
from ..problems.transport import Transport
from ..problems.wave import Wave
from ..space.integration import CellRule
from .line_residuals import LineResiduals
from .own_indicator import OwnIndicator
from .plan import Discretization
from .residuals import Indicators, TransportResiduals, WaveResiduals
from .shock_residuals import ShockResiduals

Gauge = Callable[..., Indicators]
_RESIDUALS: dict[type, Any] = {
    Wave: WaveResiduals,
    Transport: TransportResiduals,
    ConservationLaw: ShockResiduals,
}


def check_estimable(problem: Any, method: Any, goal: Any, indicator: Any, verb: str) -> None:
    """Refuse by name what cannot `verb`, which is "estimate" or "adapt"."""
    if verb not in method._abilities:
        name = type(method).__name__
        raise ValueError(f"{name} cannot {verb}; use StreamlineDiffusion or SpaceTimeGalerkin")
    if indicator is None and type(problem) not in _RESIDUALS:
        raise ValueError(
            f"to {verb}, a {type(problem).__name__} problem needs your own indicator=, a "
            "scikit-fem Functional of the squared local error"
        )
    if indicator is not None and not callable(getattr(indicator, "form", indicator)):
        raise TypeError(f"indicator must be a scikit-fem Functional, not {indicator!r}")
    if indicator is not None and getattr(problem._equation, "half_line", None):
        raise ValueError("indicator= needs a scikit-fem mesh; on a HalfLine, leave it out")
    if goal is not None and not isinstance(problem, Wave | Transport):
        raise ValueError(
            f"goal= needs a Wave or a Transport problem, not a {type(problem).__name__}"
        )


def gauge(discretization: Discretization, duration: float, indicator: Any = None) -> Gauge:
    """The function from a slab of `discretization`, its start and its loss to its indicators."""
    data, stepper = discretization.problem._equation, discretization.stepper
    if indicator is not None:
        return OwnIndicator(indicator, data, stepper.outputs, stepper.time_degree)
    if isinstance(stepper, SEVVStepper):
        return LineResiduals(stepper.operator, duration)
    return _RESIDUALS[type(discretization.problem)](data, stepper.outputs.spaces["u"], duration)


def initial_loss(discretization: Discretization, frame: Any) -> float:
    """The squared L2 distance of the main field of an initial `frame` from its data."""
    u0 = discretization.problem._equation.u0
    rule = CellRule(frame.geometry, 2 * frame.degree + 4)
    exact = (u0[0] if isinstance(u0, list) else u0).at(rule, frame.t)
    return float(np.sum((exact - frame.sample(frame.fields[0], rule.X)) ** 2 * rule.dx))
