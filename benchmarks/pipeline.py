"""What the pipeline costs: two cores against one, the share of store and scheduling, and the driver's memory.

    python benchmarks/pipeline.py [--job tests/reference/bose-hubbard-12.toml] [--set solver.KEY=VALUE]

Each figure comes from a fresh process, after one that compiles the kernels. The last line is JSON.
"""

import argparse
import json
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from clik_hpc.job.load import load_job
from clik_hpc.pipeline import driver
from clik_hpc.pipeline.run import run
from clik_hpc.pipeline.workers import Workers
from clik_hpc.store.elements import read_tiles
from clik_hpc.store.ledger import StoredLedger

REFERENCE = Path(__file__).parents[1] / "tests/reference"


class TimedRecipe:
    """Planning and the result are numerics; previews count as overhead."""

    seconds = 0.0

    def __init__(self, *arguments, make=driver.make_recipe):
        self._recipe = make(*arguments)

    def __getattr__(self, name):
        def timed(*arguments):
            started = time.perf_counter()
            value = getattr(self._recipe, name)(*arguments)
            TimedRecipe.seconds += (time.perf_counter() - started) * (name != "preview")
            return value

        return timed


def measure(job: Path, overrides: list[str], cores: int) -> dict:
    driver.make_recipe = TimedRecipe
    point = load_job(job, overrides).point(0)
    with tempfile.TemporaryDirectory(prefix="clik-pipeline-") as scratch:
        started = time.perf_counter()
        result = run(point, Path(scratch), workers=Workers(cores=cores, dashboard=0))
        wall = time.perf_counter() - started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        heads = StoredLedger(Path(scratch)).heads.values()
        evolving = sum(head.info.seconds for head in heads)
        elements = sum(tile.seconds for tile in read_tiles(Path(scratch)))
    return {
        "cores": cores,
        "seconds": wall,
        "evolving": evolving,
        "elements": elements,
        "recipe": TimedRecipe.seconds,
        "other_share": 1 - (evolving + elements + TimedRecipe.seconds) / (cores * wall),
        "states": len(heads),
        "states_mb": sum(head.size for head in heads) / 2**20,
        "peak_mb": peak,
        "gap": result.gap.value if result.gap else None,
    }


def fresh(*arguments) -> dict:
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        row = pool.submit(measure, *arguments).result()
    print("  ".join(f"{key} {value:.4g}" for key, value in row.items() if value is not None), flush=True)
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--job", type=Path, default=REFERENCE / "bose-hubbard-12.toml")
    parser.add_argument("--set", action="append", default=[], help="for the runs on one and two cores")
    parser.add_argument("--memory-job", type=Path, default=REFERENCE / "bose-hubbard-8.toml")
    parser.add_argument("--bond-dimension", type=int, default=100, help="of the runs for memory")
    parser.add_argument("--time", type=float, default=6.0, help="of the runs for memory")
    options = parser.parse_args()

    print("Compiling")
    fresh(REFERENCE / "bose-hubbard-8.toml", ["solver.max_bond_dimension=20", "solver.max_time=1"], 1)
    print("One core, then two")
    one, two = (fresh(options.job, options.set, cores) for cores in (1, 2))
    print("The paper's recipe in one process, then with ten times the states")
    paper = ['solver.recipe="paper"', "solver.tolerance=1e-10", "solver.time_step=0.05"]
    paper += [f"solver.bond_dimension={options.bond_dimension}", f"solver.max_time={options.time}"]
    usual, many = (
        fresh(options.memory_job, [*paper, f"solver.sample_interval={interval}"], 1)
        for interval in (1.0, 0.05)
    )
    summary = {
        "speedup": one["seconds"] / two["seconds"],
        "overhead_share": one["other_share"],
        "overhead_and_idle_share_on_two_cores": two["other_share"],
        "states_ratio": many["states"] / usual["states"],
        "memory_ratio": many["peak_mb"] / usual["peak_mb"],
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main()
