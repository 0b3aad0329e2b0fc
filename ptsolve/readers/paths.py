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
    spellings = [name, name.replace("\\", "/")]
    spellings += [unicodedata.normalize(form, spellings[1]) for form in ("NFC", "NFD")]
    try:
        paths = [folder / Path(spelling).expanduser() for spelling in spellings]
        return next((path for path in paths if path.exists()), paths[0])
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot use the path {brief(name)}: {getattr(error, 'strerror', error)}") from None
