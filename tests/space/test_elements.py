from itertools import product
from math import comb, factorial, prod

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from samples import KINDS, curved, irregular, uniform
from skfem.models import laplace, mass

import skfem_hyperbolic as sh
from skfem_hyperbolic.space.cells import reference_cell
from skfem_hyperbolic.space.geometry import Geometry
from skfem_hyperbolic.space.integration import FacetRule

ELEMENTS = (sh.ElementLobatto, sh.ElementBernstein)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", [0, 5, 9, 24])
def test_quadrature_integrates_monomials(kind, order):
    cell = reference_cell(kind)
    X, weights = cell.quadrature(order)
    assert (weights > 0).all()
    for powers in product({0, 1, order // 3, order // 2, order}, repeat=cell.dim):
        if sum(powers) <= order:
            exact = 1 / prod(n + 1 for n in powers)
            if cell.simplex:
                exact = prod(map(factorial, powers)) / factorial(sum(powers) + cell.dim)
            value = weights @ (X.T**powers).prod(axis=1)
            assert value == pytest.approx(exact, rel=1e-12)


@given(st.sampled_from(KINDS[1:]), st.sampled_from(ELEMENTS), st.integers(1, 4), st.integers(0, 99))
def test_functions_are_continuous_however_cells_are_numbered(kind, element, degree, seed):
    mesh = irregular(kind, 2, seed)
    element = element(mesh, degree)
    sides = [skfem.InteriorFacetBasis(mesh, element, side=i, intorder=3) for i in (0, 1)]
    vector = np.random.default_rng(seed).normal(size=sides[0].N)
    np.testing.assert_allclose(*(side.interpolate(vector) for side in sides), atol=1e-9)


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("kind", KINDS)
def test_poisson_with_plain_scikit_fem(kind, element):
    mesh = irregular(kind, 2)
    basis = skfem.Basis(mesh, element(kind, 3))

    def exact(x):
        return x[0] ** 3 + x[0] * x[-1]

    load = skfem.LinearForm(lambda v, w: -(6 * w.x[0] + 2 * (len(w.x) == 1)) * v).assemble(basis)
    system = skfem.condense(laplace.assemble(basis), load, basis.project(exact), D=basis.get_dofs())
    values = basis.interpolate(skfem.solve(*system))
    np.testing.assert_allclose(values, exact(basis.global_coordinates()), atol=1e-9)


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize(
    ("kind", "degree"), [*((k, 12) for k in KINDS[:3]), ("tetrahedron", 6), ("hexahedron", 6)]
)
def test_high_degrees_hold_their_polynomials(kind, degree, element):
    mesh = uniform(kind, 1)
    element = element(mesh, degree)
    basis = skfem.Basis(mesh, element, quadrature=element.quadrature())
    table = np.array([function[0][0] for function in basis.basis])
    slopes = np.array([function[0].grad[0, 0] for function in basis.basis])
    s = np.array(basis.global_coordinates())[:, 0].mean(axis=0)
    coefficients = np.linalg.lstsq(table.T, s**degree)[0]
    np.testing.assert_allclose(coefficients @ table, s**degree, atol=1e-11)
    exact = degree * s ** (degree - 1) / mesh.dim()
    np.testing.assert_allclose(coefficients @ slopes, exact, atol=1e-8)


def test_bernstein_functions_are_the_papers():
    x = np.linspace(0, 1, 7)
    element = sh.ElementBernstein("line", 4)
    for function, i in enumerate([0, 4, 1, 2, 3]):
        expected = comb(4, i) * x**i * (1 - x) ** (4 - i)
        np.testing.assert_allclose(element.lbasis(x[None], function)[0], expected, atol=1e-15)


def test_an_element_serves_other_points_and_meshes_in_turn():
    element = sh.ElementLobatto("triangle", 4)
    for seed in (1, 2):
        mesh = irregular("triangle", 3, seed)
        basis = skfem.Basis(mesh, element)
        x = np.random.default_rng(seed).uniform(0.1, 0.9, (2, 5))
        np.testing.assert_allclose(basis.probes(x) @ element.locations(mesh)[0] ** 4, x[0] ** 4)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("make", [irregular, curved])
def test_batched_matrices_equal_scikit_fems(kind, make):
    mesh = make(kind, 2)
    slab = sh.SlabBasis(sh.SlabMesh(mesh, 0, 1), 3, 0)
    element = sh.ElementLobatto(mesh, 3)
    basis = skfem.Basis(mesh, element, quadrature=element.quadrature(8))
    theirs = np.random.default_rng(0).normal(size=basis.N)
    ours = slab.extend(theirs)
    for form in (mass, laplace):
        product = ours @ slab.assemble(form) @ ours
        assert product == pytest.approx(theirs @ form.assemble(basis) @ theirs, rel=1e-11)


@pytest.mark.parametrize("kind", KINDS)
def test_facet_normals_obey_the_divergence_theorem(kind):
    mesh = irregular(kind, 3)
    rule = FacetRule(Geometry(mesh), mesh.boundary_facets(), 4)
    assert (rule.x**3 * rule.normals * rule.dx).sum() == pytest.approx(mesh.dim())
