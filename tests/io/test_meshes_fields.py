"""VTK and XDMF files, and the groups that their cell fields give."""

import sys

import meshio
import numpy as np
import pytest
import skfem
from mesh_checks import EXPORTS, centres, load_text, not_supported, refused, volume, volumes
from mesh_writers import write_xdmf

from skfem_hyperbolic import load_mesh

pytestmark = pytest.mark.filterwarnings("error")

# Three cells in a row, of the widths 1, 2 and 4.
POINTS = np.array([(x, y, 0.0) for y in (0, 1) for x in (0, 1, 3, 7)])
QUADS = np.array([[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6]])
SUFFIXES = [".vtk", ".vtu", ".xdmf"]


def strip(path, **fields):
    data = {name: [np.array(values)] for name, values in fields.items()}
    meshio.write(path, meshio.Mesh(POINTS, [("quad", QUADS)], cell_data=data))
    return path


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_one_integer_field_gives_the_subdomains(tmp_path, suffix):
    others = {"speed": [1.0, 2.0, 2.0], "vtkOriginalCellIds": [7, 8, 9], "pair": [[1, 2]] * 3}
    path = strip(tmp_path / f"a{suffix}", layer=[0, -4, 0], **others)
    assert volumes(load_mesh(path)) == {"0": 5, "-4": 2}
    assert volumes(load_mesh(path, subdomains="speed")) == {"1": 1, "2": 6}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_several_fields_need_a_choice(tmp_path, suffix):
    path = strip(tmp_path / f"a{suffix}", material=[1, 1, 2], rank=[0, 1, 1], c=[0.5, 1, 1])
    with pytest.warns(UserWarning, match="'material', 'rank'.*subdomains="):
        assert load_mesh(path).subdomains is None
    assert volumes(load_mesh(path, subdomains="material")) == {"1": 3, "2": 4}
    assert volumes(load_mesh(path, subdomains="rank")) == {"0": 1, "1": 6}
    refused(path, "choose among 'material', 'rank'", subdomains="Material")
    refused(path, "whole numbers", subdomains="c")


def test_a_formats_own_group_numbers_come_first(tmp_path):
    path = strip(tmp_path / "a.vtu", rank=[0, 1, 1], CellEntityIds=[0, 5, 5])
    with pytest.warns(UserWarning, match="come from 'CellEntityIds'"):
        assert volumes(load_mesh(path)) == {"5": 6}


def test_materials_stored_as_reals_and_numbers_of_cells(tmp_path):
    assert volumes(load_mesh(strip(tmp_path / "a.vtu", MaterialID=[1.0, 1, 2]))) == {"1": 3, "2": 4}
    mesh = skfem.MeshTet().refined(2)
    mesh.save(tmp_path / "b.vtu", cell_data={"index": [np.arange(mesh.nelements)]})
    assert load_mesh(tmp_path / "b.vtu").subdomains is None


def test_a_choice_where_there_are_no_fields():
    refused(EXPORTS / "gmsh_triangle3.inp", "leave subdomains out", subdomains="ring")
    with pytest.raises(TypeError, match="subdomains"):
        load_mesh(EXPORTS / "gmsh_triangle3.vtk", subdomains=["ring"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_interleaved_cells_and_facets_keep_their_tags(tmp_path, suffix):
    cells = [
        ("quad", QUADS[:1]),
        ("line", [[3, 7]]),
        ("triangle", [[1, 2, 6]]),
        ("quad", QUADS[2:]),
    ]
    data = {"tag": [[1], [8], [2], [1]]}
    meshio.write(tmp_path / f"a{suffix}", meshio.Mesh(POINTS, cells, cell_data=data))
    mesh = load_mesh(tmp_path / f"a{suffix}")
    assert (volumes(mesh), centres(mesh)) == ({"1": 5, "2": 1}, {"8": (7, 0.5)})


def test_pieces_of_a_vtu_file_are_joined(tmp_path):
    def piece(left, right, tag):
        array = '<DataArray type="{}" Name="{}" NumberOfComponents="{}">{}</DataArray>'.format
        points = array("Float64", "x", 3, f"{left} 0 0 {right} 0 0 {left} 1 0 {right} 1 0")
        cells = [("connectivity", "0 1 2 3"), ("offsets", "4"), ("types", "8")]
        return (
            f'<Piece NumberOfPoints="4" NumberOfCells="1"><Points>{points}</Points><Cells>'
            + "".join(array("Int32", name, 1, values) for name, values in cells)
            + f"</Cells><CellData>{array('UInt8', 'rock', 1, tag)}</CellData></Piece>"
        )

    text = '<VTKFile type="UnstructuredGrid" version="2.3"><UnstructuredGrid>'
    text += piece(0, 1, 5) + piece(1, 3, 6) + "</UnstructuredGrid></VTKFile>"
    mesh = load_text(tmp_path / "a.vtu", text)
    assert (mesh.nvertices, volumes(mesh)) == (6, {"5": 1, "6": 2})


def test_vtk_features_that_are_not_supported(tmp_path):
    not_supported(tmp_path / "a.vtu", '<VTKFile type="PolyData"/>', "PolyData")
    not_supported(tmp_path / "a.pvtu", "<VTKFile/>", ".pvtu")
    packed = (EXPORTS / "vtk_lzma.vtu").read_text().replace("LZMA", "LZ4")
    not_supported(tmp_path / "a.vtu", packed, "LZ4")


@pytest.mark.parametrize("heavy", [False, True])
def test_cell_and_facet_tags_as_dolfinx_writes_them(tmp_path, heavy):
    tags = [
        ("facet tags", "PolyLine", [[7, 3], [0, 4], [1, 5]], [1, 0, 0]),
        ("cell tags", "Quadrilateral", np.roll(QUADS[[2, 0]], 1, axis=1), [1, 9]),
    ]
    mesh = load_mesh(
        write_xdmf(tmp_path / "a.xdmf", POINTS[:, :2], "Quadrilateral", QUADS, tags, heavy)
    )
    assert (mesh.nelements, volumes(mesh)) == (3, {"1": 4, "9": 1})
    assert centres(mesh) == {"1": (7, 0.5), "0": (0.5, 0.5)}


def test_tags_as_text_without_a_number_type(tmp_path):
    tags = [("cells", "Quadrilateral", QUADS, [1, 1, 2]), ("facets", "PolyLine", [[0, 4]], [3])]
    path = write_xdmf(tmp_path / "a.xdmf", POINTS, "Quadrilateral", QUADS, tags, heavy=False)
    mesh = load_text(path, path.read_text().replace(' NumberType="Int"', ""))
    assert (volumes(mesh), centres(mesh)) == ({"1": 3, "2": 4}, {"3": (0, 0.5)})
    with pytest.warns(UserWarning, match="sets 'picked'"):
        load_text(path, path.read_text().replace("</Grid>", '<Set Name="picked"/></Grid>', 1))


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf", ".med"])
def test_saved_subdomains_come_before_other_fields(tmp_path, suffix):
    mesh = skfem.MeshTet().refined().with_subdomains({"near": lambda x: x[0] < 0.5})
    mesh.save(tmp_path / f"a{suffix}", cell_data={"level": [np.full(mesh.nelements, 2)]})
    assert volumes(load_mesh(tmp_path / f"a{suffix}")) == {"near": volume(mesh, "near")}
    assert volumes(load_mesh(tmp_path / f"a{suffix}", subdomains="level"))["2"] == 1


def test_zero_is_a_region_of_medit_beside_others(tmp_path):
    path = tmp_path / "a.mesh"
    assert volumes(load_mesh(strip(path, ref=[0, -1, 3]))) == {"0": 1, "-1": 2, "3": 4}
    assert load_mesh(strip(path, ref=[0, 0, 0])).subdomains is None


def test_several_grids_of_tags(tmp_path):
    tags = [("walls", "PolyLine", [[0, 4]], [1]), ("ports", "PolyLine", [[3, 7]], [1])]
    tags += [("rock", "Quadrilateral", QUADS[:1], [1]), ("rank", "Quadrilateral", QUADS, [0, 0, 1])]
    tags += [("pins", "PolyVertex", [[0]], [4])]
    path = write_xdmf(tmp_path / "a.xdmf", POINTS, "Quadrilateral", QUADS, tags)
    with pytest.warns(UserWarning, match="'4' are left out"):
        mesh = load_mesh(path, subdomains="rock")
    assert volumes(mesh) == {"1": 1}
    assert centres(mesh) == {"walls:1": (0, 0.5), "ports:1": (7, 0.5)}


def test_second_order_cells_with_tags_on_their_corners(tmp_path):
    points = [(0, 0), (1, 0), (0, 1), (0.5, 0), (0.6, 0.6), (0, 0.5)]
    tags = [("cells", "Triangle", [[0, 1, 2]], [3]), ("facets", "Edge_3", [[1, 2, 4]], [4])]
    mesh = load_mesh(write_xdmf(tmp_path / "a.xmf", points, "Triangle_6", [np.arange(6)], tags))
    assert (volumes(mesh), centres(mesh)) == ({"3": 0.5 + 0.4 / 3}, {"4": (0.5, 0.5)})


@pytest.mark.parametrize("form", ["XML", "Binary", "HDF"])
def test_each_store_of_xdmf_arrays(tmp_path, form):
    mesh = meshio.Mesh(POINTS, [("quad", QUADS)], cell_data={"rock": [np.array([1, 2, 2])]})
    meshio.write(tmp_path / "a.xdmf", mesh, data_format=form)
    assert volumes(load_mesh(tmp_path / "a.xdmf")) == {"1": 1, "2": 6}


def test_time_series_gives_its_mesh(tmp_path):
    path = tmp_path / "a.xdmf"
    with meshio.xdmf.TimeSeriesWriter(path, data_format="XML") as writer:
        writer.write_points_cells(POINTS, [("quad", QUADS)])
        for t in range(3):
            writer.write_data(
                t, point_data={"u": POINTS[:, 0]}, cell_data={"rock": [np.array([1, 2, 2])]}
            )
    assert volumes(load_mesh(path)) == {"1": 1, "2": 6}


def test_grids_of_nodes_alone_and_fields_in_slices(tmp_path):
    path = write_xdmf(tmp_path / "a.xdmf", POINTS, "Quadrilateral", QUADS, heavy=False)
    extra = '<Attribute Name="p" Center="Cell"><DataItem ItemType="HyperSlab"/></Attribute></Grid>'
    extra += (
        '<Grid Name="nodes"><Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry></Grid>'
    )
    with pytest.warns(UserWarning, match="cell fields 'p' are left out"):
        assert load_text(path, path.read_text().replace("</Grid>", extra)).nelements == 3


def test_xdmf_refusals(tmp_path, monkeypatch):
    path = write_xdmf(tmp_path / "a.xdmf", POINTS, "Quadrilateral", QUADS)
    text = path.read_text()
    assert volume(load_mesh(path)) == pytest.approx(7)
    other = tmp_path / "b.xdmf"
    not_supported(other, text.replace("Quadrilateral", "Wedge"), "Wedge")
    not_supported(other, text.replace("Quadrilateral", "3DCoRectMesh"), "3DCoRectMesh")
    not_supported(other, text.replace("<DataItem", '<DataItem ItemType="HyperSlab"'), "HyperSlab")
    moved = write_xdmf(other, POINTS + 1, "Quadrilateral", QUADS, heavy=False).read_text()
    both = text.partition("</Domain>")[0] + moved.partition("<Domain>")[2]
    not_supported(other, both, "several meshes")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "h5py", None)
        refused(path, "pip install h5py")
    path.with_suffix(".h5").unlink()
    refused(path, "'a.h5' is missing")


XDMF_DOMAIN = """<Domain><Grid>
<Topology Type="Triangle"><DataItem Dimensions="2 3">0 1 2 0 2 3</DataItem></Topology>
<Geometry Type="XY"><DataItem Dimensions="4 2">0 0 3 0 3 2 0 4</DataItem></Geometry>
<Attribute Name="zone" Type="Scalar" Center="Cell"><DataItem>1 2</DataItem></Attribute>
</Grid></Domain>"""
XDMF = f"<Xdmf>{XDMF_DOMAIN}</Xdmf>"


def test_xdmf_fields_in_either_letter_case(tmp_path):
    text = XDMF.replace('"Scalar" Center="Cell"', '"scalar" Center="CELL"')
    assert volumes(load_text(tmp_path / "a.xmf", text)) == {"1": 3, "2": 6}


def test_xdmf_fields_on_sides_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="edges 'zone' are left out"):
        load_text(tmp_path / "a.xmf", XDMF.replace('"Cell"', '"Edge"'))


def test_xdmf_that_would_be_read_in_part_or_wrongly_is_refused(tmp_path):
    path = tmp_path / "a.xmf"
    second = XDMF_DOMAIN.replace("0 0 3 0", "9 0 3 0")
    not_supported(path, f"<Xdmf>{XDMF_DOMAIN}{second}</Xdmf>", "several meshes")
    not_supported(path, XDMF.replace('"Triangle"', '"Triangle" Order="0 2 1"'), "Order")
    (tmp_path / "zone.bin").write_bytes(bytes(16))
    packed = '<DataItem Format="Binary" Compression="Zlib" Dimensions="2">zone.bin'
    not_supported(path, XDMF.replace("<DataItem>1 2", packed), "Zlib")
