"""Data that starts or stops in the middle of a run gets the right steps and warnings."""

import numpy as np
import pytest
import skfem

import skfem_hyperbolic as sh

pytestmark = pytest.mark.filterwarnings("error")

MESH = skfem.MeshLine(np.linspace(0, 1, 41)).with_boundaries({"left": lambda x: x[0] == 0})
METHOD = sh.SpaceTimeGalerkin(4, 3)
X = (np.arange(500) + 0.5) / 500


def bell(z, width):
    return np.exp(-((z / width) ** 2))


def distance(values, expected):
    return np.linalg.norm(values - expected) / np.linalg.norm(expected)


def with_fast_end(**data):
    def density(x):
        return np.where(x[0] > 0.8, 1e3, 1.0)

    return sh.Wave(MESH, a=lambda x: np.where(x[0] > 0.8, 4e5, 1.0), density=density, **data)


@pytest.mark.parametrize(
    "data",
    [
        {"sources": [sh.PointSource(0.9, lambda t: np.where(t > 0.1, 1.0, 0.0))]},
        {"f": lambda x, t: bell(x[0] - 0.9, 0.03) * np.minimum(t / 0.02, 1)},
    ],
)
def test_a_source_that_is_switched_on_later_rings_a_fast_material(data):
    problem = with_fast_end(**data)
    fine = sh.solve(problem, METHOD, t_end=0.5, steps=1000, keep="last")
    assert distance(sh.solve(problem, METHOD, t_end=0.5)(X), fine(X)) < 0.01


def test_a_smooth_source_in_a_fast_material_costs_no_steps():
    problem = with_fast_end(sources=[sh.PointSource(0.9, lambda t: np.sin(5 * t) ** 4)])
    assert len(sh.solve(problem, METHOD, t_end=0.5).times) < 30


@pytest.mark.parametrize("moment", [0.21, 0.33])
def test_a_narrow_flash_is_found_beside_a_slow_source(moment):
    def f(x, t):
        spot = np.maximum(0, 1 - ((x[0] - 0.77) / 0.02) ** 2) ** 2
        return np.sin(t) * x[0] + 3000 * spot * bell(t - moment, 0.002)

    problem = sh.Wave(MESH, f=f)
    fine = sh.solve(problem, METHOD, t_end=0.6, steps=400, keep="last")
    assert distance(sh.solve(problem, METHOD, t_end=0.6)(X), fine(X)) < 0.01


@pytest.mark.parametrize(
    "data",
    [
        {"f": lambda x, t: bell(t - 0.2, 0.04) * bell(x[0] - 0.5, 0.05)},
        {"boundary": {"left": sh.Dirichlet(lambda x, t: bell(t - 0.2, 0.04))}},
        {"boundary": {"left": sh.Neumann(lambda x, t: bell(t - 0.2, 0.04) * (t - 0.2))}},
    ],
)
def test_energy_that_is_lost_after_a_pulse_gets_a_warning(data):
    with pytest.warns(UserWarning, match="has lost"):
        sh.solve(sh.Wave(MESH, **data), sh.SpaceTimeGalerkin(3, 1), t_end=8.5, steps=200)


@pytest.mark.parametrize(
    "data",
    [
        {"sources": [sh.PointSource(0.5, lambda t: bell(t - 20, 4))]},
        {"f": lambda x, t: bell(t - 20, 4) + 0 * x[0]},
    ],
)
def test_a_slow_force_takes_its_energy_back_without_a_warning(data):
    solution = sh.solve(sh.Wave(MESH, **data), METHOD, t_end=40.0, steps=200)
    assert solution.energy[-1] < 1e-9 * solution.energy.max()


def test_sevv_takes_an_inflow_that_rises_through_subnormal_numbers():
    inflow = {"left": lambda x, t: 2 * bell(t - 0.3, 0.01)}
    problem = sh.ConservationLaw(MESH, lambda u: u**2 / 2, u0=0.0, inflow=inflow)
    solution = sh.solve(problem, sh.SEVV(3, stepper="adams-bashforth"), t_end=1.0)
    entered = 2 * 0.01 * np.sqrt(np.pi / 2)
    assert solution(X).mean() == pytest.approx(entered, rel=0.01)
