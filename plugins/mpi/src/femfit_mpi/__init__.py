"""`femfit fit` under mpiexec, for results that lie in pieces."""

import os

import femfit_core as ff

#: Where MPICH and its kin, Open MPI and Slurm state the number of ranks.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def _is_one_of_several() -> bool:
    """From the environment, because importing mpi4py would start MPI in every plain run."""
    size = next((os.environ[name] for name in _SIZES if name in os.environ), "1")
    return size.isdecimal() and int(size) > 1


@ff.hookimpl
def femfit_launchers() -> list[ff.Launcher]:
    run = ff.deferred(".launch:run", __name__)
    return [ff.Launcher("mpi", _is_one_of_several, run, summary="a .pvtu file, on mpiexec's ranks")]
