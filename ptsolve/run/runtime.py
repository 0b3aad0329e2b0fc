"""Starting MPI and PETSc, and naming the libraries in use."""

from __future__ import annotations

import platform
import subprocess
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ptsolve.errors import PtsolveError
from ptsolve.parallel import launcher
from ptsolve.version import __version__

if TYPE_CHECKING:
    from mpi4py import MPI

HOW_TO_INSTALL = (
    "From a clone, launch/ptsolve sets everything up. Otherwise load your cluster's petsc4py module, or run "
    "`conda install -c conda-forge petsc4py mpi4py`, or `pip install mpi4py petsc petsc4py` (a long build)"
)
SRUN_ADVICE = "with srun, add --mpi=pmix for Open MPI or --mpi=pmi2 for MPICH (see `srun --mpi=list`)"


class LauncherError(PtsolveError):
    """The ranks cannot reach each other, and each of them knows."""


def world() -> MPI.Intracomm:
    """COMM_WORLD, after making sure that the launcher and the library belong together."""
    try:
        comm = _start_mpi().COMM_WORLD
    except (ImportError, RuntimeError) as error:
        raise PtsolveError(f"solving needs MPI, which does not load: {error}\n{HOW_TO_INSTALL}") from None
    if comm.size == 1 and launcher.size() > 1:
        raise LauncherError(
            f"the launcher started {launcher.size()} processes, but each is rank 0 of 1: it does not match the "
            f"MPI library ({_mpi_name()}). Use that library's mpiexec, or launch/ptsolve -n; {SRUN_ADVICE}"
        )
    return comm


def _start_mpi() -> Any:
    alone, is_new = launcher.is_alone_in_step(), "mpi4py.MPI" not in sys.modules
    if is_new and launcher.in_step() and launcher.size() > 1 and not launcher.has_pmix():
        return _start_without_pmix()
    with launcher.step_hidden() if alone else nullcontext():
        return import_module("mpi4py.MPI")


def _start_without_pmix() -> Any:
    """Look at the library first: where Open MPI 4 cannot work, it aborts with a page of errors per task."""
    import_module("mpi4py").rc(initialize=False, finalize=True)
    mpi = import_module("mpi4py.MPI")
    vendor, release = mpi.get_vendor()
    if vendor == "Open MPI" and release < (5,) and _lacks_slurm_pmi():
        raise LauncherError(
            f"srun started {launcher.size()} tasks without PMIx, which {_mpi_name()} needs here; add --mpi=pmix "
            "to srun, or use launch/ptsolve -n if `srun --mpi=list` does not offer it"
        )
    if not mpi.Is_initialized():
        mpi.Init_thread()
    return mpi


def _lacks_slurm_pmi() -> bool:
    """Open MPI 4's components s1 and s2 speak Slurm's older interfaces. In doubt, assume that it has them."""
    try:
        components = subprocess.run(["ompi_info", "--parsable"], capture_output=True, timeout=60).stdout
    except (OSError, subprocess.TimeoutExpired):
        return False
    return b"mca:pmix:" in components and not (b"mca:pmix:s1:" in components or b"mca:pmix:s2:" in components)


def start_petsc(comm: MPI.Intracomm, options: Sequence[str] = ()) -> None:
    """Initialise PETSc if nobody has, without waiting for ranks outside `comm`."""
    from mpi4py import MPI

    from ptsolve.parallel.failure import together

    started = "petsc4py.PETSc" in sys.modules
    everyone = not comm.allreduce(started, MPI.LOR) and comm.size == MPI.COMM_WORLD.size
    with together(comm):
        petsc4py = _load_petsc()
    if not started:
        petsc4py.init(["ptsolve", "-no_signal_handler", *options], comm=None if everyone else MPI.COMM_SELF)
    from petsc4py import PETSc

    if PETSc.Sys.getVersion() < (3, 18) or PETSc.ScalarType.__name__ != "float64":
        raise PtsolveError(f"PETSc must be release 3.18 or later, with real double precision.\n{HOW_TO_INSTALL}")


def _load_petsc() -> Any:
    """petsc4py, with its library loaded but not initialised, which would wait for the other ranks."""
    import numpy

    try:
        import_module("petsc4py.lib").ImportPETSc()
    except (ImportError, ValueError) as error:
        if "numpy" not in str(error):
            raise PtsolveError(f"solving needs PETSc, which does not load: {error}\n{HOW_TO_INSTALL}") from None
        wanted = "numpy>=2" if numpy.__version__.startswith("1.") else "numpy<2"
        raise PtsolveError(
            f"petsc4py was built for another NumPy than {numpy.__version__}; install ptsolve again with "
            f'"{wanted}" added to the pip command, so that SciPy and numba are chosen to match'
        ) from None
    return import_module("petsc4py")


def _mpi_name() -> str:
    from mpi4py import MPI

    return (
        " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()).strip("\0").replace(" Version:", "")
    )


@cache
def library_versions() -> dict[str, str]:
    """MPI and PETSc must have been started."""
    import h5py
    import mpi4py
    import numpy
    import scipy.linalg
    from petsc4py import PETSc
    from threadpoolctl import threadpool_info

    blas = [f"{b['internal_api']} {b['version']}" for b in threadpool_info() if b["user_api"] == "blas"]
    return {
        "ptsolve": __version__,
        "Python": platform.python_version(),
        "MPI": _mpi_name(),
        "PETSc": ".".join(map(str, PETSc.Sys.getVersion())),
        "CHOLMOD": "yes" if PETSc.Sys.hasExternalPackage("suitesparse") else "no",
        "BLAS": ", ".join(sorted(set(blas))) or "reference or unknown",
        "HDF5": h5py.version.hdf5_version,
        **{module.__name__: module.__version__ for module in (numpy, scipy, mpi4py, h5py)},
    }
