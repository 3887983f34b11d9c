"""Exodus files, with the orders of nodes and sides that the Exodus II manual draws."""

import sys

import numpy as np
import pytest
import skfem
from mesh_checks import centres, refused, side, volume, volumes
from mesh_writers import netCDF4, write_exodus

from skfem_hyperbolic import load_mesh

pytestmark = pytest.mark.filterwarnings("error")

TRIANGLE = [(0, 0), (4, 0), (0, 2), (2, 0), (2, 1), (0, 1), (4 / 3, 2 / 3)]
QUAD = [(0, 0), (4, 0), (4, 2), (0, 2), (2, 0), (4, 1), (2, 2), (0, 1), (2, 1)]
TETRA = [(0, 0, 0), (6, 0, 0), (0, 6, 0), (0, 0, 6)]
TETRA += [(3, 0, 0), (3, 3, 0), (0, 3, 0), (0, 0, 3), (3, 0, 3), (0, 3, 3), (1.5, 1.5, 1.5)]
HEX = [(x, y, z) for z in (0, 6) for x, y in QUAD[:4]]
HEX += [(x, y, z) for z, ring in [(0, QUAD[4:8]), (3, QUAD[:4]), (6, QUAD[4:8])] for x, y in ring]
HEX += [(2, 1, 3), (2, 1, 0), (2, 1, 6), (0, 1, 3), (4, 1, 3), (2, 0, 3), (2, 2, 3)]
# The nodes, the size, and the centre of each side.
CELLS = {
    "triangle": (TRIANGLE, 4, [(2, 0), (2, 1), (0, 1)]),
    "quad": (QUAD, 8, [(2, 0), (4, 1), (2, 2), (0, 1)]),
    "tetra": (TETRA, 36, [(2, 0, 2), (2, 2, 2), (0, 2, 2), (2, 2, 0)]),
    "hex": (HEX, 48, [(2, 0, 3), (4, 1, 3), (2, 2, 3), (0, 1, 3), (2, 1, 0), (2, 1, 6)]),
}
STRIP = [(x, y) for y in (0, 1) for x in (0, 1, 3, 7)]
STRIP_BLOCKS = [
    ("air", "QUAD4", [[1, 2, 6, 5]]),
    ("", "QUAD", [[2, 3, 7, 6], [3, 4, 8, 7]]),
]


@pytest.mark.parametrize(
    ("shape", "count", "spellings"),
    [
        ("triangle", 3, "TRI TRI3 TRIANGLE tri3"),
        ("triangle", 6, "TRI6 TRIANGLE6"),
        ("triangle", 7, "TRI7"),
        ("quad", 4, "QUAD QUAD4 quadrilateral"),
        ("quad", 8, "QUAD8"),
        ("quad", 9, "QUAD9 QUAD"),
        ("tetra", 4, "TET TET4 TETRA TETRA4 tetrahedron"),
        ("tetra", 10, "TET10 TETRA10 TETRA"),
        ("tetra", 11, "TETRA11"),
        ("hex", 8, "HEX HEX8 hexahedron"),
        ("hex", 20, "HEX20"),
        ("hex", 27, "HEX27 hex"),
    ],
)
def test_types_node_orders_and_side_numbers(tmp_path, shape, count, spellings):
    points, size, middles = CELLS[shape]
    sides = [(f"side {k}", [1], [k]) for k in range(1, len(middles) + 1)]
    for kind in spellings.split():
        blocks = [("solid", kind, [np.arange(count) + 1])]
        mesh = load_mesh(write_exodus(tmp_path / "cell.exo", points[:count], blocks, sides))
        assert volumes(mesh) == {"solid": size}
        assert centres(mesh) == {f"side {k}": x for k, x in enumerate(middles, 1)}
        # The cell is affine only if each node has its own place.
        assert np.ptp(abs(mesh.mapping().detDF(mesh.elem.doflocs.T))) < 1e-12


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_blocks_and_side_sets_in_each_container(tmp_path, form):
    sides = [("floor", [1, 3], [1, 1]), ("", [3], [2]), ("seam", [2], [4])]
    path = write_exodus(tmp_path / "a.g", STRIP, STRIP_BLOCKS, sides, [("floor", [1, 2])], form)
    mesh = load_mesh(path)
    assert volumes(mesh) == {"air": 1, "20": 6}
    assert centres(mesh) == {"floor": (2.75, 0), "20": (7, 0.5), "seam": (1, 0.5)}
    assert np.allclose(side(mesh, "seam").normals[0], -1)
    path.write_bytes(path.read_bytes()[:-30])
    refused(path, "truncated")


@pytest.mark.parametrize(
    ("kind", "shape", "first"),
    [
        ("SHELL4", "quad", 3),
        ("QUAD4", "quad", 1),
        ("TRISHELL3", "triangle", 3),
        ("TRI3", "triangle", 3),
        ("TRI3", "triangle", 1),
    ],
)
def test_edges_of_flat_cells_with_three_coordinates(tmp_path, kind, shape, first):
    points, _, middles = CELLS[shape]
    points = np.pad(points[: len(middles)], [(0, 0), (0, 1)])
    sides = [(f"edge {k}", [1], [first + k]) for k in range(len(middles))]
    blocks = [("sheet", kind, [np.arange(len(points)) + 1])]
    mesh = load_mesh(write_exodus(tmp_path / "flat.e", points, blocks, sides))
    assert centres(mesh) == {f"edge {k}": x for k, x in enumerate(middles)}


def test_a_doubtful_side_of_triangles_is_reported(tmp_path):
    points = np.pad(TRIANGLE[:3], [(0, 0), (0, 1)])
    path = write_exodus(tmp_path / "a.e", points, [("a", "TRI3", [[1, 2, 3]])], [("b", [1], [3])])
    with pytest.warns(UserWarning, match="side 3"):
        assert centres(load_mesh(path)) == {"b": (2, 0)}


def test_shells_on_a_solid_are_boundaries(tmp_path):
    blocks = [("solid", "HEX8", [np.arange(8) + 1]), ("skin", "SHELL4", [[5, 6, 7, 8]])]
    mesh = load_mesh(write_exodus(tmp_path / "a.e", HEX[:8], blocks, [("lid", [2], [1])]))
    assert centres(mesh) == {"skin": (2, 1, 6), "lid": (2, 1, 6)}


def test_bars_have_their_ends_as_sides(tmp_path):
    blocks = [("rod", "EDGE2", [[1, 2], [2, 3]])]
    path = write_exodus(
        tmp_path / "a.e", [[0], [1], [3]], blocks, [("end", [2], [2])], [("pin", [1])]
    )
    mesh = load_mesh(path)
    assert isinstance(mesh, skfem.MeshLine1)
    assert centres(mesh) == {"end": (3,), "pin": (0,)}


def test_node_sets_and_empty_blocks_are_reported(tmp_path):
    blocks = [("void", "NULL", []), *STRIP_BLOCKS]
    with pytest.warns(UserWarning, match="'pin'.*'void'"):
        mesh = load_mesh(write_exodus(tmp_path / "a.e", STRIP, blocks, nodes=[("pin", [1])]))
    assert volume(mesh) == pytest.approx(7)


def test_refusals(tmp_path):
    path = tmp_path / "a.e"
    wedges = [("a", "WEDGE6", [[1, 2, 3, 5, 6, 7]])]
    assert "damaged" not in refused(write_exodus(path, HEX[:8], wedges), "WEDGE6")
    refused(write_exodus(path, STRIP, STRIP_BLOCKS, [("a", [4], [1])]), "cells that do not exist")
    refused(write_exodus(path, STRIP, STRIP_BLOCKS, [("a", [1], [5])]), "does not have")
    refused(write_exodus(tmp_path / "a.e.4.0", STRIP, STRIP_BLOCKS), "one partition")
    with netCDF4.Dataset(write_exodus(path, STRIP, STRIP_BLOCKS), "a") as file:
        file.createDimension("num_processors", 4)
    refused(path, "one partition")


def test_only_the_container_of_hdf5_needs_a_package(tmp_path, monkeypatch):
    old = write_exodus(tmp_path / "old.e", STRIP, STRIP_BLOCKS)
    new = write_exodus(tmp_path / "new.e", STRIP, STRIP_BLOCKS, form="NETCDF4")
    large = write_exodus(tmp_path / "large.e", STRIP, STRIP_BLOCKS, form="NETCDF3_64BIT_DATA")
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert load_mesh(old).nelements == load_mesh(large).nelements == 3
    refused(new, "pip install h5py")


def test_a_block_of_shells_stays_apart_from_the_side_set_of_its_number(tmp_path):
    blocks = [("", "SHELL4", [[5, 6, 7, 8]]), ("", "HEX8", [np.arange(8) + 1])]
    mesh = load_mesh(write_exodus(tmp_path / "a.e", HEX[:8], blocks, [("", [2], [5])]))
    assert centres(mesh) == {"block:10": (2, 1, 6), "10": (2, 1, 0)}


def test_faces_of_shells_stay_apart_from_the_block_of_their_number(tmp_path):
    points = np.pad(STRIP, [(0, 0), (0, 1)])
    blocks = [("", "SHELL4", cells) for _, _, cells in STRIP_BLOCKS]
    mesh = load_mesh(write_exodus(tmp_path / "a.e", points, blocks, [("", [3], [1])]))
    assert volumes(mesh) == {"10": 1, "20": 6, "sideset:10": 4}


def test_a_node_set_stays_apart_from_the_side_set_of_its_number(tmp_path):
    blocks = [("", "EDGE2", [[1, 2], [2, 3]])]
    path = write_exodus(tmp_path / "a.e", [[0], [1], [3]], blocks, [("", [2], [2])], [("", [1])])
    assert centres(load_mesh(path)) == {"10": (3,), "nodeset:10": (0,)}


def test_element_sets_are_reported(tmp_path):
    path = write_exodus(tmp_path / "a.e", STRIP, STRIP_BLOCKS)
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("num_elem_sets", 1)
        file.createVariable("els_prop1", "i4", ("num_elem_sets",))[:] = [8]
    with pytest.warns(UserWarning, match="element sets '8'"):
        assert load_mesh(path).nelements == 3
