"""SU2, Medit, Netgen, MED, scikit-fem's JSON, and the formats that meshio reads."""

import contextlib
import gzip
import struct
import sys

import h5py
import meshio
import numpy as np
import pytest
import skfem
from mesh_checks import (
    EXPORTS,
    centres,
    load_text,
    not_supported,
    refused,
    refused_text,
    volume,
    volumes,
)
from mesh_writers import write_med
from skfem.io.json import to_file

from skfem_hyperbolic import load_mesh

pytestmark = pytest.mark.filterwarnings("error")

SU2 = """% A rectangle
NDIME=2
NPOIN= 4 4
0 0 0
3 0 1 % the corner
3\t2
0 2 3
NELEM = 2
5 0 1 2
% and the other
5 0 2 3 1
"""
RECTANGLE = [(0, 0), (3, 0), (3, 2), (0, 2)]


def markers(*names):
    text = f"NMARK= {len(names)}\n"
    for k, name in enumerate(names):
        text += f"MARKER_TAG= {name}\nMARKER_ELEMS= 1\n3 {k} {(k + 1) % 4}\n"
    return text


def test_su2_markers_are_named_as_written(tmp_path):
    names = ["007", "0", "Far Field [50%]", "entrée=a"]
    mesh = load_text(tmp_path / "a.su2", SU2 + markers(*names) + "FFD_NBOX= 1\nFFD_TAG= box\n1 x\n")
    assert centres(mesh) == dict(zip(names, [(1.5, 0), (3, 1), (1.5, 2), (0, 1)], strict=True))
    assert (volume(mesh), mesh.subdomains) == (pytest.approx(6), None)


def test_su2_repeated_and_empty_markers(tmp_path):
    text = (
        SU2 + markers("wall", "wall").replace("= 2", "= 3") + "MARKER_TAG= void\nMARKER_ELEMS= 0\n"
    )
    with pytest.warns(UserWarning, match="'void'"):
        assert centres(load_text(tmp_path / "a.su2", text)) == {"wall": (2.25, 0.5)}


def test_su2_refusals(tmp_path):
    path = tmp_path / "a.su2"
    not_supported(path, f"NZONE= 2\nIZONE= 1\n{SU2}IZONE= 2\n{SU2}", "zone")
    not_supported(path, SU2 + markers("SEND_RECEIVE"), "partition")
    not_supported(path, SU2.replace("5 0 1 2", "13 0 1 2 3 0 1"), "wedge")
    refused_text(path, SU2 + markers("a", "b").rpartition("MARKER_TAG")[0], "NMARK claims 2")
    refused_text(path, SU2.replace("NELEM = 2", "NELEM = 3"), "NELEM claims 3")


MEDIT = """MeshVersionFormatted 2 # double precision
Dimension 2
Identifier
"Triangles 5"
Vertices 4
0 0 1   3.0E0 0 1
3 2 1   0 2 1
Corners 2 1 2
Triangles
# the count may follow a comment
2 1 2 3 5
1 3 4
6
Edges 1 2 3 9
Prisms 0
RequiredEdges 1 1
End
"""


def test_medit_is_free_of_lines(tmp_path):
    for text in (MEDIT, MEDIT.removesuffix("End\n")):
        mesh = load_text(tmp_path / "a.mesh", text)
        assert (volumes(mesh), centres(mesh)) == ({"5": 3, "6": 3}, {"9": (3, 1)})


def test_medit_refusals(tmp_path):
    path = tmp_path / "a.mesh"
    not_supported(path, MEDIT.replace("Prisms 0", "Prisms 1 1 2 3 4 1 2 0"), "prisms")
    not_supported(path, MEDIT.replace("Prisms 0", "TrianglesP3 1" + 11 * " 1"), "trianglesp3")
    not_supported(path, "MFEM mesh v1.0\ndimension\n2\n", "MFEM")
    refused_text(path, MEDIT.replace("Edges 1 2 3 9", "Edges 2 2 3 9"), "claims 2 edges")


@pytest.mark.parametrize(
    ("order", "version", "real", "pointer", "integer"),
    [
        ("<", 1, "f", "i", "i"),
        (">", 2, "d", "i", "i"),
        ("<", 3, "d", "q", "i"),
        ("<", 4, "d", "q", "q"),
    ],
)
def test_binary_medit_of_second_order(tmp_path, order, version, real, pointer, integer):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.75, 0.75), (0, 0.5)]
    sections = [
        (3, "i", [2]),
        (4, integer + 6 * (2 * real + integer), [6, *(x for point in points for x in (*point, 0))]),
        (13, 2 * integer, [1, 1]),
        (24, 8 * integer, [1, 1, 2, 3, 4, 5, 6, 7]),
        (54, "", []),
    ]
    data = struct.pack(order + "ii", 1, version)
    for keyword, body, values in sections:
        form = order + "i" + pointer + body
        data += struct.pack(form, keyword, len(data) + struct.calcsize(form), *values)
    (tmp_path / "a.meshb").write_bytes(data)
    assert volumes(load_mesh(tmp_path / "a.meshb")) == {"7": 0.5 + 1 / 3}


OLD_NETGEN = """mesh3d
dimension
2
geomtype
0
surfaceelementsgi
1
2 3 0 0 4 1 2 3 4 0 0 0 0
edgesegmentsgi2
1
2 0 2 3 -1 -1 1 0 5 0 5 1
points
4
0 0 0
3 0 0
3 2 0
0 2 0
bcnames
2
1 unused
2 points
endmesh
"""


def test_netgen_of_earlier_releases(tmp_path):
    path = tmp_path / "a.vol"
    mesh = load_text(path, OLD_NETGEN + "csgsurfaces 1\npoints\n")
    assert (volumes(mesh), centres(mesh)) == ({"3": 6}, {"points": (3, 1)})
    with pytest.warns(UserWarning, match="SecondOrder"):
        load_text(path, OLD_NETGEN.replace("endmesh", "curvedelements\n1\n3\nendmesh"))
    refused_text(path, OLD_NETGEN.partition("bcnames")[0], "endmesh")


def test_netgens_named_corners_are_reported(tmp_path):
    corner = "pointelements\n2\n1 1\n2 2\ncd2names\n2\n1 default\n2 pin\nendmesh"
    with pytest.warns(UserWarning, match="curves 'pin' are left out"):
        load_text(tmp_path / "a.vol", OLD_NETGEN.replace("endmesh", corner))


def test_med_families_and_fields(tmp_path, monkeypatch):
    cells = {"TR3": ([[1, 2, 3], [1, 3, 4]], [-1, -2]), "SE2": ([[2, 3], [3, 4]], [-3, -4])}
    families = {-1: ["béton armé", "all"], -2: ["all"], -3: ["out"], -4: []}
    path = write_med(tmp_path / "a.med", RECTANGLE, cells, families)
    with h5py.File(path, "a") as file:
        file["CHA/stress/0/NOE.TR3/some_cells/CO"] = np.arange(9.0)
    mesh = load_mesh(path)
    assert (volumes(mesh), centres(mesh)) == ({"béton armé": 3, "all": 6}, {"out": (3, 1)})
    with h5py.File(path, "a") as file:
        file["ENS_MAA/second"] = file["ENS_MAA/model"]
    assert "damaged" not in refused(path, "several meshes")
    polygons = write_med(path, RECTANGLE, {"POG": ([[1, 2, 3, 4]], [0])}, {})
    assert "damaged" not in refused(polygons, "polygon")
    monkeypatch.setitem(sys.modules, "h5py", None)
    refused(path, "pip install h5py")


@pytest.mark.parametrize(
    "kind", ["Line1", "Tri1", "Quad1", "Tet1", "Hex1", "Tri2", "Quad2", "Tet2", "Hex2"]
)
def test_json_of_scikit_fem(tmp_path, kind):
    mesh = getattr(skfem, f"Mesh{kind[:-1]}1")().refined()
    mesh = getattr(skfem, f"Mesh{kind}").from_mesh(mesh) if kind[-1] == "2" else mesh
    mesh = mesh.with_boundaries({"cut": mesh.facets_satisfying(lambda x: x[0] == 0.5)})
    mesh = mesh.with_boundaries({"left": lambda x: x[0] == 0})
    mesh = mesh.with_subdomains({"near": lambda x: x[0] < 0.5})
    mesh = mesh.morphed(lambda x: x[0] + 0.1 * x[-1] ** 2)
    to_file(mesh, tmp_path / "a.json")
    loaded = load_mesh(tmp_path / "a.json")
    assert type(loaded) is type(mesh)
    assert loaded.to_dict() == mesh.to_dict()


def test_json_refusals(tmp_path):
    path = tmp_path / "a.json"
    refused_text(path, '{"name": "settings"}', "not in scikit-fem's JSON format")
    refused_text(path, '{"p": [[0], [1]], "t": [[0, -1]]}', "outside 0 to 1")
    refused_text(path, '{"p": [[0], [1]], "t": [[0, 1]], "boundaries": {"a": [2]}}', "'a'")


def test_dolfin_xml_with_the_files_of_tags_beside_it(tmp_path, capfd):
    path = tmp_path / "Plate.xml"
    meshio.write(path, meshio.Mesh(RECTANGLE, {"triangle": [[0, 1, 2], [0, 2, 3]]}))
    (tmp_path / "Plate_physical_region.xml").write_text(
        '<dolfin><mesh_function type="uint" dim="2" size="2"><entity index="0" value="1"/>'
        '<entity index="1" value="2"/></mesh_function></dolfin>'
    )
    capfd.readouterr()
    assert volumes(load_mesh(path)) == {"1": 3, "2": 3}
    facets = '<dolfin><mesh_function type="uint" dim="1" size="5"/></dolfin>'
    (tmp_path / "Plate_facet_region.xml").write_text(facets)
    with pytest.warns(UserWarning, match="Plate_facet_region.xml"):
        load_text(path, path.read_text().replace("</mesh>", "<data/></mesh>"))
    assert capfd.readouterr() == ("", "")


def test_what_meshio_would_read_in_part_is_refused(tmp_path):
    zone = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
    assert load_text(tmp_path / "a.dat", 'VARIABLES="X","Y"\n' + zone).nelements == 1
    not_supported(tmp_path / "a.dat", 'VARIABLES="X","Y"\n' + 2 * zone, "zone")
    not_supported(tmp_path / "a.msh", '(0 "Fluent")\n(2 2)\n(45 (2 fluid air)())\n', "Fluent")


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize(("kind", "suffix"), [("Hex", ".e"), ("Tet", ".bdf"), ("Tet", ".inp")])
def test_second_order_meshes_that_scikit_fem_saves_through_meshio(tmp_path, kind, suffix):
    mesh = getattr(skfem, f"Mesh{kind}2").from_mesh(getattr(skfem, f"Mesh{kind}")().refined())
    mesh.save(tmp_path / f"a{suffix}")
    assert np.array_equal(load_mesh(tmp_path / f"a{suffix}").p, mesh.p)


@pytest.mark.parametrize(
    ("name", "addition"),
    [
        ("a.mdpa", "Begin SubModelPart inlet\nEnd SubModelPart\n"),
        ("a.post", "$ESET NAME = inlet\n1\n"),
    ],
)
def test_groups_that_meshio_skips_are_reported(tmp_path, name, addition):
    path = tmp_path / name
    skfem.MeshTet().save(path)
    with pytest.warns(UserWarning, match="'inlet' are left out"):
        assert load_text(path, path.read_text() + addition).nelements == 5


def test_obj_groups_and_tetgen_faces(tmp_path):
    text = "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 2 2 0\n{}f 1 2 3\n{}f 2 4 3\n"
    assert load_text(tmp_path / "a.obj", text.format("", "")).subdomains is None
    named = load_text(tmp_path / "a.obj", text.format("g near\n", "g far\n"))
    assert volumes(named) == {"near": 0.5, "far": 1.5}
    skfem.MeshTet().save(tmp_path / "a.node")
    (tmp_path / "a.face").write_text("1 1\n0 0 1 2 7\n")
    with pytest.warns(UserWarning, match="'a.face' are left out"):
        load_mesh(tmp_path / "a.ele")


def test_files_packed_by_gzip(tmp_path):
    for name in ("gmsh_view_41.msh", "gmsh_triangle3.inp", "gmsh_triangle3.med"):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress((EXPORTS / name).read_bytes()))
    assert load_mesh(tmp_path / "gmsh_view_41.msh.gz").nelements == 8
    assert load_mesh(tmp_path / "gmsh_triangle3.inp.gz").nelements == 8
    assert "damaged" not in refused(tmp_path / "gmsh_triangle3.med.gz", "gzip")


def test_loading_leaves_the_standard_streams_alone(tmp_path):
    (tmp_path / "a.off").write_text("OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n")
    streams = set()
    sys.setprofile(lambda *_: streams.add((id(sys.stdout), id(sys.stderr))))
    with contextlib.ExitStack() as stack:
        stack.callback(sys.setprofile, None)
        load_mesh(EXPORTS / "gmsh_triangle3.su2")
        load_mesh(tmp_path / "a.off")
    assert streams == {(id(sys.stdout), id(sys.stderr))}


def test_med_cells_given_by_their_faces_are_not_called_damaged(tmp_path):
    path = write_med(tmp_path / "a.med", RECTANGLE, {"TR3": ([[1, 2, 3]], [0])}, {})
    with h5py.File(path, "a") as file:
        (step,) = file["ENS_MAA/model"].values()
        step.move("MAI/TR3/NOD", "MAI/TR3/DES")
    assert "damaged" not in refused(path, "given by their faces")
