"""The Jacobi-Davidson correction of a vector on one site, by preconditioned GMRES.

For a residual b, the correction δ solves

    (A − σ) δ = −b + Σ_j ε_j r_j,    with ⟨l_j|δ⟩ = 0 for all j.

So the overlap with each partner l_j stays as it was, and a vector can neither blow up along a spurious
eigenvector of the projected operator nor turn into another of the r_j. GMRES minimises the squared residual
plus μ² ‖δ‖², as in Levenberg and Marquardt's method, since a non-normal A − σ is nearly singular in many
directions that have nothing to do with the mode.

Gram-Schmidt on long vectors is bound by the memory's speed. Their norms and overlaps are therefore taken from
short random sketches, as in Balabanov and Grigori's method, and the basis is read once a step and not twice.
"""

import numpy as np

from clik_hpc.mps.arnoldi import length, orthonormalise
from clik_hpc.mps.blas import subtract_rows
from clik_hpc.mps.compiled import kernel
from clik_hpc.mps.operator import Action

_SKETCH = 64  # numbers for each Arnoldi vector, which distorts norms by about an eighth
_WORTH_SKETCHING = 4  # times the sketch's size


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
    fixed = dtype.type(shift), inverse_diagonal, removed.astype(dtype), duals.astype(dtype)
    del scaled, duals, removed, first  # a hundred megabytes at a large χ
    for count in range(1, most + 1):
        act(basis[count - 1], basis[count])
        if _extend(basis, sketches, hessenberg, null, count, *fixed) <= max(reduction, floor / norm):
            break
    weights = _least_squares(hessenberg[: count + 1, :count].copy(), regulator) * norm
    return (weights.astype(dtype) @ basis[:count]).astype(
        np.complex128, copy=False
    ), count == most < size - len(vectors)


@kernel
def _extend(
    basis: np.ndarray,
    sketches: np.ndarray,
    hessenberg: np.ndarray,
    null: np.ndarray,
    count: int,
    shift: complex,
    inverse_diagonal: np.ndarray,
    removed: np.ndarray,
    duals: np.ndarray,
) -> float:
    """Turn A v, in row `count`, into the next basis vector. Returns GMRES's relative residual.

    That residual is 1 / ‖u‖ for the vector with u H = 0 and u₀ = 1, which `null` holds.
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
        weights = np.empty(count, basis.dtype)
        for i in range(count):
            weights[i] = hessenberg[i, count - 1] / hessenberg[count, count - 1]
        subtract_rows(basis, count, weights, 1 / hessenberg[count, count - 1], vector)
        _sketch(vector, sketches[count])  # anew, or rounding would part it from its vector
    total = 0j
    for i in range(count):
        total += null[i] * hessenberg[i, count - 1]
    null[count] = -total / hessenberg[count, count - 1]
    return 1 / length(null[: count + 1])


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
