"""XX chains with dephasing, closed or between two baths.

The matrix C_ij = ⟨c†_j c_i⟩ of the Jordan-Wigner fermions obeys a closed equation,

    dC/dt = X C + C X† + G − Γ ∘ C,    Γ_ij = (γ_i + γ_j) / 2 off the diagonal,

with X and G as for free fermions. Its eigenvalues are modes of sector 0. Those of four-point functions are
about twice as fast as the slowest, exactly so without exclusion. That is not a proof: only values below 1.4
times the gap are listed, and tests hold that against exact diagonalisation.
"""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from clik_hpc.models.model import Model
from solvable.chain import Solved, distinct, log_uniform, terms

_ONE_BODY_ONLY = 1.4
_LONGEST_DENSE = 24


def closed_xx(rng, length, trait):
    """At a fixed number of particles, whose steady state is the identity."""
    particles = int(rng.integers(max(length // 4, 1), length // 2 + 1))
    hamiltonian, jumps, generator = _chain(rng, length, trait, np.zeros(length))
    values = _slow_values(generator, length)
    values = np.delete(values, np.abs(values).argmin())
    pair = particles * (particles - 1) / (length * (length - 1))
    return Solved(
        Model("spin-1/2", length, particles=particles, hamiltonian=hamiltonian, jumps=jumps),
        distinct(values, -_ONE_BODY_ONLY * values.real.max()),
        {"density": "n[i]", "pair": "n[0] * n[1]"},
        {"density": np.full(length, particles / length), "pair": np.array(pair)},
    )


def driven_xx(rng, length, trait):
    gain, loss, ends = np.zeros(length), np.zeros(length), [0, -1]
    bias = rng.uniform(0.9, 1) if trait == "skewed" else rng.uniform(0.1, 0.6)
    coupling = rng.uniform(0.5, 2, 2)
    if trait == "close":
        coupling[1] = coupling[0] * (1 + log_uniform(rng, 1e-2, 2e-1))
    if trait == "tiny-gap":
        coupling *= log_uniform(rng, 1e-5, 1e-2)
    gain[ends], loss[ends] = coupling * [1 + bias, 1 - bias] / 2, coupling * [1 - bias, 1 + bias] / 2
    hamiltonian, jumps, generator = _chain(rng, length, trait, gain + loss)
    jumps += terms("sqrt({c}) * Sp[{i}]", gain) + terms("sqrt({c}) * Sm[{i}]", loss)
    correlations = scipy.sparse.linalg.spsolve(generator, -np.diag(gain).ravel() + 0j).reshape(length, length)
    values = _slow_values(generator, length)
    return Solved(
        Model("spin-1/2", length, hamiltonian=hamiltonian, jumps=jumps),
        distinct(values, -_ONE_BODY_ONLY * values.real.max()),
        {"density": "n[i]", "bond": "Sp[i] * Sm[i+1]"},
        {"density": np.diag(correlations), "bond": np.diag(correlations, -1)},
        sectors=(0,),
        observable_uncertainty=1e-11 + 1e-14 / -values.real.max(),
    )


def _chain(rng, length, trait, damping):
    hopping, energies = rng.uniform(0.8, 1.2, length - 1), rng.uniform(-0.2, 0.2, length)
    rates = (rng.uniform(0.2, 0.5) if trait == "weak" else rng.uniform(1, 4)) * rng.uniform(0.8, 1.2, length)
    if trait == "close":  # two like halves, nearly cut apart
        hopping[:], energies[:], rates[:] = 1, 0, rates[0]
        hopping[(length - 1) // 2] = rng.uniform(0.01, 0.04)
    if trait == "tiny-gap" and not damping.any():
        hopping[rng.integers(length - 1)] *= log_uniform(rng, 1e-3, 5e-2)
    h = np.diag(energies) + np.diag(hopping, 1) + np.diag(hopping, -1)
    x, one = scipy.sparse.csr_array(-1j * h - np.diag(damping) / 2), scipy.sparse.eye_array(length)
    dephasing = (np.add.outer(rates, rates) / 2 - np.diag(rates)).ravel()
    generator = (
        scipy.sparse.kron(x, one) + scipy.sparse.kron(one, x.conj()) - scipy.sparse.diags_array(dephasing)
    )
    hamiltonian = terms("{c} * n[{i}]", energies) + terms("{c} * (Sp[{i}] * Sm[{j}] + h.c.)", hopping)
    return hamiltonian, terms("sqrt({c}) * n[{i}]", rates), generator.tocsc()


def _slow_values(generator, length):
    """On a long chain those nearest to 0, which diffuse far more slowly than anything oscillates."""
    if length <= _LONGEST_DENSE:
        return np.linalg.eigvals(generator.toarray())
    start = np.random.default_rng(0).normal(size=length**2)
    return scipy.sparse.linalg.eigs(generator, 8, sigma=1e-3, v0=start, return_eigenvectors=False)
