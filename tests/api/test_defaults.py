"""A run with default steps is right, or says that it may not be."""

import warnings

import numpy as np
import pytest
import skfem
from samples import irregular, standing, uniform
from scipy.special import erf
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

pytestmark = pytest.mark.filterwarnings("error")

X = (np.arange(2000) + 0.5) / 2000
SLABS = [sh.StreamlineDiffusion(4, 3), sh.SpaceTimeGalerkin(4, 2)]
OTHERS = [sh.WeightedGalerkin(), sh.DissipativeSpectral(12, basis="fourier")]


def pulse(t, width, centre=0.613):
    return np.exp(-(((t - centre) / width) ** 2)) / (width * np.sqrt(np.pi))


def hump(x, t=0):
    return np.exp(np.cos(2 * np.pi * (x[0] - t)))


def bar(speed, start):
    """Four of forty cells are fast and heavy, so that they ring as if they were alone."""
    mesh = uniform("line", 40).with_subdomains({"fast": lambda x: x[0] < 0.1})
    mesh = mesh.with_subdomains({"slow": lambda x: x[0] > 0.1})
    density = {"fast": 1e6, "slow": 1}
    a = {"fast": 1e6 * speed**2, "slow": 1}
    return sh.Wave(mesh, a=a, density=density, u0=start, boundary=sh.Neumann())


@pytest.mark.parametrize("method", [*SLABS, sh.SpaceTimeGalerkin(4, 4, cells="simplex")])
def test_a_few_fast_cells_that_hold_the_data_set_the_step(method):
    problem = bar(30, lambda x: np.cos(20 * np.pi * np.minimum(x[0], 0.1)))
    solution = sh.solve(problem, method, t_end=0.05)
    assert solution(0.0) == pytest.approx(np.cos(600 * np.pi * 0.05), abs=1e-2)


def test_a_fast_material_that_the_data_does_not_start_in_costs_nothing():
    def start(x):
        return np.exp(-(((x[0] - 0.6) / 0.05) ** 2))

    runs = [sh.solve(bar(speed, start), SLABS[0], t_end=0.6) for speed in (1, 1e4)]
    assert len(runs[1].times) == len(runs[0].times)
    np.testing.assert_allclose(runs[1](X), runs[0](X), atol=2e-3)


def test_small_cells_that_hold_the_data_set_the_step():
    nodes = np.r_[np.linspace(0, 0.01, 11), np.linspace(0.01, 1, 61)[1:]]

    def exact(x, t):
        return np.exp(-(((x[0] - t - 0.003) / 0.001) ** 2))

    problem = sh.Transport(skfem.MeshLine(nodes), 1, u0=exact, inflow=exact)
    assert sh.solve(problem, SLABS[0], t_end=0.004)(0.007) == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize("method", SLABS + OTHERS)
def test_a_kick_arrives_whole(method):
    problem = sh.Transport(uniform("line", 4), 1, f=lambda x, t: pulse(t, 3e-3), periodic=True)
    assert sh.solve(problem, method, t_end=1)(0.3) == pytest.approx(1, rel=1e-2)


@pytest.mark.parametrize("method", [SLABS[0], *OTHERS])
def test_a_gust_carries_the_solution_its_whole_way(method):
    problem = sh.Transport(
        uniform("line", 24), lambda x, t: 0.3 * pulse(t, 0.04), u0=hump, periodic=True
    )
    assert sh.solve(problem, method, t_end=1).error(lambda x: hump(x, 0.3)) < 2e-2


def test_a_brief_inflow_enters_under_sevvs_own_steps():
    inflow = {"left": lambda x, t: 1.0 * (1.4 < t < 1.45)}
    law = sh.ConservationLaw(uniform("line", 16), lambda u: u**2 / 2, u0=0, inflow=inflow)
    assert sh.solve(law, sh.SEVV(3), t_end=3)(X).mean() == pytest.approx(0.025, rel=0.03)


@pytest.mark.parametrize("kind", ["point", "volume", "flux", "form"])
def test_a_one_signed_pulse_gives_a_string_its_momentum(kind):
    mesh = uniform("line", 4)

    def push(x, t):
        return pulse(t, 4e-3)

    if kind == "form":
        lhs = skfem.BilinearForm(lambda u, v, w: dt(dt(u)) * v + dot(grad(u), grad(v)))
        problem = sh.Forms(mesh, lhs, skfem.LinearForm(lambda v, w: push(w.x, w.t) * v))
    else:
        problem = sh.Wave(
            mesh,
            f=push if kind == "volume" else 0,
            sources=[sh.PointSource(0.4, lambda t: push(0, t))] * (kind == "point"),
            boundary={"left": sh.Neumann(push if kind == "flux" else 0), "right": sh.Neumann()},
        )
    solution = sh.solve(problem, SLABS[1], t_end=1)
    assert solution(X, field="v").mean() == pytest.approx(1, rel=5e-3)


def test_fast_boundary_values_are_followed():
    def exact(x, t):
        return np.sin(90 * t) * (1 + x[0])

    problem = sh.Wave(
        uniform("line", 1),
        f=lambda x, t: -8100 * exact(x, t),
        v0=lambda x: 90 * (1 + x[0]),
        boundary=sh.Dirichlet(exact),
    )
    assert sh.solve(problem, sh.SpaceTimeGalerkin(1, 3), t_end=1).error(exact, norm="L2L2") < 2e-2


def test_a_source_that_is_both_brief_and_narrow_is_found():
    def f(x, t):
        return (abs(x[0] - 0.51) < 0.01) * (abs(t - 0.4) < 0.01) * 2500.0

    problem = sh.Transport(uniform("line", 50), 0, f=f)
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1)
    assert solution(X).mean() == pytest.approx(1, rel=0.05)


def test_data_that_no_default_follows_gets_a_warning():
    problem = sh.Transport(uniform("line", 1), 1, inflow=lambda x, t: np.sin(1e7 * t))
    with pytest.raises(UserWarning, match=r"inflow changes too fast.*give steps"):
        sh.solve(problem, SLABS[0], t_end=1)


def test_the_default_delta_survives_a_flow_that_dies_away():
    problem = sh.Transport(
        skfem.MeshLine(), lambda x, t: 0.2 * pulse(t, 0.02, 0.1), u0=hump, periodic=True
    )
    solution = sh.solve(problem, sh.DissipativeSpectral(16, basis="fourier"), t_end=1, steps=100)
    assert solution.error(lambda x: hump(x, 0.1 * (1 + erf(5)))) < 1e-6


def doubts(problem, method, **options):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        sh.solve(problem, method, **options)
    return [str(warning.message) for warning in heard]


def swirl(x):
    return np.sin(np.pi * x) * np.cos(np.pi * x[::-1]) * [[1], [-1]]


ELASTIC = skfem.BilinearForm(
    lambda u, v, w: dot(dt(dt(u)), v) + skfem.helpers.ddot(grad(u), grad(v))
)
CONSERVATIVE = [
    sh.Wave(irregular("triangle", 4), u0=standing),
    sh.Wave(uniform("line", 32), sources=[sh.PointSource(0.4, sh.Ricker(0.3))]),
    sh.Forms(irregular("triangle", 4), ELASTIC, components=2, v0=swirl, boundary=sh.Dirichlet()),
    sh.Transport(uniform("line", 16), 1, u0=lambda x: np.sin(2 * np.pi * x[0]), periodic=True),
    sh.Transport(irregular("triangle", 4), swirl, u0=lambda x: x[0] - 0.5),
]


@pytest.mark.parametrize("problem", CONSERVATIVE)
def test_lost_energy_gets_one_warning(problem):
    (doubt,) = doubts(problem, sh.SpaceTimeGalerkin(3, 0), t_end=30, steps=300)
    assert "energy" in doubt
    assert "more steps" in doubt


@pytest.mark.parametrize(
    "problem",
    [
        sh.Wave(uniform("line", 8), u0=standing, damping=lambda x: 5.0 * (x[0] > 0.8)),
        sh.Wave(uniform("line", 8), u0=standing, boundary={"left": sh.Absorbing()}),
        sh.Wave(uniform("line", 8), u0=standing, f=lambda x, t: 5 * np.sin(np.pi * t)),
        sh.Transport(uniform("line", 8), 1, u0=standing),
        sh.Transport(uniform("line", 8), 1, u0=hump, reaction=1, periodic=True),
        sh.Transport(uniform("line", 8), 1, u0=hump, reaction=-2, periodic=True),
        sh.Transport(uniform("line", 8), 1, inflow=lambda x, t: 100 * np.sin(np.pi * t)),
        sh.Transport(uniform("line", 8), lambda x: 0.5 - x[0], u0=1, conservative=True),
        sh.Wave(uniform("triangle", 2), u0=lambda x: 1 + x[0], v0=1, damping=1),
        sh.Wave(irregular("line", 3), u0=100, boundary=sh.Neumann()),
    ],
)
def test_what_the_equation_does_itself_gets_no_warning(problem):
    assert not doubts(problem, SLABS[0], t_end=2)


def test_growth_past_the_bound_of_the_data_gets_one_warning():
    problem = sh.Transport(skfem.MeshLine(), lambda x: np.sin(2 * np.pi * x), u0=hump)
    (doubt,) = doubts(problem, sh.DualPetrovGalerkin(32), t_end=2)
    assert "bounds it by 2.72" in doubt


@pytest.mark.parametrize("method", [sh.SpaceTimeGalerkin(2, 1), *OTHERS, sh.SEVV(2)])
@pytest.mark.parametrize(
    "u0",
    [lambda x: 300 + np.sin(96 * np.pi * x[0]), lambda x: np.exp(-(((x[0] - 0.41) / 2e-3) ** 2))],
)
def test_initial_data_that_the_mesh_cannot_hold_gets_one_warning(u0, method):
    mesh = uniform("line", 6)
    problem = sh.Transport(mesh, 1, u0=u0, periodic=True)
    if isinstance(method, sh.SEVV):
        problem = sh.ConservationLaw(mesh, lambda u: u, u0=u0, periodic=True)
    (doubt,) = doubts(problem, method, t_end=0.01)
    assert "cannot hold u0" in doubt


def test_an_initial_velocity_that_the_mesh_cannot_hold_gets_a_warning():
    problem = sh.Wave(irregular("triangle", 3), v0=lambda x: standing(17 * x, 0))
    (doubt,) = doubts(problem, SLABS[0], t_end=0.01)
    assert "cannot hold v0" in doubt


@pytest.mark.parametrize("method", [sh.StreamlineDiffusion(2, 1), *SLABS, sh.WeightedGalerkin()])
@pytest.mark.parametrize("rate", [-6, 8])
def test_a_reaction_is_followed(rate, method):
    problem = sh.Transport(uniform("line", 3), 0.1, reaction=rate, u0=1, periodic=True)
    assert sh.solve(problem, method, t_end=1)(0.5) == pytest.approx(np.exp(-rate), rel=0.015)
