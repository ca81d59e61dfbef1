import numpy as np
import pytest

from clik_hpc.analysis.correlations import fit_length


def fitted(values, others=(), error=0.0):
    return fit_length(values, np.full(values.shape, error), list(others))


def matrix(size, length, power=0.3, offset=0.02):
    distance = np.maximum(np.abs(np.subtract.outer(range(size), range(size))), 0.5)
    return 0.4 * np.exp(-distance / length) / distance**power + offset


@pytest.mark.parametrize(("size", "length"), [(10, 2.0), (20, 0.8), (32, 9.0), (16, 40.0)])
def test_the_ansatz_is_recovered_and_flagged_beyond_the_chain(size, length):
    fit = fitted(matrix(size, length))
    assert fit.length.value == pytest.approx(length, rel=1e-3)
    assert fit.coefficients == pytest.approx((0.4, 0.3, 0.02), abs=1e-3)
    assert fit.exceeds_chain == (length > size)


def test_the_error_covers_noise_and_the_spread():
    random, exact = np.random.default_rng(1), matrix(24, 4.0)
    fits = [fitted(exact + 1e-4 * random.normal(size=exact.shape)).length for _ in range(8)]
    assert all(abs(fit.value - 4) < 3 * fit.error < 1 for fit in fits)
    assert fitted(exact, [matrix(24, 4.2)]).length.error == pytest.approx(0.2, rel=0.1)


def test_a_true_condensate_has_no_finite_length():
    fit = fitted(np.full((12, 12), 0.5))
    assert fit.length is None
    assert fit.exceeds_chain


def test_nothing_is_fitted_to_too_few_points_or_to_zeros():
    assert fitted(matrix(8, 2.0)) is None
    assert fitted(np.eye(12)) is None


@pytest.mark.parametrize("seed", range(5))
def test_no_length_is_fitted_to_noise(seed):
    noise = (
        1e-5 * np.random.default_rng(seed).uniform(-1, 1, (16, 16)) * matrix(16, 2.0) / matrix(16, 2.0).max()
    )
    assert fitted(np.eye(16) + noise, error=1e-5) is None
    assert fitted(0.3 + noise, error=1e-5).length is None
    assert fitted(np.eye(16, k=1) + noise, error=1e-5) is None
