import numpy as np
import pytest

from clik_hpc.krylov.gram import orthonormaliser


@pytest.mark.parametrize("seed", range(5))
def test_a_graded_basis_is_made_orthonormal_and_deflated(seed):
    random = np.random.default_rng(seed)
    unitary = np.linalg.qr(random.normal(size=(20, 20)) + 1j * random.normal(size=(20, 20)))[0]
    lengths = np.concatenate([np.logspace(0, -6, 13), np.zeros(7)])
    vectors = lengths[:, None] * unitary
    basis = vectors @ orthonormaliser(vectors.conj().T @ vectors, 1e-14)
    assert basis.conj().T @ basis == pytest.approx(np.eye(13), abs=1e-3)
