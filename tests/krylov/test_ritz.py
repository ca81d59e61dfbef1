import numpy as np
import pytest

from clik_hpc.krylov.ritz import conjugate_admixtures


def modes_of_a_real_matrix(seed, *, real):
    """In a Hermitian basis 𝓛 is real, and the adjoint is complex conjugation."""
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((9, 9))
    values, rights = np.linalg.eig(matrix)
    k = np.abs(values.imag).argmin() if real else values.imag.argmax()
    return rng, matrix, values[k], rights[:, k], np.linalg.inv(rights)[k].conj()


def admixtures(matrix, right, left, near):
    kets = np.column_stack([right, right.conj()])
    return conjugate_admixtures(left.conj() @ matrix @ kets, left.conj() @ kets, near)


@pytest.mark.parametrize("seed", range(5))
def test_a_mode_is_parted_from_its_conjugate(seed):
    rng, matrix, value, right, left = modes_of_a_real_matrix(seed, real=False)
    a, b = 0.6 * np.exp(2j * np.pi * rng.random(2))
    right, left = right + a * right.conj(), left + b * left.conj()
    c, d = admixtures(matrix, right, left, value)
    right, left = right + c * right.conj(), left + d * left.conj()
    assert matrix @ right == pytest.approx(value * right)
    assert left.conj() @ matrix == pytest.approx(value * left.conj())


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_real_mode_is_left_as_it_is(seed, noise):
    rng, matrix, value, *sides = modes_of_a_real_matrix(seed, real=True)
    right, left = (np.exp(1j * rng.random()) * (x + 1j * noise * rng.standard_normal(9)) for x in sides)
    assert admixtures(matrix, right, left, value) == (0, 0)
