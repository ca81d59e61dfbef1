"""A model's Hamiltonian, jumps and sector, in the form that the proofs read."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.physics.numbers import reachable
from clik_hpc.models.uniqueness.sums import CLEAR, ROUNDING, Indexed, Sum, Sums, Term

if TYPE_CHECKING:
    from clik_hpc.models.model import Model


class System:
    """Each operator is expanded when a proof first asks for it.

    A term is *faint* if it could be rounding: below `ROUNDING` of the largest rate, for a rate; of the
    largest rate or energy, for an energy; of the largest term of its jump, for a term of a jump.
    """

    def __init__(self, model: "Model", *, with_faint_terms: bool) -> None:
        self._model, self._faint = model, 0 if with_faint_terms else ROUNDING
        self.sites, self.totals = model.sites, model.symmetry.totals
        self.sums = Sums(self.sites)
        rates = [_size(jump) * _size(partner) for jump, partner in model.pairs]
        self._rate = max(rates, default=0)
        self._pairs = [p for p, r in zip(model.pairs, rates, strict=True) if r > self._faint * self._rate]

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def hamiltonian(self) -> Sum:
        return self._expanded(self._model.hamiltonian, self._rate)

    @cached_property
    def jumps(self) -> list[Sum]:
        """Operators with the same span as the jumps, which is all that an enclosure depends on."""
        return [*map(self._expanded, self._spanning)]

    @cached_property
    def adjoint_jumps(self) -> list[Sum]:
        return [self._expanded(jump.dag()) for jump in self._spanning]

    @cached_property
    def indexed(self) -> list[Indexed]:
        """The jumps, and then H."""
        return [*map(Indexed, [*self.jumps, self.hamiltonian])]

    @cached_property
    def effective(self) -> Indexed:
        """K = H − (i/2) Σ J†J."""

        def terms() -> Iterator[Term]:
            yield from self.hamiltonian.items()
            for jump, partner in self._pairs:
                decay = self.sums.products(
                    self._expanded(partner.dag()).items(), self._expanded(jump).items()
                )
                yield from ((factors, -0.5j * value) for factors, value in decay if factors)

        return Indexed(self.sums.collect(terms()))

    @cached_property
    def counts(self) -> list[np.ndarray]:
        """For each site, what each level adds to each fixed total: shape (levels, totals)."""
        of_kind = {
            kind: np.array([n.counts(kind) for n in self.totals], dtype=int).reshape(-1, kind.dimension).T
            for kind in set(self.sites)
        }
        return [of_kind[kind] for kind in self.sites]

    def allows(self, levels: Mapping[int, int]) -> bool:
        """Whether some configuration of the sector has these levels on these sites."""
        if not self.totals:
            return True
        self.sums.spend(len(self) + 100)
        taken = sum(self.counts[site][level] for site, level in levels.items())
        left = np.subtract([*self.totals.values()], taken).tolist()
        others = [kind for site, kind in enumerate(self.sites) if site not in levels]
        return min(left) >= 0 and bool(reachable(others, dict(zip(self.totals, left, strict=True))).any())

    @cached_property
    def _spanning(self) -> list[Operator]:
        """For a matrix of rates G, the rows Σ_b G*_ab A_b; or the A_a themselves, if G is invertible."""
        bare = {
            id(partner)
            for dissipator in self._model._dissipators
            if dissipator.rates.ndim == 2 and _is_invertible(dissipator.rates)
            for _, partner in dissipator.pairs
        }
        return [jump if id(partner) in bare else partner for jump, partner in self._pairs]

    def _expanded(self, operator: Operator, beside: float = 0) -> Sum:
        least = self._faint * max(_size(operator), beside)
        kept = {factors: value for factors, value in operator.terms.items() if abs(value) > least}
        return self.sums.collect(self.sums.terms_of(Operator(kept)))


def _size(operator: Operator) -> float:
    return max(map(abs, operator.terms.values()), default=0)


def _is_invertible(rates: np.ndarray) -> bool:
    """On the operators that have a rate, each at its own scale."""
    rated = np.flatnonzero(rates.any(axis=1))
    scales = np.sqrt(np.abs(rates.diagonal()[rated]))
    scaled = rates[np.ix_(rated, rated)]
    return bool(scales.all() and np.linalg.eigvalsh(scaled / np.outer(scales, scales))[0] > CLEAR)
