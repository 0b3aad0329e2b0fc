"""A hash of all that decides a problem's optimum: the contents of files count, their names do not.

Checkpoints carry it, so a problem that an earlier release could pose must keep the hash that it had there.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.problem.inputs import Inputs
from ptsolve.problem.observation import FILE_KEYS
from ptsolve.readers.stacks import in_turn


def fingerprint(tables: dict[str, Any], inputs: Inputs, samples: Iterable[Array]) -> str:
    """`tables` describe the problem, and are used up. `samples` stand for callables, series and tensor images."""
    del tables["solver"], tables["geometry"]
    for key in {*FILE_KEYS, "noise"} - {"instants"}:
        tables["observation"].pop(key, None)
    tables["discretization"].pop("level", None)
    if tables["discretization"]["form"] == "strong":
        del tables["discretization"]["form"]
    for table, key in [(tables["equation"], "tensor"), *((side, "value") for side in tables["boundary"].values())]:
        if isinstance(table.get(key), str if key == "tensor" else dict) and "python" not in table[key]:
            table[key] = "a file"
    digest = hashlib.sha256(json.dumps(tables, sort_keys=True).encode())
    for array in [*_arrays(inputs), *samples]:
        digest.update(repr(array.shape).encode())
        for part in in_turn(array) if inputs.images and array is inputs.images.values else [array]:
            digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()


def _arrays(inputs: Inputs) -> Iterator[Array]:
    for patch in inputs.domain.patches if inputs.domain else [inputs.mask.patch] if inputs.mask else ():
        yield from (patch.control_points, patch.weights, *(basis.knots for basis in patch.bases))
    if inputs.domain and len(inputs.domain.patches) > 1:
        yield np.frombuffer(json.dumps([inputs.domain.interfaces, inputs.domain.subdomains]).encode(), np.uint8)
    if inputs.mask:
        yield from (inputs.mask.labels, np.frombuffer(json.dumps(inputs.mask.regions).encode(), np.uint8))
    if inputs.images:
        yield inputs.images.values
    if inputs.readings:
        yield from (inputs.readings.points, inputs.readings.times, inputs.readings.values)
