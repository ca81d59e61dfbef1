"""One worker of the local cluster. It reads the scheduler's address from standard input, and ends with it."""

import asyncio
import importlib
import logging
import os
import signal
import threading
from queue import SimpleQueue


def _follow_driver(lines: SimpleQueue[bytes]) -> None:
    while line := os.read(0, 4096):
        lines.put(line)
    os._exit(0)


async def _serve(lines: SimpleQueue[bytes]) -> None:
    import dask
    from distributed import Worker

    importlib.import_module("clik_hpc.pipeline.tasks")  # join only when ready to work
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    dask.config.set({"distributed.worker.profile.enabled": False})
    scheduler = lines.get().decode().strip()
    loopback = "127.0.0.1"
    async with Worker(
        scheduler, nthreads=1, host=loopback, dashboard_address=f"{loopback}:0", memory_limit=0
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    # Slurm signals every process of a step; checkpointing is the driver's job.
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)
    from_driver: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_follow_driver, args=(from_driver,), daemon=True).start()
    asyncio.run(_serve(from_driver))
    os._exit(1)
