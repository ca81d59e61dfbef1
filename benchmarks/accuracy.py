"""The error in λ₂ against χ on the paper's model, for each method.

Real time alone (Arnoldi-Lindblad), complex time alone, random starts and the paper's recipe all run
with dt = 0.1, a state every 0.8, α = 0.05 and T = 4.4 / gap. Each is credited with its Ritz value nearest the
exact one. Ours chooses its own settings, ends at the same χ, and is judged by the value that it reports.
The first three take one random start on each contour, with no warm-up.

Measurements are kept in runs/accuracy/. The last line is JSON, with the ratios of the paper's error to ours.
"""

import argparse
import json
import time
from statistics import median

from baselines import EXACT, VARIANTS, slowest_mode
from common import bose_hubbard
from in_memory import run_in_memory
from records import kept, row, table
from threadpoolctl import threadpool_limits

from clik_hpc.contract.problem import Problem
from clik_hpc.contract.settings import Solver

BOND_DIMENSIONS = {4: [10], 6: [20, 30], 8: [40, 60, 90], 10: [70, 100, 140], 12: [100, 200]}
METHODS = [*VARIANTS, "ours"]


def ours(length: int, chi: int) -> dict:
    def measure() -> dict:
        began, problem = time.process_time(), Problem(bose_hubbard(length).generator())
        recipe, rounds, ledger = run_in_memory(problem, Solver(bond_dimension=chi, tolerance=1e-3))
        modes = recipe.result(rounds, ledger).modes
        found = modes[1].model_dump(mode="json") if len(modes) > 1 else {}
        return {**found, "cpu_seconds": time.process_time() - began}

    return kept(f"accuracy/ours-L{length}-chi{chi}", measure)


def error(method: str, length: int, chi: int) -> float:
    """Infinite where no mode was found."""
    found = ours(length, chi) if method == "ours" else slowest_mode(method, length, chi)
    return abs(complex(found["re"], found["im"]) - EXACT[length]) if "re" in found else float("inf")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="L = 4, as a smoke test")
    parser.add_argument("--lengths", type=int, nargs="+", choices=EXACT, default=[8, 10])
    parser.add_argument("--chi", type=int, nargs="+", help="default: 40 60 90 at L = 8, 70 100 140 at L = 10")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    options = parser.parse_args()
    table("The distance of λ₂ from the exact value", ["L", "χ", *options.methods, "our bar", "paper / ours"])
    ratios = []
    with threadpool_limits(1):
        for length in [4] if options.quick else options.lengths:
            for chi in options.chi or BOND_DIMENSIONS[length]:
                errors = {method: error(method, length, chi) for method in options.methods}
                bar = ours(length, chi).get("error") if "ours" in errors else None
                ratio = errors["paper"] / errors["ours"] if {"paper", "ours"} <= errors.keys() else None
                ratios += [] if ratio is None else [ratio]
                row(length, chi, *(f"{value:.1e}" for value in errors.values()), bar and f"{bar:.1e}", ratio)
    summary = {
        "smallest_ratio": min(ratios, default=None),
        "median_ratio": median(ratios) if ratios else None,
    }
    print(f"\n{json.dumps({**summary, 'ratios': ratios})}")


if __name__ == "__main__":
    main()
