"""Dense jumps on all sites of a small chain, which stay matrices.

Taken apart, a dense jump on L spins has 4^L products, and a thermal bath has 4^L such jumps. Their sum
Σ A ρ B† is one product of two matrices instead. The symbol of such a jump stays a `JointMatrix`.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import Factor, JointMatrix, Operator, is_matrix
from clik_hpc.models.language import limits

Sandwich = tuple[np.ndarray, np.ndarray]
"""(A, B) stands for ρ → A ρ B†."""

_FEW_CHANNELS, _ENTRIES_PER_CHANNEL = 150, 20_000
"""Products are as quick as the generator's whole matrix up to so many channels, and one more for so many of
its entries. They keep the proofs of uniqueness, and let a boson's cut rise."""
_INSPECTED = 512
"""States up to which a jump's Schmidt rank is quickly found."""
_RANK = 1e-13
"""Of a jump's largest Schmidt value."""


def on_all_sites(term: Any, levels: Sequence[int]) -> Operator | None:
    """The term with its matrix kept whole, if it is a QuTiP operator or an array that fits the chain."""
    if is_matrix(term):
        try:
            joint = JointMatrix.of(term)
        except InputError:  # the model names the place when it meets the same fault
            return None
        term = placed(joint, len(levels))
    symbols = [f.symbol for factors in term.terms for f in factors] if isinstance(term, Operator) else []
    fits = all(
        isinstance(joint, JointMatrix)
        and joint.sites == tuple(range(len(levels)))
        and joint.dimensions in (None, tuple(levels))
        and joint.matrix.shape[0] == math.prod(levels)
        for joint in symbols
    )
    if not (symbols and fits and is_whole(term) and term.finite):
        return None
    return term if np.abs(whole_matrix(term, levels)).max() <= limits.COEFFICIENT else None


def placed(joint: JointMatrix, length: int) -> Operator:
    symbol = JointMatrix(joint.matrix, joint.dimensions, tuple(range(length)), joint.noise)
    return Operator({(Factor(0, symbol),): 1 + 0j})


def is_whole(operator: Operator) -> bool:
    """Whether it is a sum of matrices that were not taken apart."""
    terms = operator.terms
    return bool(terms) and all(len(own) == 1 and isinstance(own[0].symbol, JointMatrix) for own in terms)


def whole_matrix(operator: Operator, levels: Sequence[int]) -> np.ndarray:
    """Of an operator that `is_whole`."""
    total = np.zeros((math.prod(levels),) * 2, dtype=complex)
    for (factor,), value in operator.terms.items():
        assert isinstance(factor.symbol, JointMatrix)
        if factor.symbol.matrix.shape != total.shape:
            raise InputError("a dense jump holds only for the cuts that it was made with")
        matrix = factor.symbol.matrix.toarray()
        total += value * (matrix.conj().T if factor.adjoint else matrix)
    return total


def are_dense(jumps: Iterable[Any], levels: Sequence[int]) -> bool:
    """Whether those of the jumps that are matrices on all sites had better stay so.

    Raises InputError if they are too large for that, and too dense for an MPO.
    """
    size = math.prod(levels)
    if size > limits.DENSE_LEVELS:
        _refuse_if_dense(jumps, levels)
        return False
    spare: float = _FEW_CHANNELS + size**4 / _ENTRIES_PER_CHANNEL
    for jump in filter(None, (on_all_sites(term, levels) for term in jumps)):
        matrix = whole_matrix(jump, levels)
        ranks = (_schmidt_rank(matrix, math.prod(levels[:bond])) for bond in range(1, len(levels)))
        # A dissipator has the square of its jump's channels, and of its entries in a row.
        spare -= max([*ranks, 1.5 * np.count_nonzero(matrix) / size, 1]) ** 2
        if spare < 0:
            return True
    return False


def _refuse_if_dense(jumps: Iterable[Any], levels: Sequence[int]) -> None:
    """At once, and not after each jump was taken apart. A jump of Schmidt rank r needs r² channels."""
    size, most = math.prod(levels), math.isqrt(limits.CHANNELS)
    lefts = [math.prod(levels[:bond]) for bond in range(1, len(levels))] if size <= _INSPECTED else []
    for term in jumps if lefts else ():
        if (jump := on_all_sites(term, levels)) and np.count_nonzero(
            matrix := whole_matrix(jump, levels)
        ) > most * size:
            if _schmidt_rank(matrix, min(lefts, key=lambda left: left + size / left)) > most:
                raise InputError(
                    f"a jump is a dense matrix on {size:,} states. That is above the limit of "
                    f"{limits.DENSE_LEVELS} for such, and too far-reaching for an MPO"
                )
            return


def _schmidt_rank(matrix: np.ndarray, left: int) -> int:
    right = len(matrix) // left
    across = matrix.reshape(left, right, left, right).transpose(0, 2, 1, 3).reshape(left**2, right**2)
    values = np.linalg.svd(across, compute_uv=False)
    return int(np.sum(values > _RANK * values[0]))


def dissipator(pairs: Sequence[Sandwich]) -> list[Sandwich]:
    """Σ (A ρ B† − ½ B†A ρ − ½ ρ A†B) over the pairs (A, B)."""
    if not pairs:
        return []
    decay, one = -0.5 * np.sum([b.conj().T @ a for a, b in pairs], axis=0), np.eye(len(pairs[0][0]))
    return [*pairs, (decay, one), (one, decay)]


def summed(sandwiches: Sequence[Sandwich]) -> np.ndarray:
    """Σ A ⊗ B*, the matrix that acts on ρ[ket, bra] at the index ket · levels + bra."""
    left, right = (np.reshape(side, (len(sandwiches), -1)) for side in zip(*sandwiches, strict=True))
    d = len(sandwiches[0][0])
    return (left.T @ right.conj()).reshape(d, d, d, d).transpose(0, 2, 1, 3).reshape(d * d, d * d)
