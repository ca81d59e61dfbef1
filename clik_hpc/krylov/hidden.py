"""How much of a slow mode can hide in an evolved state."""

import numpy as np

_FREQUENCIES = 256  # points on the circle, far more than a polynomial of a few roots has dips


def hidden_amplitude(gram: np.ndarray, radius: float, noise: float) -> float:
    """The most that x₀ can hold of any eigenvector of U with |μ| ≥ `radius`.

    `gram` is that of the states x_k = U^k x₀. For a left eigenvector of norm 1, and any polynomial p,

        |⟨l|x₀⟩| ≤ ‖p(U) x₀‖ / |p(μ)|.

    The best p for each μ gives (Σ_k |φ_k(μ)|²)^(−1/2), with the orthonormal polynomials φ_k of the Gram
    matrix. That is Capon's estimate of a spectral line. It peaks on the circle, or near a root outside it.
    `noise` is the share of each x_k's weight that may be error, and keeps the polynomials from cancelling
    that too.
    """
    count = len(gram)
    powers = radius ** -np.arange(count, dtype=float)
    scaled = gram * np.outer(powers, powers)
    sizes = np.sqrt(np.abs(scaled.diagonal())) + 1e-150
    weights, vectors = np.linalg.eigh(scaled / np.outer(sizes, sizes))
    polynomials = vectors / np.sqrt(np.maximum(weights, 0) + max(noise, 1e-15)) / sizes[:, None]
    prediction = polynomials @ polynomials[-1].conj()
    roots = np.roots(prediction[::-1])
    nearest = np.exp(1j * np.angle(roots)) * np.maximum(np.abs(roots), 1)
    points = np.concatenate([nearest, np.exp(2j * np.pi * np.arange(_FREQUENCIES) / _FREQUENCIES)])
    values = np.vander(points, count, increasing=True) @ polynomials
    return float(1 / np.linalg.norm(values, axis=1).min())
