"""How far PETSc can count. Most builds, and the CHOLMOD that they call, have 32-bit indices."""

from __future__ import annotations

import subprocess
import sys
from functools import cache

LARGEST_32_BIT = 2**31 - 1
REMEDY = "a PETSc configured --with-64-bit-indices"
ASK = "from petsc4py.lib import ImportPETSc; print(ImportPETSc().IntType().itemsize)"


def can_index(count: float) -> bool:
    """Whether a vector, matrix or factor may have so many entries. PETSc is asked only past 32 bits."""
    return count <= LARGEST_32_BIT or has_wide_indices()


@cache
def has_wide_indices() -> bool:
    """Unless PETSc is running, another process asks, which starts neither it nor MPI. No answer counts as no."""
    if petsc := sys.modules.get("petsc4py.PETSc"):
        return petsc.IntType().itemsize == 8
    try:
        answer = subprocess.run([sys.executable, "-c", ASK], capture_output=True, text=True, timeout=60, check=False)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return answer.stdout.strip() == "8"
