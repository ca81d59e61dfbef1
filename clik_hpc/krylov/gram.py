"""An orthonormal basis from a nearly singular Gram matrix."""

import numpy as np

_RELIABLE = 1e-6  # eigenvalues this far below the largest have lost digits
_ORTHONORMAL = 0.1


def orthonormaliser(gram: np.ndarray, threshold: float) -> np.ndarray:
    """X with X† M X = 1, the paper's U S^(−1/2), without the directions of M below `threshold`.

    The block of small eigenvalues is diagonalised again at its own scale, recursively (Stoudenmire and
    White's scheme), and directions that still fail to be orthonormal are deflated.
    """
    values, vectors = _recursive_eigh((gram + gram.conj().T) / 2, threshold)
    basis = vectors[:, values > threshold] / np.sqrt(values[values > threshold])
    defects = np.abs(np.triu(basis.conj().T @ gram @ basis - np.eye(basis.shape[1])))
    return basis[:, defects.max(axis=0, initial=0) < _ORTHONORMAL]


def _recursive_eigh(matrix: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """Falling eigenvalues, and their vectors."""
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[::-1].copy(), vectors[:, ::-1].copy()
    if len(values) and _RELIABLE * values[0] > threshold and (small := values < _RELIABLE * values[0]).any():
        tail = vectors[:, small]
        values[small], rotation = _recursive_eigh(tail.conj().T @ matrix @ tail, threshold)
        vectors[:, small] = tail @ rotation
    return values, vectors
