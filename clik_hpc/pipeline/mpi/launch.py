"""What the launcher's variables say of this process. It is known before MPI starts, and without it."""

import os

ALONE = "CLIK_ALONE"
"""The variable that makes each process of a launch a program of its own, which leaves MPI alone."""
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_RANKS = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK", "SLURM_PROCID")


def size() -> int:
    """How many processes were started to share a run. 0 if no launcher says."""
    if os.environ.get(ALONE, "") not in ("", "0"):
        return 1
    sizes = [_number(name) for name in _SIZES]
    # Of the tasks of `srun --pty bash`, only the first lives on. A step that is started from that shell
    # inherits the terminal's port, but has further tasks or a launcher's variables.
    is_shell = "SLURM_PTY_PORT" in os.environ and not _number("SLURM_PROCID")
    return max(*sizes, 0 if is_shell else _number("SLURM_STEP_NUM_TASKS"))


def has_others() -> bool:
    """Whether there may be other ranks. PMIx tells a process its rank, but not their number."""
    return size() > 1 or (size() == 0 and bool(os.environ.get("PMIX_RANK")))


def rank() -> str:
    return next((os.environ[name] for name in _RANKS if name in os.environ), "0") if has_others() else "0"


def _number(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdigit() else 0
