import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply
from support.random_mpo import GROUPS, dense_matrix, random_mpo
from support.random_states import random_state

from clik_hpc.mps.algorithms.canonical import ProtectedState, Truncation, truncate
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.algorithms.complete_basis import CompleteBasis
from clik_hpc.mps.algorithms.contract import element, overlap
from clik_hpc.mps.algorithms.measure import ProductForms
from clik_hpc.mps.kernels import compiled
from clik_hpc.mps.solvers.propagator import propagate
from clik_hpc.mps.solvers.tdvp import TDVP
from clik_hpc.mps.tensors.build import product_state
from clik_hpc.mps.tensors.state import MPS


@pytest.fixture(params=list(enumerate(GROUPS)), ids=str)
def system(request):
    mpo, charge = random_mpo(*request.param)
    random = np.random.default_rng(request.param[0])
    return mpo, dense_matrix(mpo), lambda block: random_state(mpo, charge, block, random)


def evolved(mpo, state, z, steps, **options):
    engine = TDVP(mpo, state, Truncation(200), tolerance=1e-11, **options)
    engine.first_step(z / steps)
    for _ in range(steps - 1):
        engine.step(z / steps)
    return engine.state().to_dense() * np.exp(engine.log_norm)


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


def test_elements_match_dense_products(system):
    mpo, matrix, make = system
    bra, ket = make(2), make(3)
    a, b = bra.to_dense(), ket.to_dense()
    assert overlap(bra, ket) == pytest.approx(np.vdot(a, b))
    assert element(bra, mpo, ket) == pytest.approx((np.vdot(a, b), np.vdot(a, matrix @ b)))
    assert element(bra, mpo.adjoint(), ket)[1] == pytest.approx(np.vdot(matrix @ a, b))
    assert element(bra, mpo.adjoint().after(mpo), ket)[1] == pytest.approx(np.vdot(matrix @ a, matrix @ b))


def test_flat_form_round_trip(system):
    state = system[2](3)
    assert np.array_equal(pickle.loads(pickle.dumps(state)).to_dense(), state.to_dense())
    with pytest.raises(ValueError, match="describes"):
        MPS(state.structure, state.data[:-1])


def test_mirror_reverses_the_sites(system):
    mpo, _, make = system
    state = make(2)
    expected = state.to_dense().reshape([len(q) for q in mpo.site_charges]).T.ravel()
    assert state.mirrored().to_dense() == pytest.approx(expected)


def test_tdvp_is_exact_at_full_rank(system):
    mpo, matrix, make = system
    state, z = make(30), 0.4 * np.exp(-0.3j)
    exact = expm_multiply(z * matrix, state.to_dense())
    assert distance(evolved(mpo, state, z, 8), exact) < 1e-9


def test_tdvp_is_second_order_in_complex_time(system):
    """Only below full rank is there an error of the step. Halving the step must then quarter it."""
    mpo, _, make = system
    state, z = make(1), 0.05 * np.exp(-0.3j)
    coarse, fine, finest = (evolved(mpo, state, z, steps, expand=False) for steps in (8, 16, 32))
    assert distance(fine, finest) > 1e-10
    assert 3.5 < distance(coarse, fine) / distance(fine, finest) < 4.5


def test_expansion_leaves_a_product_state(system):
    mpo, matrix, make = system
    shape = [len(q) for q in mpo.site_charges]
    levels = np.unravel_index(np.abs(make(1).to_dense()).argmax(), shape)
    state = product_state(mpo, [np.eye(d)[s] for d, s in zip(shape, levels, strict=True)], make(1).charge)
    assert distance(evolved(mpo, state, 0.3, 30), expm_multiply(0.3 * matrix, state.to_dense())) < 2e-3


def test_threads_change_nothing(system, monkeypatch):
    mpo, _, make = system
    state = make(3)
    alone = evolved(mpo, state, 0.1, 2)
    monkeypatch.setattr(compiled, "_WORTH_SHARING", 0)
    with compiled.threads(2):
        assert distance(evolved(mpo, state, 0.1, 2), alone) < 1e-12


def test_truncation_keeps_the_overlap_with_a_protected_state(system):
    _, _, make = system
    state, protected = make(6), make(1)
    limit = protected.bond_dimension + 2
    small, _ = truncate(state, Truncation(limit), ProtectedState(protected))
    assert small.bond_dimension <= limit
    kept = overlap(small, state) / overlap(small, small)  # a projection, but for its norm
    assert abs(kept * overlap(protected, small) / overlap(protected, state) - 1) < 1e-9


def test_truncation_resolves_tiny_schmidt_values(system):
    _, _, make = system
    terms = [(1, make(1)), (1e-10, make(1))]
    state, log_norm = combination(terms, Truncation(100, 1e-13))
    assert distance(np.exp(log_norm) * state.to_dense(), sum(c * s.to_dense() for c, s in terms)) < 1e-12


def test_combination_survives_cancellation(system):
    _, _, make = system
    a, b, c = make(2), make(1), make(2)
    state, log_norm = combination([(1e5, a), (2j, b), (-1e5, a), (0.5, c)], Truncation(100))
    assert distance(np.exp(log_norm) * state.to_dense(), 2j * b.to_dense() + 0.5 * c.to_dense()) < 1e-8


def test_frame_is_orthonormal_and_carries_the_operator(system):
    mpo, matrix, make = system
    state = make(2)
    basis = CompleteBasis(mpo, state.charge)
    x = basis.coordinates(state)
    act, y = basis.effective_operator(), np.empty_like(x)
    act(x, y)
    assert distance(np.linalg.norm(y) * basis.state(y).to_dense(), matrix @ state.to_dense()) < 1e-12


@pytest.mark.parametrize("z", [0.3, 25.0, 6 - 2j])
def test_propagation_in_a_frame_is_exact(system, z):
    mpo, matrix, make = system
    state = make(2)
    basis, dense = CompleteBasis(mpo, state.charge), state.to_dense() / np.linalg.norm(state.to_dense())
    start = basis.coordinates(state)
    vector, log_norm = propagate(mpo, state.charge, start / np.linalg.norm(start), z, 1e-11)
    assert (
        distance(np.exp(log_norm) * basis.state(vector).to_dense(), expm_multiply(z * matrix, dense)) < 1e-8
    )


def test_product_forms_match_dense_contractions(system):
    mpo, _, make = system
    state, random = make(3), np.random.default_rng(1)
    background, u, v = ([random.normal(size=len(q)) + 0j for q in mpo.site_charges] for _ in range(3))
    forms = [[(1, {})], [(2j, {0: u[0], 2: v[2]}), (1, {3: u[3]})], [(1, {0: u[0], 1: v[1]})], []]

    def dense(vectors):
        covector = np.ones(1)
        for j, vector in enumerate(background):
            covector = np.kron(covector, vectors.get(j, vector))
        return covector @ state.to_dense()

    expected = [sum(c * dense(vectors) for c, vectors in form) for form in forms]
    assert ProductForms(background, forms)(state) == pytest.approx(expected)


def test_a_protected_state_stays_orthonormal_along_a_long_chain():
    mpo, charge = random_mpo(0, (), length=150)
    random = np.random.default_rng(0)
    protected = truncate(random_state(mpo, charge, 1, random), Truncation(1))[0]
    small = truncate(random_state(mpo, charge, 4, random), Truncation(3), ProtectedState(protected))[0]
    assert overlap(small, small) == pytest.approx(1)
