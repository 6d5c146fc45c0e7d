"""Start MPI, unless the launcher belongs to another MPI than the library that mpi4py loads."""

import ctypes
import os
import re
import sys
import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NoReturn, cast

from toolkit.common.errors import InputError

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")
"""The first that is set counts, since mpiexec may itself run within a step of Slurm."""
_LOCAL_SIZES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS")
_LIKE_LAUNCHERS = re.compile(r"MPI|PMI|^(ALPS|FLUX|HYDRA|JSM|MP|MV2|PALS|SLURM)_")
"""A rank learns of its job through such variables. A false match costs only time."""
_SECONDS_FOR_RANK_0 = 30.0
_SECONDS_UNTIL_KILLED = 2.0
_MPICH_MEMORY = re.compile(rb"/dev/shm/mpich_(?:shm|vci)_\w+$", re.MULTILINE)


def launched_communicator() -> Any:
    """COMM_WORLD, or None if there is no MPI library or no sign of a launcher."""
    if "mpi4py.MPI" not in sys.modules and not any(map(_LIKE_LAUNCHERS.search, os.environ)):
        return None  # Starting MPI would take a sixth of a small run.
    mpi, launched = started_mpi(), _launcher_says(_SIZES)
    if launched > 1 and (mpi is None or mpi.COMM_WORLD.size == 1):
        _refuse(launched, mpi)
    return mpi.COMM_WORLD if mpi else None


def started_mpi() -> Any:
    """The module `mpi4py.MPI`, or None if there is no MPI library."""
    mpi, launched = _library(), _launcher_says(_SIZES)
    if mpi and not mpi.Is_initialized():
        # An MPI that cannot talk to its launcher prints errors of its own, or ends the process.
        if launched > 1 and _misses_pmix(mpi):
            _refuse(launched, mpi)
        _initialize(mpi)
    return mpi


def launched_rank() -> int:
    """This process's rank in the launcher's eyes, which needs no MPI."""
    return _launcher_says(_RANKS)


def ranks_on_this_machine() -> int:
    """0 if the launcher does not say."""
    return _launcher_says(_LOCAL_SIZES)


def unlink_shared_memory() -> None:
    """Call it once all ranks have started. The memory then lasts as long as they do.

    MPICH 5 names it after Slurm's job and step, and leaves it behind if the job is aborted or
    killed. A requeued job has the same numbers, and would fail to start on what it finds.
    """
    if "SLURM_JOB_ID" in os.environ:
        with suppress(OSError):
            for name in set(_MPICH_MEMORY.findall(Path("/proc/self/maps").read_bytes())):
                Path(os.fsdecode(name)).unlink(missing_ok=True)


def is_under_open_mpi() -> bool:
    """Whether Open MPI's own launcher started this process, among others."""
    return "PMIX_RANK" in os.environ and _launcher_says(("OMPI_COMM_WORLD_SIZE",)) > 1


def wait_to_be_killed() -> None:
    """Call it before reporting a signal. When a rank aborts, Open MPI's launcher sends the others
    SIGTERM before it kills them, and their reports would bury the cause."""
    if is_under_open_mpi():
        time.sleep(_SECONDS_UNTIL_KILLED)


def _launcher_says(variables: tuple[str, ...]) -> int:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdigit()), 0)


def _library() -> Any:
    """The module `mpi4py.MPI` or None. Importing it here does not initialize MPI."""
    try:
        import mpi4py

        if "mpi4py.MPI" not in sys.modules and mpi4py.rc.finalize is None:
            mpi4py.rc.finalize = True
        usual, mpi4py.rc.initialize = mpi4py.rc.initialize, False
        try:
            from mpi4py import MPI
        finally:
            mpi4py.rc.initialize = usual
    except (ImportError, RuntimeError):
        # mpi-sppy does without MPI on an ImportError, but mpi4py raises RuntimeError.
        sys.modules["mpi4py.MPI"] = cast(Any, None)
        return None
    return MPI


def _initialize(mpi: Any) -> None:
    from mpi4py import rc

    level = rc.thread_level if rc.threads else "single"
    names = list(os.environ) if _is_mpich_without_pmix(mpi) else []
    hidden = {name: os.environ.pop(name) for name in names if name.startswith(("PMIX_", "PRTE_"))}
    with warnings.catch_warnings():  # `_refuse` says the same, where it matters.
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")
        mpi.Init_thread(getattr(mpi, f"THREAD_{level.upper()}"))
    os.environ.update(hidden)


def _misses_pmix(mpi: Any) -> bool:
    """Whether this is an Open MPI that needs PMIx, under a launcher that offers none."""
    name, version = mpi.get_vendor()
    if name != "Open MPI" or "PMIX_RANK" in os.environ:
        return False
    # Earlier versions may be built for the PMI of Slurm, but not for that of MPICH's mpiexec.
    return version >= (5,) or "MPI_LOCALNRANKS" in os.environ


def _is_mpich_without_pmix(mpi: Any) -> bool:
    """It aborts when it sees the variables of PMIx. Without them, it starts alone."""
    if "PMIX_RANK" not in os.environ or not mpi.Get_library_version().startswith("MPICH"):
        return False
    return not hasattr(ctypes.CDLL(mpi.__file__), "PMIx_Init")


@cache
def _let_rank_0_speak() -> None:
    """Open MPI's launcher kills all processes once one fails, and rank 0 may be the slowest."""
    if is_under_open_mpi() and launched_rank() > 0:
        time.sleep(_SECONDS_FOR_RANK_0)


def _refuse(launched: int, mpi: Any) -> NoReturn:
    _let_rank_0_speak()
    cause = f"uses another MPI library ({mpi.get_vendor()[0]})" if mpi else "found no MPI library"
    raise InputError(
        f"the launcher started {launched} processes, but mpi4py {cause}, so each would run "
        "alone; use the mpiexec of the MPI that mpi4py loads (the extra [mpich] installs "
        "both beside python), or give srun the --mpi option that this MPI needs "
        "(--mpi=pmix for Open MPI, usually --mpi=pmi2 for MPICH)"
    )
