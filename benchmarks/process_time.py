"""The CPU time of a command, with all its descendants."""

import json
import os
import resource
import tempfile
import time
from contextlib import suppress
from math import inf

import psutil

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def watched(command: list[str], limit: float = inf, memory: float = inf) -> dict:
    """Run a command that prints a result as JSON. The limits, in CPU s and bytes, are for one process."""
    before, began, seen, stopped = children_seconds(), time.perf_counter(), {}, None
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, env=os.environ | ONE_THREAD)
        while process.poll() is None:
            # The kernel's total leaves out any descendant that is not waited for.
            with suppress(psutil.NoSuchProcess):
                for member in [process, *process.children(recursive=True)]:
                    seen[member.pid] = sum(member.cpu_times()[:2])
                if seen[process.pid] > limit or process.memory_info().rss > memory:
                    stopped = "out of time" if seen[process.pid] > limit else "out of memory"
                    process.kill()
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        seconds = max(children_seconds() - before, sum(seen.values()))
        times = {"cpu_seconds": seconds, "wall_seconds": time.perf_counter() - began}
        if stopped:
            return {**times, "stopped": stopped}
        if process.returncode not in (0, 2, 3):
            raise SystemExit(f"status {process.returncode} from {' '.join(command)}")
        output.seek(0)
        answer = json.load(output)
    result = answer["runs"][0] if "runs" in answer else answer
    if "error" in result:
        return {**times, "stopped": f"refused: {result['error']}"}
    return {**times, **{key: result.get(key) for key in ("gap", "converged", "bond_dimension")}}
