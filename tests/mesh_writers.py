"""Writers of Exodus, XDMF and MED files that follow the formats' documents, for the tests."""

import warnings

import h5py
import numpy as np

with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
    # On import, it may remark on the size of NumPy's structures.
    import netCDF4


def write_exodus(path, points, blocks, sides=(), nodes=(), form="NETCDF3_64BIT_OFFSET"):
    """Blocks are (name, type, cells), side sets (name, cells, sides), node sets (name, nodes).

    All numbers count from 1. The IDs are 10, 20, ...
    """
    points = np.asarray(points, dtype=float)
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time_step", None)
        file.createDimension("len_name", 33)
        file.createDimension("num_dim", points.shape[1])
        file.createDimension("num_nodes", len(points))
        file.createDimension("num_elem", sum(len(cells) for _, _, cells in blocks))
        if form == "NETCDF3_CLASSIC":
            file.createVariable("coord", "f4", ("num_dim", "num_nodes"))[:] = points.T
        else:
            for axis, values in zip("xyz", points.T, strict=False):
                file.createVariable(f"coord{axis}", "f8", ("num_nodes",))[:] = values
        lists = [("eb", "num_el_blk", blocks), ("ss", "num_side_sets", sides)]
        for prefix, dimension, entries in [*lists, ("ns", "num_node_sets", nodes)]:
            if entries:
                file.createDimension(dimension, len(entries))
                numbers = 10 * np.arange(1, len(entries) + 1)
                file.createVariable(f"{prefix}_prop1", "i4", (dimension,))[:] = numbers
                names = np.array([entry[0].encode() for entry in entries], "S33")
                variable = file.createVariable(f"{prefix}_names", "S1", (dimension, "len_name"))
                variable[:] = names.view("S1").reshape(-1, 33)
        for k, (_, kind, cells) in enumerate(blocks, 1):
            if len(cells):
                file.createDimension(f"num_el_in_blk{k}", len(cells))
                file.createDimension(f"num_nod_per_el{k}", len(cells[0]))
                shape = (f"num_el_in_blk{k}", f"num_nod_per_el{k}")
                variable = file.createVariable(f"connect{k}", "i4", shape)
                variable.elem_type = kind
                variable[:] = cells
        for k, (_, cells, numbers) in enumerate(sides, 1):
            file.createDimension(f"num_side_ss{k}", len(cells))
            file.createVariable(f"elem_ss{k}", "i4", (f"num_side_ss{k}",))[:] = cells
            file.createVariable(f"side_ss{k}", "i4", (f"num_side_ss{k}",))[:] = numbers
        for k, (_, members) in enumerate(nodes, 1):
            file.createDimension(f"num_nod_ns{k}", len(members))
            file.createVariable(f"node_ns{k}", "i4", (f"num_nod_ns{k}",))[:] = members
    return path


def write_xdmf(path, points, kind, cells, tags=(), heavy=True):
    """A mesh and its tags (name, type, elements, values), laid out as DOLFINx does."""
    arrays = {}

    def item(key, values):
        values = np.asarray(values)
        arrays[key] = values
        number = ' NumberType="Int"' * (values.dtype.kind == "i")
        shape = " ".join(map(str, values.shape))
        form = "HDF" if heavy else "XML"
        text = f"{path.stem}.h5:{key}" if heavy else " ".join(map(str, values.ravel()))
        return f'<DataItem Dimensions="{shape}"{number} Format="{form}">{text}</DataItem>'

    def topology(key, kind, cells):
        counts = f'NumberOfElements="{len(cells)}" NodesPerElement="{len(cells[0])}"'
        return f'<Topology TopologyType="{kind}" {counts}>{item(key, cells)}</Topology>'

    points = np.asarray(points, dtype=float)
    lines = [
        '<?xml version="1.0"?>\n<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>',
        '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>',
        '<Grid Name="mesh" GridType="Uniform">',
        topology("/Mesh/mesh/topology", kind, cells),
        f'<Geometry GeometryType="{"XYZ"[: points.shape[1]]}">',
        item("/Mesh/mesh/geometry", points) + "</Geometry></Grid>",
    ]
    for name, own_kind, elements, values in tags:
        lines += [
            f'<Grid Name="{name}" GridType="Uniform">',
            "<xi:include xpointer=\"xpointer(/Xdmf/Domain/Grid[@Name='mesh']/Geometry)\"/>",
            topology(f"/MeshTags/{name}/topology", own_kind, elements),
            f'<Attribute Name="{name}" AttributeType="Scalar" Center="Cell">',
            item(f"/MeshTags/{name}/Values", np.reshape(values, (-1, 1))) + "</Attribute></Grid>",
        ]
    path.write_text("\n".join([*lines, "</Domain></Xdmf>"]), encoding="utf-8")
    if heavy:
        with h5py.File(path.with_suffix(".h5"), "w") as file:
            file.update(arrays)
    return path


def write_med(path, points, cells, families):
    """`cells` maps a type to its nodes, from 1, and families; `families` a number to its groups."""
    with h5py.File(path, "w") as file:
        mesh = file.create_group("ENS_MAA/model")
        mesh.attrs["ESP"] = len(points[0])
        step = mesh.create_group("-0000000000000000001-0000000000000000001")
        step["NOE/COO"] = np.ravel(points, order="F").astype(float)
        for kind, (nodes, numbers) in cells.items():
            step[f"MAI/{kind}/NOD"] = np.ravel(nodes, order="F")
            step[f"MAI/{kind}/FAM"] = numbers
        for number, groups in families.items():
            family = file.create_group(f"FAS/model/ELEME/FAM_{number}")
            family.attrs["NUM"] = number
            if groups:
                names = np.array([name.encode().ljust(80) for name in groups])
                family["GRO/NOM"] = names.view(np.int8).reshape(-1, 80)
    return path
