"""Diagonal similarities that make eigenvalues well conditioned.

Biased hopping makes the modes' condition numbers grow exponentially with the length. D⁻¹AD has the same
eigenvalues, and for D = diag(exp x) with the x that minimises

    f(x) = Σ_{i≠j} |A_ij|² exp(2 x_j − 2 x_i)

its departure from normality is least. Scaling one row at a time, as LAPACK does, stalls at once on a long
chain, whose inner rows and columns already have equal norms. But f is convex, and its Hessian is a graph's
Laplacian, so Newton's method with conjugate gradients finds the minimum.
"""

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import cg

_WAY_BACK = 1e-8  # of an entry's weight, where no path leads back: f would have no minimum
_MOST_STEPS, _MOST_PRODUCTS = 30, 500
_SETTLED = 1e-3  # the largest change of an entry's logarithm in a step
_DAMPING = 1e-10  # of the Hessian's diagonal, since a constant in x is free
_TRUSTED = 1e-7  # the least entry of a mode that is not the iteration's noise
_LARGEST_LOGARITHM = 170  # so that the square of a left mode's norm is still a double


def balancing(matrix: csr_array) -> np.ndarray:
    """The diagonal of D."""
    entries, size = matrix.tocoo(), matrix.shape[0]
    weights = np.abs(entries.data) ** 2
    kept = (entries.row != entries.col) & (weights > 0)
    rows, columns, weights = entries.row[kept], entries.col[kept], weights[kept]
    component = connected_components(
        coo_array((weights, (rows, columns)), matrix.shape), connection="strong"
    )[1]
    one_way = component[rows] != component[columns]
    rows, columns = np.append(rows, columns[one_way]), np.append(columns, rows[one_way])
    weights = np.append(weights, _WAY_BACK * weights[one_way])
    x = np.zeros(size)
    for _ in range(_MOST_STEPS):
        step = _newton_step(csr_array((weights, (rows, columns)), matrix.shape))
        change = 2 * (step[columns] - step[rows])
        # Far from the minimum the quadratic model of an exponential overshoots.
        while weights @ np.expm1(np.minimum(change, 100)) > 0 and np.abs(change).max() > _SETTLED:
            step, change = step / 2, change / 2
        x, weights = x + step, weights * np.exp(change)
        if np.abs(change).max(initial=0) <= _SETTLED:
            break
    return np.exp(np.clip(x - (x.max() + x.min()) / 2, -_LARGEST_LOGARITHM, _LARGEST_LOGARITHM))


def mode_balancing(right: np.ndarray, left: np.ndarray) -> np.ndarray:
    """D = √(|r| / |l|), which gives these right and left modes (columns of norm 1) equal weights.

    Coherent hopping holds f near D = 1, even where a small bias skews the slow modes over a long chain.
    """
    weights = [np.linalg.norm(side, axis=1) + _TRUSTED for side in (right, left)]
    return np.sqrt(weights[0] / weights[1])


def _newton_step(weights: csr_array) -> np.ndarray:
    """Solves 2 Δ step = row sums − column sums, with the Laplacian Δ of the undirected graph."""
    in_rows, in_columns = weights.sum(axis=1), weights.sum(axis=0)
    degrees = in_rows + in_columns
    degrees[degrees == 0] = 1
    laplacian = csr_array(diags_array((1 + _DAMPING) * degrees) - weights - weights.T)
    excess = (in_rows - in_columns) / 2
    return cg(laplacian, excess, rtol=1e-6, maxiter=_MOST_PRODUCTS, M=diags_array(1 / degrees))[0]
