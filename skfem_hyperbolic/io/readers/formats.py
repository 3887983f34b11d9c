"""Picks the reader of a file, by its first bytes or else by its extension."""

import re
from collections.abc import Callable
from pathlib import Path

from .abaqus import read_abaqus
from .blocks import Contents
from .exodus import read_exodus
from .gmsh import is_gmsh, read_gmsh
from .med import read_med
from .medit import read_medit
from .meshio_formats import MODULES, read_with_meshio
from .nastran import read_nastran
from .netgen import read_netgen
from .refusals import one_partition, unsupported
from .skfem_json import read_json
from .su2 import read_su2
from .text import GZIP_MAGIC, read_bytes, read_text, without_mark
from .vtk_legacy import read_vtk
from .vtu import read_vtu
from .xdmf import read_xdmf

_READERS: dict[str, Callable[[Path], Contents]] = {
    ".inp": read_abaqus,
    ".json": read_json,
    ".med": read_med,
    ".rmed": read_med,
    ".mesh": read_medit,
    ".meshb": read_medit,
    ".su2": read_su2,
    ".vol": read_netgen,
    ".vtk": read_vtk,
    ".vtu": read_vtu,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    **dict.fromkeys((".bdf", ".nas", ".fem", ".blk"), read_nastran),
    **dict.fromkeys((".e", ".exo", ".ex2", ".exii", ".g", ".gen"), read_exodus),
}
_OTHER_VTK = (".pvtu", ".pvd", ".vtm", ".vtp", ".vti", ".vtr", ".vts", ".vtkhdf")
_START_BYTES = 4096


def read_file(path: Path) -> Contents:
    """The contents of a mesh file of any format that can be read."""
    if not path.is_file():
        raise ValueError("it is a folder or a device, not a file")
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    is_packed = start.startswith(GZIP_MAGIC)
    if is_packed:
        start = read_bytes(path)[:_START_BYTES]
    if is_packed and start.startswith((b"CDF", b"\x89HDF")):
        raise unsupported("netCDF or HDF5 data packed by gzip", "unpack it")
    if len(start) < _START_BYTES and not without_mark(start).strip():
        raise ValueError("it is empty")
    if start.startswith(b"version https://git-lfs"):
        raise ValueError("it is a Git LFS pointer; fetch the mesh with `git lfs pull`")
    if is_gmsh(start):
        return read_gmsh(path)
    name = path.name.lower().removesuffix(".gz")
    extension = Path(name).suffix
    # Tecplot and Nastran share this extension.
    if extension == ".dat" and re.search(rb"(?im)^(GRID[ \t,*]|BEGIN +BULK)", read_text(path)):
        return read_nastran(path)
    if extension in _READERS:
        return _READERS[extension](path)
    if extension in MODULES:
        return read_with_meshio(path, MODULES[extension])
    if extension == ".geo":
        raise ValueError(f"it is a geometry, not a mesh; mesh it with `gmsh -3 {path.name}`")
    if extension in _OTHER_VTK:
        raise unsupported(f"VTK's {extension} format", "save it as one .vtu file")
    if re.search(r"\.(e|exo|g|gen)\.\d+\.\d+$", name):
        raise one_partition()
    known = ", ".join(sorted([*_READERS, *MODULES]))
    raise ValueError(f"its format is not supported: the extension is none of {known}")
