"""Loads a mesh file as a scikit-fem mesh."""

import errno
import logging
import os
from pathlib import Path

import skfem

from .readers.building import build_mesh
from .readers.gmsh import is_gmsh, read_gmsh
from .readers.meshio_formats import read_with_meshio

# Without a handler, Python prints warnings even if the application has not set up logging.
logging.getLogger(__package__).addHandler(logging.NullHandler())


def load_mesh(path: str | os.PathLike[str]) -> skfem.Mesh:
    """Read a Gmsh file, or any other that meshio reads, with all its cells and groups.

    Groups of cells become `mesh.subdomains` and groups of their sides `mesh.boundaries`; a group
    without a name is kept under its number, as a string. The cells are lines, triangles,
    quadrilaterals, tetrahedra or hexahedra, of first or second order. A mix of triangles and
    quadrilaterals is split into triangles. A flat mesh loses its constant coordinate.

    Raises `FileNotFoundError` if there is no such file, and `ValueError`, with the file's name
    and the cause, if it is empty, truncated or degenerate, or has cells that cannot be used.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a mesh file, not {type(path).__name__}")
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(errno.ENOENT, "No such mesh file", os.fspath(path))
    try:
        if not file.is_file():
            raise ValueError("it is a folder or a device, not a file")
        with file.open("rb") as stream:
            start = stream.read(4096)
        if len(start) < 4096 and not start.strip():
            raise ValueError("it is empty")
        points, blocks = read_gmsh(file.read_bytes()) if is_gmsh(start) else read_with_meshio(file)
        return build_mesh(points, blocks)
    except ValueError as error:
        raise ValueError(f"cannot load the mesh '{os.fspath(path)}': {error}") from error
