"""Real two-sided sweeps on the paper's model, as χ rises: their time, memory, GEMM rate and serial share.

    python benchmarks/sweeps.py [--length 16] [--chi 800] [--threads] [--quick]

The mode is the slowest one that is odd under the mirror. Each sweep starts from the one before, with the
Arnoldi vectors that a run would give it. With --threads the last is repeated on one thread and on two, and
Amdahl's law gives the serial share. `idle_share` is its part in which a core waits; the rest is what
the cores lose by sharing a cache and the memory. The last line is JSON.
"""

import argparse
import json
import resource
import time
from functools import partial
from statistics import median

from common import bose_hubbard, flops, gemm_rate, timed
from in_memory import MemoryLedger
from records import row, table
from threadpoolctl import threadpool_limits

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.work import SIDES, Branch, Guess, Round, Start, Sweeps, Term, mode_state
from clik_hpc.questions.common.gauge import first_gauge
from clik_hpc.questions.common.ladder import first_depth
from clik_hpc.questions.common.scales import scale_of
from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.tasks.series import make_samples

TUNING = Tuning()
FIRST_CHI = 120
PAIRS = 3
"""Of a sweep on one thread and on two. The median outlasts a change in the machine's load."""
AT_SIXTEEN, EXPONENT = complex(-0.175, 0.107), -1.8
"""For the first shift: λ₂ at L = 16, and its power of L."""


def rising_sweeps(problem: Problem, ledger: MemoryLedger, chi: int):
    """Each must be carried out before the next is asked for."""
    used, value = first_gauge(problem), AT_SIXTEEN * (len(problem.generator) / 16) ** EXPONENT
    depth = first_depth(scale_of(problem, 0), -value.real, TUNING)
    dimensions = [chi]
    while dimensions[0] > TUNING.rise * FIRST_CHI:
        dimensions.insert(0, round(dimensions[0] / TUNING.rise))
    shared = {"sector": 0, "samples": 1, "cutoff": TUNING.first_cutoff, "gauge": used}
    still = {"side": "left", "interval": 0, "time_step": 1, "bond_dimension": dimensions[0]}
    ledger.carry_out(Round(branches=(Branch(name="wave", start=Start(kind="wave"), **still, **shared),)))
    odd = tuple(Term(state=("wave", 0), image=image, coefficient=(1 - image, 0)) for image in (0, 2))
    sides = {"left": odd}
    for k, dimension in enumerate(dimensions):
        guess = Guess(eigenvalue=(value.real, value.imag), **sides)
        yield Sweeps(name=f"{k}", bond_dimension=dimension, arnoldi_vectors=depth, guesses=(guess,), **shared)
        value = complex(*ledger.info((f"{k}", 0)).modes[0].shift)
        sides = {s: (Term(state=mode_state((f"{k}", 0), 0, s), coefficient=(1, 0)),) for s in SIDES}


def wall_and_cpu_seconds(problem: Problem, sweeps: Sweeps, ledger: MemoryLedger, threads: int):
    samples, began = make_samples(problem, sweeps, ledger, threads=threads), time.perf_counter()
    cpu = timed(partial(list, samples))[0]
    return time.perf_counter() - began, cpu


def measure(length: int, chi: int, threads: bool, shown: bool = True) -> dict:
    problem = Problem(bose_hubbard(length).generator())
    ledger, found = MemoryLedger(problem), []
    for sweeps in rising_sweeps(problem, ledger, chi):
        seconds, work = timed(partial(flops, partial(ledger.carry_out, Round(sweeps=(sweeps,)))))
        info, state = ledger.info(sweeps.states[0]), ledger.state(sweeps.states[0])
        found.append(
            {
                "chi": sweeps.bond_dimension,
                "arnoldi_vectors": sweeps.arnoldi_vectors,
                "shift": f"{complex(*info.modes[0].shift):.4f}",
                "cpu_seconds": seconds,
                "gflops": work / seconds / 1e9,
                "state_mb": sum(tensor.data.nbytes for tensor in state.tensors) / 1e6,
                "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
            }
        )
        if shown:
            row(*found[-1].values())
    summary = {"sweeps": found, "share_of_cgemm": found[-1]["gflops"] * 1e9 / gemm_rate("complex64")}
    if threads:
        pairs = [[wall_and_cpu_seconds(problem, sweeps, ledger, n) for n in (1, 2)] for _ in range(PAIRS)]
        speedup = median(one / two for (one, _), (two, _) in pairs)
        summary |= {"two_threads_speedup": speedup, "serial_share": 2 / speedup - 1}
        summary["idle_share"] = median(2 * two / busy - 1 for _, (two, busy) in pairs)
    return summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--length", type=int, default=16)
    parser.add_argument("--chi", type=int, default=800, help="of the last sweep")
    parser.add_argument("--threads", action="store_true")
    parser.add_argument("--quick", action="store_true", help="L = 8 and χ = 60, as a smoke test")
    options = parser.parse_args()
    length, chi = (8, 60) if options.quick else (options.length, options.chi)
    with threadpool_limits(1):
        measure(6, 30, options.threads, shown=False)  # compiles
        table(f"L = {length}", ["χ", "Arnoldi vectors", "shift", "CPU s", "GFLOP/s", "state MB", "peak GB"])
        print(f"\n{json.dumps(measure(length, chi, options.threads))}")


if __name__ == "__main__":
    main()
