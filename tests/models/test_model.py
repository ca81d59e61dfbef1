import pickle
from itertools import product

import numpy as np
import pytest
import qutip
from support.dense_generator import elements, product_vector

from clik_hpc._errors import InputError
from clik_hpc.exact.solve import eigensystem, solve_exact
from clik_hpc.models.algebra.operators import op
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.conversion import state_to_qutip
from clik_hpc.models.model import Model

HOPPING = "X[i] * X[i+1] + Y[i] * Y[i+1]"


def bose_hubbard(length, particles, **more):
    return Model(
        "boson",
        length,
        particles=particles,
        hamiltonian=["-(bdag[i+1] * b[i] + h.c.)", "0.5 * bdag[i]**2 * b[i]**2"],
        jumps="(bdag[i+1] + bdag[i]) * (b[i+1] - b[i])",
        **more,
    )


def full_basis(model):
    return np.array(list(product(*(range(d * d) for d in model.site_dimensions))))


def assert_mpo_is(model, hamiltonian, jumps):
    basis, dimensions = full_basis(model), model.site_dimensions
    kets, bras = (np.ravel_multi_index(tuple(x.T), dimensions) for x in np.divmod(basis, dimensions))
    stacked = kets + np.prod(dimensions) * bras
    expected = qutip.liouvillian(hamiltonian, jumps).full()[np.ix_(stacked, stacked)]
    np.testing.assert_allclose(elements(model.generator().mpo, basis), expected, atol=1e-12)


def test_the_papers_largest_model_has_twenty_channels_that_end_on_the_next_site():
    mpo = bose_hubbard(40, 20).generator().mpo
    assert mpo.bond_dimension == 20 and mpo.moduli == (0, 0)
    assert {len(charges) for charges in mpo.site_charges} == {441}
    for w in mpo.tensors:
        assert (w.right[w.left > 0] == w.right.max()).all()


@pytest.mark.parametrize(
    ("hamiltonian", "jump", "channels"),
    [
        ("Z[i]", "sum(Sm[i] for i in range(30))", 6),
        ("sum(X[i] * X[j] for i in range(30) for j in range(i))", "Sm[i]", 4),
        ("sum(0.5**(i-j) * Z[i] * Z[j] for i in range(30) for j in range(i))", "Sm[i]", 4),
        ("X[i]", "prod(Sm[i] + Sp[i] for i in range(8))", 3),
        ("X[i]", "prod(X[i] for i in range(30))", 3),
    ],
)
def test_far_reaching_terms_stay_compact(hamiltonian, jump, channels):
    model = Model("spin-1/2", 30, hamiltonian=hamiltonian, jumps=jump)
    assert model.generator().mpo.bond_dimension == channels


def test_collective_many_site_and_constant_terms():
    pairs = "sum(Sm[i] * Sp[j] * (1 + 1j * i) / (j - i)**2 for i in range(4) for j in range(i + 1, 4))"
    jumps = [pairs, "sum(Sm[i] * 1j**i for i in range(4)) + 0.3", "X[0] * Y[1] * Sm[3]"]
    model = Model("spin-1/2", 4, hamiltonian=["sum(Z[i] for i in range(4))**2 + 2"], jumps=jumps)
    m, x, y, z = (
        [qutip.expand_operator(local(), [2] * 4, k) for k in range(4)]
        for local in (qutip.sigmam, qutip.sigmax, qutip.sigmay, qutip.sigmaz)
    )
    first = sum(m[i] * m[j].dag() * (1 + 1j * i) / (j - i) ** 2 for i in range(4) for j in range(i + 1, 4))
    assert_mpo_is(model, sum(z) ** 2, [first, sum(m[i] * 1j**i for i in range(4)) + 0.3, x[0] * y[1] * m[3]])


def test_fermion_signs_are_those_of_fdestroy():
    c = [qutip.fdestroy(4, k) for k in range(4)]
    hamiltonian = ["1j * c[3] * cdag[0] * c[2] * cdag[1] + c[2] * c[0] + h.c."]
    model = Model(
        "fermion", 4, hamiltonian=hamiltonian, jumps=["c[2] + 1j * c[3] * cdag[0] * c[1]", "cdag[3]"]
    )
    half = 1j * c[3] * c[0].dag() * c[2] * c[1].dag() + c[2] * c[0]
    jumps = [c[2] + 1j * c[3] * c[0].dag() * c[1], c[3].dag()]
    assert_mpo_is(model, half + half.dag(), jumps)
    converted = model.to_qutip()
    assert converted.hamiltonian == half + half.dag() and converted.jumps == jumps


def test_terms_of_very_different_sizes_all_survive():
    hamiltonian = ["1e6 * Z[i] * Z[i+1] + 1e-6 * X[i] * X[i+1]"]
    model = Model("spin-1/2", 2, hamiltonian=hamiltonian, jumps="1e-4 * Sm[0] * Sm[1]")
    matrix = elements(model.generator().mpo, full_basis(model))
    assert model.symmetry.number == "parity"
    assert matrix[15, 0] == pytest.approx(1e-8, rel=1e-9)
    assert matrix[10, 0] == pytest.approx(-1e-6j, rel=1e-9)


@pytest.mark.parametrize(
    ("hamiltonian", "jumps", "moduli", "sectors", "mirror", "conserved"),
    [
        (HOPPING, ["Sp[i]", "Sm[i]"], (0,), [0, 1, 2, 3], True, 0),
        (HOPPING, ["X[0]", "Y[0]"], (0,), [0, 1, 2, 3], False, 0),
        (HOPPING, ["X[i]"], (2,), [0, 1], True, 0),
        (HOPPING + " + 1e-9 * X[i] * X[i+1]", ["Sm[i]"], (2,), [0, 1], True, 0),
        (HOPPING, ["Sm[i] * Sm[i+1]"], (0,), [0, 1, 2, 3], True, 1),
        (HOPPING, ["Sm[i] + 0.1"], (), [0], True, 0),
        ("X[i] * Y[i+1] - Y[i] * X[i+1]", ["Sm[i]"], (0,), [0, 1, 2, 3], False, 0),
        (HOPPING, ["Sm[0]", "(1 + 1e-9) * Sm[2]"], (0,), [0, 1, 2, 3], False, 0),
        ("X[i] * X[i+1]", ["Z[i]"], (2,), [0, 1], True, 1),
    ],
)
def test_symmetries_come_from_the_summed_terms(hamiltonian, jumps, moduli, sectors, mirror, conserved):
    model = Model("spin-1/2", 3, hamiltonian=hamiltonian, jumps=jumps)
    generator, basis = model.generator(), full_basis(model)
    assert generator.mpo.moduli == moduli and generator.mirror is mirror
    assert [sector.label for sector in generator.sectors] == sectors
    assert len(generator.conserved) == conserved
    for vectors in generator.conserved:
        np.testing.assert_allclose(
            product_vector(vectors, basis) @ elements(generator.mpo, basis), 0, atol=1e-12
        )
    assert_mpo_is(model, *model.to_qutip()[:2])


def test_a_boson_is_cut_only_below_the_particle_number():
    def full_site(model):
        observable = model.measured("b[0] * bdag[0]").entries[0]
        return observable[0][1][0][-1]

    assert full_site(bose_hubbard(2, 2)) == pytest.approx(3)
    assert full_site(bose_hubbard(2, 2, max_occupation=2)) == pytest.approx(3)
    assert full_site(bose_hubbard(2, 3, max_occupation=2)) == 0


def test_python_operators_spell_the_same_model():
    b, bdag = op.b, op.bdag
    hamiltonian = sum(-(bdag[i + 1] * b[i]).plus_hc() for i in range(2))
    hamiltonian += sum(np.float64(0.5) * op.n[i] * (op.n[i] - 1) for i in range(3))
    jumps = [1j * (bdag[i + 1] + bdag[i]) * (b[i] - b[i + 1]) for i in (1, 0)]
    model = pickle.loads(pickle.dumps(Model("boson", 3, particles=2, hamiltonian=hamiltonian, jumps=jumps)))
    assert model.fingerprint() == bose_hubbard(3, 2).fingerprint()
    assert model.generator().mirror
    changed = Model("boson", 3, particles=2, hamiltonian=hamiltonian * (1 + 1e-7), jumps=jumps)
    assert len({m.fingerprint() for m in (model, changed, bose_hubbard(3, 1), bose_hubbard(4, 2))}) == 4


def test_qutip_operators_serve_as_local_matrices_and_as_a_site():
    a = qutip.destroy(3)
    hamiltonian = qutip.tensor(a.dag(), a) + 0.3j * qutip.tensor(a, qutip.qeye(3))
    jumps = [qutip.tensor(qutip.qeye(3), a)]
    for site, lower in ((Site({"a": a}), op.a), ("spin-1", op(a))):
        half = lower[0].dag() * lower[1] + 0.3j * lower[0]
        model = Model(site, 2, hamiltonian=half.plus_hc(), jumps=[lower[1]])
        assert_mpo_is(model, hamiltonian + hamiltonian.dag(), jumps)
    (system,) = eigensystem(model)
    dense = np.zeros((9, 9), dtype=complex)
    dense[tuple(system.basis.T)] = system.right[:, 0]
    state = state_to_qutip(model.layout, dense)
    expected = qutip.steadystate(hamiltonian + hamiltonian.dag(), jumps)
    np.testing.assert_allclose((state / state.tr()).full(), expected.full(), atol=1e-9)


def test_a_fermionic_site_of_two_modes_is_two_fermion_sites():
    up, down = qutip.fdestroy(2, 0), qutip.fdestroy(2, 1)
    site = Site({"u": up, "d": down, "n": up.dag() * up + down.dag() * down}, fermionic=True)
    terms = "dag({0}) * {2} + 0.7j * dag({1}) * {3} + 0.4 * dag({0}) * {1} + 0.3 * dag({3}) * {0} + h.c."
    spectra = []
    for sites, length, modes in ((site, 2, "u[0] d[0] u[1] d[1]"), ("fermion", 4, "c[0] c[1] c[2] c[3]")):
        names = modes.split()
        model = Model(sites, length, hamiltonian=terms.format(*names), jumps=[f"dag({names[0]})", names[3]])
        spectra.append([mode.eigenvalue for mode in solve_exact(model, modes=5).modes])
    np.testing.assert_allclose(*spectra, atol=1e-10)


def test_free_indices_run_where_the_operators_exist():
    model = Model(["spin-1/2", "boson"], 5, max_occupation=1, jumps=["b[i]", "Sm[i]"])
    shapes = {"Z[0]": (), "Z[i]": (3,), "n[i]": (5,), "Z[i] * b[i+1]": (2,), "Z[i] * b[j]": (3, 2)}
    assert {text: model.measured(text).shape for text in shapes} == shapes
    assert [sorted(entry[0][1]) for entry in model.measured("Z[i] * b[j]").entries[:3]] == [
        [0, 1],
        [0, 3],
        [1, 2],
    ]
    assert model.measured([[op.n[0], op.n[1]]]).shape == (1, 2)


def test_product_states_take_occupations_kets_and_density_matrices():
    model = Model("spin-1/2", 3, jumps="Sm[i]")
    vectors = model.product_state([1, [1, 1j], qutip.qeye(2)])
    np.testing.assert_allclose(vectors, [[1, 0, 0, 0], [0.5, -0.5j, 0.5j, 0.5], [0.5, 0, 0, 0.5]])
    assert model.generator().rate == pytest.approx(0.5)
    for bad in ([0, 1], [0, 1, 2], [0, 1, [0, 0]], [0, 1, "up"]):
        with pytest.raises(InputError):
            model.product_state(bad)


@pytest.mark.parametrize(
    ("jump", "message"),
    [
        (op.Sm[2], r"jumps\[0\]: Sm\[2\]: site 2 is out of range"),
        (op.Sm[-1], "never wrap"),
        (op.sm[0], "did you mean 'Sm'"),
        (op(np.eye(3))[0], "does not fit site 0"),
        (float("nan") * op.Sm[0], "NaN"),
        (op.Sm, "expected an operator"),
        (qutip.sigmam(), "expected an operator"),
    ],
)
def test_mistakes_in_python_operators_name_the_entry(jump, message):
    with pytest.raises(InputError, match=message):
        Model("spin-1/2", 2, jumps=[jump])


def test_odd_jumps_share_their_string():
    def edges(length):
        model = Model("fermion", length, hamiltonian="cdag[i] * c[i+1] + h.c.", jumps="c[i]")
        return sum(map(len, model.superoperator.edges))

    assert edges(60) - edges(40) == edges(40) - edges(20)
