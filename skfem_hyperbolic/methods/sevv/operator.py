"""The right-hand side of u_t = A(u) + S u.

With a = dx/dy and the lumped mass M,

    M A(u) = a [(F(u) − ν u_x, φ_x) − F* φ at the ends],   M S u = −ε (Q u_x, φ_x).

F* is Godunov's flux. Shock capturing adds the viscosity ν in troubled cells, and a penalty on the
kinks between cells, which damps the short waves that Q misses at low degrees.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import diags_array, eye_array

from ...arrays import Array
from ...linalg.sparse import Solve
from ..protocol import Context
from ..schemes.explicit import END, stage_values
from .ends import ends_of
from .line import Line
from .sensor import Sensor

_PLAIN = 0.5  # the full ν, in units of max|F′| h/N
_KINKS = 0.25  # the penalty, in units of max|F′| h/(N(N + 1))
# ν is at most that of so many local node spacings, since the crowded nodes near the ends of a
# cell would otherwise make it stiff.
_TAPER = 1.5
_ABRUPT = 0.02  # of the range of u
_STIFF = 0.5  # S is implicit once its rate passes this share of the other terms'
_KEPT_ENTRIES = 2**22  # of factors for earlier steps
#: The least range of u. The far tail of a pulse is subnormal, and shares of it round to zero.
LEAST_RANGE = 1e-290

# The first and the last chord are short, as a convex flux is steepest at an end.
_SAMPLES = np.concatenate([[0, 1e-3], np.arange(1, 64) / 64, [1 - 1e-3, 1]])
_OVER_GAPS = 1 / np.diff(_SAMPLES)
# From values at the vertices of a cell to those at its ends and its middle
_ALONG = np.array([[1, 0], [0.5, 0.5], [0, 1]])


class StepParameters(NamedTuple):
    """What is held fixed during a step."""

    low: float
    high: float
    speed: float
    #: The speed that sets ε
    peak: float
    #: ν/h, if any cell is troubled
    plain: Array | None
    #: The ends whose value is imposed strongly
    held: tuple[int, ...]
    #: 1 while a jump comes in at an end, 2 if the data there jumps during the step, else 0
    abrupt: int
    implicit: bool
    #: A bound on the modulus of the explicit terms' eigenvalues
    rate: float


class Operator:
    """The discrete equation. `flux` is set by the stepper, once it knows the data's range."""

    flux: Callable[[Array], Array]

    def __init__(
        self, line: Line, viscosity: float | None, cutoff: float, capturing: bool, context: Context
    ) -> None:
        self.line = line
        self.capturing = capturing
        self.ends = ends_of(line)
        self.unsteady = any(end.unsteady for end in self.ends)
        self.context = context
        self._fixed_viscosity = viscosity is not None
        reference = line.reference
        sizes = line.sizes
        degree = reference.degree
        stretch = line.stretch(reference.nodes)
        self._over_mass = stretch / line.mass
        self._crossings = stretch[0] / sizes
        self._advection = reference.advection_rate * float(self._crossings.max())

        filtered = reference.filtered_derivative(cutoff)
        self._spectral = -reference.divergence @ filtered
        scale = line.half_line.scale if line.half_line else 1.0
        #: ε/h, without the factor `StepParameters.peak` of the default
        self._amplitude = (
            np.full(len(sizes), 1 / (2 * degree * scale))
            if viscosity is None
            else viscosity / sizes
        )
        self._spectral_rate = reference.diffusion_rate(filtered) * (self._amplitude / sizes).max()
        self._spectral_over_mass = 1 / line.mass
        self._factors: dict[tuple[float, tuple[int, ...]], Solve] = {}
        if not capturing:
            return
        if line.half_line:
            self._spectral_over_mass[-1, -1] = 0  # Nothing ever reaches infinity.
        self._sensor = Sensor(line)
        spacings = np.gradient(reference.nodes)
        profile = _PLAIN * np.minimum(1 / degree, _TAPER * spacings)
        self._hats = profile[:, None] * np.column_stack([1 - reference.nodes, reference.nodes])
        self._crossings_along = line.stretch(_ALONG[:, 1]) / sizes
        self._plain_rate = reference.diffusion_rate(profile[:, None] * reference.derivative)
        padded = sizes[line.padded]
        penalty = _KINKS / (degree * (degree + 1))
        shorter = np.minimum(padded[:-1], padded[1:])
        if not line.periodic:
            shorter[[0, -1]] = 0
        self._shares = np.array([shorter[:-1], shorter[1:]]) / sizes
        self._penalties = penalty * self._shares
        at_ends = np.isin(np.arange(degree + 1), (0, degree))[:, None] * reference.derivative
        self._kink_rate = 2 * penalty * reference.diffusion_rate(at_ends)

    def speed(self, low: float, high: float) -> float:
        """The greatest |F′| from `low` to `high`, by chords; a non-convex flux has it inside."""
        margin = 1e-7 * max(abs(low), abs(high)) or 1e-100
        margin = max(margin, LEAST_RANGE)
        if high - low < margin:
            low = low - margin
            high = high + margin
        values = self.flux(low + (high - low) * _SAMPLES)
        return float(np.abs((values[1:] - values[:-1]) * _OVER_GAPS).max()) / (high - low)

    def parameters(self, u: Array, outside: Array, peak: float, sudden: Array) -> StepParameters:
        """The parameters for a step from `u`.

        The values `outside` are ``(ends, times)``, and make the jumps `sudden` during the step.
        """
        known = outside.ravel().tolist()
        low = min([float(u.min()), *known])
        high = max([float(u.max()), *known])
        speed = self.speed(low, high)
        spread = high - low + 1e-9 * max(abs(low), abs(high)) + LEAST_RANGE
        plain = None
        held = []
        abrupt = 0
        damping = 0.0
        if self.capturing:
            misfits = [
                (end.index, end.misfit(self.flux, u, values[0]) / speed + jump)
                for end, values, jump in zip(self.ends, outside, sudden, strict=True)
                if speed
            ]
            abrupt = int(any(misfit > _ABRUPT * spread for _, misfit in misfits))
            if abrupt and sudden.max() > _ABRUPT * spread:
                abrupt = 2
            levels = self._sensor(u, spread, misfits)
            damping = self._kink_rate * float(self._crossings.max())
            if levels.any():
                pairs = np.array([levels[:-1], levels[1:]])
                plain = (speed * self._hats) @ pairs
                worst = ((_ALONG @ pairs) * self._crossings_along).max()
                damping += self._plain_rate * float(worst)
        else:
            for end, values in zip(self.ends, outside, strict=True):
                # The end's own node would always agree with the value that it is held at.
                inside = u[-2 if end.index else 1, end.index]
                if end.enters(self.flux, inside, values[0], 1e-7 * spread):
                    held.append(end.index)
        spectral = self._spectral_rate * self._strength(peak)
        implicit = bool(spectral > _STIFF * speed * math.hypot(self._advection, damping))
        rate = math.hypot(speed * self._advection, speed * damping + (0 if implicit else spectral))
        return StepParameters(low, high, speed, peak, plain, tuple(held), abrupt, implicit, rate)

    def local_rate(self, u: Array) -> float:
        """The advection's rate with each cell's own speeds, which `StepParameters.rate` exceeds."""
        low = u.min(axis=0)
        spread = np.ptp(u, axis=0)
        chords = np.abs(np.diff(self.flux(low + np.outer(np.linspace(0, 1, 9), spread)), axis=0))
        speeds = 8 * chords.max(axis=0) / np.where(spread > 1e-9 * np.abs(low), spread, np.inf)
        return self.line.reference.advection_rate * float((speeds * self._crossings).max())

    def _strength(self, peak: float) -> float:
        return 1.0 if self._fixed_viscosity else peak

    def explicit(self, u: Array, outside: Array, parameters: StepParameters, out: Array) -> Array:
        """A(u), and S u unless that is implicit, into `out`. `outside` has one value an end."""
        line = self.line
        flux = self.flux(u)
        total = flux
        if self.capturing:
            slopes = line.reference.derivative @ u
            total = flux.copy() if parameters.plain is None else flux - parameters.plain * slopes
            left = slopes[0] * self._shares[0]
            right = slopes[-1] * self._shares[1]
            kinks = np.empty(len(left) + 1)
            np.subtract(left[1:], right[:-1], out=kinks[1:-1])
            kinks[0] = kinks[-1] = left[0] - right[-1]
            kinks *= parameters.speed
            total[0] -= self._penalties[0] * kinks[:-1]
            total[-1] += self._penalties[1] * kinks[1:]
        line.join(np.matmul(line.reference.divergence, total, out=out))
        for end, value in zip(self.ends, outside, strict=True):
            node = end.index, end.index
            if u[node] == value:
                out[node] -= end.normal * flux[node]
            else:
                out[node] -= end.outflow(self.flux, u[node], value)[0]
        out *= self._over_mass
        if self._spectral_rate and not parameters.implicit:
            out += self.spectral(u, parameters)
        return out

    def spectral(self, u: Array, parameters: StepParameters) -> Array:
        """S u."""
        loads = self._spectral @ (u - u[0])
        loads *= self._strength(parameters.peak) * self._amplitude
        self.line.join(loads)
        loads *= self._spectral_over_mass
        for index in parameters.held:
            loads[index, index] = 0
        return loads

    def implicit(self, u: Array, length: float, parameters: StepParameters) -> Array:
        """S w, where w = u + `length` S w."""
        # Lengths that differ by round-off share their factors, whichever of them comes first.
        fraction, exponent = math.frexp(length * self._strength(parameters.peak))
        key = math.ldexp(round(fraction * 2**24), exponent - 24), parameters.held
        if key not in self._factors:
            if len(self._factors) >= min(max(_KEPT_ENTRIES // (len(u) * u.size), 3), 16):
                del self._factors[next(iter(self._factors))]
            self._factors[key] = self._factorize(*key)
        return self._factors[key](self.line.vector(self.spectral(u, parameters)))[self.line.dofs]

    def _factorize(self, weight: float, held: tuple[int, ...]) -> Solve:
        line = self.line
        rows = weight * self._spectral_over_mass
        for index in held:
            rows[index, index] = 0
        matrix = diags_array(line.vector(rows)) @ line.matrix(self._spectral, self._amplitude)
        self.context.stats.factorizations += 1
        return self.context.backend.factorize(eye_array(line.space.size) - matrix, line.structure)


class StepOperator:
    """The `RightHandSide` of one step, with the exact values `outside` as ``(ends, stages)``."""

    def __init__(self, operator: Operator, parameters: StepParameters, outside: Array) -> None:
        self.operator = operator
        self.parameters = parameters
        self.stiff = parameters.implicit
        self._exact = outside
        #: Made when first needed, since a multistep scheme has no stages
        self._staged = None if operator.unsteady else outside

    def _outside(self, stage: int) -> Array:
        if stage in (0, END):
            return self._exact[:, stage]
        if self._staged is None:
            self._staged = stage_values(self._exact)
        return self._staged[:, stage]

    def rate(self, u: Array, t: float, stage: int, out: Array) -> None:
        self.operator.explicit(u, self._outside(stage), self.parameters, out)

    def stiff_rate(self, u: Array, weight: float) -> Array:
        if weight == 0:
            return self.operator.spectral(u, self.parameters)
        return self.operator.implicit(u, weight, self.parameters)

    def constrain(self, u: Array, t: float, stage: int) -> None:
        for index in self.parameters.held:
            u[index, index] = self._outside(stage)[index]
