"""The Jacobi-Davidson correction of a vector on one site, by preconditioned GMRES.

For a residual b, the correction δ solves

    (A − σ) δ = −b + Σ_j ε_j r_j,    with ⟨l_j|δ⟩ = 0 for all j.

So the overlap with each partner l_j stays as it was, and a vector can neither blow up along a spurious
eigenvector of the projected operator nor turn into another of the r_j. GMRES minimises the squared residual
plus μ² ‖δ‖², as in Levenberg and Marquardt's method, since a non-normal A − σ is nearly singular in many
directions that have nothing to do with the mode.

Gram-Schmidt on long vectors is bound by the memory's speed. Their norms and overlaps are therefore taken from
short random sketches, as in Balabanov and Grigori's method. The basis B then need only be well conditioned,
since its sketch S B = Q R says how far it is from orthonormal. So most steps use a short recurrence.
"""

import numpy as np
from scipy.linalg import solve_triangular

from clik_hpc.mps.kernels.blas import subtract_rows
from clik_hpc.mps.kernels.compiled import kernel
from clik_hpc.mps.solvers.arnoldi import length, orthonormalise
from clik_hpc.mps.tensors.operator import Action

_SKETCH = 64  # numbers for each Arnoldi vector, which distorts norms by about an eighth
_WORTH_SKETCHING = 4  # times the sketch's size
_RECURRENCE = 3  # vectors, of which a longer recurrence leaves no less behind
_MOST_LEFT_IN = 10  # the older vectors' coefficients in a new one, over its new part. This bounds R⁻¹


def correction(
    act: Action,
    residual: np.ndarray,
    shift: complex,
    inverse_diagonal: np.ndarray,
    vectors: np.ndarray,
    partners: np.ndarray,
    most: int,
    reduction: float,
    floor: float,
    regulator: float,
) -> tuple[np.ndarray, bool]:
    """δ, and whether it used all `most` products. `vectors` and `partners` are the rows r_j and l_j.

    It stops after `most` products, or when the scaled residual has fallen by `reduction` or to `floor`.
    `regulator` is μ. Products are made in the precision of `inverse_diagonal`.
    """
    dtype, size = inverse_diagonal.dtype, len(residual)
    # With K⁻¹ the inverse diagonal, (1 − K⁻¹R (L†K⁻¹R)⁻¹ L†) K⁻¹ removes the ε_j and keeps the constraints.
    scaled, duals = vectors * inverse_diagonal, partners.conj()
    removed = np.linalg.pinv(duals @ scaled.T, 1e-14).T @ scaled
    first = -residual * inverse_diagonal
    first -= (duals @ first) @ removed
    norm, most = np.linalg.norm(first), min(most, size - len(vectors))
    if norm <= floor or most < 1:
        return np.zeros(size, np.complex128), False
    basis = np.empty((most + 1, size), dtype)
    basis[0], sketches = first / norm, basis
    if size > _WORTH_SKETCHING * _SKETCH * most:
        sketches = np.empty((most + 1, _SKETCH * most), dtype)
        _sketch(basis[0], sketches[0])
        distortion = length(sketches[0])
        basis[0], sketches[0], norm = basis[0] / distortion, sketches[0] / distortion, norm * distortion
    hessenberg, null = np.zeros((most + 1, most), np.complex128), np.ones(most + 1, np.complex128)
    triangle = np.zeros((most + 1, most + 1), np.complex128)
    triangle[0, 0] = 1
    fixed = dtype.type(shift), inverse_diagonal, removed.astype(dtype), duals.astype(dtype)
    del scaled, duals, removed, first  # a hundred megabytes at a large χ
    for count in range(1, most + 1):
        act(basis[count - 1], basis[count])
        left = _extend(basis, sketches, hessenberg, triangle, null, count, *fixed)
        if left <= max(reduction, floor / norm):
            break
    hessenberg = hessenberg[: count + 1, :count]
    if sketches is basis:
        weights = _least_squares(hessenberg, regulator)
    else:
        inverse = solve_triangular(triangle[:count, :count], np.eye(count))
        weights = inverse @ _least_squares(hessenberg @ inverse, regulator)
    change = (norm * weights).astype(dtype) @ basis[:count]
    return change.astype(np.complex128, copy=False), count == most < size - len(vectors)


@kernel
def _extend(
    basis: np.ndarray,
    sketches: np.ndarray,
    hessenberg: np.ndarray,
    triangle: np.ndarray,
    null: np.ndarray,
    count: int,
    shift: complex,
    inverse_diagonal: np.ndarray,
    removed: np.ndarray,
    duals: np.ndarray,
) -> float:
    """Turn A v, in row `count`, into the next basis vector. Returns GMRES's relative residual.

    `sketches`, `triangle` and `hessenberg` are Q, R and H in S B = Q R and S A B = Q H.
    The residual is 1 / ‖u‖ for the vector with u H = 0 and u₀ = 1, which `null` holds.
    """
    vector, last = basis[count], basis[count - 1]
    for i in range(len(vector)):
        vector[i] = (vector[i] - shift * last[i]) * inverse_diagonal[i]
    overlaps = np.dot(duals, vector)
    for j in range(len(overlaps)):
        row, overlap = removed[j], overlaps[j]
        for i in range(len(vector)):
            vector[i] -= overlap * row[i]
    sketched = sketches.shape[1] < len(vector)
    if sketched:
        _sketch(vector, sketches[count])
    if orthonormalise(sketches, hessenberg, count):
        return 0.0
    if sketched:
        _subtract_earlier(basis, sketches, hessenberg[: count + 1, count - 1].copy(), triangle)
    total = 0j
    for i in range(count):
        total += null[i] * hessenberg[i, count - 1]
    null[count] = -total / hessenberg[count, count - 1]
    return 1 / length(null[: count + 1])


@kernel
def _subtract_earlier(
    basis: np.ndarray, sketches: np.ndarray, parts: np.ndarray, triangle: np.ndarray
) -> None:
    """From the last vector, whose sketch is Q `parts`: the few before it, or all if those leave too much."""
    count = len(parts) - 1
    every, recent, first = parts[:count].copy(), np.zeros(count, np.complex128), max(count - _RECURRENCE, 0)
    for j in range(count - 1, -1, -1):
        every[j] /= triangle[j, j]
        for i in range(j):
            every[i] -= triangle[i, j] * every[j]
    for j in range(first, count):  # these are orthonormal
        for i in range(j + 1):
            recent[j] += triangle[i, j].conjugate() * parts[i]
    if length(every - recent) > _MOST_LEFT_IN * parts[count].real:
        recent, first = every, 0
    for j in range(first, count):
        for i in range(j + 1):
            parts[i] -= triangle[i, j] * recent[j]
    scale = 1 / length(parts)
    weights = (scale * recent[first:]).astype(basis.dtype)
    subtract_rows(basis[first:], count - first, weights, scale + 0j, basis[count])
    _sketch(basis[count], sketches[count])  # anew, or rounding would part it from its vector
    orthonormalise(sketches, triangle[:, 1:], count)


@kernel
def _sketch(vector: np.ndarray, out: np.ndarray) -> None:
    """The sum of its stretches of that length, each number with a pseudorandom sign."""
    for j in range(len(out)):
        out[j] = 0
    for first in range(0, len(vector), len(out)):
        stretch = vector[first : first + len(out)]
        for j in range(len(stretch)):
            mixed = np.uint32(np.uint32(first + j) * np.uint32(0x9E3779B1))
            mixed = np.uint32(np.uint32(mixed ^ (mixed >> 15)) * np.uint32(0x85EBCA77))
            out[j] += -stretch[j] if mixed >> 31 else stretch[j]


def _least_squares(hessenberg: np.ndarray, regulator: float) -> np.ndarray:
    """The y of least ‖H y − e₀‖² + μ² ‖y‖²."""
    normal = hessenberg.conj().T @ hessenberg
    normal.flat[:: len(normal) + 1] += regulator**2 + 1e-15
    return np.linalg.solve(normal, hessenberg[0].conj())
