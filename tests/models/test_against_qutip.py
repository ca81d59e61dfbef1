"""Random models of every site type and symmetry: the MPO, its symmetries and both solvers."""

import numpy as np
import pytest
from support.dense_generator import elements, index_of, product_vector
from support.random_models import CELLS, SYMMETRIES, random_model

from clik_hpc.exact.solve import solve_exact

CASES = [(kind, symmetry) for kind in CELLS for symmetry in SYMMETRIES]


@pytest.fixture(scope="module", params=enumerate(CASES), ids=lambda case: " ".join(case[1]))
def spec(request):
    seed, (kind, symmetry) = request.param
    return random_model(seed, kind, symmetry, mirror=seed % 3 == 0)


def fused_basis(spec):
    twin = spec.twin
    return twin.states[twin.kets] * spec.model.site_dimensions + twin.states[twin.bras]


def reduced(charges, moduli):
    return np.where(moduli, charges % np.maximum(moduli, 1), charges) if moduli else charges


def test_mpo_is_qutips_liouvillian(spec):
    dense = elements(spec.model.generator().mpo, fused_basis(spec))
    np.testing.assert_allclose(dense, spec.twin.liouvillian, atol=1e-12)


def test_mpo_is_triangular_and_conserves_its_charges(spec):
    mpo = spec.model.generator().mpo
    for site, w in enumerate(mpo.tensors):
        before, after, local = (
            mpo.channel_charges[site],
            mpo.channel_charges[site + 1],
            mpo.site_charges[site],
        )
        flow = before[w.left] + local[w.row] - local[w.column] - after[w.right]
        assert not reduced(flow, mpo.moduli).any()
        assert not before[[0, -1]].any()
        ends = [(w.right == 0, 0, 0), (w.left == len(before) - 1, len(before) - 1, len(after) - 1)]
        for edge, left, right in ends:
            assert set(zip(w.left[edge], w.right[edge], strict=True)) == {(left, right)}
            assert w.row[edge].tolist() == w.column[edge].tolist() == list(range(len(local)))
            assert (w.value[edge] == 1).all()


def test_generator_describes_its_symmetries(spec):
    generator, basis, matrix = spec.model.generator(), fused_basis(spec), spec.twin.liouvillian
    expected = "parity" if (spec.symmetry, set(spec.sites)) == ("none", {"fermion"}) else spec.symmetry
    assert spec.model.symmetry.number == expected
    np.testing.assert_allclose(product_vector(generator.trace, basis) @ matrix, 0, atol=1e-12)
    dagger = index_of(np.transpose([p[basis[:, k]] for k, p in enumerate(generator.dagger)]), basis)
    np.testing.assert_allclose(matrix[np.ix_(dagger, dagger)].conj(), matrix, atol=1e-12)
    moduli = generator.mpo.moduli
    charges = reduced(sum(q[basis[:, k]] for k, q in enumerate(generator.mpo.site_charges)), moduli)
    assert (charges[dagger] == reduced(charges @ generator.dagger_charges.T, moduli)).all()
    present = {
        max(tuple(q), tuple(p)) for q, p in zip(charges.tolist(), charges[dagger].tolist(), strict=True)
    }
    assert sorted(present) == [sector.charge for sector in generator.sectors]
    if generator.mirror:
        mirror = index_of(basis[:, ::-1], basis)
        np.testing.assert_allclose(matrix[np.ix_(mirror, mirror)], matrix, atol=1e-12)


def test_measured_forms_give_expectation_values(spec):
    twin, generator, basis = spec.twin, spec.model.generator(), fused_basis(spec)
    state = twin.steady_state[twin.kets, twin.bras]
    for name, expression in spec.expressions.items():
        (form,) = spec.model.measured(expression).entries
        vectors = [(c, [own.get(k, trace) for k, trace in enumerate(generator.trace)]) for c, own in form]
        value = sum(c * product_vector(factors, basis) @ state for c, factors in vectors)
        assert value == pytest.approx(twin.observables[name], abs=1e-10)


def test_exact_spectrum_and_observables(spec):
    result = solve_exact(spec.model, modes=4, tolerance=1e-8, observables=spec.expressions)
    assert result.converged and result.unique_steady_state
    np.testing.assert_allclose([mode.eigenvalue for mode in result.modes[1:]], spec.twin.modes[:4], atol=1e-9)
    for name, value in spec.twin.observables.items():
        found = result.observables[name]
        assert abs(complex(found.re, found.im) - value) <= found.error + 1e-12
