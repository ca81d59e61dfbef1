"""Do the error bars of evolution by TDVP hold? Seeded random chains, against `solve_exact`.

    python benchmarks/evolution_calibration.py [--seeds 0:200]

Each chain is short enough to be evolved exactly, and a limit on χ below its full rank makes the run truncate.
Half of them are driven. A model is wrong if a value at a time that is called converged is off by more than
the tolerance, or by more than three errors.
"""

import argparse
import time

import numpy as np

from clik_hpc import Model
from clik_hpc._api.options import read_point
from clik_hpc.contract.question import Known
from clik_hpc.cuts.replies import CountedReply
from clik_hpc.recipes.at_once import answer_at_once

ENVELOPES = [
    "cos({w} * t)",
    "exp(-((t - {at}) / {width})**2) / {width}",
    "max(0, 1 - abs(t - {at}))",
    "(t // {at}) % 2",
    "tanh({w} * (t - {at}))",
]
CHAINS = {
    # sites, length, terms that conserve n, terms that do not, jumps that do and that do not, observables
    "spins": (
        "spin-1/2",
        6,
        ["Sp[i] * Sm[i+1] + h.c.", "Z[i] * Z[i+1] / 2", "cos(2 * i) * Z[i]", "(Sp[i] * Sm[i+2] + h.c.) / 3"],
        ["X[i]", "X[i] * X[i+1]"],
        ["Z[i] / 2", "Sp[i] * Sm[i+1]"],
        ["Sm[i]", "Sp[0]", "sum(Sm[k] for k in range(6)) / 2"],
        ["Z[i]", "X[2]", "Sp[0] * Sm[i]", "Z[1] * Z[4]", "purity([2, 3])"],
    ),
    "fermions": (
        "fermion",
        7,
        ["cdag[i] * c[i+1] + h.c.", "n[i] * n[i+1]", "i * n[i] / 2"],
        ["c[i] * c[i+1] + h.c."],
        ["n[i]"],
        ["c[i]", "cdag[0]", "c[6]"],
        ["n[i]", "n[3]", "cdag[0] * c[i]", "n[2] * n[3]"],
    ),
    "qutrits": (
        "spin-1",
        4,
        ["(Sp[i] * Sm[i+1] + h.c.) / 2", "Sz[i]**2", "Sz[i] * Sz[i+1]"],
        ["Sx[i]"],
        ["Sz[i]"],
        ["Sm[i] / 2", "Sp[0]"],
        ["Sz[i]", "Sx[1]", "Sp[0] * Sm[3]"],
    ),
}


def draw(seed):
    """A model, and the keywords of `solve` that evolve it."""
    random = np.random.default_rng(seed)
    kind = str(random.choice(list(CHAINS), p=[0.55, 0.25, 0.2]))
    sites, length, keeping, breaking, quiet, lossy, observables = CHAINS[kind]

    def some(options, least):
        return [str(each) for each in random.permutation(options)[: random.integers(least, 3)]]

    def envelope():
        numbers = {
            "w": random.uniform(0.5, 5),
            "at": random.uniform(0.4, 1.5),
            "width": 10 ** random.uniform(-3, 0),
        }
        return "(" + random.choice(ENVELOPES).format(**numbers) + ")"

    conserves = random.random() < 0.3
    terms = [keeping[0], *some(keeping[1:], 0), *([] if conserves else some(breaking, 0))]
    hamiltonian = [f"{random.uniform(0.3, 1)} * ({term})" for term in terms]
    jumps = [f"{10 ** random.uniform(-1, 0)} * {jump}" for jump in some(quiet + lossy * (not conserves), 1)]
    if is_driven := random.random() < 0.5:
        hamiltonian.append(f"{envelope()} * ({random.choice(keeping + breaking * (not conserves))})")
        jumps[0] = (
            f"sqrt(1 + sin({random.uniform(1, 4)} * t)) * {jumps[0]}" if random.random() < 0.4 else jumps[0]
        )
    levels = 3 if kind == "qutrits" else 2
    state = random.integers(levels, size=length).tolist()
    if kind != "fermions" and random.random() < 0.5:
        state = [random.normal(size=2 * levels).view(complex) for _ in range(random.integers(1, 3))]
    end = random.uniform(0.5, 2.5)
    times = (
        np.linspace(0, end, 30)
        if random.random() < 0.1
        else np.sort(random.uniform(0, end, random.integers(1, 5)))
    )
    intended = [f"hamiltonian[{k}]" for k in range(len(hamiltonian))]
    options = {
        "evolution": {"state": state, "times": times},
        "tolerance": float(random.choice([1e-2, 1e-3, 1e-3, 1e-4])),
        "max_bond_dimension": int(random.choice([16, 24, 32, 45])),
    }
    model = Model(sites, length, hamiltonian=hamiltonian, jumps=jumps, intended=intended)
    return model, dict(enumerate(some(observables, 1))), options, f"{kind}{', driven' * is_driven}"


def measure(seed):
    model, observables, options, label = draw(seed)
    point = read_point(model, {f"o{k}": each for k, each in observables.items()}, options)
    (question,), solver = point.questions, point.solver
    exact, began = question.exact(model, solver).found, time.process_time()
    reply = answer_at_once(question, model, solver, Known())
    found = CountedReply(question, reply, model, solver, point.blank("auto")).found
    spent, ratios, wrong = time.process_time() - began, [], False
    settled = np.array(found.times) <= (-1 if found.converged_until is None else found.converged_until)
    for name, curve in found.observables.items():
        truth = exact.observables[name]
        distances = np.maximum(np.abs(curve[:] - truth[:]) - truth.error, 0)
        ratios.append((distances / curve.error).reshape(len(settled), -1))
        wrong |= bool((distances[settled] > solver.tolerance).any() or (ratios[-1][settled] > 3).any())
    ratios = np.hstack(ratios)
    return {
        "label": label,
        "converged": bool(settled.all()),
        "wrong": wrong,
        "worst": ratios.max(),
        "settled": ratios[settled].ravel(),
        "unsettled": ratios[~settled].ravel(),
        "bond_dimension": reply.bond_dimension,
        "cpu_seconds": spent,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", default="0:200")
    records = []
    for seed in range(*map(int, parser.parse_args().seeds.split(":"))):
        records.append(record := measure(seed))
        outcome = "WRONG" if record["wrong"] else "converged" if record["converged"] else "gave up"
        figures = "χ = {bond_dimension:2}  {cpu_seconds:4.1f} s  true error / reported ≤ {worst:.2f}".format(
            **record
        )
        print(f"{seed:4} {record['label']:17} {outcome:9} {figures}", flush=True)
    converged, wrong = (sum(record[key] for record in records) for key in ("converged", "wrong"))
    print(f"{len(records)} models: {converged} converged, {wrong} wrong")
    for key, words in (("settled", "converged"), ("unsettled", "not converged")):
        if len(ratios := np.concatenate([record[key] for record in records])):
            print(
                f"{len(ratios)} values {words}: {np.mean(ratios <= 1):.2%} within their error,",
                f"worst {ratios.max():.2f}",
            )


if __name__ == "__main__":
    main()
