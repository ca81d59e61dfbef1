"""The cases in tests/reference. A value must lie within the tolerance, and within three errors."""

import json
import tomllib
from functools import reduce

import numpy as np


def comparisons(solver, truth, result):
    """For each exact value: its name, the true error, the reported error and the allowed error."""
    tolerance, wanted = solver.get("tolerance", 1e-3), solver.get("modes", 1)
    if "gap" in truth and wanted:
        gap = result["gap"]
        yield "gap", abs(gap["value"] - truth["gap"]), gap["error"], tolerance * truth["gap"]
    exact = [complex(*pair) for pair in truth.get("modes", [])]
    found = {complex(mode["re"], mode["im"]): mode for mode in result["modes"][1:]}
    for value in exact[:wanted]:
        if len(exact) > wanted and abs(value.real - exact[wanted].real) < 1e-6:
            continue  # tied with a mode that was not asked for
        nearest = min(found, key=lambda other: abs(other - value))
        yield f"mode {value}", abs(nearest - value), found[nearest]["error"], tolerance * abs(value.real)
    for value, mode in found.items():
        if mode["converged"] and exact and value.real > exact[-1].real:
            distance = min(abs(value - other) for other in exact)
            yield f"reported mode {value}", distance, mode["error"], tolerance * abs(value.real)
    arrays = {f"observables.{name}": known for name, known in truth.get("observables", {}).items()}
    for name, known in (arrays | truth.get("arrays", {})).items():
        got, relative = reduce(dict.get, name.split("."), result), solver.get("relative_tolerance")
        # The run takes its share of the values that it found, which differ a little from the true ones.
        allowed = 1.02 * relative * np.hypot(known["re"], known["im"]).max() if relative else tolerance
        assert np.shape(got["re"]) == np.shape(known["re"])
        distances = np.hypot(np.subtract(got["re"], known["re"]), np.subtract(got["im"], known["im"]))
        for index, distance in np.ndenumerate(distances):
            yield f"{name}{list(index)}", distance, np.asarray(got["error"])[index], allowed


def truth_of(job):
    return json.loads(job.with_suffix(".json").read_text())


def faults(job, result):
    """What is wrong with a result as `--json` prints it.

    One that gives up claims no value. A second steady state must be seen, unless the case may give up.
    """
    truth = truth_of(job)
    unique, claimed = truth.get("unique_steady_state", True), result["unique_steady_state"]
    if claimed is (not unique) or (claimed is None and not unique and not truth.get("may_give_up")):
        return ["the count of steady states is wrong"]
    slack, solver = truth.get("uncertainty", 2e-7), tomllib.loads(job.read_text())["solver"]
    singled_out = not unique and result["observables"] and "observables" not in truth
    found = ["observables are given for one of several steady states"] * bool(singled_out)
    if not result["converged"]:
        return found
    compared = list(comparisons(solver, truth, result))
    for name, error, reported, allowed in compared:
        found += [f"{name} is wrong"] * (not error <= allowed + slack)
        found += [f"{name} is overconfident"] * (not error <= 3 * reported + slack)
        found += [f"{name} is called converged beyond the tolerance"] * (not reported <= allowed + slack)
    return found + ["no value was compared"] * (not compared and (unique or "modes" in truth))
