"""Writes the .msh files in this folder. It needs the gmsh package; the tests do not."""

from pathlib import Path

import gmsh

geo, model = gmsh.model.geo, gmsh.model


def plate() -> None:
    """(0, 2) x (0, 1) as two squares, the right one clockwise, with every kind of group."""
    for tag, (x, y) in enumerate([(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1), (5, 5)], 1):
        geo.addPoint(x, y, 0, 0.7, tag)
    for tag, ends in enumerate([(1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)], 1):
        geo.addLine(*ends, tag)
    geo.addPlaneSurface([geo.addCurveLoop([1, 7, 5, 6])], 1)
    geo.addPlaneSurface([geo.addCurveLoop([7, -4, -3, -2])], 2)
    geo.synchronize()
    model.addPhysicalGroup(0, [1], 1, "corner")
    model.addPhysicalGroup(1, [6], 1, "entrée d'air")
    model.addPhysicalGroup(1, [3, 6], 2, "ends")
    model.addPhysicalGroup(1, [7], 3, "seam")
    model.addPhysicalGroup(1, [-7], 4, "seam reversed")
    model.addPhysicalGroup(1, [1, 2], 7)
    model.addPhysicalGroup(2, [1], 1, "left half")
    model.addPhysicalGroup(2, [1, 2], 2, "all")
    model.addPhysicalGroup(2, [2], 7)


def mixed_plate() -> None:
    plate()
    model.mesh.setRecombine(2, 2)


def sector(quads: bool, height: float = 0) -> None:
    """A quarter of the ring 1 < r < 2, with the sides "inner" and "outer"."""
    for tag, (x, y) in enumerate([(0, 0), (1, 0), (2, 0), (0, 2), (0, 1)], 1):
        geo.addPoint(x, y, 0, 1, tag)
    loop = [geo.addLine(2, 3), geo.addCircleArc(3, 1, 4)]
    loop += [geo.addLine(4, 5), geo.addCircleArc(5, 1, 2)]
    region = geo.addPlaneSurface([geo.addCurveLoop(loop)])
    for curve, nodes in zip(loop, (2, 5, 2, 5), strict=True):
        geo.mesh.setTransfiniteCurve(curve, nodes)
    geo.mesh.setTransfiniteSurface(region)
    if quads:
        geo.mesh.setRecombine(2, region)
    dim, sides = 2, loop
    if height:
        made = geo.extrude([(2, region)], 0, 0, height, [1], recombine=quads)
        dim, region, sides = 3, made[1][1], [tag for _, tag in made[2:]]
    geo.synchronize()
    model.addPhysicalGroup(dim, [region], name="ring")
    model.addPhysicalGroup(dim - 1, [sides[1]], name="outer")
    model.addPhysicalGroup(dim - 1, [sides[3]], name="inner")


def rod() -> None:
    """(0, 3), drawn from both ends towards x = 1."""
    for tag, x in enumerate((0, 1, 3), 1):
        geo.addPoint(x, 0, 0, 0.6, tag)
    geo.addLine(1, 2, 1)
    geo.addLine(3, 2, 2)
    geo.synchronize()
    for dim, tag, name in [(0, 1, "left"), (0, 3, "right"), (1, 1, "steel"), (1, 2, "brass")]:
        model.addPhysicalGroup(dim, [tag], name=name)


def wedges() -> None:
    plate()
    geo.extrude([(2, 1)], 0, 0, 1, [1], recombine=True)
    geo.synchronize()
    model.addPhysicalGroup(3, [1])


def write(name: str, build, *arguments, partitions: int = 0, **options: float) -> None:
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Verbosity", 2)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    build(*arguments)
    model.mesh.generate(3)
    if partitions:
        model.mesh.partition(partitions)
    gmsh.write(str(Path(__file__).with_name(f"{name}.msh")))
    gmsh.finalize()


if __name__ == "__main__":
    write("plate_22", plate, MshFileVersion=2.2)
    write("plate_22_binary", plate, MshFileVersion=2.2, Binary=1)
    write("plate_22_quadratic", plate, MshFileVersion=2.2, ElementOrder=2)
    write("plate_40", plate, MshFileVersion=4.0)
    write("plate_41", plate)
    write("plate_41_binary", plate, Binary=1)
    write("plate_41_save_all", plate, SaveAll=1, SaveParametric=1)
    write("plate_41_partitioned", plate, partitions=3)
    write("plate_mixed", mixed_plate, MshFileVersion=2.2, Binary=1)
    write("plate_mixed_quadratic", mixed_plate, ElementOrder=2, SecondOrderIncomplete=1)
    write("sector_triangle6", sector, False, ElementOrder=2)
    write("sector_quad4", sector, True)
    write("sector_quad8", sector, True, ElementOrder=2, SecondOrderIncomplete=1)
    write("sector_quad9", sector, True, ElementOrder=2)
    write("sector_tetra10", sector, False, 1, ElementOrder=2)
    write("sector_hexahedron8", sector, True, 1)
    write("sector_hexahedron20", sector, True, 1, ElementOrder=2, SecondOrderIncomplete=1)
    write("sector_hexahedron27", sector, True, 1, ElementOrder=2)
    write("rod", rod)
    write("rod_quadratic", rod, ElementOrder=2, MshFileVersion=2.2)
    write("cubic", sector, False, ElementOrder=3)
    write("wedges", wedges)
