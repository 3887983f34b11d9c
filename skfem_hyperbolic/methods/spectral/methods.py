"""The two spectral methods, as users see them."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial

import numpy as np

from ...arrays import Array, real_number, whole_number
from ...problems.equation import Equation
from ...problems.transport import Transport, TransportEquation
from ..protocol import Context, Footprint, Method, Stepper, check_pair
from ..scales import check_delta
from ..schemes.implicit import check_stepping
from .collocation import CollocationSystem
from .families import FAMILIES
from .interval import Interval, is_interval
from .modal import ModalSystem
from .pairings import Ends, dual, galerkin
from .stepper import SpectralStepper
from .system import SpectralSystem

_HIGHEST_DENSE_DEGREE = 4096
# The vectors that the bases, the bands of the matrices and the data's grid take at the least
_VECTORS = 16
# The square tables that a `CollocationSystem` holds while it is made
_TABLES = 10


def _choice(name: str, value: object, *allowed: str) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be {' or '.join(map(repr, allowed))}, not {value!r}")


class _SpectralMethod(Method):
    """What the spectral methods share."""

    degree: int
    basis: str
    source: str
    time_degree: int
    stepper: str
    solver: str

    def _check(self, least: int, *bases: str) -> None:
        whole_number("degree", self.degree, least)
        _choice("basis", self.basis, *bases)
        _choice("source", self.source, "exact", "interpolated")
        _choice("solver", self.solver, "auto", "direct", "iterative")
        check_stepping(self.time_degree, self.stepper)
        if self.solver == "direct":
            why = ' for dense matrices; use solver="auto"'
            whole_number("degree", self.degree, least, _HIGHEST_DENSE_DEGREE, why)

    def _interval(self, equation: Equation) -> Interval:
        """The problem on its interval, or a refusal that names the methods that fit."""
        assert isinstance(equation, TransportEquation)
        domain = equation.domain
        name = type(self).__name__
        others = "StreamlineDiffusion or SpaceTimeGalerkin"
        if domain.motion is not None:
            raise ValueError(f"{name} does not solve problems with motion; use {others}")
        if domain.geometry.dim < 3:
            others = f"WeightedGalerkin, {others}"
        if not is_interval(domain.geometry):
            found = "has gaps" if domain.geometry.dim == 1 else f"is {domain.geometry.dim}D"
            raise ValueError(f"{name} needs one interval, but the mesh {found}; use {others}")
        if domain.periodicity.axes and self.basis != "fourier":
            raise ValueError(
                f"{name} with basis={self.basis!r} does not solve periodic problems; use "
                f'DissipativeSpectral with basis="fourier", {others}'
            )
        if not domain.periodicity.axes and self.basis == "fourier":
            raise ValueError(
                'basis="fourier" needs a problem with periodic=True; for this one use '
                f'DissipativeSpectral with basis="legendre", DualPetrovGalerkin, {others}'
            )
        return Interval(equation, FAMILIES[self.basis], int(self.degree))

    @abstractmethod
    def _system(self, interval: Interval, inflow: Ends) -> SpectralSystem:
        """The equations while the flow enters at these ends."""

    @property
    def _dense_tables(self) -> int:
        """How many matrices of the degree's size it is sure to hold, whatever the data."""
        return 0

    def _footprint(self, equation: Equation, linear_solver: str | None) -> Footprint:
        size = int(self.degree)
        time_degree = self.time_degree if self.stepper == "slab" else 0
        unknowns = size * (time_degree + 1)
        setup = 8 * (_VECTORS * size + 2 * unknowns + self._dense_tables * size**2)
        return Footprint(setup, unknowns, time_degree, remedy="lower degree")

    def _stepper(self, equation: Equation, context: Context) -> Stepper:
        interval = self._interval(equation)
        build = partial(self._system, interval)
        return SpectralStepper(interval, build, self.time_degree, self.stepper, context)


@dataclass(frozen=True)
class DissipativeSpectral(_SpectralMethod):
    """One expansion over the whole interval, with the residual tested against v + δ b v_x.

    These are (2.1) and (2.2) of Chen, Zhang and Ma, with inflow values imposed strongly.

    Parameters
    ----------
    degree
        N: the polynomial degree, or the highest wave number, which gives 2N + 1 unknowns.
    basis
        ``"legendre"``, or ``"fourier"`` for a periodic problem.
    delta
        δ ≥ 0, in units of time; 0 is the Galerkin method. On a length L, `None` picks
        L/(2N max|b|), or L/(2πN max|b|) for Fourier.
    source
        ``"exact"`` integrates f as it is. ``"interpolated"`` treats it like u0, which is
        interpolated at the N + 1 Chebyshev-Lobatto points or at 2N + 1 equally spaced ones.
    time_degree, stepper
        ``"slab"`` with a degree from 0 to 9, or ``"crank-nicolson"``.
    solver
        For variable coefficients: ``"direct"`` (dense), ``"iterative"`` (fast transforms), or
        ``"auto"``, which chooses by size. Constant ones are always solved as a band.
    """

    degree: int
    _: KW_ONLY
    basis: str = "legendre"
    delta: float | None = None
    source: str = "exact"
    time_degree: int = 4
    stepper: str = "slab"
    solver: str = "auto"

    suits = (Transport,)

    def __post_init__(self) -> None:
        self._check(1, "legendre", "fourier")
        check_delta(self.delta)

    def _system(self, interval: Interval, inflow: Ends) -> SpectralSystem:
        pairing = galerkin(interval.family, interval.degree, inflow)
        interpolated = self.source == "interpolated"
        return ModalSystem(interval, inflow, pairing, interpolated, self.delta, self.solver)


@dataclass(frozen=True)
class DualPetrovGalerkin(_SpectralMethod):
    """One polynomial, given at inflow ends and tested with those that vanish at the other ends.

    This is (2.13) of Shen and Wang. The velocity decides among the four cases of (2.8).

    Parameters
    ----------
    degree
        N ≥ 3. Where no flow enters, the solution has the degree N − 2.
    basis
        ``"legendre"`` or ``"chebyshev"``, which also names the weight of the product.
    source, time_degree, stepper, solver
        As for `DissipativeSpectral`.
    form
        ``"frequency"``, or ``"nodal"`` for the pseudo-collocation scheme (3.19).
    skew
        Whether to use the skew-symmetric form (2.26). Both it and the nodal form take all
        integrals by an (N + 1)-point Gauss rule, and have dense matrices.
    """

    degree: int
    _: KW_ONLY
    basis: str = "legendre"
    source: str = "exact"
    time_degree: int = 4
    stepper: str = "slab"
    form: str = "frequency"
    skew: bool = False
    solver: str = "auto"

    suits = (Transport,)

    def __post_init__(self) -> None:
        self._check(3, "legendre", "chebyshev")
        _choice("form", self.form, "frequency", "nodal")
        if not isinstance(self.skew, bool | np.bool_):
            raise TypeError(f"skew must be True or False, not {self.skew!r}")
        if self.skew or self.form == "nodal":
            remedy = 'use form="frequency" and skew=False'
            whole_number(
                "degree", self.degree, 3, _HIGHEST_DENSE_DEGREE, f" for dense matrices; {remedy}"
            )
            if self.solver == "iterative":
                raise ValueError(f'solver="iterative" needs fast transforms; {remedy}')

    @property
    def _dense_tables(self) -> int:
        return _TABLES if self.skew or self.form == "nodal" else 0

    def _system(self, interval: Interval, inflow: Ends) -> SpectralSystem:
        interpolated = self.source == "interpolated"
        nodal = self.form == "nodal"
        if nodal or self.skew:
            return CollocationSystem(interval, inflow, interpolated, nodal, bool(self.skew))
        pairing = dual(interval.family, interval.degree, inflow)
        return ModalSystem(interval, inflow, pairing, interpolated, 0.0, self.solver)

    def matrices(self, problem: Transport, t: float = 0.0) -> tuple[Array, Array, Array]:
        """Dense M, A and F of M u′ + A u = F at the time `t`, for zero inflow values.

        They are mapped to (−1, 1). With `skew` they are (3.2), and in nodal form (3.16).
        """
        check_pair(problem, self)
        interval = self._interval(problem._equation)
        times = np.array([real_number("t", t)])
        left, right = map(bool, interval.entering(times)[:, 0])
        system = replace(self, solver="direct")._system(interval, (left, right))
        columns = np.eye(system.size)[:, system.free]
        free = system.free
        mass, operator = ((matrix @ columns)[free] for matrix in system.operators(float(t)))
        return mass, operator, system.load(times)[free, 0]
