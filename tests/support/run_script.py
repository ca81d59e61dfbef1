"""Runs the test model as a user's script would, with no `__main__` guard, and can harm itself on cue.

Arguments: the store, and JSON with `workers`, `tiled`, `file_size` and `harm` = [rank, states, what].
Each rank leaves its outcome beside the store.
"""

import json
import resource
import signal
import sys
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.runs import point, tiled_estimate

from clik_hpc._errors import InputError
from clik_hpc.pipeline import executor, ranks
from clik_hpc.pipeline import run as running
from clik_hpc.pipeline.workers import Workers
from clik_hpc.store.states import States

store, options = Path(sys.argv[1]), json.loads(sys.argv[2])
rank = ranks.world().rank if ranks.world() else 0
if options.get("tiled"):
    running.estimate = tiled_estimate
if "file_size" in options:
    resource.setrlimit(resource.RLIMIT_FSIZE, (options["file_size"],) * 2)
if "harm" in options:
    executor.ARRAY_SECONDS = 0
written, write = [], States.write


def write_or_harm(self, writer, first, samples):
    harmed, after, what = options.get("harm", (None, None, None))
    if rank == harmed and len(written) == after:
        pids = [process.pid for process in (psutil.Process(), *psutil.Process().children())]
        store.with_suffix(".pids").write_text(json.dumps(pids))
        if what == "raise":
            raise ZeroDivisionError("harm in a task")
        if what == "hang":
            signal.pause()
        signal.raise_signal(signal.Signals[what])
    written.extend(samples)
    return write(self, writer, first, samples)


States.write = write_or_harm
try:
    workers = Workers(**{"cores": 1, "dashboard": None} | options.get("workers", {}))
    outcome = {"result": running.run(point(), store, workers=workers).model_dump()}
except (running.Interrupted, InputError, OSError, ZeroDivisionError) as error:
    outcome = {"error": type(error).__name__, "message": str(error)}
imported = [name for name in ("distributed", "mpi4py") if name in sys.modules]
outcome |= {"rank": rank, "written": len(written), "imported": imported}
store.with_suffix(f".rank{rank}").write_text(json.dumps(outcome))
