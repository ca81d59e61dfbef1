"""Correlations, spectra and counting statistics: beside QuTiP, and the two ways to a spectrum.

    python benchmarks/response.py qutip|krylov

The reference cases are timed by benchmarks/whole_runs.py.
"""

import json
import sys
import time
from dataclasses import replace

import numpy as np
import qutip
from in_memory import MemoryLedger
from records import ROOT, row, table
from threadpoolctl import threadpool_limits

import clik_hpc as clik
from clik_hpc.job.load import load_job
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation
from clik_hpc.mps.algorithms.contract import element
from clik_hpc.mps.algorithms.measure import ProductForms
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.pipeline.order import Order
from clik_hpc.recipes.agenda import Agenda
from clik_hpc.recipes.choice import make_recipe
from clik_hpc.tasks import starts
from clik_hpc.tasks.gauges import regauged
from clik_hpc.tasks.source import Source
from clik_hpc.tasks.valued import values_in

TIMES, FREQUENCIES = [0, 0.5, 1, 2, 4], [-2, -1, 0, 0.7, 2]
DECIDED = 3  # times slower: QuTiP is not tried on a longer chain then


def timed(call, *arguments, **keywords):
    began = time.process_time()
    return call(*arguments, **keywords), time.process_time() - began


def by_qutip(table_name, model):
    hamiltonian, jumps, _ = model.to_qutip()
    lower = jumps[model.length // 2]
    if table_name == "two_time":
        return qutip.correlation_2op_1t(hamiltonian, None, TIMES, jumps, lower.dag(), lower)
    if table_name == "spectra":
        return qutip.spectrum(hamiltonian, FREQUENCIES, jumps, lower.dag(), lower)
    counted = [sum(qutip.sprepost(jump, jump.dag()) for jump in jumps)]
    generator = qutip.liouvillian(hamiltonian, jumps)
    steady = qutip.steadystate(generator)  # or it would count the jumps twice
    found = qutip.countstat_current_noise(generator, jumps[:1], rhoss=steady, J_ops=counted)
    return [np.ravel(each)[0] for each in found[:2]]


def by_us(table_name, model):
    pair = {"a": f"Sp[{model.length // 2}]", "b": f"Sm[{model.length // 2}]"}
    tables = {"two_time": pair | {"times": TIMES}, "spectra": pair | {"frequencies": FREQUENCIES}}
    asked = {table_name: {"own": tables.get(table_name, {"weights": [1]})}}
    return next(iter(clik.solve(model, cores=1, **asked).curves.values()))[:]


def beside_qutip():
    def atoms(length):
        terms = ["0.8 * X[i]", "-0.5 * n[i]", "1.2 * n[i] * n[i+1]"]
        return clik.Model("spin-1/2", length, hamiltonian=terms, jumps="Sm[i]")

    table("CPU seconds, from the model to the values", ["table", "spins", "QuTiP", "solve", "difference"])
    for name in ("two_time", "spectra", "counting"):
        by_qutip(name, atoms(2)), by_us(name, atoms(2))  # imports and kernels
        for length in range(4, 8):
            (theirs, seconds), (ours, own) = (timed(way, name, atoms(length)) for way in (by_qutip, by_us))
            row(name, length, round(seconds, 2), round(own, 2), f"{np.abs(theirs - ours).max():.0e}")
            if seconds > DECIDED * own:
                break


def by_krylov(problem, key, source, info, frequencies, bond_dimension, end):
    """Galerkin's solution in the span of the samples of one evolution of (B − ⟨B⟩) ρ."""
    gauged, correlator = problem.in_gauge(info.gauge), problem.asked[key]["correlator"]
    mpo, trace = gauged.generator.mpo, ProtectedState(starts.identity(gauged))
    engine, samples = TDVP(mpo, source, Truncation(bond_dimension, 1e-6), protected=trace), [source]
    for _ in range(2 * end):
        engine.step(0.25), engine.step(0.25)
        samples.append(engine.state())
    gram, elements = np.moveaxis([[element(bra, mpo, ket) for ket in samples] for bra in samples], 2, 0)
    weights, vectors = np.linalg.eigh(gram)
    basis = (vectors / np.sqrt(np.abs(weights)))[:, weights > 1e-10]
    forms = ProductForms(problem.generator.trace, correlator.measured.entries)
    values = np.transpose([forms(regauged(each, "right", info.gauge, ())) for each in samples]) @ basis
    matrix, start = basis.conj().T @ elements @ basis, basis.conj().T @ gram[:, 0] * values_in(info)[0]
    shifted = (1j * omega * np.eye(len(matrix)) - matrix for omega in frequencies)
    return np.array([2 * (values @ np.linalg.solve(each, start)).real for each in shifted])


def two_ways():
    job = ROOT / "tests/reference/density-response-24.toml"
    truth = json.loads(job.with_suffix(".json").read_text())["arrays"]["spectra.density"]["re"]
    point = load_job(job, []).point(0)
    order = Order(replace(point, questions=point.questions[-1:]))
    problem, ((key, question),), rounds, seconds = order.problem, order.questions.items(), [], 0.0
    agenda = Agenda(make_recipe(problem, point.solver), order.questions, point.model, problem, point.solver)
    ledger = MemoryLedger(problem)
    while work := agenda.plan(rounds, ledger):
        seconds += timed(ledger.carry_out, work)[1] * bool(work.asked)
        rounds.append(work)
    (reply,) = agenda.replies(rounds, ledger)
    table("Five frequencies, after the steady state", ["way", "χ", "CPU s", "true error"])
    row(
        "a solve at each",
        reply.bond_dimension,
        round(seconds, 1),
        f"{np.abs(reply.found[:] - truth).max():.0e}",
    )
    last = [series for work in rounds for series in work.series if isinstance(series, Source)][-1].state
    for chi, end in (27, 8), (40, 8):
        arguments = problem, key, ledger.state(last), ledger.info(last), question.points, chi, end
        found, seconds = timed(by_krylov, *arguments)
        row(f"Krylov space, T = {end}", chi, round(seconds, 1), f"{np.abs(found - truth).max():.0e}")


if __name__ == "__main__":
    with threadpool_limits(1):
        {"qutip": beside_qutip, "krylov": two_ways}[sys.argv[1]]()
