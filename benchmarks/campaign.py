"""The campaign on the paper's model, through `clik submit`, with one small result file for each point.

    python benchmarks/campaign.py JOB [--lengths L...] [--interactions U...] [--tolerance T] [--follow]
        [--cluster FILE]

JOB is `gaps`, `steady` or `mpemba`, from jobs/paper/two-cores. With --cluster the points are submitted. Every
point that has ended is then written to benchmarks/results/JOB/, from which `make paper` draws its tables. A
point that was searched is never replaced by one that was not.
"""

import argparse
import json
import subprocess
from pathlib import Path

from records import JOBS, ROOT, RUNS, clik

from clik_hpc._result import Result
from clik_hpc.pipeline.status import read_status
from clik_hpc.store.ledger import StoredLedger

RESULTS = ROOT / "benchmarks/results"
KEPT = {"converged", "unique_steady_state", "gap", "modes", "notes", "parameters"}
KEPT |= {"time", "bond_dimension", "sweeps", "analysis", "searched"}


def results(job: str) -> list[Result]:
    found = [Result.model_validate_json(path.read_text()) for path in (RESULTS / job).glob("*.json")]
    return sorted(found, key=lambda result: (result.parameters["U"], result.parameters["L"]))


def collect(job: str, directory: Path) -> None:
    (RESULTS / job).mkdir(parents=True, exist_ok=True)
    for store in sorted(directory.glob("*/L=*/result")):
        status, path = read_status(store.parent), RESULTS / job / f"{store.parent.name}.json"
        searched = path.exists() and Result.model_validate_json(path.read_text()).searched
        if status.state in ("converged", "unconverged") and status.result.searched >= searched:
            kept = status.result.model_dump(mode="json", include=KEPT)
            kept["work_seconds"] = round(
                sum(h.info.seconds for h in StoredLedger(store.parent).heads.values())
            )
            path.write_text(json.dumps(kept) + "\n")
            print(store.parent.name, status.state, status.result.gap or "", f"{kept['work_seconds']} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=("gaps", "steady", "mpemba"))
    parser.add_argument("--lengths", type=int, nargs="+")
    parser.add_argument("--interactions", type=float, nargs="+")
    parser.add_argument("--tolerance", type=float, help="in place of the job's")
    parser.add_argument("--follow", action="store_true", help="along L, and without the search")
    parser.add_argument("--cluster", type=Path, help="such as jobs/paper/two-cores/local-slurm.toml")
    options = parser.parse_args()
    directory = RUNS / "campaign" / options.job
    if options.cluster:
        scan = {key: v for key, v in (("scan.L", options.lengths), ("scan.U", options.interactions)) if v}
        out = directory / ("_".join(f"{value:g}" for values in scan.values() for value in values) or "all")
        settings = scan | ({"solver.tolerance": options.tolerance} if options.tolerance else {})
        settings |= {"solver.follow": "L", "solver.search": False} if options.follow else {}
        command = clik(
            "submit", JOBS / f"{options.job}.toml", settings, "--cluster", options.cluster, "--out", out
        )
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    collect(options.job, directory)


if __name__ == "__main__":
    main()
