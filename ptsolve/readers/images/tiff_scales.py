"""The pixel size of a TIFF file: from OME's XML, from ImageJ's description, or from the resolution tags."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

from ptsolve.readers.images.placement import METRES, Placement

SPELLINGS = dict.fromkeys(["µm", "μm", "um", "\\u00b5m", "microns", "micrometer", "micrometre"], "micron")
SPELLINGS |= {"m": "meter", "metre": "meter", "millimeter": "mm", "nanometer": "nm", "in": "inch", "inches": "inch"}
PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}  # by the tag ResolutionUnit


def placement_of(file: Any, page: Any, series: int, dimension: int) -> Placement | None:
    """None unless the file gives a size along each of the `dimension` axes."""
    imagej = file.imagej_metadata or {}
    resolution = [_ratio(page.tags.valueof(f"{axis}Resolution", (0, 1))) for axis in "XY"]
    if file.is_ome:
        images = ElementTree.fromstring(file.ome_metadata).findall("{*}Image/{*}Pixels")
        pixels = images[series].attrib if series < len(images) else {}
        sizes = [float(pixels.get(f"PhysicalSize{axis}", 0)) for axis in "XYZ"]
        units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
        return _in_one_unit(sizes[:dimension], units[:dimension])
    if "unit" in imagej and all(resolution):
        sizes = [1 / resolution[0], 1 / resolution[1], abs(float(imagej.get("spacing", 1)))]  # ImageJ omits a 1
        units = [str(imagej.get(key, imagej["unit"])) for key in ("unit", "yunit", "zunit")]
        return _in_one_unit(sizes[:dimension], units[:dimension])
    per_inch = PER_INCH.get(page.tags.valueof("ResolutionUnit", 2), 0)
    return Placement.of_resolution([count * per_inch for count in resolution]) if dimension == 2 else None


def _ratio(fraction: tuple[int, ...]) -> float:
    return fraction[0] / fraction[1] if fraction[1] else 0.0


def _in_one_unit(sizes: list[float], spelt: list[str]) -> Placement | None:
    """In the unit of x. A unit that is not a known length, such as "pixel", gives no placement."""
    units = [SPELLINGS.get(word, word) for word in (unit.strip().lower() for unit in spelt)]
    if not all(unit in METRES for unit in units):
        return None
    scaled = [size * (METRES[unit] / METRES[units[0]]) for size, unit in zip(sizes, units, strict=True)]
    return Placement.of_pixels(scaled, units[0])
