"""Do the error bars hold? Seeded random models with exact answers, run in memory.

    python benchmarks/calibration.py SET... [--seeds 0:100] [--cpu-seconds 120] [--out FILE] [--summary]

    small     models of 5 to 8 sites, sent down the path of long chains
    long      chains of 16 to 64 sites, from `solvable`
    starved   both kinds, with the bond dimension capped below their need
    direct    small sectors, on their own path

Each model appends one JSON line to FILE, and is skipped if it has one. So a stopped run resumes, and several
may share a file. The last line of the output is JSON: a summary of each set over these seeds.
"""

import argparse
import json
import sys
import time
import traceback
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from records import RUNS
from solvable import Solved, kind_of, solvable_chain
from solvable.particles import diagonalised
from support import hard_models
from support.random_models import TRAITS, random_model

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver
from clik_hpc.mps.sector import full_rank
from clik_hpc.recipes.choice import default_recipe
from clik_hpc.recipes.memory import run_in_memory

SETS = ("small", "long", "starved", "direct")
SMALL_KINDS = [  # with a length for the sweeps, and one that QuTiP's dense matrix allows
    ("spin-1/2", "none", 6, 5),
    ("spin-1/2", "strong", 8, 5),
    ("boson", "strong", 5, 3),
    ("fermion", "strong", 8, 5),
    ("fermion", "parity", 6, 5),
    ("spin-1", "strong", 5, 3),
    ("spin-1/2", "weak", 6, 5),
    ("spin-boson", "none", 5, 3),
    ("spin-1/2", "parity", 6, 5),
]
RESOLVED = 10  # uncertainties of the exact value: below that, a true error is not known
NEGLIGIBLE = 1e-6  # of the allowed error: entries that a symmetry fixes would only flatter the counts


def draw(name, seed):
    """A description, the model with its exact answers, and the settings."""
    rng = np.random.default_rng([seed, 2])
    tolerances = [1e-3, 1e-3, 1e-6] if name == "direct" else [1e-2, 1e-3, 1e-3]
    settings = {"tolerance": float(rng.choice(tolerances)), "seed": seed}
    if name == "direct":
        label, truth = _small_sector(seed, rng)
    elif name == "small" or (name == "starved" and seed % 2):
        label, spec = _random(seed, rng, dense=False)
        truth = diagonalised(spec.model, spec.expressions)
    else:
        own = seed if name == "long" else seed // 2
        label, truth = "{} {} L={}".format(*kind_of(own)), solvable_chain(own)
    if name == "starved":
        generator = truth.model.generator()
        rank = full_rank(generator.mpo, generator.sectors[0].charge)
        settings["max_bond_dimension"] = max(round(min(rank, 60) * rng.uniform(0.15, 0.5)), 4)
    modes = min(int(rng.integers(1, 3)), len(truth.modes))
    return label, truth, Solver(modes=modes, sectors=truth.sectors, **settings)


def _random(seed, rng, *, dense):
    kind, symmetry, *lengths = SMALL_KINDS[seed % len(SMALL_KINDS)]
    trait, mirror = TRAITS[seed % len(TRAITS)], bool(rng.random() < 0.25)
    spec = random_model(seed, kind, symmetry, lengths[dense], mirror=mirror, trait=trait)
    return f"{kind} {symmetry} {trait}{' mirror' * mirror} L={lengths[dense]}", spec


def _small_sector(seed, rng):
    """With answers that owe nothing to the eigen-solver under test."""
    number, source = divmod(seed, 4)
    if source < 2:
        label, spec = _random(2 * number + source, rng, dense=True)
        twin = spec.twin
        slack = 1e-12, 1e-12 + 1e-14 / -twin.modes[0].real
        return label, Solved(spec.model, twin.modes[:12], spec.expressions, twin.observables, None, *slack)
    if source == 2 and (kind := kind_of(number)[:2])[0] not in ("one_particle", "two_bosons"):
        return "{} {} L=6".format(*kind), solvable_chain(number, 6)
    size, detuning = rng.uniform(4, 8), rng.uniform(4, 5.5)
    make, arguments = [
        (hard_models.cat_qubit, (round(3 * size + 12), size, rng.choice([0, 0.02]).item())),
        (hard_models.kerr, (48, detuning, 0.25, rng.uniform(0.36, 0.42) * detuning**1.5)),
        (hard_models.spectator, (10 ** rng.uniform(5, 11),)),
        (hard_models.skin_effect, (int(rng.integers(12, 65)), 10 ** rng.uniform(-2.5, -0.3))),
    ][rng.integers(4)]
    case = make(*arguments)
    truth = Solved(
        case.model, np.array([-case.gap]), {"o": case.observable}, {"o": case.expectation}, None, 1e-16, 1e-15
    )
    return make.__name__ + "(" + ", ".join(f"{x:.3g}" for x in arguments) + ")", truth


def compare(result, truth, solver):
    """For each value: its name, the true, reported and allowed errors, the truth's own, and `converged`."""
    rows, found, wanted, tolerance = [], result.modes[1:], solver.modes, solver.tolerance
    if wanted and found:
        distance, allowed = abs(result.gap.value - truth.gap), tolerance * truth.gap
        rows.append(("gap", distance, result.gap.error, allowed, truth.mode_uncertainty, found[0].converged))
        distances = np.abs(truth.modes[:, None] - [mode.eigenvalue for mode in found])
        # Each wanted mode must be listed, unless one that is not wanted is as slow within the errors.
        rival = truth.modes[wanted].real + 2 * found[-1].error if len(truth.modes) > wanted else -np.inf
        pairs = {(k, distances[k].argmin()) for k in range(wanted) if truth.modes[k].real > rival}
        # Each listed mode must be one, as far as the exact list reaches.
        pairs |= {
            (distances[:, j].argmin(), j) for j, mode in enumerate(found) if mode.re > truth.modes[-1].real
        }
        for k, j in sorted(pairs):
            mode, allowed = found[j], -tolerance * truth.modes[k].real
            rows.append(
                (
                    f"mode {k + 1}",
                    distances[k, j],
                    mode.error,
                    allowed,
                    truth.mode_uncertainty,
                    mode.converged,
                )
            )
    for name, observable in result.observables.items():
        distances = np.abs(np.add(observable.re, 1j * np.array(observable.im)) - truth.expectations[name])
        for k, (distance, error) in enumerate(zip(distances.flat, np.ravel(observable.error), strict=True)):
            rows.append(
                (
                    f"{name}[{k}]",
                    distance,
                    error,
                    tolerance,
                    truth.observable_uncertainty,
                    observable.converged,
                )
            )
    return [(name, *(float(f"{x:.3g}") for x in errors), converged) for name, *errors, converged in rows]


def trial(name, seed, cpu_seconds):
    label, truth, solver = draw(name, seed)
    model = truth.model
    problem = Problem(
        model.generator(), {key: model.measured(text) for key, text in truth.observables.items()}
    )
    record = {"set": name, "seed": seed, "model": label, "length": model.length}
    record |= solver.model_dump(include={"modes", "tolerance", "max_bond_dimension"})
    record |= {"converged": False, "complete": False, "values": [], "notes": []}
    began = time.process_time()
    try:
        chosen = None if name == "direct" else default_recipe(problem, solver)
        recipe, rounds, ledger = run_in_memory(problem, solver, chosen, cpu_seconds)
        record["out_of_time"] = time.process_time() - began > cpu_seconds
        if rounds:
            result = recipe.result(rounds, ledger)
            record |= result.model_dump(include={"converged", "notes", "bond_dimension"})
            record["values"] = compare(result, truth, solver)
            record["complete"] = result.unique_steady_state and (len(result.modes) > 1 or not solver.modes)
    except Exception:
        record["failure"] = traceback.format_exc(limit=-3)
    return record | {"cpu_seconds": round(time.process_time() - began, 1)}


def measures(records):
    """Of the values of these runs. A true error counts only beyond the exact value's own uncertainty."""
    rows = np.array([row[1:] for record in records for row in record["values"]], float).reshape(-1, 5)
    true, reported, allowed, uncertainty, converged = rows.T
    certain, called = np.maximum(true - uncertainty, 0), converged > 0
    known = (true > RESOLVED * uncertainty) & (np.maximum(true, reported) > NEGLIGIBLE * allowed)
    return {
        "values": len(rows),
        "values_with_known_error": int(known.sum()),
        "largest_true_over_reported": (certain / np.maximum(reported, 1e-300))[called].max(initial=0),
        "largest_true_over_allowed": (certain / allowed)[called].max(initial=0),
        "share_within_error": np.mean(true[known] <= reported[known]) if known.any() else None,
        "median_overestimate": np.median(reported[known] / true[known]) if known.any() else None,
    }


def is_wrong(record):
    """Converged with no gap, with several steady states, or beyond the tolerance or three errors."""
    own = measures([record])
    beyond = own["largest_true_over_reported"] > 3 or own["largest_true_over_allowed"] > 1
    return bool(beyond or (record["converged"] and not record["complete"]))


def summary(records):
    return {
        "models": len(records),
        "share_converged": np.mean([record["converged"] for record in records]),
        **measures(records),
        "median_cpu_seconds": np.median([record["cpu_seconds"] for record in records]),
        "wrong_seeds": [record["seed"] for record in records if is_wrong(record)],
        "failed_seeds": [record["seed"] for record in records if "failure" in record],
        "out_of_time_seeds": [record["seed"] for record in records if record.get("out_of_time")],
    }


def describe(record):
    outcome = "FAILED" if "failure" in record else "converged" if record["converged"] else "gave up"
    ratios = [
        (max(true - own, 0) / max(reported, 1e-300), name)
        for name, true, reported, _, own, _ in record["values"]
    ]
    ratio, name = max(ratios, default=(0, ""))
    return (
        f"{record['set']} {record['seed']:4} {record['model']:38} {record['cpu_seconds']:6.1f} s {outcome:9} "
        f"true/reported {ratio:.2g} {name * (ratio > 0)}{' WRONG' * is_wrong(record)}"
    )


def read(path):
    records = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {(record["set"], record["seed"]): record for record in records}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sets", nargs="+", choices=SETS)
    parser.add_argument("--seeds", default="0:100", help="first:end or first:end:step, as a slice")
    parser.add_argument("--cpu-seconds", type=float, default=120, help="for each model")
    parser.add_argument("--out", type=Path, default=RUNS / "calibration.jsonl")
    parser.add_argument("--summary", action="store_true", help="run nothing")
    options = parser.parse_args()
    seeds = range(*map(int, options.seeds.split(":")))
    options.out.parent.mkdir(parents=True, exist_ok=True)
    with threadpool_limits(1):
        for seed in () if options.summary else seeds:
            for name in options.sets:
                if (name, seed) not in read(options.out):
                    record = trial(name, seed, options.cpu_seconds)
                    with options.out.open("a") as file:
                        file.write(json.dumps(record) + "\n")
                    print(describe(record), flush=True)
    done = read(options.out)
    chosen = {name: [done[name, seed] for seed in seeds if (name, seed) in done] for name in options.sets}
    print(json.dumps({name: summary(records) for name, records in chosen.items() if records}))


if __name__ == "__main__":
    main()
