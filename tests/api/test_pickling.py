"""Solutions and errors go through pickle, and come back from other processes."""

import copy
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import skfem

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

LINE = skfem.MeshLine().refined(3)
X = np.linspace(0.1, 0.9, 7)


def wave(**options):
    problem = sh.Wave(LINE, u0=lambda x: np.sin(np.pi * x[0]))
    return sh.solve(problem, sh.SpaceTimeGalerkin(4, 3), t_end=0.3, receivers=[0.5], **options)


def transport(method, **options):
    problem = sh.Transport(LINE, 1.0, u0=lambda x: np.sin(2 * np.pi * x[0]), periodic=True)
    return sh.solve(problem, method, t_end=0.3, **options)


RUNS = {
    "wave": wave,
    "kept times": lambda: wave(keep=[0.1]),
    "adaptive": lambda: wave(adapt=sh.Adaptive(1e-2)),
    "prisms": lambda: transport(sh.StreamlineDiffusion(2, 2)),
    "simplices": lambda: transport(sh.StreamlineDiffusion(2, 2, cells="simplex")),
    "weighted": lambda: transport(sh.WeightedGalerkin()),
}


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
def test_a_duplicate_has_the_same_results(name, duplicate):
    solution = RUNS[name]()
    twin = duplicate(duplicate(solution))
    for t in (0.1, None):
        np.testing.assert_allclose(twin(X, t), solution(X, t), atol=1e-12)
        np.testing.assert_allclose(twin.snapshot(t).u, solution.snapshot(t).u, atol=1e-12)
    np.testing.assert_array_equal(twin.traces, solution.traces)
    np.testing.assert_array_equal(twin.energy, solution.energy)
    assert twin.error(0.0) == pytest.approx(solution.error(0.0))


def test_estimate_needs_a_problem_that_pickles():
    solution = sh.solve(sh.Wave(LINE, v0=1.0), sh.SpaceTimeGalerkin(2, 1), t_end=0.1)
    twin = pickle.loads(pickle.dumps(solution))
    assert sh.estimate(twin).total == pytest.approx(sh.estimate(solution).total)
    with pytest.raises(ValueError, match="could not be pickled"):
        sh.estimate(pickle.loads(pickle.dumps(wave())))


def failing():
    problem = sh.Wave(LINE, v0=1.0, f=lambda x, t: x[0] * np.where(t > 0.5, np.nan, 0))
    sh.solve(problem, sh.SpaceTimeGalerkin(2, 1), t_end=1, steps=4)


@pytest.mark.slow
def test_results_come_back_from_a_pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        solution = pool.submit(wave).result()
        error = pool.submit(failing).exception()
    np.testing.assert_allclose(solution(X), np.sin(np.pi * X) * np.cos(0.3 * np.pi), atol=1e-4)
    assert isinstance(error, sh.SolverError)
    assert error.t == error.solution.times[-1] == 0.5


@skfem.BilinearForm
def resting(u, v, w):
    return dt(u) * v


def test_a_global_element_that_met_another_mesh_solves_and_travels():
    element = skfem.ElementTriMorley()
    mesh = skfem.MeshTri().refined(1)
    skfem.Basis(mesh.scaled(3.0), element)
    problem = sh.Forms(mesh, resting, element=element, u0=lambda x: x[0] * x[1])
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1, steps=1)
    solution.snapshot()
    for own in solution, pickle.loads(pickle.dumps(solution)):
        snapshot = own.snapshot()
        assert own([0.3, 0.6]) == pytest.approx(0.18)
        assert snapshot.u[snapshot.basis.nodal_dofs[0]] == pytest.approx(mesh.p.prod(axis=0))
