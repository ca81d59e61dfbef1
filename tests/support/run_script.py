"""Runs the test model as a user's script would, with no `__main__` guard, and can harm itself on cue.

Arguments: the store, and JSON with `workers`, `tiled` and `harm` = [rank, states, what].
With `in_sweep`, the harm comes in the middle of the first sweep after so many states, and not before a write.
Each rank leaves its outcome beside the store.
"""

import itertools
import json
import resource
import signal
import sys
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.runs import point, tiled_estimate

from clik_hpc._errors import InputError
from clik_hpc.pipeline import run as running
from clik_hpc.pipeline.mpi import ranks
from clik_hpc.pipeline.scheduling import executor
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.store.states import States
from clik_hpc.tasks.series import make_samples

store, options = Path(sys.argv[1]), json.loads(sys.argv[2])
rank = ranks.world().rank if ranks.world() else 0
if options.get("tiled"):
    running.estimate = tiled_estimate
if "harm" in options:
    executor.ARRAY_SECONDS = 0
written, write = [], States.write
harmed, after, what = options.get("harm", (None, None, None))


def harm():
    pids = [process.pid for process in (psutil.Process(), *psutil.Process().children())]
    store.with_suffix(".pids").write_text(json.dumps(pids))
    if what == "raise":
        raise ZeroDivisionError("harm in a task")
    if what == "hang":
        signal.pause()
    if what == "fill":
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))  # bytes: enough for the status alone
    else:
        signal.raise_signal(signal.Signals[what])


def write_or_harm(self, writer, first, samples):
    if rank == harmed and len(written) == after and not options.get("in_sweep"):
        harm()
    written.extend(samples)
    return write(self, writer, first, samples)


def sweep_or_harm(problem, series, stored, first, threads, tick):
    sites = itertools.count()

    def tick_or_harm():
        if rank == harmed and len(written) >= after and series.activity == "sweep" and next(sites) == 2:
            store.with_suffix(".sweep").write_text(series.name)
            harm()
        tick()

    return make_samples(problem, series, stored, first, threads, tick_or_harm)


States.write = write_or_harm
if options.get("in_sweep"):
    executor.make_samples = sweep_or_harm
try:
    workers = Workers(**{"cores": 1, "dashboard": None} | options.get("workers", {}))
    outcome = {"result": running.run(point(), store, workers=workers).model_dump()}
except (running.Interrupted, InputError, OSError, ZeroDivisionError) as error:
    outcome = {"error": type(error).__name__, "message": str(error)}
imported = [name for name in ("distributed", "mpi4py") if name in sys.modules]
outcome |= {"rank": rank, "written": len(written), "imported": imported}
store.with_suffix(f".rank{rank}").write_text(json.dumps(outcome))
