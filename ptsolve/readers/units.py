"""Units of time, as headers, units rows and problem files spell them."""

from __future__ import annotations

import re

from ptsolve.errors import InputError

SECONDS = {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0, "week": 604800.0}
SECONDS["year"] = 365.25 * SECONDS["d"]
_SPELLINGS = {
    "µs": "µs μs us usec microsecond microseconds",
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunden secondes segundos",
    "min": "min mins minute minutes minuten minutos",
    "h": "h hr hrs hour hours hpi stunden heures horas",
    "d": "d day days tage jours días",
    "week": "wk week weeks",
    "month": "month months",
    "year": "yr yrs year years",
}
UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
REFERENCES = {"since", "after", "from", "of", "on", "per", "post"}


def unit_of(cell: str) -> str | None:
    """The unit that a whole cell spells, perhaps in brackets."""
    return UNITS.get(cell.strip("()[] .").lower())


def words_of(heading: str) -> list[str]:
    """In lower case; "AcqTime (h)" has three, and "pH" one."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", heading).lower())


def unit_in(heading: str) -> str | None:
    """The unit in "Time (h)", "t/s", "elapsed_min" or "hours since day 1". In "mm/h" and "time of day" is none."""
    for inner in re.findall(r"[(\[]([^()\[\]]*)[)\]]", heading):
        if unit := unit_of(inner.removeprefix("in ")):
            return unit
    words = words_of(heading)
    if "/" in heading and not re.match(r"\s*(t|.*time|zeit)\s*/", heading, re.IGNORECASE):
        return None
    for k, word in enumerate(words):
        is_alone = len(word) > 1 or k == len(words) - 1 or words[k + 1] in REFERENCES
        is_numbered = len(word) == 1 and re.search(rf"{word}\d", heading, re.IGNORECASE)  # a sensor, such as S1
        if word in UNITS and is_alone and not is_numbered and not REFERENCES.intersection(words[:k][-1:]):
            return UNITS[word]
    return None


def ratio(unit: str | None, target: str | None) -> tuple[float, float]:
    """The numerator and denominator that convert to `target`; kept apart, so that 5400 s are exactly 1.5 h."""
    if unit is None or target is None or unit == target:
        return 1.0, 1.0
    if unit not in SECONDS or target not in SECONDS:
        raise InputError("months differ in length, and cannot be converted; give the times in days or as dates")
    common = min(SECONDS[unit], SECONDS[target])
    return round(SECONDS[unit] / common, 9), round(SECONDS[target] / common, 9)
