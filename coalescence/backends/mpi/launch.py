"""Recognising a launcher, and joining the other ranks that it started."""

from __future__ import annotations

import atexit
import functools
import os
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from coalescence.backends.mpi.parents import is_below_a_rank, is_under_slurm_shell
from coalescence.errors import InputError, warn
from coalescence.extras import install_command

if TYPE_CHECKING:
    from coalescence.backends.team import Team

# mpirun may itself be started through srun, so Slurm comes last.
# Each launcher sets all of its variables. The first is the rank, and the last may be the size.
_VARIABLES = {
    "Open MPI's mpirun": ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    "MPICH's mpirun": ("PMI_RANK", "MPI_LOCALNRANKS", "PMI_SIZE"),
    "a PMI launcher": ("PMI_RANK", "PMI_SIZE"),
    "MPICH's mpirun -pmi-port": ("PMI_ID", "MPI_LOCALNRANKS"),
    "Cray's PALS": ("PALS_RANKID",),
    "srun": ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
    "a PMIx launcher": ("PMIX_RANK",),
}
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_FROM_SLURM = ("a PMI launcher", "srun", "a PMIx launcher")
_SEPARATELY = "For a separate run in each process, set COALESCENCE_MPI=off."


class Launch(NamedTuple):
    """How a process was started as one of several."""

    launcher: str
    rank: int
    size: int  # 0 if only MPI itself can tell


def find_launch(variables: Mapping[str, str] = os.environ) -> Launch | None:
    """How this process was started, or None unless it is one of several that were started together."""
    if variables.get("COALESCENCE_MPI", "").lower() in ("off", "0", "no", "false"):
        return None
    for launcher, names in _VARIABLES.items():
        if all(variables.get(name, "").isdecimal() for name in names):
            of_rank, last = names[0], names[-1]
            size = int(variables[last]) if last in _SIZES else 0
            launch = Launch(launcher, int(variables[of_rank]), size)
            interactive = "SLURM_PTY_PORT" in variables and launcher in _FROM_SLURM and is_under_slurm_shell()
            inherited = variables is os.environ and is_below_a_rank(of_rank, os.getpid())
            return None if launch.size == 1 or interactive or inherited else launch
    return None


def go_alone() -> None:
    """Stop treating this process as a rank."""
    if find_launch():
        os.environ["COALESCENCE_MPI"] = "off"


def join_team(comm: Any = None) -> Team:
    """The team that this process belongs to, which has one member unless a launcher started several.

    A program that has imported MPI itself keeps its ranks to itself, unless it hands over a communicator.
    """
    from coalescence.backends.team import Team

    launch = find_launch()
    was_started_here = _world.cache_info().currsize > 0
    is_users_own = "mpi4py.MPI" in sys.modules and not was_started_here
    if comm is None and launch and not is_users_own:
        comm = _world(launch)
    if comm is None or comm.size == 1:
        return Team()
    from coalescence.backends.mpi.ranks import Ranks

    return Ranks(comm)


def agreeing(team: Team, task: Any) -> Team:
    """The same team if all its ranks were given the same task. Otherwise each goes on alone."""
    from coalescence.backends.team import Team
    from coalescence.events.log.manifest import digest_of

    with team.together():
        if team.size == 1 or len(set(team.share(digest_of(task)))) == 1:
            return team
    if team.leads:
        warn("the ranks were given different configs, so each runs its own.")
    go_alone()
    return Team()


def _sees_all_ranks(launch: Launch, size: int) -> bool:
    """Whether MPI's size fits the launch. A library that cannot reach its launcher takes each process to be alone."""
    if launch.size:
        return size == launch.size
    on_this_node = int(os.environ.get("PALS_LOCAL_SIZE") or 0)
    return size >= max(launch.rank + 1, on_this_node)


@functools.cache
def _world(launch: Launch) -> Any:
    """Start MPI, check that its library goes with the launcher, and return the communicator of all ranks."""
    started = f"{launch.launcher} started {launch.size or 'several'} processes"
    try:
        import mpi4py

        # Starting the wrong library may crash it, so it is looked at first.
        mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"{started}, but no MPI library could be loaded: {str(error).splitlines()[0]}\n"
            f"Load your cluster's MPI module, or on a laptop run: {install_command('mpich')}\n{_SEPARATELY}"
        ) from None
    name_and_version = MPI.Get_library_version().splitlines()[0].split(",")[0]
    library = " ".join(name_and_version.split()).strip("\0")
    is_other_make = "mpirun" in launch.launcher and ("Open MPI" in launch.launcher) != ("Open MPI" in library)
    if not is_other_make:
        MPI.Init_thread(MPI.THREAD_FUNNELED)
        atexit.register(lambda: None if MPI.Is_finalized() else MPI.Finalize())
        if _sees_all_ranks(launch, MPI.COMM_WORLD.size):
            return MPI.COMM_WORLD

    if launch.launcher == "srun":
        remedy = "Tell srun how to reach that library, as with --mpi=pmix or --mpi=pmi2, or use the library's mpirun."
    else:
        remedy = "Use that library's own mpirun, or set MPI4PY_LIBMPI to the launcher's libmpi.so."
    raise InputError(f"{started}, but the MPI library ({library}) does not match it.\n{remedy} {_SEPARATELY}")
