"""Files that Gmsh, Netgen and VTK wrote, against what the writer itself measured."""

import json

import numpy as np
import pytest
import skfem
from mesh_checks import EXPORTS, not_supported, refused, volume

from skfem_hyperbolic import load_mesh
from skfem_hyperbolic.space.geometry import Geometry, cofactors

pytestmark = pytest.mark.filterwarnings("error")
MEASURES = json.loads((EXPORTS / "measures.json").read_text())


def facet_size(mesh, facets):
    """By the cells' own maps, since scikit-fem takes the faces of curved hexahedra as bilinear."""
    geometry = Geometry(mesh)
    cells, sides = geometry.facet_sides(np.asarray(facets))
    points, weights, normals = geometry.cell.facet_quadrature(8)
    cofactor = cofactors(geometry.jacobians(points[sides].transpose(1, 0, 2), cells))[0]
    areas = np.linalg.norm(np.einsum("ijcq,cj->icq", cofactor, normals[sides]), axis=0)
    return (areas * weights).sum()


@pytest.mark.parametrize("name", MEASURES)
def test_cells_sizes_and_groups_are_the_writers(name):
    mesh = load_mesh(EXPORTS / name)
    expected = MEASURES[name]
    # Nastran's small fields hold six decimals.
    tolerance = 2e-6 if name.endswith(".bdf") else 2e-7
    assert mesh.nelements == expected["cells"]
    assert volume(mesh) == pytest.approx(expected["size"], rel=tolerance)
    subdomains = {
        key: [len(own), volume(mesh, key)] for key, own in (mesh.subdomains or {}).items()
    }
    boundaries = {
        key: [len(own), facet_size(mesh, own)] for key, own in (mesh.boundaries or {}).items()
    }
    for found, wanted in [
        (subdomains, expected["subdomains"]),
        (boundaries, expected["boundaries"]),
    ]:
        if name.endswith(".inp"):
            # Gmsh adds a set for each entity.
            found = {key: own for key, own in found.items() if not key[-1].isdigit()}
        assert found == {key: pytest.approx(own, rel=tolerance) for key, own in wanted.items()}


@pytest.mark.parametrize("name", [name for name in MEASURES if "gmsh_hexahedron2" in name])
def test_second_order_nodes_are_those_of_gmshs_own_format(name):
    own = load_mesh(EXPORTS.parent / f"sector_{name[5:17]}.msh")
    mesh = load_mesh(EXPORTS / name)
    assert isinstance(mesh, skfem.MeshHex2)
    assert mesh.p.shape == own.p.shape
    distances = np.linalg.norm(mesh.p[:, :, None] - own.p[:, None], axis=0)
    assert distances.min(axis=0).max() < 2e-6


@pytest.mark.parametrize("label", ["22", "41", "41_binary"])
@pytest.mark.parametrize("partition", [1, 2])
def test_one_file_of_a_split_mesh_is_refused(label, partition):
    assert "damaged" not in refused(EXPORTS / f"split_{label}_{partition}.msh", "one partition")


def test_a_renamed_partition_does_not_pass_in_silence(tmp_path):
    path = tmp_path / "ring.msh"
    not_supported(path, (EXPORTS / "split_41_1.msh").read_text(), "one partition")
    not_supported(path, (EXPORTS / "split_22_2.msh").read_text(), "one partition")
    path.write_text((EXPORTS / "split_22_1.msh").read_text())
    with pytest.warns(UserWarning, match="partition 1"):
        load_mesh(path)


def test_repeated_gmsh_sections_add_up(tmp_path):
    path = tmp_path / "two.msh"
    header = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
    first = "$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
    first += "$Elements\n1\n1 2 1 5 1 2 3\n$EndElements\n"
    second = "$Nodes\n2\n3 0 1 0\n4 2 2 0\n$EndNodes\n$Elements\n1\n2 2 1 6 2 4 3\n$EndElements\n"
    path.write_text(header + first + header + second)
    mesh = load_mesh(path)
    assert [volume(mesh, "5"), volume(mesh, "6")] == pytest.approx([0.5, 1.5])
    path.write_text(header + first + second.replace("3 0 1 0", "3 0 2 0"))
    refused(path, "node number 3 is defined twice")
