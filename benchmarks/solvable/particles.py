"""One or two particles on many sites, whose sparse generator is small enough to diagonalise."""

import numpy as np

from clik_hpc.exact.solve import solve_exact
from clik_hpc.models.model import Model
from solvable.chain import Solved, log_uniform, terms


def one_particle(rng, length, trait):
    """Coherent hopping with dephasing, and incoherent hopping that may be biased."""
    hopping, forward = rng.uniform(0.3, 1) * rng.uniform(0.8, 1.2, length - 1), np.full(length - 1, 0.3)
    backward = forward * rng.uniform(*(0.05, 0.4) if trait == "skewed" else (0.8, 1))
    dephasing, scale = rng.uniform(0.5, 2), rng.uniform(0.05, 0.2) if trait == "weak" else 1
    if trait == "skewed":
        hopping /= 3
    if trait == "tiny-gap":
        small, bond = log_uniform(rng, 1e-7, 1e-3), rng.integers(length - 1)
        hopping[bond], forward[bond], backward[bond] = np.sqrt(small), small, small
    jumps = terms("sqrt({c}) * Sp[{j}] * Sm[{i}]", scale * forward)
    jumps += [
        *terms("sqrt({c}) * Sp[{i}] * Sm[{j}]", scale * backward),
        f"sqrt({scale * dephasing!r}) * n[i]",
    ]
    hamiltonian = terms("{c} * (Sp[{i}] * Sm[{j}] + h.c.)", hopping)
    model = Model("spin-1/2", length, particles=1, hamiltonian=hamiltonian, jumps=jumps)
    return diagonalised(model, {"density": "n[i]", "bond": "Sp[i] * Sm[i+1]"})


def two_bosons(rng, length, trait):
    """The paper's model."""
    rate = rng.uniform(0.2, 0.5) if trait == "weak" else rng.uniform(1, 2)
    model = Model(
        "boson",
        length,
        particles=2,
        hamiltonian=["-(exp(1j * phase) * bdag[i+1] * b[i] + h.c.)", "U/2 * bdag[i]**2 * b[i]**2"],
        jumps=["sqrt(kappa) * (bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"],
        parameters={
            "U": rng.uniform(0, 2),
            "kappa": rate,
            "phase": rng.uniform(0, 0.3) * (trait == "skewed"),
        },
    )
    return diagonalised(model, {"density": "n[i]", "coherence": "bdag[0] * b[i]"})


def diagonalised(model, observables, modes=4):
    """Exact diagonalisation shares no numerics with matrix product states."""
    result = solve_exact(model, modes=modes, tolerance=1e-6, observables=observables)
    assert result.unique_steady_state
    found = result.observables
    return Solved(
        model,
        np.array([mode.eigenvalue for mode in result.modes[1:]]),
        observables,
        {name: np.add(each.re, 1j * np.array(each.im)) for name, each in found.items()},
        mode_uncertainty=result.modes[1].error,
        observable_uncertainty=max(np.max(each.error) for each in found.values()),
    )
