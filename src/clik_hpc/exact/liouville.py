"""The generator as a sparse matrix in each sector, from the model's operators and with no MPO."""

import math
from collections.abc import Iterator
from functools import cached_property, reduce
from itertools import product

import numpy as np
import psutil
import scipy.sparse
from scipy.sparse import csr_array

from clik_hpc._errors import InputError
from clik_hpc.exact.blocks import Rounding, SymmetryBlock, sparse_norm, split
from clik_hpc.exact.hilbert import Hilbert, count_states
from clik_hpc.models.generator import Sector
from clik_hpc.models.model import Model
from clik_hpc.models.operators import Operator

LARGEST_SECTOR = 2_000_000
_BYTES_PER_ENTRY = 80
_BYTES_PER_ROW = 5_000


class Liouville:
    """Terms (A, B, X) stand for ρ → A ρ B†, with X on the indices of the baths' hierarchies."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.hierarchies = [bath.hierarchy for bath in model.baths]
        self.copies = math.prod(len(site.trace) for site in self.hierarchies)
        _check_size(model, self.copies)
        self.hilbert = Hilbert(model)
        self.terms = list(self._terms())
        self.classes = self._classes()
        self.scale = sum(math.prod(map(sparse_norm, term)) for term in self.terms) or 1.0
        """A bound on the generator's norm."""

    def _terms(self) -> Iterator[tuple[csr_array, csr_array, csr_array]]:
        one, same = _identity(len(self.hilbert)), _identity(self.copies)
        drift = -1j * self.hilbert.matrix(self.model.hamiltonian)
        for first, second in self.model.pairs:
            jump = self.hilbert.matrix(first)
            partner = jump if second is first else self.hilbert.matrix(second)
            drift = drift - 0.5 * (partner.conj().T @ jump)
            yield jump, partner, same
        yield drift, one, same
        yield one, drift, same
        for number, bath in enumerate(self.model.baths):
            coupling = self.hilbert.matrix(bath.coupling)
            yield one, one, self._on_hierarchy(number, "damping")
            yield coupling, one, self._on_hierarchy(number, "left")
            yield one, coupling, self._on_hierarchy(number, "right")

    def _on_hierarchy(self, number: int, name: str) -> csr_array:
        factors = [_identity(len(site.trace)) for site in self.hierarchies]
        factors[number] = csr_array(self.hierarchies[number].ket.operators[name])
        return reduce(_kron, factors)

    def _classes(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The states in groups of equal charges: (states, charges as a ket, charges as a bra)."""
        symmetry, levels = self.model.symmetry, self.hilbert.levels
        ket, bra = (
            symmetry.reduced(
                np.sum(
                    [symmetry.charges(s, side)[levels[:, k]] for k, s in enumerate(self.model.sites)], axis=0
                )
            )
            for side in (False, True)
        )
        keys = [tuple(row) for row in ket.tolist()]
        groups = [np.flatnonzero([key == own for key in keys]) for own in sorted(set(keys))]
        return [(states, ket[states[0]], bra[states[0]]) for states in groups]


class SectorSpace:
    """Entry pair · copies + copy of a vector is ρ_copy[kets[pair], bras[pair]]. Copy 0 is physical."""

    def __init__(self, liouville: Liouville, sector: Sector) -> None:
        self._liouville, self.sector = liouville, sector
        reduced = liouville.model.symmetry.reduced
        self._tiles = [
            (ket[0], bra[0])
            for ket, bra in product(liouville.classes, repeat=2)
            if tuple(reduced(ket[1] + bra[2])) == sector.charge
        ]
        self.kets = np.concatenate([np.repeat(kets, len(bras)) for kets, bras in self._tiles])
        self.bras = np.concatenate([np.tile(bras, len(kets)) for kets, bras in self._tiles])
        self._codes = self.kets * len(liouville.hilbert) + self.bras
        self._order = np.argsort(self._codes)

    def __len__(self) -> int:
        return len(self.kets) * self._liouville.copies

    def matrix(self, *, moduli: bool = False) -> csr_array:
        """With `moduli`, the sum of the terms' moduli."""
        self._check_memory()
        sizes = [len(kets) * len(bras) * self._liouville.copies for kets, bras in self._tiles]
        grid = [[csr_array((rows, columns), dtype=complex) for columns in sizes] for rows in sizes]
        for term in self._liouville.terms:
            left, right, hierarchy = map(abs, term) if moduli else term
            for row, (kets, bras) in enumerate(self._tiles):
                left_rows, right_rows = left[kets], right[bras].conj()
                for column, (old_kets, old_bras) in enumerate(self._tiles):
                    if (a := left_rows[:, old_kets]).nnz and (b := right_rows[:, old_bras]).nnz:
                        grid[row][column] += _kron(a, _kron(b, hierarchy))
        return scipy.sparse.block_array(grid, format="csr")

    def _check_memory(self) -> None:
        full = len(self._liouville.hilbert) ** 2 * self._liouville.copies
        entries = sum(a.nnz * b.nnz * x.nnz for a, b, x in self._liouville.terms) / full
        needed = len(self) * (entries * _BYTES_PER_ENTRY + _BYTES_PER_ROW)
        if needed > (free := psutil.virtual_memory().available):
            raise InputError(
                f"too large for exact diagonalisation: a sector of dimension {len(self):,} needs about "
                f"{needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free; use `clik run`"
            )

    @property
    def trace(self) -> np.ndarray:
        vector = np.zeros(len(self))
        vector[np.flatnonzero(self.kets == self.bras) * self._liouville.copies] = 1
        return vector

    @cached_property
    def adjoint(self) -> np.ndarray | None:
        """Each entry's place in ρ†, if that is in the same sector."""
        if not self.sector.self_adjoint:
            return None
        daggers = (site.dagger for site in self._liouville.hierarchies)
        exchange = reduce(lambda a, b: np.add.outer(a * len(b), b).ravel(), daggers, np.zeros(1, dtype=int))
        return self._images(self.bras, self.kets, exchange)

    def blocks(self) -> Iterator[SymmetryBlock]:
        liouville, mirror = self._liouville, None
        if liouville.model.symmetry.mirror:
            image = liouville.hilbert.mirror()
            mirror = self._images(image[self.kets], image[self.bras], np.zeros(1, dtype=int))
        rounding = Rounding(liouville.scale, lambda: self.matrix(moduli=True).real)
        trace = self.trace if self.sector.label == 0 else None
        return split(self.matrix(), rounding, trace, self.adjoint, mirror)

    def _pairs(self, kets: np.ndarray, bras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where these entries of ρ stand, and whether they are in the sector."""
        codes = kets.astype(np.int64) * len(self._liouville.hilbert) + bras
        places = self._order[np.searchsorted(self._codes, codes, sorter=self._order) % len(self._codes)]
        return places, self._codes[places] == codes

    def _images(self, kets: np.ndarray, bras: np.ndarray, copies: np.ndarray) -> np.ndarray:
        return np.add.outer(self._pairs(kets, bras)[0] * len(copies), copies).ravel()

    def form(self, operator: Operator) -> tuple[np.ndarray, np.ndarray]:
        """(places, weights), with Tr(O ρ) = weights @ vector[places]."""
        entries = self._liouville.hilbert.matrix(operator).tocoo()
        places, inside = self._pairs(entries.col, entries.row)
        return places[inside] * self._liouville.copies, entries.data[inside]

    def basis(self) -> np.ndarray:
        """Each entry's local index on every fused site of the model's Generator."""
        liouville, layout = self._liouville, self._liouville.model.layout
        levels = liouville.hilbert.levels.astype(np.int64)
        fused = levels[self.kets] * liouville.model.site_dimensions + levels[self.bras]
        basis = np.zeros((len(fused), liouville.copies, len(layout.sites)), dtype=np.int64)
        basis[:, :, layout.positions] = fused[:, None]
        basis[:, :, layout.bath_positions] = list(np.ndindex(*(len(s.trace) for s in liouville.hierarchies)))
        return basis.reshape(len(self), -1)


def _check_size(model: Model, copies: int) -> None:
    """The steady state's sector is the largest."""
    totals = model.symmetry.totals.values()
    digits = sum(map(math.log10, model.site_dimensions))
    if (not totals and digits > 12) or sum(totals) * model.length > 20_000:
        size = None  # not worth the time of counting
    else:
        size = copies * sum(states**2 for states in count_states(model).values())
    if size is None or size > LARGEST_SECTOR:
        found = f"is {size:,}," if size and size < 10**15 else "is far"
        raise InputError(
            f"too large for exact diagonalisation: the dimension of the steady state's sector {found} "
            f"above the limit of {LARGEST_SECTOR:,}; use `clik run`"
        )


def _identity(size: int) -> csr_array:
    return scipy.sparse.eye_array(size, format="csr")


def _kron(a: csr_array, b: csr_array) -> csr_array:
    return csr_array(scipy.sparse.kron(a, b, format="csr"))
