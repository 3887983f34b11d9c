"""Time slabs and Crank-Nicolson, as one kind of implicit scheme.

With W_i the change of u from the previous end value u⁻ at the stage time t_i, a step solves

    M(t_i) Σ_j D_ij W_j / k + A(t_i) W_i = F_i − A(t_i) u⁻.

A slab's stages are its right Radau points and D is the discontinuous Galerkin derivative, which
gives the order 2q + 1 at slab ends. Crank-Nicolson has one stage, at the middle, with D = 2.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ...arrays import Array, whole_number
from ...slabs.shifts import MAX_TIME_DEGREE, decouple
from ...slabs.timebasis import time_basis

STEPPERS = ("slab", "crank-nicolson")


def check_stepping(time_degree: Any, stepper: Any) -> None:
    """Check a method's arguments of these names."""
    why = ", beyond which the slab solve loses digits; take more steps instead"
    whole_number("time_degree", time_degree, 0, MAX_TIME_DEGREE, why)
    if not isinstance(stepper, str) or stepper not in STEPPERS:
        raise ValueError(f"stepper must be {' or '.join(map(repr, STEPPERS))}, not {stepper!r}")


@dataclass(frozen=True, eq=False)
class Scheme:
    """One scheme on the unit step.

    Attributes
    ----------
    degree
        That of the solution in time.
    stages, derivative
        The times t_i and the matrix D.
    load_times, load_weights
        F_i is ``F(load_times) @ load_weights``.
    held_times, reach
        A fixed unknown changes by ``reach * W`` up to `held_times`, of which the last is 1.
    modes
        ``W @ modes`` are the change's coefficients in the `TimeBasis`.
    rates, split, merge
        For steady operators, W = Re Σ_j merge[j] (A + rates[j] M/k)⁻¹ R split[j].
    """

    degree: int
    stages: Array
    derivative: Array
    load_times: Array
    load_weights: Array
    held_times: Array
    reach: float
    modes: Array
    rates: Array
    split: Array
    merge: Array


@cache
def time_scheme(time_degree: int, stepper: str) -> Scheme:
    """The scheme for checked arguments. Crank-Nicolson has no use for `time_degree`."""
    if stepper == "crank-nicolson":
        one = np.ones((1, 1))
        return Scheme(
            degree=1,
            stages=np.array([0.5]),
            derivative=2 * one,
            load_times=np.array([0.0, 1.0]),
            load_weights=np.full((2, 1), 0.5),
            held_times=np.ones(1),
            reach=2.0,
            modes=1 / time_basis(1).top[None],
            rates=np.array([2.0]),
            split=one,
            merge=one,
        )
    basis, shifts = time_basis(time_degree), decouple(time_degree, 0.0)
    values = basis(basis.radau)
    return Scheme(
        degree=time_degree,
        stages=basis.radau,
        derivative=values @ basis.upwind @ basis.from_radau,
        load_times=basis.radau,
        load_weights=np.eye(basis.size),
        held_times=basis.radau,
        reach=1.0,
        modes=basis.from_radau.T,
        rates=shifts.rates,
        split=shifts.load @ basis.from_radau,
        merge=shifts.modes @ values.T,
    )
