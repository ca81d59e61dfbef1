import numpy as np
import pytest
import quimb.tensor as qtn
from support.random_mpo import GROUPS, dense_matrix, random_mpo
from support.random_states import random_state

from clik_hpc._errors import InputError
from clik_hpc.models.model import Model
from clik_hpc.mps.tensors.bridge import from_quimb, mpo_to_quimb, to_quimb


def bosons(length=3):
    generator = Model("boson", length, particles=2, jumps=["n[i]"]).generator()
    return generator.mpo, generator.sectors[0].charge


def in_sector(mpo, charge):
    totals = np.zeros((1, len(charge)), np.int64)
    for charges in mpo.site_charges:
        totals = (totals[:, None] + charges).reshape(-1, len(charge))
    return (totals == charge).all(axis=1)


@pytest.mark.parametrize(("seed", "moduli"), list(enumerate(GROUPS)), ids=str)
def test_round_trip_keeps_vector_and_matrix(seed, moduli):
    mpo, charge = random_mpo(seed, moduli)
    state = random_state(mpo, charge, 2, np.random.default_rng(seed))
    theirs = to_quimb(state)
    assert np.allclose(theirs.to_dense().ravel(), state.to_dense())
    assert np.allclose(mpo_to_quimb(mpo).to_dense(), dense_matrix(mpo))
    back = from_quimb(theirs, mpo, charge)
    assert np.allclose(back.to_dense(), state.to_dense())
    assert back.bond_dimension <= state.bond_dimension


@pytest.mark.parametrize("length", [1, 2])
def test_shortest_chains(length):
    generator = Model("spin-1/2", length, hamiltonian=["X[i]"], jumps=["Sm[i]"]).generator()
    mpo, charge = generator.mpo, generator.sectors[0].charge
    state = random_state(mpo, charge, 2, np.random.default_rng(0))
    assert np.allclose(from_quimb(to_quimb(state), mpo, charge).to_dense(), state.to_dense())
    assert np.allclose(mpo_to_quimb(mpo).to_dense(), dense_matrix(mpo))


def test_a_foreign_state_is_projected_on_the_sector():
    mpo, charge = bosons()
    theirs = qtn.MPS_rand_state(3, 3, phys_dim=9, dtype="complex128", seed=1)
    theirs[1].transpose_(*theirs[1].inds[::-1])
    expected = 100 * theirs.to_dense().ravel() * in_sector(mpo, charge)
    theirs.exponent = 2.0
    assert np.allclose(from_quimb(theirs, mpo, charge).to_dense(), expected)


def cancelling():
    """Its part with two bosons is x − x."""
    inside = qtn.MPS_product_state(np.eye(9)[[8, 0, 0]])
    return inside - inside + qtn.MPS_product_state(np.eye(9)[[0, 0, 0]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: qtn.MPS_product_state(np.eye(9)[[0, 0, 0]]), "no part in the sector"),
        (cancelling, "no part in the sector"),
        (lambda: qtn.MPS_rand_state(3, 2, phys_dim=3), r"dimensions \[9, 9, 9\], got \[3, 3, 3\]"),
        (lambda: qtn.MPS_rand_state(4, 2, phys_dim=9), "dimensions"),
        (lambda: qtn.MPS_rand_state(3, 2, phys_dim=9, cyclic=True), "open ends"),
        (lambda: qtn.MPS_product_state(np.zeros((3, 9))), "zero"),
        (lambda: qtn.MPS_product_state(np.full((3, 9), np.nan)), "not finite"),
        (lambda: np.ones(729), "got ndarray"),
    ],
)
def test_refusals_name_the_cause(make, message):
    with pytest.raises(InputError, match=message):
        from_quimb(make(), *bosons())
