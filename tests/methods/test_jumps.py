"""The jump term is read from a form's own terms in dt(u)."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from samples import heat, irregular, orders, sway, uniform
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

KINDS = [BilinearForm, sh.Residual]
L2 = BilinearForm(lambda u, v, w: u * v)


def hump(x):
    return np.sin(np.pi * x[0])


@given(
    exponent=st.integers(-20, 20),
    sign=st.sampled_from([-1, 1]),
    kind=st.sampled_from(KINDS),
    cells=st.sampled_from(["prism", "simplex"]),
    motion=st.sampled_from([None, sway]),
    u0=st.sampled_from([0, hump]),
)
def test_a_constant_factor_changes_nothing(exponent, sign, kind, cells, motion, u0):
    def run(c, **options):
        lhs = kind(lambda u, v, w: c * heat.form(u, v, w))
        rhs = LinearForm(lambda v, w: c * w.x[0] * v)
        problem = sh.Forms(
            irregular("line", 4), lhs, rhs, u0=u0, boundary=sh.Dirichlet(), motion=motion, **options
        )
        return sh.solve(problem, sh.SpaceTimeGalerkin(2, 2, cells=cells), t_end=0.1, steps=3)

    plain = run(1.0, jump=L2).snapshot().u
    np.testing.assert_allclose(run(sign * 4.1 * 10.0**exponent).snapshot().u, plain, atol=1e-11)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("q", [0, 1, 2])
def test_a_mass_matrix_that_couples_fields_and_an_algebraic_field(kind, q):
    """a′ + 2b′ = z, 3a′ − b′ = −b (1 + t), z = −a."""
    from scipy.integrate import solve_ivp

    def lhs(a, b, z, r, s, y, w):
        first = (dt(a) + 2 * dt(b) - z) * r + (3 * dt(a) - dt(b) + b * (1 + w.t)) * s
        return 1e6 * first + (z + a) * y

    inverse = np.linalg.inv([[1, 2], [3, -1]])
    exact = solve_ivp(
        lambda t, y: -inverse @ (y * [1, 1 + t]), (0, 1), [1, 2], rtol=1e-13, atol=1e-14
    ).y[0, -1]
    problem = sh.Forms(skfem.MeshLine(), kind(lhs), fields=("a", "b", "z"), u0={"a": 1, "b": 2})
    runs = [sh.solve(problem, sh.SpaceTimeGalerkin(1, q), t_end=1, steps=n) for n in (4, 8)]
    assert orders([abs(run(0.5, field="z") + exact) for run in runs])[0] > 2 * q + 0.8


def soliton(x, t):
    return 3 / np.cosh((x[0] - 2 * t) / 8**0.5) ** 2


@pytest.mark.parametrize("p", [1, 2, 3])
def test_the_bbm_equation_converges(p):
    lhs = sh.Residual(
        lambda u, v, w: (dt(u) + (1 + u) * grad(u)[0]) * v + dot(grad(dt(u)), grad(v))
    )
    errors = []
    for n in (5, 10):
        problem = sh.Forms(skfem.MeshLine(np.linspace(-30, 35, 16 * n)), lhs, u0=soliton)
        errors.append(
            sh.solve(problem, sh.SpaceTimeGalerkin(p, p), t_end=2, steps=n).error(soliton)
        )
    assert orders(errors)[0] > p + 0.75


@pytest.mark.parametrize("q", [0, 1])
def test_a_nonlinear_mass_is_averaged_along_the_jump(q):
    """(u + u³)_t = u_xx keeps ∫(u + u³), however long the slabs are."""
    lhs = sh.Residual(lambda u, v, w: (1 + 3 * u**2) * dt(u) * v + dot(grad(u), grad(v)))
    problem = sh.Forms(irregular("line", 8), lhs, u0=lambda x: 2 * x[0] ** 2)
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(1, q), t_end=1, steps=3)
    basis = skfem.Basis(problem.mesh, skfem.ElementLineP1(), intorder=4)
    heat_content = skfem.Functional(lambda w: w.u + w.u**3)
    totals = [heat_content.assemble(basis, u=solution.snapshot(t).u) for t in solution.times]
    np.testing.assert_allclose(totals, totals[0], rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_a_time_derivative_on_the_boundary(kind, cells):
    """A lumped heat capacity at x = 1. The mode sin kx decays at k², where cot k = 2k."""
    from scipy.optimize import brentq

    k = brentq(lambda k: 1 / np.tan(k) - 2 * k, 0.1, 1.5)
    capacity = sh.BoundaryForm(kind(lambda u, v, w: 2 * dt(u) * v))
    problem = sh.Forms(
        uniform("line", 8),
        heat,
        u0=lambda x: np.sin(k * x[0]),
        boundary={"left": sh.Dirichlet(), "right": capacity},
    )
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(3, 3, cells=cells), t_end=1, steps=6)
    assert solution(1.0) == pytest.approx(np.sin(k) * np.exp(-(k**2)), abs=1e-7)


def along(u):
    return dt(u) + 2 * grad(u)[0]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "lhs",
    [
        lambda u, v, w: (along(u) + u) * (v + 0.3 * w.h * along(v)),
        lambda u, v, w: along(u) * (v + 0.3 * w.h * grad(v)[0]),
        lambda u, v, w: 0.1 * along(u) * along(v),
        lambda u, v, w: u * v + dot(grad(u), grad(v)),
    ],
)
@pytest.mark.filterwarnings("ignore:the forms have no dt")
def test_streamline_terms_stay_out_and_l2_is_the_last_resort(lhs, kind):
    def run(**options):
        problem = sh.Forms(irregular("line", 5), kind(lhs), u0=hump, periodic=True, **options)
        return sh.solve(problem, sh.SpaceTimeGalerkin(2, 1), t_end=0.3, steps=3).snapshot().u

    np.testing.assert_allclose(run(), run(jump=L2), atol=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_an_explicit_jump_wins(kind):
    problem = sh.Forms(
        skfem.MeshLine(),
        kind(lambda u, v, w: (dt(u) + u) * v),
        u0=1,
        jump=BilinearForm(lambda u, v, w: 3 * u * v),
    )
    assert sh.solve(problem, sh.SpaceTimeGalerkin(1, 0), t_end=1, steps=1)(0.5) == pytest.approx(
        0.75
    )


@pytest.mark.parametrize("kind", [BilinearForm, sh.Residual])
@pytest.mark.parametrize("by_parts", [False, True])
def test_a_sudden_load_on_a_porous_column(kind, by_parts):
    """Terzaghi's series. The pressure jumps with the volume, through (∇·[u]) r."""
    storage = 0.1

    def lhs(u, p, v, r, w):
        volume = -dt(u) * grad(r)[0] if by_parts else grad(dt(u))[0] * r
        return (grad(u)[0] - p) * grad(v)[0] + storage * dt(p) * r + volume + dot(grad(p), grad(r))

    problem = sh.Forms(
        uniform("line", 16),
        kind(lhs),
        skfem.LinearForm(lambda v, r, w: -grad(v)[0]),
        fields=("u", "p"),
        element=[skfem.ElementLineP2(), skfem.ElementLineP1()],
        boundary={"left": sh.Dirichlet({"u": 0}), "right": sh.Dirichlet({"p": 0})},
    )
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(2, 2), t_end=0.2, steps=10)
    rates = np.pi * (np.arange(10) + 0.5)
    modes = 2 * np.sin(rates) / rates * np.exp(-(rates**2) * 0.2 / (1 + storage))
    assert solution(0.0, field="p") == pytest.approx(modes.sum() / (1 + storage), rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_least_squares_with_a_reaction_jumps_in_l2(sign):
    @BilinearForm
    def lhs(u, v, w):
        test = v + 0.3 * w.h * (dt(v) + grad(v)[0] + sign * 2 * v)
        return (dt(u) + grad(u)[0] + 2 * u) * test

    options = {"u0": lambda x: np.sin(2 * np.pi * x[0]), "periodic": True}
    problems = [
        sh.Forms(uniform("line", 8), lhs, jump=jump, **options)
        for jump in (None, BilinearForm(lambda u, v, w: u * v))
    ]
    read, given = (sh.solve(p, sh.SpaceTimeGalerkin(3, 1), t_end=0.5, steps=8) for p in problems)
    assert read(0.31) == pytest.approx(given(0.31), rel=1e-12)


def test_a_form_without_a_time_derivative_warns():
    lhs = BilinearForm(lambda u, v, w: u * v)
    with pytest.warns(UserWarning, match=r"no dt\(u\)"):
        sh.solve(sh.Forms(uniform("line", 2), lhs), sh.SpaceTimeGalerkin(1, 1), t_end=1, steps=1)
