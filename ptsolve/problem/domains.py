"""A domain of spline patches, from the [geometry] table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ptsolve.errors import InputError
from ptsolve.examples import materials
from ptsolve.problem.images import Images
from ptsolve.problem.mask import require_distinct
from ptsolve.problem.tables import Geometry
from ptsolve.readers.geometry import read_domain
from ptsolve.readers.paths import find
from ptsolve.splines.domain import Domain
from ptsolve.splines.shapes import box, quarter_annulus
from ptsolve.splines.sides import Side


def load_domain(kind: str, geometry: Geometry, images: Images | None, folder: Path) -> Domain:
    if kind == "image":
        if images is None:
            raise InputError('"image" needs observation.images')
        return Domain.single(images.extent())
    if geometry.path:
        return read_domain(geometry_file(geometry.path, folder))
    return Domain.single(box(geometry.size) if geometry.size else geometry.patch or quarter_annulus())


def geometry_file(path: str, folder: Path) -> Path:
    return materials.GEOMETRY if path == materials.SHIPPED else find(path, folder)


def with_regions(domain: Domain, regions: Mapping[str, Sequence[int]] | None) -> Domain:
    """The domain of the regions' patches, with the regions as its `subdomains`. By default each patch is one."""
    count = len(domain.patches)
    regions = regions or {str(index): [index] for index in range(count)}
    require_distinct(regions, "patch")
    kept = sorted({index for members in regions.values() for index in members})
    if strangers := [index for index in kept if not 0 <= index < count]:
        raise InputError(f"there is no patch {strangers[0]}; they count from 0 to {count - 1}")
    number = {old: new for new, old in enumerate(kept)}
    subdomains = {name: tuple(number[index] for index in members) for name, members in regions.items()}
    if len(kept) == count:
        return replace(domain, subdomains=subdomains)

    def moved(sides: Sequence[Side]) -> tuple[Side, ...]:
        return tuple(Side(number[side.patch], side.side) for side in sides if side.patch in number)

    return Domain(
        tuple(domain.patches[index] for index in kept),
        tuple(
            face._replace(first=pair[0], second=pair[1])
            for face in domain.interfaces
            if len(pair := moved(face[:2])) == 2
        ),
        tuple(
            collapse._replace(patch=number[collapse.patch]) for collapse in domain.collapses if collapse.patch in number
        ),
        {name: moved(sides) for name, sides in domain.boundaries.items()},
        subdomains,
        domain.warnings,
    )
