"""Does each rule of the recipe earn its place? Models with exact answers, with one rule off at a time.

    python benchmarks/ablation.py [--families A B ...] [--rules A B ...] [--seeds 0:5] [--cpu-seconds 25]

Work is a pure function of its description, so a run without a rule only computes the rounds in which it
differs. It is charged for all. Each model appends one JSON line to the results file, so a run resumes.
"""

import argparse
import json
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from families import FAMILIES, driven
from families.family import as_long_chain
from families.judging import comparisons, faults
from in_memory import MemoryLedger, run_in_memory
from records import RUNS, table

from clik_hpc.questions.common.tuning import Tuning
from clik_hpc.recipes.default.recipe import DefaultRecipe

NEVER = 1e30
RULES = {
    "none": {},
    "balanced sides": {"gauge_strength": 0},
    "gauge for a large κ": {"most_condition": (NEVER, NEVER)},
    "cutoff for a large κ": {"sharp": NEVER},
    "penalty for a large κ": {"well_conditioned": NEVER},
    "nearer shift": {"damping": (0.4, 0.4)},
    "more Krylov vectors": {"depths": (24, 64, 64)},
    "spread": {"spread": 0},
    "lost overlap": {"lost_overlap": 0},
    "least truncation": {"least_truncation": 0},
    "margin": {"margin": 1},
    "search's χ after the sweeps'": {"narrower": NEVER},
    "ties": {"tie_times": NEVER},
    "doubt from truncation": {"hastened": 0},
    "favouring the right side": {"left_weight": 1},
    "step's error": {"step_error": NEVER},
    "sweeping an obstacle": {"sweep_steps": NEVER},
}
"""The settings that switch each off."""


class Branching(MemoryLedger):
    """Shares finished rounds with the other runs of one model. `tree` maps a round to what followed it."""

    def __init__(self, problem, tree, limit):
        super().__init__(problem)
        self._tree, self._limit, self.seconds = tree, limit, 0.0

    def carry_out(self, work, _tick):
        began, key = time.process_time(), work.model_dump_json()

        def tick():
            if self.seconds + time.process_time() - began > self._limit:
                self.seconds = self._limit
                raise TimeoutError

        if key not in self._tree:
            self._tree[key] = None  # stays, if the time runs out
            super().carry_out(work, tick)
            self._tree[key] = dict(self._samples), dict(self._elements), time.process_time() - began, {}
        if self._tree[key] is None:
            self.seconds = self._limit
            raise TimeoutError
        samples, elements, seconds, self._tree = self._tree[key]
        self._samples, self._elements, self.seconds = dict(samples), dict(elements), self.seconds + seconds


def without(rule, trial, problem, tree, limit):
    recipe = DefaultRecipe(problem, trial.solver, replace(Tuning(), **RULES[rule]))
    ledger = Branching(problem, tree, limit)
    try:
        result = recipe.result(*run_in_memory(problem, trial.solver, recipe, ledger=ledger)[1:])
    except (ArithmeticError, ValueError) as error:
        return {"seconds": limit, "converged": False, "faults": [], "outside": 0, "failure": repr(error)}
    return {
        "seconds": ledger.seconds,
        "converged": result.converged,
        "faults": faults(result, trial),
        "outside": sum(int(x.true > x.reported + x.uncertainty) for x in comparisons(result, trial)),
    }


def summary(rule, records):
    pairs = [(record["runs"][rule], record["runs"]["none"]) for record in records if rule in record["runs"]]
    runs = [run for run, _ in pairs]
    return (
        rule,
        len(pairs),
        sum(run != usual for run, usual in pairs),
        sum(run["converged"] for run in runs),
        sum(bool(run["faults"]) for run in runs),
        sum(run["outside"] for run in runs),
        f"{np.divide(*np.sum([(run['seconds'], usual['seconds']) for run, usual in pairs], axis=0)):.2f}",
    )


@threadpool_limits.wrap(1)
def main():
    names = [
        n for n, family in FAMILIES.items() if family.run is as_long_chain and family not in driven.FAMILIES
    ]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--families", nargs="+", choices=names, default=names, metavar="NAME")
    parser.add_argument("--rules", nargs="+", choices=RULES, default=list(RULES), metavar="NAME")
    parser.add_argument("--seeds", default="0:5", help="first:end")
    parser.add_argument("--cpu-seconds", type=float, default=25, help="for each run")
    parser.add_argument("--out", type=Path, default=RUNS / "ablation.jsonl", help="the results file")
    options = parser.parse_args()
    options.out.parent.mkdir(parents=True, exist_ok=True)
    options.out.touch()
    records, rules = [*map(json.loads, options.out.read_text().splitlines())], ["none", *options.rules]
    done = {(record["family"], record["seed"]) for record in records}
    for seed in range(*map(int, options.seeds.split(":"))):
        for name in (name for name in options.families if (name, seed) not in done):
            trial, tree = FAMILIES[name].draw(seed), {}
            problem = trial.problem
            runs = {r: without(r, trial, problem, tree, options.cpu_seconds) for r in dict.fromkeys(rules)}
            records.append({"family": name, "seed": seed, "runs": runs})
            with options.out.open("a") as file:
                file.write(json.dumps(records[-1]) + "\n")
            print(
                name, seed, *(f"[wrong without: {r}]" for r, run in runs.items() if run["faults"]), flush=True
            )
    columns = ["rule that is off", "models", "changed", "converged", "wrong", "values outside", "time"]
    table("Time is over that with all rules.", columns, [summary(r, records) for r in dict.fromkeys(rules)])


if __name__ == "__main__":
    main()
