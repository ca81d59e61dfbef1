"""Eigenvalues far below the matrix's norm, resolved as far as its rounded entries allow.

A normwise error, κ ε ‖A‖, is set by the fastest rates, even on levels that the slow modes never reach.
Inverse iteration gives the right and left invariant subspaces R and Y, with Y†R = 1, of the few eigenvalues
near one. They are the eigenvalues of M = Y†AR, and

    ‖δM‖ ≤ ‖ |Y|ᵀ |δA| |R| ‖ + ‖Y‖² ‖AR − RM‖ ‖A†Y − YM†‖ / separation.

The first part counts each entry's rounding only where the modes are. The second is of second order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from clik_hpc.exact.blocks import SymmetryBlock
from clik_hpc.exact.clusters import Cluster, find_clusters

_SEPARATED = 30  # how much farther from the shift the rest must be than the group
_SPARE, _WIDEST = 4, 128  # vectors beyond those known to be needed, and in all
_SORTING, _CONVERGING = 4, 8  # iterations: together 30⁻¹² is below rounding


def refined(block: SymmetryBlock, cluster: Cluster) -> list[Cluster]:
    """The values within and near `cluster`; none if they do not stand apart from the rest."""
    real = np.isrealobj(block.matrix) and abs(cluster.value.imag) <= cluster.error
    shift = (cluster.value.real if real else cluster.value) + 4 * cluster.error
    shifted = csr_array(block.matrix - shift * eye_array(len(block)))
    subspaces = _nearest_subspaces(shifted, cluster.right.shape[1])
    if subspaces is None or subspaces[2] < 2 * abs(shift - cluster.value):
        return []  # the value that `cluster` stands for may be among the rest
    right, left, separation = subspaces
    dual = left @ np.linalg.pinv(right.conj().T @ left)
    image, left_image = block.matrix @ right, block.matrix.conj().T @ dual
    projected = dual.conj().T @ image
    residuals = [_norm(image - right @ projected), _norm(left_image - dual @ projected.conj().T)]
    sides = np.abs(block.left_in_sector(dual)), np.abs(block.right_in_sector(right))
    noise = _norm(sides[0].T @ (block.rounding.entrywise @ sides[1]))
    noise += _norm(dual) ** 2 * residuals[0] * residuals[1] / separation
    noise += np.finfo(float).eps * (len(projected) * _norm(projected) + block.rounding.normwise)
    return [
        replace(
            part,
            right=right @ part.right,
            left=np.linalg.qr(dual @ part.left)[0],
            residual=block.rounding.normwise,
            entrywise_error=part.condition * noise,
        )
        for part in find_clusters(projected, noise, np.abs, len(projected))
    ]


def _nearest_subspaces(shifted: csr_array, least: int) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Orthonormal right and left bases for the values nearest to 0, and how far off the rest is."""
    size, width = shifted.shape[0], least + _SPARE
    if width > _WIDEST:
        return None
    factors, rng = splu(shifted.tocsc()), np.random.default_rng(0)
    while width <= _WIDEST:
        start = rng.normal(size=(size, min(width, size))).astype(shifted.dtype)
        right = _iterated(factors.solve, start, _SORTING)
        _, singular, rotation = scipy.linalg.svd(shifted @ right, full_matrices=False)
        rising = np.append(singular[::-1], [np.inf] * (width >= size))
        jumps = np.flatnonzero(rising[least:] >= _SEPARATED * rising[least - 1 : -1])
        if len(jumps):
            count = least + jumps[0]
            right = _iterated(factors.solve, right @ rotation[-count:].conj().T, _CONVERGING)
            left = _iterated(lambda x: factors.solve(x, "H"), right, _SORTING + _CONVERGING)
            return right, left, float(rising[count])
        width *= 2
    return None


def _iterated(solve: Callable[[np.ndarray], np.ndarray], basis: np.ndarray, steps: int) -> np.ndarray:
    for _ in range(steps):
        basis = np.linalg.qr(solve(basis))[0]
    return basis


def _norm(matrix: np.ndarray) -> float:
    return float(np.linalg.norm(matrix, 2))
