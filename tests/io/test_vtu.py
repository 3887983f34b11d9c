"""The .vtu files, as the vtk package and meshio read them."""

import subprocess
import sys

import meshio
import numpy as np
import pytest
import skfem
from exact_runs import MESHES, ExactFrame, ExactRun, exact_run, shuffled_geometry, stretching
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from skfem_hyperbolic.io import vtu
from skfem_hyperbolic.io.spacetime import save_spacetime
from skfem_hyperbolic.io.vtu import FrameWriter
from skfem_hyperbolic.slabs.prisms import VectorFrame
from skfem_hyperbolic.space.geometry import Geometry
from skfem_hyperbolic.space.spaces import LagrangeSpace

INSIDE = np.array([[0.21, 0.33, 0.14], [0.62, 0.09, 0.23], [0.07, 0.18, 0.66]])


def read(path):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def written(frame, folder, **options):
    FrameWriter().write(frame, folder / "frame.vtu", **options)
    return read(folder / "frame.vtu")


def point_data(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


def interpolate(grid, name="u"):
    """By VTK's own shape functions: points, values and Jacobians' signs inside each cell."""
    points, values, signs = [], [], []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        dim, nodes = cell.GetCellDimension(), cell.GetPointIds()
        data = point_data(grid, name)[[nodes.GetId(i) for i in range(nodes.GetNumberOfIds())]]

        def evaluate(X, cell=cell, data=data):
            x, weights = np.zeros(3), np.zeros(len(data))
            cell.EvaluateLocation(reference(0), X, x, weights)
            return x, weights @ data

        for X in INSIDE:
            x, value = evaluate(X)
            steps = [evaluate(X + 1e-3 * step)[0] - x for step in np.eye(3)[:dim]]
            points.append(x[:dim])
            values.append(value)
            signs.append(np.sign(np.linalg.det(np.array(steps)[:, :dim])))
    return np.array(points).T, np.array(values).T, np.array(signs)


def polynomial(degree, time_degree=1):
    def formula(x, t):
        ridge = np.tensordot([0.5, -0.3, 0.2][: len(x)], x, 1)
        return ((0.5 + ridge) ** degree + (degree > 0) * x[-1]) * (1 - 0.7 * t) ** time_degree

    return formula


DEGREES = {1: [0, 1, 2, 3, 7, 20], 2: [0, 1, 2, 3, 4, 6, 9, 20], 3: [1, 2, 3, 4, 5, 8]}
DIMS = dict(zip(MESHES, [1, 2, 2, 3, 3], strict=True))


@pytest.mark.parametrize(("name", "degree"), [(n, p) for n in MESHES for p in DEGREES[DIMS[n]]])
def test_polynomials_are_exact_inside_positive_cells(name, degree, tmp_path):
    geometry = shuffled_geometry(name, cells=6 if name == "line" else 3 if DIMS[name] == 2 else 2)
    assert set(geometry.orientation) == {-1, 1}
    exact = polynomial(degree)
    grid = written(ExactFrame(0.25, geometry, degree, {"u": exact}), tmp_path)
    x, values, signs = interpolate(grid)
    assert grid.GetNumberOfCells() == geometry.count
    assert values == pytest.approx(exact(x, 0.25), abs=1e-8)
    assert (signs > 0).all()
    assert grid.GetNumberOfPoints() == LagrangeSpace(geometry, max(degree, 1)).size
    assert grid.GetFieldData().GetArray("TimeValue").GetValue(0) == 0.25
    other = meshio.read(tmp_path / "frame.vtu")
    assert other.point_data["u"] == pytest.approx(exact(other.points.T[: geometry.dim], 0.25))


@pytest.mark.parametrize("name", list(MESHES)[1:])
@pytest.mark.parametrize("degree", [1, 4])
def test_curved_cells_keep_their_shape_and_values(name, degree, tmp_path):
    geometry = shuffled_geometry(name, curved=True)
    space = LagrangeSpace(geometry, degree)
    frame = VectorFrame(0.0, {"u": space}, {"u": np.random.default_rng(0).normal(size=space.size)})
    x, values, signs = interpolate(written(frame, tmp_path))
    assert values == pytest.approx(frame.evaluate("u", x), abs=1e-8)
    assert (signs > 0).all()


@pytest.mark.parametrize("name", list(MESHES)[1:])
def test_the_probe_filter_finds_the_field(name, tmp_path):
    geometry, exact = shuffled_geometry(name, curved=True), polynomial(2)
    x = np.random.default_rng(0).uniform(0.1, 0.9, (geometry.dim, 20))
    points, probes, probe = vtkPoints(), vtkPolyData(), vtkProbeFilter()
    points.SetData(numpy_to_vtk(np.pad(x, ((0, 3 - len(x)), (0, 0))).T.copy(), deep=True))
    probes.SetPoints(points)
    probe.SetInputData(probes)
    probe.SetSourceData(written(ExactFrame(0.0, geometry, 4, {"u": exact}), tmp_path))
    # VTK locates a point in straight sub-cells, which limits the accuracy. With its default
    # tolerance it misses points that lie well inside a curved cell.
    probe.SetComputeTolerance(False)
    probe.SetTolerance(1e-2)
    probe.Update()
    assert point_data(probe.GetOutput(), "u") == pytest.approx(exact(x, 0), abs=5e-3)


@pytest.mark.parametrize("degree", [21, 64, 256])
def test_lines_of_high_degree_are_split(degree, tmp_path):
    geometry = Geometry(skfem.MeshLine1(np.array([[-1.0, 1.0]]), np.array([[1], [0]])))
    exact = np.polynomial.Chebyshev.basis(degree)
    frame = ExactFrame(0.0, geometry, degree, {"u": lambda x, t: exact(x[0])})
    grid = written(frame, tmp_path, cell_data={"error": np.array([7.0])})
    x, values, signs = interpolate(grid)
    assert values == pytest.approx(exact(x[0]), abs=1e-7)
    assert (signs > 0).all()
    assert list(vtk_to_numpy(grid.GetCellData().GetArray("error"))) == [7] * (len(signs) // 3)


def test_vectors_and_awkward_names(tmp_path):
    names = ["p<1> & \"é\" 'ρ'\n", "flow"]
    formulas = dict(zip(names, [polynomial(1), lambda x, t: 2 * x], strict=True))
    grid = written(ExactFrame(0.0, shuffled_geometry("triangle"), 2, formulas), tmp_path)
    assert grid.GetPointData().GetScalars().GetName() == names[0]
    assert grid.GetPointData().GetVectors().GetName() == "flow"
    assert point_data(grid, "flow") == pytest.approx(2 * vtk_to_numpy(grid.GetPoints().GetData()))
    assert list(meshio.read(tmp_path / "frame.vtu").point_data) == names


def test_a_field_that_turns_discontinuous_keeps_its_jumps(tmp_path):
    def steps(x, t):
        return 1 + t * np.arange(x.shape[1])[:, None] + 0 * x[0]

    geometry, writer = shuffled_geometry("triangle"), FrameWriter()
    for t in 0.0, 1e-6, 0.0:
        writer.write(ExactFrame(t, geometry, 2, {"u": polynomial(1), "c": steps}), tmp_path / "f")
        expected = 1 + t * np.repeat(np.arange(geometry.count), len(INSIDE))
        assert interpolate(read(tmp_path / "f"), "c")[1] == pytest.approx(expected, abs=1e-12)


def test_a_mesh_is_encoded_once(tmp_path, monkeypatch):
    calls, encode = [], vtu.encode_grid
    monkeypatch.setattr(vtu, "encode_grid", lambda *args: calls.append(1) or encode(*args))
    run, writer = exact_run(shuffled_geometry("triangle"), polynomial(2)), FrameWriter()
    for t in run.times:
        writer.write(run.frame(t), tmp_path / "frame.vtu")
    assert len(calls) == 1


@pytest.mark.parametrize("points", [2**17, 2**17 + 1])
def test_arrays_of_whole_and_broken_blocks(points, tmp_path):
    x = np.linspace(0, 1, points)
    frame = ExactFrame(0.0, Geometry(skfem.MeshLine(x)), 1, {"u": lambda x, t: x[0]})
    assert np.allclose(point_data(written(frame, tmp_path), "u"), x)
    assert np.allclose(meshio.read(tmp_path / "frame.vtu").point_data["u"], x)


@pytest.mark.parametrize("name", list(MESHES)[:3])
@pytest.mark.parametrize("degrees", [(1, 0), (1, 6), (2, 2), (3, 1), (2, 4), (5, 3)])
def test_spacetime_cells(name, degrees, tmp_path):
    exact, path = polynomial(*degrees), tmp_path / "new" / "all.VTU"
    save_spacetime(exact_run(shuffled_geometry(name), exact, *degrees, (0, 0.5, 2)), path)
    x, values, signs = interpolate(read(path))
    assert values == pytest.approx(exact(x[:-1], x[-1]), abs=1e-10)
    assert (signs > 0).all()
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(read(path))
    sizes.Update()
    measure = sizes.GetOutput().GetCellData().GetArray("Area" if name == "line" else "Volume")
    assert vtk_to_numpy(measure).sum() == pytest.approx(2)
    assert "u" in meshio.read(path).point_data


@pytest.mark.parametrize("name", list(MESHES)[:3])
def test_spacetime_follows_motion_and_keeps_jumps_between_meshes(name, tmp_path):
    def material(x, t):
        return x / (1 + t**2 / 2)

    moving = stretching(shuffled_geometry(name, curved=name != "line"))
    first = exact_run(moving, material, 1, 0, (0, 1))
    second = exact_run(shuffled_geometry(name, cells=3), lambda x, t: 5 + x, 3, 1, (1, 2))
    save_spacetime(ExactRun(first.parts + second.parts), tmp_path / "all.vtu")
    x, values, _ = interpolate(read(tmp_path / "all.vtu"))
    expected = np.where(x[-1] < 1, material(x[:-1], x[-1]), 5 + x[:-1])
    assert values[: len(expected)] == pytest.approx(expected, abs=1e-10)


def test_spacetime_of_a_3d_run_is_refused(tmp_path):
    run = exact_run(shuffled_geometry("tetrahedron"), polynomial(1))
    with pytest.raises(ValueError, match=r"3D.*\.pvd"):
        save_spacetime(run, tmp_path / "new" / "all.vtu")
    assert not list(tmp_path.iterdir())


def test_writers_import_no_heavy_library():
    code = (
        "import sys, skfem_hyperbolic.io.series; "
        "sys.exit('matplotlib' in sys.modules or 'meshio' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
