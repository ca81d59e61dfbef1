"""The time, memory and disk of whole runs on one core, beside what `clik check` predicts.

    python benchmarks/whole_runs.py [--quick] [JOB...]

Measurements and results are kept in runs/whole/; the predictions are always fresh. The last line is JSON.
"""

import argparse
import json
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from records import ROOT, clik, kept, row, table

REFERENCE = ROOT / "tests/reference"
CASES = [f"bose-hubbard-{length}" for length in (5, 8, 10, 12)]
CASES += ["dephasing-20", "one-boson-40", "xx-dephasing-20", "xx-boundary-20", "xxz-20"]
UNITS = {"cpu_seconds": 1, "memory_bytes": 1e6, "disk_bytes": 1e6}


def measure(job: Path, settings: dict) -> dict:
    with tempfile.TemporaryDirectory() as store, tempfile.TemporaryFile("w+") as output:
        command = clik("run", job, settings, "--out", store, "--cores", 1)
        with subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL) as process:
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
    parser.add_argument("jobs", nargs="*", type=Path, default=[REFERENCE / f"{case}.toml" for case in CASES])
    parser.add_argument("--quick", action="store_true", help="the first job alone, as a smoke test")
    options = parser.parse_args()
    measure(
        REFERENCE / "bose-hubbard-5.toml", {"solver.bond_dimension": 10, "solver.max_time": 2}
    )  # compiles
    table("Measured (predicted)", ["job", "converged", "χ", "CPU s", "peak MB", "disk MB"])
    worst = dict.fromkeys(UNITS, 1.0)
    for job in options.jobs[: 1 if options.quick else None]:
        found = kept(f"whole/{job.stem}", partial(measure, job, {}))
        expected = json.loads(subprocess.check_output(clik("check", job, {})))
        cells = [f"{found[key] / unit:.0f} ({expected[key] / unit:.0f})" for key, unit in UNITS.items()]
        row(job.stem, found["result"]["converged"], found["result"]["bond_dimension"], *cells)
        for key in UNITS:
            worst[key] = max(worst[key], found[key] / expected[key], expected[key] / found[key])
    print(f"\n{json.dumps({'worst_factor': worst})}")


if __name__ == "__main__":
    main()
