"""Do the error bars hold? Seeded random models with exact answers, under bond limits that truncate.

    python benchmarks/calibration.py [--models 100] [--first 0] [--processes 2]

The last line is JSON.
"""

import argparse
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.random_models import random_model

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.exact.solve import solve_exact
from clik_hpc.models.model import Model
from clik_hpc.mps.sector import full_rank
from clik_hpc.recipes.memory import run_in_memory

KINDS = [
    ("spin-1/2", "none", 6),
    ("spin-1/2", "strong", 8),
    ("boson", "strong", 5),
    ("fermion", "strong", 8),
    ("fermion", "parity", 6),
    ("spin-1", "strong", 5),
    ("spin-1/2", "weak", 6),
    ("spin-boson", "none", 5),
    ("paper", "strong", 6),
    ("spin-1/2", "parity", 6),
]
RESOLUTION = 1e-9  # of the exact values; entries that a symmetry fixes would only flatter the count


def draw(seed):
    """A model, its observables, and settings whose bond limit is 25 to 70% of the full rank."""
    random = np.random.default_rng([seed, 1])
    kind, symmetry, length = KINDS[seed % len(KINDS)]
    if kind == "paper":
        parameters = {
            "U": random.uniform(0, 2),
            "kappa": random.uniform(0.3, 2),
            "phase": random.uniform(0, 0.5),
        }
        model = Model(
            "boson",
            length,
            particles=4,
            hamiltonian=["-(exp(1j * phase) * bdag[i+1] * b[i] + h.c.)", "U/2 * bdag[i]**2 * b[i]**2"],
            jumps=["sqrt(kappa) * (bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"],
            parameters=parameters,
        )
        observables = {"n": "n[0]", "hop": "bdag[0] * b[4]"}
    else:
        spec = random_model(
            seed, kind, symmetry, length, mirror=kind != "spin-boson" and random.random() < 0.3
        )
        model, observables = spec.model, spec.expressions
    generator = model.generator()
    limit = round(full_rank(generator.mpo, generator.sectors[0].charge) * random.uniform(0.25, 0.7))
    tolerance = float(random.choice([3e-2, 1e-2, 1e-3]))
    solver = Solver(
        modes=int(random.integers(1, 3)), tolerance=tolerance, max_bond_dimension=limit, seed=seed
    )
    return model, observables, solver


def compare(result, exact):
    """(true error, reported error, called converged) for each value. A skipped mode counts as an error."""
    rows = []
    for k, mode in enumerate(result.modes[1:], 1):
        # Modes whose rates agree within the error may come in either order.
        rivals = [m for m in exact.modes[1:] if abs(m.re - exact.modes[k].re) <= 2 * mode.error]
        rows.append((min(abs(m.eigenvalue - mode.eigenvalue) for m in rivals), mode.error, mode.converged))
    for name, found in result.observables.items():
        truth = exact.observables[name]
        rows.append((abs(complex(found.re - truth.re, found.im - truth.im)), found.error, found.converged))
    return [row for row in rows if row[0] > RESOLUTION]


def trial(seed):
    threadpool_limits(1)
    model, observables, solver = draw(seed)
    exact = solve_exact(model, modes=solver.modes + 4, tolerance=1e-6, sectors=None, observables=observables)
    problem = Problem(model.generator(), {name: model.measured(o) for name, o in observables.items()})
    recipe, rounds, ledger = run_in_memory(problem, solver)
    result = recipe.result(rounds, ledger)
    rows = compare(result, exact)
    truncated = any(ledger.info(b.states[-1]).saturated for b in rounds[-1].branches)
    worst = max((true / reported for true, reported, _ in rows), default=0)
    print(
        f"{seed:4} {' '.join(map(str, KINDS[seed % len(KINDS)])):22} χ ≤ {solver.max_bond_dimension:3} "
        f"{'converged' if result.converged else 'gave up':10} worst true/reported {worst:.2g}",
        flush=True,
    )
    return rows, result.converged, truncated


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.processes) as pool:
        trials = list(pool.map(trial, range(options.first, options.first + options.models)))
    true, reported, converged = np.array([row for rows, _, _ in trials for row in rows]).T
    summary = {
        "models": len(trials),
        "models_truncated_in_last_round": sum(truncated for _, _, truncated in trials),
        "models_converged": sum(done for _, done, _ in trials),
        "values": len(true),
        "values_converged": int(converged.sum()),
        "share_within_reported": float(np.mean(true <= reported)),
        "worst_ratio_of_converged": float((true / reported)[converged > 0].max(initial=0)),
        "median_overestimate": float(np.median(reported / true)),
    }
    print(json.dumps(summary))


if __name__ == "__main__":
    main()
