"""The slow invariant subspace of a large sparse generator, by Arnoldi's method on its propagator.

Under exp(τ𝓛) the slowest modes are the outermost, however fast they oscillate, so none hides inside the
spectrum. ARPACK is no help here: it wants a count of eigenvalues, which one degenerate value can use up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array, eye_array

Map = Callable[[np.ndarray], np.ndarray]
_MOST_STEPS = 240
_UNSEEN = 1e-6  # a mode goes unseen only if a random start holds this much less of it than of the next


def spectrum_box(matrix: csr_array, rng: np.random.Generator) -> tuple[complex, float, float]:
    """The centre, half-width and half-height of a rectangle about the spectrum, from the numerical range."""
    # Lanczos' recurrence loses its orthogonality to a large constant, such as a sector's uniform frequency.
    if frequency := matrix.diagonal().imag.mean():
        matrix = csr_array(matrix - 1j * frequency * eye_array(matrix.shape[0]))
    adjoint = csr_array(matrix.conj().T)
    start = rng.normal(size=matrix.shape[0])
    left, right = _range(lambda x: (matrix @ x + adjoint @ x) / 2, start, 1)
    bottom, top = _range(lambda x: (matrix @ x - adjoint @ x) / 2, start.astype(matrix.dtype), -1j)
    width, height = (min(right, 0) - left) / 2, (top - bottom) / 2
    margin = 0.05 * width + 1e-3 * height
    centre = complex(left + width - margin, 0 if np.isrealobj(matrix) else frequency + bottom + height)
    return centre, width + margin, 1.05 * height + 1e-3 * width


def _range(apply: Map, start: np.ndarray, phase: complex) -> tuple[float, float]:
    """The ends of the spectrum of the Hermitian map phase · apply, by Lanczos' recurrence."""
    previous, vector = np.zeros_like(start), start / np.linalg.norm(start)
    diagonal, off_diagonal = [], [0.0]
    for _ in range(40):
        image = apply(vector)
        along = np.vdot(vector, image)
        diagonal.append((phase * along).real)
        image = image - along * vector - np.vdot(previous, image) * previous
        if (norm := float(np.linalg.norm(image))) <= 1e-10 * (abs(along) + max(off_diagonal)):
            break
        off_diagonal.append(norm)
        previous, vector = vector, image / norm
    ends = scipy.linalg.eigvalsh_tridiagonal(diagonal, off_diagonal[1 : len(diagonal)])
    return float(ends[0]), float(ends[-1])


class Propagator:
    """exp(τ · matrix) up to a phase, with τ = decay / half-width: a Faber series about the box."""

    def __init__(self, matrix: csr_array, box: tuple[complex, float, float], decay: float) -> None:
        centre, width, height = box
        stretch = np.sqrt(width ** (2 / 3) + height ** (2 / 3))
        across, up = width ** (2 / 3) * stretch, height ** (2 / 3) * stretch
        radius, self._flatness = (across + up) / 2, (across - up) / (across + up)
        # The ellipse reaches into Re z > 0, where a long step would cost digits.
        self._steps = int(np.ceil(decay / width * max((across - width) / 4, radius / 200)))
        circle = np.exp(2j * np.pi * np.arange(2048) / 2048)
        boundary = centre.real + radius * (circle + self._flatness / circle)
        series = np.fft.fft(np.exp(decay / width / self._steps * boundary)).real[:1024] / 2048
        self._series = series[: np.flatnonzero(np.abs(series) > max(1e-7 / self._steps, 1e-13))[-1] + 2]
        shift = centre if centre.imag else centre.real
        self._scaled = csr_array((matrix - shift * eye_array(matrix.shape[0])) / radius)
        self.products = self._steps * len(self._series)
        """How often one call multiplies by the matrix."""

    def __call__(self, vector: np.ndarray) -> np.ndarray:
        for _ in range(self._steps):
            before, term = 2 * vector, self._scaled @ vector
            vector = self._series[0] * vector + self._series[1] * term
            for coefficient in self._series[2:]:
                before, term = term, self._scaled @ term - self._flatness * before
                vector += coefficient * term
        return vector


@dataclass(frozen=True, eq=False)
class Subspace:
    """An orthonormal basis that is invariant under a map, for eigenvalues whose moduli exceed `floor`."""

    basis: np.ndarray
    floor: float
    settled: bool


def dominant_subspace(
    apply: Map, start: np.ndarray, count: int, accuracy: float, tick: Callable[[], None]
) -> Subspace:
    """For the `count` largest distinct eigenvalues. One start finds one vector of each eigenspace."""
    return _arnoldi(apply, start, count, partial(_floor, count=count, accuracy=accuracy), tick)


def further_subspace(
    apply: Map, start: np.ndarray, known: Subspace, accuracy: float, tick: Callable[[], None]
) -> Subspace:
    """What a fresh start finds above the same floor, with `known` projected out: its values' repeats."""

    def outside(vector: np.ndarray) -> np.ndarray:
        for _ in range(2):
            vector = vector - known.basis @ (known.basis.conj().T @ vector)
        return vector

    def judge(hessenberg: np.ndarray, rest: float) -> tuple[float, bool]:
        return known.floor, _is_settled_above(hessenberg, rest, known.floor, accuracy)

    if known.basis.shape[1] == len(start):
        return Subspace(known.basis[:, :0], known.floor, settled=True)
    return _arnoldi(lambda vector: outside(apply(vector)), outside(start), 1, judge, tick)


def _arnoldi(
    apply: Map,
    start: np.ndarray,
    count: int,
    judge: Callable[[np.ndarray, float], tuple[float, bool]],
    tick: Callable[[], None],
) -> Subspace:
    """`judge` takes the Hessenberg matrix and its next entry, and gives a floor and whether to stop."""
    most = min(len(start), _MOST_STEPS + 6 * count)
    basis = np.zeros((most + 1, len(start)), dtype=start.dtype)
    hessenberg = np.zeros((most + 1, most), dtype=start.dtype)
    basis[0] = start / np.linalg.norm(start)
    for size in range(1, most + 1):
        tick()
        image = apply(basis[size - 1])
        for _ in range(2):
            along = (basis[:size] @ image.conj()).conj()
            hessenberg[:size, size - 1] += along
            image = image - along @ basis[:size]
        rest = float(np.linalg.norm(image))
        exhausted = rest <= 1e-13 * np.abs(hessenberg).max()
        if exhausted or size == most or (size > count and size % (2 + size // 16) == 0):
            floor, settled = judge(hessenberg[:size, :size], rest)
            if settled or exhausted:
                break
        hessenberg[size, size - 1] = rest
        basis[size] = image / rest
    _, vectors, kept = scipy.linalg.schur(
        hessenberg[:size, :size], sort=lambda x, y=0: abs(x + 1j * y) > floor
    )
    return Subspace(basis[:size].T @ vectors[:, :kept], floor, settled or exhausted)


def _ritz_values(hessenberg: np.ndarray, rest: float) -> tuple[np.ndarray, np.ndarray]:
    """By falling modulus, and their residuals."""
    values, vectors = scipy.linalg.eig(hessenberg)
    order = np.argsort(-np.abs(values))
    return values[order], rest * np.abs(vectors[-1, order])


def _is_settled_above(hessenberg: np.ndarray, rest: float, floor: float, accuracy: float) -> bool:
    """Whether the Ritz values above `floor` have converged, and no other can still rise above it.

    A missing mode would show in the next Ritz vector's residual. After k steps it would also have outgrown
    that vector by the k-th power of their ratio.
    """
    values, residuals = _ritz_values(hessenberg, rest)
    sizes = np.abs(values)
    end = np.count_nonzero(sizes > floor)
    if end == len(sizes) or np.any(residuals[:end] > accuracy * sizes[:end] + 1e-15 * sizes[0]):
        return False
    share = residuals[end] / max(floor - sizes[end], 1e-300)
    return bool(share * (sizes[end] / floor) ** (len(sizes) - end) < _UNSEEN and share < 1)


def _floor(hessenberg: np.ndarray, rest: float, count: int, accuracy: float) -> tuple[float, bool]:
    """A modulus below the wanted Ritz values, and whether those, and roughly the next, have converged."""
    values, residuals = _ritz_values(hessenberg, rest)
    sizes, folded = np.abs(values), values.real + 1j * np.abs(values.imag)
    distinct = np.cumsum(~np.tril(np.abs(folded[:, None] - folded) < 1e-6 * sizes, -1).any(axis=1))
    ends = np.flatnonzero((distinct[:-1] >= count) & (sizes[1:] < (1 - 1e-4) * sizes[:-1]))
    if not len(ends):
        return 1e-5 * sizes[0], False
    end = ends[0] + 1
    below = residuals[end] < 0.03 * (sizes[end - 1] - sizes[end]) + 1e-4 * sizes[end]
    settled = below and np.all(residuals[:end] <= accuracy * sizes[:end] + 1e-15 * sizes[0])
    return (sizes[end - 1] + sizes[end]) / 2, bool(settled)
