"""Files that cannot be used are refused by name and cause, quietly and without an exit."""

import contextlib
import struct
import tracemalloc

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh_checks import DATA, refused

from skfem_hyperbolic.io.meshes import load_mesh

FORMATS = ["plate_22.msh", "plate_22_binary.msh", "plate_41.msh", "plate_41_binary.msh"]
SQUARE = ["0 0 0", "1 0 0", "1 1 0", "0 1 0"]


@pytest.fixture(autouse=True)
def nothing_printed(capfd):
    yield
    assert capfd.readouterr() == ("", "")


def test_missing_file_folder_and_wrong_argument(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.msh"):
        load_mesh(tmp_path / "absent.msh")
    refused(tmp_path, "folder")
    with pytest.raises(TypeError, match="path"):
        load_mesh(skfem.MeshTri())


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.msh", "", "empty"),
        ("a.vtu", " \n", "empty"),
        ("a.msh", "<html>", "not a Gmsh mesh"),
        ("a.vtu", "<html>", "not in vtu format"),
        ("a.txt", "1 2 3", "extension"),
        ("a.geo", "Point(1) = {0, 0, 0};", "gmsh -3"),
        ("a.msh", "$NOD\n0\n$ENDNOD\n", "format 1"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "$Nodes"),
        ("a.off", "OFF\n99999999999 1 0\n0 0 0\n", "claims 99999999999"),
        ("a.mesh", "Dimension 2\nVertices\n99999999999\n0 0 0\n", "claims 99999999999"),
    ],
)
def test_files_that_are_not_meshes(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    refused(tmp_path / name, cause)


@pytest.mark.parametrize(
    ("name", "cause"), [("wedges.msh", "wedge"), ("cubic.msh", "higher order")]
)
def test_unusable_cell_types(name, cause):
    refused(DATA / name, cause)


@pytest.mark.parametrize(
    ("nodes", "elements", "cause"),
    [
        (SQUARE, [], "no cells"),
        (SQUARE, ["2 0 1 2 5"], "node 5"),
        (SQUARE, ["2 0 1 2 0"], "node 0"),
        (SQUARE, ["2 0 1 2"], "3 nodes"),
        (SQUARE, ["2 0 1 2 2"], "zero size"),
        (["0 0 0", "1 0 0", "2 1 0", "0 1 0"], ["3 0 1 2 4 3"], "tangled"),
        (SQUARE, ["2 0 1 2 3", "2 0 1 2 4"], "overlap"),
        ([*SQUARE, "2 0 0"], ["3 0 1 2 4 3", "2 0 2 5 3"], "tangled"),
        (SQUARE, ["2 0 1 2 3", "2 0 1 3 4", "1 1 8 2 4"], "group '8'"),
        (SQUARE, ["1 0 1 2", "1 0 2 3"], "Physical Surface"),
        ([*SQUARE[:3], "0 1 0.01"], ["2 0 1 2 3", "2 0 1 3 4"], "not flat"),
        (["0 0 0", "1e-9 0 0", "0 1e-9 1e-11"], ["2 0 1 2 3"], "not flat"),
        (["0 0 0", "1 0 0", "2 0 0"], ["2 0 1 2 3"], "zero size"),
        (["0 0 0", "1 0 0", "0 1 nan"], ["2 0 1 2 3"], "NaN"),
        (["0 0 0", "1 0 0", "0 0,5 0"], ["2 0 1 2 3"], "'0,5'"),
        (SQUARE * 2, ["4 0 1 2 3 4", "5 0 1 2 3 4 5 6 7 8"], "mixes"),
    ],
)
def test_degenerate_meshes(tmp_path, nodes, elements, cause):
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for section, rows in [("Nodes", nodes), ("Elements", elements)]:
        numbered = (f"{number} {row}" for number, row in enumerate(rows, 1))
        lines += [f"${section}", str(len(rows)), *numbered, f"$End{section}"]
    (tmp_path / "bad.msh").write_text("\n".join(lines))
    refused(tmp_path / "bad.msh", cause)


@pytest.mark.parametrize(
    ("cell", "code", "cause"),
    [
        ("3 0 1 7", 5, "node 7"),
        ("3 0 1 -1", 5, "node -1"),
        ("3 1 3 2", 6, "type"),
        ("5 0 1 3 2 4", 7, "polygon"),
    ],
)
def test_other_formats_lose_no_cell_silently(tmp_path, cell, code, cause):
    (tmp_path / "bad.vtk").write_text(
        "# vtk DataFile Version 4.2\nmesh\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        "POINTS 5 double\n0 0 0 1 0 0 0 1 0 1 1 0 -1 0 0\n"
        f"CELLS 2 {4 + len(cell.split())}\n3 0 1 2\n{cell}\nCELL_TYPES 2\n5\n{code}\n"
    )
    refused(tmp_path / "bad.vtk", cause)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize("section", [b"$Nodes\n", b"$Elements\n"])
def test_false_count_is_refused_before_allocating(tmp_path, name, section):
    head, _, rest = (DATA / name).read_bytes().partition(section)
    if name == "plate_41_binary.msh":
        rest = rest[:8] + struct.pack("<q", 10**9) + rest[16:]
    else:
        line, _, rest = rest.partition(b"\n")
        words = line.split()
        words[len(words) > 1] = b"1000000000"
        rest = b" ".join(words) + b"\n" + rest
    (tmp_path / name).write_bytes(head + section + rest)
    tracemalloc.start()
    try:
        refused(tmp_path / name, "claims 1000000000")
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", FORMATS)
def test_truncated_gmsh_files(tmp_path, name):
    data = (DATA / name).read_bytes()
    for length in range(12, len(data) - 1, 23):
        (tmp_path / name).write_bytes(data[:length])
        refused(tmp_path / name, "truncated")


@pytest.mark.parametrize(
    "suffix", [".vtk", ".vtu", ".off", ".ply", ".dat", ".bdf", ".mdpa", ".msh", ".mesh", ".inp"]
)
def test_truncated_files_of_other_formats_end(tmp_path, capfd, suffix):
    square = skfem.MeshTri().refined()
    path = tmp_path / f"cut{suffix}"
    points = np.pad(square.p.T, [(0, 0), (0, 1)])
    form = "ansys" if suffix == ".msh" else None
    meshio.write(path, meshio.Mesh(points, {"triangle": square.t.T}), file_format=form)
    capfd.readouterr()
    assert load_mesh(path).nelements == 8
    data = path.read_bytes()
    for length in range(4, len(data) // 2, 13):
        path.write_bytes(data[:length])
        refused(path)


@pytest.mark.filterwarnings("ignore:in the mesh")
@settings(max_examples=150)
@given(name=st.sampled_from(FORMATS), place=st.integers(0, 10**4), byte=st.integers(0, 255))
def test_a_damaged_byte_gives_a_mesh_or_a_value_error(tmp_path_factory, name, place, byte):
    data = bytearray((DATA / name).read_bytes())
    data[place % len(data)] = byte
    path = tmp_path_factory.getbasetemp() / "damaged.msh"
    path.write_bytes(data)
    with contextlib.suppress(ValueError):
        assert np.isfinite(load_mesh(path).p).all()
