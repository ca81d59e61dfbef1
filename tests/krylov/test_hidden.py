"""The bound on a slow mode's amplitude, on maps whose eigenvectors are known."""

import numpy as np
import pytest

from clik_hpc.krylov.hidden import hidden_amplitude


def gram_of(factors, amplitudes, count=8):
    states = amplitudes * factors ** np.arange(count)[:, None]
    return states.conj() @ states.T


@pytest.mark.parametrize("seed", range(20))
def test_the_bound_holds_for_a_mode_that_is_there(seed):
    random = np.random.default_rng(seed)
    sizes = np.append(random.uniform(0.1, 0.88, 30), random.uniform(0.9, 1))
    factors, hidden = sizes * np.exp(2j * np.pi * random.random(31)), 10 ** random.uniform(-5, -1)
    gram = gram_of(factors, np.append(random.random(30), hidden))
    assert hidden_amplitude(gram, 0.9, 1e-12) >= 0.99 * hidden


def test_a_few_faster_modes_cancel_long_before_they_decay():
    gram = gram_of(np.array([0.8, 0.7j, -0.7j]), np.ones(3))
    assert hidden_amplitude(gram, 0.9, 1e-12) < 1e-4 < 0.3 < (0.8 / 0.9) ** 7
