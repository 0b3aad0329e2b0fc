"""The shipped problem files."""

from __future__ import annotations

from importlib.resources import files

from ptsolve.errors import InputError, brief


def names() -> list[str]:
    return sorted(f.name.removesuffix(".toml") for f in files(__name__).iterdir() if f.name.endswith(".toml"))


def text(name: str) -> str:
    if name.lower() not in names():
        raise InputError(f"there is no example {brief(name)}; the examples are {', '.join(names())}")
    return files(__name__).joinpath(f"{name.lower()}.toml").read_text(encoding="utf-8")
