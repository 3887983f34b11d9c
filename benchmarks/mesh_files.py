"""Loading a mesh of a million cells from each format, and checking meshes for hanging nodes."""

import json
import resource
import sys
import tempfile
import time
from pathlib import Path

import meshio
import numpy as np
import skfem
from processes import in_new_process
from scipy.io import netcdf_file
from skfem.io.json import to_file

import skfem_hyperbolic as sh
from skfem_hyperbolic.space.conformity import touching_facets
from skfem_hyperbolic.space.geometry import Geometry

# A cube of n³ × 6 tetrahedra has about 125 thousand cells, and a million.
SIDES = (28, 55)
MESHIO_OPTIONS = {
    "msh": {"file_format": "gmsh", "binary": False},
    "inp": {},
    "bdf": {},
    "mesh": {},
    "vol": {},
    "med": {},
    "xdmf": {},
    "vtk": {"binary": False},
    "vtu": {},
}


def cube(side: int) -> skfem.MeshTet:
    return skfem.MeshTet.init_tensor(*[np.arange(side + 1.0)] * 3)


def write_su2(path: Path, mesh: skfem.MeshTet) -> None:
    with path.open("w") as file:
        file.write(f"NDIME= 3\nNELEM= {mesh.nelements}\n")
        np.savetxt(file, mesh.t.T, "10 %d %d %d %d")
        file.write(f"NPOIN= {mesh.nvertices}\n")
        np.savetxt(file, mesh.p.T)


def write_exodus(path: Path, mesh: skfem.MeshTet) -> None:
    sizes = {"num_dim": 3, "num_nodes": mesh.nvertices, "num_elem": mesh.nelements}
    with netcdf_file(path, "w", version=2) as file:
        for name, size in (sizes | {"num_el_blk": 1, "num_nod_per_el1": 4}).items():
            file.createDimension(name, size)
        file.createVariable("coord", "d", ("num_dim", "num_nodes"))[:] = mesh.p
        file.createVariable("eb_prop1", "i", ("num_el_blk",))[:] = 1
        cells = file.createVariable("connect1", "i", ("num_elem", "num_nod_per_el1"))
        cells[:] = mesh.t.T + 1
        cells.elem_type = "TETRA"


def write(path: Path, mesh: skfem.MeshTet) -> None:
    extension = path.suffix[1:]
    if extension in MESHIO_OPTIONS:
        meshio.write(path, meshio.Mesh(mesh.p.T, {"tetra": mesh.t.T}), **MESHIO_OPTIONS[extension])
    elif extension == "json":
        to_file(mesh, path)
    else:
        {"su2": write_su2, "e": write_exodus}[extension](path, mesh)


def load(path: str) -> tuple[int, float, float]:
    """The cells, the seconds, and the peak of the process in MB."""
    clock = time.process_time()
    mesh = sh.load_mesh(path)
    seconds = time.process_time() - clock
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return mesh.nelements, seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def loading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for extension in [*MESHIO_OPTIONS, "su2", "e", "json"]:
            columns = []
            for side in SIDES:
                path = Path(folder) / f"cube.{extension}"
                # A new process starts with the peak of its parent, so this one stays small.
                in_new_process(__file__, str(path), side)
                cells, seconds, peak = in_new_process(__file__, str(path))
                columns.append(f"{cells:7} cells {seconds:5.1f} s {peak:5.0f} MB")
            print(f".{extension:5}", " | ".join(columns), flush=True)


def conformity() -> None:
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    axis = np.linspace(0, 1, 201)
    plate = skfem.MeshTet.init_tensor(axis, axis, [0, 1e-4])
    half = cube(27)
    meshes = {
        "small disk": skfem.MeshTri.init_circle(3),
        "large disk": skfem.MeshTri.init_circle(8),
        "cube": cube(40),
        "ball": skfem.MeshTet.init_ball(5),
        "tilted plate, one cell thick": skfem.MeshTet(turn @ plate.p, plate.t),
        "two cubes, not joined": half + half.translated((27, 0.5, 0.5)),
    }
    for name, mesh in meshes.items():
        clock = time.process_time()
        geometry = Geometry(mesh)
        mesh.boundary_facets()
        before = time.process_time() - clock
        found = touching_facets(geometry)
        seconds = time.process_time() - clock - before
        print(
            f"{name}: {mesh.nelements} cells, {len(found)} facets found in {1e3 * seconds:.1f} ms, "
            f"beside {1e3 * before:.1f} ms for its geometry and facets"
        )


def main() -> None:
    """Print the processor time and the memory of loading, and the time of the check."""
    if sys.argv[1:2] == ["--one"]:
        path, *sides = json.loads(sys.argv[2])
        print(json.dumps(write(Path(path), cube(*sides)) if sides else load(path)))
    else:
        loading()
        conformity()


if __name__ == "__main__":
    main()
