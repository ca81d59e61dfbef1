"""Whole runs on one core: whether they are right, and their time, memory and disk beside `clik check`'s.

    python benchmarks/whole_runs.py [--quick] [--seed N] [--against SRC] [CASE...]

The cases are those of tests/reference. --against also runs each with the package in another checkout's src/,
right after ours. The forecast is that of `clik status` for the rest of the run, made when a third of the work
was done, over what that rest took. Measurements and stores are kept in runs/whole/, and predictions are
fresh. The last line is JSON.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from records import ROOT, RUNS, clik, kept, row, table

sys.path.insert(0, str(ROOT / "tests"))

from support.reference import faults

from clik_hpc.job.load import load_job
from clik_hpc.pipeline.order import Order
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.store.ledger import StoredLedger

REFERENCE = ROOT / "tests/reference"
CASES = """
bose-hubbard-8 bose-hubbard-10 bose-hubbard-12 bose-hubbard-16 asep-reflecting-24 dephasing-20
hatano-nelson-24 lab-frame-chain one-boson-40 tasep-open-32 tasep-open-gap-24 tasep-ring-24 three-bosons-14
two-bosons-24 xx-dephasing-20 xx-dephasing-driven-24 xxz-20
"""
UNITS = {"cpu_seconds": 1, "memory_bytes": 1e6, "disk_bytes": 1e6}


def measure(job: Path, settings: dict, name: str, source: Path | None = None) -> dict:
    store = RUNS / name
    shutil.rmtree(store, ignore_errors=True)  # A resumed run would look too quick.
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.TemporaryFile("w+") as output:
        command = clik("run", job, settings, "--out", store, "--cores", 1)
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL, env=environment) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in (0, 3):
            raise SystemExit(f"{' '.join(command)} failed")
        output.seek(0)
        return {
            "cpu_seconds": usage.ru_utime + usage.ru_stime,
            "memory_bytes": 1024 * usage.ru_maxrss,
            "disk_bytes": sum(512 * path.stat().st_blocks for path in store.rglob("*")),
            "result": json.load(output),
        }


def forecast_over_truth(job: Path, store: Path) -> float | None:
    point, ledger = load_job(job, []).point(0), StoredLedger(store)
    recipe, rounds = make_recipe(Order(point).problem, point.solver), ledger.rounds
    seconds = [sum(ledger.info(s).seconds for each in work.series for s in each.states) for work in rounds]
    for done in range(1, len(rounds)):
        if 3 * sum(seconds[:done]) >= sum(seconds) and (left := recipe.forecast(rounds[:done], ledger)):
            return left / sum(seconds[done:])
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES.split())
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--against", type=Path, metavar="SRC")
    parser.add_argument("--quick", action="store_true", help="the first case alone, as a smoke test")
    options = parser.parse_args()
    for source in {None, options.against}:  # compiles
        small = {"solver.bond_dimension": 10, "solver.max_time": 2}
        measure(REFERENCE / "bose-hubbard-5.toml", small, "whole/compiling", source)
    columns = ["case", "outcome", "χ", "CPU s", "peak MB", "disk MB", "forecast", "the other's CPU s"]
    table("Measured (predicted)", columns)
    worst, speedups, settings = dict.fromkeys(UNITS, 1.0), {}, {"solver.seed": options.seed}
    for case in options.cases[: 1 if options.quick else None]:
        job, name = REFERENCE / f"{case}.toml", f"whole/{case}-seed{options.seed}"
        found, other = kept(name, partial(measure, job, settings, name)), None
        if options.against:
            theirs = f"{name}-other"
            other = kept(theirs, partial(measure, job, settings, theirs, options.against))["cpu_seconds"]
            speedups[case] = other / found["cpu_seconds"]
        result, expected = (
            found["result"],
            json.loads(subprocess.run(clik("check", job, {}), capture_output=True).stdout),
        )
        outcome = "; ".join(faults(job, result)) or ("right" if result["converged"] else "gave up")
        cells = [f"{found[key] / unit:.0f} ({expected[key] / unit:.0f})" for key, unit in UNITS.items()]
        row(case, outcome, result["bond_dimension"], *cells, forecast_over_truth(job, RUNS / name), other)
        for key in UNITS:
            worst[key] = max(worst[key], found[key] / expected[key], expected[key] / found[key])
    print(f"\n{json.dumps({'worst_factor': worst, 'speedups': speedups})}")


if __name__ == "__main__":
    main()
