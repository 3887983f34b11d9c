"""Reads Gmsh files of format 2.2, 4.0 and 4.1, text or binary.

meshio's reader is not used: it fails on files with tagged and untagged entities, keeps one
group of an entity that is in several, and allocates whatever a header claims.
"""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .blocks import SHAPES, Block, layout, numbered_groups, saved_tags, unusable
from .gmsh_sections import Format, Numbers, split_sections, unquote, without_mark

logger = logging.getLogger(__name__)

_TYPES = {
    15: ("vertex", 1),
    1: ("line", 2),
    8: ("line", 3),
    26: ("line", 4),
    27: ("line", 5),
    28: ("line", 6),
    2: ("triangle", 3),
    9: ("triangle", 6),
    3: ("quad", 4),
    16: ("quad", 8),
    10: ("quad", 9),
    4: ("tetra", 4),
    11: ("tetra", 10),
    5: ("hexahedron", 8),
    17: ("hexahedron", 20),
    12: ("hexahedron", 27),
}
_UNUSABLE = dict.fromkeys((6, 13, 18), "wedge") | dict.fromkeys((7, 14, 19), "pyramid")

# The shapes whose nodes Gmsh and VTK number differently.
_LAYOUTS = {
    "tetra": layout(4, "01 12 20 30 32 31"),
    "hexahedron": layout(
        8, "01 03 04 12 15 23 26 37 45 47 56 67 0123 0145 0347 1256 2367 4567 01234567"
    ),
}

#: Physical names, and the physical tags of entities; both by dimension and tag.
Names = dict[tuple[int, int], str]
Entities = dict[tuple[int, int], list[int]]


@dataclass(frozen=True)
class _Elements:
    """Elements of one type in the file's own numbering; `rows` is each one's tag and nodes."""

    shape: str
    rows: np.ndarray
    groups: dict[str, np.ndarray]
    flipped: frozenset[str] = frozenset()


def is_gmsh(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a Gmsh mesh."""
    return without_mark(start).lstrip().startswith((b"$MeshFormat", b"$Comments", b"$NOD"))


def read_gmsh(data: bytes) -> tuple[np.ndarray, list[Block]]:
    """The points `(nodes, 3)` and the cells of a Gmsh file."""
    sections: dict[str, list[bytes]] = {}
    data = without_mark(data)
    if data.lstrip().startswith(b"$NOD"):
        raise ValueError("Gmsh format 1 is not supported; save it as 4.1 or 2.2")
    for name, body in split_sections(data):
        sections.setdefault(name, []).append(body)
    if "ParametricNodes" in sections:
        raise ValueError("it has $ParametricNodes; save it as 4.1, or with Mesh.SaveParametric = 0")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise ValueError(f"it has no ${name} section; it is truncated, or was never meshed")
    form = Format.parse(sections["MeshFormat"][0])

    def numbers(*names: str) -> Iterator[Numbers]:
        return (Numbers(name, body, form) for name in names for body in sections.get(name, []))

    names = _names(b"\n".join(sections.get("PhysicalNames", [])))
    if form.version < 4:
        nodes = [_nodes_2(section) for section in numbers("Nodes")]
        elements = [part for section in numbers("Elements") for part in _elements_2(section, names)]
    else:
        entities: Entities = {}
        for section in numbers("Entities", "PartitionedEntities"):
            entities |= _entities(section, form.version)
        nodes = [part for section in numbers("Nodes") for part in _nodes_4(section, form.version)]
        elements = [
            part
            for section in numbers("Elements")
            for part in _elements_4(section, form.version, entities, names)
        ]
    if not sum(len(tags) for tags, _ in nodes):
        raise ValueError("it has no nodes")
    if empty := set(names.values()) - {""} - {name for part in elements for name in part.groups}:
        logger.warning(
            "The groups %s have no elements. Format 2.2 loses all groups with Mesh.SaveAll = 1.",
            sorted(empty),
        )
    tags, points = (np.concatenate(column) for column in zip(*nodes, strict=True))
    fields = _saved_fields(sections.get("ElementData", []), form)
    return points, list(_blocks(elements, tags, fields))


def _names(body: bytes) -> Names:
    lines = re.findall(rb"^[ \t]*([0-3])[ \t]+(\d+)[ \t]+(.*)$", body, re.MULTILINE)
    return {(int(dim), int(tag)): unquote(name) for dim, tag, name in lines}


def _element_type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        kind = _UNUSABLE.get(code, "of third or higher order, or unknown")
        raise unusable(f"{code} in Gmsh's numbering ({kind})")
    return _TYPES[code]


def _nodes_2(section: Numbers) -> tuple[np.ndarray, np.ndarray]:
    count = section.count_line()
    nodes = section.tagged(count, 3, "nodes")
    section.finish(count, count, "nodes")
    return nodes


def _elements_2(section: Numbers, names: Names) -> Iterator[_Elements]:
    claimed, found = section.count_line(), 0
    for code, labels, rows in (_binary_rows if section.binary else _text_rows)(section):
        shape, _ = _element_type(code)
        physical = abs(rows[:, 1]) if labels else np.zeros(len(rows), dtype=int)
        groups = numbered_groups(physical, SHAPES[shape].dim, names)
        yield _Elements(shape, np.delete(rows, np.s_[1 : 1 + labels], axis=1), groups)
        found += len(rows)
    section.finish(claimed, found, "elements")


def _text_rows(section: Numbers) -> Iterator[tuple[int, int, np.ndarray]]:
    """The type, the number of labels and the rows (tag, labels, nodes) of like elements."""
    lengths = section.line_lengths()[1:]
    values = section.rest()
    if lengths.sum() != len(values) or (lengths < 4).any():
        raise section.damaged("has a line that is not an element")
    starts = np.cumsum(lengths) - lengths
    codes, label_counts = values[starts + 1], values[starts + 2]
    for code in np.unique(codes).tolist():
        _, nodes = _element_type(code)
        for labels in np.unique(label_counts[codes == code]).tolist():
            alike = (codes == code) & (label_counts == labels)
            if labels < 0 or (lengths[alike] != 3 + labels + nodes).any():
                raise section.damaged(f"has an element of type {code} without its {nodes} nodes")
            yield code, labels, values[starts[alike, None] + np.r_[0, 3 : 3 + labels + nodes]]


def _binary_rows(section: Numbers) -> Iterator[tuple[int, int, np.ndarray]]:
    """As `_text_rows`. Gmsh gives every element its own header, so equal headers are joined."""
    values = section.rest()
    while len(values):
        if len(values) < 3:
            raise section.damaged("ends inside an element")
        code, count, labels = values[:3].tolist()
        width = 1 + labels + _element_type(code)[1]
        stride = 3 + count * width
        if count < 0 or labels < 0 or stride > len(values):
            raise section.damaged(f"claims {count} elements, which it cannot hold")
        records = values[: len(values) // stride * stride].reshape(-1, stride)
        run = 1
        # Looking ahead by doubling keeps the cost linear when the types alternate.
        while len(same := (records[run : 2 * run, :3] == values[:3]).all(axis=1)):
            if not same.all():
                run += int(same.argmin())
                break
            run += len(same)
        yield code, labels, records[:run, 3:].reshape(-1, width)
        values = values[run * stride :]


def _entities(section: Numbers, version: float) -> Entities:
    partitioned = section.section == "PartitionedEntities"
    if partitioned:
        section.table("int", section.take("size", 2)[1], 2, "ghost entities")
    entities = {}
    for dim, count in enumerate(section.take("size", 4)):
        for _ in range(count):
            (tag,), parent_dim = section.take("int", 1), dim
            if partitioned:
                parent_dim = section.take("int", 2)[0]
                section.counted()
            section.table("real", 3 if dim == 0 and version > 4 else 6, 1, "coordinates")
            physical = section.counted()
            # A cut between partitions carries the tags of the region that it cuts.
            entities[dim, tag] = physical if parent_dim == dim else []
            if dim > 0:
                section.counted()
    return entities


def _block_header(section: Numbers, version: float) -> tuple[int, int, int, int]:
    """The entity's dimension and tag, the element type or parametric flag, and the count."""
    first, second, kind = section.take("int", 3)
    dim, entity = (first, second) if version > 4 else (second, first)
    if not 0 <= dim <= 3:
        raise section.damaged(f"has a block of dimension {dim}")
    return dim, entity, kind, section.take("size", 1)[0]


def _nodes_4(section: Numbers, version: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    blocks, claimed = section.take("size", 4 if version > 4 else 2)[:2]
    found = 0
    for _ in range(blocks):
        dim, _, parametric, count = _block_header(section, version)
        columns = 3 + (dim if parametric else 0)
        if version > 4:
            tags = section.table("size", count, 1, "nodes").ravel()
            points = section.table("real", count, columns, "nodes")
        else:
            tags, points = section.tagged(count, columns, "nodes")
        yield tags, points[:, :3]
        found += count
    section.finish(claimed, found, "nodes")


def _elements_4(
    section: Numbers, version: float, entities: Entities, names: Names
) -> Iterator[_Elements]:
    blocks, claimed = section.take("size", 4 if version > 4 else 2)[:2]
    found = 0
    for _ in range(blocks):
        dim, entity, code, count = _block_header(section, version)
        shape, nodes = _element_type(code)
        rows = section.table("size" if version > 4 else "int", count, 1 + nodes, "elements")
        tags = {
            names.get((dim, abs(tag))) or str(abs(tag)): tag
            for tag in entities.get((dim, entity), [])
            if tag
        }
        flipped = frozenset(name for name, tag in tags.items() if tag < 0)
        yield _Elements(shape, rows, dict.fromkeys(tags, np.arange(count)), flipped)
        found += count
    section.finish(claimed, found, "elements")


def _saved_fields(bodies: list[bytes], form: Format) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The sorted element tags and the values of each field that `skfem.Mesh.save` wrote."""
    fields = {}
    for body in bodies:
        header = re.match(rb'\s*1\s+("skfem:.*")\s+1\s+\S+\s+3\s+\d+\s+1\s+(\d+)[ \r]*\n', body)
        if not header:
            continue
        body = body[header.end() :]
        if form.byte_order is None:
            # With NumPy 2, meshio writes each value as "np.int64(1)".
            body = re.sub(rb"np\.\w+\(|\)", b"", body)
        tags, values = Numbers("ElementData", body, form).tagged(int(header[2]), 1, "values")
        if len(tags):
            order = np.argsort(tags)
            fields[unquote(header[1])] = tags[order], values[order, 0]
    return fields


def _look_up(known: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each wanted tag is among the sorted known ones, and whether it is there at all."""
    places = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    return places, known[places] == wanted


def _blocks(
    elements: list[_Elements],
    node_tags: np.ndarray,
    fields: dict[str, tuple[np.ndarray, np.ndarray]],
) -> Iterator[Block]:
    order = np.argsort(node_tags)
    known = node_tags[order]
    if len(repeated := known[1:][known[1:] == known[:-1]]):
        raise ValueError(f"node number {repeated[0]} is defined twice")
    for part in elements:
        tags, nodes = part.rows[:, 0], part.rows[:, 1:]
        places, found = _look_up(known, nodes)
        if not found.all():
            row, column = np.argwhere(~found)[0]
            raise ValueError(
                f"element {tags[row]} refers to node {nodes[row, column]}, which does not exist"
            )
        if part.shape in _LAYOUTS:
            wanted = SHAPES[part.shape].nodes[: nodes.shape[1]]
            places = places[:, [_LAYOUTS[part.shape].index(node) for node in wanted]]
        values = {}
        for name, (field_tags, field) in fields.items():
            rows, found = _look_up(field_tags, tags)
            values[name] = np.where(found, field[rows], 0)
        groups, sides = saved_tags(values)
        yield Block(part.shape, order[places], part.groups | groups, part.flipped, sides)
