import numpy as np
import pytest
from support.random_mpo import GROUPS, dense_matrix, random_mpo

from clik_hpc.mps.algorithms.norms import local_scale, norm_bound


@pytest.mark.parametrize(("seed", "moduli"), list(enumerate(GROUPS)))
def test_the_bound_is_at_least_the_largest_singular_value(seed, moduli):
    mpo, _ = random_mpo(seed, moduli)
    assert np.linalg.norm(dense_matrix(mpo), 2) <= norm_bound(mpo)


def test_without_charges_the_scale_is_the_frobenius_spread():
    mpo, charge = random_mpo(0, ())
    matrix = dense_matrix(mpo)
    centred = matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))
    assert local_scale(mpo, charge) == pytest.approx(
        np.linalg.norm(centred) / np.sqrt(len(matrix) * len(mpo))
    )
