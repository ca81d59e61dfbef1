"""Limits on input, far above real use, so that a slip is refused at once and not after an hour."""

FILE_BYTES = 1_000_000
EXPRESSION_CHARACTERS = 20_000
NESTING = 40
NUMBER_EXPONENT = 10_000
OPERATOR_EXPONENT = 64
LENGTH = 2_000
SITE_DIMENSION = 256
TERMS = 250_000
"""In one operator, and values of the indices in one expression."""
PRODUCT = 4_000
"""Local operators in one product."""
PRODUCT_ON_SITE = 128
COEFFICIENT = 1e30
FACTORS = 3_000_000
"""Local operators written out in one expression, and in the whole generator."""
CHANNELS = 2_000
"""The bond dimension of the generator's MPO."""
MPO_ENTRIES = 100_000_000
MATRIX_TERMS = 20_000
"""Products that one matrix on several sites comes apart into: any matrix on seven spins has fewer."""
REDUCED_LEVELS = 1_024
"""Of the sites of an entropy or a negativity together: ten spins take a second."""
DENSE_LEVELS = 64
"""States of a chain whose dense jumps stay matrices. Its generator then has 17 million entries."""
SUPEROPERATOR_LEVELS = 1024
"""States of a system that is given by a superoperator."""
TOTALS = 20_000_000
"""Combinations of the totals of several quantum numbers, with the fermion parity."""
SECTORS = 10_000
"""With several weakly conserved numbers, the most sectors that are listed, and so can be searched."""
SCAN_POINTS = 10_000


def fit_in_charges(fixed: list[int], weak: list[int]) -> bool:
    """Whether numbers with these highest totals, and a parity, fit with their signs in a key of 62 bits."""
    bits = 62 // (2 * len(fixed) + len(weak) + 1)
    return max(fixed + weak) < 2 ** (bits - 2)
