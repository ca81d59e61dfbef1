"""A model as it was expanded, shortened for a person to read."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from clik_hpc._result import Terms
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Factor, Operator
from clik_hpc.models.language import envelopes
from clik_hpc.models.language.messages import runs
from clik_hpc.models.language.terms import TermEntry, total
from clik_hpc.models.language.timed import Timed
from clik_hpc.models.physics.dissipators import Dissipator

FIRST, LAST = 4, 2
"""How many terms are shown from each end: a mistake in a range shows at the ends."""

Item = TypeVar("Item")


def of_sum(entry: TermEntry, chain: Chain) -> Terms:
    """An entry of the Hamiltonian: one line for each product."""
    if entry.timed:
        return of_each(entry, chain, "term")
    operator = total([entry])
    products = [Operator({factors: value}) for factors, value in operator.terms.items() if value]
    lines = [_written(product, chain) if product else "…" for product in _ends(products)]
    return _terms(entry.place, entry.text, "term", len(products), [operator], lines)


def of_each(entry: TermEntry, chain: Chain, kind: str) -> Terms:
    """An entry of the jumps, or a bath's coupling: one line for each operator."""
    acting = [operator for operator in entry.operators if operator.sites]
    shown = [own for own, operator in zip(entry.in_time, entry.operators, strict=True) if operator.sites]
    lines = [_in_time(own, chain) if own else "…" for own in _ends(shown)]
    return _terms(entry.place, entry.text, kind, len(acting), acting, lines)


def of_dissipator(dissipator: Dissipator, chain: Chain) -> Terms:
    operators, rates = dissipator.operators, dissipator.rates
    own = rates if rates.ndim == 1 else rates.diagonal().real
    shown = [operator for entry in dissipator.entries for operator in entry.in_time]
    words = ["a rate that depends on t" if dissipator.timed else f"the rate {rate:.6g}" for rate in own]
    lines = [
        f"{_in_time(pair[0], chain)} at {pair[1]}" if pair else "…"
        for pair in _ends(list(zip(shown, words, strict=True)))
    ]
    if rates.ndim == 2 and not dissipator.timed:
        values = dissipator.eigenvalues
        lines.append(
            f"coupled by a matrix of rates with eigenvalues from {values.min():.6g} to {values.max():.6g}"
        )
    written = ", ".join(entry.text if entry else "…" for entry in _ends(dissipator.entries))
    return _terms(dissipator.place, written, "operator", len(operators), operators, lines)


def as_html(terms: Sequence[Terms], heading: str = "", warnings: Sequence[str] = ()) -> str:
    """A table, for a notebook and for the report. Everything that is put into it is escaped."""
    from jinja2 import Environment, PackageLoader  # here, so that the command starts quickly

    templates = Environment(loader=PackageLoader(__package__), autoescape=True, trim_blocks=True)
    return templates.get_template("model.html").render(terms=terms, heading=heading, warnings=warnings)


def _terms(
    place: str, written: str, kind: str, count: int, operators: list[Operator], lines: list[str]
) -> Terms:
    sites = runs(site for operator in operators for site in operator.sites)
    return Terms(
        place=place.removeprefix("model."),
        written=written,
        kind=kind,
        count=count,
        sites=sites,
        expanded=lines,
    )


def _ends(items: Sequence[Item]) -> list[Item | None]:
    """None stands for those left out."""
    return list(items) if len(items) <= FIRST + LAST + 1 else [*items[:FIRST], None, *items[-LAST:]]


def _in_time(timed: Timed, chain: Chain) -> str:
    return " + ".join(
        " ".join([*(envelopes.written(each, True) for each in monomial), f"({_written(own, chain)})"])
        if monomial
        else _written(own, chain)
        for monomial, own in timed.items()
    )


def _written(operator: Operator, chain: Chain) -> str:
    words = []
    for term in _ends([term for term in operator.terms.items() if term[1]]):
        if term is None:
            words.append("…")
            continue
        factors = [_factor(factor, chain) if factor else "…" for factor in _ends(term[0])]
        number = _number(term[1])
        words.append(
            " ".join([number, *factors])
            if number not in ("1", "-1") or not factors
            else number[:-1] + " ".join(factors)
        )
    return " + ".join(words).replace("+ -", "- ") or "0"


def _number(value: complex) -> str:
    re, im = (part if abs(part) > 1e-14 * abs(value) else 0 for part in (value.real, value.imag))
    return f"({re:.6g}{im:+.6g}j)" if re and im else f"{im:.6g}j" if im else f"{re:.6g}"


def _factor(factor: Factor, chain: Chain) -> str:
    """An adjoint by its own name, where the site has one: dag(bdag[0]) is b[0]."""
    site = chain.sites[factor.site]
    if factor.adjoint and isinstance(factor.symbol, str):
        adjoint = site.operators[factor.symbol].conj().T
        for name in (factor.symbol, *site.operators):
            if np.array_equal(site.operators[name], adjoint):
                return str(Factor(factor.site, name))
    return str(factor)
