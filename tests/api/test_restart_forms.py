"""Checkpoints of the user's own forms."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import skfem
from form_cases import LINE, bump, form_results, solve_form, wave
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


@pytest.mark.parametrize(
    "name", ["wave", "elastic", "membranes", "heated", "maxwell", "stiffening", "mixed", "subclass"]
)
def test_a_form_goes_on_to_the_unbroken_result(name, tmp_path):
    options = {"steps": 3, "checkpoint": sh.Checkpoint(tmp_path / "run.npz")}
    solve_form(name, callback=lambda step: step.index == 1, **options)
    seen = []
    resumed = solve_form(name, callback=lambda step: seen.append(step.index), **options)
    assert seen == [2]
    whole = solve_form(name, steps=3)
    np.testing.assert_allclose(form_results(resumed), form_results(whole), rtol=0, atol=1e-10)


def ones(count, last):
    return np.r_[np.ones(count - 1), last]


def with_damping(damping):
    return sh.Forms(LINE, wave, u0=bump, data={"rho": 1, "damping": damping})


def light(permittivity):
    """In SI units, where the inertia is 1e-17 of the stiffness."""

    def lhs(u, v, w):
        return (8.9e-12 * permittivity * dt(dt(u)) + dt(u)) * v + 8e5 * dot(grad(u), grad(v))

    return sh.Forms(LINE, skfem.BilinearForm(lhs), u0=bump)


def with_source(**options):
    lhs = skfem.BilinearForm(lambda u, v, w: dot(dt(dt(u)) + u, v))
    return sh.Forms(LINE, lhs, components=2, sources=[sh.PointSource(0.3, np.sin, **options)])


def rewritten(position):
    """An equation whose code changes, and whose argument is no number."""

    @dataclass(frozen=True)
    class String(sh.Problem):
        notes: Path

        def forms(self):
            sources = [sh.PointSource(position / 4, np.sin)]
            return sh.Forms(self.mesh, wave, data={"rho": 1, "damping": 0}, sources=sources)

    return String(LINE, Path("notes.txt"))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda a: with_damping(sh.Field(LINE, ones(12, a))), "damping.*differs"),
        (lambda a: with_damping(sh.Grid([np.linspace(0, 1, 9)], ones(9, a))), "damping.*differs"),
        (lambda a: with_damping(sh.Samples(np.arange(9), ones(9, a))), "damping.*differs"),
        (lambda a: with_damping(lambda x, t: a * t), "damping.*other values"),
        (with_damping, "data differs"),
        (light, "terms has other values"),
        (lambda a: with_source(force=(1, a)), "sources differs"),
        (rewritten, "sources differs"),
    ],
)
def test_a_changed_form_is_refused_and_the_same_one_accepted(make, cause, tmp_path):
    def solve(problem):
        checkpoint = sh.Checkpoint(tmp_path / "run.npz")
        method = sh.SpaceTimeGalerkin(1, 1)
        return sh.solve(problem, method, t_end=0.1, steps=2, checkpoint=checkpoint)

    assert solve(make(1)).energy[-1] == solve(make(1)).energy[-1]
    with pytest.raises(ValueError, match=cause):
        solve(make(2))
