"""The steady state alone, to a relative tolerance: of chains between two baths, and under a faint drive."""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov
from scipy.sparse import diags_array, eye_array, kron
from scipy.sparse.linalg import spsolve
from solvable import Solved
from solvable.chain import log_uniform, terms

from clik_hpc import Model, solve_exact
from clik_hpc.contract.settings import Solver
from families.family import Family, family

SPINS = {"z": "Z[i]", "current": "2 * (X[i] * Y[i+1] - Y[i] * X[i+1])"}
_NO_MODES = np.array([])


def _baths(rng, length, lower="Sm", raise_="Sp"):
    """The label, the jumps, and each site's gain and loss."""
    mean, bias = rng.choice([0.5, rng.uniform(0.15, 0.85)]), rng.choice([1e-4, 0.02, 0.3, 0.9])
    densities, rates = mean + np.array([1, -1]) * bias * min(mean, 1 - mean), rng.uniform(1, 4, 2)
    gain, loss = np.zeros((2, length))
    gain[[0, -1]], loss[[0, -1]] = rates * densities, rates * (1 - densities)
    jumps = terms(f"sqrt({{c}}) * {raise_}[{{i}}]", gain) + terms(f"sqrt({{c}}) * {lower}[{{i}}]", loss)
    return f"density {mean:.2f}, bias {bias:g}", jumps, gain, loss


def driven_free(rng, length):
    """Free fermions in random fields, perhaps with dephasing. C = ⟨c†c⟩ obeys a closed equation."""
    label, jumps, gain, loss = _baths(rng, length, "c", "cdag")
    disorder, dephasing = rng.choice([0, 0.3, 1.5]), float(rng.choice([0, log_uniform(rng, 0.05, 2)]))
    fields = disorder * rng.uniform(-1, 1, length) + rng.choice([0, 20])
    hamiltonian = ["cdag[i] * c[i+1] + h.c.", *terms("{c} * n[{i}]", fields)]
    jumps += [f"sqrt({dephasing!r}) * n[i]"] * bool(dephasing)
    hops = np.full(length - 1, 1j)
    damped = diags_array([hops, 1j * fields - (gain + loss) / 2, hops], offsets=[-1, 0, 1])
    unit, apart = eye_array(length), diags_array(1 - np.eye(length).ravel())
    matrix = kron(damped, unit) + kron(unit, damped.conj()) - dephasing * apart
    c = spsolve(matrix.tocsc(), -np.diag(gain).ravel()).reshape(length, length)
    observables = {"n": "n[i]", "current": "1j * (cdag[i] * c[i+1] - cdag[i+1] * c[i])"}
    expectations = {"n": c.diagonal().real, "current": -2 * c.diagonal(1).imag}
    model = Model("fermion", length, hamiltonian=hamiltonian, jumps=jumps)
    truth = Solved(model, _NO_MODES, observables, expectations, observable_uncertainty=1e-13)
    return f"{label}, disorder {disorder:g}, dephasing {dephasing:.2g}", truth


def driven_xxz(rng, length):
    """In staggered or random fields, by exact diagonalisation. Some observables reach beyond neighbours."""
    label, jumps, *_ = _baths(rng, length)
    delta, field = rng.uniform(0.3, 2), rng.choice([0, 0.5, 1.5])
    fields = field * rng.choice([(-1.0) ** np.arange(length), rng.uniform(-1, 1, length)])
    hamiltonian = [
        f"X[i] * X[i+1] + Y[i] * Y[i+1] + {delta!r} * Z[i] * Z[i+1]",
        *terms("{c} * Z[{i}]", fields),
    ]
    model = Model("spin-1/2", length, hamiltonian=hamiltonian, jumps=jumps)
    observables = SPINS | {"zz": "Z[i] * Z[j]", "far": "Sp[i] * Sm[j]"}
    exact = solve_exact(model, modes=0, tolerance=1e-8, observables=observables).observables
    truth = Solved(model, _NO_MODES, observables, {name: np.array(each) for name, each in exact.items()})
    return f"{label}, Δ = {delta:.2f}, field {field:g}", replace(truth, observable_uncertainty=1e-10)


def driven_xy(rng, length):
    """An XY chain in random fields, which conserves no number, with one bath or two.

    In Majorana operators w, H = Σ w h w and each jump is l · w. The covariance C_ab = i ⟨[w_a, w_b]⟩ / 2 then
    obeys Xᵀ C + C X = 4 Im M, with M = Σ l l† and X = 2 Re M − 4i h.
    """
    label, _, gain, loss = _baths(rng, length)
    if rng.random() < 0.2:
        gain[-1] = loss[-1] = 0
    anisotropy, disorder = rng.uniform(0.2, 1), rng.choice([0, 0, 0.5, 3])
    fields = rng.uniform(0.2, 1.8) + disorder * rng.uniform(-1, 1, length)
    xx, yy, sites = (1 + anisotropy) / 2, (1 - anisotropy) / 2, np.arange(length)
    h = np.zeros((2 * length, 2 * length), complex)
    h[2 * sites, 2 * sites + 1] = -0.5j * fields
    h[2 * sites[:-1] + 1, 2 * sites[1:]], h[2 * sites[:-1], 2 * sites[1:] + 1] = -0.5j * xx, 0.5j * yy
    up = np.array([[1, -1j], [1j, 1]]) / 4
    m = np.kron(np.diag(gain), up) + np.kron(np.diag(loss), up.conj())
    drift = (2 * m.real - 4j * (h - h.T)).real
    c = solve_continuous_lyapunov(drift.T, 4 * m.imag)
    hamiltonian = [f"{xx!r} * X[i] * X[i+1] + {yy!r} * Y[i] * Y[i+1]", *terms("{c} * Z[{i}]", fields)]
    jumps = terms("sqrt({c}) * Sp[{i}]", gain) + terms("sqrt({c}) * Sm[{i}]", loss)
    model = Model("spin-1/2", length, hamiltonian=hamiltonian, jumps=jumps)
    expectations = {"z": -c.diagonal(1)[::2], "xx": -c.diagonal(1)[1::2]}
    values = -np.linalg.eigvals(drift)
    observables, uncertainty = {"z": "Z[i]", "xx": "X[i] * X[i+1]"}, 1e-14 / max(-values.real.max(), 1e-15)
    truth = Solved(model, _NO_MODES, observables, expectations, observable_uncertainty=uncertainty)
    return f"{label}, {np.count_nonzero(gain)} baths, disorder {disorder:g}", truth


def driven_ising(rng, length):
    """An Ising chain in a tilted field, which carries only heat, by exact diagonalisation."""
    label, jumps, *_ = _baths(rng, length)
    across, along = (
        rng.uniform(0.5, 2),
        rng.uniform(0.2, 1.5) + rng.choice([0, 1]) * rng.uniform(-1, 1, length),
    )
    hamiltonian = ["Z[i] * Z[i+1]", f"{across!r} * X[i]", *terms("{c} * Z[{i}]", along)]
    model = Model("spin-1/2", length, hamiltonian=hamiltonian, jumps=jumps)
    observables = {"z": "Z[i]", "x": "X[i]", "zz": "Z[i] * Z[j]"}
    exact = solve_exact(model, modes=0, tolerance=1e-8, observables=observables).observables
    truth = Solved(model, _NO_MODES, observables, {name: np.array(each) for name, each in exact.items()})
    return f"{label}, fields {across:.2f} and {along.mean():.2f}", replace(
        truth, observable_uncertainty=1e-10
    )


def fully_driven(length, delta, rate):
    """The XXZ chain with only a gain at one end and a loss at the other, whose state is ρ = S S†.

    S is a product of matrices (Prosen, Phys. Rev. Lett. 107, 137201), with Δ = cos η and
    tan ηs = i rate / 4 sin η.
    """
    eta, k = np.arccos(delta + 0j) or 1e-6, np.arange(length // 2 + 2)
    spin = np.arctan(0.25j * rate / np.sin(eta)) / eta
    s = np.zeros((2, 2, len(k), len(k)), complex)
    s[0, 0] = s[1, 1] = np.diag(np.cos((spin - k) * eta))
    s[0, 1], s[1, 0] = np.diag(np.sin(k[1:] * eta), 1), np.diag(np.sin((2 * spin - k[:-1]) * eta), -1)
    s /= np.sin(eta)  # or it would underflow at Δ = 1
    site = np.einsum("acij,bckl->abikjl", s, s.conj()).reshape(2, 2, len(k) ** 2, -1)
    heads, tails = [np.eye(len(k) ** 2)[0]], [np.eye(len(k) ** 2)[0]]
    for _ in range(length):
        heads.append(heads[-1] @ (site[0, 0] + site[1, 1]))
        tails.insert(0, (site[0, 0] + site[1, 1]) @ tails[0])
    z = [heads[j] @ (site[0, 0] - site[1, 1]) @ tails[j + 1] / tails[0][0] for j in range(length)]
    expectations = {"z": np.real(z), "current": np.full(length - 1, rate * (1 - z[0].real))}
    hamiltonian = f"X[i] * X[i+1] + Y[i] * Y[i+1] + {delta!r} * Z[i] * Z[i+1]"
    jumps = [f"sqrt({rate!r}) * Sp[0]", f"sqrt({rate!r}) * Sm[{length - 1}]"]
    model = Model("spin-1/2", length, hamiltonian=hamiltonian, jumps=jumps)
    return Solved(model, _NO_MODES, SPINS, expectations, observable_uncertainty=1e-9)


def driven_fully(rng, length):
    delta, rate = rng.uniform(0.2, 1.4), rng.uniform(1, 4)
    return f"Δ = {delta:.2f}, rate {rate:.2f}", fully_driven(length, delta, rate)


def faint(rng, length):
    """Kerr cavities, probed at one end. The ket is perturbation theory in the drive f, to a relative f²."""
    f, kerr, detuning = log_uniform(rng, 1e-6, 1e-5), rng.uniform(0.2, 2), rng.uniform(-1, 1)
    loss = np.full(length, log_uniform(rng, 0.03, 1))
    loss[[0, -1]] = rng.uniform(1, 3, 2)
    single = np.diag(detuning - 0.5j * loss) + np.eye(length, k=1) + np.eye(length, k=-1)
    one, unit = -np.linalg.inv(single)[0], np.eye(length)
    # ⟨b_i b_j⟩ is symmetric, and feels 2U where i = j.
    double = np.kron(single, unit) + np.kron(unit, single) + 2 * kerr * np.diag(unit.ravel())
    two = -np.linalg.solve(double, np.kron(unit[0], one) + np.kron(one, unit[0])).reshape(length, length)
    hamiltonian = ["bdag[i] * b[i+1] + h.c.", f"{detuning!r} * n[i] + {kerr!r} * bdag[i]**2 * b[i]**2"]
    hamiltonian += [f"{f!r} * (b[0] + h.c.)"]
    model = Model(
        "boson", length, max_occupation=2, hamiltonian=hamiltonian, jumps=terms("sqrt({c}) * b[{i}]", loss)
    )
    observables = {"b": f"b[i] / {f!r}", "n": f"n[i] / {f**2!r}", "pairs": f"bdag[i]**2 * b[i]**2 / {f**4!r}"}
    expectations = {"b": one, "n": np.abs(one) ** 2, "pairs": np.abs(two.diagonal()) ** 2}
    truth = Solved(model, _NO_MODES, observables, expectations, observable_uncertainty=1e-7)
    return f"f = {f:.1e}, U = {kerr:.2f}, bulk loss {loss[1]:.2f}", truth


def _steady_only(make, lengths, tiny):
    general = family(make, lengths, tolerances=(3e-2, 1e-2, 3e-3))

    def draw(seed, length=None):
        trial = general.draw(seed, length)
        return replace(trial, solver=Solver(modes=0, relative_tolerance=trial.solver.tolerance))

    return Family(general.name, draw, tiny=tiny)


FAMILIES = [
    _steady_only(driven_free, (8, 12, 16, 24), 4),
    _steady_only(driven_xxz, (7,), None),
    _steady_only(driven_xy, (8, 12, 16, 24), 4),
    _steady_only(driven_ising, (6,), None),
    _steady_only(driven_fully, (8, 10, 12), 4),
    _steady_only(faint, (4, 5, 6, 7), 3),
]
