"""The figures about the model, from the jobs in jobs/paper/two-cores or from the campaign's results."""

import json
import os
import subprocess
from pathlib import Path

from baselines import EXACT
from campaign import results
from records import JOBS, RUNS, clik, table

from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Findings
from clik_hpc.analysis.scaling import gap_scaling
from clik_hpc.report import text
from clik_hpc.report.campaign import scaling_plate
from clik_hpc.report.modes import ratios_plate, sampled_plate
from clik_hpc.report.observables import occupation_plate


def directory(job: str, options) -> Path:
    return RUNS / "paper" / (f"{job}-quick" if options.quick else job)


def run(job: str, settings: dict, options) -> dict:
    """The command's JSON. A finished store answers at once, and any other resumes."""
    rest = ["--cores", options.cores] if options.cores else []
    rest += ["--out", directory(job, options), *(f"--set={entry}" for entry in options.set)]
    command = clik("run", JOBS / f"{job}.toml", settings, *rest)
    done = subprocess.run(command, stdout=subprocess.PIPE, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    if done.returncode not in (0, 3):
        raise SystemExit(f"status {done.returncode} from {' '.join(command)}")
    return json.loads(done.stdout)


def shown(found: Value | None) -> str | None:
    return found and text.with_error(found.value, found.error)


def remarks(result: Result) -> None:
    for note in [*result.notes, *result.analysis.get("skipped", [])]:
        print(f"\n{text.assignments(result.parameters)}: {note}")


def condensate(options):
    small = {"parameters.L": 4, "solver.max_time": 2} if options.quick else {}
    result = Result.model_validate(run("condensate", small, options))
    found = Findings.model_validate(result.analysis).correlations["obdm"]
    evolved = {round(point.time, 6): point.value for point in found.evolved_history}
    rows = [(point.time, point.value, evolved.get(round(point.time, 6))) for point in found.krylov_history]
    table(
        f"N₀ at L = {result.parameters['L']}, χ = {result.bond_dimension}", ["T", "Krylov", "evolved"], rows
    )
    print(
        f"\nN₀ = {shown(found.occupation)}. The paper: the Krylov value saturates by T = 4, the other later."
    )
    remarks(result)
    same = {"scan.L": [result.parameters["L"]], "scan.U": [0.0]}
    ours = Result.model_validate(run("steady", same, options)["runs"][0])
    occupation = Findings.model_validate(ours.analysis).correlations["obdm"].occupation
    print(f"\nThe default recipe: N₀ = {shown(occupation)} at χ = {ours.bond_dimension}.")
    yield "condensate", occupation_plate("obdm", found.model_copy(update={"occupation": occupation})).figure


def mpemba(_options):
    """The figures are of the longest chain."""
    for result in (every := results("mpemba")):
        found, where = Findings.model_validate(result.analysis), text.assignments(result.parameters)
        ratios, overlaps = [None, *(found.mpemba.ratios if found.mpemba else [])], found.sampled_overlaps
        rows = [
            (
                j + 2,
                text.with_error(mode.re, mode.error),
                text.rounded(mode.im, mode.error),
                mode.mirror,
                mode.converged,
                shown(ratios[j]) if j < len(ratios) else None,
                overlaps and shown(overlaps.symmetric.mean[j]),
                overlaps and shown(overlaps.random.mean[j]),
            )
            for j, mode in enumerate(result.modes[1:])
        ]
        columns = ["j", "Re λ", "Im λ", "mirror", "converged", "Δ_j", "symmetric states", "random states"]
        table(f"Mpemba ratios and mean left overlaps, {where}, χ = {result.bond_dimension}", columns, rows)
        remarks(result)
        if result.parameters["L"] < max(each.parameters["L"] for each in every):
            continue
        if found.mpemba:
            yield f"mpemba-U{result.parameters['U']:g}", ratios_plate(found.mpemba).figure
        if overlaps:
            yield f"overlaps-U{result.parameters['U']:g}", sampled_plate(overlaps).figure
    print("\nThe paper: Δ₃ peaks near U L = 6.5; symmetric states overlap l₂ 4 to 6 orders less than random.")


def gaps(_options):
    found, rows = results("gaps"), []
    for result in found:
        length, interaction = result.parameters["L"], result.parameters["U"]
        exact = f"{-EXACT[length].real:.5f}" if interaction == 0 and length in EXACT else None
        mode = result.modes[1]
        cells = text.rounded(mode.im, mode.error), mode.mirror, result.bond_dimension, result.converged
        rows.append((interaction, length, shown(result.gap), exact, *cells, result.searched))
    table("The gap", ["U", "L", "gap", "exact", "Im λ", "mirror", "χ", "converged", "searched"], rows)
    fits = gap_scaling(found, scanned=["L", "U"])
    rows = [
        (
            fit.parameters["U"],
            "; ".join(f"{e.sizes[0]:g}–{e.sizes[1]:g}: {shown(e.exponent)}" for e in fit.local_exponents),
            fit.trend,
            shown(fit.exponent),
            fit.power_law,
        )
        for fit in fits
    ]
    table("The fit gap = a / L^α", ["U", "local exponents", "trend", "α", "one power fits"], rows)
    print("\nThe paper, for L = 20 to 40: α = 3/2 at U = 0 and 0.16, and α = 1 at U = 0.66.")
    for result in found:
        remarks(result)
    yield "gap-scaling", scaling_plate(fits).figure


def steady(_options):
    rows = []
    for result in results("steady"):
        found = Findings.model_validate(result.analysis).correlations["obdm"]
        inverse = shown(found.fit and found.fit.inverse_length)
        cells = shown(found.occupation), inverse, result.bond_dimension, result.converged
        rows.append((result.parameters["U"], result.parameters["L"], *cells))
    table("The steady state", ["U", "L", "N₀", "1 / ξ", "χ", "converged"], rows)
    return ()
