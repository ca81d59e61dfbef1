"""One worker of the local cluster. It reads the scheduler's address and the key from standard input, and ends
when that closes."""

import json
import logging
import os
import signal
import threading
from queue import SimpleQueue


def _follow_driver(lines: SimpleQueue[bytes]) -> None:
    with os.fdopen(0, "rb", buffering=0) as stream:
        for line in stream:
            lines.put(line)
    os._exit(0)


def _main() -> None:
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # Slurm signals every process; stopping is the driver's job
    from_driver: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_follow_driver, args=(from_driver,), daemon=True).start()

    import clik_hpc.pipeline.dask.link  # noqa: F401  # while the scheduler starts
    from clik_hpc.pipeline.dask.worker import serve

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    scheduler, key = json.loads(from_driver.get())
    serve(scheduler, key, "127.0.0.1", memory_limit=0)


if __name__ == "__main__":
    _main()
