"""What the pipeline costs: two cores against one, the share of store and scheduling, and the driver's memory.

    python benchmarks/pipeline.py [--job tests/reference/bose-hubbard-12.toml] [--set solver.KEY=VALUE]

Each figure comes from a fresh process, after one that compiles the kernels. The last line is JSON.
"""

import argparse
import json
import multiprocessing
import resource
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from clik_hpc.job.load import load_job
from clik_hpc.pipeline import driver
from clik_hpc.pipeline import run as running
from clik_hpc.pipeline.driver import Driver
from clik_hpc.pipeline.order import Order
from clik_hpc.pipeline.scheduling import executor
from clik_hpc.pipeline.scheduling.workers import Workers
from clik_hpc.store.ledger import StoredLedger
from clik_hpc.store.states import States
from clik_hpc.tasks import elements

REFERENCE = Path(__file__).parents[1] / "tests/reference"


class Numerics:
    """Adds up the CPU time inside the numerics, less that of the states which they read.

    The rest is overhead, previews too.
    """

    def __init__(self) -> None:
        self.seconds, self._inside = 0.0, threading.local()
        make_recipe, make_samples = driver.make_recipe, executor.make_samples

        def timed_recipe(*arguments):
            recipe = self.timed(make_recipe)(*arguments)
            for name in ("plan", "result", "vectors"):
                setattr(recipe, name, self.timed(getattr(recipe, name)))
            return recipe

        driver.make_recipe = timed_recipe
        executor.make_samples = lambda *arguments: iter(
            partial(self.timed(next), make_samples(*arguments), None), None
        )
        for owner, name in (
            (elements, "tile"),
            (Driver, "_conclude"),
            (running, "estimate"),
            (Order, "__init__"),
        ):
            setattr(owner, name, self.timed(getattr(owner, name)))
        States.open = self.timed(States.open, numerics=False)

    def timed(self, function, *, numerics=True):
        def call(*arguments):
            outer, started = getattr(self._inside, "numerics", False), time.thread_time()
            self._inside.numerics = numerics
            try:
                return function(*arguments)
            finally:
                self._inside.numerics = outer
                self.seconds += (time.thread_time() - started) * (int(numerics) - int(outer))

        return call


def measure(job: Path, overrides: list[str], cores: int) -> dict:
    numerics, point = Numerics(), load_job(job, overrides).point(0)
    with tempfile.TemporaryDirectory(prefix="clik-pipeline-") as scratch:
        started, cpu_started = time.perf_counter(), time.process_time()
        result = running.run(point, Path(scratch), workers=Workers(cores=cores, dashboard=0))
        wall, cpu = time.perf_counter() - started, time.process_time() - cpu_started
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        ledger, inodes = StoredLedger(Path(scratch)), len(list(Path(scratch).rglob("*")))
    return {
        "cores": cores,
        "seconds": wall,
        "driver_cpu_seconds": cpu,
        "overhead_share": 1 - numerics.seconds / cpu if cores == 1 else None,
        "rounds": len(ledger.rounds),
        "states": len(ledger.heads),
        "states_mb": sum(head.size for head in ledger.heads.values()) / 2**20,
        "inodes": inodes,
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
        "overhead_share": one["overhead_share"],
        "states_ratio": many["states"] / usual["states"],
        "memory_ratio": many["peak_mb"] / usual["peak_mb"],
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main()
