"""block2's non-Hermitian DMRG, at the cheapest settings that give a chain's gap.

It is told the answer: the clock stops at the first half sweep from which the second root stays within the
tolerance. It searches the steady state's sector only, in real arithmetic where that is possible, from
its own random start. Any error bar, and the search for its settings, are free.
"""

import json
import os
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Iterator
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path

from peers.block2_gap import Settings
from process_time import ONE_THREAD
from records import ROOT, kept, row, table

HELD = 3
"""Half sweeps in a row within the tolerance: fewer may be a value passing by."""
FIRST_TRIES = [
    Settings(24),
    Settings(48, threshold=1e-13),
    Settings(48, threshold=1e-6, preconditioner="NoPrecond"),
    Settings(32, threshold=1e-9, first_threshold=1e-7, iterations=60, preconditioner="NoPrecond"),
]
"""Each is the best that was found for some chain."""
LAST_TRY = Settings(96, iterations=100, preconditioner="NoPrecond")
_TO_CONFIRM = 1.3  # of the best time so far: a run needs that long to show that it has beaten it
_MEMORY = Path("/dev/shm")


def attempt(job: Path, gap: float, tolerance: float, settings: Settings) -> dict:
    """The CPU seconds to the gap, or None, with the least relative error that was seen."""
    errors, seconds = [], []
    with tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None) as scratch:
        arguments = [job, json.dumps(asdict(settings)), scratch]
        with subprocess.Popen(
            [sys.executable, "-m", "peers.block2_gap", *arguments],
            cwd=ROOT / "benchmarks",
            env=os.environ | ONE_THREAD,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            for found in (json.loads(line) for line in process.stdout if line.startswith("{")):
                errors.append(abs(max(found["roots"]) / gap - 1))
                seconds.append(found["cpu_seconds"])
                if len(errors) >= HELD and max(errors[-HELD:]) <= tolerance:
                    process.kill()
                    return {
                        "cpu_seconds": seconds[-HELD],
                        "error": errors[-HELD],
                        "half_sweeps": len(errors) - HELD + 1,
                    }
    if process.returncode == 1 and not errors:
        raise SystemExit("block2 did not start: pip install block2")
    return {"cpu_seconds": None, "error": min(errors, default=None), "half_sweeps": len(errors)}


def changes(settings: Settings) -> Iterator[dict]:
    """One setting at a time."""
    yield {"bond_dimension": settings.bond_dimension * 2 // 3}
    yield {"first_bond_dimension": 2 * settings.first_bond_dimension}
    yield {"iterations": settings.iterations // 2}
    yield {"threshold": 30 * settings.threshold}
    yield {"noise": 100 * settings.noise}
    yield {"preconditioner": "" if settings.preconditioner else "NoPrecond"}
    yield {"left": True}
    yield {"sites": 1}


def best(job: Path, gap: float, tolerance: float, limit: float, last_limit: float) -> dict | None:
    """The first settings that give the gap in `limit` CPU seconds, and then each change that pays."""

    def tried(settings: Settings, seconds: float, said: object) -> dict:
        name = f"gap/block2-{job.stem}-{zlib.crc32(repr((settings, tolerance, seconds)).encode()):08x}"
        found = kept(name, partial(attempt, job, gap, tolerance, replace(settings, cpu_seconds=seconds)))
        row(said, found["half_sweeps"], found["error"], found["cpu_seconds"] or f"over {seconds:.1f}")
        return found

    table(f"block2 on {job.stem}", ["settings", "half sweeps", "gap off by", "CPU s"])
    for settings in [*FIRST_TRIES, LAST_TRY]:
        said = f"χ = {settings.bond_dimension}, {settings.threshold:g} {settings.preconditioner}"
        if (winner := tried(settings, last_limit if settings is LAST_TRY else limit, said))["cpu_seconds"]:
            break
    else:
        return None
    for change in changes(settings):
        found = tried(other := replace(settings, **change), _TO_CONFIRM * winner["cpu_seconds"], change)
        if found["cpu_seconds"] and found["cpu_seconds"] < winner["cpu_seconds"]:
            winner, settings = found, other
    return {
        **winner,
        "settings": {key: value for key, value in asdict(settings).items() if key != "cpu_seconds"},
    }
