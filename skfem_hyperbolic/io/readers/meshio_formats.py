"""Reads the formats that have no reader here through meshio.

meshio prints what it skips, exits on some files, and waits for ever on others. So each reader is
called directly, on a checked copy of the file in UTF-8.
"""

import glob
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .blocks import SHAPES, Block, Contents, left_out
from .refusals import damaged, optional_package, unsupported, unusable
from .text import plain_text, read_bytes, without_mark
from .xml_files import child, parse_xml

#: meshio's module for each extension.
MODULES = {".msh": "ansys", ".avs": "avsucd", ".cgns": "cgns", ".xml": "dolfin"}
MODULES |= {".f3grid": "flac3d", ".h5m": "h5m", ".hmf": "hmf", ".mdpa": "mdpa", ".obj": "obj"}
MODULES |= {".off": "off", ".post": "permas", ".dato": "permas", ".ply": "ply", ".stl": "stl"}
MODULES |= {".dat": "tecplot", ".tec": "tecplot", ".ele": "tetgen", ".node": "tetgen"}
MODULES |= {".ugrid": "ugrid", ".wkt": "wkt"}

_HDF5_FORMATS = ("cgns", "h5m", "hmf")
# Counts in the headers of uncompressed formats, where an item takes at least a byte.
_COUNTS = {
    "ply": rb"^element +\w+ +(\d+)",
    "off": rb"\AOFF\s+(?:#.*\s+)*(\d+) +(\d+)",
    "avsucd": rb"\A(?:#.*\s+)*(\d+) +(\d+)",
    "tecplot": rb"\b(?:N|E|NODES|ELEMENTS) *= *(\d+)",
    "tetgen": rb"\A\s*(?:#.*\s+)*(\d+)",
    "ugrid": rb"\A\s*" + rb"(\d+)\s+" * 7,
}
# Comment, header, dimension, and then nodes, cells and faces as text or binary.
_FLUENT_SECTIONS = re.compile(rb"[012]|(20|30)?1[023]")
# A reader that asks this often for more at the end of a file will never stop.
_MOST_READS_AT_END = 100


class _EndGuard(io.FileIO):
    """A file that raises when it is read again and again at its end."""

    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_end = 0 if count else self._reads_at_end + 1
        if self._reads_at_end > _MOST_READS_AT_END:
            raise EOFError("the file ends too soon")
        return count


def read_with_meshio(path: Path, form: str) -> Contents:
    """The contents of a file in the format of meshio's module `form`."""
    if form in _HDF5_FORMATS:
        optional_package("h5py", f"the {form} format")
        return _contents(_read(path, form), form, [])
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name.lower().removesuffix(".gz")
        remarks = []
        if form == "dolfin":
            remarks = _copy_dolfin(path, copy)
        elif form == "tetgen":
            for suffix in (".node", ".ele"):
                part = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
                if not part.is_file():
                    raise ValueError(f"its other half, '{part.name}', is missing")
                copy.with_suffix(suffix).write_bytes(_checked_bytes(part, form))
        else:
            copy.write_bytes(_checked_bytes(path, form))
        return _contents(_read(copy, form), form, remarks)


def _checked_bytes(path: Path, form: str) -> bytes:
    data = without_mark(read_bytes(path))
    is_binary = b"\0" in data or (form == "ply" and b"format binary" in data)
    if not is_binary:
        data = plain_text(data)
    if form in _COUNTS:
        for header in re.finditer(_COUNTS[form], data, re.MULTILINE):
            if (count := max(map(int, header.groups()))) > len(data):
                raise damaged(f"it claims {count} nodes or cells, which it cannot hold")
    if form == "tetgen" and not re.search(rb"^\s*[^#\s]", data, re.MULTILINE):
        raise damaged(f"{path.name} is empty")
    if form == "tecplot" and len(re.findall(rb"(?im)^\s*ZONE\b", data)) > 1:
        raise unsupported("more than one zone", "save each zone in a file of its own")
    if form == "ansys":
        _check_fluent(data)
    return data


def _check_fluent(data: bytes) -> None:
    """meshio reads only files that list the nodes of each cell, and Fluent's own do not."""
    if not data.lstrip().startswith(b"("):
        raise ValueError("it does not start with $MeshFormat, so it is not a Gmsh mesh")
    for index in re.findall(rb"(?m)^\s*\(\s*(\d+)[ (]", data):
        if not _FLUENT_SECTIONS.fullmatch(index):
            raise unsupported(
                f"Fluent's section {index.decode()}, as in meshes that are given by their faces",
                "export it in another format",
            )


def _copy_dolfin(path: Path, copy: Path) -> list[str]:
    """Copy the bare mesh of a DOLFIN XML file, and the files of cell tags beside it."""
    root = parse_xml(read_bytes(path), "dolfin", "DOLFIN XML")
    mesh = child(root, "mesh")
    kind = mesh.get("celltype")
    if kind not in ("triangle", "tetrahedron"):
        raise unsupported(f"DOLFIN XML cells of the type {kind!r}", "save it as XDMF")
    lost = [element.tag for element in mesh if len(element) and element.tag in ("domains", "data")]
    root[:] = [mesh]
    mesh[:] = [child(mesh, "vertices"), child(mesh, "cells")]
    for table, tag in zip(mesh, ("vertex", kind), strict=True):
        # meshio leaves the rows that a file skips as it finds them in memory.
        indices = {element.get("index") for element in table.iterfind(tag)}
        if table.get("size") != str(len(table)) or indices != set(map(str, range(len(table)))):
            raise damaged(f"its <{table.tag}> do not fit their size")
    ElementTree.ElementTree(root).write(copy)
    stem = Path(path.name.removesuffix(".gz")).stem
    for other in path.parent.glob(f"{glob.escape(stem)}_*.xml"):
        text = plain_text(read_bytes(other))
        if tags := re.search(rb'<mesh_function [^>]*dim="(\d)"', text):
            if int(tags[1]) == (2 if kind == "triangle" else 3):
                copy.with_name(copy.stem + other.name.removeprefix(stem)).write_bytes(text)
            else:
                lost.append(other.name)
    return left_out("tags in", lost, "save them as XDMF")


def _read(path: Path, form: str) -> Any:
    import meshio

    read = getattr(meshio, form).read
    try:
        # NumPy warns meshio of text that is not a number, and meshio overflows in a test of STL.
        with warnings.catch_warnings(action="ignore"):
            if form in ("ansys", "mdpa", "ply"):
                with io.BufferedReader(_EndGuard(path)) as stream:
                    return read(stream)
            if form in ("avsucd", "obj", "off", "permas", "tecplot"):
                with io.TextIOWrapper(
                    io.BufferedReader(_EndGuard(path)), "utf-8", "replace"
                ) as text:
                    return read(text)
            return read(str(path))
    except Exception as error:
        # meshio fails by any exception at all, and alike on faults and on what it does not know.
        detail = f" ({type(error).__name__}: {error})" if str(error) else ""
        raise ValueError(
            f"meshio cannot read it as {form}{detail}; it is incomplete, or uses a part of that "
            "format which is not supported"
        ) from error


def _contents(mesh: Any, form: str, remarks: list[str]) -> Contents:
    return Contents(np.asarray(mesh.points), list(_blocks(mesh, form)), remarks)


def _blocks(mesh: Any, form: str) -> Iterator[Block]:
    start = 0
    for index, cells in enumerate(mesh.cells):
        if not len(cells):
            continue
        shape, nodes = _shape_and_nodes(cells)
        fields = {
            key: np.ravel(values[index])
            for key, values in mesh.cell_data.items()
            if np.size(values[index]) == len(nodes)
            and np.asarray(values[index]).dtype.kind in "iuf"
        }
        groups = {}
        for name, parts in mesh.cell_sets.items():
            # FLAC3D's sets count cells through the whole file, the others within a block.
            rows = np.asarray(parts[index], dtype=np.int64) - (start if form == "flac3d" else 0)
            if ((rows < 0) | (rows >= len(nodes))).any():
                raise damaged(f"the set '{name}' refers to cells that do not exist")
            groups[name] = rows
        yield Block(shape, nodes, groups, fields=fields)
        start += len(nodes)


def _shape_and_nodes(cells: Any) -> tuple[str, np.ndarray]:
    shape = cells.type.rstrip("0123456789")
    if shape == "polygon":
        shape = {3: "triangle", 4: "quad"}.get(len(cells.data[0]), shape)
    if shape not in SHAPES:
        raise unusable(f"'{cells.type}'")
    nodes = np.asarray(cells.data)
    if nodes.ndim != 2 or nodes.dtype.kind not in "iu":
        raise damaged(f"its cells of type '{cells.type}' are incomplete")
    return shape, nodes.astype(np.int64)
