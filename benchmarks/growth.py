"""How time and memory grow with L, χ and N_K, and what a second thread gains.

    python benchmarks/growth.py [--quick]

A step is a run's own: fused sites, subspace expansion, dt = 0.01. Times are CPU seconds, but for the threads,
which are on the wall clock. The last line is JSON.
"""

import argparse
import json
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from common import TIME_STEP, System, bose_hubbard, driven_xxz, timed
from threadpoolctl import threadpool_limits

from clik_hpc.contract.problem import Problem
from clik_hpc.krylov.gram import orthonormaliser
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.mps.kernels import compiled
from clik_hpc.mps.tensors.state import MPS
from clik_hpc.tasks.elements import tile

Row = dict[str, float]


def peak_megabytes(work: Callable[[], object]) -> float:
    """Beyond what is held already."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def kernels(system: System, state: MPS) -> Row:
    engines = []

    def begin() -> None:
        engines.append(system.engine(state))
        engines[0].step(TIME_STEP)

    memory, repetitions = peak_megabytes(begin), 1 if state.bond_dimension > 200 else 3
    return {
        "step": timed(lambda: engines[0].step(TIME_STEP), repetitions)[0],
        "element": timed(lambda: element(state, system.mpo, state), 3)[0],
        "memory_mb": memory,
        "state_mb": state.data.nbytes / 1e6,
    }


def krylov_spaces(counts: list[int], chi: int) -> dict[int, Row]:
    """All elements among N_K states of one evolution, and the diagonalisation."""
    model = bose_hubbard(8)
    system, problem, states = System.fused(model), Problem(model.generator()), []
    engine = system.engine(next(system.saturated([chi])))
    for _ in range(counts[-1]):
        engine.step(0.05)
        states.append(engine.state())

    def diagonalise(elements: np.ndarray) -> None:
        basis = orthonormaliser(elements[..., 0], 1e-14)
        np.linalg.eig(basis.conj().T @ elements[..., 1] @ basis)

    def row(count: int) -> Row:
        seconds, elements = timed(lambda: tile(problem, states[:count], states[:count], (0,))[:, :, 0])
        return {
            "time": seconds + timed(lambda: diagonalise(elements))[0],
            "memory_mb": peak_megabytes(lambda: diagonalise(elements.copy())),
        }

    return {count: row(count) for count in counts}


def fitted(title: str, rows: dict[int, Row], limits: Row) -> dict:
    """Prints the rows, and each column's exponent beside the one that it should not exceed."""
    exponents = {
        key: float(np.polyfit(np.log([*rows]), np.log([row[key] for row in rows.values()]), 1)[0])
        for key in limits
    }
    print(f"\n{title}\n{'':9}", *(f"{key:>11}" for key in limits))
    for label, row in [*rows.items(), ("exponent", exponents), ("expected", limits)]:
        print(f"{label:>9}", *(f"{row[key]:11.3g}" for key in limits), flush=True)
    return {"rows": rows, "exponents": exponents}


def thread_gains(system: System, state: MPS) -> Row:
    engine, seconds = system.engine(state), {}
    engine.step(TIME_STEP)  # the first is cheaper: its bonds are not yet expanded
    work = {"step": lambda: engine.step(TIME_STEP), "element": lambda: element(state, system.mpo, state)}
    for count in (1, 2):
        with compiled.threads(count):
            seconds[count] = {key: timed(task, 2, time.perf_counter)[0] for key, task in work.items()}
    gains = {key: seconds[1][key] / seconds[2][key] for key in work}
    print(
        f"\nTwo threads against one at χ = {state.bond_dimension}:",
        *(f"{k} {g:.2f}×" for k, g in gains.items()),
    )
    return gains


def growth(quick: bool) -> dict:
    lengths, chi = ([6, 12], 16) if quick else ([16, 32, 64, 160], 48)
    chains = {length: System.fused(driven_xxz(length)) for length in lengths}
    rows = {length: kernels(system, next(system.saturated([chi]))) for length, system in chains.items()}
    linear = {"step": 1, "element": 1, "memory_mb": 1, "state_mb": 1}
    found = {"length": fitted(f"L, for the driven XXZ chain at χ = {chi}", rows, linear)}

    length, chis = (6, [20, 40]) if quick else (12, [80, 200, 400, 800])
    system = System.fused(bose_hubbard(length))
    states = dict(zip(chis, system.saturated(chis), strict=True))
    rows = {chi: kernels(system, state) for chi, state in states.items()}
    cubic = {"step": 3, "element": 3, "memory_mb": 2, "state_mb": 2}
    found["bond_dimension"] = fitted(f"χ, for the paper's model at L = {length}", rows, cubic)

    rows = krylov_spaces([4, 8] if quick else [10, 30, 100], 30)
    found["states"] = fitted("N_K, for the paper's model at L = 8, χ = 30", rows, {"time": 2, "memory_mb": 2})
    return {**found, "two_threads": thread_gains(system, states[chis[-1]])}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true", help="short chains and small χ, as a smoke test")
    options = parser.parse_args()
    with threadpool_limits(1):
        print(json.dumps(growth(options.quick)))


if __name__ == "__main__":
    main()
