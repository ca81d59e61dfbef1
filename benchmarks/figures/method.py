"""The figures about the method: five sites beside exact diagonalisation, and the warm-up."""

from functools import partial

import numpy as np
from baselines import VARIANTS, run_variant
from records import JOBS, kept, table

from clik_hpc.analysis.dense import columns_at
from clik_hpc.contract.problem import Problem
from clik_hpc.exact.solve import Eigensystem, eigensystem
from clik_hpc.job.load import load_job
from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.amplitudes import Amplitudes
from clik_hpc.recipes.paper.space import Space
from clik_hpc.report.style import GREY, integer_ticks, legend, look, mode_label, panels, positive
from clik_hpc.tasks.warm_up import WarmUp

MODES = 5
TIMES = [1, 2, 3, 4, 5, 6, 7, 8]
KINDS = {"eigenvalue": "distance of the eigenvalue", "right": "right mode: sine", "left": "left mode: sine"}


def model_of(job: str, quick: bool) -> Model:
    overrides = ["parameters.L=4", "parameters.N=2"] if quick else []
    return load_job(JOBS.parent / f"{job}.toml", overrides).point(0).model


def sine(vector: np.ndarray, columns: np.ndarray) -> float:
    space = np.linalg.qr(columns)[0]
    return float(np.linalg.norm(vector - space @ (space.conj().T @ vector)) / np.linalg.norm(vector))


def distances(model: Model, system: Eigensystem, exact: np.ndarray, times: list, method: str, seed: int):
    """Each kind by time and mode, of the Ritz pair nearest in λ. The evolution is exact at this size."""
    settings = {"sample_interval": 0.1, "max_time": times[-1], "seed": seed}
    work, ledger = run_variant(Problem(model.generator()), method, left=True, cutoff=1e-9, **settings)
    amplitudes, found = Amplitudes(system.basis), {}
    for side in ("left", "right"):
        space, modes = Space(work, side, ledger), getattr(system, side)
        states = np.column_stack([amplitudes(ledger.state(state)) for state in space.states])
        history = [space.at(time) for time in times]
        found[side] = [
            [
                sine(states @ ritz.vectors[:, ritz.nearest(v)], modes[:, columns_at(system, v, 0)])
                for v in exact
            ]
            for ritz in history
        ]
    first, steady = work.branches[0], system.right[:, columns_at(system, exact[0], 0)]
    evolved = (ledger.state(first.states[round(time / first.interval)]) for time in times)
    return {
        **found,
        "eigenvalue": [[ritz.distance(value) for value in exact] for ritz in history],
        "evolved": [sine(amplitudes(state), steady) for state in evolved],
        "values": [(value.real, value.imag) for value in history[-1].values],
    }


def spectrum(options):
    model, times = model_of("exact-comparison", options.quick), TIMES[:2] if options.quick else TIMES
    system = eigensystem(model, modes=MODES, tolerance=1e-9)[0]
    exact = system.values[system.values.imag > -1e-8][:MODES]
    runs = {
        method: [
            kept(
                f"paper/spectrum-L{model.length}-{method}-seed{seed}",
                partial(distances, model, system, exact, times, method, seed),
            )
            for seed in range(1 if VARIANTS[method].configurations else options.starts)
        ]
        for method in VARIANTS
    }
    mean = {
        method: {kind: np.mean([run[kind] for run in each], axis=0) for kind in [*KINDS, "evolved"]}
        for method, each in runs.items()
    }
    for kind, label in KINDS.items():
        rows = [
            (j + 1, f"{value:.5f}", *(f"{found[kind][-1, j]:.1e}" for found in mean.values()))
            for j, value in enumerate(exact)
        ]
        table(f"L = {model.length}, T = {times[-1]}, {label}", ["mode", "exact λ", *mean], rows)
    print(f"\nThe evolved state's sine to the steady state: {mean['paper']['evolved'][-1]:.1e}.")
    print(f"Means over {options.starts} random starts; the paper takes 50. The paper: λ₂ = −0.84 + 0.81i,")
    print("missed by about 0.1 by one evolution alone; the three slowest left modes to 1e-4 or better.")

    figure, (plane, errors) = panels(2)
    plane.plot(exact.real, exact.imag, "o", color=GREY, markerfacecolor="none", markersize=11, label="exact")
    for k, method in enumerate(mean):
        plane.plot(*np.transpose(runs[method][0]["values"]), linestyle="", label=method, **look(k))
        errors.semilogy(range(1, len(exact) + 1), positive(mean[method]["eigenvalue"][-1]), **look(k))
    plane.set(xlim=(1.15 * exact.real.min(), 0.2), ylim=(-0.3, 1.2 * exact.imag.max() + 0.3))
    plane.set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    errors.set(xlabel="mode", ylabel=f"{KINDS['eigenvalue']}, $T$ = {times[-1]}")
    integer_ticks(errors)
    legend(plane)
    yield "spectrum", figure

    for kind, label in KINDS.items():
        figure, axes = panels(3)
        # The left steady state is the identity, which every left space holds.
        for j, panel in enumerate(axes, start=kind == "left"):
            for k, (method, found) in enumerate(mean.items()):
                panel.semilogy(times, positive(found[kind][:, j]), label=method, **look(k))
            panel.set(xlabel="$T$", ylabel=f"{mode_label(j)}, {label}")
        if kind == "right":
            axes[0].semilogy(times, mean["paper"]["evolved"], "kx", label="evolved state")
        legend(axes[0])
        yield f"distance-{kind}", figure


def warm_up(options):
    model = model_of("warm-up", options.quick)

    def search(traceless: bool) -> list:
        guesses = WarmUp(
            Problem(model.generator()), "right", traceless, np.random.default_rng(0)
        ).iterations()
        return [(g.configurations, g.expectation.real, g.expectation.imag, g.bond_dimension) for g in guesses]

    figure, (expectation, bond) = panels(2)
    for k, kind in enumerate(["physical", "traceless"]):
        rows = kept(f"paper/warm-up-L{model.length}-{kind}", partial(search, kind == "traceless"))
        table(f"The {kind} start at L = {model.length}", ["configurations", "Re ⟨𝓛⟩", "Im ⟨𝓛⟩", "χ"], rows)
        sizes, real, _, chi = zip(*rows, strict=True)
        expectation.plot(sizes, real, label=kind, **look(k))
        bond.plot(sizes, chi, **look(k))
    expectation.set(xlabel="configurations", ylabel=r"Re $\langle\mathcal{L}\rangle$")
    bond.set(xlabel="configurations", ylabel=r"$\chi$")
    integer_ticks(expectation)
    integer_ticks(bond)
    legend(expectation)
    print("\nThe paper: the expectation improves steadily, while the bond dimension stays small.")
    yield "warm-up", figure
