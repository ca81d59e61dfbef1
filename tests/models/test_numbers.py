"""Electron sites and several conserved numbers, against QuTiP's fermion operators."""

from itertools import product

import numpy as np
import pytest
import qutip
from support.command import ROOT, clik
from support.qutip_truth import assert_generator_is, slow_modes

from clik_hpc import InputError, Model, ModelWarning, Site, solve, solve_exact
from clik_hpc.models.algebra.sites import named_site
from clik_hpc.models.physics.numbers import QuantumNumber, reachable

HUBBARD = [
    "-(cdagup[i+1] * cup[i] + 0.7j * cdagdn[i+1] * cdn[i] + h.c.)",
    "2 * nup[i] * ndn[i]",
    "0.3 * Sz[0]",
]
U0, D0, U1, D1 = MODES = [qutip.fdestroy(4, k) for k in range(4)]
NU0, ND0, NU1, ND1 = (c.dag() * c for c in MODES)
HOPPING = -(U1.dag() * U0 + 0.7j * D1.dag() * D0)
H = HOPPING + HOPPING.dag() + 2 * (NU0 * ND0 + NU1 * ND1) + 0.15 * (NU0 - ND0)
UP, DOWN = ((a + b).diag().real.round().astype(int) for a, b in ((NU0, NU1), (ND0, ND1)))
JUMPS = {
    "cdagup[1] * cup[0]": U1.dag() * U0,
    "0.5 * ndn[0]": 0.5 * ND0,
    "cup[0]": U0,
    "0.6 * cdagup[1]": 0.6 * U1.dag(),
    "0.8 * cdn[1]": 0.8 * D1,
    "0.4 * cdagdn[0]": 0.4 * D0.dag(),
    "0.7 * Sm[0]": 0.7 * D0.dag() * U0,
    "0.3 * Sy[1]": 0.15j * (D1.dag() * U1 - U1.dag() * D1),
    "cdn[0] * cup[0]": D0 * U0,
    "0.5 * cdagup[1] * cdagdn[1]": 0.5 * U1.dag() * D1.dag(),
}


@pytest.mark.parametrize(
    ("chosen", "particles", "kept", "weak", "moduli"),
    [
        ([0, 1], {"nup": 1, "ndn": 1}, (UP == 1) & (DOWN == 1), [], (0,) * 4),
        ([0, 1], {"n": 2, "nup": 1, "ndn": 1}, (UP == 1) & (DOWN == 1), [], (0,) * 4),
        ([2, 3, 4, 5], None, UP >= 0, ["nup", "ndn"], (0, 0)),
        ([0, 4, 5], {"nup": 1}, UP == 1, ["ndn"], (0, 0, 0)),
        ([0, 1, 6], 2, UP + DOWN == 2, ["nup"], (0, 0, 0)),
        ([0, 6, 7], 3, UP + DOWN == 3, [], (0, 0)),
        ([2, 5, 7], None, UP >= 0, ["n"], (0,)),
        ([1, 8, 9], {"nup - ndn": -1}, UP - DOWN == -1, ["nup"], (0, 0, 0)),
    ],
)
def test_numbers_are_found_and_used_in_the_blocks(chosen, particles, kept, weak, moduli):
    texts = [list(JUMPS)[k] for k in chosen]
    model = Model("electron", 2, hamiltonian=HUBBARD, jumps=texts, particles=particles)
    generator, truth = model.generator(), qutip.liouvillian(H, [JUMPS[text] for text in texts])
    assert [number.name for number in model.symmetry.weak] == weak and generator.mpo.moduli == moduli
    assert model.warnings == []
    assert_generator_is(model, truth, kept)
    entries = np.outer(kept, kept) & ((UP + DOWN)[:, None] % 2 == (UP + DOWN) % 2)
    expected = slow_modes(truth, entries)[:3]
    for solver in (solve, solve_exact):
        solution = solver(model, modes=3, tolerance=1e-6)
        assert solution.converged and solution.unique_steady_state
        np.testing.assert_allclose(solution.eigenvalues[1:], expected, atol=1e-5)
    assert abs(solution.expect("nup[0] * ndn[0]") - qutip.expect(NU0 * ND0, flat(solution.to_qutip()))) < 1e-9
    assert np.abs(truth(flat(solution.to_qutip())).full()).max() < 1e-9


def test_the_hubbard_example_without_interaction_has_the_gap_of_one_particle(in_tmp_path):
    """Its sector has 19 million dimensions, but at U = 0 the equations of ⟨c†_a c_b⟩ close."""
    hopping, one = np.eye(12, k=1) + np.eye(12, k=-1), np.eye(12)
    closed = 1j * (np.kron(hopping, one) - np.kron(one, hopping)) - 4 * np.diag(1 - one.ravel())
    gap = -np.sort(np.linalg.eigvals(closed).real)[-2]
    found = clik("run", ROOT / "jobs/hubbard.toml", "--set=parameters.U=0", "--cores=1", "--json").json
    assert found["converged"] and abs(found["gap"]["value"] - gap) <= 3 * found["gap"]["error"]
    assert found["observables"]["doubles"]["re"] == pytest.approx([1 / 36] * 12, abs=1e-6)


def flat(state):
    return qutip.Qobj(state.full(), dims=H.dims)


def test_sectors_of_two_weak_numbers_are_counted_by_their_distance():
    model = Model("electron", 2, hamiltonian=HUBBARD, jumps=list(JUMPS)[2:6])
    charges = [(0, 0), (2, 0), (1, 1), (1, -1), (0, 2), (2, 2), (2, -2)]
    assert [(sector.label, sector.charge) for sector in model.sectors()] == list(enumerate(charges))
    solution = solve_exact(model, sectors=[3])
    assert solution.sector_differences[3] == {"nup": 1, "ndn": -1}
    entries = (UP[:, None] - UP == 1) & (DOWN[:, None] - DOWN == -1)
    truth = qutip.liouvillian(H, list(JUMPS.values())[2:6])
    assert solution.eigenvalues[1] == pytest.approx(slow_modes(truth, entries)[0])


def test_a_conserved_number_that_is_left_open_is_named():
    jumps = list(JUMPS)[:2]
    with pytest.raises(InputError, match=r"particles = \{ nup = ..., ndn = ... \}"):
        solve_exact(Model("electron", 2, hamiltonian=HUBBARD, jumps=jumps))
    with pytest.warns(ModelWarning, match="conserve the total of nup, so each total has its own"):
        model = Model("electron", 2, hamiltonian=HUBBARD, jumps=jumps, particles=2)
    assert not solve_exact(model).unique_steady_state and not solve(model).unique_steady_state


def test_a_site_of_ones_own_and_an_operator_with_negative_values_take_totals():
    a, b = np.eye(3, k=1) * [0, 1, 0], np.eye(3, k=2)
    atom = Site({"a": a, "b": b, "na": a.T @ a, "nb": b.T @ b})
    terms = {
        "hamiltonian": "dag(a[i]) * a[i+1] + 0.5 * dag(b[i]) * b[i+1] + h.c.",
        "jumps": ["na[0]", "b[0]", "dag(b[1])"],
    }
    assert [n.name for n in Model(atom, 2, particles={"na": 1}, **terms).symmetry.weak] == ["nb"]

    terms = {"hamiltonian": "Sp[i] * Sm[i+1] + h.c.", "jumps": "Sp[i] * Sm[i+1]"}
    by_n, by_z = (solve_exact(Model("spin-1/2", 3, particles=p, **terms), modes=2) for p in (1, {"Z": -1}))
    np.testing.assert_allclose(by_z.eigenvalues, by_n.eigenvalues, atol=1e-10)


def test_states_are_drawn_and_normalised_within_all_totals():
    keys = {"particles": {"nup": 2, "ndn": 1}, "intended": "analysis.states"}
    model = Model("electron", 3, hamiltonian=HUBBARD, jumps=list(JUMPS)[:2], **keys)
    solution = solve_exact(model, modes=2)
    assert solution.sampled_overlaps(samples=3).kind == "fock"
    assert solution.relaxation("nup[0] + nup[1] + nup[2]", [np.ones(4)], times=[0]).re[0] == pytest.approx(
        [2]
    )
    with pytest.raises(InputError, match="no part with ndn = 1, nup = 2"):
        solution.overlaps([2, 1, 1])


@pytest.mark.parametrize(
    ("particles", "message"),
    [
        ({"nupp": 1}, "particles.nupp: no site has the operator 'nupp'; did you mean 'nup'"),
        ({"Sz": 0}, "not diagonal with whole numbers"),
        ({"cup": 0}, "not diagonal with whole numbers"),
        ({"nup ndn": 1}, "neither an operator's name nor a sum"),
        ({"nup": 3}, "cannot hold nup = 3: it holds 2 at most"),
        ({"nup": -1}, "cannot hold nup = -1"),
        ({"nup": 1, "ndn": 1, "n": 3}, "no levels of its sites add up"),
        ({"nup": 0.5}, "particles.nup: it must be a whole number"),
        ({"nup": 1, "ndn": 1}, r"jumps\[0\]: this term does not conserve the total of ndn"),
    ],
)
def test_bad_totals_are_refused(particles, message):
    with pytest.raises(InputError, match=message):
        Model("electron", 2, hamiltonian=HUBBARD, jumps="cdn[i]", particles=particles)


@pytest.mark.parametrize("seed", range(5))
def test_reachable_totals_are_those_of_an_enumeration(seed):
    random = np.random.default_rng(seed)
    kinds = [named_site(name, 2) for name in ("electron", "boson", "fermion", "spin-3/2")]
    sites = [kinds[0], *(kinds[k] for k in random.integers(4, size=4))]
    fixed, free = (QuantumNumber.parse(name) for name in ("n - 2 * ndn", "nup"))
    total, expected = int(random.integers(7)), np.zeros((2, free.highest(sites) + 1), bool)
    for levels in product(*(zip(s.parity, fixed.counts(s), free.counts(s), strict=True) for s in sites)):
        parity, first, second = np.sum(levels, axis=0)
        expected[parity % 2, second] |= first == total
    np.testing.assert_array_equal(reachable(sites, {fixed: total}, [free]), expected)
