"""Exclusion processes: spins that only hop incoherently, so that the populations are a Markov chain.

Dephasing at the rate γ makes every coherence decay at γ / 2 or faster. Only slower modes are listed.
"""

from fractions import Fraction
from itertools import combinations

import numpy as np
import scipy.linalg
import scipy.optimize

from clik_hpc.models.model import Model
from solvable.chain import Solved, distinct, log_uniform, terms

_DEPHASING = 4.0
_COHERENCES = 0.99 * _DEPHASING / 2


def reflecting_asep(rng, length, trait):
    """Bond i is crossed forward at w_i and back at q w_i. The steady weights are Π q^(−x) over the particles.

    For any w the generator has the symmetry U_q(sl₂), so N particles have all levels of fewer. A level
    that first appears with more particles is no slower than the slowest that first appears with two.
    """
    particles, q = (
        int(rng.integers(2, length // 2 + 1)),
        rng.uniform(*(0.2, 0.6) if trait == "skewed" else (0.7, 0.95)),
    )
    rates = _bonds(rng, length - 1, trait)
    forward, backward = np.append(rates, 0), np.append(q * rates, 0)
    weights = -np.log(q) * np.arange(length)
    with_site = [weights[i] + _log_sums(np.delete(weights, i))[particles - 1] for i in range(length)]
    return Solved(
        _model(forward, backward, particles=particles),
        _reversible_modes(forward, backward, np.zeros(length)),
        {"density": "n[i]"},
        {"density": np.exp(np.array(with_site) - _log_sums(weights)[particles])},
    )


def ssep_ring(rng, length, trait):
    """Symmetric hopping on a ring, whose two slowest modes are split only by the disorder in the rates."""
    particles = int(rng.integers(2, length // 2 + 1))
    rates = 1 + (log_uniform(rng, 0.01, 0.1) if trait == "close" else 0.5) * rng.uniform(-1, 1, length)
    modes = _reversible_modes(rates, rates, np.zeros(length))
    return Solved(
        _model(rates, rates, particles=particles),
        modes[modes.real > 1.4 * modes[0].real],  # on a ring, levels need not rise with the particles
        {"density": "n[i]", "pair": "n[0] * n[1]"},
        {
            "density": np.full(length, particles / length),
            "pair": np.array(particles * (particles - 1) / (length * (length - 1))),
        },
    )


def open_ssep(rng, length, trait):
    """Between two reservoirs. Correlations of k sites evolve as k particles that the reservoirs absorb."""
    rates = np.append(_bonds(rng, length - 1, "plain" if trait == "tiny-gap" else trait), 0)
    absorption, fillings = np.zeros(length), np.zeros(length)
    absorption[[0, -1]] = rng.uniform(0.5, 2, 2) * (
        log_uniform(rng, 1e-6, 1e-2) if trait == "tiny-gap" else 1
    )
    if trait == "close":
        absorption[-1] = absorption[0] * (1 + log_uniform(rng, 1e-2, 2e-1))
    fillings[[0, -1]] = (1, 0) if trait == "skewed" else rng.uniform(0.1, 0.9, 2)
    modes, gain = _reversible_modes(rates, rates, absorption), absorption * fillings
    return Solved(
        _model(rates, rates, gain=gain, loss=absorption - gain),
        modes,
        {"density": "n[i]"},
        {"density": np.linalg.solve(_markov(rates, rates, absorption, 1)[0], -gain)},
        observable_uncertainty=1e-11 + 1e-14 / -modes[0].real,
    )


def open_tasep(rng, length, trait):
    """No modes. The steady weights are ⟨W| Π (D or E) |V⟩, with DE = D + E, ⟨W|αE = ⟨W| and βD|V⟩ = |V⟩."""
    alpha, beta = (Fraction(int(k), 64) for k in rng.integers(*(8, 30) if trait == "skewed" else (30, 64), 2))
    size = length // 2 + 2
    full = np.array(np.eye(size, dtype=int) + np.eye(size, k=1, dtype=int), object)
    empty = full.T.copy()
    full[0, :2], empty[0, 0] = (1 / beta, (alpha + beta - 1) / (alpha * beta)), 1 / alpha
    left = right = [np.array(np.eye(size, dtype=int)[0], object)]
    for _ in range(length):
        left, right = [*left, left[-1] @ (full + empty)], [*right, (full + empty) @ right[-1]]
    density = [left[i] @ full @ right[length - 1 - i] / left[-1][0] for i in range(length)]
    ends = np.eye(length)[[0, -1]]
    return Solved(
        _model(1 - ends[1], np.zeros(length), gain=float(alpha) * ends[0], loss=float(beta) * ends[1]),
        np.zeros(0, complex),
        {"density": "n[i]", "current": "n[i] * (1 - n[i+1])"},
        {
            "density": np.array(density, float),
            "current": np.full(length - 1, float(left[-2][0] / left[-1][0])),
        },
    )


def tasep_ring(rng, length, trait):
    """The gap at half filling, by the Bethe ansatz.

    The roots are Z_m = √(1 − r exp(iπ(2m − 1)/N)). The slowest mode replaces Z_N by −Z_1, which cancels
    Z_1, so that λ = (Σ Z_m − N) / 2 and r^N = 4^N Π |Z_m − 1| / |Z_m + 1|, both over m = 2 … N − 1.
    """
    particles, rate = length // 2, rng.uniform(0.5, 1.5)

    def roots(logarithm):
        return np.sqrt(1 - np.exp(logarithm + 1j * np.pi * (2 * np.arange(2, particles) - 1) / particles))

    def mismatch(logarithm):
        z = roots(logarithm)
        return particles * (logarithm - np.log(4)) - np.log(np.abs((z - 1) / (z + 1))).sum()

    value = (roots(scipy.optimize.brentq(mismatch, -1, 3, xtol=1e-15)).real.sum() - particles) / 2
    sites = 2 * particles
    return Solved(
        _model(np.full(sites, rate), np.zeros(sites), particles=particles),
        distinct([rate * value], _COHERENCES),
        {"density": "n[i]", "current": "n[0] * (1 - n[1])"},
        {"density": np.full(sites, 0.5), "current": np.array(particles / (2 * (sites - 1)))},
    )


def three_walkers(rng, length, trait):
    """Three particles driven round a disordered ring, from their whole Markov matrix."""
    forward = rng.uniform(0.5, 1.5, length)
    backward = rng.uniform(0.3, 1, length) * (0.2 if trait == "skewed" else 1)
    if trait == "skewed":  # they queue before a slow bond
        forward[-1], backward[-1] = log_uniform(rng, 1e-3, 1e-1), 0
    matrix, states = _markov(forward, backward, np.zeros(length), 3)
    values = np.linalg.eigvals(matrix)
    weights = np.linalg.solve(matrix + 1, np.ones(len(matrix)))
    return Solved(
        _model(forward, backward, particles=3),
        distinct(np.delete(values, np.abs(values).argmin()), _COHERENCES, most=4),
        {"density": "n[i]"},
        {"density": np.bincount(np.ravel(states), np.repeat(weights, 3))},
        mode_uncertainty=1e-9,
    )


def _log_sums(logarithms):
    """For each n, the logarithm of the sum over all choices of n sites of their weights' product."""
    sums = np.zeros(1)
    for logarithm in logarithms:
        sums = np.logaddexp(np.append(sums, -np.inf), np.append(-np.inf, sums + logarithm))
    return sums


def _bonds(rng, count, trait):
    rates = np.ones(count) if trait in ("close", "skewed") else rng.uniform(0.6, 1.4, count)
    if trait in ("close", "tiny-gap"):
        rates[count // 2] = log_uniform(rng, *(3e-4, 3e-3) if trait == "close" else (1e-7, 1e-3))
    return rates


def _model(forward, backward, *, particles=None, gain=(), loss=()):
    """Bond i joins the sites i and i + 1; the last closes the ring."""
    length = len(forward)
    jumps = terms(f"sqrt({{c}}) * Sp[{{j}} % {length}] * Sm[{{i}}]", forward)
    jumps += terms(f"sqrt({{c}}) * Sp[{{i}}] * Sm[{{j}} % {length}]", backward)
    jumps += terms("sqrt({c}) * Sp[{i}]", gain) + terms("sqrt({c}) * Sm[{i}]", loss)
    return Model("spin-1/2", length, particles=particles, jumps=[*jumps, f"sqrt({_DEPHASING}) * n[i]"])


def _markov(forward, backward, absorption, particles):
    """The generator of so many particles, and the sites that each of its states fills."""
    length = len(forward)
    states = list(combinations(range(length), particles))
    place, matrix = {state: k for k, state in enumerate(states)}, np.zeros((len(states), len(states)))
    for k, state in enumerate(states):
        for site in state:
            matrix[k, k] -= absorption[site]
            for goal, rate in (
                ((site + 1) % length, forward[site]),
                ((site - 1) % length, backward[site - 1]),
            ):
                if goal not in state:
                    matrix[place[tuple(sorted({*state, goal} - {site}))], k] += rate
                    matrix[k, k] -= rate
    return matrix, states


def _reversible_modes(forward, backward, absorption):
    """The levels of one particle, up to and with the slowest that needs two."""

    def levels(particles):
        matrix = _markov(forward, backward, absorption, particles)[0]
        symmetric = np.sqrt(matrix * matrix.T) + 2 * np.diag(np.diag(matrix))
        return scipy.linalg.eigvalsh(symmetric)[::-1][int(not absorption.any()) :]

    one, two = levels(1), levels(2)
    new = next(value for value in two if np.abs(one - value).min() > 1e-13)
    return distinct([*one, new], min(-new, _COHERENCES))
