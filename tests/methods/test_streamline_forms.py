"""Streamline diffusion, data and sources for first-order forms."""

import warnings

import numpy as np
import pytest
import skfem
from samples import heat, irregular, orders, standing, sway, uniform
from skfem import BilinearForm, LinearForm
from skfem.helpers import curl, div, dot, grad, mul

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


def wind(x, t):
    return np.array([1 + 0.5 * x[1] + t, 0.5 - x[0] * x[1]])


@pytest.mark.parametrize(("cells", "motion"), [("prism", None), ("simplex", None), ("prism", sway)])
@pytest.mark.parametrize("factor", [1.0, -7e9])
def test_transport_as_a_form_gets_the_streamline_term_of_transport(factor, cells, motion):
    def side(u, v, w):
        return factor * np.maximum(dot(w.mesh_velocity - w.b, w.n), 0) * u * v

    mesh = irregular("triangle", 2)
    forms = sh.Forms(
        mesh,
        BilinearForm(lambda u, v, w: factor * (dt(u) + dot(w.b, grad(u)) + 2 * u) * v),
        LinearForm(lambda v, w: factor * w.f * v),
        data={"b": wind, "f": standing},
        u0=standing,
        boundary=sh.BoundaryForm(BilinearForm(side)),
        motion=motion,
    )
    built_in = sh.Transport(mesh, wind, reaction=2, f=standing, u0=standing, motion=motion)
    method = sh.StreamlineDiffusion(2, 2, cells=cells)
    mine, ours = (sh.solve(p, method, t_end=0.3, steps=2).snapshot().u for p in (forms, built_in))
    np.testing.assert_allclose(mine, ours, atol=1e-11)


def acoustics(mesh, u0, scale=1.0, **options):
    """With ρ = 4 and the bulk modulus 9, by parts, and with the second equation scaled."""

    @BilinearForm
    def lhs(p, u, q, v, w):
        return dt(p) * q / 9 - dot(u, grad(q)) + scale * dot(4 * dt(u) + grad(p), v)

    components = {"u": mesh.dim()}
    return sh.Forms(mesh, lhs, fields=("p", "u"), components=components, u0=u0, **options)


@pytest.mark.parametrize("p", [1, 2, 3])
def test_acoustics_converges(p):
    def pressure(x, t):
        return np.sin(2 * np.pi * (x[0] + x[1] - 1.5 * 2**0.5 * t))

    u0 = {"p": pressure, "u": lambda x: [pressure(x, 0) / 6 / 2**0.5] * 2}
    errors = []
    for n in (6, 12):
        problem = acoustics(irregular("triangle", n), u0, periodic=True)
        solution = sh.solve(problem, sh.StreamlineDiffusion(p, p), t_end=0.1, steps=n // 3)
        errors.append(solution.error(pressure, field="p"))
    assert orders(errors)[0] > p + 0.5


def test_ripples_behind_a_step_are_damped_in_any_units():
    x = np.linspace(0, 1, 801)

    def run(method, scale=1.0):
        u0 = {"p": lambda x: 1.0 * (abs(x[0] - 0.5) < 0.1)}
        problem = acoustics(uniform("line", 80), u0, scale, periodic=True)
        return sh.solve(problem, method, t_end=0.15, steps=40)(x, field="p")

    damped = run(sh.StreamlineDiffusion(1, 1))
    plain = run(sh.SpaceTimeGalerkin(1, 1))
    assert abs(np.diff(damped)).sum() < 3 < abs(np.diff(plain)).sum()  # the exact one is 2
    np.testing.assert_allclose(run(sh.StreamlineDiffusion(1, 1), 1e-12), damped, atol=1e-9)


def test_a_polynomial_is_exact_with_full_matrices_and_terms_by_parts():
    mass = np.array([[2.0, 1.0], [1.0, 3.0]])
    flux = np.array([[0.0, 1.0], [1.0, 0.5]])

    def exact(x, t):
        return np.array([x[0] * t, 1 + x[0] - t])

    def carried(u, w):
        return (1 + w.x[0]) * mul(w.A, u)

    @BilinearForm
    def lhs(u, v, w):
        return dot(mul(w.M, dt(u)), v) - dot(carried(u, w), grad(v)[:, 0])

    @LinearForm
    def rhs(v, w):
        rate = np.array([w.x[0], -1 + 0 * w.x[0]])
        return dot(mul(w.M, rate), v) - dot(carried(w.exact, w), grad(v)[:, 0])

    data = {"M": mass, "A": flux, "exact": exact}
    problem = sh.Forms(
        irregular("line", 3),
        lhs,
        rhs,
        components=2,
        data=data,
        u0=exact,
        boundary=sh.Dirichlet(exact),
    )
    assert sh.solve(problem, sh.StreamlineDiffusion(2, 1), t_end=1, steps=2).error(exact) < 1e-10


@pytest.mark.parametrize(
    "method",
    [sh.StreamlineDiffusion(3, 3), sh.StreamlineDiffusion(3, 3, cells="simplex")],
)
def test_a_point_source_in_one_of_several_fields(method):
    """p_t + u_x = 0 and u_t + p_x = s δ send out p = ±s/2."""
    lhs = BilinearForm(lambda p, u, q, v, w: (dt(p) + grad(u)[0]) * q + (dt(u) + grad(p)[0]) * v)
    signal = sh.Ricker(6.0)
    source = sh.PointSource(0.513, signal, field="u")
    problem = sh.Forms(uniform("line", 40), lhs, fields=("p", "u"), sources=[source], periodic=True)
    solution = sh.solve(problem, method, t_end=0.55, steps=44)
    distance = np.linspace(0.2, 0.4, 9)
    for sign in (-1, 1):
        wanted = sign * signal(0.55 - distance) / 2
        pressure = solution(0.513 + sign * distance, field="p")
        np.testing.assert_allclose(pressure, wanted, atol=5e-3)


TWO = {"fields": ("p", "q")}


@pytest.mark.parametrize(
    ("lhs", "options", "reason"),
    [
        (heat, {}, "second order in space"),
        (BilinearForm(lambda u, v, w: dt(u) * (v + dt(v))), {}, r"dt\(v\)"),
        (BilinearForm(lambda u, v, w: (dt(u) + grad(dt(u))[0]) * v), {}, "mixed derivative"),
        (sh.Residual(lambda u, v, w: (dt(u) + u * grad(u)[0]) * v), {}, "Residual"),
        (BilinearForm(lambda p, q, r, s, w: dt(p) * r + (q - p) * s), TWO, "singular"),
        (
            BilinearForm(lambda p, q, r, s, w: (dt(p) + grad(q)[0]) * r + (dt(q) - grad(p)[0]) * s),
            TWO,
            "not hyperbolic",
        ),
        (
            BilinearForm(lambda p, q, r, s, w: dot(dt(p), r) - q * curl(r) + (dt(q) + curl(p)) * s),
            TWO | {"element": skfem.ElementTriN1() * skfem.ElementTriP0()},
            "edge or face element",
        ),
    ],
)
def test_a_form_that_cannot_be_stabilised_is_refused_with_the_reason(lhs, options, reason):
    problem = sh.Forms(uniform("triangle", 2), lhs, **options)
    with pytest.raises(ValueError, match=f"{reason}.*use SpaceTimeGalerkin"):
        sh.solve(problem, sh.StreamlineDiffusion(1, 1), t_end=1)


@pytest.mark.parametrize("b", [2, (2,), lambda x: 2 + 0 * x, lambda x: 2 + 0 * x[0]])
@pytest.mark.parametrize(
    "term",
    [lambda u, w: dot(w.b, grad(u)), lambda u, w: w.b * div(u), lambda u, w: w.b[0] * grad(u)[0]],
)
def test_on_a_line_data_serves_as_a_number_and_as_a_vector(b, term):
    lhs = BilinearForm(lambda u, v, w: (dt(u) + term(u, w)) * v)
    problem = sh.Forms(uniform("line", 3), lhs, data={"b": b}, u0=lambda x: x[0])
    assert sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1, steps=1)(0.5) == pytest.approx(
        -1.5
    )


def test_a_form_that_needs_arrays_of_full_size():
    @BilinearForm
    def lhs(u, v, w):
        rate = np.ones(u.shape)
        rate[:2] = 3
        return (dt(u) + rate * u) * v

    problem = sh.Forms(uniform("line", 4), lhs, u0=1, element=skfem.ElementLineP0())
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(1, 5), t_end=1, steps=4)
    np.testing.assert_allclose(solution([0.1, 0.9]), np.exp([-3, -1]), rtol=1e-9)


@pytest.mark.parametrize("kind", ["line", "quadrilateral", "triangle"])
@pytest.mark.parametrize("stated", ["form", "data", "Wave", "Transport"])
@pytest.mark.parametrize("width", [1 / 160, 1 / 12])
def test_a_narrow_source_keeps_its_strength_or_is_warned_of(width, stated, kind):
    mesh = uniform(kind, 8)
    for center in (0.5, 0.52, 0.5625):

        def bell(x, t, center=center):
            squares = ((x - center) ** 2).sum(axis=0)
            return 6 * t * np.exp(-squares / 2 / width**2) / (2 * np.pi * width**2) ** (len(x) / 2)

        lhs = BilinearForm(lambda u, v, w: dt(u) * v)
        problem, total = {
            "form": (sh.Forms(mesh, lhs, LinearForm(lambda v, w: bell(w.x, w.t) * v)), 3),
            "data": (sh.Forms(mesh, lhs, LinearForm(lambda v, w: w.f * v), data={"f": bell}), 3),
            "Wave": (sh.Wave(mesh, f=bell, boundary=sh.Neumann()), 1),
            "Transport": (sh.Transport(mesh, 0, f=bell), 3),
        }[stated]
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            solution = sh.solve(problem, sh.SpaceTimeGalerkin(4, 2), t_end=1, steps=1)
        warned = any("too narrow" in str(own.message) for own in heard)
        assert warned == (abs(sh.Goal(1)(solution) / total - 1) > 0.04)
