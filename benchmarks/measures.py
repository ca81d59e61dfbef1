"""What the measures cost beside the solve, on the driven Ising chain of tests/reference/entangled-8.toml.

python benchmarks/measures.py [--length 40]
"""

import argparse
import time
from importlib import import_module

import numpy as np
from records import table

import clik_hpc as clik

MEASURES = [
    "purity()",
    "purity(range(L // 2))",
    "mutual_information([i], [i+1])",
    "negativity([i], [i+1])",
    "operator_entanglement(i)",
    "(sum(X[k] for k in range(L)) / L)**4",
]


def timed(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--length", type=int, default=40)
    length = parser.parse_args().length
    terms = {"hamiltonian": ["Z[i]", "-X[i] * X[i+1]"], "jumps": "Sm[i]"}
    clik.solve(clik.Model("spin-1/2", 3, **terms), modes=0, time_step=0.1, cores=1)  # loads the kernels
    model = clik.Model("spin-1/2", length, **terms, parameters={"L": length})
    solution, whole = timed(clik.solve, model, modes=0, observables={"z": "Z[i]"}, cores=1)
    importing = timed(import_module, "quimb.tensor")[1]
    rows = [("the solve", whole, solution.observables["z"].error)]
    for text in MEASURES:
        found, seconds = timed(solution.expect, text)
        rows.append((f"`{text}`", seconds, found.error))
    rows.append(("`mode(0)`", timed(solution.mode, 0)[1], None))
    watched, seconds = timed(clik.solve, model, modes=0, observables={t: t for t in MEASURES}, cores=1)
    rows.append(("the solve, with all six declared", seconds, watched.observables[MEASURES[-2]].error))
    rows.append(("importing quimb, once", importing, None))
    shown = [
        (name, f"{seconds:.2f}", f"{seconds / whole:.1%}", error and f"{max(np.ravel(error)):.0e}")
        for name, seconds, error in rows
    ]
    table(f"L = {length}, χ = {solution.bond_dimension}", ["", "CPU s", "of the solve", "error"], shown)


if __name__ == "__main__":
    main()
