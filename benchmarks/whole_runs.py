"""Whole runs on one core: whether they are right, and their time and memory.

    python benchmarks/whole_runs.py [--quick] [--seeds A:B] [--limit S] [--against DIR] [CASE...]

The cases are those of tests/reference. --against also runs each with the package `clik_hpc` in another
directory, right after ours. --predictions adds those of `clik check`, and the forecast of `clik status`
for the rest of the run, made when a third of the work was done, over what that rest took. Measurements and
stores are kept in runs/whole/. The last line is JSON.
"""

import argparse
import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

from records import ROOT, RUNS, clik, kept, row, table

sys.path.insert(0, str(ROOT / "tests"))

from support.reference import faults

from clik_hpc.job.load import load_job
from clik_hpc.pipeline.order import Order
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.store.ledger import StoredLedger

REFERENCE = ROOT / "tests/reference"
CASES = """
bose-hubbard-8 bose-hubbard-10 bose-hubbard-12 bose-hubbard-16 ising-24 tfim-20 xyz-24 contact-20
kerr-chain-12 xxz-dephasing-32 xxz-20 xx-boundary-20 idle-qubits-150 slow-site-100 thermal-bosons-360
gain-loss-1000 asep-reflecting-24 dephasing-20 hatano-nelson-24 lab-frame-chain one-boson-40 tasep-open-32
tasep-open-gap-24 tasep-ring-24 three-bosons-14 two-bosons-24 xx-dephasing-20 xx-dephasing-driven-24
"""
UNITS = {"cpu_seconds": 1, "memory_bytes": 1e6, "disk_bytes": 1e6}


def measure(job: Path, settings: dict, name: str, limit: int, source: Path | None = None) -> dict:
    """The result is None if the run was killed at `limit` CPU seconds."""
    store = RUNS / name
    shutil.rmtree(store, ignore_errors=True)  # A resumed run would look too quick.
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.TemporaryFile("w+") as output:
        command = clik("run", job, settings, "--out", store, "--cores", 1)
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL, env=environment) as process:
            resource.prlimit(process.pid, resource.RLIMIT_CPU, (limit, limit))
            _, status, usage = os.wait4(process.pid, 0)
        if not os.WIFSIGNALED(status) and os.WEXITSTATUS(status) not in (0, 3):
            raise SystemExit(f"{' '.join(command)} failed")
        output.seek(0)
        return {
            "cpu_seconds": usage.ru_utime + usage.ru_stime,
            "memory_bytes": 1024 * usage.ru_maxrss,
            "disk_bytes": sum(512 * path.stat().st_blocks for path in store.rglob("*")),
            "result": None if os.WIFSIGNALED(status) else json.load(output),
        }


def measure_other(job: Path, settings: dict, name: str, limit: int, source: Path) -> dict:
    """Version 0.1 has no `intended`, and solves every model as it is cut."""
    with tempfile.TemporaryDirectory() as scratch:
        text = job.read_text()
        plain = text if (source / "clik_hpc/cuts").exists() else re.sub(r"(?m)^intended = .*", "", text)
        Path(scratch, job.name).write_text(plain)
        return measure(Path(scratch, job.name), settings, name, limit, source)


def outcome(job: Path, run: dict) -> str:
    if (result := run["result"]) is None:
        return "out of time"
    decided = result["converged"] or result["unique_steady_state"] is False
    return "; ".join(faults(job, result)) or ("right" if decided else "gave up")


def forecast_over_truth(job: Path, store: Path) -> float | None:
    point, ledger = load_job(job, []).point(0), StoredLedger(store)
    recipe, rounds = make_recipe(Order(point).problem, point.solver), ledger.rounds
    seconds = [sum(ledger.info(s).seconds for each in work.series for s in each.states) for work in rounds]
    for done in range(1, len(rounds)):
        if 3 * sum(seconds[:done]) >= sum(seconds) and (left := recipe.forecast(rounds[:done], ledger)):
            return left / sum(seconds[done:])
    return None


def beside_predictions(job: Path, name: str, run: dict) -> list[object]:
    expected = json.loads(subprocess.run(clik("check", job, {}), capture_output=True).stdout)
    cells = [f"{run[key] / unit:.0f} ({expected[key] / unit:.0f})" for key, unit in UNITS.items()]
    with ProcessPoolExecutor(1) as apart:  # A later run would inherit this process's peak memory.
        return [*cells, run["result"] and apart.submit(forecast_over_truth, job, RUNS / name).result()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES.split())
    parser.add_argument("--seeds", default="0:1", help="first:end")
    parser.add_argument("--limit", type=int, default=600, help="CPU seconds for one run")
    parser.add_argument("--against", type=Path, metavar="DIR")
    parser.add_argument("--predictions", action="store_true", help="also those of check and status")
    parser.add_argument("--quick", action="store_true", help="the first case alone, as a smoke test")
    options = parser.parse_args()
    for source in {None, options.against}:  # compiles
        small = {"solver.bond_dimension": 10, "solver.max_time": 2}
        measure(REFERENCE / "bose-hubbard-5.toml", small, f"whole/compiling-{os.getpid()}", 600, source)
    columns = ["case", "outcome", "χ", "median CPU s", "worst", "peak MB", "the other's", "its outcome"]
    predicted = ["CPU s (predicted)", "MB", "disk MB", "forecast"]
    table(f"Seeds {options.seeds}", columns + predicted * options.predictions)
    seeds, speedups = range(*map(int, options.seeds.split(":"))), {}
    for case in options.cases[: 1 if options.quick else None]:
        job, ours, theirs = REFERENCE / f"{case}.toml", [], []
        for seed in seeds:
            name, settings = f"whole/{case}-seed{seed}", {"solver.seed": seed}
            ours.append(kept(name, partial(measure, job, settings, name, options.limit)))
            if options.against:
                other = partial(measure_other, job, settings, f"{name}-other", options.limit, options.against)
                theirs.append(kept(f"{name}-other", other))
        (times, outcomes), (other_times, other_outcomes) = (
            ([run["cpu_seconds"] for run in runs], ", ".join(sorted({outcome(job, run) for run in runs})))
            for runs in (ours, theirs)
        )
        row(
            case,
            outcomes,
            max((run["result"]["bond_dimension"] for run in ours if run["result"]), default=None),
            round(median(times)),
            round(max(times)),
            round(max(run["memory_bytes"] for run in ours) / 1e6),
            round(median(other_times)) if theirs else None,
            other_outcomes or None,
            *(beside_predictions(job, name, ours[-1]) if options.predictions else ()),
        )
        if theirs:
            speedups[case] = median(other_times) / median(times)
    print(f"\n{json.dumps({'speedups': speedups})}")


if __name__ == "__main__":
    main()
