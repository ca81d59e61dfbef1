"""The MPI world: starting it, and small messages that never spin a core."""

import logging
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from clik_hpc._errors import InputError
from clik_hpc.pipeline.errors import portable
from clik_hpc.pipeline.mpi import launch
from clik_hpc.pipeline.scheduling.cores import affinity, available_cores

POLL = 0.005
"""Seconds between looks for a message. A blocking receive would burn a core."""
START_SECONDS = 300.0
"""Long enough for a cold file system to serve Python to every node."""
LATE_SECONDS = 60.0
"""After so long a wait for other ranks to ask for a run, the leader says what it is waiting for."""
_SHARED = "raised_on_every_rank"

T = TypeVar("T")


class _Outcome(NamedTuple):
    value: Any
    error: BaseException | None


class World:
    """The ranks of this launch. Only the thread that started MPI may use it."""

    def __init__(self, communicator: Any) -> None:
        self._communicator = communicator
        self._sending: list[Any] = []
        self.rank: int = communicator.Get_rank()
        self.size: int = communicator.Get_size()
        host, mask = socket.gethostname(), affinity()
        places = communicator.allgather((host, mask))
        self.ranks_here: int = sum(other == host for other, _ in places)
        sharers = sum(other == host and bool(mask & cores) for other, cores in places)
        self.cores: list[int] = communicator.allgather(available_cores(sharers))
        """Each rank's own: ranks that are not bound apart divide a node's cores."""

    def send(self, rank: int, message: object) -> None:
        self._sending.append(self._communicator.isend((self.rank, message), rank))

    def receive(self) -> tuple[int, Any] | None:
        """The sender and its message, if one has come."""
        self._sending = [request for request in self._sending if not request.Test()]
        message = self._communicator.improbe()
        return message.recv() if message else None

    def tell_all(self, message: object) -> None:
        for rank in range(1, self.size):
            self.send(rank, message)
        while not all(request.Test() for request in self._sending):
            time.sleep(POLL)
        self._sending.clear()

    def gather(self, value: T) -> list[T]:
        """Every rank's value on the leader, in their order. The others get none."""
        arrival, late = self._communicator.Ibarrier(), time.monotonic() + LATE_SECONDS
        while not arrival.Test():
            if self.rank == 0 and time.monotonic() > late:
                late = float("inf")
                logging.getLogger(__name__).warning(
                    f"waiting for all {self.size} MPI ranks to ask for this run. If it is meant for this "
                    f"rank alone, set {launch.ALONE}=1 in the environment"
                )
            time.sleep(POLL)
        return self._communicator.gather(value) or []

    def abort(self) -> None:
        sys.stderr.flush()
        self._communicator.Abort(1)


@cache
def world() -> World | None:
    """Starts MPI if a launcher started several of this process; else None, and mpi4py is not imported."""
    if not launch.has_others():
        return None
    launched = launch.size()
    # Before MPI starts, which takes long enough for the launcher to be killed meanwhile.
    threading.Thread(target=_die_with_launcher, args=(os.getppid(),), daemon=True).start()
    _share_no_memory()
    MPI = _start_mpi()
    if MPI.COMM_WORLD.Get_size() == 1:
        if launched <= 1:
            return None
        raise InputError(
            f"{launched} tasks were started, but MPI sees each alone, and all would write the same store: "
            f"{_launcher_advice(MPI)}. For a run of its own in each task, set {launch.ALONE}=1"
        )
    started = World(MPI.COMM_WORLD.Dup())
    _unlink_segments()
    _abort_on_uncaught_errors(started)
    return started


def _start_mpi() -> Any:
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI

        if not MPI.Is_initialized():
            with _time_limit():
                MPI.Init_thread(MPI.THREAD_FUNNELED)  # some builds refuse more; one thread makes all calls
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"this process was started as one of several ranks, but MPI cannot be loaded "
            f"({str(error).splitlines()[0]}): {_loading_advice()}. For a run of its own in each process, set "
            f"{launch.ALONE}=1"
        ) from error
    return MPI


def _launcher_advice(MPI: Any) -> str:
    if MPI.get_vendor()[0] == "Open MPI":
        return "Open MPI needs `srun --mpi=pmix` or its own mpiexec (in a cluster file, that is `launcher`)"
    return "use `srun --mpi=pmi2` (or pmix), or the mpiexec of the library that mpi4py loads"


def _loading_advice() -> str:
    """mpi4py's wheel holds no MPI, and looks for the library each time that it is imported."""
    if sys.modules.get("mpi4py") is None:
        return "install the extra `mpi` (the site's library) or `mpich`"
    return (
        "load your site's MPI module (on a Cray, cray-mpich-abi), and list it under `modules` in the cluster "
        "file"
    )


def _time_limit() -> subprocess.Popen[bytes]:
    """MPI's start waits for every rank, even a dead one. It holds the GIL, so another process watches."""
    watch = (
        "import os, select, sys\n"
        f"if not select.select([0], [], [], {START_SECONDS})[0]:\n"
        "    print(sys.argv[1], file=sys.stderr, flush=True)\n"
        f"    os.kill({os.getpid()}, {signal.SIGKILL:d})"
    )
    message = (
        f"error: a rank on {socket.gethostname()} has waited {START_SECONDS:.0f} s for the others to start "
        f"MPI: one of them has failed, or cannot be reached. If this one is alone, set {launch.ALONE}=1"
    )
    return subprocess.Popen([sys.executable, "-I", "-S", "-c", watch, message], stdin=subprocess.PIPE)


def is_shared(error: BaseException) -> bool:
    """Whether every rank raises it."""
    return getattr(error, _SHARED, False)


def abort_others() -> None:
    """After an error of this rank alone. They would wait for it for ever."""
    if world.cache_info().currsize and (ranks := world()):
        ranks.abort()


def finalize() -> None:
    """Before an exit that skips mpi4py's own. The launcher would take that for a crash."""
    if "mpi4py.MPI" in sys.modules and (MPI := sys.modules["mpi4py.MPI"]).Is_initialized():
        MPI.Finalize()


def is_leader() -> bool:
    ranks = world()
    return ranks is None or ranks.rank == 0


def count() -> int:
    ranks = world()
    return ranks.size if ranks else 1


def from_leader(function: Callable[[], T], meanwhile: Callable[[Any], None] = lambda message: None) -> T:
    """Call `function` on the leading rank alone; every rank returns its value, or raises its exception.

    While they wait, the other ranks call `meanwhile` with each message from the leader, and often with None.
    """
    ranks = world()
    if ranks is None:
        return function()
    if ranks.rank == 0:
        try:
            value = function()
        except BaseException as error:
            ranks.tell_all(_Outcome(None, portable(error)))
            setattr(error, _SHARED, True)
            raise
        ranks.tell_all(_Outcome(value, None))
        return value
    try:
        outcome = _await_outcome(ranks, meanwhile)
    except Exception:
        traceback.print_exc()
        ranks.abort()
    if outcome.error:
        setattr(outcome.error, _SHARED, True)
        raise outcome.error
    return outcome.value


def _await_outcome(ranks: World, meanwhile: Callable[[Any], None]) -> _Outcome:
    while True:
        _, message = ranks.receive() or (0, None)
        if isinstance(message, _Outcome):
            return message
        meanwhile(message)
        if message is None:
            time.sleep(POLL)


def _share_no_memory() -> None:
    """Ranks of the MPICH wheel then ignore a stale segment. A site's library is left as it was set up."""
    if any(distributions(name="mpich")):
        os.environ.setdefault("MPIR_CVAR_NOLOCAL", "1")


def _unlink_segments() -> None:
    """MPICH 5 names its shared memory after the Slurm job, and a killed job leaves it behind. The next job of
    that number, a requeued one say, then fails in MPI_Init. Once all ranks have it open, it needs no name."""
    with suppress(OSError):
        for name in set(re.findall(r"/dev/shm/mpich_shm_\w+", Path("/proc/self/maps").read_text())):
            Path(name).unlink(missing_ok=True)


def _abort_on_uncaught_errors(ranks: World) -> None:
    """A rank that merely exits leaves the others waiting for ever."""
    report = sys.excepthook

    def report_and_abort(*error: Any) -> None:
        report(*error)
        ranks.abort()

    sys.excepthook = report_and_abort


def _die_with_launcher(launcher: int) -> None:
    """Ranks outlive a killed mpiexec, and would keep the store locked."""
    while os.getppid() == launcher:
        time.sleep(0.2)
    os._exit(1)
