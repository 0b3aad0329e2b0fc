"""Compiles a kernel once per machine, and from then on loads its machine code without importing Numba.

That import costs a rank half a second and 100 MB. A kernel is one file in the cache, which appears by an atomic rename,
so any number of ranks and jobs may compile at once. A cache that is damaged or cannot be written only costs time.
"""

from __future__ import annotations

import ctypes
import hashlib
import os
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ptsolve.arrays import Array
from ptsolve.errors import PtsolveError

WORTHWHILE = 2**28  # multiply-adds in one solve, which take NumPy about half a second
ITERATIONS = 8  # that a kernel is assumed to be called in
ENTRY = "ptsolve_kernel"
DIGEST_BYTES = 32

Constants = tuple[tuple[str, int], ...]


_others_can = True


def is_worthwhile(multiply_adds: float, calls: int = ITERATIONS) -> bool:
    return multiply_adds * calls >= WORTHWHILE and _others_can and _can_compile()


def agree(on_all_ranks: Callable[[bool], bool]) -> None:
    """Use kernels only if every rank can, since they change the batches in which ranks communicate."""
    global _others_can
    _others_can = on_all_ranks(_can_compile())


def width_for(rows: int) -> int:
    """How many rows a kernel should take at once. A pass costs about as much as three more of them would."""
    return min((16, 8, 4), key=lambda width: -(-rows // width) * (width + 3))


class Kernel:
    """The kernel of a module in this package. It takes integers and contiguous arrays, and checks no bounds."""

    def __init__(self, module: str, **constants: int) -> None:
        self._module, self._constants = module, tuple(constants.items())

    def __call__(self, *arguments: Array | int) -> None:
        kinds = tuple(each.dtype.name if isinstance(each, np.ndarray) else "" for each in arguments)
        if not all(each.flags.c_contiguous for each in arguments if isinstance(each, np.ndarray)):
            raise ValueError(f"the kernel {self._module} needs contiguous arrays")
        function, _ = _loaded(self._module, self._constants, kinds)
        raw = (each.ctypes.data if isinstance(each, np.ndarray) else int(each) for each in arguments)
        if status := function(*(ctypes.byref(ctypes.c_void_p()) for _ in range(2)), *raw):
            raise RuntimeError(f"the kernel {self._module} failed with status {status}")


def aligned(count: int) -> Array:
    """Room for a kernel's work that starts on a cache line."""
    room = np.empty(count + 8)
    return room[-room.ctypes.data % 64 // 8 :][:count]


@cache
def _can_compile() -> bool:
    return bool(find_spec("numba")) and os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0")


@cache
def _loaded(module: str, constants: Constants, kinds: tuple[str, ...]) -> tuple[Callable[..., int], object]:
    """The function, and the engine that holds its code."""
    llvm, features = _working("llvmlite.binding"), ""
    with suppress(RuntimeError):  # older releases need this call, and newer ones refuse it
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    with suppress(RuntimeError):  # LLVM cannot tell on every platform
        features = llvm.get_host_cpu_features().flatten()
    cpu = llvm.get_host_cpu_name()
    machine = llvm.Target.from_default_triple().create_target_machine(cpu, features, opt=3, jit=True)
    key = repr((constants, kinds, machine.triple, cpu, features, llvm.llvm_version_info)).encode() + _sources()
    name = f"{module}-{hashlib.sha256(key).hexdigest()[:24]}"
    if (code := _read(name)) is None:
        assembly = _translated(module, constants, kinds)
        code = machine.emit_object(llvm.parse_assembly(assembly))
        if not re.search(r"call [^@\n]*@(numba_|NRT_|_?Py)", assembly):  # else it only runs beside Numba
            _write(name, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    arguments = [ctypes.c_void_p] * 2 + [ctypes.c_void_p if kind else ctypes.c_int64 for kind in kinds]
    return ctypes.CFUNCTYPE(ctypes.c_int, *arguments)(engine.get_function_address(ENTRY)), engine


def _translated(module: str, constants: Constants, kinds: tuple[str, ...]) -> str:
    """To optimised LLVM assembly, less the wrapper for C, which needs Numba's runtime to report errors.

    What is left follows Numba's own convention: it takes places for a result and an exception, and returns a status.
    """
    numba = _working("numba")
    signature = numba.void(*(numba.types.CPointer(getattr(numba, kind)) if kind else numba.int64 for kind in kinds))
    function = import_module(f"ptsolve.kernels.{module}").kernel(**dict(constants))
    compiled = numba.cfunc(signature, error_model="numpy", fastmath={"contract"})(function)
    wrapper = rf"^define [^\n]*{re.escape(compiled.native_name)}.*?^}}"
    assembly = re.sub(wrapper, "", compiled.inspect_llvm(), count=1, flags=re.DOTALL | re.MULTILINE)
    return assembly.replace(compiled.native_name.removeprefix("cfunc."), ENTRY)


def _working(module: str) -> Any:
    try:
        return import_module(module)
    except (ImportError, OSError) as error:
        raise PtsolveError(f"numba is installed but does not load: {error}. Repair it, or uninstall it") from None


@cache
def _sources() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ptsolve" / "kernels"


def _read(name: str) -> bytes | None:
    with suppress(OSError, RuntimeError):  # the latter if there is no home
        stored = (_folder() / name).read_bytes()
        if hashlib.sha256(stored[DIGEST_BYTES:]).digest() == stored[:DIGEST_BYTES]:
            return stored[DIGEST_BYTES:]
    return None


def _write(name: str, code: bytes) -> None:
    with suppress(OSError, RuntimeError):
        _folder().mkdir(0o700, parents=True, exist_ok=True)
        draft = _folder() / f"{name}.{uuid.uuid4().hex}"
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(_folder() / name)
        finally:
            draft.unlink(missing_ok=True)
