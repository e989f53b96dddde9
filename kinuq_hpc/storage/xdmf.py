"""A small XDMF file beside a result, through which ParaView reads the density's statistics from it."""

import logging
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from .destination import partial_name
from .result import STATISTICS, Result

# The coordinates of every cell. A rectilinear mesh would take the last axis, x2, for the horizontal one.
MESH = "mesh/x1_of_cell", "mesh/x2_of_cell"
_HEADER = '<?xml version="1.0" encoding="utf-8"?>\n<!-- Written by kinuq-hpc -->\n'


def write_xdmf(path: Path, result: Result, shape: tuple[int, int]) -> None:
    """The result is whole by now, so a failure is only worth a warning. A file that is not ours is left alone."""
    target = path.with_name(f"{path.name.removesuffix('.h5')}.xdmf")
    try:
        if ":" in path.name or not path.name.isprintable():
            raise OSError("XDMF cannot refer to a file of this name")
        if target.exists() and not _is_ours(target):
            raise OSError("another file has that name")
        partial = partial_name(target)
        partial.write_text(_HEADER + tostring(_document(path.name, result, shape), "unicode") + "\n", encoding="utf-8")
        partial.replace(target)
    except OSError as error:
        logging.getLogger("kinuq_hpc").warning(f"{target} was not written: {error}")


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HEADER)) == _HEADER.encode()


def _document(file: str, result: Result, shape: tuple[int, int]) -> Element:
    root, size = Element("Xdmf", Version="2.0"), f"{shape[0]} {shape[1]}"
    series = SubElement(
        SubElement(root, "Domain"), "Grid", Name="density", GridType="Collection", CollectionType="Temporal"
    )

    def add_dataset(parent: Element, path: str, dimensions: str) -> None:
        SubElement(parent, "DataItem", Dimensions=dimensions, Format="HDF", Precision="8").text = f"{file}:/{path}"

    for output, time in enumerate(result.t.tolist()):
        grid = SubElement(series, "Grid", Name="density", GridType="Uniform")
        SubElement(grid, "Time", Value=repr(time))
        SubElement(grid, "Topology", TopologyType="2DSMesh", Dimensions=size)
        geometry = SubElement(grid, "Geometry", GeometryType="X_Y")
        for path in MESH:
            add_dataset(geometry, path, size)
        for statistic in (name for name in STATISTICS if getattr(result.density, name) is not None):
            attribute = SubElement(
                grid, "Attribute", Name=f"density_{statistic}", AttributeType="Scalar", Center="Node"
            )
            slab = SubElement(attribute, "DataItem", ItemType="HyperSlab", Dimensions=size, Precision="8")
            SubElement(slab, "DataItem", Dimensions="3 3", Format="XML").text = f"{output} 0 0 1 1 1 1 {size}"
            add_dataset(slab, f"density/{statistic}", f"{len(result.t)} {size}")
    indent(root)
    return root
