"""The one place where users' text files are read and decoded."""

from __future__ import annotations

import codecs
import math
import re
from pathlib import Path

from ptsolve.errors import InputError, brief

BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([ed][-+]?[0-9]+)?", re.IGNORECASE)


def require_file(path: Path) -> None:
    """Refuse all but a readable regular file: opening a pipe or a device could block for ever."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a regular file" if path.exists() else f"{path} does not exist")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {brief(str(path), 300)}: {error.strerror}") from None


def read_text(path: Path, limit_mb: float) -> str:
    """The text of a file, whatever its encoding, with "\\n" line ends."""
    require_file(path)
    if path.stat().st_size > limit_mb * 2**20:
        raise InputError(f"{path} is larger than the limit of {limit_mb:g} MB for this kind of file")
    try:
        text = _decode(path.read_bytes())
    except UnicodeError:
        raise InputError(f"{path} is not a text file, or its encoding is broken; text is best saved as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return re.sub("\r\n?", "\n", text).rstrip("\x1a")


def _decode(raw: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    for parity, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if raw[parity::2].count(0) > len(raw) / 4:
            return raw.decode(encoding)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and ASCII, so a wrong guess can only garble comments and names.
        return raw.decode("cp1252", errors="replace")


def to_number(word: str) -> float | None:
    """The finite number that `word` spells, with a decimal point or comma; else None."""
    word = word.strip().replace("−", "-").replace(",", ".")
    if not NUMBER.fullmatch(word):
        return None
    value = float(word.lower().replace("d", "e"))
    return value if math.isfinite(value) else None
