"""Turns the cell fields of a file into groups: materials, facet tags and scikit-fem's own."""

import re
from dataclasses import replace

import numpy as np

from .blocks import Block, Contents, joined_groups, listed, numbered_groups
from .numbering import rows_by_value
from .skfem_order import side_corners
from .text import is_whole

# The fields in which a format keeps its group numbers. There, 0 stands for no group.
_GROUP_NUMBERS = ["gmsh:physical", "CellEntityIds", "medit:ref", "netgen:index", "su2:tag"]
_GROUP_NUMBERS += ["nastran:ref", "avsucd:material", "ugrid:ref", "tetgen:ref"]
# Integer fields that tools add for their own use.
_BOOKKEEPING = re.compile(r"vtk[A-Z].*|gmsh:.*|cell_ids|(Global|Pedigree)ElementId")
# Some writers store every field as reals. Then only its name tells of a material.
_MATERIAL_NAMES = re.compile(r"mat(erial)?s?([ _]?ids?)?|(region|subdomain)s?([ _]?ids?)?", re.I)
# A field with more values than this, each on one cell alone, numbers cells and not materials.
_MOST_SINGLE_CELL_GROUPS = 64


def with_field_groups(contents: Contents, chosen: str | None) -> Contents:
    """Add the groups that the cell fields give. `chosen` names the field of the subdomains."""
    blocks = [_with_saved_tags(block) for block in contents.blocks]
    dim = max((block.dim for block in blocks if len(block.nodes)), default=0)
    on_cells = joined_groups(
        item for block in blocks if block.dim == dim for item in block.fields.items()
    )
    on_sides = joined_groups(
        item for block in blocks if block.dim < dim for item in block.fields.items()
    )
    remarks = list(contents.remarks)
    candidates = _tag_fields(on_cells)
    standard = [name for name in candidates if name in _GROUP_NUMBERS]
    if chosen is not None:
        _check_choice(chosen, on_cells)
        cell_fields = [chosen]
    elif len(candidates) > 1:
        cell_fields = standard[:1]
        used = f"the subdomains come from {standard[0]!r}" if standard else "none gives subdomains"
        remarks.append(
            f"it has several integer cell fields, {listed(candidates)}, and {used}; "
            'choose one with load_mesh(path, subdomains="name")'
        )
    else:
        cell_fields = candidates

    facet_tags = [name for name in _tag_fields(on_sides) if name not in on_cells]
    shared = [name for name in standard[:1] or cell_fields if name in on_sides]
    side_fields = [name for name in shared if is_whole(on_sides[name])] + facet_tags
    grouped = [
        _with_groups(block, cell_fields if block.dim == dim else side_fields) for block in blocks
    ]
    return Contents(contents.points, grouped, remarks)


def _tag_fields(fields: dict[str, np.ndarray]) -> list[str]:
    """The names of the fields that may number materials or boundaries."""
    names = []
    for name, values in fields.items():
        if name in _GROUP_NUMBERS:
            is_tag = is_whole(values)
        elif _BOOKKEEPING.fullmatch(name):
            is_tag = False
        elif values.dtype.kind == "f":
            is_tag = bool(_MATERIAL_NAMES.fullmatch(name)) and is_whole(values)
        else:
            is_tag = is_whole(values) and not _numbers_cells(values)
        if is_tag:
            names.append(name)
    return names


def _numbers_cells(values: np.ndarray) -> bool:
    return len(values) > _MOST_SINGLE_CELL_GROUPS and len(np.unique(values)) == len(values)


def _check_choice(chosen: str, fields: dict[str, np.ndarray]) -> None:
    usable = [name for name, values in fields.items() if is_whole(values)]
    if chosen in usable:
        return
    fault = "does not hold whole numbers" if chosen in fields else "is not among its cell fields"
    remedy = f"choose among {listed(usable)}" if usable else "it has none, so leave subdomains out"
    raise ValueError(f"subdomains={chosen!r} {fault}; of integer cell fields, {remedy}")


def _with_groups(block: Block, names: list[str]) -> Block:
    parts = list(block.groups.items())
    members = block.members
    for name in names:
        if name not in block.fields:
            continue
        tags = block.fields[name].astype(np.int64)
        # Two fields may use one number for different things.
        prefix = f"{name}:" if len(names) > 1 else ""
        if name in _GROUP_NUMBERS:
            parts += [(prefix + tag, rows) for tag, rows in numbered_groups(tags).items()]
        else:
            parts += [(f"{prefix}{tag}", rows) for tag, rows in rows_by_value(tags)]
            members = True
    return replace(block, groups=joined_groups(parts), members=members)


def _with_saved_tags(block: Block) -> Block:
    """Decode the fields that `skfem.Mesh.save` writes for subdomains and boundaries."""
    groups = dict(block.groups)
    sides = dict(block.sides)
    others = {}
    for key, values in block.fields.items():
        if key.startswith("skfem:s:"):
            groups[key.removeprefix("skfem:s:")] = np.flatnonzero(values)
        elif key.startswith("skfem:b:") and block.dim > 0:
            # Bit k is set if side k of the cell belongs to the boundary.
            table = side_corners(block.shape)
            if not np.isin(values, np.arange(2 ** len(table))).all():
                raise ValueError(f"the field '{key}' does not describe a boundary")
            bits = values.astype(np.int64)[:, None] >> np.arange(len(table)) & 1
            rows, numbers = np.nonzero(bits)
            sides[key.removeprefix("skfem:b:")] = np.column_stack([rows, table[numbers]])
        else:
            others[key] = values
    return replace(block, groups=groups, sides=sides, fields=others)
