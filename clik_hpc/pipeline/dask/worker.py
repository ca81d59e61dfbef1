"""The run's Dask worker: one task at a time, behind one port, which needs the run's key."""

import asyncio
import importlib
import os
import sys
import traceback
from typing import Any, NoReturn

import dask
from distributed import Worker

from clik_hpc.pipeline.dask.keys import security
from clik_hpc.pipeline.dask.scheduler import TICK_MILLISECONDS

# A task's memory is not Dask's to spill, so a worker that Dask paused would never go on.
_CONFIGURATION = {f"distributed.worker.memory.{limit}": False for limit in ("target", "spill", "pause")}


class _Worker(Worker):
    def start_http_server(self, *_: Any, **__: Any) -> None:
        """None: it would ask for no key."""


def serve(scheduler: str, key: str, host: str, **options: Any) -> NoReturn:
    """Until the scheduler goes. Then the process ends at once, for a worker can hang while it closes."""

    async def work() -> None:
        worker = await _Worker(scheduler, nthreads=1, host=host, security=security(key), **options)
        worker.periodic_callbacks["tick"].callback_time = TICK_MILLISECONDS
        await worker.finished()

    try:
        importlib.import_module("clik_hpc.pipeline.dask.link")  # join only when ready to work
        dask.config.set({**_CONFIGURATION, "distributed.worker.profile.enabled": False})
        asyncio.new_event_loop().run_until_complete(work())
    except Exception:
        traceback.print_exc()
        sys.stderr.flush()
        os._exit(1)
    os._exit(0)
