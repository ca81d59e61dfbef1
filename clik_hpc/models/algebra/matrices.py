"""A matrix on several sites as a sum of products of matrices on one site each."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import Factor, JointMatrix, Matrix, Operator
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.language import limits

ROUNDING = 4e-15
"""Of the largest entry: what a few subtractions leave of an entry that cancels."""

Product = tuple[tuple[Factor, ...], complex]


def decompose(joint: JointMatrix, kinds: Sequence[Site]) -> Operator:
    """M = Σ c A ⊗ B ⊗ …, with as few terms as elimination finds, and no factor where it is the identity.

    On fermionic sites M is read as QuTiP's `fdestroy` writes it, with a Jordan-Wigner string through the
    named sites in their order.
    """
    dimensions = [kind.dimension for kind in kinds]
    if math.prod(dimensions) != joint.matrix.shape[0] or joint.dimensions not in (None, tuple(dimensions)):
        own = list(joint.dimensions) if joint.dimensions else joint.matrix.shape[0]
        raise InputError(
            f"a matrix of dimension {own} does not fit the sites {list(joint.sites)}, "
            f"which have {dimensions} levels"
        )
    entries = joint.matrix.tocoo()
    rows, columns = (np.unravel_index(index, dimensions) for index in (entries.row, entries.col))
    values, odd_beyond = entries.data.astype(complex), np.zeros(entries.nnz, dtype=np.int64)
    for kind, row, column in reversed(list(zip(kinds, rows, columns, strict=True))):
        values *= 1 - 2 * (odd_beyond * kind.parity[column])  # the chain puts this string back
        odd_beyond ^= kind.parity[row] ^ kind.parity[column]
    fused = [row * d + column for row, column, d in zip(rows, columns, dimensions, strict=True)]
    codes = np.ravel_multi_index(tuple(fused), [d * d for d in dimensions])
    noise = max(ROUNDING * np.abs(values).max(initial=0), joint.noise)
    terms: dict[tuple[Factor, ...], complex] = {}
    for factors, value in _products(codes, values, list(zip(joint.sites, kinds, strict=True)), noise):
        terms[factors] = terms.get(factors, 0) + value
        if len(terms) > limits.MATRIX_TERMS:
            raise InputError(
                f"the matrix is a sum of more than the limit of {limits.MATRIX_TERMS:,} products: "
                "give its terms apart, each on its own sites"
            )
    return Operator(terms)


def _products(
    codes: np.ndarray, values: np.ndarray, sites: list[tuple[int, Site]], noise: float
) -> Iterator[Product]:
    """Split off the first site. `codes` number the entries, with that site's (row, column) slowest."""
    if not sites:
        yield from (((), complex(value)) for value in values)
        return
    (site, kind), rest = sites[0], sites[1:]
    d = kind.dimension
    local, beyond = np.divmod(codes, math.prod(other.dimension**2 for _, other in rest))
    local_codes = np.union1d(local, np.arange(d) * (d + 1))
    rest_codes, columns = np.unique(beyond, return_inverse=True)
    table = np.zeros((len(local_codes), len(rest_codes)), dtype=complex)
    table[np.searchsorted(local_codes, local), columns] = values
    for vector, remainder in _split(table, *np.divmod(local_codes, d), kind, noise):
        first: tuple[Factor, ...] = ()
        if vector is not None:
            matrix = np.zeros(d * d, dtype=complex)
            matrix[local_codes] = vector
            first = (Factor(site, Matrix(d, matrix.tobytes())),)
        present = np.abs(remainder) > noise
        if present.any():
            for factors, value in _products(rest_codes[present], remainder[present], rest, noise):
                yield first + factors, value


def _split(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, kind: Site, noise: float
) -> list[tuple[np.ndarray | None, np.ndarray]]:
    """table = Σ vector ⊗ remainder, each vector of one fermion parity; None stands for the identity."""
    odd = (kind.parity[rows] != kind.parity[columns])[:, None]
    even = table * ~odd
    plain = _eliminate(even, noise)
    # Without the identity among the vectors, a sum of L local terms would come apart into 2^L.
    apart = [(None, even[0]), *_eliminate(even - np.outer(rows == columns, even[0]), noise)]
    return [*(apart if len(apart) <= len(plain) else plain), *_eliminate(table * odd, noise)]


def _eliminate(table: np.ndarray, noise: float) -> list[tuple[np.ndarray | None, np.ndarray]]:
    """Gaussian elimination with complete pivoting. Unlike an SVD it keeps zeros exact, and charges apart."""
    parts: list[tuple[np.ndarray | None, np.ndarray]] = []
    while (sizes := np.abs(table)).max(initial=0) > noise:
        table = np.where(sizes > noise, table, 0)
        row, column = np.unravel_index(sizes.argmax(), table.shape)
        vector, remainder = table[:, column] / table[row, column], table[row]
        parts.append((vector + 0, remainder))  # adding zero makes −0 and 0 the same bytes
        table = table - np.outer(vector, remainder)
    return parts
