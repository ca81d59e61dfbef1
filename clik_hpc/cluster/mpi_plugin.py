"""Prints the value of `srun --mpi=` for the MPI library that mpi4py loads.

A job runs this itself, since the library may come with the job's modules.
"""

from contextlib import suppress


def _plugin() -> str:
    """Open MPI speaks only PMIx from version 5 on. All others speak PMI-2, which every Slurm has."""
    with suppress(ImportError, RuntimeError):  # the ranks will say why
        import mpi4py

        mpi4py.rc.initialize = False
        from mpi4py import MPI

        vendor, version = MPI.get_vendor()
        if vendor == "Open MPI" and version[0] >= 5:
            return "pmix"
    return "pmi2"


if __name__ == "__main__":
    print(_plugin())
