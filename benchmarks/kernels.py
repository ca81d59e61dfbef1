"""A TDVP step and a matrix element, beside block2, TeNPy and quimb: `make bench-kernels`.

All get the same interleaved MPS and MPO, one thread, dt = 0.01 and a local tolerance of 1e-8, and make plain
one-site TDVP steps at fixed bonds. Each peer's results are checked against ours. Times are CPU seconds.

The last line is JSON. Its `step_speedup` and `element_speedup` are from this like-for-like comparison: the
smallest ratio to the fastest peer on the paper's model, over χ ≥ 200. The column "ours, fused" is what a run
uses at the same χ: ket and bra on one site, and steps with subspace expansion. It enters no ratio.
"""

import argparse
import json
from functools import partial

import numpy as np
from common import TIME_STEP, System, bose_hubbard, driven_xxz, flops, gemm_rate, timed
from peers.with_block2 import Block2
from peers.with_quimb import Quimb
from peers.with_tenpy import TeNPy
from threadpoolctl import threadpool_limits

from clik_hpc.mps.algorithms.contract import element, overlap

PEERS = {"block2": Block2, "TeNPy": TeNPy, "quimb": Quimb}
TASKS = ("step", "element")
OURS, FUSED = "ours", "ours, fused"
ONLY_FASTEST = 800
"""From this χ on, only the peer that the two smaller χ predict to be fastest is run."""

Seconds = dict[str, dict[str, float]]
"""By task, then by library."""


def repetitions(task: str, chi: int) -> int:
    return 3 if task == "element" else 2 if chi <= 400 else 1


def time_ours(system: System, ket, expand: bool):
    """Seconds and FLOP/s for each task, and the state after one step."""
    chi, engine = ket.bond_dimension, system.engine(ket, expand=expand)
    work = {"step": flops(lambda: engine.step(TIME_STEP))}
    bra = engine.state()
    work["element"] = flops(lambda: element(bra, system.mpo, ket))
    seconds = {
        "step": timed(lambda: engine.step(TIME_STEP), repetitions("step", chi))[0],
        "element": timed(lambda: element(bra, system.mpo, ket), repetitions("element", chi))[0],
    }
    return seconds, {task: work[task] / seconds[task] for task in TASKS}, bra


def time_peer(peer, system: System, bra, ket, tasks: list[str]) -> dict[str, float]:
    """`bra` is our state after one step from `ket`."""
    seconds, chi, upper, lower = {}, ket.bond_dimension, peer.load(bra), peer.load(ket)
    if "element" in tasks:
        seconds["element"], value = timed(lambda: peer.element(upper, lower), repetitions("element", chi))
        if abs(value - (expected := element(bra, system.mpo, ket)[1])) > 1e-9 * max(abs(expected), 1):
            raise SystemExit(f"{type(peer).__name__}'s element is {value}, and ours {expected}")
    if "step" in tasks:
        step, fidelity = peer.stepper(lower)
        times = [timed(step)[0]]
        apart, moved = (np.sqrt(abs(1 - f**2)) for f in (fidelity(upper), abs(overlap(bra, ket))))
        print(f"  ({type(peer).__name__}'s step ends {apart:.0e} from ours, after moving {moved:.0e})")
        if not apart < 0.01 * moved:
            raise SystemExit("the steps disagree")
        seconds["step"] = min(times + [timed(step)[0] for _ in range(repetitions("step", chi) - 1)])
    return seconds


def elements_in_turn(system: System, bra, ket, peers: dict) -> dict[str, float]:
    """Short timings swing with the machine, so the libraries take turns, and each keeps its best."""
    works = {name: partial(peer.element, peer.load(bra), peer.load(ket)) for name, peer in peers.items()}
    works[OURS] = partial(element, bra, system.mpo, ket)
    turns = [{name: timed(work, 2)[0] for name, work in works.items()} for _ in range(5)]
    return {name: min(turn[name] for turn in turns) for name in works}


def contenders(task: str, chi: int, earlier: list[Seconds]) -> list[str]:
    names = [name for name, kind in PEERS.items() if task == "element" or hasattr(kind, "stepper")]
    if chi < ONLY_FASTEST or len(earlier) < 2:
        return names
    before, last = (seconds[task] for seconds in earlier[-2:])
    return [min(last.keys() & names, key=lambda name: last[name] ** 2 / before[name])]


def speedup(seconds: dict[str, float]) -> float:
    return min(seconds[name] for name in seconds.keys() & PEERS) / seconds[OURS]


def compare(title: str, model, bond_dimensions: list[int], rate: float) -> dict[int, dict]:
    system, fused = System.interleaved(model), System.fused(model)
    peers, columns = {name: kind(system.mpo) for name, kind in PEERS.items()}, [*PEERS, OURS, FUSED]
    print(
        f"\n{title}\n{'':8}{'χ':>5}", *(f"{name:>12}" for name in [*columns, "speed-up", "of zgemm", "fused"])
    )
    rows: dict[int, dict] = {}
    states = zip(
        bond_dimensions, system.saturated(bond_dimensions), fused.saturated(bond_dimensions), strict=True
    )
    for chi, ket, fused_ket in states:
        ours, rates, bra = time_ours(system, ket, expand=False)
        ours_fused, fused_rates, _ = time_ours(fused, fused_ket, expand=True)
        seconds = {task: {OURS: ours[task], FUSED: ours_fused[task]} for task in TASKS}
        running = {task: contenders(task, chi, [row["seconds"] for row in rows.values()]) for task in TASKS}
        for name, peer in peers.items():
            if tasks := [task for task in TASKS if name in running[task]]:
                for task, value in time_peer(peer, system, bra, ket, tasks).items():
                    seconds[task][name] = value
        seconds["element"] |= elements_in_turn(
            system, bra, ket, {name: peers[name] for name in running["element"]}
        )
        shares = {task: {OURS: rates[task] / rate, FUSED: fused_rates[task] / rate} for task in TASKS}
        rows[chi] = {"seconds": seconds, "zgemm_share": shares}
        for task in TASKS:
            cells = [f"{seconds[task][name]:.3g}" if name in seconds[task] else "-" for name in columns]
            cells += [f"{speedup(seconds[task]):.1f}", *(f"{share:.0%}" for share in shares[task].values())]
            print(f"{task:8}{chi:5}", *(f"{cell:>12}" for cell in cells), flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="short chains and small χ, as a smoke test")
    parser.add_argument("--chi", type=int, nargs="+", help="for the paper's model; default: 100 200 400 800")
    options = parser.parse_args()
    length, spins, chis = (6, 6, [20, 40]) if options.quick else (12, 20, [100, 200, 400, 800])
    chis = sorted(options.chi or chis)
    with threadpool_limits(1):
        rate = gemm_rate("complex128")
        print(f"zgemm at n = 512: {rate / 1e9:.0f} GFLOP/s on one thread")
        bosons = compare(f"The paper's model, L = {length}", bose_hubbard(length), chis, rate)
        spin = compare(
            f"Driven XXZ chain, L = {spins}", driven_xxz(spins), [20 if options.quick else 100], rate
        )
    counted = [row["seconds"] for chi, row in bosons.items() if chi >= min(200, chis[-1])]
    summary = {f"{task}_speedup": min(speedup(seconds[task]) for seconds in counted) for task in TASKS}
    share = {task: bosons[chis[-1]]["zgemm_share"][task][OURS] for task in TASKS}
    details = {"layout": "interleaved", "zgemm_share": share, "zgemm_gflops": rate / 1e9}
    print(json.dumps({**summary, **details, "bose_hubbard": bosons, "spin_chain": spin}))


if __name__ == "__main__":
    main()
