"""The generator as a sparse matrix in each sector, from the model's operators and with no MPO."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce

import numpy as np
import psutil
import scipy.sparse
from scipy.sparse import csr_array

from clik_hpc._errors import InputError
from clik_hpc.exact.blocks import Rounding, SymmetryBlock, sparse_norm, split, without_residue
from clik_hpc.exact.hilbert import Hilbert, count_entries
from clik_hpc.models.algebra.dense import summed
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.generator import Sector
from clik_hpc.models.model import Model
from clik_hpc.models.physics.dissipators import Pair

LARGEST_SECTOR = 2_000_000
_BYTES_PER_ENTRY = 80
_BYTES_PER_ROW = 5_000
Term = tuple[csr_array, csr_array, csr_array]
Classes = dict[tuple[int, ...], np.ndarray]


class Liouville:
    """Terms (A, B, X) stand for ρ → A ρ B†, with X on the indices of the baths' hierarchies."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.hierarchies = [bath.hierarchy for bath in model.baths]
        self.copies = math.prod(len(site.trace) for site in self.hierarchies)
        check_size(model)
        self.hilbert = Hilbert(model)
        self.terms = self.terms_of(model.hamiltonian, model.pairs)
        self.classes = self._classes()
        """By their charges as a ket and as a bra, the states that have them."""
        self.scale = sum(math.prod(map(sparse_norm, term)) for term in self.terms) or 1.0
        """A bound on the generator's norm."""
        self._whole: dict[bool, np.ndarray] = {}

    def terms_of(self, hamiltonian: Operator, pairs: Sequence[Pair], *, baths: bool = True) -> list[Term]:
        """Of the model's generator, or of a part of it."""
        return [*self._terms(hamiltonian, pairs), *(self._bath_terms() if baths else ())]

    def _terms(self, hamiltonian: Operator, pairs: Sequence[Pair]) -> Iterator[Term]:
        one, same = _identity(len(self.hilbert)), _identity(self.copies)
        drift = -1j * self.hilbert.matrix(hamiltonian)
        sizes = abs(drift)
        for first, second in pairs:
            jump = self.hilbert.matrix(first)
            partner = jump if second is first else self.hilbert.matrix(second)
            drift = drift - 0.5 * (partner.conj().T @ jump)
            sizes = sizes + 0.5 * (abs(partner).T @ abs(jump))
            yield jump, partner, same
        drift = without_residue(drift, sizes)
        yield drift, one, same
        yield one, drift, same

    def _bath_terms(self) -> Iterator[Term]:
        one = _identity(len(self.hilbert))
        for number, bath in enumerate(self.model.baths):
            coupling = self.hilbert.matrix(bath.coupling)
            yield one, one, self._on_hierarchy(number, "damping")
            yield coupling, one, self._on_hierarchy(number, "left")
            yield one, coupling, self._on_hierarchy(number, "right")

    def whole(self, moduli: bool) -> np.ndarray:
        """For dense jumps: the matrix on all of ρ[ket, bra], or the sum of its terms' moduli."""
        if moduli not in self._whole:
            terms = [(abs(a), abs(b)) if moduli else (a, b) for a, b, _ in self.terms]
            self._whole[moduli] = summed([(a.toarray(), b.toarray()) for a, b in terms])
        return self._whole[moduli]

    def _on_hierarchy(self, number: int, name: str) -> csr_array:
        factors = [_identity(len(site.trace)) for site in self.hierarchies]
        factors[number] = csr_array(self.hierarchies[number].ket.operators[name])
        return reduce(_kron, factors)

    def _classes(self) -> tuple[Classes, Classes]:
        symmetry, levels = self.model.symmetry, self.hilbert.levels
        sides: tuple[Classes, Classes] = {}, {}
        for bra, classes in enumerate(sides):
            own = [symmetry.charges(site, bool(bra))[levels[:, k]] for k, site in enumerate(self.model.sites)]
            charges, group = np.unique(symmetry.reduced(np.sum(own, axis=0)), axis=0, return_inverse=True)
            for number, key in enumerate(charges.tolist()):
                classes[tuple(key)] = np.flatnonzero(group.ravel() == number)
        return sides


class SectorSpace:
    """Entry pair · copies + copy of a vector is ρ_copy[kets[pair], bras[pair]]. Copy 0 is physical."""

    def __init__(self, liouville: Liouville, sector: Sector) -> None:
        self._liouville, self.sector = liouville, sector
        as_kets, as_bras = liouville.classes
        charges = np.array(list(as_kets), dtype=np.int64).reshape(len(as_kets), len(sector.charge))
        lacking = map(tuple, liouville.model.symmetry.reduced(sector.charge - charges).tolist())
        tiles = [
            (kets, as_bras[q]) for kets, q in zip(as_kets.values(), lacking, strict=True) if q in as_bras
        ]
        self.kets = np.concatenate([np.repeat(kets, len(bras)) for kets, bras in tiles])
        self.bras = np.concatenate([np.tile(bras, len(kets)) for kets, bras in tiles])
        # ρ[ket, bra] is in the sector if both are of one tile, and then stands at the sum of their offsets.
        self._tiles = np.full((2, len(liouville.hilbert)), [[-1], [-2]])
        self._offsets, start = np.zeros_like(self._tiles), 0
        for number, (kets, bras) in enumerate(tiles):
            self._tiles[0, kets] = self._tiles[1, bras] = number
            self._offsets[0, kets] = start + len(bras) * np.arange(len(kets))
            self._offsets[1, bras] = np.arange(len(bras))
            start += len(kets) * len(bras)

    def __len__(self) -> int:
        return len(self.kets) * self._liouville.copies

    def matrix(self, terms: Sequence[Term] | None = None, *, moduli: bool = False) -> csr_array:
        """Of the generator, or of these terms. With `moduli`, the sum of the terms' moduli."""
        if self._liouville.model.is_dense and terms is None:
            places = self.kets * len(self._liouville.hilbert) + self.bras
            return csr_array(self._liouville.whole(moduli)[np.ix_(places, places)], dtype=complex)
        self._check_memory()
        total = csr_array((len(self), len(self)), dtype=complex)
        for term in terms or self._liouville.terms:
            left, right, hierarchy = map(abs, term) if moduli else term
            part = self._sandwich(left, right)
            total += _kron(part, hierarchy) if self._liouville.copies > 1 else part
        return total

    def _sandwich(self, left: csr_array, right: csr_array) -> csr_array:
        """The matrix of ρ → left ρ right†: each entry of a ket's column, times each of its bra's."""
        a, b = left.tocsc()[:, self.kets].tocoo(), right.tocsc()
        bras = self.bras[a.col]
        counts = np.diff(b.indptr)[bras]
        of_a = np.repeat(np.arange(a.nnz), counts)
        of_b = np.arange(len(of_a)) + (b.indptr[bras] + counts - np.cumsum(counts))[of_a]
        rows, inside = self._pairs(a.row[of_a], b.indices[of_b])
        of_a, of_b = of_a[inside], of_b[inside]
        places = rows[inside].astype(np.int32), a.col[of_a].astype(np.int32)
        return csr_array((a.data[of_a] * b.data[of_b].conj(), places), (len(self.kets),) * 2)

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
        return self._offsets[0, kets] + self._offsets[1, bras], self._tiles[0, kets] == self._tiles[1, bras]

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


def check_size(model: Model) -> None:
    if (size := count_entries(model)) > LARGEST_SECTOR:
        found = f"is {size:,}," if size < 10**15 else "is far"
        raise InputError(
            f"too large for exact diagonalisation: the dimension of the steady state's sector {found} "
            f"above the limit of {LARGEST_SECTOR:,}; use `clik run`"
        )


def _identity(size: int) -> csr_array:
    return scipy.sparse.eye_array(size, format="csr")


def _kron(a: csr_array, b: csr_array) -> csr_array:
    return csr_array(scipy.sparse.kron(a, b, format="csr"))
