"""The wanted eigenvalues of one block, with errors: densely if it is small, and else from both sides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse import csr_array

from clik_hpc._errors import InputError
from clik_hpc.exact.arnoldi import Map, Propagator, dominant_subspace, spectrum_box
from clik_hpc.exact.blocks import SymmetryBlock
from clik_hpc.exact.clusters import Cluster, Distance, count_distinct, find_clusters

ALWAYS_DENSE = 500
DENSE_IF_NEEDED = 4000
LARGEST_FACTORISED = 30_000
_MOST_WORK = 1e14
_USUAL_STEPS = 160
_FINEST = 1e-14  # the least residual that Arnoldi's method reaches, relative to a Ritz value


@dataclass(frozen=True, eq=False)
class Found:
    clusters: list[Cluster]
    complete: bool
    """Whether it is certain that none slower was missed."""
    finest: bool
    """Whether the residuals are as small as the method makes them."""


def slowest(block: SymmetryBlock, count: int, tolerance: float, tick: Callable[[], None]) -> Iterator[Found]:
    """The `count` slowest distinct eigenvalues, by ever costlier attempts."""

    def decay(values: np.ndarray) -> np.ndarray:
        return -values.real

    matrix, size, noise = block.matrix, len(block), block.rounding.normwise
    if size > max(ALWAYS_DENSE, 12 * count) and matrix.count_nonzero():
        rng = np.random.default_rng(0)
        centre, width, height = spectrum_box(matrix, rng)
        span = 12.0 if count < 20 and height < 5 * width else 4.0
        wanted, accuracy = count, max(1e-5 * min(tolerance, 1e-3), _FINEST)
        # Work is counted in entries of sparse products. A dense Schur form costs about size³ of those.
        budget = 2.0 * size**3 if size <= DENSE_IF_NEEDED else _MOST_WORK
        found: list[Cluster] = []
        for _ in range(4):
            forward = Propagator(matrix, (centre, width, height), span)
            budget -= _USUAL_STEPS * forward.products * (matrix.nnz + 5 * size + 5_000)
            if budget < 0:
                break
            backward = Propagator(matrix.conj().T, (centre.conjugate(), width, height), span)
            found, settled, matched = _two_sided(
                matrix, (forward, backward), decay, wanted, accuracy, noise, rng, tick
            )
            complete = settled and matched and count_distinct(found) >= count
            yield Found(found, complete, accuracy == _FINEST)
            if settled:
                wanted, span, accuracy = wanted + 2 * (not complete) * count, span / 2, _FINEST
            else:
                span *= 6
        if size > DENSE_IF_NEEDED:
            if not found:
                raise InputError(
                    f"too costly for exact diagonalisation: a block of dimension {size:,} with frequencies "
                    f"up to {height / width:.0f} times its decay rates would take days"
                )
            return
    tick()
    yield Found(find_clusters(matrix.toarray(), noise, decay, count), complete=True, finest=True)


def nearest(
    block: SymmetryBlock, target: complex, count: int, tick: Callable[[], None]
) -> tuple[list[Cluster], bool]:
    """The `count` distinct eigenvalues nearest to the target or to its conjugate."""

    def distance(values: np.ndarray) -> np.ndarray:
        return np.minimum(np.abs(values - target), np.abs(values.conj() - target))

    matrix, size, noise = block.matrix, len(block), block.rounding.normwise
    if size <= 2 * ALWAYS_DENSE:
        return find_clusters(matrix.toarray(), noise, distance, count), True
    if size > LARGEST_FACTORISED:
        raise InputError(
            f"solver.target: exact modes near a target need a block of dimension {LARGEST_FACTORISED:,} "
            f"at most, and this one has {size:,}"
        )
    clusters: list[Cluster] = []
    complete = True
    for point in [target] if np.isrealobj(matrix) or not target.imag else [target, target.conjugate()]:
        # The offset keeps the factors regular when the target is itself an eigenvalue.
        shifted = matrix - (point + 1e11 * noise * (1 + 1j)) * scipy.sparse.eye_array(size)
        factors = scipy.sparse.linalg.splu(shifted.tocsc())
        maps = factors.solve, lambda vector, factors=factors: factors.solve(vector, "H")
        rng = np.random.default_rng(0)
        found, settled, matched = _two_sided(
            matrix.astype(complex), maps, distance, 2 * count + 2, 1e-13, noise, rng, tick
        )
        clusters, complete = clusters + found, complete and settled and matched
    return clusters, complete


def _two_sided(
    matrix: csr_array,
    maps: tuple[Map, Map],
    distance: Distance,
    count: int,
    accuracy: float,
    noise: float,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> tuple[list[Cluster], bool, bool]:
    """Right and left runs from independent starts: they give the condition numbers, and check each other."""
    sides, settled = [], True
    for apply, own in zip(maps, (matrix, matrix.conj().T), strict=True):
        start = rng.normal(size=matrix.shape[0]).astype(matrix.dtype)
        basis, done = dominant_subspace(apply, start, count, accuracy, tick)
        sides.append(_ritz_clusters(own, basis, distance, noise))
        settled &= done
    left_values = np.array([left.value.conjugate() for left in sides[1]])
    clusters, matched = [], True
    for right in sides[0]:
        left = sides[1][int(np.argmin(np.abs(left_values - right.value)))]
        cluster = replace(right, left=left.right, residual=max(right.residual, left.residual))
        mismatch = abs(left.value.conjugate() - right.value)
        clusters.append(replace(cluster, spread=max(right.spread, mismatch)))
    worst = max(float(distance(np.array(c.value))) - c.error for c in clusters)
    for value in left_values[distance(left_values) < worst]:
        matched &= any(abs(value - c.value) <= 2 * c.error for c in clusters)
    return clusters, settled, matched


def _ritz_clusters(matrix: csr_array, basis: np.ndarray, distance: Distance, noise: float) -> list[Cluster]:
    image = matrix @ basis
    projected = basis.conj().T @ image
    leak = image - basis @ projected
    found = find_clusters(projected, noise + float(np.linalg.norm(leak)), distance, len(projected))
    return [
        replace(c, right=basis @ c.right, residual=noise + float(np.linalg.norm(leak @ c.right)))
        for c in found
    ]
