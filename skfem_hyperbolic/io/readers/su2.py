"""Reads SU2 files. meshio's reader replaces the names of markers by numbers."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .blocks import Block, Contents, declared_groups
from .numbering import rows_by_value
from .refusals import damaged, one_partition, unsupported
from .text import Lines, check_count, decode, parse_count, read_text
from .vtk_types import fixed_type

_KEYWORD = re.compile(rb"^[ \t]*([A-Za-z_]\w*)[ \t]*=(.*)\n", re.MULTILINE)
_COMMENT = re.compile(rb"%.*")


def read_su2(path: Path) -> Contents:
    """The cells of an SU2 file, with its markers as groups."""
    pieces = _KEYWORD.split(read_text(path))
    counts: dict[str, int] = {}
    nodes = None
    blocks: list[Block] = []
    marker = None
    markers = 0
    for word, value, body in zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True):
        keyword = word.decode().upper()
        if keyword == "MARKER_TAG":
            marker = decode(value.strip())
            if marker == "SEND_RECEIVE":
                raise one_partition()
        if keyword not in ("NZONE", "NDIME", "NPOIN", "NELEM", "NMARK", "MARKER_ELEMS"):
            continue
        words = _COMMENT.sub(b"", value).split() or [b""]
        count = parse_count(words[0], keyword)
        if (keyword == "NZONE" and count > 1) or (keyword in counts and keyword != "MARKER_ELEMS"):
            raise unsupported("more than one zone", "save each zone in a file of its own")
        counts[keyword] = count
        if keyword == "NPOIN":
            nodes = _lines(body, count, keyword)
        elif keyword == "NELEM":
            blocks += _blocks(_lines(body, count, keyword), None)
        elif keyword == "MARKER_ELEMS":
            if not marker:
                raise damaged("MARKER_ELEMS follows no MARKER_TAG")
            blocks += _blocks(_lines(body, count, f"the marker '{marker}'"), marker)
            marker = None
            markers += 1
    if not counts:
        raise ValueError("it has none of NDIME=, NPOIN= and NELEM=, so it is not in SU2 format")
    if nodes is None or "NELEM" not in counts or counts.get("NDIME") not in (1, 2, 3):
        raise damaged("it lacks NPOIN=, NELEM=, or an NDIME= of at most 3")
    check_count(counts.get("NMARK", markers), markers, "NMARK")
    return Contents(nodes.reals(0, counts["NDIME"]), blocks)


def _lines(body: bytes, count: int, where: str) -> Lines:
    lines = Lines.parse(_COMMENT.sub(b"", body), where)
    check_count(count, len(lines), where)
    return lines


def _blocks(lines: Lines, marker: str | None) -> Iterator[Block]:
    """Each line is VTK's number of the type, the nodes, and perhaps an index."""
    if marker and not len(lines):
        yield declared_groups([marker])
    for code, rows in rows_by_value(lines.column(0)):
        shape, count = fixed_type(code)
        groups = {marker: np.arange(len(rows))} if marker else {}
        yield Block(shape, lines[rows].integers(1, count), groups)
