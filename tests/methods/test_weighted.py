"""The weighted Galerkin method: stencils, orders, data, waves and refusals."""

import warnings

import numpy as np
import pytest
import skfem
from samples import curved, irregular, orders, uniform

import skfem_hyperbolic as sh
from skfem_hyperbolic.methods.protocol import Context


def method_of(*args, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return sh.WeightedGalerkin(*args, **options)


def stencils(method, dim):
    """The rows of M and of A for a flow along x, around a node of a grid of unit cells."""
    mesh = uniform("line" if dim == 1 else "quadrilateral", 4).scaled([4.0] * dim)
    stepper = method._stepper(sh.Transport(mesh, (1, 0)[:dim])._equation, Context())
    places = np.indices((3,) * dim).reshape(dim, -1, 1) + 1
    nodes = np.abs(places - mesh.p[:, None]).sum(axis=0).argmin(axis=1)
    rows = (
        matrix.toarray()[nodes[len(nodes) // 2], nodes] for matrix in stepper.system.operators(0)
    )
    return [row.reshape((3,) * dim) for row in rows]


@pytest.mark.parametrize("alpha", [-0.5, 0, 0.2, 1 / 3, 0.45])
def test_the_stencil_and_its_tensor_product(alpha):
    mass, slope = np.array([alpha / 2, 1 - alpha, alpha / 2]), np.array([-0.5, 0, 0.5])
    method = sh.WeightedGalerkin(alpha)
    np.testing.assert_allclose(stencils(method, 1), [mass, slope], atol=2e-15)
    expected = [np.outer(mass, mass), np.outer(slope, mass)]
    np.testing.assert_allclose(stencils(method, 2), expected, atol=2e-15)


@pytest.mark.parametrize(
    ("element", "values"),
    [
        ("bilinear", (4 / 9, 1 / 9, 1 / 36, 1 / 3, 1 / 12)),
        ("pyramid", (11 / 24, 5 / 48, 1 / 32, 1 / 3, 1 / 12)),
        ("pyramid-literal", (2 / 3, 5 / 24, 1 / 12, 1 / 2, 1 / 6)),
    ],
)
def test_the_stencils_of_the_elements(element, values):
    centre, edge, corner, near, far = values
    mass = [[corner, edge, corner], [edge, centre, edge], [corner, edge, corner]]
    expected = [mass, np.outer([-1, 0, 1], [far, near, far])]
    np.testing.assert_allclose(stencils(method_of(element=element), 2), expected, atol=2e-15)


def wave(x, t):
    return np.sin(2 * np.pi * (x - np.array([[1.0], [0.5]])[: len(x)] * t).sum(axis=0))


@pytest.mark.parametrize(
    ("kind", "element", "alpha", "periodic", "order"),
    [
        ("line", "bilinear", 1 / 3, True, 4),
        ("line", "bilinear", 1 / 3, False, 2),
        ("line", "bilinear", 0, True, 2),
        ("quadrilateral", "bilinear", 1 / 3, True, 4),
        ("quadrilateral", "pyramid", 1 / 3, True, 4),
        ("quadrilateral", "pyramid", 0.45, True, 2),
    ],
)
def test_the_order_at_the_nodes(kind, element, alpha, periodic, order):
    errors, method = [], sh.WeightedGalerkin(alpha, element=element, time_degree=3)
    for n in (16, 32):
        mesh = uniform(kind, n)
        problem = sh.Transport(
            mesh, (1, 0.5)[: mesh.dim()], u0=wave, inflow=wave, periodic=periodic
        )
        solution = sh.solve(problem, method, t_end=0.4, steps=n // 2)
        errors.append(np.abs(solution(mesh.p) - wave(mesh.p, 0.4)).max())
        assert solution.stats.factorizations == 1
    assert orders(errors) == pytest.approx(order, abs=0.2)


def test_a_source_keeps_the_fourth_order():
    def exact(x, t):
        return np.sin(2 * np.pi * x[0])

    errors = []
    for mesh in uniform("line", 16), uniform("line", 32):
        f = lambda x: 2 * np.pi * np.cos(2 * np.pi * x[0]) + exact(x, 0)  # noqa: E731
        problem = sh.Transport(mesh, 1, reaction=1, f=f, u0=exact, periodic=True)
        solution = sh.solve(problem, sh.WeightedGalerkin(), t_end=0.4)
        errors.append(np.abs(solution(mesh.p) - exact(mesh.p, 0)).max())
    assert orders(errors) == pytest.approx(4, abs=0.1)


def varying(mesh, conservative):
    """A problem whose flow turns round during the run, and its solution."""

    def exact(x, t):
        return np.sin(2 * x.sum(axis=0) - t)

    def velocity(x, t):
        return (1 + x / 2) * np.cos(3 * t)

    def f(x, t):
        rate = (2 * velocity(x, t).sum(axis=0) - 1) * np.cos(2 * x.sum(axis=0) - t)
        return rate + (x[0] * t + conservative * len(x) / 2 * np.cos(3 * t)) * exact(x, t)

    data = {"reaction": lambda x, t: x[0] * t, "f": f, "u0": exact, "inflow": exact}
    return sh.Transport(mesh, velocity, conservative=conservative, **data), exact


@pytest.mark.parametrize("conservative", [False, True])
@pytest.mark.parametrize(
    ("make", "kind", "method", "order"),
    [
        (uniform, "line", sh.WeightedGalerkin(0.1, stepper="crank-nicolson"), 1.8),
        (irregular, "line", sh.WeightedGalerkin(), 0.9),
        (uniform, "quadrilateral", sh.WeightedGalerkin(0.2, time_degree=1), 1.7),
        (irregular, "quadrilateral", sh.WeightedGalerkin(element="pyramid", time_degree=1), 0.9),
        (irregular, "triangle", sh.WeightedGalerkin(0, stepper="crank-nicolson"), 0.9),
        (curved, "quadrilateral", sh.WeightedGalerkin(stepper="crank-nicolson"), 0.9),
    ],
)
def test_data_that_varies_in_space_and_time(make, kind, method, order, conservative):
    errors = []
    for n in (8, 32) if kind == "line" else (4, 16):
        problem, exact = varying(make(kind, n), conservative)
        errors.append(sh.solve(problem, method, t_end=1.0, steps=n).error(exact))
    assert orders(errors) / 2 > order
    assert errors[-1] < 1e-2


@pytest.mark.parametrize("element", ["bilinear", "pyramid"])
@pytest.mark.parametrize("alpha", [0, 1 / 3, 0.4])
@pytest.mark.parametrize("make", [uniform, irregular])
def test_linear_solutions_are_exact_and_nothing_grows(make, alpha, element):
    def plane(x, t):
        return 1 + 2 * x[0] - x[1] - 1.5 * t

    mesh, method = make("quadrilateral", 4), sh.WeightedGalerkin(alpha, element=element)
    problem = sh.Transport(mesh, (1, 0.5), u0=plane, inflow=plane)
    assert sh.solve(problem, method, t_end=1.0, steps=2).error(plane, norm="Linf") < 1e-12
    for periodic in (False, (0,), True):
        problem = sh.Transport(mesh, (1, 0.5), periodic=periodic)
        operator = method._stepper(problem._equation, Context()).system.operators(0)[1].toarray()
        values = np.linalg.eigvalsh(operator + operator.T)
        assert values[0] > -1e-14
        assert periodic is not True or values[-1] < 1e-14


def test_the_conservative_form_keeps_the_mass():
    mesh = irregular("line", 20)
    problem = sh.Transport(
        mesh,
        lambda x, t: 2 + np.sin(2 * np.pi * x + t),
        u0=lambda x: 1 + wave(x, 0),
        conservative=True,
        periodic=True,
    )
    solution, mass = sh.solve(problem, sh.WeightedGalerkin(0.2), t_end=0.3), sh.Goal(final=1)
    start = solution.snapshot(0)
    before = skfem.Functional(lambda w: w.u).assemble(start.basis, u=start.u)
    assert mass(solution) == pytest.approx(before, abs=1e-13)


def test_units_do_not_matter():
    def run(size, duration):
        mesh = irregular("quadrilateral", 4).scaled([size] * 2)
        velocity, u0 = np.array([1, 0.5]) * size / duration, lambda x: wave(x / size, 0)
        method = sh.WeightedGalerkin(0.2, element="pyramid")
        return sh.solve(sh.Transport(mesh, velocity, u0=u0), method, t_end=duration).snapshot().u

    np.testing.assert_allclose(run(1e-7, 1e9), run(1.0, 1.0), atol=1e-12)


def centre(x, values):
    return (x * values**2).sum() / (values**2).sum()


@pytest.mark.parametrize("alpha", [0, 1 / 3])
@pytest.mark.parametrize("kh", [1.0, 2.0, np.pi])
def test_a_packet_moves_at_the_group_speed(alpha, kh):
    x, method = np.arange(-300.0, 301), sh.WeightedGalerkin(alpha, time_degree=5)
    packet = lambda x: np.exp(-((x[0] / 40) ** 2)) * np.cos(kh * x[0])  # noqa: E731
    problem = sh.Transport(skfem.MeshLine(x), 1, u0=packet, periodic=True)
    speed = centre(x, sh.solve(problem, method, t_end=30.0, steps=30)(x)) / 30
    assert speed == pytest.approx(sh.dispersion(method, kh).group, abs=0.01)
    assert kh < np.pi or speed == pytest.approx(-1 / (1 - 2 * alpha), rel=0.005)


@pytest.mark.parametrize("periodic", [False, True])
def test_the_split_parts_the_smooth_wave_from_the_parasitic_one(periodic):
    def bump(x):
        return np.exp(-((x / 20) ** 2))

    mesh, method = skfem.MeshLine(np.arange(-200.0, 201)), sh.WeightedGalerkin(0.25, time_degree=4)
    u0 = lambda x: bump(x[0]) * (1 + 0.5 * np.cos(np.pi * x[0]))  # noqa: E731
    solution = sh.solve(sh.Transport(mesh, 1, u0=u0, periodic=periodic), method, t_end=40.0)
    x, smooth, parasitic = method.split(solution)
    np.testing.assert_allclose(smooth + parasitic, solution(x), atol=1e-15)
    np.testing.assert_allclose(smooth, bump(x - 40), atol=0.01)
    np.testing.assert_allclose(parasitic, 0.5 * bump(x + 80) * np.cos(np.pi * x), atol=0.02)


def test_a_straight_line_on_unequal_cells_has_no_parasitic_part():
    problem = sh.Transport(irregular("line", 7), 0, u0=lambda x: 1 + 3 * x[0])
    solution = sh.solve(problem, sh.WeightedGalerkin(), t_end=1.0)
    assert np.abs(sh.WeightedGalerkin.split(solution, 0.5)[2]).max() < 1e-14


@pytest.mark.parametrize("alpha", [0, 1 / 3, 0.4])
def test_the_error_of_a_step_is_as_predicted(alpha):
    h, method = 0.01, sh.WeightedGalerkin(alpha, time_degree=6)
    x = h * (np.arange(-200, 100) + 0.5)
    problem = sh.Transport(skfem.MeshLine(x), 2, u0=lambda x: x[0] > 0)
    solution = sh.solve(problem, method, t_end=0.1, steps=40)
    error = np.sqrt(h * ((solution(x) - (x > 0.2)) ** 2).sum())
    assert method.step_error(h, 0.2) == pytest.approx(error, rel=1e-7)
    assert method.step_error(h, 0) == 0


def test_the_literal_pyramids_warn_and_lag():
    with pytest.warns(UserWarning, match="10/11"):
        method = sh.WeightedGalerkin(element="pyramid-literal")
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 1, 65), np.linspace(0, 1 / 32, 3))
    problem = sh.Transport(mesh, (1, 0), u0=lambda x: np.sin(2 * np.pi * x[0]), periodic=True)
    values = sh.solve(problem, method, t_end=1.0, steps=16).snapshot().u
    speed = sh.dispersion(method, 2 * np.pi / 64).phase
    assert speed == pytest.approx(10 / 11, rel=1e-3)
    np.testing.assert_allclose(values, np.sin(2 * np.pi * (mesh.p[0] - speed)), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 0.5}, "singular"),
        ({"alpha": 0.8}, "singular"),
        ({"alpha": np.nan}, "alpha"),
        ({"element": "cone"}, "pyramid-literal"),
        ({"time_degree": -1}, "time_degree"),
        ({"stepper": "euler"}, "crank-nicolson"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        sh.WeightedGalerkin(**options)


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (sh.Wave(uniform("line", 4)), {}, "StreamlineDiffusion"),
        (sh.Transport(uniform("line", 4), 1, motion=lambda X, t: X + t), {}, "motion"),
        (sh.Transport(uniform("hexahedron", 1), (1, 0, 0)), {}, "1D or 2D"),
        (sh.Transport(uniform("line", 4), 1), {"element": "pyramid"}, "quadrilaterals"),
        (sh.Transport(curved("quadrilateral", 2), (1, 0)), {"element": "pyramid"}, "straight"),
        (sh.Transport(uniform("triangle", 2), (1, 0)), {"alpha": 0.45}, "4/9"),
    ],
)
def test_problems_that_do_not_fit(problem, options, message):
    with pytest.raises(ValueError, match=message):
        sh.solve(problem, sh.WeightedGalerkin(**options), t_end=1.0)
