"""Free fermions with gain and loss in the bulk.

With the losses Σ_i l_i c_i and the gains √g_i c†_i, the matrix C_ij = ⟨c†_j c_i⟩ obeys

    dC/dt = X C + C X† + G,    X = −i h − (Σ l* lᵀ + G) / 2,    G = diag(g).

The even modes are the sums over an even number of the eigenvalues of X and of X*, each used at most once.
"""

from itertools import combinations

import numpy as np
import scipy.linalg

from clik_hpc.models.model import Model
from solvable.chain import Solved, distinct, log_uniform, terms

_SLOWEST = 12  # of the 2L one-particle values, which enter the sums


def fermions(rng, length, trait):
    hopping, energies = (
        rng.uniform(0.15, 0.6) * rng.uniform(0.8, 1.2, length - 1),
        rng.uniform(-0.3, 0.3, length),
    )
    loss, gain = rng.uniform(0.8, 1.6, length), rng.uniform(0.1, 0.5, length)
    shared, phase = 0.0, 0.0
    if trait == "skewed":  # a loss that neighbours share makes the hopping non-reciprocal
        shared, phase = rng.uniform(0.6, 1.2), rng.uniform(0.6, 1.4)
        hopping[:], energies[:], gain[:] = rng.uniform(0.1, 0.25), 0, rng.uniform(0.05, 0.3)
        loss[:], loss[[0, -1]] = 0, shared
    elif trait == "close":  # a slow mode at each end
        loss[0], gain[0] = 0.2 * loss[0], 0.2 * gain[0]
        hopping, energies, loss, gain = (_mirrored(x) for x in (hopping / 2, energies, loss, gain))
        loss[0] *= 1 + log_uniform(rng, 3e-3, 1e-1)
    elif trait == "tiny-gap":  # an end that is barely coupled to anything
        small = log_uniform(rng, 1e-7, 1e-3)
        hopping[-1], loss[-1], gain[-1] = hopping[-1] * np.sqrt(small), loss[-1] * small, gain[-1] * small
    else:  # a few sites relax more slowly, or the slow modes would be a band
        slow, weakness = (
            rng.choice(length, 2, replace=False),
            rng.uniform(0.05, 0.2) if trait == "weak" else 1,
        )
        loss[slow], gain[slow] = 0.3 * loss[slow], 0.3 * gain[slow]
        loss, gain = weakness * loss, weakness * gain
    bonds = np.sqrt(shared) * (
        np.eye(length - 1, length) + np.exp(1j * phase) * np.eye(length - 1, length, 1)
    )
    h = np.diag(energies) - np.diag(hopping, 1) - np.diag(hopping, -1)
    damping = -1j * h - (bonds.conj().T @ bonds + np.diag(loss + gain)) / 2
    correlations = scipy.linalg.solve_continuous_lyapunov(damping, -np.diag(gain) + 0j)
    jumps = terms("sqrt({c}) * c[{i}]", loss) + terms("sqrt({c}) * cdag[{i}]", gain)
    jumps += [f"sqrt({shared!r}) * (c[i] + exp(1j * {phase!r}) * c[i+1])"] * bool(shared)
    hamiltonian = terms("{c} * n[{i}]", energies) + terms("-{c} * (cdag[{i}] * c[{j}] + h.c.)", hopping)
    modes = _even_sums(_tridiagonal_values(damping))
    return Solved(
        Model("fermion", length, hamiltonian=hamiltonian, jumps=jumps),
        modes,
        {"density": "n[i]", "bond": "cdag[i] * c[i+1]"},
        {"density": np.diag(correlations), "bond": np.diag(correlations, -1)},
        observable_uncertainty=1e-11 + 1e-14 / -modes[0].real,
    )


def _mirrored(values):
    return np.where(np.arange(len(values)) < len(values) / 2, values, values[::-1])


def _tridiagonal_values(matrix):
    """From the similar symmetric matrix, which has no skin effect."""
    beside = np.sqrt(np.diag(matrix, 1) * np.diag(matrix, -1))
    return np.linalg.eigvals(np.diag(np.diag(matrix)) + np.diag(beside, 1) + np.diag(beside, -1))


def _even_sums(values):
    """All that are slower than any sum which is left out."""
    both = np.append(values, values.conj())
    both = both[np.argsort(-both.real)]
    sums = [sum(chosen) for count in (2, 4) for chosen in combinations(both[:_SLOWEST], count)]
    left_out = [both[:6].sum(), *(both[0] + both[_SLOWEST : _SLOWEST + 1])]
    return distinct(sums, min(-value.real for value in left_out) * (1 - 1e-6))
