"""CPU time to the gap within 1%, beside the paper's recipe, exact methods and QuTiP: `make bench-gap`.

Ours is the whole process tree of `clik run`, with automatic settings.

The paper's recipe is priced, not timed. A run on its interleaved sites with dt = 0.1 finds the smallest χ of
a ladder, and the earliest T, from which a Ritz value stays within 1% of the exact gap. Its work at dt = 0.01
is then priced at the fastest peer's step and element, measured at that χ. Only what the gap needs counts: the
two branches of 𝓛 once they fill χ, and the elements of 𝓛 among a state every 0.8, where the paper keeps more.
The warm-up, the overlaps, the branches of 𝓛†, and the search for χ and T are free. If the ladder ends short
of 1%, the speed-up is a lower bound.

Sparse exact methods and QuTiP are stopped when they have taken longer than ours, or most of the memory.
Measurements are kept in runs/gap/. The last line is JSON.
"""

import argparse
import json
import os
import resource
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from math import inf

import psutil
from baselines import EXACT
from common import TIME_STEP, System, bose_hubbard
from published import slowest_modes
from records import JOBS, ROOT, TIMED_STORES, clik, kept, row, table
from threadpoolctl import threadpool_limits

from clik_hpc.job.load import load_job

TOLERANCE = 0.01
DECAYS = 5.5
"""The longest T, times the gap. The paper finds its gaps settled between 3.5 and 5."""
LADDER = [100, 140, 200, 280, 400, 560, 800]
PARTS = ["ours", "paper", "crossover"]
RIVALS = ["sparse", "qutip"]
PAST_START_UP = 8
"""From this L on, a rival that has lost is not run on longer chains."""


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def watched(command: list[str], limit: float = inf, memory: float = inf) -> dict:
    """Run a command that prints a campaign's JSON. The limits, in CPU s and bytes, are for one process."""
    before, began, seen, stopped = children_seconds(), time.perf_counter(), {}, None
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(command, stdout=output, env=os.environ | threads)
        while process.poll() is None:
            # The kernel's total leaves out any descendant that is not waited for.
            with suppress(psutil.NoSuchProcess):
                for member in [process, *process.children(recursive=True)]:
                    seen[member.pid] = sum(member.cpu_times()[:2])
                if seen[process.pid] > limit or process.memory_info().rss > memory:
                    stopped = "out of time" if seen[process.pid] > limit else "out of memory"
                    process.kill()
            with suppress(psutil.TimeoutExpired):
                process.wait(0.25)
        seconds = max(children_seconds() - before, sum(seen.values()))
        times = {"cpu_seconds": seconds, "wall_seconds": time.perf_counter() - began}
        if stopped:
            return {**times, "stopped": stopped}
        if process.returncode not in (0, 2, 3):
            raise SystemExit(f"status {process.returncode} from {' '.join(command)}")
        output.seek(0)
        answer = json.load(output)
    result = answer["runs"][0] if "runs" in answer else answer
    if "error" in result:
        return {**times, "stopped": f"refused: {result['error']}"}
    return {**times, **{key: result.get(key) for key in ("gap", "converged", "bond_dimension")}}


def is_right(found: dict, length: int) -> bool:
    return bool(found.get("converged")) and abs(found["gap"]["value"] / EXACT[length].real + 1) <= TOLERANCE


def point(length: int) -> dict:
    return {"scan.L": [length], "scan.U": [0.0]}


def ours(length: int, cores: int | None) -> dict:
    def measure() -> dict:
        label = load_job(JOBS / "gaps.toml", [f"scan.L=[{length}]", "scan.U=[0.0]"]).point(0).label
        shutil.rmtree(TIMED_STORES / label, ignore_errors=True)  # A resumed run would look too quick.
        with tempfile.TemporaryDirectory() as scratch:  # compiles the kernels
            small = {**point(4), "solver.bond_dimension": 10, "solver.max_time": 2}
            watched(clik("run", JOBS / "gaps.toml", small, "--out", scratch))
        options = ["--out", TIMED_STORES, *(["--cores", cores] if cores else [])]
        found = watched(clik("run", JOBS / "gaps.toml", point(length), *options))
        if "stopped" in found:
            raise SystemExit(found["stopped"])
        return {**found, "cores": cores or len(os.sched_getaffinity(0)), "load": os.getloadavg()[0]}

    return kept(f"gap/ours-L{length}", measure)


def peer_seconds(length: int, chi: int) -> dict[str, dict[str, float]]:
    """By task, then by peer."""

    def measure() -> dict:
        from kernels import PEERS, TASKS, contenders, time_peer

        system = System.interleaved(bose_hubbard(length))
        *_, ket = system.saturated([*(rung for rung in LADDER[::2] if rung < chi), chi])
        engine = system.engine(ket, expand=False)
        engine.step(TIME_STEP)
        bra, seconds = engine.state(), {task: {} for task in TASKS}
        for name, kind in PEERS.items():
            tasks = [task for task in TASKS if name in contenders(task, chi, [])]
            for task, value in time_peer(kind(system.mpo), system, bra, ket, tasks).items():
                seconds[task][name] = value
        return seconds

    return kept(f"gap/peers-L{length}-chi{chi}", measure)


def paper(length: int, ladder: list[int]) -> dict:
    table(f"The paper's recipe at L = {length}", ["χ", "T", "gap", "off by"])
    for chi in ladder:
        history = slowest_modes(length, chi, DECAYS)
        errors = [abs(each["re"] / EXACT[length].real - 1) for each in history]
        settled = next((k for k in range(len(history)) if max(errors[k:]) <= TOLERANCE), -1)
        found, off = history[settled], errors[settled]
        row(chi, found["time"], -found["re"], f"{off:.1%}")
        if off <= TOLERANCE:
            break
    print()
    counts = {"step": round(found["full_time"] / TIME_STEP), "element": found["full_states"] ** 2}
    seconds = peer_seconds(length, chi)
    fastest = {task: min(seconds[task], key=seconds[task].get) for task in counts}
    prices = {task: seconds[task][peer] for task, peer in fastest.items()}
    rows = [
        (task, count, fastest[task], prices[task], count * prices[task]) for task, count in counts.items()
    ]
    table(f"Its price at χ = {chi}", ["work", "count", "fastest peer", "CPU s each", "CPU s"], rows)
    total = sum(cells[-1] for cells in rows)
    return {"bond_dimension": chi, "lower_bound": off > TOLERANCE, "priced_cpu_seconds": total, **counts}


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
        if not (stopped or is_right(other, length)):
            raise SystemExit(f"{name} gives a wrong gap at L = {length}: {other}")
        lost = other["cpu_seconds"] > mine["cpu_seconds"] or stopped not in (None, "out of time")
        won = lost and is_right(mine, length)
        shown = f"{'stopped at ' if stopped else ''}{other['cpu_seconds']:.1f}"
        row(length, mine["cpu_seconds"], shown, stopped or "finished")
        first = (first or length) if won else None
        if won and length >= PAST_START_UP:
            break
    return first


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="L = 4, as a smoke test")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--lengths", type=int, nargs="+", choices=EXACT, default=[10, 12])
    parser.add_argument("--max-chi", type=int, default=LADDER[-1], help="where the paper's ladder ends")
    parser.add_argument("--cores", type=int, help="for ours; default: all")
    parser.add_argument("--rivals", nargs="+", choices=RIVALS, default=RIVALS)
    parser.add_argument("--limit", type=float, default=600, help="a rival's most CPU seconds at one L")
    options = parser.parse_args()
    lengths, ladder = ([4], [10]) if options.quick else (options.lengths, LADDER)
    if not (ladder := [chi for chi in ladder if chi <= options.max_chi]):
        parser.error(f"--max-chi must be at least {LADDER[0]}")
    sizes: dict[int, dict] = {length: {} for length in lengths}
    if "ours" in options.parts:
        table("Ours", ["L", "gap", "error", "right", "χ", "CPU s", "wall s", "cores"])
        for length in lengths:
            found = sizes[length]["ours"] = ours(length, options.cores)
            gap = found["gap"] or {}
            rest = (found[key] for key in ("bond_dimension", "cpu_seconds", "wall_seconds", "cores"))
            row(length, gap.get("value"), gap.get("error"), is_right(found, length), *rest)
    if "paper" in options.parts:
        for length, size in sizes.items():
            with threadpool_limits(1):
                size["paper"] = paper(length, ladder)
            if "ours" in size and is_right(size["ours"], length):
                size["speedup"] = size["paper"]["priced_cpu_seconds"] / size["ours"]["cpu_seconds"]
                print(f"\nSpeed-up: {'at least ' * size['paper']['lower_bound']}{size['speedup']:.1f}")
    summary: dict = {"speedup": None}
    if all("speedup" in size for size in sizes.values()):
        least = min(sizes.values(), key=lambda size: size["speedup"])
        summary = {"speedup": least["speedup"], "lower_bound": least["paper"]["lower_bound"]}
    if "crossover" in options.parts:
        shorter = [length for length in EXACT if length <= max(lengths)]
        summary["faster_from_length"] = {name: crossover(name, shorter, options) for name in options.rivals}
    print(f"\n{json.dumps({**summary, 'lengths': sizes})}")


if __name__ == "__main__":
    main()
