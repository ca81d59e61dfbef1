"""What `solver.follow` gains on the paper's model, to 1%: each point's CPU seconds under `clik run`.

    python benchmarks/follow.py L 10 12 14 --no-search
    python benchmarks/follow.py U 0 0.1 0.2 --length 10

The first point is the same either way, so it is run once.
"""

import argparse
import io
import json
import shutil
import tempfile
import time
from pathlib import Path

from clik_hpc.cli import execute
from clik_hpc.cli.output import Output

JOB = """
[parameters]
L = {length}
U = 0.0

[model]
sites = "boson"
length = "L"
particles = "L // 2"
hamiltonian = ["-(bdag[i+1] * b[i] + h.c.)", "U/2 * bdag[i]**2 * b[i]**2"]
jumps = ["sqrt(2) * (bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"]

[solver]
tolerance = 0.01
search = {search}

[scan]
{key} = [{values}]
"""


def run_point(job, out, label, *options):
    printed, began = io.StringIO(), time.process_time()
    arguments = ["run", str(job), f"--out={out}", f"--point={label}", "--cores=1", "--json", *options]
    execute(arguments, Output(json=printed))
    seconds, result = time.process_time() - began, json.loads(printed.getvalue())
    gap, start = result["gap"], "followed" if result["followed"] else "cold"
    print(
        f"{label:8} {start:9} {seconds:6.1f} s  gap {gap['value']:.5f} ± {gap['error']:.1e}"
        f"  χ {result['bond_dimension']}{'' if result['converged'] else '  unconverged'}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("key", choices=["L", "U"])
    parser.add_argument("values", nargs="+")
    parser.add_argument("--length", type=int, default=10)
    parser.add_argument("--no-search", action="store_true")
    options = parser.parse_args()
    first, *others = (f"{options.key}={value}" for value in options.values)
    filled = vars(options) | {
        "values": ", ".join(options.values),
        "search": json.dumps(not options.no_search),
    }
    with tempfile.TemporaryDirectory() as folder:
        job, cold, followed = (Path(folder, name) for name in ("job.toml", "cold", "followed"))
        job.write_text(JOB.format(**filled))
        run_point(job, cold, first)
        shutil.copytree(cold, followed)
        for label in others:
            run_point(job, cold, label)
            run_point(job, followed, label, f'--set=solver.follow="{options.key}"')


if __name__ == "__main__":
    main()
