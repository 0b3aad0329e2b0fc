"""Starting MPI and PETSc, and naming the libraries in use."""

from __future__ import annotations

import os
import platform
import sys
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING

from ptsolve.errors import PtsolveError
from ptsolve.version import __version__

if TYPE_CHECKING:
    from mpi4py import MPI

HOW_TO_INSTALL = (
    "From a clone, launch/ptsolve sets everything up. Otherwise load your cluster's petsc4py module, or run "
    "`conda install -c conda-forge petsc4py mpi4py`, or `pip install mpi4py petsc petsc4py` (a long build)"
)
LAUNCHED_SIZE = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
LAUNCHED_RANK = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def _launched(names: Sequence[str], default: int) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdigit()), default)


def launched_rank() -> int:
    """The rank according to the launcher, for use before MPI starts or without it."""
    return _launched(LAUNCHED_RANK, 0)


def launched_size() -> int:
    return _launched(LAUNCHED_SIZE, 1)


def world() -> MPI.Intracomm:
    """COMM_WORLD, after making sure that the launcher and the library belong together."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise PtsolveError(f"solving needs MPI, which does not load: {error}\n{HOW_TO_INSTALL}") from None
    if MPI.COMM_WORLD.size == 1 and launched_size() > 1:
        raise PtsolveError(
            f"the launcher started {launched_size()} processes, but each is rank 0 of 1: it does not match the "
            f"MPI library ({_mpi_name()}). Use that library's mpiexec, or launch/ptsolve -n; with srun, set --mpi"
        )
    return MPI.COMM_WORLD


def start_petsc(comm: MPI.Intracomm, options: Sequence[str] = ()) -> None:
    """Initialise PETSc if nobody has, without waiting for ranks outside `comm`."""
    from mpi4py import MPI

    started = "petsc4py.PETSc" in sys.modules
    everyone = not comm.allreduce(started, MPI.LOR) and comm.size == MPI.COMM_WORLD.size
    try:
        import petsc4py

        if not started:
            petsc4py.init(["ptsolve", "-no_signal_handler", *options], comm=None if everyone else MPI.COMM_SELF)
        from petsc4py import PETSc
    except ImportError as error:
        raise PtsolveError(f"solving needs PETSc, which does not load: {error}\n{HOW_TO_INSTALL}") from None
    if PETSc.Sys.getVersion() < (3, 18) or PETSc.ScalarType.__name__ != "float64":
        raise PtsolveError(f"PETSc must be release 3.18 or later, with real double precision.\n{HOW_TO_INSTALL}")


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
