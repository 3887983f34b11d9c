import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from samples import ROOT, forest_of, irregular, refine_at_random, uniform

import skfem_hyperbolic as sh
from skfem_hyperbolic.space.geometry import Geometry
from skfem_hyperbolic.space.integration import CellRule, FacetRule
from skfem_hyperbolic.space.location import Locator
from skfem_hyperbolic.space.periodic import Periodicity

SIMPLICES = st.sampled_from(["line", "triangle", "tetrahedron"])


def measure(mesh, facets):
    return FacetRule(Geometry(mesh), facets, 4).dx.sum()


@given(SIMPLICES, st.integers(0, 999))
def test_refinement_conforms_and_keeps_names(kind, seed):
    root = irregular(kind, 2, seed)
    root = root.with_subdomains({"part": np.arange(root.nelements // 2)})
    mesh = refine_at_random(forest_of(root), seed).mesh
    # A hanging vertex would leave facets with one cell inside the domain.
    assert measure(mesh, mesh.boundary_facets()) == pytest.approx(2 * mesh.dim())
    for name, facets in mesh.boundaries.items():
        assert measure(mesh, facets) == pytest.approx(1)
        np.testing.assert_array_equal(
            np.ptp(mesh.p[:, mesh.facets[:, facets]], axis=(1, 2)),
            np.ptp(root.p[:, root.facets[:, root.boundaries[name]]], axis=(1, 2)),
        )
    volumes = [CellRule(Geometry(m), 1).dx[m.subdomains["part"]].sum() for m in (root, mesh)]
    assert volumes[1] == pytest.approx(volumes[0])


@given(SIMPLICES, st.integers(0, 999), st.booleans())
def test_coarsening_gives_back_the_first_mesh(kind, seed, periodic):
    root = irregular(kind, 2, seed)
    forest = forest_of(root, periodic)
    mesh = refine_at_random(forest, seed)
    while len(mesh.starts) > root.nelements:
        coarser = forest.conforming(forest.changed(mesh.leaves, np.full(len(mesh.starts), -1)))
        assert len(coarser.starts) < len(mesh.starts)
        mesh = coarser
    ours, theirs = (np.sort(m.p[:, m.t], axis=1) for m in (mesh.mesh, root))
    np.testing.assert_allclose(ours, theirs, atol=1e-15)


@given(SIMPLICES, st.integers(0, 999), st.integers(1, 3))
def test_periodic_sides_still_match(kind, seed, n):
    mesh = refine_at_random(forest_of(irregular(kind, n, seed), True), seed).mesh
    pairs = Periodicity(Geometry(mesh), True).facet_pairs
    assert measure(mesh, pairs.ravel()) == pytest.approx(measure(mesh, mesh.boundary_facets()))
    assert measure(mesh, mesh.boundary_facets()) == pytest.approx(2 * mesh.dim())


@pytest.mark.parametrize("name", ["lshape", "room"])
def test_deep_refinement_keeps_the_cells_in_shape_and_stays_local(name):
    forest = forest_of(sh.load_mesh(ROOT / f"meshes/{name}.msh"))
    point = Locator(forest.geometry).locate(
        forest.geometry.nodes[:, 7].mean(axis=1, keepdims=True) + 0.01
    )
    shapes = []
    for depth in np.array([[3], [12]]) * forest.dim:
        geometry = Geometry(
            forest.conforming(forest.request(forest.positions(point, depth), depth)).mesh
        )
        shapes.append((geometry.widths / geometry.extents).min())
    assert shapes[1] > 0.7 * shapes[0] > 0.01
    assert geometry.count < 30 * forest.geometry.count


@given(SIMPLICES, st.integers(0, 999))
def test_positions_find_the_cells_of_points(kind, seed):
    forest = forest_of(irregular(kind, 2, seed))
    mesh = refine_at_random(forest, seed)
    points = np.random.default_rng(seed).uniform(size=(forest.dim, 50))
    positions = forest.positions(Locator(forest.geometry).locate(points), np.full(50, 20))
    np.testing.assert_array_equal(
        mesh.holding(positions), Locator(Geometry(mesh.mesh)).locate(points).cells
    )


def test_curved_sides_stay_curved():
    root = sh.load_mesh(ROOT / "meshes/drum.msh")
    forest = forest_of(root)
    mesh = forest.conforming(forest.changed(forest.roots, np.full(root.nelements, 3))).mesh
    assert isinstance(mesh, skfem.MeshTri2)
    assert CellRule(Geometry(mesh), 4).dx.sum() == pytest.approx(
        CellRule(Geometry(root), 4).dx.sum(), rel=1e-13
    )
    assert measure(mesh, mesh.boundaries["rim"]) == pytest.approx(2 * np.pi, rel=1e-5)


def test_other_cells_are_refused():
    with pytest.raises(ValueError, match="not quadrilateral cells; convert"):
        forest_of(uniform("quadrilateral", 2))
