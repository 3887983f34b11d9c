import logging

import numpy as np
import pytest
import skfem
from samples import curved, heat, irregular, orders, standing, sway, uniform
from skfem import BilinearForm, LinearForm
from skfem.helpers import curl, div, dot, grad, jump

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


def wind(x, t):
    return np.array([1 + 0.5 * x[1] + t, 0.5 - x[0]])


def bump(x, t=0.0):
    return np.sin(2 * np.pi * (x[0] - t)) * np.cos(2 * np.pi * (x[1] - 0.5 * t))


@pytest.mark.parametrize("motion", [None, sway])
@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize("delta", [0, 0.05])
def test_transport_as_a_form_agrees_with_the_built_in(delta, cells, motion):
    def along(u, w):
        return dt(u) + dot(wind(w.x, w.t), grad(u))

    def entering(w):
        return np.maximum(-dot(wind(w.x, w.t) - w.mesh_velocity, w.n), 0)

    mesh = irregular("triangle", 3)
    forms = sh.Forms(
        mesh,
        BilinearForm(lambda u, v, w: (along(u, w) + 2 * u) * (v + delta * along(v, w))),
        LinearForm(lambda v, w: w.t * w.x[0] * (v + delta * along(v, w))),
        u0=bump,
        boundary=sh.BoundaryForm(
            BilinearForm(lambda u, v, w: entering(w) * u * v),
            LinearForm(lambda v, w: entering(w) * bump(w.x, w.t) * v),
        ),
        motion=motion,
    )
    built_in = sh.Transport(
        mesh,
        wind,
        reaction=2,
        f=lambda x, t: t * x[0],
        u0=bump,
        inflow=lambda x, t: bump(x, t),
        motion=motion,
    )
    mine = sh.solve(forms, sh.SpaceTimeGalerkin(2, 2, cells=cells), t_end=0.5, steps=3)
    ours = sh.solve(
        built_in, sh.StreamlineDiffusion(2, 2, delta=delta, cells=cells), t_end=0.5, steps=3
    )
    np.testing.assert_allclose(mine.snapshot().u, ours.snapshot().u, rtol=0, atol=1e-10)


def run_logged(problem, method, caplog, **options):
    with caplog.at_level(logging.INFO, "skfem_hyperbolic"):
        return sh.solve(problem, method, **options)


def test_a_steady_form_is_called_and_factorised_once_and_decoupled(caplog):
    calls = []

    @BilinearForm
    def lhs(u, v, w):
        calls.append(1)
        return heat.form(u, v, w)

    problem = sh.Forms(
        uniform("triangle", 3), lhs, u0=lambda x: np.sin(np.pi * x).prod(0), boundary=sh.Dirichlet()
    )
    sh.solve(problem, sh.SpaceTimeGalerkin(6, 4), t_end=0.1, steps=1)
    once = len(calls)
    solution = run_logged(problem, sh.SpaceTimeGalerkin(6, 4), caplog, t_end=0.1, steps=10)
    assert len(calls) == 2 * once < 100
    assert solution.stats.factorizations == 1
    assert "decoupled" in caplog.text
    assert solution.error(lambda x, t: np.sin(np.pi * x).prod(0) * np.exp(-2 * np.pi**2 * t)) < 1e-6


@pytest.mark.parametrize(
    ("rate", "integral", "factorizations"),
    [
        (lambda w: 1 + 0 * w.t, 1.0, 1),
        (lambda w: 2 * w["t"], 1.0, 10),
        (lambda w: 1.0 * (dict(w)["t"] > 0.7), 0.3, 2),
        (lambda w: 1 / w.k / 10, 1.0, 1),
    ],
)
@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_a_form_that_reads_time_is_never_taken_for_steady(rate, integral, factorizations, cells):
    lhs = BilinearForm(lambda u, v, w: (dt(u) + rate(w) * u) * v)
    method = sh.SpaceTimeGalerkin(4, 4, cells=cells)
    solution = sh.solve(sh.Forms(uniform("line", 2), lhs, u0=1), method, t_end=1, steps=10)
    assert solution(0.3) == pytest.approx(np.exp(-integral), rel=1e-6)
    assert solution.stats.factorizations == factorizations


@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_dirichlet_and_neumann_data_that_change(cells):
    def exact(x, t):
        return x[0] ** 2 + x[0] * t + 2 * t

    boundary = {"left": sh.Dirichlet(exact), "right": sh.Neumann(lambda x, t: 2 + t)}
    rhs = LinearForm(lambda v, w: w.x[0] * v)
    problem = sh.Forms(irregular("triangle", 3), heat, rhs, u0=exact, boundary=boundary)
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(2, 2, cells=cells), t_end=1, steps=3)
    assert solution.error(exact, norm="L2L2") < 1e-12


def test_an_own_jump_and_the_gradient_of_a_time_derivative(caplog):
    """u_t − Δu_t − Δu = 0."""

    def product(u, v):
        return u * v + dot(grad(u), grad(v))

    problem = sh.Forms(
        uniform("line", 4),
        BilinearForm(lambda u, v, w: product(dt(u), v) + dot(grad(u), grad(v))),
        jump=BilinearForm(lambda u, v, w: product(u, v)),
        u0=lambda x: np.sin(np.pi * x),
        boundary=sh.Dirichlet(),
    )
    solution = run_logged(problem, sh.SpaceTimeGalerkin(7, 3), caplog, t_end=1, steps=5)
    assert solution.error(lambda x, t: np.sin(np.pi * x) * np.exp(-t / (1 + np.pi**-2))) < 1e-8
    assert "decoupled" in caplog.text
    with pytest.raises(ValueError, match=r"grad\(dt\(u\)\) exists only on prism"):
        sh.solve(problem, sh.SpaceTimeGalerkin(2, 2, cells="simplex"), t_end=1)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize(
    ("kind", "element", "p"),
    [
        ("triangle", skfem.ElementTriP1(), 1),
        ("triangle", skfem.ElementTriP3(), 3),
        ("quadrilateral", skfem.ElementQuad2(), 2),
    ],
)
def test_upwind_discontinuous_galerkin(kind, element, p, periodic):
    def flow(w):
        return w.n[0] + 0.5 * w.n[1]

    @BilinearForm
    def upwind(u, v, w):
        return np.where((flow(w) > 0) == (w.idx[0] == 0), flow(w), 0) * u * (-1) ** w.idx[1] * v

    errors = []
    for n in (6, 12):
        problem = sh.Forms(
            irregular(kind, n),
            BilinearForm(lambda u, v, w: dt(u) * v - u * (grad(v)[0] + 0.5 * grad(v)[1])),
            u0=bump,
            element=skfem.ElementDG(element),
            interior=upwind,
            boundary=sh.BoundaryForm(
                BilinearForm(lambda u, v, w: np.maximum(flow(w), 0) * u * v),
                LinearForm(lambda v, w: np.maximum(-flow(w), 0) * bump(w.x, w.t) * v),
            ),
            periodic=periodic,
        )
        errors.append(sh.solve(problem, sh.SpaceTimeGalerkin(p, 2), t_end=0.3, steps=n).error(bump))
    assert orders(errors)[0] > p + 0.7


def test_scikit_fems_jump_helper_works_on_interior_facets():
    penalty = BilinearForm(lambda u, v, w: np.prod(jump(w, u, v), axis=0))
    problem = sh.Forms(
        uniform("line", 2),
        BilinearForm(lambda u, v, w: dt(u) * v),
        u0=lambda x: np.sign(x[0] - 0.5),
        element=skfem.ElementLineP0(),
        interior=penalty,
    )
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(1, 5), t_end=0.5, steps=4)
    np.testing.assert_allclose(solution([0.2, 0.9]), np.exp(-2) * np.array([-1, 1]), rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "edge", "scalar", "expected", "periodic"),
    [
        ("triangle", skfem.ElementTriN1(), skfem.ElementTriP0(), 1, False),
        ("triangle", skfem.ElementTriN1(), skfem.ElementTriP0(), 1, True),
        ("triangle", skfem.ElementTriN2(), skfem.ElementDG(skfem.ElementTriP1()), 2, False),
    ],
)
def test_nedelec_cavity(kind, edge, scalar, expected, periodic):
    k = 2 * np.pi

    def magnetic(x, t):
        return np.cos(k * x[0] + periodic) * np.cos(k * x[1]) * np.cos(2**0.5 * k * t + 1)

    def electric(x, t):
        a, b = k * x[0] + periodic, k * x[1]
        return (
            np.array([-np.cos(a) * np.sin(b), np.sin(a) * np.cos(b)])
            * np.sin(2**0.5 * k * t + 1)
            / 2**0.5
        )

    @BilinearForm
    def maxwell(E, H, F, G, w):
        return dot(dt(E), F) - H * curl(F) + (dt(H) + curl(E)) * G

    errors = []
    for n in (8, 16):
        mesh = irregular(kind, n)
        problem = sh.Forms(
            skfem.MeshTri(mesh.p, mesh.t),
            maxwell,
            fields=("E", "H"),
            element=edge * scalar,
            u0={"E": electric, "H": magnetic},
            boundary=sh.Dirichlet({"E": 0}),
            periodic=periodic,
        )
        solution = sh.solve(
            problem, sh.SpaceTimeGalerkin(1, 2), t_end=0.3, steps=n, receivers=[[0.3], [0.6]]
        )
        errors.append([solution.error(electric, field="E"), solution.error(magnetic, field="H")])
    assert (orders(errors) > expected - 0.2).all()
    assert solution.traces.shape[:2] == (2, 1)
    np.testing.assert_allclose(solution.traces[:, 0, -1], solution((0.3, 0.6)), atol=1e-12)
    snapshot = solution.snapshot()
    E, H = snapshot.basis.interpolate(snapshot.u)
    assert ((dot(E, E) + H * H) * snapshot.basis.dx).sum() / 2 == pytest.approx(solution.energy[-1])


def test_tangential_dirichlet_data_on_tetrahedra():
    def exact(x, t):
        return (1 + t) * np.array([1 - x[1], x[0], 2 + 0 * x[0]])

    problem = sh.Forms(
        irregular("tetrahedron", 2),
        BilinearForm(lambda u, v, w: dot(dt(u), v) + dot(curl(u), curl(v))),
        LinearForm(lambda v, w: dot(exact(w.x, 0), v)),
        u0=exact,
        element=skfem.ElementTetN1(),
        boundary=sh.Dirichlet(exact),
    )
    assert sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1, steps=2).error(exact) < 1e-12


def test_stokes_flow_whose_cell_interiors_are_singular():
    def velocity(x, t):
        return (1 + t) * np.array([x[1], x[0]])

    @BilinearForm
    def stokes(u, p, v, q, w):
        return dot(dt(u), v) + np.einsum("ij...,ij...", grad(u), grad(v)) - p * div(v) - q * div(u)

    mesh = uniform("triangle", 3)
    walls = dict.fromkeys(("left", "top", "bottom"), sh.Dirichlet({"u": velocity}))
    problem = sh.Forms(
        mesh,
        stokes,
        LinearForm(lambda v, q, w: dot(velocity(w.x, 0), v)),
        fields=("u", "p"),
        element=skfem.ElementVector(skfem.ElementTriP2()) * skfem.ElementTriP0(),
        jump=BilinearForm(lambda u, p, v, q, w: dot(u, v)),
        u0={"u": velocity},
        boundary=walls | {"right": sh.Neumann({"u": lambda x, t: (-5, 1 + t)})},
    )
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(2, 1), t_end=1, steps=2)
    assert solution.error(velocity) + solution.error(5, field="p") < 1e-10


@pytest.mark.parametrize("element", [None, skfem.ElementDG(skfem.ElementTriP1())])
def test_a_constant_stays_constant_on_a_moving_curved_mesh(element):
    problem = sh.Forms(curved("triangle", 2), heat, u0=2, element=element, motion=sway)
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(2, 1), t_end=1, steps=3)
    assert solution.error(2, norm="Linf") < 1e-12
    corner = sway(np.ones((2, 1)), 1.0)
    assert solution(corner) == pytest.approx(2)
    np.testing.assert_allclose(solution.snapshot().basis.mesh.p, sway(problem.mesh.p, 1.0))


@pytest.mark.parametrize(
    "lhs",
    [
        lambda u, v, w: dot(grad(u), grad(v)),
        lambda u, v, w: 0 * u * v,
        lambda u, v, w: (w.x[0] > 0.5) * u * v,
    ],
)
@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_a_singular_slab_is_named(lhs, cells):
    problem = sh.Forms(
        irregular("triangle", 3),
        BilinearForm(lhs),
        jump=BilinearForm(lambda u, v, w: 0 * u),
        u0=standing,
    )
    with pytest.raises(sh.SolverError, match="singular"):
        sh.solve(problem, sh.SpaceTimeGalerkin(3, 3, cells=cells), t_end=1, steps=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lhs": BilinearForm(lambda u, v, w: grad(u) * grad(v))}, "lhs returned the shape"),
        ({"lhs": sh.Residual(lambda u, v, w: (u * v).sum(axis=1))}, "lhs returned the shape"),
        ({"rhs": LinearForm(lambda v, w: w.x * v)}, "rhs returned the shape"),
        ({"lhs": BilinearForm(lambda u, v, w: u**2 * v)}, "not linear.*Residual"),
        ({"lhs": BilinearForm(lambda u, v, w: (dt(u) - 1) * v)}, "not linear"),
        ({"rhs": LinearForm(lambda v, w: w.x[0])}, "linear in the test"),
        ({"lhs": BilinearForm(lambda u, v, w: np.nan * u * v)}, "lhs is not finite"),
        ({"lhs": BilinearForm(lambda u, v, w: dt(dt(dt(u))) * v)}, "a system"),
        ({"lhs": LinearForm(lambda v, w: v)}, "lhs must be a BilinearForm or Residual"),
        ({"fields": ("p", "q")}, "lhs must take 5 arguments"),
        ({"fields": ("p", "p")}, "distinct"),
        ({"element": skfem.ElementQuad1()}, "does not fit triangle"),
        ({"element": skfem.ElementTriP0(), "boundary": sh.Dirichlet()}, "BoundaryForm"),
        ({"element": skfem.ElementTriN2()}, "sort_t"),
        ({"element": skfem.ElementTriN1(), "motion": sway}, "motion needs Lagrange"),
        ({"element": skfem.ElementTriMorley(), "boundary": sh.Dirichlet()}, "BoundaryForm"),
        ({"jump": BilinearForm(lambda u, v, w: (u + dt(u)) * v)}, "jump must not use dt"),
        ({"lhs": BilinearForm(lambda u, v, w: (dt(u) + np.clip(u, -9, 9)) * v)}, "not linear"),
        ({"boundary": sh.Absorbing()}, "must be one of"),
    ],
)
def test_bad_forms(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        problem = sh.Forms(irregular("triangle", 2), **{"lhs": heat} | arguments)
        sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1)


def test_a_method_that_does_not_fit_names_those_that_do():
    with pytest.raises(ValueError, match="use SpaceTimeGalerkin"):
        sh.solve(sh.Forms(uniform("line", 2), heat), sh.StreamlineDiffusion(1, 1), t_end=1)


def test_the_default_step_follows_the_solution():
    lhs = BilinearForm(lambda u, v, w: (dt(u) + grad(u)[0]) * v)
    problem = sh.Forms(uniform("line", 16), lhs, u0=lambda x: np.sin(2 * np.pi * x), periodic=True)
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(3, 2), t_end=10)
    assert solution.error(lambda x: np.sin(2 * np.pi * x)) < 1e-4
    assert solution.stats.factorizations == 1


def test_dirichlet_data_for_a_nonconforming_element():
    def exact(x):
        return 1 + x[0]

    problem = sh.Forms(
        irregular("triangle", 3),
        heat,
        u0=exact,
        element=skfem.ElementTriCR(),
        boundary=sh.Dirichlet(exact),
    )
    assert sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1, steps=1).error(exact) < 1e-12
