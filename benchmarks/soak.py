"""Kill drivers, ranks, workers and whole nodes of submitted runs, and check that nothing stored is lost.

    python benchmarks/soak.py [--kills 200] [--job benchmarks/soak.toml] [--log soak.jsonl]

It needs root, and starts a Slurm of three nodes with a modelled NFS. After each kill the job is requeued.
When a run ends, its values are compared with an undisturbed run's, and a new store is begun. Only the kills
of such runs count. With --log they are kept, so the same command goes on. The last line is JSON.
benchmarks/soak-questions.toml is a job with the further questions' kinds of work.
"""

import argparse
import json
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Container, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.nodes import Nodes
from support.runs import assert_nothing_twice, stamps
from support.slurm import wait_until

from clik_hpc._result import Result, arrays_in
from clik_hpc.contract.work import Round
from clik_hpc.pipeline.status import read_status
from clik_hpc.store import lock
from clik_hpc.store.records import read_record
from clik_hpc.store.states import States

SITE = """
ranks = 2
directives = ["--nodes=2"]

[workers]
jobs = 1
memory = "1G"
patience = "1s"
"""
VICTIMS = ("worker", "driver", "rank", "node")
SERIES = ("evolve", "sweep", "propagate", "source", "resolve", "cumulants", "tilt", "sparse")
ACTIVITIES = ("write", *SERIES, "elements")
MOMENTS = (("write",), SERIES, SERIES, ACTIVITIES)
"""Each kill waits for one of these. Left to chance, most would meet a run that waits for its worker."""
STAGED = "[0-9a-f]" * 32
"""The name of a node that is being written."""
GLANCE = 0.02
"""Seconds between looks for that moment."""
LONGEST_WAIT = 1800
"""Seconds after which a wait counts as a hang, even on a crowded machine."""


class Run:
    """One store, from its submission to its end."""

    def __init__(self, nodes: Nodes, job: list[str], name: str, rng: random.Random, pause: float) -> None:
        self._nodes, self._name, self._rng, self._pause = nodes, name, rng, pause
        self.store, self._restarts, self._stored = nodes.server / name, 0, set()
        self._held_in = ""
        (self._job,) = nodes.clik("submit", *job, "--cluster=soak-site.toml", "--out", name)["jobs"]

    def kill(self, victim: str, during: Container[str]) -> str | None:
        """What the run was doing; None if it ended first."""
        nodes, arrays = self._nodes, self._arrays()
        self._wait(lambda: nodes.driver(self._name, self._restarts))
        self._wait(self._connected_worker if victim == "worker" else lambda: self._arrays() > arrays)
        self._check()
        ranks = nodes.ranks(self._name)
        worker = self._connected_worker()
        time.sleep(self._rng.uniform(0, self._pause))
        self._wait(lambda: self._hold(ranks, during), pause=GLANCE)
        if self._has_ended() or len(ranks) < 2 or (victim == "worker" and not worker):
            self._release(ranks)
            return None
        activity = self._held_in
        with suppress(psutil.NoSuchProcess):
            if victim == "worker":
                worker.kill()
            elif victim == "node":
                nodes.crash(self._rng.choice([host for _, host in ranks.values()]))
            else:
                ranks[victim == "rank"][0].kill()
        self._release(ranks)
        if victim != "worker":
            self._requeue(victim)
        return activity

    def finish(self) -> Result:
        self._wait(lambda: False)
        wait_until(lambda: self._nodes.state(self._job) in ("COMPLETED", "FAILED"), LONGEST_WAIT)
        self._check()
        assert_nothing_twice(self.store, self._stored)
        return read_status(self.store).result

    def _hold(self, ranks: dict, during: Container[str]) -> bool:
        """Suspend the ranks if they are at one of those activities, so that the kill meets it."""
        if not (self._is_writing() if during == ("write",) else self._activity() in during):
            return False
        with suppress(psutil.NoSuchProcess):
            for process, _ in ranks.values():
                process.suspend()
        self._held_in = self._activity()
        if self._held_in not in during:
            self._release(ranks)
        return self._held_in in during

    def _release(self, ranks: dict) -> None:
        for process, _ in ranks.values():
            with suppress(psutil.NoSuchProcess):
                process.resume()

    def _requeue(self, victim: str) -> None:
        nodes = self._nodes
        if victim == "node":
            nodes.boot()
        wait_until(lambda: nodes.state(self._job) in ("FAILED", "COMPLETED", "PENDING"), LONGEST_WAIT)
        if nodes.state(self._job) != "PENDING":
            nodes.slurm("scontrol", "requeue", self._job)
        wait_until(lambda: not nodes.ranks(self._name), 60)  # none may outlive the job
        nodes.hasten(self._job)
        self._restarts += 1

    def _wait(self, condition, pause: float = 0.1) -> None:
        """Or until the run has ended."""
        asked = time.monotonic()

        def is_over() -> bool:
            nonlocal asked
            if time.monotonic() > asked + 5:
                asked = time.monotonic()
                if self._nodes.state(self._job) in ("FAILED", "COMPLETED") and not self._has_ended():
                    raise SystemExit(
                        f"{self._name} failed by itself:\n{self._nodes.logs(self._name)[-3000:]}"
                    )
            return bool(condition()) or self._has_ended()

        wait_until(is_over, LONGEST_WAIT, pause)

    def _check(self) -> None:
        before, self._stored = self._stored, stamps(self.store)
        if not before <= self._stored:
            raise SystemExit(f"{self._name} has lost or redone {before - self._stored}")

    def _has_ended(self) -> bool:
        return (self.store / "result").exists()

    def _arrays(self) -> int:
        return len(list(self.store.glob("states/*/[0-9]*")))

    def _is_writing(self) -> bool:
        with suppress(FileNotFoundError):
            return any(self.store.glob(f"{lock.FOLDER}*/{STAGED}"))
        return False

    def _connected_worker(self) -> psutil.Process | None:
        for process in self._nodes.workers():
            with suppress(psutil.Error, OSError, KeyError):
                log = self.store / f"slurm/worker-{process.environ()['SLURM_JOB_ID']}.out"
                if "Registered to" in log.read_text() and any(self.store.glob(f"slurm/{key_of(process)}")):
                    return process
        return None

    def _activity(self) -> str:
        if self._is_writing():
            return "write"
        last = read_record(self.store / f"rounds/{len(list(self.store.glob('rounds/[0-9]*'))) - 1}", Round)
        for series in last.series if last else ():
            if not any(series.states[-1] in heads for _, heads, _ in States(self.store).arrays(series.name)):
                return series.activity.partition("_")[0]
        return "elements"


def key_of(worker: psutil.Process) -> str:
    return Path(json.loads(worker.cmdline()[-1])["key_file"]).name


def compared(found: Result, undisturbed: Result) -> Iterator[list[np.ndarray]]:
    """The differences and the errors of the eigenvalues, and then of each array."""
    yield [np.abs(found.eigenvalues - undisturbed.eigenvalues), [mode.error for mode in undisturbed.modes]]
    for place, array in arrays_in(undisturbed).items():
        yield [np.ravel(np.abs(arrays_in(found)[place] - array)), np.ravel(array.error)]


def soak(nodes: Nodes, options: argparse.Namespace) -> dict:
    lines = options.log.read_text().splitlines() if options.log and options.log.exists() else []
    runs = [json.loads(line) for line in lines]
    rng, until = random.Random(options.seed + len(runs)), time.monotonic() + 60 * options.minutes
    (nodes.server / "soak.toml").write_text(options.job.read_text())
    (nodes.server / "soak-site.toml").write_text(SITE)
    stem, job = f"soak-{time.time():.0f}", ["soak.toml", *(f"--set={change}" for change in options.set)]
    undisturbed = Result.model_validate(nodes.clik("run", *job, "--cores=1", f"--out={stem}.clik"))
    while (wanted := options.kills - sum(len(run["kills"]) for run in runs)) > 0 and time.monotonic() < until:
        run, kills = Run(nodes, job, f"{stem}-{len(runs)}.clik", rng, options.pause), []
        while len(kills) < wanted and time.monotonic() < until:
            victim = VICTIMS[(options.kills - wanted + len(kills)) % len(VICTIMS)]
            if not (activity := run.kill(victim, tuple(options.during or rng.choice(MOMENTS)))):
                break
            kills.append((victim, activity))
            print(f"{run.store.name}: killed a {victim} during {activity}", file=sys.stderr, flush=True)
        if not (kills or any(each["kills"] for each in runs[-2:])) and len(runs) >= 2:
            raise SystemExit(f"three runs ended before a {victim} could be killed: take a longer job")
        differences, errors = np.hstack([*compared(run.finish(), undisturbed)])
        if (differences > errors).any():
            raise SystemExit(f"{run.store.name} ends {max(differences):.2g} from the undisturbed values")
        runs.append({"kills": kills, "difference": max(differences)})
        if options.log:
            with options.log.open("a") as log:
                print(json.dumps(runs[-1]), file=log)
    kills = [kill for run in runs for kill in run["kills"]]
    return {
        "kills": len(kills),
        "victims": Counter(victim for victim, _ in kills),
        "during": Counter(activity for _, activity in kills),
        "runs_finished": len(runs),
        "largest_difference": max((run["difference"] for run in runs), default=None),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--job", type=Path, default=Path(__file__).with_suffix(".toml"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="changes the job")
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--pause", type=float, default=0.2, help="the most seconds added before a kill")
    parser.add_argument("--during", action="append", choices=ACTIVITIES, help="kill only then")
    parser.add_argument("--minutes", type=float, default=float("inf"), help="after which no more are made")
    parser.add_argument("--log", type=Path, help="a line for each finished run")
    parser.add_argument("--nodes", type=Path, help="the directory of such a Slurm that runs already")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with ExitStack() as stack:
        if options.nodes:
            nodes = Nodes(options.nodes)
        else:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="clik-soak-"))
            nodes = stack.enter_context(Nodes(scratch).running())
        print(json.dumps(soak(nodes, options)))


if __name__ == "__main__":
    main()
