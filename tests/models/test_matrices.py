"""QuTiP operators and arrays as terms, and a cut for each boson."""

from itertools import pairwise

import numpy as np
import pytest
import qutip
from support.qutip_truth import assert_generator_is, on_sites

from clik_hpc import InputError, Model, op
from clik_hpc.job.load import Job


def random_operator(seed, dimensions, density=0.5):
    random, size = np.random.default_rng(seed), np.prod(dimensions)
    entries = random.standard_normal((size, 2 * size)).view(complex) * (random.random((size, size)) < density)
    return qutip.Qobj(entries, dims=[dimensions] * 2)


@pytest.mark.parametrize("sites", [(0, 1), (2, 0), (1, 2), (1, 2, 0)])
def test_a_matrix_on_named_sites(sites):
    dimensions = [2, 3, 2]
    half, jump = (random_operator(seed, [dimensions[k] for k in sites]) for seed in (sum(sites), 7))
    hamiltonian = (op(half)[sites] * op.X[0]).plus_hc()
    model = Model(["spin-1/2", "spin-1"], 3, hamiltonian=hamiltonian, jumps=0.5 * op(jump.full())[sites])
    half, jump = (qutip.expand_operator(matrix, dimensions, list(sites)) for matrix in (half, jump))
    half *= qutip.expand_operator(qutip.sigmax(), dimensions, 0)
    assert_generator_is(model, qutip.liouvillian(half + half.dag(), [0.5 * jump]))


def test_a_whole_model_of_qutip_is_the_model_written_in_terms():
    x, z, lower = (on_sites(local(), [2] * 9) for local in (qutip.sigmax, qutip.sigmaz, qutip.sigmam))
    hamiltonian = sum(1.3 * a * b for a, b in pairwise(x)) + 0.7 * sum(z)
    model = Model.from_qutip(hamiltonian, [0.5 * jump for jump in lower])
    written = Model("spin-1/2", 9, hamiltonian=["1.3 * X[i] * X[i+1]", "0.7 * Z[i]"], jumps="0.5 * Sm[i]")
    assert model.fingerprint() == written.fingerprint() and model.symmetries == written.symmetries
    assert model.generator().mpo.bond_dimension == 4 and len(model.hamiltonian.terms) < 40


def test_fermions_keep_the_signs_of_fdestroy():
    c = [qutip.fdestroy(3, k) for k in range(3)]
    half = 1j * c[0].dag() * c[2] + 0.4 * c[0] * c[1] * c[2].dag() * c[2]
    jumps = [c[2] + 0.3 * c[0].dag(), c[1]]
    assert_generator_is(
        Model.from_qutip(half + half.dag(), jumps, sites="fermion"),
        qutip.liouvillian(half + half.dag(), jumps),
    )
    hop = qutip.fdestroy(2, 0).dag() * qutip.fdestroy(2, 1)
    placed, named = (
        Model("fermion", 3, hamiltonian=(1j * term).plus_hc(), jumps="c[i]")
        for term in (op(hop)[2, 0], op.cdag[2] * op.c[0])
    )
    assert placed.fingerprint() == named.fingerprint()


def test_a_job_file_places_a_matrix_and_cuts_each_boson():
    a, b = qutip.destroy(2) & qutip.qeye(4), qutip.qeye(2) & qutip.destroy(4)
    coupling = a.dag() * a * (b + b.dag())
    text = f"""
        parameters.M = {coupling.full().real.tolist()}
        [model]
        sites = "boson"
        length = 2
        max_occupation = [1, "1 + 2"]
        hamiltonian = ["0.2 * op(M)[i, i+1]", "b[0] + h.c."]
        jumps = "b[i]"
    """
    (point,) = Job(text).points()
    assert point.model.site_dimensions == (2, 4) and point.warnings == []
    assert_generator_is(point.model, qutip.liouvillian(0.2 * coupling + a + a.dag(), [a, b]))


def test_cuts_repeat_along_the_bosons():
    def dimensions(cuts):
        return Model(["boson", "spin-1/2"], 7, max_occupation=cuts, jumps=["b[i]", "Sm[i]"]).site_dimensions

    assert dimensions([2, 4]) == dimensions(np.array([2, 4, 2, 4])) == (3, 2, 5, 2, 3, 2, 5)
    with pytest.raises(InputError, match="4 bosons, and the list has 3 entries"):
        dimensions([2, 3, 4])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda: op(np.eye(4))[0, 1], r"does not fit the sites \[0, 1\], which have \[2, 3\]"),
        (lambda: op(qutip.qeye([3, 2]))[0, 1], r"dimension \[3, 2\] does not fit"),
        (lambda: qutip.qeye([3, 2]), "does not fit"),
        (lambda: op(np.eye(4))[0, 0], "must differ"),
        (lambda: op(np.eye(4))[0, 2], "site 2 is out of range"),
        (lambda: np.eye(2), "Name its sites"),
        (lambda: qutip.basis([2, 3], [0, 0]), "not a QuTiP ket"),
        (lambda: qutip.spre(qutip.qeye([2, 3])), "not a QuTiP super"),
        (lambda: qutip.QobjEvo([qutip.qeye([2, 3]), lambda t: t]), "time-dependent"),
    ],
)
def test_a_matrix_that_does_not_fit_is_refused(term, message):
    with pytest.raises(InputError, match=message):
        Model(["spin-1/2", "spin-1"], 2, jumps=[term()])
