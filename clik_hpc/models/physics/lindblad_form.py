"""A generator's matrix → its Hamiltonian, and jumps with rates.

Reshuffled to Choi's matrix C, the generator is Σ C_μν E_μ ρ E_ν† over the matrix units E_μ. Write each
operator as A = A₀₀ · 1 + P A. This takes the identity out and, unlike the traceless part, leaves b and n as
they are. Then

    𝓛ρ = K ρ + ρ K† + Σ G_μν E_μ ρ E_ν†,    G = P C P†,    K = P C e₀₀ + a constant,

and H = i (K − K†) / 2, if the trace is preserved. Elimination gives G = Σ γ_k a_k a_k†, the jumps a_k and
their rates. It keeps zeros exact, so that a local jump stays local, and a polynomial in b stays one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import connected_components

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import JointMatrix
from clik_hpc.models.language import limits

_ROUNDING = 4e-15
"""Of the sizes of an entry's terms."""
_MISFIT = 1e-12
"""Of the largest entry: a generator may miss the trace and Hermiticity by so much."""
_TIDIED = 1e-14
"""QuTiP drops smaller entries."""
_FULL = 0.25
"""A matrix with more than this share of its entries has gone through a change of basis, so each holds the
rounding of the largest."""
_MOST_STEPS = 32
"""Of elimination in one block. What is left is dense anyway, and is diagonalised."""


class LindbladForm(NamedTuple):
    hamiltonian: JointMatrix
    jumps: list[tuple[float, JointMatrix]]
    """Each with its rate. Some are negative exactly if the evolution is not completely positive."""

    @property
    def is_positive(self) -> bool:
        return all(rate > 0 for rate, _ in self.jumps)


def lindblad_form(parts: Sequence[csr_array]) -> LindbladForm:
    """Of the sum of the parts, which act on ρ with its columns stacked, as QuTiP's superoperators do."""
    d = math.isqrt(parts[0].shape[0])
    generator, sizes = csr_array(sum(parts)), csr_array(sum(map(abs, parts)))
    largest, diagonal = float(sizes.max()), np.arange(d) * (d + 1)
    allowed = _MISFIT * largest + d * _TIDIED
    if (defect := np.abs(generator[diagonal].sum(axis=0)).max()) > allowed:
        raise InputError(
            f"the superoperators together do not preserve the trace: Tr 𝓛ρ is up to {defect:.3g} for an "
            "entry of ρ. Each A ρ B† needs its −½{B†A, ρ}"
        )
    choi, sizes = _reshuffled(generator, d), _reshuffled(sizes, d)
    if (defect := abs(choi - choi.conj().T).max()) > allowed:
        raise InputError(
            f"the superoperators together do not keep ρ Hermitian, by up to {defect:.3g}. "
            "Each A ρ B† needs its adjoint B ρ A†"
        )
    choi = (choi + choi.conj().T) / 2
    projection = csr_array(eye_array(d * d) - csr_array((np.ones(d), (diagonal, 0 * diagonal)), (d * d,) * 2))
    projection.eliminate_zeros()
    projected, sizes = projection @ choi, abs(projection) @ (sizes + sizes.T) @ abs(projection).T / 2
    drift = csr_array(projected[:, [0]].reshape(d, d))
    hamiltonian = 0.5j * (drift - drift.conj().T)

    # The rounding of G_μν is at most that of scales[μ] · scales[ν].
    scales = np.sqrt(csr_array(sizes).max(axis=1).toarray().ravel())
    scales[diagonal] = scales[diagonal].max()  # frequencies cancel there, and leave their rounding
    scales = np.where(scales > 0, math.sqrt(4 * largest) if generator.nnz > _FULL * d**4 else scales, 1)
    rates = (projected @ projection.T).tocoo()
    values = rates.data / (scales[rates.row] * scales[rates.col])
    clear = np.abs(values) > _ROUNDING
    scaled = csr_array((values[clear], (rates.row[clear], rates.col[clear])), rates.shape)
    jumps = []
    for block in _blocks(scaled):
        for rate, vector, noise in _channels(scaled[block][:, block].toarray()):
            entries = np.where(np.abs(vector) > noise, vector, 0) * scales[block]
            matrix = csr_array((entries, np.divmod(block, d)), (d, d))
            matrix.eliminate_zeros()
            if size := float(np.abs(entries).max()):
                rounding = noise * scales[block].max() / size
                jumps.append((rate * size**2, JointMatrix(matrix / size, None, noise=rounding)))
    return LindbladForm(JointMatrix(csr_array(hamiltonian), None, noise=_ROUNDING * largest), jumps)


def _reshuffled(generator: csr_array, d: int) -> csr_array:
    """Σ A ρ B† → Σ vec A (vec B)†, where vec lists a matrix row by row."""
    entries = generator.tocoo()
    (bra, ket), (old_bra, old_ket) = np.divmod(entries.row, d), np.divmod(entries.col, d)
    return csr_array((entries.data, (ket * d + old_ket, bra * d + old_bra)), generator.shape)


def _blocks(matrix: csr_array) -> list[np.ndarray]:
    """The rows that are not zero, in groups that no entry links."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    labels = connected_components(abs(matrix), directed=False)[1][rows]
    order = np.argsort(labels, kind="stable")
    blocks = np.split(rows[order], np.flatnonzero(np.diff(labels[order])) + 1) if len(rows) else []
    if max(map(len, blocks), default=0) > limits.DENSE_LEVELS**2:
        raise InputError(
            "the superoperators link more entries of their jumps than the limit of "
            f"{limits.DENSE_LEVELS**2:,}. Give the Hamiltonian and the jumps themselves"
        )
    return blocks


def _channels(rates: np.ndarray) -> Iterator[tuple[float, np.ndarray, float]]:
    """rates = Σ γ a a†, for a Hermitian matrix that is known to `_ROUNDING`: each γ, a and a's rounding.

    A step takes off G x x† G / x† G x. Where no diagonal entry is large enough to be the pivot, as between
    rates of both signs, x joins the row and the column of the largest entry.
    """
    for step in range(_MOST_STEPS):
        noise, sizes = _ROUNDING * (1 + step), np.abs(rates)
        if sizes.max() <= noise:
            return
        row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        x, own = np.zeros(len(rates), dtype=complex), sizes.diagonal().argmax()
        if 2 * sizes[own, own] >= sizes[row, column]:
            x[own] = 1
        else:
            x[row], x[column] = rates[row, column] / sizes[row, column], 1
        image = rates @ x
        pivot = float(np.vdot(x, image).real)
        yield pivot, image / pivot, min(noise / abs(pivot), 0.25)
        rates = rates - np.outer(image / pivot, image.conj())
    values, vectors = np.linalg.eigh(rates)
    noise = _ROUNDING * (_MOST_STEPS + math.sqrt(len(rates)) + np.abs(values).max())
    for k in np.flatnonzero(np.abs(values) > noise):
        yield float(values[k]), vectors[:, k], _ROUNDING / len(rates)
