"""The engine on compiled Lindbladians, against quimb and against QuTiP's dense matrix."""

import numpy as np
import pytest
from scipy.linalg import expm
from support.random_models import random_model
from support.random_states import random_state

from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, truncate
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.algorithms.contract import element, overlap
from clik_hpc.mps.algorithms.norms import precision
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.mps.tensors.bridge import mpo_to_quimb, to_quimb
from clik_hpc.mps.tensors.build import product_state

CASES = [
    ("boson", "strong", 3),
    ("spin-1/2", "weak", 4),
    ("spin-1/2", "none", 4),
    ("spin-boson", "parity", 3),
]


class System:
    def __init__(self, seed, kind, symmetry, length):
        self.spec = random_model(seed, kind, symmetry, length)
        self.generator = self.spec.model.generator()
        self.mpo, self.charge = self.generator.mpo, self.generator.sectors[0].charge
        self._random = np.random.default_rng(seed)

    def state(self, block, charge=None):
        return truncate(random_state(self.mpo, charge or self.charge, block, self._random), Truncation(999))[
            0
        ]

    def entries(self, state):
        """ρ[ket, bra], in the order of the twin's matrix."""
        twin, d = self.spec.twin, np.array(self.spec.model.site_dimensions)
        fused = twin.states[twin.kets] * d + twin.states[twin.bras]
        return state.to_dense().reshape(d**2)[tuple(fused.T)]


@pytest.fixture(params=list(enumerate(CASES)), ids=str)
def system(request):
    return System(request.param[0], *request.param[1])


@pytest.mark.parametrize("seed", range(8))
def test_elements_match_quimb(seed):
    system = System(seed, None, None, None)
    for sector in system.generator.sectors[:2]:
        bra, ket = system.state(2, sector.charge), system.state(3, sector.charge)
        a, b = to_quimb(bra).H, to_quimb(ket)
        expected = (a @ b, a @ mpo_to_quimb(system.mpo).apply(b))
        assert element(bra, system.mpo, ket) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("adjoint", [False, True])
@pytest.mark.parametrize("angle", [0, 0.3])
def test_tdvp_matches_the_exponential(system, angle, adjoint):
    z, matrix = 0.2 * np.exp(-1j * angle), system.spec.twin.liouvillian
    mpo, matrix = (system.mpo.adjoint(), matrix.conj().T) if adjoint else (system.mpo, matrix)
    propagator = expm(z * matrix)

    def error(state, steps):
        engine, exact = TDVP(mpo, state, Truncation(200), tolerance=1e-11), propagator @ system.entries(state)
        engine.first_step(z / steps)
        for _ in range(steps - 1):
            engine.step(z / steps)
        found = np.exp(engine.log_norm) * system.entries(engine.state())
        return np.linalg.norm(found - exact) / np.linalg.norm(exact)

    assert error(system.state(100), 1) < 1e-9  # at full rank any step is exact
    narrow = system.state(1)
    assert error(narrow, 16) < min(max(error(narrow, 4) / 3.5, 1e-8), 2e-4)  # widening bonds is first order


def test_single_precision_meets_a_loose_tolerance(system):
    assert precision(system.mpo, system.charge, 1e-5) is np.complex64
    state = system.state(100)
    engine = TDVP(system.mpo, state, Truncation(200), tolerance=1e-5)
    engine.step(0.2)
    exact = expm(0.2 * system.spec.twin.liouvillian) @ system.entries(state)
    found = np.exp(engine.log_norm) * system.entries(engine.state())
    assert np.linalg.norm(found - exact) < 1e-4 * np.linalg.norm(exact)


@pytest.mark.parametrize("unit", [1e-24, 1e-9, 1e9, 1e24])
def test_a_loose_step_does_not_depend_on_the_units(unit):
    def stepped(unit, tolerance):
        terms = {"hamiltonian": ["u * X[i] * Y[i+1]", "u * Z[i]"], "jumps": ["sqrt(u) * (Sm[i] + Z[i+1])"]}
        mpo = Model("spin-1/2", 4, parameters={"u": unit}, **terms).generator().mpo
        state = random_state(mpo, (), 16, np.random.default_rng(0))
        engine = TDVP(mpo, state, Truncation(16), tolerance=tolerance)
        engine.step(0.3 / unit)
        return engine.state().to_dense()

    assert np.linalg.norm(stepped(unit, 1e-5) - stepped(1, 1e-12)) < 1e-4


def test_splitting_is_second_order_at_a_fixed_bond_dimension():
    system = System(0, "spin-1/2", "none", 5)
    state, found = system.state(3), []
    for steps in (8, 16, 32):
        engine = TDVP(system.mpo, state, Truncation(3), tolerance=1e-12, expand=False)
        for _ in range(steps):
            engine.step(0.1 * np.exp(-0.3j) / steps)
        found.append(np.exp(engine.log_norm) * engine.state().to_dense())
    assert np.linalg.norm(found[0] - found[1]) / np.linalg.norm(found[1] - found[2]) == pytest.approx(
        4, rel=0.1
    )


@pytest.mark.parametrize(("kind", "symmetry", "limit"), [("boson", "strong", 10), ("spin-1/2", "none", 3)])
def test_a_protected_identity_conserves_the_trace_under_hard_truncation(kind, symmetry, limit):
    system = System(1, kind, symmetry, 4)
    identity = product_state(system.mpo, system.generator.trace, system.charge)
    state = system.state(4)
    weight = overlap(identity, state) / overlap(identity, identity)
    traceless = combination([(1, state), (-weight, identity)], Truncation(limit), ProtectedState(identity))[0]
    leaked = []
    for protected in (ProtectedState(identity), None):
        engine = TDVP(system.mpo, traceless, Truncation(limit), tolerance=1e-11, protected=protected)
        for _ in range(10):
            engine.step(0.05)
        assert engine.saturated
        leaked.append(abs(overlap(identity, engine.state())))
    assert leaked[0] < 1e-8 and leaked[1] > 1e-4


def test_the_adjoint_image_is_the_adjoint_and_commutes_with_the_generator(system):
    generator, d = system.generator, system.spec.model.site_dimensions

    def dagger(state):
        return state.conjugated(generator.dagger, generator.dagger_charges)

    for sector in generator.sectors[:2]:
        bra, ket = system.state(2, sector.charge), system.state(2, sector.charge)
        swapped = ket.to_dense().reshape(np.repeat(d, 2)).transpose(np.arange(2 * len(d)) ^ 1)
        assert np.allclose(dagger(ket).to_dense(), swapped.conj().ravel())
        expected = np.conj(element(bra, system.mpo, ket))
        assert element(dagger(bra), system.mpo, dagger(ket)) == pytest.approx(expected, abs=1e-12)
