"""Two-sided sweeps and the balancing gauge, against dense matrices and closed forms."""

import numpy as np
import pytest
from support.dense_generator import elements
from support.random_models import random_model
from support.random_states import random_state

from clik_hpc.models.model import Model
from clik_hpc.mps.algorithms.balance import balanced
from clik_hpc.mps.algorithms.canonical import Truncation, normalised, truncate
from clik_hpc.mps.algorithms.combination import combination
from clik_hpc.mps.kernels import compiled
from clik_hpc.mps.solvers import sweep
from clik_hpc.mps.solvers.eigensolver import Eigensolver


def dense(mpo):
    return elements(mpo, np.array(list(np.ndindex(*map(len, mpo.site_charges)))))


@pytest.mark.parametrize("seed", range(3))
def test_sweeps_at_a_fixed_shift_find_both_sides_of_the_nearest_mode(seed):
    generator = random_model(seed, "spin-1/2", "none", 3).model.generator()
    mpo, charge, random = generator.mpo, generator.sectors[0].charge, np.random.default_rng(seed)
    matrix = dense(mpo)
    values = np.linalg.eigvals(matrix)
    wanted = values[np.argsort(-values.real)[1]]
    shift = wanted + 0.05 * np.sort(np.abs(values - wanted))[1]
    states = [random_state(mpo, charge, 16, random) for _ in range(2)]
    solver = Eigensolver(
        [mpo, mpo.adjoint()], states, [shift], Truncation(64), 64, trace=None, follow=False, damping=1e-3
    )
    for _ in range(4):
        node = solver.there_and_back()
    right, left = (node.member(k).to_dense() for k in range(2))
    assert solver.tracks[0].values[-1] == pytest.approx(wanted, abs=1e-9)
    assert matrix @ right == pytest.approx(wanted * right, abs=1e-6)
    assert left.conj() @ matrix == pytest.approx(wanted * left.conj(), abs=1e-6)


def mirror_modes(length, charged):
    """𝓛 and 𝓛† of a symmetric chain, their charge, the dense 𝓛, and the mirror as a permutation."""
    terms = ["Sp[i] * Sm[i+1] + h.c.", "0.7 * Sz[i] * Sz[i+1]", *["0.8 * Sx[i]"] * (not charged)]
    generator = Model("spin-1/2", length, hamiltonian=terms, jumps=["Sm[i]", "0.4 * Sz[i]"]).generator()
    mpo, order = generator.mpo, np.arange(4**length).reshape([4] * length).T.ravel()
    return [mpo, mpo.adjoint()], generator.sectors[0].charge, dense(mpo), order


@pytest.mark.parametrize(("length", "charged", "parity"), [(3, False, -1), (4, False, 1), (5, True, -1)])
def test_half_sweeps_find_a_mode_of_their_parity_from_half_of_the_sites(length, charged, parity):
    operators, charge, matrix, order = mirror_modes(length, charged)
    start = random_state(operators[0], charge, 16, np.random.default_rng(0))
    start = combination([(1, start), (parity, start.mirrored().stored())], Truncation(64))[0]
    inside = np.flatnonzero(np.abs(start.to_dense()) > 1e-12)
    values, vectors = np.linalg.eig(matrix[np.ix_(inside, inside)])
    parities = np.einsum("ak,ak->k", vectors.conj(), vectors[np.searchsorted(inside, order[inside])])
    distances = np.sort(np.abs(values[:, None] - values))[:, 1]
    k = np.argmax(distances * (np.abs(parities - parity) < 1e-6) * (np.abs(values) > 1e-6))
    states, shift = [start, start], values[k] + 0.02 * distances[k]
    for _ in range(4):
        solver = Eigensolver(
            operators,
            states,
            [shift],
            Truncation(64),
            200,
            trace=None,
            follow=False,
            mirrored=True,
            damping=1e-3,
        )
        node = solver.there_and_back()
        states = [node.member(0), node.member(1)]
    right, left = (state.to_dense() for state in states)
    assert solver.halved and len(solver.tracks[0].values) == length // 2 + 1
    assert matrix @ right == pytest.approx(values[k] * right, abs=1e-6)
    assert left.conj() @ matrix == pytest.approx(values[k] * left.conj(), abs=1e-6)


def test_a_state_that_is_unlike_its_image_is_swept_whole():
    operators, charge, _, _ = mirror_modes(5, False)
    states = [random_state(operators[0], charge, 2, np.random.default_rng(k)) for k in range(2)]
    whole, half = (
        Eigensolver(operators, states, [-0.5], Truncation(4), 10, trace=None, mirrored=mirrored)
        for mirrored in (False, True)
    )
    assert half.there_and_back().data == pytest.approx(whole.there_and_back().data)
    assert not half.halved


@pytest.mark.parametrize("count", [2, 3, 4])
def test_threads_do_not_change_a_sweep(count, monkeypatch):
    monkeypatch.setattr(compiled, "_WORTH_SHARING", 0)
    generator = random_model(0, "spin-1/2", "strong", 6).model.generator()
    mpo, charge, values = generator.mpo, generator.sectors[0].charge, []
    for threads in (1, count):
        states = [random_state(mpo, charge, 2, np.random.default_rng(k)) for k in range(2)]
        known = [tuple(random_state(mpo, charge, 2, np.random.default_rng(k)) for k in (2, 3))]
        with compiled.threads(threads):
            operators = [mpo, mpo.adjoint()]
            solver = Eigensolver(operators, states, [-0.5], Truncation(24), 10, trace=None, deflated=known)
            solver.there_and_back()
        values.append(solver.tracks[0].values)
    assert values[1] == pytest.approx(values[0], rel=1e-9)


class Unchanged:
    def on_site(self, _centre, tensors):
        return tensors

    def on_bond(self, _action, matrices):
        return [normalised(matrix)[0] for matrix in matrices]


def test_truncation_lowers_the_product_of_both_sides_losses(monkeypatch):
    generator = random_model(0, "spin-1/2", "none", 8).model.generator()
    mpo, charge, random = generator.mpo, generator.sectors[0].charge, np.random.default_rng(0)

    def fading(ratio):
        parts = [
            (ratio**k, truncate(random_state(mpo, charge, 1, random), Truncation(1))[0]) for k in range(60)
        ]
        return combination(parts, Truncation(60))[0]

    states, products = [fading(0.6), fading(0.92)], []
    for limit in (1, sweep._MOST_WEIGHT):
        monkeypatch.setattr(sweep, "_MOST_WEIGHT", limit)
        walk = sweep.Sweep([mpo, mpo.adjoint()], states, Truncation(120), np.complex128)
        for chi in (64, 56, 48, 40):  # the first passes show which side loses more
            walk.truncation = Truncation(chi)
            walk.run(Unchanged(), None)
        node = walk.state(Truncation(40))
        kept = [node.member(k).to_dense() for k in range(2)]
        overlaps = [np.vdot(a.to_dense(), b) / np.linalg.norm(b) for a, b in zip(states, kept, strict=True)]
        products.append(np.prod(1 - np.abs(overlaps) ** 2))
    assert products[1] < 0.8 * products[0]


def test_the_balanced_gauge_makes_biased_hopping_symmetric():
    """With rates p and q, detailed balance tilts an occupied site by √(q/p) for each step to the right."""
    model = Model("spin-1/2", 12, particles=6, jumps=["Sp[i+1] * Sm[i]", "0.5 * Sp[i] * Sm[i+1]"])
    generator = model.generator()
    logarithms = np.array(balanced(generator.mpo, generator.sectors[0].charge))
    tilts = np.diff(logarithms[:, 0] - logarithms[:, 3])
    assert np.abs(tilts) == pytest.approx(np.log(2), rel=0.05)


def test_a_long_chain_of_bosons_gets_the_gauge_of_a_short_one():
    """At 44 sites a site has 529 levels, of which few hold any weight."""

    def middle(length, levels=3):
        terms = {"hamiltonian": "bdag[i+1] * b[i] + h.c.", "jumps": "(bdag[i+1] + bdag[i]) * (b[i+1] - b[i])"}
        generator = Model("boson", length, particles=length // 2, **terms).generator()
        x = balanced(generator.mpo, generator.sectors[0].charge)[length // 2].reshape(length // 2 + 1, -1)
        return (x + x.T)[:levels, :levels] / 2 - x[0, 0]

    short = middle(10)
    assert np.ptp(short) > 0.25
    assert middle(44) == pytest.approx(short, abs=0.12)
    assert np.abs(np.diff(middle(20, levels=11).diagonal())).max() < 0.3
