import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from samples import curved, forest_of, irregular, refine_at_random
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.adapt.plan import Discretization
from skfem_hyperbolic.helpers import dt
from skfem_hyperbolic.methods.protocol import Context


def rough(x):
    return 1 + np.sin(30 * x[0] + 7 * x[-1] ** 2)


def carry(problem, method, meshes):
    old, new = (Discretization(problem._equation, method, Context(), mesh) for mesh in meshes)
    state = old.stepper.start(np.array([0.0, 1.0]))[1]
    carried = new.take(old, state)[0]
    return (state, old.stepper.frame(state)), (carried, new.stepper.frame(carried))


def integral(frame, weight=lambda x: 1):
    snapshot = frame.snapshot()
    basis = snapshot.basis
    return (weight(basis.global_coordinates()) * basis.interpolate(snapshot.u) * basis.dx).sum()


@given(
    kind=st.sampled_from(["line", "triangle", "tetrahedron"]),
    seed=st.integers(0, 999),
    p=st.integers(1, 3),
    sides=st.sampled_from(["held", "free", "periodic"]),
)
def test_a_change_of_mesh_never_raises_the_energy(kind, seed, p, sides):
    mesh = irregular(kind, 2, seed)
    mesh = mesh.with_subdomains({"a": np.arange(1), "b": np.arange(1, mesh.nelements)})
    options = {"held": {}, "free": {"boundary": sh.Neumann()}, "periodic": {"periodic": True}}[
        sides
    ]
    problem = sh.Wave(
        mesh, a={"a": 9, "b": 1}, density={"a": 0.2, "b": 1}, u0=rough, v0=rough, **options
    )
    forest = forest_of(mesh, sides == "periodic")
    meshes = [refine_at_random(forest, seed + i, 3) for i in (0, 1)]
    (before, old), (after, new) = carry(problem, sh.SpaceTimeGalerkin(p, 1), meshes)
    assert after.energy <= before.energy * (1 + 1e-12)
    if sides != "held":
        assert integral(new) == pytest.approx(integral(old), rel=1e-11)


def test_a_wave_is_carried_in_its_energy_product():
    """In 1D the projection in a(·,·) keeps the values at the coarse vertices."""
    mesh = irregular("line", 4)
    forest = forest_of(mesh)
    meshes = [forest.conforming(forest.changed(forest.roots, np.full(4, n))) for n in (8, 2)]
    (_, old), (_, new) = carry(sh.Wave(mesh, u0=rough), sh.SpaceTimeGalerkin(3, 1), meshes)
    x = new.geometry.mesh.p
    np.testing.assert_allclose(new.evaluate("u", x), old.evaluate("u", x), atol=1e-10)


@pytest.mark.parametrize("element", [None, skfem.ElementDG(skfem.ElementTriP2())])
def test_products_with_the_new_functions_are_exact(element):
    mesh = irregular("triangle", 2)
    lhs = skfem.BilinearForm(lambda u, v, w: dt(u) * v + dot(grad(u), grad(v)))
    meshes = [refine_at_random(forest_of(mesh), seed) for seed in (1, 2)]
    (_, old), (_, new) = carry(
        sh.Forms(mesh, lhs, u0=rough, element=element), sh.SpaceTimeGalerkin(2, 1), meshes
    )
    for weight in (lambda x: 1, lambda x: x[0] * x[1]):
        assert integral(new, weight) == pytest.approx(integral(old, weight), rel=1e-12)


def test_refinement_loses_nothing_on_curved_cells():
    mesh = curved("triangle", 2)
    forest = forest_of(mesh)
    meshes = [refine_at_random(forest, 0, rounds) for rounds in (2, 6)]
    problem = sh.Transport(mesh, (1, 0), u0=rough)
    (_, old), (_, new) = carry(problem, sh.StreamlineDiffusion(3, 3, cells="simplex"), meshes)
    x = np.random.default_rng(0).uniform(size=(2, 100))
    np.testing.assert_allclose(new.evaluate("u", x), old.evaluate("u", x), atol=1e-10)
