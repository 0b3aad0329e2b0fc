"""Problem files, shipped examples and `--set` overrides, as nested dictionaries."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ptsolve import examples
from ptsolve.errors import InputError, brief, nearest
from ptsolve.problem.observation import TIME_KEYS
from ptsolve.problem.tables import KEYS, unknown_key
from ptsolve.readers.text import read_text, to_number

LIMIT_MB = 0.5
OWN_NAMES = ("geometry.regions", "equation.kappa", "equation.reaction", "observation.points")  # keep their case

# Overriding a key drops the file's keys that it would contradict or be masked by.
DISPLACES = {
    "geometry.size": ("path", "patch", "kind"),
    "geometry.path": ("size", "patch", "kind", "mask"),
    "geometry.patch": ("size", "path", "kind", "mask"),
    "geometry.mask": ("path", "patch"),
    "equation.tensor": ("tensor_order", "tensor_frame"),
    "boundary.value": ("inflow",),
    "observation.instants": ("intervals", "time_column"),
    "observation.intervals": ("instants", "baseline", *TIME_KEYS),
    "observation.images": ("target",),
    "observation.target": ("images", "mask", "frames"),
    "discretization.level": ("elements", "time_elements"),
}
OF_A_KIND = {"geometry": ("size", "path", "patch", "mask", "regions"), "boundary": ("gamma", "transfer")}


def read_tables(source: str | Path) -> tuple[dict[str, Any], Path]:
    """The tables of a file or a shipped example, and the folder that their paths are relative to."""
    path = Path(source)
    if str(source).lower() in examples.names() and not path.is_file():
        return tomllib.loads(examples.text(str(source))), Path.cwd()
    if re.fullmatch(r"[\w-]{1,100}", str(source)) and not path.exists():
        raise InputError(f"{source} is neither a file nor an example{nearest(str(source), examples.names())}")
    text = read_text(path, LIMIT_MB)
    # The TOML parser takes time quadratic in the depth of a dotted key.
    unquoted = re.sub(r"""'[^'\n]*'|"(?:[^"\\\n]|\\.)*"|#.*""", "a", text)
    if any(run.count(".") > 100 for run in re.findall(r"[\w. \t-]+", unquoted)):
        raise InputError(f"{path} has a key nested deeper than the limit of 100 tables")
    try:
        return tomllib.loads(text.replace("\xa0", " ")), path.absolute().parent
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_syntax_hint(text, str(error))}") from None


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
    hints = {
        "^[^=[]+$": "start a title or comment with #",
        "[“”‘’]": "use straight quotes",
        r"\\": "write paths with / or in single quotes",
        r"=\s*[-+]?\d+,\d": "write decimals with a point",
        ";": "separate list entries with commas, and start comments with #",
        r"(?i)=\s*(true|false)": "write true and false in lower case",
        r"=\s*[^\W\d]": "put text and formulas in quotes",
    }
    hint = next((f"; {advice}" for pattern, advice in hints.items() if re.search(pattern, line[:200])), "")
    return f": {brief(line)}{hint}" if line else ""


def fold_keys(tables: Mapping[str, Any], where: str = "") -> dict[str, Any]:
    """A copy with keys in lower case and without None values."""
    folded: dict[str, Any] = {}
    for name, value in tables.items():
        word = str(name).strip().lower()
        if word in folded:
            raise InputError(f"{where}{word}: is given twice, in different letter case")
        if isinstance(value, Mapping) and where + word in OWN_NAMES:
            folded[word] = {own: entry for own, entry in value.items() if entry is not None}
        elif isinstance(value, Mapping) and where.count(".") < 2:
            folded[word] = fold_keys(value, f"{where}{word}.")
        elif value is not None:
            folded[word] = value
    return folded


def override(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy with "table.key" entries replaced; the value None removes a key."""
    tables, changes = fold_keys(tables), {name.strip().lower(): value for name, value in changes.items()}
    for name, value in changes.items():
        *parents, word = name.split(".")
        if not parents:
            raise InputError(f"{brief(name)}: name the table too, as in objective.alpha")
        if value is None and re.sub(r"^boundary\.\w+\.", "boundary.", name) not in KEYS and not _has(tables, name):
            raise InputError(unknown_key(name, KEYS))
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"{name}: {parent} is not a table")
        word = next((own for own in table if str(own).lower() == word), word)
        displaced = DISPLACES.get(name, ()) if value is not None else ()
        if name == "geometry.size" and (str(table.get("kind")).lower() == "mask" or "mask" in table):
            displaced = ()
        if word == "kind" and str(value).lower() != str(table.get("kind")).lower():
            displaced = OF_A_KIND["geometry" if parents == ["geometry"] else "boundary"]
            displaced = ("path", "patch") if str(value).lower() == "mask" else displaced
        if name == "observation.instants" and value is not None and not isinstance(value, str | Path):
            displaced = (*displaced, "rows", "time_origin")  # a list is meant as it stands
        for other in displaced:
            if ".".join([*parents, other]) not in changes:
                table.pop(other, None)
        table[word] = value
    return fold_keys(tables)


def _has(tables: Any, name: str) -> bool:
    first, _, rest = name.partition(".")
    folded = {str(own).lower(): entry for own, entry in tables.items()} if isinstance(tables, dict) else {}
    return first in folded and (not rest or _has(folded[first], rest))


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it parses as such, else text; None if empty."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        words = re.fullmatch(r"\s*\[([^\[\]\"']+)\]\s*", text)  # a list whose quotes the shell has eaten
        if words:
            return [parse_value(word) for word in words[1].split(",")]
        if "," not in text and (number := to_number(text)) is not None:  # such as .5, which TOML refuses
            return number
        return {"true": True, "false": False, "": None}.get(text.strip().lower(), text.strip())
    return parsed["value"] if len(parsed) == 1 else text
