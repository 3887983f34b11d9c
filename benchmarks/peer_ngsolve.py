"""NGSolve's side of the benchmarks. Each function returns seconds and values at `POINTS`."""

import time
from math import factorial
from typing import Any

import ngsolve as ng
import numpy as np
from cases import CASES, POINTS, spin
from netgen.geom2d import unit_square


def _square(size: float) -> Any:
    ng.SetNumThreads(1)
    ng.SetHeapSize(10**8)
    return ng.Mesh(unit_square.GenerateMesh(maxh=size))


def _numbers(matrix: Any) -> np.ndarray:
    return matrix.AsVector().FV().NumPy()


def _gauss_fractions(stages: int) -> list[tuple[complex, complex]]:
    """Pairs (z, c) with R(iy) + R(−iy) − 2 = Re Σ c/(y² + z²), for an even number of stages.

    R(z) = N(z)/N(−z) is the stability function of Gauss collocation.
    """
    s = stages
    numerator = [factorial(2 * s - j) / (factorial(j) * factorial(s - j)) for j in range(s, -1, -1)]
    slope = np.polyder(numerator)
    return [
        (z, 4 * z * np.polyval(numerator, z) / np.polyval(slope, -z))
        for z in -np.roots(numerator)
        if z.imag > 0
    ]


def gauss(case: str, order: int, size: float, steps: int, stages: int) -> tuple[float, np.ndarray]:
    """Gauss collocation as a two-step recurrence, with one complex solve for two stages."""
    problem, mesh = CASES[case], _square(size)
    clock = time.perf_counter()
    real = ng.H1(mesh, order=order, dirichlet=".*")
    free, (trial, test) = real.FreeDofs(), real.TnT()
    M = ng.BilinearForm(trial * test * ng.dx, symmetric=True).Assemble().mat
    K = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True).Assemble().mat
    start = ng.LinearForm(problem.start(ng.x, ng.y, ng) * test * ng.dx(bonus_intorder=6))
    u = ng.GridFunction(real)
    u.vec.data = M.Inverse(free, inverse="sparsecholesky") * start.Assemble().vec

    trial, test = ng.H1(mesh, order=order, dirichlet=".*", complex=True).TnT()
    template = ng.BilinearForm(trial * test * ng.dx, symmetric=True).Assemble().mat
    fractions = _gauss_fractions(stages)
    shifted = [template.CreateMatrix() for _ in fractions]
    for matrix, (z, _) in zip(shifted, fractions, strict=True):
        _numbers(matrix)[:] = (problem.t_end / steps) ** 2 * _numbers(K) + z * z * _numbers(M)
    inverses = [matrix.Inverse(free, inverse="sparsecholesky") for matrix in shifted]

    moments, load, answer = u.vec.CreateVector(), *(template.CreateColVector() for _ in range(2))
    values, difference = u.vec.FV().NumPy(), np.zeros(real.ndof)
    for weight in [0.5] + [1.0] * (steps - 1):
        M.Mult(u.vec, moments)
        load.FV().NumPy()[:] = moments.FV().NumPy()
        for inverse, (_, c) in zip(inverses, fractions, strict=True):
            inverse.Mult(load, answer)
            difference += (weight * c * answer.FV().NumPy()).real
        values += difference
    return time.perf_counter() - clock, u(mesh(*POINTS))


def upwind(case: str, order: int, size: float, steps: int) -> tuple[float, np.ndarray]:
    """Upwind discontinuous Galerkin, assembled once, and the fourth-order Runge-Kutta method."""
    problem, mesh = CASES[case], _square(size)
    clock = time.perf_counter()
    space = ng.L2(mesh, order=order, dgjumps=True, all_dofs_together=True)
    (trial, test), b = space.TnT(), ng.CF(spin(ng.x, ng.y))
    outward = b * ng.specialcf.normal(2)
    upstream = ng.IfPos(outward, trial, trial.Other())
    rate = ng.BilinearForm(
        trial * b * ng.grad(test) * ng.dx
        + outward * upstream * (test.Other() - test) * ng.dx(skeleton=True)
        - ng.IfPos(outward, outward * trial, 0) * test * ng.ds(skeleton=True)
    )
    L, unmass = rate.Assemble().mat.DeleteZeroElements(1e-13), space.Mass(1).Inverse()
    u = ng.GridFunction(space)
    u.Set(problem.start(ng.x, ng.y, ng), bonus_intorder=6)
    old, slope = u.vec.CreateVector(), u.vec.CreateVector()
    # For a linear equation the method is the Taylor polynomial, here by Horner's rule.
    fractions = [problem.t_end / steps / n for n in range(4, 0, -1)]
    for _ in range(steps):
        old.Assign(u.vec, 1.0)
        for fraction in fractions:
            L.Mult(u.vec, slope)
            u.vec.Assign(old, 1.0)
            unmass.MultAdd(fraction, slope, u.vec)
    return time.perf_counter() - clock, u(mesh(*POINTS))
