"""Whole runs on one core: whether they are right, and their time, memory and disk beside `clik check`'s.

    python benchmarks/whole_runs.py [--quick] [--seed N] [--against SRC] [CASE...]

The cases are those of tests/reference. --against also runs each with the package in another checkout's src/,
right after ours. Measurements are kept in runs/whole/, and predictions are fresh. The last line is JSON.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from records import ROOT, clik, kept, row, table

sys.path.insert(0, str(ROOT / "tests"))

from support.reference import faults

REFERENCE = ROOT / "tests/reference"
CASES = """
bose-hubbard-8 bose-hubbard-10 bose-hubbard-12 bose-hubbard-16 asep-reflecting-24 dephasing-20
hatano-nelson-24 lab-frame-chain one-boson-40 tasep-open-32 tasep-open-gap-24 tasep-ring-24 three-bosons-14
two-bosons-24 xx-boundary-20 xx-dephasing-20 xx-dephasing-driven-24 xxz-20
"""
UNITS = {"cpu_seconds": 1, "memory_bytes": 1e6, "disk_bytes": 1e6}


def measure(job: Path, settings: dict, source: Path | None = None) -> dict:
    environment = os.environ | ({"PYTHONPATH": str(source)} if source else {})
    with tempfile.TemporaryDirectory() as store, tempfile.TemporaryFile("w+") as output:
        command = clik("run", job, settings, "--out", store, "--cores", 1)
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL, env=environment) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if os.waitstatus_to_exitcode(status) not in (0, 3):
            raise SystemExit(f"{' '.join(command)} failed")
        output.seek(0)
        return {
            "cpu_seconds": usage.ru_utime + usage.ru_stime,
            "memory_bytes": 1024 * usage.ru_maxrss,
            "disk_bytes": sum(512 * path.stat().st_blocks for path in Path(store).rglob("*")),
            "result": json.load(output),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES.split())
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--against", type=Path, metavar="SRC")
    parser.add_argument("--quick", action="store_true", help="the first case alone, as a smoke test")
    options = parser.parse_args()
    for source in {None, options.against}:  # compiles
        measure(
            REFERENCE / "bose-hubbard-5.toml", {"solver.bond_dimension": 10, "solver.max_time": 2}, source
        )
    table(
        "Measured (predicted)", ["case", "outcome", "χ", "CPU s", "peak MB", "disk MB", "the other's CPU s"]
    )
    worst, speedups, settings = dict.fromkeys(UNITS, 1.0), {}, {"solver.seed": options.seed}
    for case in options.cases[: 1 if options.quick else None]:
        job, name = REFERENCE / f"{case}.toml", f"whole/{case}-seed{options.seed}"
        found, other = kept(name, partial(measure, job, settings)), None
        if options.against:
            other = kept(f"{name}-other", partial(measure, job, settings, options.against))["cpu_seconds"]
            speedups[case] = other / found["cpu_seconds"]
        result, expected = (
            found["result"],
            json.loads(subprocess.run(clik("check", job, {}), capture_output=True).stdout),
        )
        outcome = "; ".join(faults(job, result)) or ("right" if result["converged"] else "gave up")
        cells = [f"{found[key] / unit:.0f} ({expected[key] / unit:.0f})" for key, unit in UNITS.items()]
        row(case, outcome, result["bond_dimension"], *cells, other)
        for key in UNITS:
            worst[key] = max(worst[key], found[key] / expected[key], expected[key] / found[key])
    print(f"\n{json.dumps({'worst_factor': worst, 'speedups': speedups})}")


if __name__ == "__main__":
    main()
