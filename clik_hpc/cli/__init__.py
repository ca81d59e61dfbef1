"""The `clik` command: arguments, progress and messages."""

import gc
import os
import socket
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TextIO

from clik_hpc._errors import InputError
from clik_hpc.cli.commands import app
from clik_hpc.cli.output import Exit, Output
from clik_hpc.pipeline.mpi import launch
from clik_hpc.pipeline.stopping import task_is_left
from clik_hpc.report.spelling import needs_ascii, use_ascii

_KEYBOARD_INTERRUPT = 130


def main() -> None:
    arguments = sys.argv[1:]
    if needs_ascii():
        use_ascii()
    rank = launch.rank()
    is_follower = rank != "0"
    wants_json = "--json" in arguments and "--help" not in arguments
    output = Output(json=_reserve_stdout() if wants_json else None, silent=is_follower)
    status = execute(arguments, output, partial(_unless_shared, rank if is_follower else None))
    gc.freeze()  # a last collection over numba's objects would take a tenth of a small run
    # Launchers kill the remaining ranks when one fails, so only the rank that prints may.
    _exit(0 if is_follower else status)


def _exit(status: int) -> None:
    """An ordinary exit waits for a stopped task's thread, and one site of a wide sweep takes minutes."""
    if not task_is_left():
        sys.exit(status)
    from clik_hpc.pipeline.mpi import ranks

    sys.stdout.flush()
    sys.stderr.flush()
    ranks.finalize()
    os._exit(status)


def execute(
    arguments: Sequence[str], output: Output, failed: Callable[[Exception, int], None] = lambda *_: None
) -> int:
    """The exit status. Only a fault of this program gets out, with its traceback."""
    try:
        app(list(arguments), prog_name="clik", obj=output)
    except SystemExit as ending:
        if ending.code == _KEYBOARD_INTERRUPT:  # of a command that has nothing to resume
            output.fail("interrupted")
            return Exit.FAILED
        if ending.code == Exit.BAD_INPUT:
            output.answer({"error": "the command line is wrong; standard error says how"})
        return int(ending.code or 0)
    except (InputError, OSError, MemoryError) as error:
        status = Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED
        output.fail(str(error) or "out of memory")
        failed(error, status)
        return status
    except Exception as error:
        output.answer({"error": f"{type(error).__name__}: {error}"})
        raise
    return Exit.CONVERGED


def _unless_shared(follower: str | None, error: Exception, status: int) -> None:
    """An error of one rank alone is told by that rank, and ends the others."""
    if not launch.has_others():
        return
    from clik_hpc.pipeline.mpi import ranks

    if not ranks.is_shared(error):
        if follower:
            Output().fail(f"rank {follower} on {socket.gethostname()}: {str(error) or 'out of memory'}")
        ranks.abort_others()
        sys.exit(status)


def _reserve_stdout() -> TextIO:
    """Keep standard output for the JSON object: what any library or child prints goes to standard error."""
    reserved = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    return reserved
