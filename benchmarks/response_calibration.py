"""Do the errors of correlations, spectra and counting statistics hold on the path of long chains?

    python benchmarks/response_calibration.py [--tables spectra counting two_time] [--seeds 0:100]

The seeded models have six to eight sites, so sparse matrices give the exact answers, and the first χ cuts
their states. Each appends one JSON line to the results file, and is skipped if it has one. A value is wrong
if it is called converged, and is off by more than the tolerance or by more than three errors.
"""

import argparse
import json
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np
from in_memory import MemoryLedger
from records import RUNS, table
from threadpoolctl import threadpool_limits

from clik_hpc import Model
from clik_hpc._api.options import read_point
from clik_hpc._result import arrays_in
from clik_hpc.contract.work import own_rounds
from clik_hpc.pipeline.order import Order
from clik_hpc.questions.common import findings
from clik_hpc.recipes import choice
from clik_hpc.recipes.agenda import Agenda

KNOWN = 1e-9  # the exact values' own accuracy


def driven(draw):
    """Driven, interacting atoms, with no symmetry."""
    terms = [f"{draw(0.3, 1.2)} * X[i]", f"{draw(-1, 1)} * cos(i) * n[i]", f"{draw(0.3, 2)} * n[i] * n[i+1]"]
    terms.append(f"{draw(0, 0.5)} * (Sp[i] * Sm[i+1] + h.c.)")
    model = Model(
        "spin-1/2", 6, hamiltonian=terms, jumps=[f"{draw(0.6, 1.2)} * Sm[i]", f"{draw(0.1, 0.6)} * n[i]"]
    )
    return model, [("Sp[i]", "Sm[2]"), ("Z[0]", "sum(X[k] for k in range(6)) / 3"), ("X[3]", "Y[3]")], [1, 0]


def fermions(draw):
    """Interacting fermions between two baths, with weak gain and loss; odd operators too."""
    terms = [f"{draw(0.3, 1)} * (cdag[i] * c[i+1] + h.c.)", f"{draw(-1, 1)} * n[i] * n[i+1]"]
    jumps = [f"{draw(0.5, 1.2)} * cdag[0]", f"{draw(0.5, 1.2)} * c[6]"]
    jumps += [f"{draw(0.2, 0.5)} * cdag[i]", f"{draw(0.2, 0.5)} * c[i]"]
    model = Model("fermion", 7, hamiltonian=terms, jumps=jumps)
    return model, [("cdag[i]", "c[3]"), ("n[i]", "n[2]"), ("c[1]", "cdag[5]")], [1, 0, 0.5, -0.5]


def narrow(draw):
    """A slow spin shifts the line of a driven chain: a faint, narrow peak at ω = 0 on a broad one."""
    terms = [f"{draw(0.4, 1)} * (X[1] + X[2] + X[3] + X[4] + X[5])", f"{draw(0.3, 1)} * n[i] * n[i+1]"]
    slow = 10 ** draw(-1.7, -0.7)
    jumps = [f"Sm[{k}]" for k in range(1, 6)] + [f"{slow} * Sm[0]", f"{slow * draw(0.5, 1.5)} * Sp[0]"]
    model = Model("spin-1/2", 6, hamiltonian=terms, jumps=jumps)
    return model, [("Sp[1]", "Sm[1]"), ("n[2]", "n[2]"), ("Sp[2]", "Sm[1]")], [1, 1, 0, 0, 0, 0, 0]


def conserving(draw):
    """A fixed number of particles, which hop coherently and, to the right, incoherently."""
    terms = [f"{draw(0.3, 1)} * (Sp[i] * Sm[i+1] + h.c.)", f"{draw(-1, 1)} * n[i] * n[i+1]"]
    jumps = [f"{draw(0.4, 1)} * Sp[i+1] * Sm[i]", f"{draw(0.4, 1)} * n[i]"]
    model = Model("spin-1/2", 8, particles=3, hamiltonian=terms, jumps=jumps)
    return model, [("Sp[i]", "Sm[5]"), ("n[i]", "n[4]"), ("Sm[4]", "Sp[4]")], [1, 0]


def constrained(draw):
    """Atoms that only an excited neighbour lets flip: θ(s) has an active and a quiet branch, which cross."""
    terms = [f"{draw(0.8, 2)} * (n[i] * X[i+1] + X[i] * n[i+1])"]
    model = Model("spin-1/2", 6, hamiltonian=terms, jumps=["Sm[i]", f"{10 ** draw(-1.5, -0.5)} * Sp[i]"])
    return model, [("Sp[i]", "Sm[2]"), ("n[3]", "n[3]"), ("n[0]", "n[5]")], [1, 0]


FAMILIES = [driven, fermions, narrow, conserving, constrained]


def trial(seed, tables):
    random = np.random.default_rng([28, seed])

    def draw(low, high):
        return round(float(random.uniform(low, high)), 3)

    family = FAMILIES[seed % len(FAMILIES)]
    model, pairs, weights = family(draw)
    a, b = pairs[random.integers(len(pairs))]
    c = f"dag({b})" if a.startswith("n") and random.random() < 0.5 else None
    asked = {
        "spectra": {"a": a, "b": b, "frequencies": [0, draw(-3, 3)]},
        "two_time": {"a": a, "b": b, "c": c, "times": np.linspace(0, draw(1, 4), 4)},
        "counting": {"weights": weights, "cumulants": 3, "fields": [draw(-0.7, 0.7)]},
    }
    options = {name: {"own": asked[name]} for name in tables} | {"tolerance": [1e-2, 1e-3, 1e-4][seed % 3]}
    return family.__name__, read_point(model, {}, options)


def as_a_long_chain(point, cpu_seconds):
    """The result, with no sector taken for small; at that limit, from the rounds that were finished."""
    order, rounds, until = Order(point), [], time.process_time() + cpu_seconds

    def tick():
        if time.process_time() > until:
            raise TimeoutError

    limits = dict.fromkeys(findings.LARGEST_EXPLICIT, 0)
    with mock.patch.object(choice, "LARGEST_DIRECT", 0), mock.patch.dict(findings.LARGEST_EXPLICIT, limits):
        recipe, ledger = choice.make_recipe(order.problem, point.solver), MemoryLedger(order.problem)
        agenda = Agenda(recipe, order.questions, point.model, order.problem, point.solver)
        with suppress(TimeoutError):
            while work := agenda.plan(rounds, ledger):
                ledger.carry_out(work, tick)
                rounds.append(work)
        result = recipe.result(own_rounds(rounds), ledger)
        return point.answered(point.model, result, agenda.replies(rounds, ledger))[0]


def measure(seed, tables, cpu_seconds):
    family, point = trial(seed, tables)
    began = time.process_time()
    result = as_a_long_chain(point, cpu_seconds)
    record = {"seed": seed, "tables": tables, "family": family, "seconds": time.process_time() - began}
    record |= {"tolerance": point.solver.tolerance, "notes": result.notes, "arrays": {}}
    for question in point.questions:
        exact = arrays_in(question.exact(point.model, point.solver).found, ".".join(question.place))
        for place, truth in exact.items():
            found = result.curves.get(place)
            own = {"converged": False, "distances": [], "errors": []}
            if found is not None:
                distances = np.maximum(np.abs(found[:] - truth[:]) - np.array(truth.error) - KNOWN, 0)
                own = {"converged": found.converged, "distances": distances.ravel().tolist()}
                own["errors"] = np.ravel(found.error).tolist()
            record["arrays"][place.replace(".own", "")] = own
    return record


def summary(records):
    by_place = defaultdict(list)
    for record in records:
        for place, own in record["arrays"].items():
            by_place[place].append(own | {"tolerance": record["tolerance"]})
    for place, every in by_place.items():
        done = [own for own in every if own["converged"]]
        ratios = np.concatenate(
            [[], *(np.divide(own["distances"], np.add(own["errors"], 1e-300)) for own in done)]
        )
        wrong = sum(
            np.any(np.array(own["distances"]) > np.minimum(own["tolerance"], 3 * np.array(own["errors"])))
            for own in done
        )
        within = f"{np.mean(ratios <= 1):.1%}"
        yield place, len(every), len(done), wrong, len(ratios), within, f"{ratios.max(initial=0):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tables", nargs="+", default=["spectra", "counting", "two_time"])
    parser.add_argument("--seeds", default="0:100")
    parser.add_argument("--cpu-seconds", type=float, default=15, help="for one model")
    parser.add_argument("--out", type=Path, default=RUNS / "response_calibration.jsonl")
    options = parser.parse_args()
    options.out.parent.mkdir(parents=True, exist_ok=True)
    options.out.touch()
    records = [json.loads(line) for line in options.out.read_text().splitlines()]
    for seed in range(*map(int, options.seeds.split(":"))):
        if not any((each["seed"], each["tables"]) == (seed, options.tables) for each in records):
            with threadpool_limits(1):
                records.append(measure(seed, options.tables, options.cpu_seconds))
            with options.out.open("a") as file:
                print(json.dumps(records[-1]), file=file)
    heads = [
        "array",
        "models",
        "converged",
        "wrong",
        "values",
        "within their error",
        "largest true / reported",
    ]
    table("Converged values against exact ones", heads, summary(records))


if __name__ == "__main__":
    main()
