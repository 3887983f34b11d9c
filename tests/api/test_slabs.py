import matplotlib.pyplot as plt
import numpy as np
import pytest
import skfem
import vtk
from samples import KINDS, irregular, sway, uniform
from skfem import BilinearForm, Functional, LinearForm
from skfem.helpers import div, dot, grad
from skfem.models import mass
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

SLABS = [(kind, "prism") for kind in KINDS] + [(kind, "simplex") for kind in KINDS[:2]]


@pytest.mark.parametrize(("kind", "cells"), SLABS)
def test_integrals_over_a_thin_late_slab(kind, cells):
    mesh, k = irregular(kind, 2), 1e-3
    basis = sh.SlabBasis(sh.SlabMesh(mesh, 10, 10 + k, cells), 1, 1)
    time = Functional(lambda w: w.t * w.x[0])
    assert time.assemble(basis) == pytest.approx(k * (10 + k / 2) / 2)
    assert time.assemble(basis.bottom()) == pytest.approx(5)
    assert time.assemble(basis.top()) == pytest.approx(5 + k / 2)
    assert time.assemble(basis.sides("right")) == pytest.approx(k * (10 + k / 2))
    flux = Functional(lambda w: dot(w.x, w.n))
    assert flux.assemble(basis.sides()) == pytest.approx(mesh.dim() * k)


@pytest.mark.parametrize(("kind", "cells"), SLABS)
def test_functions_are_continuous_so_that_integration_by_parts_holds(kind, cells):
    basis = sh.SlabBasis(sh.SlabMesh(irregular(kind, 2), 0.5, 0.8, cells), 2, 2)
    a, b = np.random.default_rng(0).normal(size=(2, basis.N))

    def integral(form, where):
        return Functional(form).assemble(where, u=a, z=b)

    inside = integral(
        lambda w: (dt(w.u) + grad(w.u)[0]) * w.z + w.u * (dt(w.z) + grad(w.z)[0]), basis
    )
    ends = [integral(lambda w: w.u * w.z, level) for level in (basis.top(), basis.bottom())]
    walls = integral(lambda w: w.u * w.z * w.n[0], basis.sides())
    assert inside == pytest.approx(ends[0] - ends[1] + walls, abs=1e-11)


@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_an_own_loop_agrees_with_solve(cells):
    mesh = irregular("triangle", 2)
    lhs = BilinearForm(lambda u, v, w: dt(u) * v + (1 + w.t) * w.h * dot(grad(u), grad(v)))
    rhs = LinearForm(lambda v, w: np.sin(w.t) * w.x[0] * v)
    problem = sh.Forms(mesh, lhs, rhs, u0=lambda x: x[0] ** 2, boundary={"left": sh.Dirichlet()})
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(2, 2, cells=cells), times=[0, 0.2, 0.5])
    u = solution.snapshot(0).u
    for t0, t1 in (0, 0.2), (0.2, 0.5):
        basis = sh.SlabBasis(sh.SlabMesh(mesh, t0, t1, cells), 2, 2)
        jump = mass.assemble(basis.bottom())
        system = lhs.assemble(basis) + jump, rhs.assemble(basis) + jump @ basis.extend(u)
        u = basis.final(skfem.solve(*skfem.condense(*system, D=basis.get_dofs("left"))))
    np.testing.assert_allclose(u, solution.snapshot().u, atol=1e-12)


def test_a_composite_element():
    element = skfem.ElementTriRT1() * skfem.ElementTriP0()
    basis = sh.SlabBasis(sh.SlabMesh(uniform("triangle", 2), 0, 2), 1, 1, element=element)
    u = np.random.default_rng(0).normal(size=basis.spatial.N)
    form = BilinearForm(lambda s, p, r, q, w: dot(s, r) + div(s) * q)
    expected = 2 * u @ form.assemble(basis.spatial) @ u
    assert basis.extend(u) @ form.assemble(basis) @ basis.extend(u) == pytest.approx(expected)
    np.testing.assert_allclose(basis.final(basis.extend(u)), u)


def read(path):
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize(("kind", "cells"), SLABS[:3] + SLABS[5:])
def test_slab_meshes_are_saved_and_drawn(kind, cells, tmp_path):
    mesh = irregular(kind, 3)
    slab, dim = sh.SlabMesh(mesh, 1, 1.5, cells), mesh.dim()
    slab.save(tmp_path / "slab.vtu")
    sizes = vtk.vtkCellSizeFilter()
    sizes.SetInputData(read(tmp_path / "slab.vtu"))
    sizes.Update()
    measures = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(["Area", "Volume"][dim - 1]))
    assert len(measures) == mesh.nelements * (dim + 1 if cells == "simplex" else 1)
    assert measures.min() > 0
    assert measures.sum() == pytest.approx(0.5)
    ax = slab.plot()
    assert (ax.get_ylim() if dim == 1 else ax.get_zlim()) == (1, 1.5)
    plt.close("all")


@pytest.mark.parametrize("motion", [None, lambda X, t: X + 0.1 * t])
@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_the_space_time_file_holds_the_solution(kind, cells, motion, tmp_path):
    def exact(x, t):
        return (x[0] - t) ** 2

    mesh = irregular(kind, 2)
    dim = mesh.dim()
    problem = sh.Transport(mesh, (1, 0)[:dim], u0=exact, inflow=exact, motion=motion)
    solution = sh.solve(problem, sh.StreamlineDiffusion(2, 2, cells=cells), t_end=1, steps=2)
    solution.save(tmp_path / "run.vtu")
    points = np.random.default_rng(0).uniform(0.15, 0.95, (40, 3)) * (np.arange(3) <= dim)
    cloud, where = vtk.vtkPolyData(), vtk.vtkPoints()
    where.SetData(numpy_to_vtk(points))
    cloud.SetPoints(where)
    probe = vtk.vtkProbeFilter()
    probe.SetInputData(cloud)
    probe.SetSourceData(read(tmp_path / "run.vtu"))
    probe.Update()
    values = vtk_to_numpy(probe.GetOutput().GetPointData().GetArray("u"))
    np.testing.assert_allclose(values, exact(points.T, points[:, dim]), atol=1e-6)


@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_a_moving_run_has_series_and_pictures(cells, tmp_path):
    problem = sh.Transport(irregular("triangle", 2), (1, 0), u0=1, inflow=1, motion=sway)
    method = sh.StreamlineDiffusion(1, 1, cells=cells)
    solution = sh.solve(problem, method, t_end=1, steps=2, output=tmp_path / "a.pvd", frames=2)
    points = vtk_to_numpy(read(tmp_path / "a_frames" / "frame_000001.vtu").GetPoints().GetData())
    np.testing.assert_allclose(points[:, :2].max(axis=0), sway(problem.mesh.p, 1.0).max(axis=1))
    assert solution.plot(0.3).get_title() == "t = 0.3"
    plt.close("all")


@skfem.BilinearForm
def uneven(u, v, w):
    return (w.c * dt(u) + w.t * grad(u)[0]) * (v + w.h * dt(v)) + w.z * w.x[0] * u * grad(v)[-1]


@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize("periodic", [False, (0,)])
def test_the_fast_assembler_agrees_with_scikit_fems_loop(periodic, cells):
    slab = sh.SlabMesh(irregular("triangle", 2), 1, 1.3, cells, periodic=periodic)
    whole = sh.SlabBasis(slab, 2, 2)
    z = np.random.default_rng(0).normal(size=whole.N)
    load = skfem.LinearForm(lambda v, w: w.c * dt(w.z) * v + w.t * grad(v)[0])
    total = skfem.Functional(lambda w: w.c * w.z**2 * w.t)
    for basis in (whole, whole.bottom(), whole.top(), whole.sides(), whole.sides("top").bottom()):
        assert (
            abs(basis.assemble(uneven, c=2, z=z) - uneven.assemble(basis, c=2, z=z)).max() < 1e-11
        )
        for form in (load, total):
            theirs = form.assemble(basis, c=2, z=z)
            np.testing.assert_allclose(basis.assemble(form, c=2, z=z), theirs, atol=1e-10)


@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_projection_and_probes_reproduce_a_polynomial(cells):
    def g(x, t):
        return x[0] * t - x[1] ** 2 + t

    basis = sh.SlabBasis(sh.SlabMesh(irregular("triangle", 3), 1, 2, cells), 2, 2)
    u = basis.project(g)
    *x, t = np.random.default_rng(0).uniform(size=(3, 40)) + np.array([[0], [0], [1]])
    np.testing.assert_allclose(basis.probes(x, t) @ u, g(x, t), atol=1e-11)
    np.testing.assert_allclose(basis.probes([*x, t]) @ u, g(x, t), atol=1e-11)
    np.testing.assert_allclose(basis.probes(x) @ u, g(x, 2), atol=1e-11)
    with pytest.raises(ValueError, match="within the slab"):
        basis.probes(x, 2.5)


def test_projection_and_probes_of_several_fields():
    element = skfem.ElementTriN1() * skfem.ElementTriP1()
    basis = sh.SlabBasis(sh.SlabMesh(uniform("triangle", 2), 0, 1), 1, 1, element=element)
    u = basis.project((lambda x, t: (t * x[1], -t * x[0]), lambda x: x[0]))
    np.testing.assert_allclose(basis.probes([0.2, 0.7], 0.5) @ u, [0.35, -0.1, 0.2], atol=1e-12)


def test_an_own_loop_with_interior_and_periodic_facets():
    """Upwind discontinuous Galerkin carries a wave once round a ring."""
    mesh = irregular("line", 8)
    element = skfem.ElementDG(sh.ElementLobatto(mesh, 4))
    basis = sh.SlabBasis(sh.SlabMesh(mesh, 0, 0.125, periodic=True), 4, 4, element=element)

    @skfem.BilinearForm
    def upwind(u, v, w):
        return np.where((w.n[0] > 0) == (w.idx[0] == 0), w.n[0], 0) * u * (-1) ** w.idx[1] * v

    jump = basis.bottom().assemble(skfem.BilinearForm(lambda u, v, w: u * v))
    inside = basis.assemble(skfem.BilinearForm(lambda u, v, w: dt(u) * v - u * grad(v)[0]))
    matrix = inside + basis.interior().assemble(upwind) + jump
    u = start = basis.final(basis.project(lambda x: np.sin(2 * np.pi * x[0])))
    for _ in range(8):
        u = basis.final(skfem.solve(matrix, jump @ basis.extend(u)))
    np.testing.assert_allclose(u, start, atol=2e-4)
    assert not len(basis.get_dofs())
