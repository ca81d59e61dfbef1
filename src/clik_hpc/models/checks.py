"""The physical checks on a model's terms. Each error names the entry at fault."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from clik_hpc._errors import InputError
from clik_hpc.models import probes
from clik_hpc.models.automaton import Superoperator, paths_of
from clik_hpc.models.chain import Chain
from clik_hpc.models.layout import FusedSite
from clik_hpc.models.messages import at
from clik_hpc.models.operators import Matrix, Operator
from clik_hpc.models.sites import UncutBoson
from clik_hpc.models.symmetries import Invariance, fermion_parity, number_rotation, reachable_totals


@dataclass(frozen=True, eq=False)
class Entry:
    """One item of a list of terms, as the user wrote it, with the operators that it yields."""

    place: str
    written: object
    operators: list[Operator]

    def error(self, cause: str) -> InputError:
        text = "".join(c if c.isprintable() else " " for c in str(self.written))
        return InputError(f"{self.place}: {cause}\n    {text[:200]}{'...' * (len(text) > 200)}")


def total(entries: Sequence[Entry]) -> Operator:
    return Operator.sum(operator for entry in entries for operator in entry.operators)


class Checks:
    def __init__(self, chain: Chain, entries: Sequence[Entry]) -> None:
        for entry in entries:
            with at(entry.place):
                for operator in entry.operators:
                    chain.strings(operator)
        self._chain = chain
        # A term such as b² vanishes on the levels that one particle needs, and still does not conserve it.
        factors = [term for entry in entries for operator in entry.operators for term in operator.terms]
        fixed = any(isinstance(factor.symbol, Matrix) for term in factors for factor in term)
        levels = min(max(map(len, factors), default=0), 32)
        fused = {
            site: FusedSite.physical(
                UncutBoson(max(levels, site.dimension - 1))
                if isinstance(site, UncutBoson) and not fixed
                else site
            )
            for site in dict.fromkeys(chain.sites)
        }
        self._sites = tuple(fused[site] for site in chain.sites)

    def _invariance(self, operator: Operator) -> Invariance:
        superoperator = Superoperator.zero(len(self._chain))
        superoperator.add_left(paths_of(self._chain.strings(operator)))
        return Invariance(superoperator, self._sites)

    def hamiltonian(self, entries: Sequence[Entry], what: str = "the Hamiltonian") -> None:
        def hermitian(operator: Operator) -> bool:
            return probes.agree(self._invariance(operator).values, self._invariance(operator.dag()).values)

        _require_of_sum(entries, hermitian, f"{what} is not Hermitian; is a + h.c. missing?")
        if self._chain.fermions:
            _require_of_sum(
                entries,
                lambda operator: self._invariance(operator).strong(fermion_parity),
                f"each term of {what} needs an even number of fermion operators",
            )

    def jumps(self, entries: Sequence[Entry]) -> None:
        for entry in entries if self._chain.fermions else ():
            for jump in entry.operators:
                if len({self._chain.is_odd(factors) for factors, value in jump.terms.items() if value}) > 1:
                    raise entry.error("a jump cannot mix terms of even and of odd fermion parity")

    def particles(self, particles: int, hamiltonian: Sequence[Entry], others: Sequence[Entry]) -> None:
        def conserves(operator: Operator) -> bool:
            return self._invariance(operator).strong(number_rotation)

        cause = f"this term does not conserve the total of n, so particles = {particles} cannot hold"
        _require_of_sum(hamiltonian, conserves, cause)
        for entry in others:
            if not all(map(conserves, entry.operators)):
                raise entry.error(cause)


def check_capacity(chain: Chain, particles: int) -> None:
    even, odd = reachable_totals(tuple(map(FusedSite.physical, chain.sites)))
    if not (even | odd) >> particles & 1:
        most = (even | odd).bit_length() - 1
        reason = f"it holds {most} at most" if particles > most else "no levels of its sites add up to that"
        raise InputError(f"model.particles: the chain cannot hold {particles} particles: {reason}")


def _require_of_sum(entries: Sequence[Entry], holds: Callable[[Operator], bool], cause: str) -> None:
    """Entries may make up for one another, so only the sum counts; the blame goes to one left alone."""
    if holds(total(entries)):
        return
    faulty = [entry for entry in entries if not holds(total([entry]))] or list(entries)
    alone = (entry for entry in faulty[:20] if holds(total([e for e in faulty if e is not entry])))
    raise next(alone, faulty[0]).error(cause)
