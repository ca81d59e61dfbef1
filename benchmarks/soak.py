"""Kill `clik run` at random moments until it has survived enough, and check that nothing was lost or redone.

    python benchmarks/soak.py [--kills 50] [--job benchmarks/soak.toml]

Each kill is a SIGKILL of one process: the driver, a Dask worker, an MPI rank or the launcher. Whenever a run
gets to its end, its answer is compared with an undisturbed one's, and a new store is begun. The last line is
JSON.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from clik_hpc.pipeline.status import read_status
from clik_hpc.store.elements import read_tiles
from clik_hpc.store.lock import is_live

BIN = Path(sys.executable).parent
ORPHAN_SECONDS = 10
ENDED = (0, 3)  # converged, or at a limit


def start(job: Path, store: Path, ranks: int) -> subprocess.Popen:
    launcher = [BIN / "mpiexec.gforker", "-n", str(ranks)] if ranks else []
    return subprocess.Popen(
        [*launcher, BIN / "clik", "run", job, "--out", store],
        stdout=subprocess.DEVNULL,
        stderr=store.with_suffix(".log").open("a"),
        env=os.environ | {"UCX_TLS": "self,sm"},
    )


def stored(store: Path) -> set:
    chunks = [*store.glob("states/*/[0-9]*/c.0"), *store.glob("elements/[!.]*/c.*")]
    return {(chunk, chunk.stat().st_ino, chunk.stat().st_mtime_ns) for chunk in chunks}


def is_running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def harass(run: subprocess.Popen, ranks: int, pause: float, rng: random.Random) -> list[str]:
    """Kill processes of one invocation until it ends. Returns what they were."""
    killed, family = [], set()
    while True:
        with suppress(subprocess.TimeoutExpired):
            run.wait(rng.uniform(0, pause))
            break
        with suppress(psutil.NoSuchProcess):
            root = psutil.Process(run.pid)
            alive = [process for process in (root, *root.children(recursive=True)) if is_running(process)]
            family.update(alive)
            victim = rng.choice(alive or [root])
            worker = "clik_hpc.pipeline.local_worker" in victim.cmdline()
            victim.kill()
            others = ("launcher" if victim == root else "rank") if ranks else "driver"
            killed.append("worker" if worker else others)
            if not worker:
                run.wait()
                break
    until = time.monotonic() + ORPHAN_SECONDS
    while any(map(is_running, family)):
        if time.monotonic() > until:
            for process in filter(is_running, family):
                process.kill()
            raise SystemExit(f"processes outlived a killed {killed[-1:]}")
        time.sleep(0.05)
    return killed


def gap_of(store: Path) -> tuple[float, float]:
    pairs = Counter((bra, ket) for tile in read_tiles(store) for bra in tile.bras for ket in tile.kets)
    status = read_status(store)
    if max(pairs.values()) > 1 or status.state not in ("converged", "unconverged"):
        raise SystemExit(f"{store} is {status.state}, with an element stored {max(pairs.values())} times")
    return status.result.gap.value, status.result.gap.error


def soak(job: Path, kills: int, pause: float, seed: int, scratch: Path) -> dict:
    rng, victims, differences = random.Random(seed), Counter(), []
    launches = [0, 0, 2, 3] if (BIN / "mpiexec.gforker").exists() else [0]
    if start(job, scratch / "undisturbed", 0).wait() not in ENDED:
        raise SystemExit((scratch / "undisturbed.log").read_text())
    gap, error = gap_of(scratch / "undisturbed")
    while victims.total() < kills:
        store, ended = scratch / f"run-{len(differences)}", False
        while not ended:
            before, ranks = stored(store), rng.choice(launches)
            run = start(job, store, ranks)
            killed = harass(run, ranks, pause, rng) if victims.total() < kills else []
            victims.update(killed)
            status, ended = run.wait(), set(killed) <= {"worker"}
            if ended and status not in ENDED:
                log = store.with_suffix(".log").read_text()
                raise SystemExit(f"the run ended by itself with status {status}:\n{log[-3000:]}")
            if is_live(store) or not before <= stored(store):
                raise SystemExit(f"{store} is still locked, or stored work was done again")
            print(f"{store.name}: {victims.total()} kills, {len(stored(store))} chunks", file=sys.stderr)
        differences.append(abs(gap_of(store)[0] - gap))
        if differences[-1] > error:
            raise SystemExit(f"{store} ends {differences[-1]:.2g} from the undisturbed gap")
    return {
        "kills": victims.total(),
        "victims": dict(victims),
        "runs_finished": len(differences),
        "gap": gap,
        "largest_difference": max(differences),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--job", type=Path, default=Path(__file__).with_suffix(".toml"))
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--pause", type=float, default=8.0, help="the most seconds between kills")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="clik-soak-") as scratch:
        print(json.dumps(soak(options.job, options.kills, options.pause, options.seed, Path(scratch))))


if __name__ == "__main__":
    main()
