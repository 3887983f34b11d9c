"""Abaqus decks, written here by the rules of the keyword reference."""

import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from mesh_checks import centres, load_text, not_supported, refused_text, side, volume, volumes

pytestmark = pytest.mark.filterwarnings("error")

# Three cells in a row, of the widths 1, 2 and 4.
NODES = "*Node\n1,0,0\n2,1,0\n3,3,0\n4,7,0\n11,0,1\n12,1,1\n13,3,1\n14,7,1\n"
STRIP = NODES + "*Element, type=CPS4\n10,1,2,12,11\n20,2,3,13,12\n30,3,4,14,13\n"
BRICK = [(x, y, z) for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]]
BRICK_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4)]
BRICK_EDGES += [(0, 4), (1, 5), (2, 6), (3, 7)]
TETRA = [(0, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3)]
# The corners, the edges in the order of their nodes, and the size of each shape.
CELLS = {
    "triangle": ([(0, 0), (3, 0), (0, 2)], [(0, 1), (1, 2), (2, 0)], 3),
    "quad": ([(0, 0), (3, 0), (3, 2), (0, 2)], BRICK_EDGES[:4], 6),
    "tetra": (TETRA, [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)], 4.5),
    "brick": (BRICK, BRICK_EDGES, 6),
}
TYPES = {
    ("triangle", 1): "CPS3 CPE3H CAX3T CPEG3 CGAX3HT AC2D3 ACAX3 DC2D3E DCAX3 S3R STRI3 M3D3",
    ("triangle", 2): "CPS6M CPE6MHT CAX6 AC2D6 ACAX6 DC2D6 DCAX6 STRI65",
    ("quad", 1): "CPS4I CPE4RH CPE4P CAX4R CPEG4R AC2D4R ACAX4 DC2D4 DCC2D4D DCCAX4 S4R5 EMC2D4",
    ("quad", 2): "CPS8R CPE8RHT CAX8RP AC2D8 ACAX8 DC2D8 DCAX8E S8R5 M3D8R",
    ("tetra", 1): "C3D4 C3D4H AC3D4 DC3D4E Q3D4 EMC3D4",
    ("tetra", 2): "C3D10 C3D10MHT C3D10HS AC3D10 DC3D10",
    ("brick", 1): "C3D8 C3D8IH C3D8RT AC3D8R DC3D8 DCC3D8D EC3D8R SC8R FC3D8",
    ("brick", 2): "C3D20 C3D20RHT AC3D20 DC3D20E",
}


@pytest.fixture
def deck(tmp_path):
    return tmp_path / "deck.inp"


def one_cell(kind, shape, order=1):
    vertices, edges, _ = CELLS[shape]
    points = [*vertices, *(np.mean([vertices[a], vertices[b]], axis=0) for a, b in edges)]
    points = points[: None if order == 2 else len(vertices)]
    nodes = "".join(f"{k}, {', '.join(map(str, x))}\n" for k, x in enumerate(points, 1))
    numbers = [str(k) for k in range(1, len(points) + 1)]
    rows = ",\n".join(", ".join(part) for part in (numbers[:15], numbers[15:]) if part)
    return f"*NODE\n{nodes}*ELEMENT, TYPE={kind}, ELSET=all\n5, {rows}\n"


@pytest.mark.parametrize(("shape", "order"), TYPES)
def test_continuum_acoustic_and_heat_elements(deck, shape, order):
    for kind in TYPES[shape, order].split():
        mesh = load_text(deck, one_cell(kind, shape, order))
        assert type(mesh).__name__.endswith(str(order))
        assert volumes(mesh) == {"all": CELLS[shape][2]}


@pytest.mark.parametrize(
    ("kind", "shape", "expected"),
    [
        ("CPE3", "triangle", [(1.5, 0), (1.5, 1), (0, 1)]),
        ("CPE4", "quad", [(1.5, 0), (3, 1), (1.5, 2), (0, 1)]),
        ("C3D4", "tetra", [(1, 1, 0), (1, 0, 1), (1, 1, 1), (0, 1, 1)]),
        (
            "C3D8",
            "brick",
            [(0.5, 1, 0), (0.5, 1, 3), (0.5, 0, 1.5), (1, 1, 1.5), (0.5, 2, 1.5), (0, 1, 1.5)],
        ),
    ],
)
def test_face_numbers(deck, kind, shape, expected):
    faces = {f"S{k}": centre for k, centre in enumerate(expected, 1)}
    surfaces = "".join(f"*Surface, name={face}\n5, {face}\n" for face in faces)
    assert centres(load_text(deck, one_cell(kind, shape) + surfaces)) == faces


@given(seed=st.integers(0, 2**32 - 1))
def test_comments_case_blanks_and_continuations_change_nothing(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    text = STRIP.replace("type=CPS4", "type=CPS4, elset=all")
    text += "*Elset, elset=ends, generate\n10, 30, 20\n*Surface, name=top, type=ELEMENT\nends, S3\n"
    lines = []
    for line in text.splitlines():
        may_break = line.startswith("*") or line.count(",") == 4
        parts = line.split(",")
        line = parts[0]
        for part in parts[1:]:
            breaks = [",\n", " ,\n** *Node, 1\n "] if may_break else []
            line += rng.choice([",", " ,\t", *breaks]) + part
        lines += [rng.choice([line, line.upper(), line.lower()])]
        lines += [str(rng.choice(["", "**", "** 99, 1, 2", "***** *Element"]))] * rng.integers(2)
    mesh = load_text(tmp_path_factory.getbasetemp() / "noisy.inp", "\n".join(lines))
    assert {name.lower(): size for name, size in volumes(mesh).items()} == {"all": 7, "ends": 5}
    assert [side(mesh, name).dx.sum() for name in mesh.boundaries] == pytest.approx([5])


def test_sets_repeat_nest_generate_and_take_quoted_names(deck):
    sets = """*Elset, elset=Steel
10,
*ELSET, ELSET=STEEL
30
*Elset, elset="wet, soft clay", generate
15, 1000000000, 5
*El set, el set=both
steel, "WET, SOFT CLAY"
*Elset, elset=mixed
20, Steel,
*Element Output, elset=Steel
S, E
"""
    expected = {"Steel": 5, "wet, soft clay": 6, "both": 7, "mixed": 7}
    assert volumes(load_text(deck, STRIP + sets)) == expected


def test_nodes_in_several_blocks_and_systems(deck):
    text = """*Node,
1
2, 1.D0, , 0., 0., 0., 1.
*Element, type=CPS4
1, 1, 2, 3, 4
*System
1., 0., 0., 1., 5., 0.
*Node
3, 2.,
   0.
*System
*Node, system=C
4,
2., 90.,
"""
    assert np.allclose(load_text(deck, text).p.T, [(0, 0), (1, 0), (1, 2), (0, 2)])


def test_surfaces_inside_free_and_combined(deck):
    surfaces = """*Surface, name=rightwards
10, S2
*Surface, name=leftwards
20, S4
*Elset, elset=_free, internal
20
*Surface, name=free
_free,
*Surface, name=union, combine=UNION
free, rightwards
"""
    mesh = load_text(deck, STRIP + surfaces)
    assert mesh.subdomains is None
    assert np.allclose(side(mesh, "rightwards").normals[0], 1)
    assert np.allclose(side(mesh, "leftwards").normals[0], -1)
    assert centres(mesh)["free"] == (2, 0.5)
    assert [side(mesh, name).dx.sum() for name in ("free", "union")] == pytest.approx([4, 5])


def test_edges_of_shells_as_abaqus_and_calculix_number_them(deck):
    surfaces = "*Surface, name=a\n30, E2\n*Surface, name=b\n30, S4\n*Surface, name=top\n10, SPOS\n"
    mesh = load_text(deck, STRIP.replace("CPS4", "S4R") + surfaces)
    assert (volumes(mesh), centres(mesh)) == ({"top": 1}, {"a": (7, 0.5), "b": (7, 0.5)})


def test_includes_nest_and_may_hold_data_lines_alone(deck):
    folder = deck.parent / "my mesh"
    folder.mkdir()
    (folder / "Nodes.txt").write_text(NODES.removeprefix("*Node\n"), encoding="utf-16")
    (folder / "first.inp").write_text("10,1,2,12,11")
    (folder / "cells.inp").write_text(
        "*Element, type=CPS4\n*INCLUDE,\n INPUT=first.inp\n20,2,3,13,12\n"
    )
    text = '*Node, input="my mesh/Nodes.txt"\n*Include, input=my mesh\\cells.inp\n30,3,4,14,13\n'
    assert volume(load_text(deck, text + "** *Include, input=absent.inp")) == pytest.approx(7)


def test_missing_looping_and_multiplying_includes(deck):
    refused_text(deck, STRIP + "*Include, input=absent.inp", "'absent.inp' is missing")
    (deck.parent / "other.inp").write_text("*Include, input=./deck.inp")
    refused_text(deck, STRIP + "*Include, input=other.inp", "loop")
    for level in range(40):
        (deck.parent / f"{level}.inp").write_text(f"*Include, input={level + 1}.inp\n" * 2)
    refused_text(deck, "*Include, input=0.inp", "levels")


ASSEMBLY = f"""*Part, name="Long strip"
{STRIP}*Elset, elset=Set-1
10
*Elset, elset=steel
30
*Surface, name=tip
steel, S2
*End Part
*Part, name=unused
{STRIP}*End Part
*Part, name=bare
*End Part
*Assembly, name=Assembly
*Instance, name=Low, part="long strip"
*End Instance
*Instance, name=High, part="Long strip"
 10., 0., 0.
 10., 5., 0., 10., 5., 1., 90.
*End Instance
*Instance, name=Own, part=bare
 0., -9., 0.
*Node
1, 0, 0
2, 1, 0
3, 0, 1
*Element, type=CPS3, elset=wedge
10, 1, 2, 3
*End Instance
*Elset, elset=Set-1, instance=High
20
*Nset, nset=Set-1, instance=High
2, 3, 12, 13
*Elset, elset=picked
Low.10, High.steel, Own.10
*Surface, name=foot
Own.wedge, S1
*End Assembly
"""


def test_instances_are_translated_and_then_rotated(deck):
    mesh = load_text(deck, ASSEMBLY)
    assert volume(mesh) == pytest.approx(14.5)
    assert volumes(mesh) == {
        "Set-1": 2,
        "Low.Set-1": 1,
        "High.Set-1": 1,
        "steel": 8,
        "Low.steel": 4,
        "High.steel": 4,
        "wedge": 0.5,
        "picked": 5.5,
    }
    tips = {"Low.tip": (7, 0.5), "High.tip": (14.5, 12), "tip": (10.75, 6.25)}
    assert centres(mesh) == {**tips, "foot": (0.5, -9)}


def test_rotation_about_a_slanted_axis(deck):
    # A third of a turn about (1, 1, 1) takes x to y, y to z, and z to x.
    text = f"*Part, name=p\n{one_cell('C3D8', 'brick')}*End Part\n*Assembly, name=a\n"
    text += "*Instance, name=i, part=p\n0,0,0\n0,0,0,1,1,1,120\n*End Instance\n*End Assembly\n"
    assert load_text(deck, text).p.max(axis=1) == pytest.approx([3, 1, 2])


def test_rods_have_node_sets_as_boundaries(deck):
    text = "*Node, nset=left\n1,0\n*Node\n2,1\n3,2\n4,5\n*Element, type=AC1D3\n1,1,2,3\n"
    mesh = load_text(deck, text + "*Element, type=B31\n2,3,4,1\n*Nset, nset=right\n4\n")
    assert isinstance(mesh, skfem.MeshLine1)
    assert volume(mesh) == pytest.approx(5)
    assert centres(mesh) == {"left": (0,), "right": (5,)}


def test_a_quadrilateral_with_a_repeated_node_is_a_triangle(deck):
    text = STRIP.replace("30,3,4,14,13", "30,3,4,13,13") + "*Elset, elset=tip\n30\n"
    mesh = load_text(deck, text + "*Surface, name=slope\n30, S2\n")
    assert (volume(mesh), volumes(mesh)) == (pytest.approx(5), {"tip": 2})
    assert centres(mesh) == {"slope": (5, 0.5)}


@pytest.mark.parametrize(
    ("addition", "remark"),
    [
        ("*Nset, nset=pin\n1\n", "node sets 'pin'"),
        ("*Surface, type=NODE, name=cloud\n1, 1.\n", "surfaces 'cloud'"),
        ("*Element, type=SPRINGA, elset=spring\n40, 1, 14\n", "'SPRINGA'"),
        ("*Element, type=T2D2, elset=brace\n40, 1, 14\n", "'brace'"),
        ("*Surface, name=core\n10, INTERIOR\n", "surfaces 'core'"),
        ("*Elset, elset=void\n", "'void'.*empty"),
        ("*Elset, elset=typo\n10, 21\n", "'typo'.*does not define"),
        ("*Tie, name=glue\na, b\n", "Tie is not applied"),
    ],
)
def test_what_is_left_out_gets_one_warning(deck, addition, remark):
    with pytest.warns(UserWarning, match=remark) as heard:
        mesh = load_text(deck, STRIP + addition)
    assert (len(heard), mesh.nelements) == (1, 3)


@pytest.mark.parametrize(
    ("text", "feature"),
    [
        (STRIP + "*Ngen\n1, 4\n", "*NGEN"),
        (STRIP + "*Elgen\n10, 3\n", "*ELGEN"),
        (STRIP + "*Element, type=C3D6\n40,1,2,3,4,11,12\n", "C3D6 (wedge)"),
        (STRIP.replace("CPS4", "COH2D4"), "COH2D4"),
        (STRIP.replace("4,7,0", "4,<length>,0"), "<parameter>"),
        (one_cell("C3D8", "brick").replace("3, 4, 5, 6, 7, 8", "3, 3, 5, 6, 7, 7"), "collapsed"),
    ],
)
def test_unsupported_features_are_named(deck, text, feature):
    not_supported(deck, text, feature)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STRIP[:-4], "does not have 4 nodes"),
        (STRIP.replace("14,13", "15,13"), "node 15"),
        (STRIP + "*Node\n1, 5, 5\n", "node number 1 is defined twice"),
        (STRIP.replace("20,", "10,") + "*Elset, elset=a\n10\n", "element number 10"),
        (STRIP + "*Surface, name=a\n10, S5\n", "face S5"),
        (STRIP + "*Surface, name=a\nabsent, S1\n", "'absent'"),
        (ASSEMBLY.removesuffix("*End Assembly\n"), "*END ASSEMBLY"),
        (ASSEMBLY.partition("*Assembly")[0], "no *Instance"),
        (ASSEMBLY.replace("part=bare", "part=other"), "undefined part 'other'"),
    ],
)
def test_faulty_decks(deck, text, cause):
    refused_text(deck, text, cause)
