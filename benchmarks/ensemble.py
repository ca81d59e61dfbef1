"""What a campaign of samples costs beside its solves.

    python benchmarks/ensemble.py [--samples N] [--length L] [--solves N]

It runs jobs/disordered-chain.toml at one size and strength in this process, after a first small run that
pays for the imports, and prints the CPU time that each step takes for a sample.
"""

import argparse
import tempfile
import time
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path

import clik_hpc as clik
from clik_hpc.cli import execute
from clik_hpc.cli.output import Output

JOB = Path(__file__).parents[1] / "jobs/disordered-chain.toml"
STRENGTH = 2


def command(*words: object) -> None:
    if status := execute(list(map(str, words)), Output(silent=True)):
        raise SystemExit(f"clik {words[0]} ended with status {status}")


def solves(solve: Callable[..., object], length: int, samples: int) -> None:
    job = tomllib.loads(JOB.read_text())
    for sample in range(samples):
        parameters = {"L": length, "W": STRENGTH, "sample": sample} | job["parameters"]
        solve(
            clik.Model(**job["model"], parameters=parameters), observables=job["observables"], **job["solver"]
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--length", type=int, default=4)
    parser.add_argument("--solves", type=int, default=30, help="how many samples to solve one by one")
    options = parser.parse_args()
    length, many, few = options.length, options.samples, options.solves

    def scan(samples: int) -> list[object]:
        return [
            JOB,
            f"--set=scan.W=[{STRENGTH}]",
            f"--set=scan.L=[{length}]",
            f"--set=scan.sample=range({samples})",
        ]

    with tempfile.TemporaryDirectory() as scratch:
        first, out = Path(scratch, "first"), Path(scratch, "all")
        command("run", *scan(2), "--cores=1", "--out", first)
        command("exact", *scan(2))
        clik.open_campaign(first).to_xarray()
        steps = {
            "solve, one by one": (partial(solves, partial(clik.solve, cores=1), length, few), few),
            "solve_exact, one by one": (partial(solves, clik.solve_exact, length, few), few),
            "clik run": (partial(command, "run", *scan(many), "--cores=1", "--out", out), many),
            "open_campaign and to_xarray": (lambda: clik.open_campaign(out).to_xarray(), many),
            "clik report": (partial(command, "report", out), many),
        }
        for name, (step, samples) in steps.items():
            began = time.process_time()
            step()
            seconds = time.process_time() - began
            print(
                f"{name}: {seconds:.1f} s for {samples}, {1e3 * seconds / samples:.0f} ms a sample",
                flush=True,
            )


if __name__ == "__main__":
    main()
