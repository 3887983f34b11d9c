"""What the tests of the mesh readers measure on a mesh, and expect of a refusal."""

from pathlib import Path

import pytest
import skfem

from skfem_hyperbolic import load_mesh

DATA = Path(__file__).parent / "io" / "data"
EXPORTS = DATA / "exports"


def volume(mesh, name=None):
    cells = None if name is None else mesh.subdomains[name]
    return skfem.Basis(mesh, mesh.elem(), elements=cells, intorder=4).dx.sum()


def side(mesh, name):
    return skfem.FacetBasis(mesh, mesh.elem(), facets=mesh.boundaries[name], intorder=4)


def corners(mesh, name):
    return mesh.p[:, mesh.facets[:, mesh.boundaries[name]]]


def volumes(mesh):
    """The size of each subdomain."""
    return {name: pytest.approx(volume(mesh, name)) for name in mesh.subdomains or ()}


def centres(mesh):
    """The mean of the corners of each boundary's facets."""
    return {
        name: pytest.approx(tuple(corners(mesh, name).mean(axis=(1, 2))))
        for name in mesh.boundaries or ()
    }


def load_text(path, text, **options):
    path.write_text(text, encoding="utf-8")
    return load_mesh(path, **options)


def refused(path, cause="", **options):
    """Check that the error names the file and the cause, and return what follows the name."""
    with pytest.raises(ValueError) as caught:
        load_mesh(path, **options)
    assert path.name in str(caught.value)
    reason = str(caught.value).partition(path.name)[2]
    assert cause in reason
    return reason


def refused_text(path, text, cause):
    path.write_text(text, encoding="utf-8")
    return refused(path, cause)


def not_supported(path, text, feature):
    """Check that a valid file is refused for its feature, and not called damaged."""
    reason = refused_text(path, text, feature)
    assert "not supported" in reason
    assert "damaged" not in reason
