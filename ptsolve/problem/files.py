"""Problem files, shipped examples and `--set` overrides, as nested dictionaries."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ptsolve import examples
from ptsolve.errors import InputError, brief
from ptsolve.problem.mistakes import nearest
from ptsolve.text import read_text

LIMIT_MB = 0.5

# Overriding a key drops the file's keys that it would contradict or be masked by.
DISPLACES = {
    "geometry.size": ("path", "patch"),
    "geometry.path": ("size", "patch"),
    "geometry.patch": ("size", "path", "kind"),
    "observation.instants": ("intervals", "time_column"),
    "observation.intervals": ("instants", "time_column"),
    "observation.images": ("target",),
    "observation.target": ("images", "mask"),
    "discretization.level": ("elements", "time_elements"),
}


def read_tables(source: str | Path) -> tuple[dict[str, Any], Path]:
    """The tables of a file or a shipped example, and the folder that their paths are relative to."""
    path = Path(source)
    if str(source).lower() in examples.names() and not path.is_file():
        return tomllib.loads(examples.text(str(source))), Path.cwd()
    if re.fullmatch(r"[\w-]{1,100}", str(source)) and not path.exists():
        raise InputError(f"{source} is neither a file nor an example{nearest(str(source), examples.names())}")
    text = read_text(path, LIMIT_MB)
    if re.search(r"(?m)^[ \t\[]*([\w\"' -]{1,100}\.){100}", text):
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
        if isinstance(value, Mapping) and where.count(".") < 2:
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
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"{name}: {parent} is not a table")
        displaced = DISPLACES.get(name, ()) if value is not None else ()
        if word == "kind" and str(value).lower() != str(table.get("kind")).lower():
            displaced = ("size", "path", "patch") if parents == ["geometry"] else ("gamma",)
        for other in displaced:
            if ".".join([*parents, other]) not in changes:
                table.pop(other, None)
        table[word] = value
    return fold_keys(tables)


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it parses as such, else text; None if empty."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        words = re.fullmatch(r"\s*\[([^\[\]\"']+)\]\s*", text)  # a list whose quotes the shell has eaten
        if words:
            return [parse_value(word) for word in words[1].split(",")]
        return {"true": True, "false": False, "": None}.get(text.strip().lower(), text.strip())
    return parsed["value"] if len(parsed) == 1 else text


def find(name: str, folder: Path) -> Path:
    """The file that a problem refers to, allowing for Windows separators and macOS's split accents."""
    spellings = [name, name.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    try:
        paths = [folder / Path(spelling).expanduser() for spelling in spellings]
        return next((path for path in paths if path.exists()), paths[0])
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot use the path {brief(name)}: {getattr(error, 'strerror', error)}") from None
