"""Absorbing sweeps against plain TEBD, to the same true error in the current of a driven XXZ chain.

    python benchmarks/transport.py [--error 0.01] [--limit 20] [CHAIN...]

Both run in memory, on one thread. TEBD takes second-order Trotter steps on real Pauli strings, from a linear
profile, and is tried at each χ and step of a grid. A method has arrived when the current, as a mean over the
bonds, has come within the error to stay. Only the exact answer can tell that, so the last column is the time
after which the sweeps have also shown it, on every bond.
"""

import argparse
import math
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from families.driven import SPINS, fully_driven
from in_memory import MemoryLedger
from records import row, table

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.recipes.choice import default_recipe

CHAINS = {"xxz-20": (20, 0.5), "xxx-16": (16, 1.0), "insulator-10": (10, 1.5)}
RATE = 2.0
GRID = list(product((16, 24, 36), (0.2, 0.1)))
PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
STRINGS = np.einsum("aij,bkl->abikjl", PAULI, PAULI).reshape(16, 4, 4)


def bond_generator(delta, jump):
    effective = -1j * (STRINGS[5] + STRINGS[10] + delta * STRINGS[15]) - jump.T @ jump / 2
    images = effective @ STRINGS + STRINGS @ effective.conj().T + jump @ STRINGS @ jump.T
    return np.einsum("aij,bji->ab", STRINGS, images).real / 4


def mean_current(state):
    """One pass that carries the trace, an open X or Y, and the sum so far."""
    trace, x, y, total = np.ones(1), *np.zeros((3, 1))
    for one, a, b, _ in (tensor.transpose(1, 0, 2) for tensor in state):
        trace, x, y, total = trace @ one, trace @ a, trace @ b, total @ one + 2 * (x @ b - y @ a)
    return total[0] / trace[0] / (len(state) - 1)


def tebd(length, delta, chi, step):
    """Yields the mean current after each five steps."""
    gain = np.sqrt(RATE) * np.eye(2, k=1)
    jumps = [np.kron(gain, np.eye(2)), *np.zeros((length - 3, 4, 4)), np.kron(np.eye(2), gain.T)]
    gates = [scipy.linalg.expm(bond_generator(delta, jump) * step / 2) for jump in jumps]
    state = [np.array([1, 0, 0, z]).reshape(1, 4, 1) for z in np.linspace(0.9, -0.9, length)]
    passes = [(j, False) for j in range(length - 1)] + [(j, True) for j in range(length - 2, -1, -1)]
    while True:
        for j, back in 5 * passes:
            left, right = len(state[j]), state[j + 1].shape[2]
            pair = state[j].reshape(4 * left, -1) @ state[j + 1].reshape(-1, 4 * right)
            pair = (gates[j] @ pair.reshape(left, 16, right)).reshape(4 * left, -1) / np.linalg.norm(pair)
            weights, vectors = np.linalg.eigh(pair.T @ pair if back else pair @ pair.T)
            kept = vectors[:, weights > 1e-15][:, -chi:]
            first, second = (pair @ kept, kept.T) if back else (kept, kept.T @ pair)
            state[j], state[j + 1] = first.reshape(left, 4, -1), second.reshape(-1, 4, right)
        yield mean_current(state)


def sweeps(model, error):
    """Yields the mean current after each sweep, until the run has converged."""
    problem = Problem(model.generator(), {"current": model.measured(SPINS["current"])})
    recipe = default_recipe(problem, Solver(modes=0, relative_tolerance=error))
    ledger, rounds = MemoryLedger(problem), []
    while work := recipe.plan(rounds, ledger):
        ledger.carry_out(work)
        rounds.append(work)
        yield recipe.judge(rounds, ledger).steady.measured[0].real.mean()


def timed(currents, exact, error, limit, stays=math.inf):
    """The CPU seconds to the arrival, and to the end. It ends after `stays` times those of the arrival."""
    began, arrival, now = time.process_time(), math.inf, 0.0
    for current in currents:
        now = time.process_time() - began
        arrival = min(arrival, now) if abs(current / exact - 1) <= error else math.inf
        if now > (limit if arrival == math.inf else stays * arrival):
            break
    return arrival, now


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("chains", nargs="*", default=list(CHAINS), metavar="CHAIN", help=" ".join(CHAINS))
    parser.add_argument("--error", type=float, default=0.01, help="relative")
    parser.add_argument("--limit", type=float, default=20, help="CPU seconds for each run of TEBD")
    options = parser.parse_args()
    next(sweeps(fully_driven(4, 1.0, RATE).model, options.error))  # loads the compiled kernels
    table(
        f"CPU seconds to {options.error:g}.", ["chain", "TEBD", "its χ and step", "sweeps", "with the error"]
    )
    for name in options.chains:
        truth = fully_driven(*CHAINS[name], RATE)
        wanted, best, chosen = (truth.expectations["current"][0], options.error), options.limit, None
        for setting in GRID:
            if (seconds := timed(tebd(*CHAINS[name], *setting), *wanted, best, stays=1.5)[0]) < best:
                best, chosen = seconds, setting
        ours = timed(sweeps(truth.model, options.error), *wanted, math.inf)
        row(name, round(best, 1) if chosen else f"over {best:g}", chosen, *(round(x, 1) for x in ours))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
