"""A list of terms as it was given → its entries, each with its operators and their diagnostics."""

from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from dataclasses import dataclass, field, replace
from numbers import Complex
from typing import Any, Literal

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain, Strings
from clik_hpc.models.algebra.dense import are_dense, on_all_sites
from clik_hpc.models.algebra.operators import Operator, is_matrix
from clik_hpc.models.language.expression import Parameters, read_operators
from clik_hpc.models.language.forms import Form
from clik_hpc.models.language.messages import at, shortened
from clik_hpc.models.language.timed import Monomial, Timed, TimedEvaluator, frozen, generic, holds_time, split
from clik_hpc.models.slips.diagnostics import Diagnostic
from clik_hpc.models.slips.indices import index_diagnostics
from clik_hpc.models.slips.precedence import (
    arithmetic_diagnostics,
    conjugate_diagnostics,
    modulo_diagnostics,
    root_diagnostics,
)
from clik_hpc.models.slips.ranges import range_diagnostics

Role = Literal["hamiltonian", "jump", "other"]


@dataclass(frozen=True, eq=False)
class TermEntry:
    """One item of a list of terms, as the user wrote it, with the operators that it yields."""

    place: str
    written: object
    operators: list[Operator]
    indices: list[tuple[int, ...]] = field(default_factory=list)
    """For an expression, the values of its free indices for each operator."""
    timed: list[Timed] = field(default_factory=list)
    """If it holds the time t, each operator as it depends on that. `operators` then only stand in."""

    @property
    def in_time(self) -> list[Timed]:
        return self.timed or [{(): operator} for operator in self.operators]

    def frozen(self, value: Callable[[Monomial], complex]) -> "TermEntry":
        """With that number for each function of time."""
        return replace(self, operators=[Operator.of(frozen(own, value)) for own in self.in_time])

    def as_hamiltonian(self) -> "TermEntry":
        """With a stand-in that is Hermitian, since the true terms may be so only at each time."""
        moving = self.frozen(lambda monomial: generic(monomial) * bool(monomial)).operators
        own = [
            timed.get((), 0) + (part + part.dag()) / 2
            for timed, part in zip(self.timed, moving, strict=False)
        ]
        return replace(self, operators=own) if self.timed else self

    @property
    def text(self) -> str:
        if is_matrix(self.written):
            return "a matrix on all sites"
        return shortened(str(self.written), 200)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}\n    {self.text}")


def total(entries: Sequence[TermEntry]) -> Operator:
    return Operator.sum(operator for entry in entries for operator in entry.operators)


def in_order(items: Any, what: str) -> list[Any]:
    """The items of a list, an array or an iterator. Other containers would lose values, or their order."""
    if (
        hasattr(items, "keys")
        or isinstance(items, set | frozenset | str | bytes)
        or not isinstance(items, Iterable)
    ):
        raise InputError(f"expected a list of {what}, not a {type(items).__name__}")
    return list(items)


def read_entries(
    place: str, terms: Any, parameters: Parameters, chain: Chain, *, may_be_dense: bool = False
) -> list[TermEntry]:
    """From one term or a list of them. With `may_be_dense`, dense matrices on all sites stay whole."""
    if hasattr(terms, "keys"):
        raise InputError(
            f"{place}: expected a list of terms, not a {type(terms).__name__}, whose values would be lost. "
            'Write a coefficient into its term, as in "0.5 * X[i]", and a rate as in "sqrt(0.25) * Sm[i]" or '
            'dissipators=[{"operators": "Sm[i]", "rates": 0.25}]'
        )
    if isinstance(terms, Set):
        terms = sorted(terms, key=str)
    is_one = isinstance(terms, str | bytes) or is_matrix(terms) or not isinstance(terms, Iterable)
    listed, levels = [terms] if is_one else list(terms), [site.dimension for site in chain.sites]
    with at(place):
        is_dense = may_be_dense and are_dense(listed, levels)
    return [
        TermEntry(f"{place}[{k}]", term, [whole])
        if is_dense and (whole := on_all_sites(term, levels))
        else _read_in_time(f"{place}[{k}]", term, parameters, chain)
        for k, term in enumerate(listed)
    ]


def _read_in_time(place: str, term: Any, parameters: Parameters, chain: Chain) -> TermEntry:
    with at(place):
        if isinstance(term, str) and holds_time(term, parameters):
            found = read_operators(term, parameters, chain, TimedEvaluator)
            timed = [split(operator) for operator in found.values()]
            entry = TermEntry(place, term, [], list(found), timed).frozen(generic)
            is_timed = any(map(any, timed))  # a loop's t is no time
            return entry if is_timed else replace(entry, timed=[])
    return read_entry(place, term, parameters, chain)


def read_entry(place: str, term: Any, parameters: Parameters, chain: Chain) -> TermEntry:
    with at(place):
        if isinstance(term, str):
            found = read_operators(term, parameters, chain)
            return TermEntry(place, term, list(found.values()), list(found))
        return TermEntry(place, term, [chain.operator(term)])


def entry_diagnostics(
    entry: TermEntry, role: Role, parameters: Parameters, chain: Chain, hamiltonian: Strings | None = None
) -> list[Diagnostic]:
    """`hamiltonian` is the sum of its entries with no free index, which may make up for a lost site."""
    if isinstance(entry.written, str):
        texts = list(
            _expression_diagnostics(
                entry, Form(entry.written, parameters, chain, is_timed=bool(entry.timed)), role, hamiltonian
            )
        )
    elif isinstance(entry.written, Complex) and entry.written and role != "other":
        texts = [
            f"the number {entry.written} stands alone, so it has no effect. As a coefficient it goes into "
            "its "
            'term, as in "0.5 * X[i]", and as a rate under a root, as in "sqrt(0.25) * Sm[i]"'
        ]
    else:
        texts = []
    return [Diagnostic(entry.place, text) for text in texts]


def _expression_diagnostics(
    entry: TermEntry, form: Form, role: Role, hamiltonian: Strings | None
) -> Iterator[str]:
    kept = [dict(zip(form.free, values, strict=True)) for values in entry.indices]
    yield from index_diagnostics(form, len(kept), is_summed=role == "hamiltonian")
    yield from arithmetic_diagnostics(form.source)
    yield from modulo_diagnostics(form, kept)
    yield from conjugate_diagnostics(form, kept)
    if role == "jump":
        yield from root_diagnostics(form, kept)
    if role != "other":
        yield from range_diagnostics(form, kept, hamiltonian)
    elif not form.free:  # a total such as the energy; with a free index, each entry is a value of its own
        yield from range_diagnostics(form, kept, {})
