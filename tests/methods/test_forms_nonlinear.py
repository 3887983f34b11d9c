"""Residual forms, solved by Newton's method."""

import numpy as np
import pytest
from samples import heat, irregular, orders, uniform
from skfem import LinearForm
from skfem.helpers import grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize("p", [1, 2, 3])
def test_a_nonlinear_mixed_form(p, cells):
    """The Schrödinger equation iψ_t + ψ_xx + |ψ|²ψ = 0, with some diffusion, for ψ = a + ib."""

    def exact(x, t):
        return np.exp(1j * (2 * np.pi * x[0] - 3 * t)) * (1 + t)

    @sh.Residual
    def lhs(a, b, r, s, w):
        psi, rate, slope = a + 1j * b, dt(a) + 1j * dt(b), grad(a)[0] + 1j * grad(b)[0]
        g = exact(w.x, w.t)
        f = g * (1 / (1 + w.t) - 3j + (1 + 1j) * 4 * np.pi**2 - 1j * abs(g) ** 2)
        value, flux = rate - 1j * abs(psi) ** 2 * psi - f, (1 + 1j) * slope
        return value.real * r + value.imag * s + flux.real * grad(r)[0] + flux.imag * grad(s)[0]

    errors = []
    u0 = {"a": lambda x: exact(x, 0).real, "b": lambda x: exact(x, 0).imag}
    for n in (5, 20):
        problem = sh.Forms(irregular("line", n), lhs, fields=("a", "b"), u0=u0, periodic=True)
        solution = sh.solve(problem, sh.SpaceTimeGalerkin(p, p, cells=cells), t_end=0.4, steps=n)
        errors.append(solution.error(lambda x, t: exact(x, t).imag, field="b"))
    assert orders(errors)[0] / 2 > p + 0.7
    assert solution.stats.iterations <= 5 * 20


def test_a_nonlinear_boundary_form():
    """Radiation, u_x = −u⁴ + g."""
    radiation = sh.Residual(lambda u, v, w: (u**4 - (2 + w.t) ** 4 - 1) * v)
    problem = sh.Forms(
        uniform("line", 3),
        heat,
        LinearForm(lambda v, w: v),
        u0=lambda x: 1 + x,
        boundary={"left": sh.Neumann(-1), "right": sh.BoundaryForm(radiation)},
    )
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1, steps=4)
    assert solution.error(lambda x, t: 1 + x + t) < 1e-11


def test_newtons_failure_is_an_error():
    problem = sh.Forms(uniform("line", 2), sh.Residual(lambda u, v, w: (dt(u) - u**2) * v), u0=1)
    with pytest.raises(sh.SolverError, match="Newton") as error:
        sh.solve(problem, sh.SpaceTimeGalerkin(1, 0), t_end=2, steps=40)
    assert 0.5 < error.value.t == error.value.solution.times[-1] < 1


def test_newton_stops_at_round_off():
    @sh.Residual
    def shallow(h, u, v, r, w):
        flux = (100 + h) * u * grad(v)[0] + (u * u / 2 + 9.81 * (100 + h)) * grad(r)[0]
        return dt(h) * v + dt(u) * r - flux

    def exact(x, t):
        return 1e-3 * np.sin(2 * np.pi * x[0]) * np.cos(2 * np.pi * 981**0.5 * t)

    problem = sh.Forms(
        uniform("line", 20), shallow, fields=("h", "u"), u0={"h": exact}, periodic=True
    )
    assert (
        sh.solve(problem, sh.SpaceTimeGalerkin(2, 2), t_end=0.01, steps=3).error(exact, field="h")
        < 1e-6
    )
    decay = sh.Residual(lambda u, v, w: (dt(u) + 10 * (np.exp(u) - 1)) * v)
    solution = sh.solve(
        sh.Forms(uniform("line", 2), decay, u0=1), sh.SpaceTimeGalerkin(1, 2), t_end=5, steps=50
    )
    assert abs(solution(0.5)) < 1e-14


def test_newton_from_rest_in_large_units():
    lhs = sh.Residual(lambda u, v, w: (dt(u) + u * u / 1e12 - 1e12) * v)
    solution = sh.solve(
        sh.Forms(uniform("line", 1), lhs), sh.SpaceTimeGalerkin(1, 4), t_end=1, steps=4
    )
    assert solution(0.5) == pytest.approx(1e12 * np.tanh(1))
