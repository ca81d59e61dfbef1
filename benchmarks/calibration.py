"""Can anything hide, and do the error bars hold? Seeded models with exact answers, run in memory.

    python benchmarks/calibration.py [--families A B ...] [--seeds 0:25] [--cpu-seconds 60] [--jobs 2]

The families are in benchmarks/families. Each model appends one JSON line to the results file, and is skipped
if it has one. So a stopped run resumes; after a change to the solver, name a new file with --out.

A model is wrong if a value called converged is off by more than the tolerance or three errors, if a slower
mode was missed, or if the steady states or a mode's multiplicity were miscounted.
"""

import argparse
import json
import math
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from families import FAMILIES
from families.judging import Comparison, comparisons, faults
from records import RUNS, table

RESOLVED = 10  # uncertainties of the exact value: below that, a true error is not known
NEGLIGIBLE = 1e-6  # of the allowed error: entries that a symmetry fixes would only flatter the counts


def measure(name, seed, cpu_seconds=math.inf, rounds=math.inf):
    """One model's record. The time of its exact answers is not counted."""
    family = FAMILIES[name]
    with threadpool_limits(1):
        trial = family.draw(seed)
        record = {"family": name, "seed": seed, "model": trial.label, "length": trial.truth.model.length}
        record |= trial.solver.model_dump(include={"modes", "tolerance", "max_bond_dimension"})
        record |= {"converged": False, "values": [], "faults": [], "notes": []}
        began = time.process_time()
        try:
            if result := family.run(trial, cpu_seconds, rounds):
                record |= result.model_dump(
                    include={"converged", "unique_steady_state", "notes", "bond_dimension"}
                )
                record |= {"values": comparisons(result, trial), "faults": faults(result, trial)}
        except Exception:
            record["failure"] = traceback.format_exc(limit=-3)
    spent = time.process_time() - began
    return record | {"cpu_seconds": round(spent, 1), "out_of_time": spent > cpu_seconds}


def describe(record):
    """One line, which ends with the worst ratio of a true error to the reported one."""
    outcome = "out of time" if record["out_of_time"] else "gave up"
    outcome = "FAILED" if "failure" in record else "converged" if record["converged"] else outcome
    ratio, name = max(((value.over_reported, value.name) for value in _values([record])), default=(0, ""))
    wrong = f"WRONG ({', '.join(record['faults'][:3])}) " * bool(record["faults"])
    return (
        f"{record['family']:15} {record['seed']:4} L={record['length']:<3} {record['cpu_seconds']:5.1f} s "
        f"{outcome:11} {wrong}true/reported {ratio:.2g} {name * (ratio > 0)} [{record['model']}]"
    )


def summary(name, records):
    """A row of the table. Only values whose true error lies above rounding say how good an error is."""
    known = [
        value
        for value in _values(records)
        if value.true > RESOLVED * value.uncertainty
        and max(value.true, value.reported) > NEGLIGIBLE * value.allowed
    ]
    return (
        name,
        len(records),
        f"{np.mean([record['converged'] for record in records]):.0%}",
        sum(bool(record["faults"]) for record in records),
        sum("failure" in record for record in records),
        len(known),
        f"{np.mean([value.true <= value.reported for value in known]):.1%}" if known else None,
        f"{np.median([value.reported / value.true for value in known]):.1f}" if known else None,
        f"{np.median([record['cpu_seconds'] for record in records]):.1f}",
    )


def _values(records):
    return [Comparison(*row) for record in records for row in record["values"]]


def read(path):
    records = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {(record["family"], record["seed"]): record for record in records}


def measured(models, cpu_seconds, jobs):
    """The record of each (family, seed), as it is finished."""
    if jobs == 1:
        yield from (measure(*model, cpu_seconds) for model in models)
        return
    pool = ProcessPoolExecutor(jobs)
    try:
        for future in as_completed([pool.submit(measure, *model, cpu_seconds) for model in models]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--families",
        nargs="+",
        choices=FAMILIES,
        default=list(FAMILIES),
        metavar="NAME",
        help=" ".join(FAMILIES),
    )
    parser.add_argument("--seeds", default="0:25", help="first:end or first:end:step, as a slice")
    parser.add_argument("--cpu-seconds", type=float, default=60, help="for each model")
    parser.add_argument("--jobs", type=int, default=1, help="models to run at once, each in a process")
    parser.add_argument("--out", type=Path, default=RUNS / "families.jsonl", help="the results file")
    parser.add_argument("--summary", action="store_true", help="run nothing")
    options = parser.parse_args()
    models = [
        (name, seed) for seed in range(*map(int, options.seeds.split(":"))) for name in options.families
    ]
    options.out.parent.mkdir(parents=True, exist_ok=True)
    done = read(options.out)
    missing = [] if options.summary else [model for model in models if model not in done]
    for record in measured(missing, options.cpu_seconds, options.jobs):
        with options.out.open("a") as file:
            file.write(json.dumps(record) + "\n")
        done[record["family"], record["seed"]] = record
        print(describe(record), flush=True)
    records = [done[model] for model in models if model in done]
    groups = {name: [record for record in records if record["family"] == name] for name in options.families}
    columns = [
        "family",
        "models",
        "converged",
        "wrong",
        "failed",
        "values",
        "within error",
        "reported / true",
        "CPU s",
    ]
    rows = [summary(name, own) for name, own in (groups | {"all": records}).items() if own]
    table(f"Seeds {options.seeds}. The last two columns are medians.", columns, rows)
    if bad := [record for record in records if record["faults"] or "failure" in record]:
        print("", *map(describe, bad), sep="\n")


if __name__ == "__main__":
    main()
