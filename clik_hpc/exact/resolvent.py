"""Linear solves (z − 𝓛) x = b with a sparse generator, at many z at once.

In the sector of the trace ⟨1|, they use 𝓛 − g |e⟩⟨1| with one population |e⟩. That moves the eigenvalue 0 to
−g and keeps all others, and it changes nothing for a traceless b. The steady state is the solution for g |e⟩.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import SuperLU, splu

from clik_hpc.exact.blocks import factorisation_work

_CYCLE = 50  # Arnoldi vectors between restarts: with fewer, an oscillating spectrum stalls them
_CHEAP = 200  # products: Arnoldi seldom needs fewer, so LU factors that cost no more are made at once
_SLOWER = 3  # an operation of sparse LU factors, over one of a product
_MOST_PRODUCTS = 30_000
_DIVERGED = 1e6  # of the source: the rounding of such a residual would outweigh the solution's


class Resolvent:
    """Iterations stop when the residual has fallen to `accuracy`. A solution that is not found is NaN.

    `eliminate` prefers LU factors wherever they are in reach: they keep the digits of faint entries.
    """

    def __init__(
        self,
        matrix: csr_array,
        trace: np.ndarray | None,
        accuracy: float,
        tick: Callable[[], None],
        *,
        eliminate: bool = False,
    ) -> None:
        self._work, self._accuracy, self._tick = factorisation_work(matrix), accuracy, tick
        if eliminate and np.isfinite(self._work):
            self._work = 0.0
        self._source = np.zeros(matrix.shape[0], complex)
        if trace is not None:
            levels, diagonal = np.flatnonzero(trace), matrix.diagonal()
            # Under a faint drive the least damped one is the fullest, and the others keep their digits.
            row, rate = levels[np.argmax(diagonal[levels].real)], np.abs(diagonal.real).mean() or 1.0
            places = np.full(len(levels), row), levels
            matrix = matrix - csr_array((rate * trace[levels] / trace[row], places), matrix.shape)
            self._source[row] = rate / trace[row]
        self._matrix = csr_array(matrix, dtype=complex)
        self._factored: tuple[complex, SuperLU] | None = None

    def steady_state(self) -> np.ndarray:
        return self.solution(self._source)

    def solution(self, source: np.ndarray) -> np.ndarray:
        """At z = 0."""
        return self.measured([0j], source, eye_array(len(source), format="csr"))[0]

    def measured(self, points: Sequence[complex], source: np.ndarray, forms: csr_array) -> np.ndarray:
        """forms · (z − 𝓛)⁻¹ source, with a row for each z."""
        values = np.full((len(points), forms.shape[0]), np.nan if source.any() else 0, complex)
        products = _SLOWER * self._work * len(points) / (self._matrix.nnz + _CYCLE * len(source))
        if source.any() and products > _CHEAP and not (self._factored and len(points) == 1):
            values = self._iterated(np.array(points), source, forms, min(products, _MOST_PRODUCTS))
        for k in np.flatnonzero(np.isnan(values).any(axis=1) & np.isfinite(self._work)).tolist():
            with suppress(RuntimeError):  # singular: an undamped mode has this very frequency
                values[k] = forms @ self._eliminated(points[k], source)
        return values

    def _eliminated(self, z: complex, source: np.ndarray) -> np.ndarray:
        self._tick()
        shifted = z * eye_array(len(source)) - self._matrix
        if not self._factored or self._factored[0] != z:
            self._factored = z, splu(shifted.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        solution = self._factored[1].solve(source)
        return solution + self._factored[1].solve(source - shifted @ solution)

    def _iterated(self, points: np.ndarray, source: np.ndarray, forms: csr_array, most: float) -> np.ndarray:
        """Restarted Arnoldi. The Galerkin residuals of all z are parallel, so one Krylov space serves all."""
        norm = np.linalg.norm(source)
        values, residuals = np.zeros((len(points), forms.shape[0]), complex), np.ones(len(points), complex)
        basis = np.zeros((_CYCLE + 1, len(source)), complex)
        basis[0] = source / norm
        for _ in range(int(most) // _CYCLE):
            open_ = (np.abs(residuals) > self._accuracy) & (np.abs(residuals) < _DIVERGED)
            if not open_.any():
                break
            hessenberg, rest = self._arnoldi(basis)
            unit = np.eye(size := len(hessenberg))
            weights = np.array([np.linalg.solve(z * unit - hessenberg, unit[0]) for z in points[open_]])
            weights *= residuals[open_, None]
            values[open_] += (
                weights @ (forms @ basis[:size].T).T
                if len(weights) > 1
                else forms @ (weights[0] @ basis[:size])
            )
            residuals[open_], basis[0] = rest * weights[:, -1], basis[size]
        return np.where(np.abs(residuals[:, None]) <= self._accuracy, norm * values, np.nan)

    def _arnoldi(self, basis: np.ndarray) -> tuple[np.ndarray, float]:
        """Fill the rows after the first. The residuals are exact even if these are not quite orthogonal."""
        hessenberg = np.zeros((_CYCLE + 1, _CYCLE), complex)
        for size in range(1, _CYCLE + 1):
            self._tick()
            image = self._matrix @ basis[size - 1]
            before = np.linalg.norm(image)
            for _ in range(2):
                along = (basis[:size] @ image.conj()).conj()
                hessenberg[:size, size - 1] += along
                image -= along @ basis[:size]
                if (rest := float(np.linalg.norm(image))) > 0.01 * before:
                    break
            if rest <= 1e-15 * before:  # the space is invariant
                return hessenberg[:size, :size], 0.0
            hessenberg[size, size - 1], basis[size] = rest, image / rest
        return hessenberg[:-1], rest
