"""The wanted eigenvalues of one block, with errors: densely if it is small, and else from both sides."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from scipy.sparse import csr_array

from clik_hpc._errors import InputError
from clik_hpc.exact.arnoldi import (
    Map,
    Propagator,
    Subspace,
    dominant_subspace,
    further_subspace,
    spectrum_box,
)
from clik_hpc.exact.blocks import SymmetryBlock
from clik_hpc.exact.clusters import Cluster, Distance, count_distinct, find_clusters
from clik_hpc.exact.triangular import find_by_components

ALWAYS_DENSE = 500
DENSE_IF_NEEDED = 4000
LARGEST_FACTORISED = 30_000
MOST_STARTS = 12
"""Of Arnoldi's method on one side. Each finds one more mode of a repeated eigenvalue."""
_MOST_WORK = 1e14
_WIDENINGS = 4  # of the search near a target, each of which doubles the values found
_USUAL_STEPS = 160
_FINEST = 1e-14  # the least residual that Arnoldi's method reaches, relative to a Ritz value


@dataclass(frozen=True, eq=False)
class Found:
    clusters: list[Cluster]
    complete: bool
    """Whether it is certain that none slower was missed."""
    finest: bool
    """Whether the residuals are as small as the method makes them."""


@dataclass(frozen=True, eq=False)
class _Search:
    """Arnoldi's method on a map of the matrix and on its adjoint, whose largest values rank best."""

    matrix: csr_array
    maps: tuple[Map, Map]
    distance: Distance
    noise: float
    most_starts: int
    rng: np.random.Generator
    tick: Callable[[], None]

    def run(self, count: int, accuracy: float) -> tuple[list[Cluster], bool, bool]:
        """The clusters, whether both sides settled, and whether they saw the same values.

        The two sides start independently, so they check each other, and they give the condition numbers.
        """
        rights, starts, settled = self._side(0, count, accuracy, self.most_starts)
        repeated = any(cluster.multiplicity > 1 for cluster in rights)
        lefts, _, left_settled = self._side(1, count, accuracy, self.most_starts if repeated else 1)
        left_values = np.array([left.value.conjugate() for left in lefts])
        clusters = []
        for right in rights:
            left = lefts[int(np.argmin(np.abs(left_values - right.value)))]
            paired = replace(
                right,
                left=left.right,
                residual=max(right.residual, left.residual),
                spread=max(right.spread, abs(left.value.conjugate() - right.value)),
                counted=right.multiplicity == left.multiplicity < starts,
            )
            clusters.append(paired)
        worst = max(float(self.distance(np.array(c.value))) - c.error for c in clusters)
        matched = all(
            any(abs(value - c.value) <= 2 * c.error for c in clusters)
            for value in left_values[self.distance(left_values) < worst]
        )
        return clusters, settled and left_settled, matched

    def _side(
        self, side: int, count: int, accuracy: float, most_starts: int
    ) -> tuple[list[Cluster], float, bool]:
        """The clusters, a multiplicity below which theirs is complete, and whether the first run settled."""

        def start() -> np.ndarray:
            return self.rng.normal(size=self.matrix.shape[0]).astype(self.matrix.dtype)

        found = dominant_subspace(self.maps[side], start(), count, accuracy, self.tick)
        starts = 1.0
        while found.settled and starts < most_starts:
            more = further_subspace(self.maps[side], start(), found, accuracy, self.tick)
            if not more.settled:
                break
            found = Subspace(np.hstack([found.basis, more.basis]), found.floor, settled=True)
            starts = starts + 1 if more.basis.shape[1] else np.inf
        own = self.matrix.conj().T if side else self.matrix
        return _ritz_clusters(own, found.basis, self.distance, self.noise), starts, found.settled


def slowest(
    block: SymmetryBlock, count: int, tolerance: float, most_starts: int, tick: Callable[[], None]
) -> Iterator[Found]:
    """The `count` slowest distinct eigenvalues, by ever costlier attempts."""

    def decay(values: np.ndarray) -> np.ndarray:
        return -values.real

    matrix, size, noise, dense = block.matrix, len(block), block.rounding.normwise, _dense_size(block)
    if dense > max(ALWAYS_DENSE, 12 * count):
        rng = np.random.default_rng(0)
        centre, width, height = spectrum_box(matrix, rng)
        span = 12.0 if count < 20 and height < 5 * width else 4.0
        wanted, accuracy = count, max(1e-5 * min(tolerance, 1e-3), _FINEST)
        # Work is counted in entries of sparse products. A dense Schur form costs about size³ of those.
        budget = 2.0 * dense**3 if dense <= DENSE_IF_NEEDED else _MOST_WORK
        found: list[Cluster] = []
        for _ in range(4):
            forward = Propagator(matrix, (centre, width, height), span)
            budget -= _USUAL_STEPS * forward.products * (matrix.nnz + 5 * size + 5_000)
            if budget < 0:
                break
            backward = Propagator(matrix.conj().T, (centre.conjugate(), width, height), span)
            search = _Search(matrix, (forward, backward), decay, noise, most_starts, rng, tick)
            found, settled, matched = search.run(wanted, accuracy)
            complete = settled and matched and count_distinct(found) >= count
            yield Found(found, complete, accuracy == _FINEST)
            if settled:
                wanted, span, accuracy = wanted + 2 * (not complete) * count, span / 2, _FINEST
            else:
                span *= 6
        if dense > DENSE_IF_NEEDED:
            if not found:
                raise InputError(
                    f"too costly for exact diagonalisation: a block of dimension {size:,} with frequencies "
                    f"up to {height / width:.0f} times its decay rates would take days"
                )
            return
    yield Found(_densely(block, decay, count, tick), complete=True, finest=True)


def nearest(
    block: SymmetryBlock, target: complex, count: int, tick: Callable[[], None]
) -> tuple[list[Cluster], bool]:
    """The `count` distinct eigenvalues nearest to the target or its conjugate, and whether that is sure."""

    def distance(values: np.ndarray) -> np.ndarray:
        return np.minimum(np.abs(values - target), np.abs(values.conj() - target))

    if _dense_size(block) <= 2 * ALWAYS_DENSE:
        return _densely(block, distance, count, tick), True
    if len(block) > LARGEST_FACTORISED:
        raise InputError(
            f"solver.target: exact modes near a target need a block of dimension {LARGEST_FACTORISED:,} "
            f"at most, and this one has {len(block):,}"
        )
    clusters, complete = _around(block, target, count, tick)
    if np.isrealobj(block.matrix) or not target.imag:
        return clusters, complete
    lower, lower_complete = _around(block, target.conjugate(), count, tick)
    clusters = [c for c in clusters if c.value.imag >= -c.error]
    return clusters + [c for c in lower if c.value.imag < -c.error], complete and lower_complete


def _around(
    block: SymmetryBlock, point: complex, count: int, tick: Callable[[], None]
) -> tuple[list[Cluster], bool]:
    """By shift and invert: every value in a disc about `point` that holds `count` distinct ones."""
    noise = block.rounding.normwise
    offset = 1e11 * noise * (1 + 1j)  # keeps the factors regular when the point is itself an eigenvalue
    shifted = block.matrix - (point + offset) * scipy.sparse.eye_array(len(block))
    factors = scipy.sparse.linalg.splu(shifted.tocsc())

    def distance(values: np.ndarray) -> np.ndarray:
        return np.abs(values - point - offset)

    maps = factors.solve, lambda vector: factors.solve(vector, "H")
    rng = np.random.default_rng(0)
    search = _Search(block.matrix.astype(complex), maps, distance, noise, MOST_STARTS, rng, tick)
    for turn in range(_WIDENINGS):
        found, settled, matched = search.run((2 * count + 2) * 2**turn, 1e-13)
        radius = distance(np.array([c.value for c in found])).max() - abs(offset)
        if (
            settled
            and matched
            and count_distinct([c for c in found if abs(c.value - point) <= radius]) >= count
        ):
            return found, True
    return found, False


def _dense_size(block: SymmetryBlock) -> float:
    """The dimension of one dense matrix that would cost as much as the block's components together."""
    return float(np.cbrt(np.sum(np.bincount(block.components) ** 3.0)))


def _densely(block: SymmetryBlock, distance: Distance, count: int, tick: Callable[[], None]) -> list[Cluster]:
    tick()
    if block.components.any():
        return find_by_components(block, distance, count, tick)
    return find_clusters(block.matrix.toarray(), block.rounding.normwise, distance, count)


def _ritz_clusters(matrix: csr_array, basis: np.ndarray, distance: Distance, noise: float) -> list[Cluster]:
    image = matrix @ basis
    projected = basis.conj().T @ image
    leak = image - basis @ projected
    found = find_clusters(projected, noise + float(np.linalg.norm(leak)), distance, len(projected))
    return [
        replace(c, right=basis @ c.right, residual=noise + float(np.linalg.norm(leak @ c.right)))
        for c in found
    ]
