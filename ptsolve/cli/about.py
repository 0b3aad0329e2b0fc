"""What ptsolve comes with: --version, and the command `example`."""

from __future__ import annotations

from argparse import Namespace

from ptsolve import examples
from ptsolve.errors import InputError, PtsolveError
from ptsolve.run import runtime
from ptsolve.version import __version__


def version() -> None:
    print(f"ptsolve {__version__}")
    try:
        runtime.start_petsc(runtime.world())
    except PtsolveError as error:
        print(error)
        return
    print("\n".join(f"{name:<9}{text}" for name, text in runtime.library_versions().items() if name != "ptsolve"))


def example(arguments: Namespace) -> None:
    if arguments.name is None:
        if arguments.write:
            raise InputError("--write needs the name of an example")
        for name in examples.names():
            print(f"{name:<12}{examples.text(name).splitlines()[0].lstrip('# ')}")
    elif arguments.write is None:
        print(examples.text(arguments.name), end="")
    else:
        from ptsolve.examples.writing import write_example

        print("\n".join(map(str, write_example(arguments.name, arguments.write))))
