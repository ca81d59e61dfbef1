"""How much of a slow mode can hide in an evolved state."""

import numpy as np

_FREQUENCIES = 256  # points on the circle, far more than a polynomial of a few roots has dips


def hidden_amplitude(gram: np.ndarray, radius: float, noise: float) -> float:
    """The most that x₀ can hold of any eigenvector of U with |μ| ≥ `radius`.

    `gram` is that of the states x_k = U^k x₀. For a polynomial p with all roots inside that circle,

        amplitude ≤ ‖p(U) x₀‖ / min_{|μ| = radius} |p(μ)|.

    The polynomials tried are those of linear prediction, which cancel the faster modes. `noise` is the share
    of each x_k's weight that may be error, and keeps them from cancelling that too.
    """
    count = len(gram)
    powers = radius ** -np.arange(count, dtype=float)
    scaled = gram * np.outer(powers, powers)
    scaled = scaled + np.diag(noise * np.abs(scaled.diagonal()))
    best = np.abs(scaled.diagonal()).min()
    for first in range(count - 1):
        part = scaled[first:, first:]
        polynomial = np.append(-np.linalg.lstsq(part[:-1, :-1], part[:-1, -1])[0], 1)
        if np.abs(np.roots(polynomial[::-1])).max(initial=0) < 1:
            roots = np.exp(1j * np.angle(np.roots(polynomial[::-1])))
            circle = np.concatenate([roots, np.exp(2j * np.pi * np.arange(_FREQUENCIES) / _FREQUENCIES)])
            least = np.abs(np.polyval(polynomial[::-1], circle)).min()
            best = min(best, abs(polynomial.conj() @ part @ polynomial) / least**2)
    return float(np.sqrt(best))
