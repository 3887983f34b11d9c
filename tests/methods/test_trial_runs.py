"""The default step of forms whose speeds do not tell how fast they change."""

import numpy as np
import pytest
from samples import uniform
from skfem import BilinearForm
from skfem.helpers import ddot, dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

METHOD = sh.SpaceTimeGalerkin(3, 3)


def ripple(x):
    return np.sin(2 * np.pi * x[0])


def test_a_gyroscopic_term_is_resolved():
    @BilinearForm
    def lhs(u, v, w):
        turning = dt(u)[0] * v[1] - dt(u)[1] * v[0]
        return dot(dt(dt(u)), v) + 50 * turning + 0.01 * ddot(grad(u), grad(v))

    solution = sh.solve(sh.Forms(uniform("line", 2), lhs, components=2, v0=(1, 0)), METHOD, t_end=1)
    np.testing.assert_allclose(50 * solution(0.5), [np.sin(50), np.cos(50) - 1], atol=1e-4)


@pytest.mark.parametrize("background", [0, 3e6])
def test_a_weak_field_beside_a_strong_one_is_resolved(background):
    lhs = BilinearForm(lambda T, c, r, s, w: dt(T) * r + (dt(c) + 10 * grad(c)[0]) * s)
    u0 = {"T": background, "c": ripple}
    problem = sh.Forms(uniform("line", 8), lhs, fields=("T", "c"), u0=u0, periodic=True)
    assert sh.solve(problem, METHOD, t_end=1).error(ripple, field="c") < 1e-3


def test_the_step_does_not_depend_on_the_factor_of_one_equation():
    def run(factor):
        @BilinearForm
        def lhs(a, b, r, s, w):
            return (dt(dt(a)) + a) * r + factor * (dt(dt(b)) + 2500 * b) * s

        return sh.solve(sh.Forms(uniform("line", 1), lhs, fields=("a", "b"), u0=1), METHOD, t_end=1)

    np.testing.assert_array_equal(run(1e-9).times, run(1).times)
    assert run(1e-9)(0.5, field="b") == pytest.approx(np.cos(50), abs=1e-5)


def test_an_overdamped_wave_takes_the_steps_of_diffusion():
    lhs = BilinearForm(lambda u, v, w: (1e-8 * dt(dt(u)) + 40 * dt(u)) * v + dot(grad(u), grad(v)))
    solution = sh.solve(
        sh.Forms(uniform("line", 8), lhs, u0=ripple, periodic=True), METHOD, t_end=1
    )
    assert len(solution.times) < 20
    assert solution(0.25) == pytest.approx(np.exp(-(np.pi**2) / 10), rel=1e-3)


def test_a_streamline_term_at_a_point_source_does_not_shorten_the_step():
    lhs = BilinearForm(lambda u, v, w: (dt(u) + grad(u)[0]) * v)
    source = sh.PointSource(0.01, sh.Ricker(1.5))
    problem = sh.Forms(uniform("line", 16), lhs, sources=[source], periodic=True)
    runs = [sh.solve(problem, own, t_end=1.5) for own in (METHOD, sh.StreamlineDiffusion(3, 3))]
    np.testing.assert_array_equal(runs[0].times, runs[1].times)
