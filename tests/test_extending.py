"""A new equation and a new method, in this one file and with public names only."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


@skfem.BilinearForm
def telegraph(u, v, w):
    return (dt(dt(u)) + 2 * w.loss * dt(u) + w.loss**2 * u) * v + dot(grad(u), grad(v))


@dataclass(frozen=True)
class Line(sh.Problem):
    """A distortionless transmission line, on which a signal only fades."""

    loss: Any
    signal: Any

    def forms(self):
        boundary = {"left": sh.Dirichlet(self.signal), "right": sh.Dirichlet()}
        return sh.Forms(self.mesh, telegraph, data={"loss": self.loss}, boundary=boundary)


def exact(x, t):
    return np.exp(-0.7 * x[0] - ((t - x[0] - 0.3) / 0.06) ** 2)


SIDES = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1}
MESH = skfem.MeshLine().refined(2).with_boundaries(SIDES)
METHOD = sh.StreamlineDiffusion(4, 3)


def test_a_new_equation_is_solved():
    solution = sh.solve(Line(MESH.refined(3).with_boundaries(SIDES), 0.7, exact), METHOD, t_end=0.7)
    assert solution.error(exact) < 1e-3


def test_a_new_equation_adapts_and_restarts(tmp_path):
    options = {
        "t_end": 0.7,
        "adapt": sh.Adaptive(1e-2),
        "checkpoint": sh.Checkpoint(tmp_path / "a"),
    }
    problem, seen = Line(MESH, 0.7, exact), []
    sh.solve(problem, METHOD, callback=lambda step: step.index == 3, **options)
    solution = sh.solve(problem, METHOD, callback=seen.append, **options)
    assert seen[0].index == 4
    assert solution.error(exact) < 1e-2 * solution.error(0)
    with pytest.raises(ValueError, match="its loss differs"):
        sh.solve(Line(MESH, 0.8, exact), METHOD, **options)


def test_a_subclass_of_a_built_in_problem_estimates():
    class Room(sh.Wave):
        pass

    runs = [sh.solve(kind(MESH, v0=1), METHOD, t_end=0.1) for kind in (Room, sh.Wave)]
    assert sh.estimate(runs[0]).total == sh.estimate(runs[1]).total


@dataclass(frozen=True)
class Viscous(sh.SlabMethod):
    """Galerkin slabs with an artificial viscosity of |b| h/2."""

    degree: int = 1
    time_degree: int = 1
    suits = (sh.Transport,)

    def advance(self, problem, basis, previous):
        @skfem.BilinearForm
        def lhs(u, v, w):
            viscosity = w.h * np.sqrt(dot(w.b, w.b)) / 2
            return (dt(u) + dot(w.b, grad(u))) * v + viscosity * dot(grad(u), grad(v))

        jump = basis.bottom().assemble(skfem.BilinearForm(lambda u, v, w: u * v))
        return skfem.solve(basis.assemble(lhs, b=problem.velocity) + jump, jump @ previous)


def test_a_new_method_has_all_features(tmp_path):
    def fading(x, t):
        return np.sin(2 * np.pi * (x[0] - t)) * np.exp(-((2 * np.pi) ** 2) * t / 128)

    problem = sh.Transport(skfem.MeshLine().refined(6), 1, u0=fading, periodic=True)
    options = {"t_end": 0.5, "receivers": [0.3], "output": tmp_path / "run.pvd"}
    options["checkpoint"] = sh.Checkpoint(tmp_path / "run.npz")
    sh.solve(problem, Viscous(), callback=lambda step: step.index == 3, **options)
    solution = sh.solve(problem, Viscous(), **options)
    assert solution.error(fading) < 2e-3
    np.testing.assert_allclose(solution.traces[0], fading([0.3], solution.trace_times), atol=3e-3)
    error = solution.error(lambda x, t: fading(x - t, 0), norm="L2L2")
    assert error < sh.estimate(solution).total < 3 * error
    with pytest.raises(ValueError, match="Viscous does not solve a Wave"):
        sh.solve(sh.Wave(MESH), Viscous(), t_end=1)
