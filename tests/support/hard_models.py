"""Small models that strain double precision, with answers from closed forms or from extended precision."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from clik_hpc.models.model import Model

_AS_CUT = "model.max_occupation"  # the exact answers are those of the boson as it is cut
WIDE = np.clongdouble
HAS_EXTENDED_PRECISION = np.finfo(np.longdouble).eps < 1e-18


@dataclass(frozen=True, eq=False)
class HardModel:
    model: Model
    gap: float
    observable: str
    expectation: np.ndarray | float


def cat_qubit(levels, size, drive=0.0):
    """Two-photon loss holds ±α, with α² = `size`. A `drive` breaks the parity."""
    jumps = [f"b[0]**2 - {size!r}", "b[0] / 8", "n[0] / 32"]
    hamiltonian = f"n[0] / 64 + {drive!r} * (1j * b[0] - 1j * bdag[0])"
    model = Model("boson", 1, max_occupation=levels, intended=_AS_CUT, hamiltonian=hamiltonian, jumps=jumps)
    b, one = _lowering(levels), np.eye(levels + 1)
    n = b.T @ b
    matrices = n / 64 + drive * 1j * (b - b.T), [b @ b - size * one, b / 8, n / 32]
    gap, state = _slowest(*matrices)
    return HardModel(model, gap, "b[0]", complex(np.trace(b @ state)))


def kerr(levels, detuning, nonlinearity, drive):
    hamiltonian = [f"-{detuning!r} * n[0]", f"{nonlinearity!r} / 2 * bdag[0]**2 * b[0]**2"]
    hamiltonian.append(f"{drive!r} * (b[0] + bdag[0])")
    model = Model("boson", 1, max_occupation=levels, intended=_AS_CUT, hamiltonian=hamiltonian, jumps="b[0]")
    b = _lowering(levels)
    n = b.T @ b
    gap, state = _slowest(-detuning * n + nonlinearity / 2 * (b.T @ n @ b) + drive * (b + b.T), [b])
    return HardModel(model, gap, "n[0]", complex(np.trace(n @ state)))


def spectator(fast):
    """A spin that relaxes at the rate 1.25 beside one that is driven and decays at `fast`."""
    hamiltonian = [f"{0.4 * fast} * Sx[0]", f"{0.2 * fast} * Sz[0] * Sz[1]", f"{0.04 * fast} * Sz[1]"]
    model = Model(
        "spin-1/2", 2, hamiltonian=hamiltonian, jumps=[f"sqrt({fast}) * Sm[0]", "Sm[1]", "Sp[1] / 2"]
    )
    return HardModel(model, 1.25, "Z[1]", -0.6)


def skin_effect(length, backward):
    """One particle that hops forward at the rate 1. Strong dephasing leaves a random walk between walls."""
    jumps = ["Sp[i+1] * Sm[i]", f"sqrt({backward!r}) * Sp[i] * Sm[i+1]", "n[i]"]
    model = Model("spin-1/2", length, particles=1, hamiltonian="n[i]", jumps=jumps)
    weights = backward ** np.arange(length)[::-1]
    gap = 1 + backward - 2 * np.sqrt(backward) * np.cos(np.pi / length)
    return HardModel(model, gap, "n[i]", weights / weights.sum())


def assert_resolved(result, case, tolerance=1e-3):
    """The observable is named `o`."""
    assert result.converged and result.unique_steady_state and not result.notes
    assert abs(result.gap.value - case.gap) <= result.gap.error <= tolerance * case.gap
    found = result.observables["o"]
    assert np.all(np.abs(np.add(found.re, 1j * np.array(found.im)) - case.expectation) <= found.error)
    assert np.max(found.error) <= tolerance


def _lowering(levels):
    return np.diag(np.sqrt(np.arange(1, levels + 1, dtype=np.longdouble)), 1).astype(WIDE)


def _slowest(hamiltonian, jumps):
    """The real rate nearest to 0 and the steady state, corrected by residuals in long doubles."""
    d = len(hamiltonian)
    drift = -1j * hamiltonian - sum(jump.conj().T @ jump for jump in jumps) / 2

    def apply(rho):
        return drift @ rho + rho @ drift.conj().T + sum(jump @ rho @ jump.conj().T for jump in jumps)

    pairs = [(drift, np.eye(d)), (np.eye(d), drift), *zip(jumps, jumps, strict=True)]
    matrix = sum(
        scipy.sparse.kron(*(scipy.sparse.csr_array(x.astype(complex)) for x in (a, b.conj())))
        for a, b in pairs
    )
    vacuum = np.zeros((d, d), WIDE)
    vacuum[0, 0] = 1
    border = scipy.sparse.csr_array((np.ones(d), (np.zeros(d, int), np.arange(d) * (d + 1))), matrix.shape)
    factors = scipy.sparse.linalg.splu((matrix + border).tocsc())

    def solve(source):
        """𝓛x + |0⟩⟨0| Tr x = source."""
        x = np.zeros((d, d), WIDE)
        for _ in range(8):
            x += factors.solve((source - apply(x) - vacuum * np.trace(x)).astype(complex).ravel()).reshape(
                d, d
            )
        return x

    mode = np.random.default_rng(0).normal(size=(d, d)).astype(WIDE)
    for _ in range(8):
        before = mode - vacuum * np.trace(mode)
        mode = solve(before)
    return float(-(np.vdot(mode, before) / np.vdot(mode, mode)).real), solve(vacuum)
