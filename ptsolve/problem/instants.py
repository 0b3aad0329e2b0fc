"""From the times as they were written to the instants of the images."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import InputError
from ptsolve.problem.images import MAX_INSTANTS, Images, as_slice
from ptsolve.readers.spreadsheet import Sheet
from ptsolve.readers.table import column_cells, column_name
from ptsolve.readers.text import to_number
from ptsolve.readers.times import Stamps


def for_images(stamps: Stamps, images: Images) -> Stamps:
    """One time per image. If there is one for every frame, the same range is taken of them."""
    count = len(stamps.values)
    if count == images.available:
        return stamps.only(as_slice(images.chosen))
    if count == len(images.values):
        return stamps
    message = f"{images.name}: {len(images.values)} images, but {count} instants"
    if stamps.sheet and count > len(images.values):
        surplus = stamps.line(len(images.values)).removesuffix(": ")
        advice = f"choose rows with observation.rows{_rows_example(stamps.sheet, len(images.values))}"
        raise InputError(f"{message} in {stamps.source}, so there is no image for {surplus}; {advice}")
    is_matlab = images.sources[0].layout == "matlab" and len(images.sources) == 1
    hint = "; a MATLAB array has its instants last" if is_matlab else ""
    hint = hint or "; observation.frames chooses a range of images" * (count < len(images.values))
    raise InputError(f"{message}{f' in {stamps.source}' * bool(stamps.sheet)}{hint}")


def _rows_example(sheet: Sheet, count: int) -> str:
    """A choice that would leave `count` rows, if there is one."""
    for index, name in enumerate(sheet.header[1]):
        for value, rows in Counter(cell for _, cell in column_cells(sheet, index)).items():
            if rows == count and value and name:
                key = name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
                return f', as in rows = {{ {key} = "{value}" }}'
    return ""


def checked(times: Array, stamps: Stamps, has_baseline: bool) -> tuple[float, ...]:
    """Distinct and not negative. With `has_baseline`, the one time before 0 becomes 0."""
    if len(times) > MAX_INSTANTS:
        raise InputError(f"{len(times):,} instants are past the limit of {MAX_INSTANTS:,}")
    early = np.flatnonzero(times < 0)
    if len(early) > has_baseline:
        advice = (
            "only one image can be the baseline; leave the others out with observation.rows or observation.frames"
            if has_baseline
            else 'set observation.time_origin = "first" to count from the earliest, or observation.baseline = true '
            "to move only that one to t = 0"
        )
        row = int(early[int(has_baseline)])
        raise InputError(f"{stamps.line(row)}the time {times[row]:g} lies before 0; {advice}")
    instants, seen = np.where(times < 0, 0.0, times).tolist(), set()
    for row, t in enumerate(instants):
        if t in seen:
            advice = "; choose rows with observation.rows" if stamps.sheet else ""
            raise InputError(f"{stamps.line(row)}the instant {t:g} occurs twice{advice}")
        seen.add(t)
    return tuple(instants)


def crossed_order(stamps: Stamps, labels: Sequence[str]) -> list[str]:
    """A warning if a column names the files, or their sessions, in another order than they are taken in."""
    if (sheet := stamps.sheet) is None:
        return []
    for index in range(len(sheet.body[0][1])):
        cells = [cell for _, cell in column_cells(sheet, index)]
        row = next((row for row, place in enumerate(_places(cells, labels)) if row != place), None)
        if row is not None:
            return [
                f"{stamps.source}: {stamps.line(row)}column {column_name(sheet, index)} says {cells[row]!r}, but this "
                f"time goes with {labels[row]}; list observation.images in the order of the table"
            ]
    return []


def _places(cells: list[str], labels: Sequence[str]) -> list[int]:
    """For each cell the one label that holds it; nothing unless they pair off."""
    places = []
    for cell in cells:
        whole = re.compile(rf"(?<![^\W_]){re.escape(cell)}(?![^\W_])")
        found = [k for k, label in enumerate(labels) if cell in label and whole.search(label)]
        if len(found) != 1 or to_number(cell) is not None:
            return []
        places.append(found[0])
    return places if len(set(places)) == len(labels) else []
