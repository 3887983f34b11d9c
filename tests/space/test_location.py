import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from samples import KINDS, ROOT, curved, irregular

import skfem_hyperbolic as sh
from skfem_hyperbolic.space.geometry import Geometry
from skfem_hyperbolic.space.location import Locator


def assert_found(mesh, points, tolerance=1e-12):
    geometry = Geometry(mesh)
    location = Locator(geometry).locate(points)
    back = mesh.mapping().F(location.X[:, :, None], location.cells)[:, :, 0]
    np.testing.assert_allclose(back, points, rtol=0, atol=tolerance)
    return geometry.cell.barycentric(location.X).min()


@given(st.sampled_from(KINDS), st.booleans(), st.integers(0, 99))
def test_nodes_midpoints_and_random_points_are_found(kind, bend, seed):
    mesh = (curved if bend and kind != "line" else irregular)(kind, 3, seed)
    inside = np.random.default_rng(seed).uniform(size=(mesh.dim(), 200))
    points = np.hstack([inside, mesh.p, mesh.p[:, mesh.facets].mean(axis=1)])
    assert assert_found(mesh, points) > -1e-9


@pytest.mark.parametrize("kind", KINDS[:3])
def test_far_from_the_origin(kind):
    mesh = irregular(kind, 20)
    mesh = mesh.translated([5e6] * mesh.dim())
    points = np.hstack([mesh.p, mesh.p[:, mesh.facets].mean(axis=1)])
    assert assert_found(mesh, points, 1e-8) > -1e-6


def test_many_points_on_a_graded_mesh_of_thin_cells():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1, 301) ** 4, np.linspace(0, 1, 51))
    assert assert_found(mesh, np.random.default_rng(0).uniform(size=(2, 30000)) ** 3) > -1e-9


def test_the_true_rim_of_a_curved_mesh_is_inside():
    angle = np.linspace(0, 2 * np.pi, 500)
    rim = np.array([np.cos(angle), np.sin(angle)])
    assert assert_found(sh.load_mesh(ROOT / "meshes/drum.msh"), rim) > -1e-3


@pytest.mark.parametrize("point", [(0.5, -0.5), (1e-6, -0.5), (3.0, 0.0), (1e300, 0.0)])
def test_points_outside_are_refused(point):
    locator = Locator(Geometry(sh.load_mesh(ROOT / "meshes/lshape.msh")))
    with pytest.raises(ValueError, match="outside the mesh"):
        locator.locate(np.array(point)[:, None])
