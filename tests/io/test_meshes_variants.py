"""Each format as editors save it, and after seeded truncations and mutations."""

import codecs
import re
import shutil
import traceback
import warnings

import meshio
import numpy as np
import pytest
import skfem
from mesh_checks import EXPORTS
from mesh_writers import write_exodus, write_med, write_xdmf
from skfem.io.json import to_file

from skfem_hyperbolic import load_mesh

ASSEMBLY = """*Part, name=p
*Node
1, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
*Element, type=CPS3, elset="ring"
1, 1, 2,
3
2, 1, 3, 4
*Elset, elset=both, generate
1, 2, 1
*End Part
*Assembly, name=a
*Instance, name=i, part=p
2., 0., 0.
0., 0., 0., 0., 0., 1., 30.
*End Instance
*Elset, elset=one, instance=i
1, ring
*Surface, name=outer
i.1, S2
*End Assembly
"""
SYSTEMS = """$ outer ring
CORD2C,1,0,0.,0.,0.,0.,0.,1.,+A
+A,1.,0.,0.
GRID,1,1,1.,0.
GRID,2,1,2.,0.
GRID*   3               1               2.              9.+1
*       0.
GRID    4       1       1.      90.
CORD1R,2,1,2,3
CQUAD8,1,5,1,2,3,4
"""
EXPORTED = ["gmsh_triangle3.inp", "gmsh_hexahedron20.bdf", "gmsh_triangle3.su2"]
EXPORTED += ["gmsh_triangle3.mesh", "gmsh_triangle3.vtk", "gmsh_view_41.msh", "gmsh_view_22.msh"]
EXPORTED += ["netgen_triangle3.vol", "vtk_triangle3.vtk", "vtk_image.vtk", "vtk_polygons.vtk"]
EXPORTED += ["vtk_ascii.vtu", "vtk_appended.vtu", "vtk_lzma.vtu"]
EXPORTED_BINARY = ["gmsh_view_41_binary.msh", "vtk_quad8.vtk", "vtk_raw.vtu", "vtk_raw_plain.vtu"]
EXPORTED_BINARY += ["netgen_tetra4.vol.gz", "gmsh_triangle3.med"]
# For each of meshio's formats: whether it takes tetrahedra, and the options for text.
MESHIO_TEXT = {
    "a.avs": (False, {}),
    "a.dat": (False, {}),
    "a.f3grid": (True, {"binary": False}),
    "a.mdpa": (False, {}),
    "a.node": (True, {}),
    "a.obj": (False, {}),
    "a.off": (False, {}),
    "a.ply": (False, {"binary": False}),
    "a.post": (False, {}),
    "a.stl": (False, {}),
    "a.xml": (True, {}),
    "ansys.msh": (False, {"file_format": "ansys", "binary": False}),
}
MESHIO_BINARY = {"a.meshb": (True, {}), "b.ply": (False, {}), "b.stl": (False, {"binary": True})}
MESHIO_BINARY |= {"a.b8.ugrid": (True, {}), "b.f3grid": (True, {"binary": True})}
TEXT = [*EXPORTED, *MESHIO_TEXT, "assembly.inp", "systems.bdf", "a.json", "a.xdmf", "mixed.xdmf"]
BINARY = [*EXPORTED_BINARY, *MESHIO_BINARY, "a.e", "netcdf4.e", "cdf5.e", "a.med", "heavy.h5"]
ENCODINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "Windows-1252 and CRLF": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
}
WORDS = [b"", b"0", b"-1", b"1", b"7", b"0.5", b"1e308", b"nan", b"x", b"1000000000", 30 * b"9"]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for name in EXPORTED + EXPORTED_BINARY:
        shutil.copy(EXPORTS / name, folder)
    (folder / "assembly.inp").write_text(ASSEMBLY)
    (folder / "systems.bdf").write_text(SYSTEMS)
    square = skfem.MeshTri().refined()
    cube = skfem.MeshTet()
    points = np.pad(square.p.T, [(0, 0), (0, 1)])
    cells = square.t.T
    for name, (solid, options) in (MESHIO_TEXT | MESHIO_BINARY).items():
        mesh = meshio.Mesh(
            *((cube.p.T, {"tetra": cube.t.T}) if solid else (points, {"triangle": cells}))
        )
        meshio.write(folder / name, mesh, **options)
    mixed = meshio.Mesh(points, {"triangle": cells, "line": square.facets.T})
    meshio.write(folder / "mixed.xdmf", mixed, data_format="XML")
    to_file(square.with_defaults().with_subdomains({"ring": np.arange(3)}), folder / "a.json")
    tags = [("ring", "Triangle", cells[:2], [1, 2]), ("outer", "PolyLine", cells[:1, :2], [3])]
    write_xdmf(folder / "a.xdmf", points, "Triangle", cells, tags, heavy=False)
    write_xdmf(folder / "heavy.xdmf", points, "Triangle", cells, tags)
    groups = [[("ring", "TRI3", cells + 1)], [("outer", [1, 2], [1, 2])], [("pin", [1])]]
    write_exodus(folder / "a.e", points, *groups)
    write_exodus(folder / "netcdf4.e", points, *groups, form="NETCDF4")
    write_exodus(folder / "cdf5.e", points, *groups, form="NETCDF3_64BIT_DATA")
    write_med(folder / "a.med", points, {"TR3": (cells + 1, [-1] * 8)}, {-1: ["ring"]})
    return folder


def copy_of(samples, name, folder):
    """The file to change, and the one to load."""
    for path in samples.glob(name.partition(".")[0] + ".*"):
        shutil.copy(path, folder)
    return folder / name, folder / name.replace(".h5", ".xdmf")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TEXT)
def test_encodings_and_line_ends_change_nothing(samples, tmp_path, name):
    path, _ = copy_of(samples, name, tmp_path)
    plain = load_mesh(path)
    text = re.sub(r"\b(outer|ring|rim)\b(?! loop)", r"\1é€", path.read_text())
    path.write_text(text, encoding="utf-8")
    expected = load_mesh(path).to_dict()
    for kind in ("boundaries", "subdomains"):
        names = getattr(plain, kind) or ()
        assert {re.sub(r"(outer|ring|rim)$", r"\1é€", key) for key in names} == set(
            expected[kind] or ()
        )
    for label, encode in ENCODINGS.items():
        path.write_bytes(encode(text))
        assert load_mesh(path).to_dict() == expected, label


def mutated(data, rng):
    """The file cut short, or with one byte, word or line changed."""
    place = rng.integers(len(data))
    lines = data.splitlines(keepends=True)
    line = rng.integers(len(lines))
    words = list(re.finditer(rb"[\w.+-]+|\0+", data))
    word = words[rng.integers(len(words))]
    return [
        data[:place],
        data[:place] + bytes([rng.integers(256)]) + data[place + 1 :],
        data[:place] + bytes([data[place] ^ 1 << rng.integers(8)]) + data[place + 1 :],
        data[:place] + data[place + 1 :],
        data[: word.start()] + WORDS[rng.integers(len(WORDS))] + data[word.end() :],
        b"".join(lines[:line] + lines[line + 1 :]),
        b"".join(lines[: line + 1] + lines[line:]),
    ][rng.integers(7)]


@pytest.mark.parametrize("count", [10, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", TEXT + BINARY)
def test_mutations_give_a_mesh_or_our_own_error(samples, tmp_path, capfd, name, count):
    path, loaded = copy_of(samples, name, tmp_path)
    data = path.read_bytes()
    rng = np.random.default_rng(count)
    capfd.readouterr()
    for _ in range(count):
        path.write_bytes(mutated(data, rng))
        try:
            with warnings.catch_warnings(action="error"):
                warnings.filterwarnings("ignore", "in the mesh")
                assert np.isfinite(load_mesh(loaded).p).all()
        except ValueError as error:
            # A ValueError from inside NumPy would tell the user nothing.
            origin = traceback.extract_tb(error.__cause__.__traceback__)[-1]
            assert "skfem_hyperbolic" in origin.filename
            assert origin.line.startswith("raise")
    assert capfd.readouterr() == ("", "")
