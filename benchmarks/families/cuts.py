"""Oscillators and baths whose cut is left out, given too low, or given amply, by the seed's remainder of 3.

The exact answers are those of the model that is not cut: QuTiP's at an ample cut, or closed forms.
"""

import zlib

import numpy as np
import qutip
import scipy.linalg
import scipy.special
from qutip.solver.heom import HEOMSolver
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import eigs, spsolve
from solvable.chain import Solved, distinct, log_uniform

from clik_hpc import Bath, Model
from clik_hpc.contract.settings import Solver
from clik_hpc.job.point import Point
from families.family import Family, Trial

WAYS = ("left out", "too low", "ample")
PHOTONS = {"n": "n[0]", "b": "b[0]"}


def by_choice(trial, cpu_seconds=None, rounds=None):
    """As `clik exact` does it. The cuts are chosen and counted in the same way in `clik run`."""
    model = trial.truth.model
    observables = {name: model.observable(text) for name, text in trial.truth.observables.items()}
    return Point(model, trial.solver, observables).solved_exactly()[1]


def _slow_modes(generator, frequencies):
    """All of a small matrix; and of a large one, those near these frequencies."""
    if generator.shape[0] <= 700:
        return np.linalg.eigvals(generator.toarray())
    start = np.ones(generator.shape[0])
    near = [
        eigs(generator, 10, sigma=0.01 + 1j * w, v0=start, return_eigenvectors=False) for w in frequencies
    ]
    values = np.concatenate(near)
    values = values.real + 1j * np.abs(values.imag)
    return values[~np.tril(np.abs(values[:, None] - values) < 1e-9, -1).any(axis=1)]


def _answers(generator, operators, frequencies, sizes=None):
    """The slow modes and the expectations, where the vector begins with the columns of ρ."""
    generator = csc_array(generator.to("csr").data_as("csr_matrix"))
    if sizes is not None:
        generator = csc_array(diags_array(1 / sizes) @ generator @ diags_array(sizes))
    values = _slow_modes(generator, frequencies)
    levels = operators[0].shape[0]
    regular, source = generator.tolil(), np.zeros(generator.shape[0])
    regular[0, :], source[0] = 0, 1
    regular[0, np.arange(levels) * (levels + 1)] = 1
    state = spsolve(regular.tocsc(), source)[: levels**2].reshape(levels, levels).T
    modes = distinct(np.delete(values, np.abs(values).argmin()), most=4)
    return modes, np.array([np.trace(each.full() @ state) for each in operators])


def _truth(model, observables, solve, ample):
    """`solve(cut)` gives the answers, and their change from a lower cut is their uncertainty."""
    (modes, values), (near_modes, near_values) = solve(ample + max(ample // 5, 2)), solve(ample)
    moved = np.abs(modes[:2, None] - near_modes).min(axis=1).max()
    expectations = dict(zip(observables, values, strict=True))
    return Solved(
        model,
        modes,
        observables,
        expectations,
        None,
        moved + 1e-12,
        np.abs(values - near_values).max() + 1e-7,
    )


def _cut(rng, way, ample, lowest=2):
    return {"left out": None, "too low": int(rng.integers(lowest, 0.6 * ample)), "ample": ample}[way]


def _oscillator(rng, way, ample, written, terms, frequencies):
    """`terms(b)` gives QuTiP's Hamiltonian and jumps, and `written` the same as expressions."""

    def solve(cut):
        b = qutip.destroy(cut + 1)
        return _answers(qutip.liouvillian(*terms(b)), [b.dag() * b, b], frequencies)

    hamiltonian, jumps = written
    model = Model("boson", 1, max_occupation=_cut(rng, way, ample), hamiltonian=hamiltonian, jumps=jumps)
    return _truth(model, PHOTONS, solve, ample)


def _kerr(rng, way, ample, detuning, kerr, drive, warm):
    written = (
        f"{-detuning} * n[0] + {kerr / 2} * bdag[0]**2 * b[0]**2 + {drive} * (b[0] + bdag[0])",
        [f"sqrt({1 + warm}) * b[0]", f"sqrt({warm}) * bdag[0]"],
    )

    def terms(b):
        hamiltonian = -detuning * b.dag() * b + kerr / 2 * b.dag() ** 2 * b**2 + drive * (b + b.dag())
        return hamiltonian, [np.sqrt(1 + warm) * b, np.sqrt(warm) * b.dag()]

    truth = _oscillator(rng, way, ample, written, terms, np.arange(0, abs(detuning) + 5, 2.5))
    return f"Δ = {detuning:.2f}, U = {kerr:.3f}, F = {drive:.2f}, n̄ = {warm:.2f}", truth


def driven(rng, way):
    """One state, coherent or warm, on the side of the resonance where the Kerr term cannot make two."""
    n, warm = log_uniform(rng, 0.3, 12), rng.choice([0, rng.uniform(0.05, 0.5)]).item()
    detuning, kerr = -rng.uniform(0, 1.5), log_uniform(rng, 0.01, 0.3)
    drive = float(np.sqrt(n * ((kerr * n - detuning) ** 2 + 0.25)))
    return _kerr(
        rng, way, round(n + 7 * np.sqrt(n * (1 + 2 * warm)) + 10 + 25 * warm), detuning, kerr, drive, warm
    )


def bistable(rng, way):
    """A bright branch at n = 8 to 26, which a low cut does not see. The gap is the switching rate."""
    n, detuning = rng.uniform(8, 22), rng.uniform(2.5, 5.5)
    least, most = np.sqrt(n) / 2, np.sqrt(4 * n / 27) * detuning
    drive = float(least + rng.uniform(0.05, 0.8) * (most - least))
    return _kerr(rng, way, round(2 * n + 16), detuning, detuning / n, drive, 0.0)


def cat(rng, way):
    """Held by two-photon loss. The gap is the rate of bit flips, which falls exponentially with the size."""
    size, loss, detuning = rng.uniform(1.5, 6), log_uniform(rng, 0.01, 0.2), rng.uniform(0.02, 0.3)
    written = f"{detuning} * n[0]", [f"b[0]**2 - {size}", f"sqrt({loss}) * b[0]"]

    def terms(b):
        return detuning * b.dag() * b, [b**2 - size, np.sqrt(loss) * b]

    return f"α² = {size:.2f}", _oscillator(rng, way, round(4 * size + 16), written, terms, [0])


def laser(rng, way):
    """A van der Pol oscillator: a limit cycle and no fixed point, whose slowest mode is its phase."""
    n, frequency, kerr = rng.uniform(2, 18), rng.uniform(0, 20), rng.uniform(0, 0.03)
    written = (
        f"{frequency} * n[0] + {kerr} * n[0]**2",
        ["sqrt(1.2) * bdag[0]", "sqrt(0.2) * b[0]", f"b[0]**2 / sqrt({2 * n})"],
    )

    def terms(b):
        number = b.dag() * b
        jumps = [np.sqrt(1.2) * b.dag(), np.sqrt(0.2) * b, b**2 / np.sqrt(2 * n)]
        return frequency * number + kerr * number**2, jumps

    frequencies = (frequency + 2 * kerr * n) * np.arange(4)
    return f"n = {n:.1f}", _oscillator(rng, way, round(n + 9 * np.sqrt(n) + 10), written, terms, frequencies)


def blockade(rng, way):
    """A qubit blocks a driven cavity, until the cavity jumps to a bright state that saturates it."""
    n, coupling, detuning = rng.uniform(4, 12), rng.uniform(4, 9), rng.uniform(0.3, 1.0)
    drive, decay, ample = (
        float(np.sqrt(n) / 2 * rng.uniform(1, 1.2)),
        log_uniform(rng, 0.02, 0.3),
        round(2 * n + 16),
    )
    hamiltonian = [f"{-detuning} * n[i]", f"{coupling} * bdag[0] * Sm[1] + {drive} * b[0] + h.c."]
    keys = {"hamiltonian": hamiltonian, "jumps": ["b[0]", f"sqrt({decay}) * Sm[1]"]}

    def solve(cut):
        b, lower = qutip.destroy(cut + 1) & qutip.qeye(2), qutip.qeye(cut + 1) & qutip.sigmam()
        half = coupling * b.dag() * lower + drive * b - detuning / 2 * (b.dag() * b + lower.dag() * lower)
        generator = qutip.liouvillian(half + half.dag(), [b, np.sqrt(decay) * lower])
        return _answers(generator, [b.dag() * b, b], [0, *(coupling + np.array([-1.5, 1.5]))])

    model = Model(["boson", "spin-1/2"], 2, max_occupation=_cut(rng, way, ample), **keys)
    return f"g = {coupling:.1f}, F = {drive:.2f}", _truth(model, PHOTONS, solve, ample)


def bath(rng, way):
    """A qubit in a strong bath: one slow real exponent, two real ones, or a complex one."""
    kind, bias = rng.integers(3), rng.uniform(0.2, 1)
    rate = rng.uniform(0.5, 1.2)
    strength = rng.uniform(0.3, 1.5) * rate
    amplitudes, rates, ample = [
        ([complex(2 * strength, -0.25 * strength)], [rate], 36),
        ([complex(strength / 2, -0.1 * strength), 0.2], [rate, 4 * rate], 13),
        ([strength / 4], [complex(rate, rng.uniform(0.5, 2))], 12),
    ][kind]
    hamiltonian = bias * qutip.sigmaz() + 0.5 * qutip.sigmax()

    def solve(depth):
        halves, own = np.array(amplitudes, complex) / 2, np.array(rates, complex)
        both = [*own, *own.conj()]
        environment = qutip.ExponentialBosonicEnvironment(
            [*halves, *halves.conj()], both, [*(-1j * halves), *(1j * halves.conj())], both
        )
        hierarchy = HEOMSolver(hamiltonian, (environment, qutip.sigmaz()), depth)
        # QuTiP's level n is of size √n!, which would cost a deep hierarchy's eigenvalues all their digits.
        sizes = np.repeat(np.sqrt(scipy.special.factorial(hierarchy.ados.labels).prod(axis=1)), 4)
        return _answers(hierarchy.rhs(0), [qutip.sigmaz(), qutip.sigmax()], [0], sizes)

    coupled = Bath("Z[0]", amplitudes=amplitudes, rates=rates, depth=_cut(rng, way, ample, lowest=1))
    model = Model("spin-1/2", 1, hamiltonian=f"{bias} * Z[0] + 0.5 * X[0]", baths=coupled)
    label = f"c = {np.round(amplitudes, 2)}, ν = {np.round(rates, 2)}"
    return label, _truth(model, {"z": "Z[0]", "x": "X[0]"}, solve, ample)


def cavities(rng, way):
    """Three or four linear cavities, too many to be solved whole at a higher cut. The state is Gaussian."""
    length = 4 if way == "too low" and rng.random() < 0.5 else 3
    hopping, detuning = rng.uniform(0.3, 1.5), rng.uniform(-1, 1, length)
    loss = rng.uniform(0.6, 1.4, length) * (
        np.arange(length) % (length - 1) == 0 if rng.random() < 0.3 else 1
    )
    drive = np.ones(length) if rng.random() < 0.5 else np.eye(length)[0]
    drift = (
        -1j * (np.diag(detuning) + hopping * (np.eye(length, k=1) + np.eye(length, k=-1))) - np.diag(loss) / 2
    )
    alpha = np.linalg.solve(drift, 1j * drive)
    size = np.sqrt(log_uniform(rng, 0.01, 0.3) if way == "too low" else log_uniform(rng, 1e-4, 3e-3))
    scale, gain = size / np.abs(alpha).max(), loss * size**2 * rng.choice([0, 0.3]) * rng.random(length)
    warmth = scipy.linalg.solve_continuous_lyapunov(drift, -np.diag(gain)).diagonal().real
    model = Model(
        "boson",
        length,
        max_occupation={"left out": None, "too low": 6 - length, "ample": 3}[way],
        hamiltonian=["w[i] * n[i]", f"{hopping} * bdag[i] * b[i+1] + h.c.", "f[i] * (b[i] + h.c.)"],
        jumps=["sqrt(down[i]) * b[i]", "sqrt(up[i]) * bdag[i]"],
        parameters={"w": detuning, "f": scale * drive, "down": loss + gain, "up": gain},
    )
    single = np.linalg.eigvals(drift)
    every = np.concatenate([single, single.conj()])
    modes = distinct(np.concatenate([every, np.add.outer(every, every).ravel()]), most=3)
    expectations = {"n": np.abs(scale * alpha) ** 2 + warmth, "b": scale * alpha}
    return f"n = {size**2:.2g}, J = {hopping:.2f}", Solved(
        model, modes, {"n": "n[i]", "b": "b[i]"}, expectations
    )


def _family(make):
    name = f"cut-{make.__name__}"

    def draw(seed):
        rng, way = np.random.default_rng([seed, zlib.crc32(name.encode())]), WAYS[seed % 3]
        solver = Solver(modes=int(rng.integers(3)), tolerance=float(rng.choice([1e-2, 1e-3, 1e-3])))
        label, truth = make(rng, way)
        return Trial(f"{way}; {label}", truth, solver)

    return Family(name, draw, by_choice)


FAMILIES = [*map(_family, (driven, bistable, cat, laser, blockade, bath, cavities))]
