"""Writes exports/: meshes as Gmsh, Netgen and VTK save them, and each writer's own measures.

It needs the packages gmsh, netCDF4, ngsolve and vtk; the tests that read the files do not.
"""

import contextlib
import json
import math
from collections import Counter
from pathlib import Path

import gmsh
import netCDF4
import ngsolve
import numpy as np
import vtk
from make_meshes import rod, sector
from netgen import geom2d, occ
from ngsolve import meshes
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

FOLDER = Path(__file__).with_name("exports")
#: For each file: its cells, and the number of elements and the size of each of its groups.
MEASURES = {}


def gmsh_measures(dim: int) -> dict:
    """The count and the size of the elements in each physical group of this dimension."""
    measures = {}
    for _, group in gmsh.model.getPhysicalGroups(dim):
        count = 0
        size = 0.0
        for entity in gmsh.model.getEntitiesForPhysicalGroup(dim, group):
            for kind in gmsh.model.mesh.getElementTypes(dim, entity):
                points, weights = gmsh.model.mesh.getIntegrationPoints(kind, "Gauss8")
                volumes = gmsh.model.mesh.getJacobians(kind, points, entity)[1]
                sizes = abs(volumes).reshape(-1, len(weights)) @ weights
                count += len(sizes)
                size += sizes.sum()
        measures[group, gmsh.model.getPhysicalName(dim, group)] = [count, size]
    return measures


def start_gmsh(build, *arguments, **options: float) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 1)
    # Without this, Medit and Nastran files carry the numbers of entities and not of groups.
    gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    build(*arguments)
    gmsh.model.mesh.generate(3)


def record_gmsh(name: str) -> None:
    dim = gmsh.model.getDimension()
    by_name = name.endswith((".inp", ".med", ".su2", ".msh"))
    cells, sides = (
        {key[1] if by_name else str(key[0]): value for key, value in gmsh_measures(own).items()}
        for own in (dim, dim - 1)
    )
    MEASURES[name] = {
        "cells": sum(count for count, _ in cells.values()),
        "size": sum(size for _, size in cells.values()),
        "subdomains": {} if name.endswith(".su2") else cells,
        "boundaries": sides,
    }


def from_gmsh(name: str, extensions: str, *arguments, **options: float) -> None:
    start_gmsh(sector, *arguments, **options)
    for extension in extensions.split():
        # The file's own name goes into some headers, so it is written without its folder.
        gmsh.write(f"gmsh_{name}.{extension}")
        record_gmsh(f"gmsh_{name}.{extension}")
    gmsh.finalize()


def gmsh_specialities() -> None:
    start_gmsh(rod, ElementOrder=10)
    gmsh.write("gmsh_line11.msh")
    record_gmsh("gmsh_line11.msh")
    gmsh.finalize()
    for version, binary in [(2.2, 0), (4.1, 0), (4.1, 1)]:
        label = f"{10 * version:.0f}" + binary * "_binary"
        start_gmsh(sector, False, MshFileVersion=version, Binary=binary)
        name = f"gmsh_view_{label}.msh"
        gmsh.write(name)
        record_gmsh(name)
        nodes = gmsh.model.mesh.getNodes()[0]
        view = gmsh.view.add("speed")
        gmsh.view.addHomogeneousModelData(view, 0, "", "NodeData", nodes, np.ones(len(nodes)))
        gmsh.view.write(view, name, append=True)
        gmsh.model.mesh.partition(2)
        gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 1)
        gmsh.write(f"split_{label}.msh")
        gmsh.finalize()


def from_netgen(name: str, saved, second_order: bool = False) -> None:
    if second_order:
        saved.SecondOrder()
    saved.Save(f"netgen_{name}")
    mesh = ngsolve.Mesh(saved)
    groups = []
    for kind, region in [(ngsolve.VOL, mesh.Materials), (ngsolve.BND, mesh.Boundaries)]:
        counts = Counter(element.mat for element in mesh.Elements(kind))
        groups.append(
            {
                key: [count, ngsolve.Integrate(1, mesh, order=8, definedon=region(key))]
                for key, count in counts.items()
            }
        )
    MEASURES[f"netgen_{name}"] = {
        "cells": mesh.ne,
        "size": ngsolve.Integrate(1, mesh, order=8),
        "subdomains": groups[0],
        "boundaries": groups[1],
    }


def netgen_meshes() -> None:
    plane = geom2d.SplineGeometry()
    plane.AddRectangle((0, 0), (3, 2), bcs=["wall", "out let", "wall", "inlet"], leftdomain=2)
    plane.AddCircle((1, 1), 0.5, leftdomain=1, rightdomain=2, bc="rim")
    plane.SetMaterial(1, "core")
    plane.SetMaterial(2, "light air")
    from_netgen("triangle3.vol", plane.GenerateMesh(maxh=2))
    from_netgen("triangle6.vol.gz", plane.GenerateMesh(maxh=2), second_order=True)

    left = occ.Box((0, 0, 0), (1, 1, 1)).mat("air")
    right = occ.Box((1, 0, 0), (3, 1, 1)).mat("rock")
    left.faces.Min(occ.X).name = "inlet"
    right.faces.Max(occ.Z).name = "top"
    solid = occ.OCCGeometry(occ.Glue([left, right]))
    from_netgen("tetra4.vol.gz", solid.GenerateMesh(maxh=3))
    from_netgen("tetra10.vol.gz", solid.GenerateMesh(maxh=3), second_order=True)

    from_netgen("line2.vol", meshes.Make1DMesh(3, mapping=lambda x: x * x).ngmesh)
    quads = meshes.MakeStructured2DMesh(True, 2, 1, mapping=lambda x, y: (x, y + x * y))
    from_netgen("quad8.vol", quads.ngmesh, second_order=True)
    bricks = meshes.MakeStructured3DMesh(True, 2, 1, 1, mapping=lambda x, y, z: (x, 2 * y, 3 * z))
    bricks.ngmesh.SetMaterial(1, "brick")
    from_netgen("hexahedron20.vol", bricks.ngmesh, second_order=True)


def with_materials(data: vtk.vtkDataSet) -> vtk.vtkDataSet:
    """Add the cell field `material`, among arrays of all the other kinds."""
    cells = data.GetNumberOfCells()
    arrays = {
        "material": np.arange(cells, dtype=np.int32) % 3,
        "wave speed": np.linspace(1.5, 2.5, cells),
    }
    for name, values in arrays.items():
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        data.GetCellData().AddArray(array)
    normals = numpy_to_vtk(np.ones((data.GetNumberOfPoints(), 3), np.float32), deep=True)
    normals.SetName("normals")
    normals.SetComponentName(1, "north")
    normals.GetRange(-1)
    data.GetPointData().SetNormals(normals)
    notes = vtk.vtkStringArray()
    notes.SetName("notes")
    for note in ("two words", "", 70 * "x"):
        notes.InsertNextValue(note)
    data.GetFieldData().AddArray(notes)
    return data


def vtk_sizes(data: vtk.vtkDataSet) -> np.ndarray:
    measure = vtk.vtkCellSizeFilter()
    measure.SetInputData(data)
    measure.Update()
    fields = measure.GetOutput().GetCellData()
    return sum(vtk_to_numpy(fields.GetArray(key)) for key in ("Length", "Area", "Volume"))


def exodus_from_vtk(name: str, data: vtk.vtkDataSet) -> None:
    blocks = vtk.vtkPartitionedDataSetCollection()
    blocks.SetPartition(0, 0, data)
    blocks.GetMetaData(0).Set(vtk.vtkCompositeDataSet.NAME(), "rock")
    writer = vtk.vtkIOSSWriter()
    writer.SetFileName(f"vtk_{name}")
    writer.SetInputData(blocks)
    writer.Write()
    with netCDF4.Dataset(f"vtk_{name}", "a") as file:
        # These describe the computer that wrote the file.
        file["info_records"][:] = b" "
    cells = data.GetNumberOfCells()
    size = math.fsum(vtk_sizes(data))
    subdomains = {"rock": [cells, size]}
    MEASURES[f"vtk_{name}"] = {
        "cells": cells,
        "size": size,
        "subdomains": subdomains,
        "boundaries": {},
    }


def from_vtk(name: str, data: vtk.vtkDataSet, *settings: str | tuple[str, int]) -> None:
    writers = {".vtu": vtk.vtkXMLUnstructuredGridWriter, ".xmf": vtk.vtkXdmfWriter}
    writer = writers.get(Path(name).suffix, vtk.vtkDataSetWriter)()
    for setting in settings:
        method, *arguments = [setting] if isinstance(setting, str) else setting
        getattr(writer, method)(*arguments)
    writer.SetFileName(f"vtk_{name}")
    writer.SetInputData(with_materials(data))
    if name.endswith(".xmf"):
        # This writer takes no strings.
        data.GetFieldData().Initialize()
    writer.Write()
    sizes = vtk_sizes(data)
    materials = vtk_to_numpy(data.GetCellData().GetArray("material"))
    MEASURES[f"vtk_{name}"] = {
        "cells": data.GetNumberOfCells(),
        "size": math.fsum(sizes),
        "subdomains": {
            str(tag): [int((materials == tag).sum()), math.fsum(sizes[materials == tag])]
            for tag in np.unique(materials)
        },
        "boundaries": {},
    }


def vtk_cells(kind: int, order: int = 1) -> vtk.vtkDataSet:
    source = vtk.vtkCellTypeSource()
    source.SetCellType(kind)
    source.SetCellOrder(order)
    source.SetBlocksDimensions(2, 1, 1)
    source.Update()
    cells = source.GetOutput()
    cells.GetPointData().Initialize()
    return cells


def vtk_meshes() -> None:
    old = ("SetFileVersion", 42)
    from_vtk("triangle3.vtk", vtk_cells(vtk.VTK_TRIANGLE))
    from_vtk("tetra10.vtk", vtk_cells(vtk.VTK_QUADRATIC_TETRA), "SetFileTypeToBinary")
    from_vtk("quad8.vtk", vtk_cells(vtk.VTK_QUADRATIC_QUAD), old, "SetFileTypeToBinary")
    from_vtk("hexahedron20.vtk", vtk_cells(vtk.VTK_QUADRATIC_HEXAHEDRON), old)
    from_vtk("ascii.vtu", vtk_cells(vtk.VTK_QUADRATIC_TRIANGLE), "SetDataModeToAscii")
    from_vtk("appended.vtu", vtk_cells(vtk.VTK_TRIQUADRATIC_HEXAHEDRON), ("SetBlockSize", 64))
    from_vtk("raw.vtu", vtk_cells(vtk.VTK_TETRA), "EncodeAppendedDataOff")
    plain = ("SetCompressorTypeToNone", "SetHeaderTypeToUInt64")
    from_vtk("raw_plain.vtu", vtk_cells(vtk.VTK_HEXAHEDRON), "EncodeAppendedDataOff", *plain)
    from_vtk("appended_plain.vtu", vtk_cells(vtk.VTK_LAGRANGE_CURVE, 4), *plain)
    inline = "SetDataModeToBinary"
    from_vtk("big_endian.vtu", vtk_cells(vtk.VTK_QUAD), inline, "SetByteOrderToBigEndian", *plain)
    lagrange = vtk_cells(vtk.VTK_LAGRANGE_QUADRILATERAL, 2)
    from_vtk("lzma.vtu", lagrange, inline, "SetCompressorTypeToLZMA")
    from_vtk("tetra4.xmf", vtk_cells(vtk.VTK_TETRA))
    exodus_from_vtk("tetra10.exo", vtk_cells(vtk.VTK_QUADRATIC_TETRA))
    exodus_from_vtk("hexahedron27.exo", vtk_cells(vtk.VTK_TRIQUADRATIC_HEXAHEDRON))

    image = vtk.vtkImageData()
    image.SetDimensions(4, 3, 2)
    image.SetSpacing(1, 2, 3)
    from_vtk("image.vtk", image)
    voxels = vtk.vtkAppendFilter()
    voxels.AddInputData(image)
    voxels.Update()
    from_vtk("voxels.vtu", voxels.GetOutput())
    grid = vtk.vtkRectilinearGrid()
    grid.SetDimensions(3, 1, 3)
    grid.SetXCoordinates(numpy_to_vtk(np.array([0.0, 1, 3]), deep=True))
    grid.SetYCoordinates(numpy_to_vtk(np.array([5.0]), deep=True))
    grid.SetZCoordinates(numpy_to_vtk(np.array([0.0, 4, 5]), deep=True))
    from_vtk("rectilinear.vtk", grid, "SetFileTypeToBinary")
    plane = vtk.vtkPlaneSource()
    plane.SetResolution(2, 2)
    plane.Update()
    from_vtk("polygons.vtk", plane.GetOutput())


def main() -> None:
    second = {"ElementOrder": 2}
    partial = {"ElementOrder": 2, "SecondOrderIncomplete": 1}
    from_gmsh("triangle3", "inp bdf mesh su2 vtk med", False)
    from_gmsh("triangle6", "inp bdf mesh", False, **second, BdfFieldFormat=0)
    from_gmsh("quad8", "inp bdf", True, **partial, BdfFieldFormat=2)
    from_gmsh("quad9", "inp bdf mesh med", True, **second)
    from_gmsh("tetra4", "su2 vtk", False, 1, Binary=1)
    from_gmsh("tetra10", "inp bdf mesh med", False, 1, **second)
    from_gmsh("hexahedron8", "su2 mesh", True, 1)
    from_gmsh("hexahedron20", "inp bdf med", True, 1, **partial, BdfFieldFormat=2)
    from_gmsh("hexahedron27", "inp bdf mesh su2 med", True, 1, **second)
    gmsh_specialities()
    netgen_meshes()
    vtk_meshes()
    lines = [f"{json.dumps(name)}: {json.dumps(values)}" for name, values in MEASURES.items()]
    Path("measures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with contextlib.chdir(FOLDER):
        main()
