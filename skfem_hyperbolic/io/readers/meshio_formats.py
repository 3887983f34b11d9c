"""Reads every format but Gmsh's through meshio, which is kept from printing, exiting or hanging."""

import io
import logging
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from .blocks import SHAPES, Block, numbered_groups, saved_tags, unusable

logger = logging.getLogger(__name__)

# Cell fields in which a format keeps one group number a cell.
_TAG_FIELDS = (
    "gmsh:physical",
    "CellEntityIds",
    "medit:ref",
    "netgen:index",
    "su2:tag",
    "nastran:ref",
    "avsucd:material",
    "ugrid:ref",
    "tetgen:ref",
)
_ALIASES = {
    "pixel": "quad",
    "VTK_LAGRANGE_CURVE": "line",
    "VTK_LAGRANGE_TRIANGLE": "triangle",
    "VTK_LAGRANGE_QUADRILATERAL": "quad",
    "VTK_LAGRANGE_TETRAHEDRON": "tetra",
}
# Counts in the headers of uncompressed formats, where an item takes at least a byte.
_COUNTS = {
    "vtk": rb"^(?:POINTS|CELLS|CELL_TYPES) +(\d+)",
    "medit": rb"^ *(?:Vertices|Edges|Triangles|Quadrilaterals|Tetrahedra|Hexahedra)\s+(\d+)",
    "netgen": rb"^(?:points|\w+elements\w*|edgesegments\w*)\s+(\d+)",
    "ply": rb"^element +\w+ +(\d+)",
    "off": rb"\AOFF\s+(?:#.*\s+)*(\d+) +(\d+)",
    "su2": rb"^(?:NPOIN|NELEM|MARKER_ELEMS) *= *(\d+)",
    "avsucd": rb"\A(?:#.*\s+)*(\d+) +(\d+)",
    "tecplot": rb"\b(?:N|E|NODES|ELEMENTS) *= *(\d+)",
}


class _EndGuard(io.FileIO):
    """A file that raises when it is read again and again at its end.

    Several of meshio's readers wait for ever for a line that a truncated file does not have.
    """

    _reads_at_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_end = 0 if count else self._reads_at_end + 1
        if self._reads_at_end > 100:
            raise EOFError("the file ends too soon")
        return count


def read_with_meshio(path: Path) -> tuple[np.ndarray, list[Block]]:
    """The points `(nodes, coordinates)` and the cells of a file in one of meshio's formats."""
    import meshio

    form = _format_of(path)
    _check_counts(path, form)
    printed = io.StringIO()
    try:
        with _source(path, form) as source, redirect_stdout(printed), redirect_stderr(printed):
            mesh = meshio.read(source, file_format=form)
        if form == "abaqus":
            mesh.cell_sets = _abaqus_sets(path.read_text("utf-8-sig", "replace"), mesh)
    except ImportError as error:
        raise ValueError(f"the {form} format needs a package: pip install {error.name}") from error
    except (Exception, SystemExit) as error:
        # A damaged file surfaces as any exception at all, or as a message and an exit.
        cause = printed.getvalue().partition("\n")[0] if isinstance(error, SystemExit) else error
        if "cannot handle" in str(cause):
            raise unusable("unknown to meshio") from error
        detail = f" ({cause})" if str(cause) else ""
        raise ValueError(f"it is truncated, damaged or not in {form} format{detail}") from error
    if remarks := " ".join(printed.getvalue().split()):
        if "cannot handle" in remarks:
            raise unusable(f"unknown to meshio ({remarks})")
        logger.warning("meshio, reading %s: %s", path, remarks)
    # meshio numbers the named markers of an SU2 file, and gives their names only in a remark.
    for name, tag in re.findall(r"Surface tag (.+?) will be replaced by (\d+)", remarks):
        mesh.field_data[name] = np.array([int(tag), mesh.points.shape[1] - 1])
    if form == "vtu":
        _check_pieces(path, sum(map(len, mesh.cells)))
    return np.asarray(mesh.points), list(_blocks(mesh, form))


def _format_of(path: Path) -> str:
    import meshio

    known = meshio.extension_to_filetypes
    for extension, formats in known.items():
        if path.name.lower().endswith(extension):
            if extension == ".msh" and not path.read_bytes().lstrip().startswith(b"("):
                raise ValueError("it does not start with $MeshFormat, so it is not a Gmsh mesh")
            return str(formats[0])
    if path.suffix.lower() == ".geo":
        raise ValueError(f"it is a geometry, not a mesh; mesh it with `gmsh -3 {path.name}`")
    raise ValueError(f"its extension is none of {', '.join(sorted(known))}")


def _check_counts(path: Path, form: str) -> None:
    if form in _COUNTS and path.suffix.lower() != ".gz":
        data = path.read_bytes()
        for header in re.finditer(_COUNTS[form], data, re.MULTILINE):
            if (count := max(map(int, header.groups()))) > len(data):
                raise ValueError(f"it claims {count} nodes or cells, which it cannot hold")


def _check_pieces(path: Path, found: int) -> None:
    """meshio returns only the last piece of a .vtu file that has several."""
    counts = re.findall(rb"<Piece\s[^>]*NumberOfCells=[\"'] *(\d+)", path.read_bytes())
    if (claimed := sum(map(int, counts))) > found:
        raise ValueError(
            f"only {found} of its {claimed} cells can be read; save it as one piece of usable cells"
        )


def _source(path: Path, form: str) -> AbstractContextManager[Any]:
    """What to hand to meshio: a guarded file where the reader needs and takes one."""
    if form in ("ansys", "mdpa", "ply"):
        return io.BufferedReader(_EndGuard(str(path)))
    if form in ("abaqus", "nastran", "obj", "off", "tecplot"):
        return io.TextIOWrapper(io.BufferedReader(_EndGuard(str(path))), "utf-8-sig", "replace")
    if form == "tetgen":
        for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
            if not re.search(rb"^\s*[^#\s]", part.read_bytes(), re.MULTILINE):
                raise EOFError(f"{part.name} is empty")
    return nullcontext(path)


def _blocks(mesh: Any, form: str) -> Iterator[Block]:
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    offset = 0
    for index, cells in enumerate(mesh.cells):
        if not len(cells):
            continue
        shape, nodes = _shape_and_nodes(cells)
        fields = {key: np.ravel(values[index]) for key, values in mesh.cell_data.items()}
        groups, sides = saved_tags(fields)
        for key in _TAG_FIELDS:
            if key in fields and fields[key].dtype.kind in "iu":
                groups |= numbered_groups(fields[key], SHAPES[shape].dim, names)
        # MED gives each cell a family, and each family a list of groups.
        for family, members in getattr(mesh, "cell_tags", {}).items():
            rows = np.flatnonzero(fields.get("cell_tags", np.empty(0)) == family)
            groups |= {name: np.union1d(groups.get(name, rows), rows) for name in members}
        for name, parts in mesh.cell_sets.items():
            # FLAC3D's sets count cells through the whole file, the others within a block.
            groups[name] = _set_rows(parts, index) - (offset if form == "flac3d" else 0)
        for name, rows in groups.items():
            if len(rows) and not 0 <= rows.min() <= rows.max() < len(nodes):
                raise ValueError(f"the set '{name}' refers to cells that do not exist")
        yield Block(shape, nodes, groups, sides=sides)
        offset += len(nodes)
    for name, points in mesh.point_sets.items():
        nodes = np.asarray(points, dtype=np.int64).reshape(-1, 1)
        yield Block("vertex", nodes, {name: np.arange(len(nodes))})


def _shape_and_nodes(cells: Any) -> tuple[str, np.ndarray]:
    shape = _ALIASES.get(cells.type, cells.type.rstrip("0123456789"))
    if shape == "polygon":
        shape = {3: "triangle", 4: "quad"}.get(len(cells.data[0]), shape)
    if shape == "VTK_LAGRANGE_HEXAHEDRON" and len(cells.data[0]) == 8:
        shape = "hexahedron"
    if shape not in SHAPES:
        raise unusable(f"'{cells.type}'")
    nodes = np.asarray(cells.data)
    if nodes.ndim != 2 or nodes.dtype.kind not in "iu":
        raise ValueError(f"its cells of type '{cells.type}' are truncated or damaged")
    nodes = nodes.astype(np.int64)
    return shape, nodes[:, [0, 1, 3, 2]] if cells.type == "pixel" else nodes


def _set_rows(parts: list[Any], index: int) -> np.ndarray:
    """The rows of block `index` in a cell set, which lists them block by block."""
    if index >= len(parts) or parts[index] is None:
        return np.empty(0, dtype=np.int64)
    return np.asarray(parts[index], dtype=np.int64)


def _abaqus_sets(text: str, mesh: Any) -> dict[str, list[Any]]:
    """The cell sets of an Abaqus file, with those that meshio gets wrong made anew.

    It puts a set named on an *ELEMENT line in the wrong block, and reads one name a line in a
    set of sets.
    """
    text = re.sub(r"(?m)^\*\*.*\n", "", text)
    sets = dict(mesh.cell_sets)
    elset = re.compile(r"(?i)ELSET *= *([^,\n]+)")
    headers = [elset.search(line) for line in re.findall(r"(?im)^\*ELEMENT *,.*", text)]
    owners = [header[1].strip() if header else "" for header in headers]
    if len(owners) == len(mesh.cells):
        for name in filter(None, dict.fromkeys(owners)):
            sets[name] = [
                np.arange(len(cells) if owner == name else 0)
                for owner, cells in zip(owners, mesh.cells, strict=True)
            ]
    for line, body in re.findall(r"(?im)^\*ELSET *,(.*)\n\s*([^\d\s*][^*]*)", text):
        members = [sets[word] for word in map(str.strip, re.split(r"[,\n]", body)) if word]
        sets[elset.findall(line)[0].strip()] = [
            np.concatenate([_set_rows(parts, index) for parts in members])
            for index in range(len(mesh.cells))
        ]
    return sets
