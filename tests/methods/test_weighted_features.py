"""Pyramid elements, and what weighted Galerkin runs get from the shared code."""

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
import skfem
from samples import irregular, uniform
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh


def test_the_literal_element_is_the_papers_pyramid():
    X = np.random.default_rng(0).random((2, 50))
    for i, vertex in enumerate(sh.ElementPyramid.doflocs):
        height = 1 - np.abs(X - vertex[:, None]).max(axis=0)
        np.testing.assert_allclose(sh.ElementPyramid(True).lbasis(X, i)[0], height, atol=1e-15)


def test_pyramids_hold_linear_functions_on_any_quadrilaterals():
    mesh = irregular("quadrilateral", 3)
    basis = sh.ElementPyramid().basis(mesh, 2)
    stiffness = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))).assemble(basis)
    plane = 2 * mesh.p[0] - mesh.p[1]
    assert plane @ stiffness @ plane == pytest.approx(5, abs=1e-13)
    square = skfem.Functional(lambda w: w.u**2).assemble(basis, u=plane)
    assert square == pytest.approx(4 / 3 - 1 + 1 / 3, abs=1e-14)


def test_norms_values_and_files_have_the_kinks(tmp_path):
    problem = sh.Transport(skfem.MeshQuad(), (0, 0), u0=lambda x: x[0] * x[1])
    method, points = sh.WeightedGalerkin(element="pyramid"), np.array([[0.25], [0.25]])
    solution = sh.solve(problem, method, t_end=1.0, steps=1, receivers=points)
    np.testing.assert_allclose([*solution(points), *solution.traces[0]], 1 / 8)
    assert solution.error(0) ** 2 == pytest.approx(11 / 96, abs=1e-15)
    assert solution.energy == pytest.approx(11 / 192, abs=1e-15)
    snapshot = solution.snapshot()
    assert isinstance(snapshot.basis.elem, sh.ElementPyramid)
    np.testing.assert_allclose(snapshot.u, problem.mesh.p.prod(axis=0))
    solution.save(tmp_path / "run.pvd", frames=1)
    solution.save(tmp_path / "all.vtu")
    written = meshio.read(next(tmp_path.glob("run_frames/*.vtu")))
    np.testing.assert_allclose(np.sort(written.point_data["u"]), [0, 0, 0, 0.25, 1], atol=1e-15)
    plt.close(solution.plot().figure)


@pytest.mark.parametrize(
    ("kind", "cells", "method"),
    [
        ("line", 100, sh.WeightedGalerkin()),
        ("line", 100, sh.WeightedGalerkin(stepper="crank-nicolson")),
        ("quadrilateral", 24, sh.WeightedGalerkin(time_degree=1)),
        ("quadrilateral", 24, sh.WeightedGalerkin(element="pyramid", time_degree=1)),
    ],
)
def test_the_indicators_locate_a_front(kind, cells, method, tmp_path):
    def front(x, t):
        return (1 - np.tanh((x[0] - 0.3 - t) * cells / 2)) / 2

    sides = [np.linspace(0, 1, cells + 1), np.linspace(0, 0.1, 3)]
    mesh = uniform(kind, cells) if kind == "line" else skfem.MeshQuad.init_tensor(*sides)
    problem = sh.Transport(mesh, (1, 0)[: mesh.dim()], u0=front, inflow=front)
    solution = sh.solve(problem, method, t_end=0.3, steps=cells // 2)
    found = sh.estimate(solution)
    last, distance = found.indicators[-1], np.abs(mesh.p[0, mesh.t].mean(axis=0) - 0.6) * cells
    assert last.shape == (mesh.nelements,)
    assert distance[last.argmax()] < 4
    assert (last[distance < 7] ** 2).sum() > 0.8 * (last**2).sum()
    assert 1 < found.total / solution.error(front, norm="L2L2") < 3
    found.save(tmp_path / "run.pvd", frames=2)
    written = meshio.read(max(tmp_path.glob("run_frames/*.vtu"))).cell_data["indicator"][0]
    np.testing.assert_allclose(written, np.repeat(last, len(written) // len(last)))
    plt.close(found.plot().figure)


def test_pyramids_keep_the_names_of_the_mesh_in_a_goals_estimate():
    mesh = uniform("quadrilateral", 4).with_subdomains({"low": lambda x: x[1] < 0.5})
    data = {"inflow": {"left": lambda x, t: np.sin(3 * t) ** 2}, "reaction": {"low": 1}}
    problem, goal = sh.Transport(mesh, (1, 0), **data), sh.Goal(final={"low": 1})
    solution = sh.solve(problem, sh.WeightedGalerkin(element="pyramid"), t_end=0.8, steps=4)
    x = np.linspace(0, 0.8, 2001)
    exact = np.trapezoid(np.sin(3 * (0.8 - x)) ** 2 * np.exp(-x), x) / 2
    found = sh.estimate(solution, goal)
    assert found.total == pytest.approx(exact - goal(solution), rel=0.4)
    assert np.shape(found.indicators) == (4, 16)
    assert np.sum(found.indicators) == pytest.approx(abs(found.total))


def test_adapting_is_refused_by_name():
    problem = sh.Transport(uniform("line", 4), 1)
    with pytest.raises(ValueError, match="WeightedGalerkin cannot adapt"):
        sh.solve(problem, sh.WeightedGalerkin(), t_end=1.0, adapt=sh.Adaptive(1e-2))
