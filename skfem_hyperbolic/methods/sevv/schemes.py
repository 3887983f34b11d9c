"""One step in time. Both schemes take the spectral viscosity implicitly where it is stiff."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .operator import Operator, Setting

# The additive Runge-Kutta pair ARK4(3)6L[2]SA of Kennedy and Carpenter. Each row gives a stage
# from those before it, and the last one the step's end.
_WEIGHTS = [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4]
_DIAGONAL = 1 / 4
_EXPLICIT = [
    [1 / 2],
    [13861 / 62500, 6889 / 62500],
    [
        -116923316275 / 2393684061468,
        -2731218467317 / 15368042101831,
        9408046702089 / 11113171139209,
    ],
    [
        -451086348788 / 2902428689909,
        -2682348792572 / 7519795681897,
        12662868775082 / 11960479115383,
        3355817975965 / 11060851509271,
    ],
    [
        647845179188 / 3216320057751,
        73281519250 / 8382639484533,
        552539513391 / 3454668386233,
        3354512671639 / 8306763924573,
        4040 / 17871,
    ],
    _WEIGHTS,
]
_IMPLICIT = [
    [1 / 4],
    [8611 / 62500, -1743 / 31250],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912],
    _WEIGHTS[:-1],
    _WEIGHTS,
]
_TABLES = np.array(
    [[row + [0] * (6 - len(row)) for row in rows] for rows in (_EXPLICIT, _IMPLICIT)]
)

#: The times of the stages, as shares of the step
STAGES = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1])
#: The radii of half discs, in the left half plane, within the schemes' regions of stability
RUNGE_KUTTA_RADIUS, ADAMS_RADIUS = 3.6, 0.5

_POWERS = np.vander(STAGES, increasing=True)
#: From values at the stages to what their best cubic in time misses
_BEYOND_CUBIC = np.eye(6) - _POWERS[:, :4] @ np.linalg.pinv(_POWERS[:, :4])
#: From values at the stages to the stages of the scheme, applied to their derivative
_AS_STAGES = (
    np.vstack([np.zeros(6), _TABLES[0, :-1]])
    @ (_POWERS[:, :-1] * np.arange(1, 6))
    @ np.linalg.inv(_POWERS)[1:]
)


def jumps(outside: Array) -> Array:
    """For the values ``(ends, stages)`` during a step, how far each end's are from smooth."""
    return np.abs((outside - outside[:, :1]) @ _BEYOND_CUBIC).max(axis=1)


def staged(outside: Array) -> Array:
    """Smooth data with the same errors as the stages; exact values would cost two orders."""
    change = outside - outside[:, :1]
    smooth = jumps(outside) <= 0.01 * np.abs(change).max(axis=1)
    return np.where(smooth[:, None], outside[:, :1] + change @ _AS_STAGES.T, outside)


class Point(NamedTuple):
    """A solution with the setting for the next step, and the two parts of its rate."""

    u: Array
    setting: Setting
    explicit: Array
    implicit: Array | None


def _hold(u: Array, outside: Array, setting: Setting) -> Array:
    for index in setting.held:
        u[index, index] = outside[index]
    return u


def point(operator: Operator, u: Array, outside: Array, peak: float) -> Point:
    """The start of a step, with the values `outside` as ``(ends, times)``."""
    sudden = jumps(outside) if outside.shape[1] > 1 else np.zeros(len(outside))
    setting = operator.setting(u, outside, peak, sudden)
    explicit = operator.explicit(u, outside[:, 0], setting, np.empty(u.shape))
    return Point(u, setting, explicit, operator.spectral(u, setting) if setting.implicit else None)


def runge_kutta(operator: Operator, start: Point, length: float, outside: Array) -> Array:
    """The solution after a step, with the values `outside` at the `STAGES`."""
    setting, shape, parts = start.setting, start.u.shape, 1 + start.setting.implicit
    rates = np.empty((len(STAGES), parts, *shape))
    rates[0] = (start.explicit, start.implicit)[:parts]
    flat = rates.reshape(len(STAGES) * parts, -1)
    table = length * _TABLES[:parts].transpose(1, 2, 0).reshape(len(STAGES), -1)
    last, outside = outside[:, -1], staged(outside) if operator.unsteady else outside
    for stage in range(1, len(STAGES)):
        u = (table[stage - 1, : stage * parts] @ flat[: stage * parts]).reshape(shape)
        u += start.u
        _hold(u, outside[:, stage], setting)
        if setting.implicit:
            rates[stage, 1] = operator.implicit(u, _DIAGONAL * length, setting)
            u += _DIAGONAL * length * rates[stage, 1]
        operator.explicit(u, outside[:, stage], setting, rates[stage, 0])
    return _hold(start.u + (table[-1] @ flat).reshape(shape), last, setting)


def adams_bashforth(
    operator: Operator, start: Point, length: float, outside: Array, past: list[tuple[float, Array]]
) -> Array:
    """A step of order 3, from the lengths and first rates of the last two, the later one first."""
    (first, recent), (second, older) = past
    near, far = first / length, (first + second) / length
    # The means over the step of the Lagrange polynomials through 0, −near and −far
    b = -(1 / 3 + far / 2) / (near * (far - near))
    c = (1 / 3 + near / 2) / (far * (far - near))
    u = start.u + length * ((1 - b - c) * start.explicit + b * recent + c * older)
    _hold(u, outside[:, -1], start.setting)
    if start.setting.implicit:
        u += length * operator.implicit(u, length, start.setting)
    return u
