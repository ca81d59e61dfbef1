"""The figures about the model, each from a job in jobs/paper/two-cores through the `clik` command."""

import json
import os
import shutil
import subprocess
from pathlib import Path

from baselines import EXACT
from records import JOBS, RUNS, TIMED_STORES, clik, kept, table

from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Findings, GapFit
from clik_hpc.cluster.campaign import write_campaign
from clik_hpc.job.load import load_job
from clik_hpc.pipeline.finished import is_final
from clik_hpc.report import text
from clik_hpc.report.campaign import scaling_plate
from clik_hpc.report.modes import ratios_plate, sampled_plate
from clik_hpc.report.observables import occupation_plate
from clik_hpc.report.spectrum import convergence_plate


def directory(job: str, options) -> Path:
    return RUNS / "paper" / (f"{job}-quick" if options.quick else job)


def run(job: str, settings: dict, options, cluster: Path | None = None) -> dict:
    """The command's JSON. A finished store answers at once, and any other resumes."""
    cores = ["--cores", options.cores] if options.cores else []
    verb, rest = ("submit", ["--cluster", cluster, "--wait"]) if cluster else ("run", cores)
    rest += ["--out", directory(job, options), *(f"--set={entry}" for entry in options.set)]
    command = clik(verb, JOBS / f"{job}.toml", settings, *rest)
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
    ours = Result.model_validate(run("condensate-auto", {"parameters.L": result.parameters["L"]}, options))
    occupation = Findings.model_validate(ours.analysis).correlations["obdm"].occupation
    print(
        f"\nThe default recipe: N₀ = {shown(occupation)} at T = {ours.time:.3g}, χ = {ours.bond_dimension}."
    )
    yield "condensate", occupation_plate("obdm", found.model_copy(update={"occupation": occupation})).figure


def mpemba(options):
    small = {"parameters.L": 4} if options.quick else {}
    answer = run("mpemba", {**small, "scan.U": options.interactions or [0.0, 0.66]}, options)
    for result in map(Result.model_validate, answer["runs"]):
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
        if found.mpemba:
            yield f"mpemba-U{result.parameters['U']:g}", ratios_plate(found.mpemba).figure
        if overlaps:
            yield f"overlaps-U{result.parameters['U']:g}", sampled_plate(overlaps).figure
    print("\nThe paper: Δ₃ peaks near U L = 6.5; symmetric states overlap l₂ 4 to 6 orders less than random.")


def adopt_timed_stores(settings: dict, target: Path) -> None:
    """Copy the points that gap.py has finished, which are the same runs."""
    job = load_job(JOBS / "gaps.toml", [f"{key}={json.dumps(value)}" for key, value in settings.items()])
    points = job.points()
    for point in points:
        if not (target / point.label).exists() and is_final(point, TIMED_STORES / point.label):
            write_campaign(job, points, target)
            shutil.copytree(TIMED_STORES / point.label, target / point.label)
            print(f"\n{point.label} is taken from gap.py's run.")


def gaps(options):
    settings = {
        "scan.L": [2, 4] if options.quick else options.lengths,
        "scan.U": options.interactions or [0.0, 0.16, 0.66],
    }
    adopt_timed_stores(settings, directory("gaps", options))
    answer = run("gaps", settings, options, options.cluster)
    results = [Result.model_validate(entry) for entry in answer["runs"]]
    rows = []
    for result in results:
        length, interaction = result.parameters["L"], result.parameters["U"]
        exact = f"{-EXACT[length].real:.5f}" if interaction == 0 and length in EXACT else None
        rows.append((interaction, length, shown(result.gap), exact, result.bond_dimension, result.converged))
    table("The gap", ["U", "L", "gap", "exact", "χ", "converged"], sorted(rows, key=lambda cells: cells[:2]))
    fits = [GapFit.model_validate(entry) for entry in answer["gap_scaling"]]
    rows = [
        (
            fit.parameters["U"],
            "; ".join(f"{e.sizes[0]:g}–{e.sizes[1]:g}: {shown(e.exponent)}" for e in fit.local_exponents),
            shown(fit.exponent),
            shown(fit.prefactor),
            fit.reduced_chi_squared,
        )
        for fit in fits
    ]
    table("The fit gap = a / L^α", ["U", "local exponents", "α", "a", "reduced χ²"], rows)
    print("\nThe paper, for L = 20 to 40: α = 3/2 at U = 0 and 0.16, and α = 1 at U = 0.66.")
    for result in results:
        remarks(result)
    yield "gap-scaling", scaling_plate(fits).figure


def sixteen(options):
    length, seconds = 4 if options.quick else 16, options.max_wall_time
    settings = {"parameters.L": length, "solver.max_wall_time": seconds}
    answer = kept(f"paper/gap-L{length}-{seconds:g}s", lambda: run("sixteen", settings, options))
    result = Result.model_validate(answer)
    cells = (shown(result.gap), result.converged, result.bond_dimension, result.time)
    table(f"The gap at L = {length} within {seconds:g} s", ["gap", "converged", "χ", "T"], [cells])
    print("\nThe paper, at L = 16: 0.174.")
    remarks(result)
    if result.convergence:
        yield "gap-16", convergence_plate(result).figure
