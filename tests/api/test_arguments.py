"""Arguments as people type them are taken rightly, or are named in a refusal or a warning."""

import math

import numpy as np
import pytest
import skfem
from samples import KINDS, irregular, uniform
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.driver.schedule import parse_span
from skfem_hyperbolic.helpers import dt
from skfem_hyperbolic.space.geometry import Geometry

pytestmark = pytest.mark.filterwarnings("error")
LINE = uniform("line", 8)
SQUARE = uniform("triangle", 3)
METHOD = sh.SpaceTimeGalerkin(2, 2)


def run(problem, method=METHOD, **options):
    return sh.solve(problem, method, **{"t_end": 0.3, "steps": 3} | options)


def ramp(**options):
    """A run whose solution is t."""
    problem = sh.Wave(LINE, v0=1, boundary=sh.Neumann())
    return sh.solve(problem, METHOD, **options)


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("u0", lambda x: np.exp(-500 * np.sum((x - 0.5) ** 2))),
        ("v0", lambda x: 1.0 * (np.linalg.norm(x - 0.5) < 0.1)),
        ("a", lambda x: 1 + x[0] / np.linalg.norm(x)),
        ("f", lambda x, t: np.sin(t) * np.exp(-np.sum(x**2))),
        ("motion", lambda X, t: X * (1 + t / np.linalg.norm(X + 1))),
    ],
)
def test_a_forgotten_axis_warns(name, function):
    with pytest.raises(UserWarning, match=f"{name}: .*axis=0"):
        run(sh.Wave(SQUARE, **{name: function}))


def test_exact_solutions_and_goals_are_watched_too():
    solution = ramp(t_end=1, steps=1)
    with pytest.warns(UserWarning, match="exact: .*axis=0"):
        solution.error(lambda x, t: np.sum(x))
    with pytest.warns(UserWarning, match="final: .*axis=0"):
        sh.Goal(lambda x: np.sum(x))(solution)


def test_constants_pass():
    problem = sh.Transport(
        SQUARE,
        lambda x: (1.0, 0.0),
        u0=lambda x: 1.0,
        f=lambda x, t: np.cos(t),
        inflow=lambda x, t: 1 + math.sin(t),
    )
    assert run(problem)([0.5, 0.5]) == pytest.approx(1 + np.sin(0.3), abs=1e-4)


def test_time_first_is_taken_by_name():
    problem = sh.Transport(LINE, 1, u0=lambda t, x: x[0] - t, inflow=lambda time, x: x[0] - time)
    assert run(problem).error(lambda t, x: x[0] - t) < 1e-12
    with pytest.warns(UserWarning, match="f is called with the position and then the time"):
        sh.Wave(LINE, f=lambda t, y: t)


@pytest.mark.parametrize("function", [lambda x: 2 if x[0] > 0 else 1, lambda x: math.exp(x[0])])
@pytest.mark.parametrize("name", ["density", "u0", "f"])
def test_functions_of_single_numbers_are_named(name, function):
    with pytest.raises((TypeError, ValueError), match=f"{name} is called with arrays"):
        run(sh.Wave(SQUARE, **{name: function}))


def test_a_flux_of_single_numbers_is_named():
    with pytest.raises(ValueError, match="flux is called with arrays"):
        run(sh.ConservationLaw(LINE, lambda u: max(u, 0), u0=1), sh.SEVV(2))


def test_square_tuples_warn_and_keep_their_meaning():
    solution = run(sh.Transport(SQUARE, (0, 0), u0=lambda x: x[0] + 10 * x[1]))
    points = [(0.1, 0.4), (0.2, 0.5)]
    with pytest.warns(UserWarning, match="np.transpose"):
        assert solution(points) == pytest.approx([2.1, 5.4])
    assert solution(np.transpose(points)) == pytest.approx([4.1, 5.2])


def test_masked_values_are_refused():
    masked = np.ma.masked_greater([0.1, 0.2], 0.15)
    with pytest.raises(ValueError, match="a returned masked"):
        sh.Wave(LINE, a=lambda x: np.ma.masked_greater(x[0], 0.5))
    with pytest.raises(ValueError, match="receivers has masked"):
        run(sh.Wave(SQUARE), receivers=[masked, masked])
    with pytest.raises(ValueError, match="u0 has masked"):
        sh.Wave(LINE, u0=masked[1])


def test_an_unsorted_line_is_refused():
    with pytest.raises(ValueError, match="mesh has cells that overlap"):
        sh.Wave(skfem.MeshLine(np.array([0, 0.5, 0.25, 1])))
    assert Geometry(skfem.MeshLine(np.array([1, 0.5, 0]))).count == 2


def test_needles_are_not_flat():
    ends = np.array([0.0, 1.0])
    needles = skfem.MeshTet.init_tensor(ends, 1e-7 * ends, 1e-7 * ends)
    assert (Geometry(needles).sizes ** 3).sum() / 6 == pytest.approx(1e-14, rel=1e-9, abs=0)
    on_a_line = np.outer([0.3, 0.7, 1.1], [0.1, 0.4, 0.7, 1.3])
    with pytest.raises(ValueError, match="zero size"):
        Geometry(skfem.MeshTet(on_a_line, np.arange(4)[:, None]))


@pytest.mark.parametrize("t", [0.3, 0.7])
def test_times_in_single_precision(t):
    single = np.float32(t)
    assert ramp(t_end=t, steps=2, keep=[single])(0.5, single) == pytest.approx(t, rel=1e-12)
    assert ramp(t_end=single, steps=2, keep="last")(0.5, t) == pytest.approx(t)
    assert ramp(t_end=1, steps=2, keep=[t])(0.5, single) == pytest.approx(t, rel=1e-12)
    with pytest.raises(ValueError, match="outside the run"):
        ramp(t_end=t, steps=2)(0.5, t + 1e-9)


def test_slab_ends_that_differ_by_round_off_count_once():
    even = np.linspace(0, 1, 11)
    times = ramp(times=np.union1d(even, [1e-17, 0.3, 1 - 1e-16])).times
    assert times == pytest.approx(even, abs=1e-15)
    graded = np.append(0, np.geomspace(1e-14, 1, 15))
    assert np.array_equal(parse_span(None, None, graded).ends, graded)


@pytest.mark.parametrize("kind", KINDS)
def test_a_source_on_a_wall_warns(kind):
    mesh = irregular(kind, 2)
    lhs = skfem.BilinearForm(lambda u, v, w: dt(dt(u)) * v + dot(grad(u), grad(v)))

    def source(x, others):
        return [sh.PointSource([x] + [others] * (mesh.dim() - 1), sh.Ricker(1.0))]

    left = {"left": sh.Dirichlet()}
    for others in 0.0, 0.3, 0.5:
        with pytest.warns(UserWarning, match=r"sources\[0\].*Dirichlet"):
            sh.Wave(mesh, sources=source(1, others))
        with pytest.warns(UserWarning, match=r"sources\[0\].*Dirichlet"):
            sh.Forms(mesh, lhs, sources=source(0, others), boundary=left)
        sh.Forms(mesh, lhs, sources=source(1e-3, others), boundary=left)
    sh.Wave(mesh, sources=source(1, 0.3), boundary={"right": sh.Neumann()})


def test_an_estimate_refuses_changed_data():
    shift = [0.0]
    problem = sh.Transport(LINE, 1, u0=lambda x: np.sin(2 * np.pi * x + shift[0]), periodic=True)
    solution = run(problem, keep="last")
    assert sh.estimate(solution).total > 0
    shift[0] = np.pi
    with pytest.raises(ValueError, match="data has changed"):
        sh.estimate(solution)


@pytest.mark.parametrize("method", [sh.DualPetrovGalerkin(8), sh.DissipativeSpectral(8)])
def test_a_goal_by_subdomain_on_a_spectral_run(method):
    mesh = irregular("line", 7).with_subdomains({"near": lambda x: x[0] < 0.4})
    edge = mesh.p[0, mesh.t[:, mesh.subdomains["near"]]].max()
    solution = run(sh.Transport(mesh, 1, u0=lambda x: x[0], inflow=lambda x, t: -t), method)
    assert sh.Goal({"near": 1})(solution) == pytest.approx(edge**2 / 2 - 0.3 * edge)


def test_a_goal_on_the_half_line():
    law = sh.ConservationLaw(sh.HalfLine(1), lambda u: 0 * u, u0=lambda y: np.exp(-y[0]))
    assert sh.Goal(1)(run(law, sh.SEVV(6))) == pytest.approx(1, abs=1e-3)


def test_a_subclass_is_estimated_as_its_base():
    class Room(sh.Wave):
        pass

    problems = [kind(LINE, u0=lambda x: np.sin(np.pi * x)) for kind in (Room, sh.Wave)]
    own, base = (sh.estimate(run(problem)).total for problem in problems)
    assert own == pytest.approx(base)
