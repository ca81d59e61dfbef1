"""The physical checks on a model's terms. Each error names the entry at fault."""

from collections.abc import Callable, Sequence
from itertools import filterfalse

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.dense import is_whole, whole_matrix
from clik_hpc.models.algebra.functions import plain_symbols
from clik_hpc.models.algebra.operators import JointMatrix, Matrix, Operator
from clik_hpc.models.algebra.sites import UncutBoson
from clik_hpc.models.compile.automaton import Superoperator, paths_of
from clik_hpc.models.language.messages import at
from clik_hpc.models.language.terms import TermEntry
from clik_hpc.models.physics import probes
from clik_hpc.models.physics.dissipators import Dissipator
from clik_hpc.models.physics.layout import FusedSite
from clik_hpc.models.physics.numbers import QuantumNumber
from clik_hpc.models.physics.scales import weaker_parts
from clik_hpc.models.physics.symmetries import Invariance, fermion_parity


class Checks:
    def __init__(self, chain: Chain, entries: Sequence[TermEntry], graded: bool) -> None:
        """With `graded`, a check holds only if it also holds for the weak terms alone."""
        self._graded = graded
        for entry in entries:
            with at(entry.place):
                for operator in filterfalse(is_whole, entry.operators):
                    chain.strings(operator, min(operator.sites, default=0))
        self._chain = chain
        # A term such as b² vanishes on the levels that one particle needs, and still does not conserve it.
        factors = [term for entry in entries for operator in entry.operators for term in operator.terms]
        symbols = [[inner for factor in term for inner in plain_symbols(factor.symbol)] for term in factors]
        fixed = any(isinstance(symbol, Matrix | JointMatrix) for term in symbols for symbol in term)
        levels = min(max(map(len, symbols), default=0), 32)
        fused = {
            site: FusedSite.physical(
                UncutBoson(max(levels, site.dimension - 1)).sharing(site.shares)
                if isinstance(site, UncutBoson) and not fixed
                else site
            )
            for site in dict.fromkeys(chain.sites)
        }
        self._sites = tuple(fused[site] for site in chain.sites)

    def _invariance(self, operator: Operator) -> Invariance:
        superoperator = Superoperator.zero(len(self._chain))
        if is_whole(operator):
            matrix = whole_matrix(operator, [site.dimension for site in self._chain.sites])
            superoperator.dense.append((matrix, np.eye(len(matrix))))
        else:
            superoperator.add_left(paths_of(self._chain.strings(operator)))
        return Invariance(superoperator, self._sites)

    def hamiltonian(self, entries: Sequence[TermEntry], what: str = "the Hamiltonian") -> None:
        def hermitian(operator: Operator) -> bool:
            return probes.agree(self._invariance(operator).values, self._invariance(operator.dag()).values)

        self._require_of_sum(entries, hermitian, f"{what} is not Hermitian; is a + h.c. missing?")
        if self._chain.fermions:
            self._require_of_sum(
                entries,
                lambda operator: self._invariance(operator).strong(fermion_parity),
                f"each term of {what} needs an even number of fermion operators",
            )

    def jumps(self, entries: Sequence[TermEntry]) -> None:
        for entry in entries if self._chain.fermions else ():
            for jump in entry.operators:
                if self._mixes_parities(jump):
                    raise entry.error("a jump cannot mix terms of even and of odd fermion parity")

    def dissipator(self, dissipator: Dissipator) -> None:
        if self._chain.fermions and any(self._mixes_parities(*pair) for pair in dissipator.pairs):
            raise InputError(
                f"{dissipator.place}.rates: they couple operators of even and of odd fermion parity"
            )

    def _mixes_parities(self, *operators: Operator) -> bool:
        terms = (factors for operator in operators for factors, value in operator.terms.items() if value)
        return len(set(map(self._chain.is_odd, terms))) > 1

    def particles(
        self, number: QuantumNumber, fixed: str, hamiltonian: Sequence[TermEntry], others: Sequence[TermEntry]
    ) -> None:
        """`fixed` is what was asked for, such as particles = 2."""

        def conserves(operator: Operator) -> bool:
            return self._invariance(operator).strong(number.rotation)

        cause = f"this term does not conserve the total of {number.name}, so {fixed} cannot hold"
        self._require_of_sum(hamiltonian, conserves, cause)
        for entry in others:
            if not all(self._at_each_scale(conserves, [operator]) for operator in entry.operators):
                raise entry.error(cause)

    def _at_each_scale(self, holds: Callable[[Operator], bool], operators: Sequence[Operator]) -> bool:
        parts = weaker_parts(self._chain, operators) if self._graded else ()
        return holds(Operator.sum(operators)) and all(holds(weak) for weak, _ in parts)

    def _require_of_sum(
        self, entries: Sequence[TermEntry], test: Callable[[Operator], bool], cause: str
    ) -> None:
        """Entries may make up for one another, so only the sum counts; the blame goes to one left alone."""

        def holds(chosen: Sequence[TermEntry]) -> bool:
            return self._at_each_scale(test, [operator for entry in chosen for operator in entry.operators])

        if holds(entries):
            return
        faulty = [entry for entry in entries if not holds([entry])] or list(entries)
        alone = (entry for entry in faulty[:20] if holds([e for e in faulty if e is not entry]))
        raise next(alone, faulty[0]).error(cause)
