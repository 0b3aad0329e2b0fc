"""A synthetic imaging study as a user would hold it: a scan per visit, a table of times, labels and a problem file."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from ptsolve import examples
from ptsolve.arrays import Array
from ptsolve.extras import require


def files(
    name: str, hours: Sequence[float], scans: Sequence[Array], others: Mapping[str, Array], affine: Array
) -> dict[Path, bytes]:
    """In the problem, "example:NAME" stands for the scans, and "example:NAME-X" for X.nii among the `others`."""
    nibabel = require("nibabel")

    def nifti(values: Array) -> bytes:
        image = nibabel.Nifti1Image(values, affine)
        image.header.set_xyzt_units("mm")
        return image.to_bytes()

    visits = [f"visit{k}.nii" for k in range(len(hours))]
    table = "scan,hours\n" + "".join(f"{visit},{t}\n" for visit, t in zip(visits, hours, strict=True))
    problem = examples.text(name).replace(f'"example:{name}"', json.dumps(visits))
    problem = problem.replace(str(list(hours)), '"times.csv"')
    for other in others:
        problem = problem.replace(f'"example:{name}-{Path(other).stem}"', f'"{other}"')
    contents = {file: nifti(values) for file, values in [*zip(visits, scans, strict=True), *others.items()]}
    contents |= {"times.csv": table.encode(), f"{name}.toml": problem.encode()}
    return {Path(file): content for file, content in contents.items()}
