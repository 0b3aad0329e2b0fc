"""From the name in a problem file to the file."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path

from ptsolve.errors import InputError, brief


def find(name: str, folder: Path) -> Path:
    """The file that a problem refers to, allowing for Windows separators and macOS's split accents."""
    if re.search(r"[\x00-\x1f]", name):
        raise InputError(f"the path {brief(name)} holds a control character; write paths with / or in single quotes")
    try:
        paths = [folder / Path(spelling).expanduser() for spelling in spellings(name)]
        return next((path for path in paths if path.exists()), paths[0])
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot use the path {brief(name)}: {getattr(error, 'strerror', error)}") from None


def spellings(name: str) -> list[str]:
    slashed = name.replace("\\", "/")
    return [name, slashed, unicodedata.normalize("NFC", slashed), unicodedata.normalize("NFD", slashed)]
