"""Spins that only lose excitations, with the matrix of rates G, under a Hamiltonian that conserves them.

The generator is then triangular. Its eigenvalues are −i(E_a − E_b*), where E are those of the effective
Hamiltonian H − (i/2) Σ G_ab S⁺_a S⁻_b. For one excitation that is an L × L matrix. Two or more add at least
the smallest eigenvalue of G to a mode's rate.
"""

from itertools import combinations, pairwise

import numpy as np
from solvable.chain import distinct, log_uniform

from families.family import family
from families.spins import LENGTHS, Spins

_KEEP_SYMMETRY = ("plain", "plain", "tilted")


def ring(rng, length):
    """A loss shared by sites one or two apart spares the waves ±k, which are degenerate."""
    spins = Spins(rng, length, _KEEP_SYMMETRY)
    reach = 1 if length % 2 else 2
    shift = np.roll(np.eye(length), 1, axis=1)
    shared = np.eye(length) + np.linalg.matrix_power(shift, reach)
    losses = [*np.sqrt(rng.uniform(0.5, 1)) * shared, *np.sqrt(rng.uniform(0.4, 0.8)) * np.eye(length)]
    hopping = rng.uniform(0.1, 0.5) * (shift + shift.T) + rng.uniform(1.1, 1.5) * np.eye(length)
    return f"reach {reach} {spins.frame}", _solved(spins, hopping, losses, rng.uniform(0, 0.5))


def zone_boundary(rng, length):
    """A loss shared by neighbours spares the wave that alternates in sign."""
    spins = Spins(rng, length)
    shared = np.eye(length - 1, length) + np.eye(length - 1, length, 1)
    losses = [*np.sqrt(rng.uniform(0.7, 1.5)) * shared, *np.sqrt(rng.uniform(0.1, 0.4)) * np.eye(length)]
    return spins.frame, _solved(spins, _chain(rng, length, 0.5), losses, rng.uniform(0, 0.5))


def twin_traps(rng, length):
    """Two slow sites far apart, whose rates differ by 0.01% to 5%."""
    spins, margin = Spins(rng, length), rng.integers(length // 4)
    rates, hopping = np.full(length, rng.uniform(1.2, 2)), _chain(rng, length, 0.15)
    split = log_uniform(rng, 1e-4, 5e-2)
    rates[[margin, -1 - margin]] = rng.permutation([1, 1 + split]) * rng.uniform(0.2, 0.4)
    hopping[margin, margin] += rng.uniform(0, 0.1) * (rng.random() < 0.3)
    return f"split {split:.0e} {spins.frame}", _solved(spins, hopping, np.diag(np.sqrt(rates)), 0.3)


def odd_parity(rng, length):
    """Two sites that mirror each other share a loss, which spares their odd combination."""
    spins, site = Spins(rng, length, _KEEP_SYMMETRY), rng.integers(length // 2)
    rates, shared = np.full(length, rng.uniform(1.2, 2)), np.zeros(length)
    rates[[site, -1 - site]], shared[[site, -1 - site]] = rng.uniform(0.2, 0.4), 1
    return spins.frame, _solved(spins, _chain(rng, length, 0.15), [shared, *np.diag(np.sqrt(rates))], 0.3)


def high_frequency(rng, length):
    """One slow site is detuned by 5 to 200 times the others' rate."""
    spins, site, detuning = Spins(rng, length), rng.integers(length), log_uniform(rng, 5, 200)
    rates, hopping = rng.uniform(0.9, 1.1, length), _chain(rng, length, 0.5)
    rates[site], hopping[site, site] = rng.uniform(0.2, 0.7), detuning
    return f"ω={detuning:.0f} {spins.frame}", _solved(spins, hopping, np.diag(np.sqrt(rates)), 0.3)


def spectator(rng, length):
    """One site exchanges nothing with its neighbours, feels them through n n, and hardly decays."""
    spins, site, rate = Spins(rng, length), rng.integers(length), log_uniform(rng, 1e-5, 1e-1)
    rates, hopping = rng.uniform(0.8, 1.2, length), _chain(rng, length, 0.5)
    hopping[site], hopping[:, site] = 0, 0
    rates[site], hopping[site, site] = rate, rng.uniform(0, 1) * (rng.random() < 0.7)
    return f"rate {rate:.0e} {spins.frame}", _solved(spins, hopping, np.diag(np.sqrt(rates)), 0.5)


def subradiant(rng, length):
    """Atoms along a waveguide. G is singular, so two and three excitations are diagonalised.

    More are taken to decay faster still, as they do on the chains that can be diagonalised whole.
    """
    phase, sites = np.pi * rng.uniform(0.1, 0.4), np.arange(length)
    hopping = np.sin(phase * np.abs(sites[:, None] - sites)) / 2
    losses = np.array([np.cos(phase * sites), np.sin(phase * sites)])
    effective = hopping - 0.5j * losses.T @ losses
    fastest = min(-np.linalg.eigvals(_hard_core(effective, count)).imag.max() for count in (2, 3))
    return f"k={phase / np.pi:.2f}π", _solved(Spins(rng, length, ["plain"]), hopping, losses, 0, fastest)


def exceptional(rng, length):
    """Identical atoms emit to the right only. The triangular matrix of one excitation is one Jordan block."""
    spins, order = Spins(rng, length, _KEEP_SYMMETRY), min(int(rng.integers(3, 2 * length)), length)
    guided, loss, detuning = rng.uniform(0.5, 1), rng.uniform(0.1, 0.5), rng.choice([0, rng.uniform(0, 1)])
    hamiltonian = [spins.hopping(a, b, 0.5j * guided) for a, b in combinations(range(order), 2)]
    hamiltonian += [detuning * n for n in spins.n if detuning]
    jumps = [np.sqrt(guided) * sum(spins.Sm[:order])]
    jumps += [np.sqrt(loss if k < order else 4) * spins.Sm[k] for k in range(length)]
    modes = [-(guided + loss) / 2 + 1j * detuning]
    return f"order {order} {spins.frame}", spins.emptied(spins.model(hamiltonian, jumps), modes)


def _chain(rng, length, most):
    """Uniform hopping, of up to this strength."""
    return most * rng.uniform(0.4, 1) * (np.eye(length, k=1) + np.eye(length, k=-1))


def _solved(spins, hopping, losses, interaction, fastest=None):
    """Each row of `losses` is a jump Σ row_k S⁻_k. The interaction n n acts between neighbours."""
    losses, length = np.array(losses), spins.length
    hamiltonian = [hopping[a, b] * spins.Sp[a] * spins.Sm[b] for a, b in np.argwhere(hopping).tolist()]
    bonds = [*pairwise(range(length)), *[(0, length - 1)] * bool(hopping[0, -1])]
    hamiltonian += [interaction * spins.n[a] * spins.n[b] for a, b in bonds if interaction]
    jumps = [sum(row[k] * spins.Sm[k] for k in np.flatnonzero(row)) for row in losses]
    rates = losses.T @ losses
    fastest = fastest or np.linalg.eigvalsh(rates)[0]
    single = np.linalg.eigvals(-1j * hopping - rates / 2)
    modes = distinct([*single, *(single[:, None] + single.conj()).ravel()], (1 - 1e-6) * fastest)
    both = np.append(single, single.conj())
    counted = {0: int(np.sum(np.abs(both - modes[0]) < 1e-11))} if modes[0].imag > 1e-6 else {}
    return spins.emptied(spins.model([sum(hamiltonian)], jumps), modes, multiplicities=counted)


def _hard_core(single, count):
    """The matrix of this many excitations, from that of one."""
    states = {frozenset(own): k for k, own in enumerate(combinations(range(len(single)), count))}
    matrix = np.zeros((len(states),) * 2, dtype=complex)
    for state, column in states.items():
        for start in state:
            for end in {start, *(set(range(len(single))) - state)}:
                matrix[states[state - {start} | {end}], column] += single[end, start]
    return matrix


FAMILIES = [
    family(subradiant, (6, 7, 8, 9, 10, 12), tolerances=[1e-2]),
    family(exceptional, (6, 7, 8, 9, 10, 12, 16)),
    family(ring, (6, 7, 8, 9, 11, 12, 15, 16)),
    *(family(make, LENGTHS) for make in (twin_traps, odd_parity, zone_boundary, high_frequency, spectator)),
]
