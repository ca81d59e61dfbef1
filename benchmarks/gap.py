"""CPU time to the gap, beside rivals that are really run, at their best settings: `make bench-gap`.

    paper      the paper's model to 1%, against the paper's recipe on our kernels (rivals/paper_recipe.py)
    block2     long chains to 0.1%, against block2's non-Hermitian DMRG (rivals/block2_dmrg.py)
    crossover  from which L we beat `clik exact` and QuTiP, which are stopped once they have lost

Ours is the whole process tree of `clik run`, with automatic settings and the error bar. Against block2, both
sides are timed without their imports, and ours also without the search. The rivals are told the answer, and
stop as soon as they have it. A speed-up is their time over ours, and is 0 where ours is wrong or unconverged.
The last line is JSON.

Measurements are kept in runs/gap/. Delete runs/gap/ours-* to time a new version against the same rivals.
"""

import argparse
import compileall
import json
import math
import os
import shutil
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import psutil
from baselines import EXACT
from process_time import watched
from records import JOBS, ROOT, TIMED_STORES, clik, kept, row, table
from rivals import block2_dmrg, paper_recipe
from threadpoolctl import threadpool_limits

from clik_hpc import solve
from clik_hpc.job.load import load_job

TOLERANCE, CHAIN_TOLERANCE = 1e-2, 1e-3
REFERENCE = ROOT / "tests/reference"
CHAINS = [
    "asep-reflecting-24",
    "dephasing-20",
    "hatano-nelson-24",
    "tasep-open-gap-24",
    "tasep-ring-24",
    "xx-dephasing-driven-24",
]
"""Their slowest mode is real, and lies in the steady state's sector."""
PATIENCE = 3
"""A chain counts as unsolved only after block2 has had this many times our time."""
PARTS = ["paper", "block2", "crossover"]
RIVALS = ["sparse", "qutip"]
PAST_START_UP = 8
"""From this L on, a rival that has lost is not run on longer chains."""


def is_right(found: dict, gap: float, tolerance: float = TOLERANCE) -> bool:
    return bool(found.get("converged")) and abs(found["gap"]["value"] / gap - 1) <= tolerance


def point(length: int) -> dict:
    return {"scan.L": [length], "scan.U": [0.0]}


@cache
def compile_kernels() -> None:
    """And the bytecode, which pip has made for the rivals, but not for an editable install."""
    compileall.compile_dir(ROOT / "clik_hpc", quiet=1)
    for settings in ({}, {"solver.bond_dimension": 10, "solver.max_time": 2}):
        with tempfile.TemporaryDirectory() as scratch:
            watched(clik("run", JOBS / "gaps.toml", point(4) | settings, "--out", scratch))


def timed_run(job: Path, settings: dict, store: object, cores: int) -> dict:
    compile_kernels()
    found = watched(clik("run", job, settings, "--out", store, "--cores", cores))
    if "stopped" in found:
        raise SystemExit(found["stopped"])
    return {**found, "cores": cores, "load": os.getloadavg()[0]}


def ours(length: int, cores: int) -> dict:
    def measure() -> dict:
        label = load_job(JOBS / "gaps.toml", [f"scan.L=[{length}]", "scan.U=[0.0]"]).point(0).label
        shutil.rmtree(TIMED_STORES / label, ignore_errors=True)  # A resumed run would look too quick.
        return timed_run(JOBS / "gaps.toml", point(length), TIMED_STORES, cores)

    return kept(f"gap/ours-L{length}-cores{cores}", measure)


@cache
def start_up() -> float:
    """The CPU seconds that a short run takes longer by the command, than in a process that has made one."""
    job, small = REFERENCE / "bose-hubbard-5.toml", {"bond_dimension": 10, "max_time": 2}
    with tempfile.TemporaryDirectory() as scratch:
        whole = timed_run(job, {f"solver.{key}": value for key, value in small.items()}, scratch, 1)
    return whole["cpu_seconds"] - min(in_process(job, **small)["cpu_seconds"] for _ in range(2))


def in_process(job: Path, **settings: object) -> dict:
    """From the job file to the result, with a store, and with no observables."""
    began, point = time.process_time(), load_job(job, []).point(0)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        found = solve(point.model, cores=1, **point.solver.model_dump(exclude_unset=True) | settings)
    return found.model_dump(include={"converged", "gap"}) | {"cpu_seconds": time.process_time() - began}


def ours_on_chain(name: str, search: bool) -> dict:
    """Asked what the rival is asked: one mode."""
    settings = {"modes": 1, "tolerance": CHAIN_TOLERANCE, "search": search}
    return kept(f"gap/ours-{name}-{search=}", lambda: in_process(REFERENCE / f"{name}.toml", **settings))


def speedup(other: dict, mine: dict, right: bool) -> float:
    return other["cpu_seconds"] / mine["cpu_seconds"] if right else 0.0


def against_paper(length: int, cores: int, least_chi: int) -> dict:
    """`paper_speedup` is against the two branches that the gap needs, and the other against all four."""
    mine, other = ours(length, cores), paper_recipe.best(length, TOLERANCE, least_chi)
    if other is None:
        return {"paper_speedup": None, "paper": {"ours": mine, "rival": None}}

    def measure() -> dict:
        with tempfile.TemporaryDirectory() as store:
            settings = point(length) | paper_recipe.as_published(other)
            return timed_run(JOBS / "gaps.toml", settings, store, cores)

    whole = kept(f"gap/paper-whole-L{length}-cores{cores}", measure)
    right = is_right(mine, -EXACT[length].real)
    runs = {"ours": mine, "the paper's recipe, 𝓛 alone": other, "the paper's recipe, by `clik run`": whole}
    rows = [
        (name, run["bond_dimension"], run["cpu_seconds"], speedup(run, mine, right))
        for name, run in runs.items()
    ]
    table(f"The gap at L = {length}", ["method", "χ", "CPU s", "over ours"], rows)
    return {
        "paper_speedup": speedup(other, mine, right),
        "paper_speedup_whole_recipe": speedup(whole, mine, right),
        "paper": {"length": length, "ours": mine, "rival": other, "whole_recipe": whole},
    }


def against_block2(names: list[str], limit: float) -> dict:
    """`block2_speedup` is the smallest over the chains that block2 solves, with our search and without."""
    chains, rows, before = {}, [], start_up()
    for name in names:
        job = REFERENCE / f"{name}.toml"
        gap = json.loads(job.with_suffix(".json").read_text())["gap"]
        mine = [ours_on_chain(name, search) for search in (True, False)]
        last_limit = limit * max(math.ceil(PATIENCE * mine[0]["cpu_seconds"] / limit), 2)
        other = block2_dmrg.best(job, gap, CHAIN_TOLERANCE, limit, last_limit)
        ratios = [other and speedup(other, run, is_right(run, gap, CHAIN_TOLERANCE)) for run in mine]
        chains[name] = {"ours": mine, "rival": other, "speedups": ratios}
        rows.append((name, other and other["cpu_seconds"], *(run["cpu_seconds"] for run in mine), *ratios))
    columns = ["chain", "block2", "ours", "with no search", "speed-up", "with no search"]
    table(f"CPU seconds against block2, without our start-up of {before:.1f}", columns, rows)
    solved = [chain["speedups"] for chain in chains.values() if chain["rival"]]
    return {
        "block2_speedup": min((ratios[0] for ratios in solved), default=None),
        "block2_speedup_no_search": min((ratios[1] for ratios in solved), default=None),
        "block2_unsolved": [name for name, chain in chains.items() if not chain["rival"]],
        "start_up_seconds": before,
        "block2": chains,
    }


def rival(name: str, length: int, limit: float) -> dict:
    commands = {
        "sparse": clik("exact", JOBS / "gaps.toml", point(length)),
        "qutip": [sys.executable, "-P", str(ROOT / "benchmarks/peers/with_qutip.py"), str(length)],
    }
    memory = 0.6 * psutil.virtual_memory().available
    return kept(f"gap/{name}-L{length}-limit{limit:.0f}", lambda: watched(commands[name], limit, memory))


def crossover(name: str, lengths: list[int], options: argparse.Namespace) -> int | None:
    """The L from which ours won at every size that was run; None if it did not win at the last."""
    table(f"Ours against {name}, in CPU seconds", ["L", "ours", name, "outcome"])
    first = None
    for length in lengths:
        mine = ours(length, options.cores)
        other = rival(name, length, min(options.limit, 1.2 * mine["cpu_seconds"]))
        stopped = other.get("stopped")
        if not (stopped or is_right(other, -EXACT[length].real)):
            raise SystemExit(f"{name} gives a wrong gap at L = {length}: {other}")
        lost = other["cpu_seconds"] > mine["cpu_seconds"] or stopped not in (None, "out of time")
        won = lost and is_right(mine, -EXACT[length].real)
        shown = f"{'stopped at ' if stopped else ''}{other['cpu_seconds']:.1f}"
        row(length, mine["cpu_seconds"], shown, stopped or "finished")
        first = (first or length) if won else None
        if won and length >= PAST_START_UP:
            break
    return first


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--length", type=int, choices=EXACT, default=12, help="of the paper's model")
    parser.add_argument("--least-chi", type=int, default=0, help="that the paper's recipe is tried with")
    parser.add_argument("--chains", nargs="+", choices=CHAINS, default=CHAINS)
    parser.add_argument("--cores", type=int, default=1, help="for ours; the rivals have one")
    parser.add_argument("--block2-limit", type=float, default=15, help="CPU seconds for one of its runs")
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=RIVALS, help="for the crossover")
    parser.add_argument("--limit", type=float, default=600, help="their most CPU seconds at one L")
    options = parser.parse_args()
    summary: dict = {"paper_speedup": None, "block2_speedup": None}
    if "paper" in options.parts:
        summary |= against_paper(options.length, options.cores, options.least_chi)
    if "block2" in options.parts:
        summary |= against_block2(options.chains, options.block2_limit)
    if "crossover" in options.parts:
        shorter = [length for length in EXACT if length <= options.length]
        summary["faster_from_length"] = {name: crossover(name, shorter, options) for name in options.rivals}
    print(f"\n{json.dumps(summary)}")


if __name__ == "__main__":
    main()
