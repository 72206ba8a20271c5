"""`femfit fit` under mpiexec, for results that lie in pieces."""

import os

import femfit_core as ff

#: Where MPICH and its kin, and Open MPI, state the number of ranks.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")


def _is_one_of_several() -> bool:
    """From the environment, because importing mpi4py would start MPI in every plain run."""
    # Slurm's tasks are ranks only if it has also set up MPI for them, as with srun --mpi=pmix.
    names = (*_SIZES, *["SLURM_STEP_NUM_TASKS"] * ("PMIX_RANK" in os.environ))
    size = next((os.environ[name] for name in names if name in os.environ), "1")
    return size.isdecimal() and int(size) > 1


@ff.hookimpl
def femfit_launchers() -> list[ff.Launcher]:
    run = ff.deferred(".launch:run", __name__)
    return [ff.Launcher("mpi", _is_one_of_several, run, summary="a .pvtu file, on mpiexec's ranks")]
