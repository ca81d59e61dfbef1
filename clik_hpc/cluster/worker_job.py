"""The program of one worker job."""

import json
import sys
from pathlib import Path
from urllib.parse import urlsplit

from clik_hpc._errors import InputError
from clik_hpc.cluster.network import address_towards, interface_address
from clik_hpc.pipeline.dask.link import CORES
from clik_hpc.pipeline.dask.worker import serve
from clik_hpc.store import files

PATIENCE = 60
"""Seconds for which the scheduler may fail to answer."""


def _main(scheduler: str, name: str, key_file: str, interface: str | None, cores: int, memory: int) -> None:
    try:
        key = files.read(Path(key_file)).decode()
        host = (
            interface_address(interface) if interface else address_towards(urlsplit(scheduler).hostname or "")
        )
    except FileNotFoundError:
        sys.exit(f"error: {key_file} is missing: the run has ended, or this node does not share its store")
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
    serve(
        scheduler, key, host, name=name, resources={CORES: cores}, memory_limit=memory, death_timeout=PATIENCE
    )


if __name__ == "__main__":
    _main(**json.loads(sys.argv[1]))
