"""The parts of the absorbing sweeps: a generator's terms on neighbours, and the frames."""

from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from support.dense_generator import elements

from clik_hpc import Model
from clik_hpc.mps.algorithms.fluctuations import Dense, frame
from clik_hpc.mps.algorithms.neighbours import neighbours

EVERY = np.array(list(np.ndindex(4, 4, 4, 4)))
XYZ = ["X[i] * X[i+1] + 0.6 * Y[i] * Y[i+1] + 0.3 * Z[i] * Z[i+1]", "0.4 * X[i]"]
HOPPING = ["cdag[i] * c[i+1] + h.c.", "0.7 * n[i] * n[i+1]"]


def dense(chain):
    def placed(j, term):
        return reduce(np.kron, [np.eye(4**j), term, np.eye(256 // 4**j // len(term))])

    terms = [
        *enumerate(chain.sites),
        *((j, sum(map(np.kron, a, b))) for j, (a, b, _) in enumerate(chain.bonds)),
    ]
    return sum(placed(*each) for each in terms)


@pytest.mark.parametrize(
    ("sites", "hamiltonian", "jumps"),
    [
        ("spin-1/2", XYZ, ["Sp[0]", "Sm[i] * Sp[i+1]"]),
        ("fermion", HOPPING, ["cdag[0]", "0.5 * cdag[3]", "c[3]"]),
        ("fermion", [*HOPPING, "c[i] * c[i+1] + h.c."], ["cdag[0]", "c[3]"]),
    ],
)
def test_the_terms_add_up_to_the_generator_on_charge_zero(sites, hamiltonian, jumps):
    mpo = Model(sites, 4, hamiltonian=hamiltonian, jumps=jumps).generator().mpo
    charges = sum(q[level] for q, level in zip(mpo.site_charges, EVERY.T, strict=True))
    neutral = ~(charges % [modulus or 99 for modulus in mpo.moduli]).any(axis=1)
    assert np.abs(dense(neighbours(mpo))[neutral][:, neutral] - elements(mpo, EVERY[neutral])).max() < 1e-13


@pytest.mark.parametrize(
    ("sites", "hamiltonian", "jumps"),
    [
        ("spin-1/2", [*XYZ, "Z[i] * Z[i+2]"], ["Sp[0]"]),
        ("spin-1/2", [*XYZ, "X[0] * X[1] * X[2] * X[3] * X[4]"], ["Sp[0]"]),
        ("fermion", HOPPING, ["cdag[0]", "c[2]"]),
    ],
)
def test_a_longer_term_is_not_taken_for_one_of_neighbours(sites, hamiltonian, jumps):
    assert neighbours(Model(sites, 5, hamiltonian=hamiltonian, jumps=jumps).generator().mpo) is None


@pytest.mark.parametrize("real", [False, True])
def test_frames_are_a_similarity_in_which_each_term_keeps_the_trace(real):
    random, frames = np.random.default_rng(0), []
    for root in random.normal(size=(4, 2, 2)) + 1j * random.normal(size=(4, 2, 2)):
        state = (root @ root.conj().T).ravel() / np.linalg.norm(root) ** 2
        frames.append(frame(state, random.dirichlet([2, 2]), 1.5, real=real))
    chain = neighbours(Model("spin-1/2", 4, hamiltonian=XYZ, jumps=["Sm[i] * Sp[i+1]"]).generator().mpo)
    forward, inverse = (reduce(np.kron, each) for each in zip(*frames, strict=True))
    framed = chain.in_frames(frames, real=real)
    assert np.abs(forward @ inverse - np.eye(256)).max() < 1e-12
    assert np.abs(dense(framed) - forward @ dense(chain) @ inverse).max() < 1e-11
    assert all(np.abs(a[:, 0].T @ b[:, 0]).max() < 1e-13 for a, b, _ in framed.bonds)


def test_a_state_with_unsorted_charges_is_stored_unchanged():
    random, levels = np.random.default_rng(0), np.array([[0], [1], [-1], [0]])
    charges = [np.array(bond)[:, None] for bond in ([0], [1, 0, -1, 0], [0, -1, 1], [0])]
    allowed = [(a[:, None] + levels.T[..., None]) == b.T for a, b in pairwise(charges)]
    tensors = [random.normal(size=mask.shape) * mask for mask in allowed]
    stored = Dense(tensors, charges).sparse((0,), [levels] * 3)
    assert stored.to_dense() == pytest.approx(np.einsum("asb,btc,cud->stu", *tensors).ravel())
