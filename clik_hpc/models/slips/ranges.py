"""Terms of different range under one index: the wider one is cut short, and a fixed one is repeated."""

import ast
import cmath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import String, Strings
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.language.expression import Scope
from clik_hpc.models.language.forms import Form, Loops, Summand, addends, factors, loop_variables, mentioned
from clik_hpc.models.language.messages import runs, shortened
from clik_hpc.models.language.names import is_conjugate

REACH = 4
"""How far below 0 an index is tried: beside a bond, Z[i+1] lacks the site 0, which is i = −1."""


@dataclass(frozen=True)
class _Sum:
    """`parts` are taken at each of `kept`; `left_out` are the values of `variables` just beyond those."""

    parts: list[Summand]
    variables: Sequence[str]
    kept: list[Scope]
    left_out: list[Scope]


def range_diagnostics(form: Form, kept: list[Scope], hamiltonian: Strings | None) -> Iterator[str]:
    """For an entry of the Hamiltonian, whose fixed terms are given; or, with None, for one of the jumps."""
    form = form if hamiltonian is None else _multiplied_out(form)
    for summed in _sums(form, kept):
        if len(summed.parts) > 1 and summed.kept:
            yield from _repeated(form, summed, is_jump=hamiltonian is None)
            yield from _cut_short(form, summed, hamiltonian)


def _multiplied_out(form: Form) -> Form:
    """With Z[i] * (Z[i+1] + h) as two terms. A plain number, as in n[i] * (1 - n[i+1]), makes a projector."""
    expansions = {}
    for core in (part.core for part in form.summands(form.tree)):
        operators = sorted(filter(form.has_operator, factors(core)[1]), key=form.is_operator)
        terms = addends(operators[0]) if len(operators) == 2 and form.is_operator(operators[1]) else []
        if len(terms) > 1 and all(mentioned(term) and not is_conjugate(term) for _, term in terms):
            before, _, after = form.source.text_of(core).partition(form.source.text_of(operators[0]))
            parts = (f"{'+-'[sign < 0]} {before}{form.source.text_of(term)}{after}" for sign, term in terms)
            expansions[core] = f"({' '.join(parts).removeprefix('+ ')})"
    try:
        return Form(form.source.replaced(expansions), form.parameters, form.chain) if expansions else form
    except InputError:  # beyond the limits on an expression
        return form


def _sums(form: Form, kept: list[Scope]) -> Iterator[_Sum]:
    parts = form.summands(form.tree)
    if form.free and len(parts) > 1:
        known = {tuple(scope.values()) for scope in kept}
        tried = product(range(-REACH * (len(form.free) == 1), len(form.chain)), repeat=len(form.free))
        left_out = [dict(zip(form.free, values, strict=True)) for values in tried if values not in known]
        yield _Sum(parts, form.free, kept, left_out)
    for part in parts if not form.free else ():
        match part.core:
            case ast.Call(func=ast.Name(id="sum"), args=[ast.GeneratorExp() | ast.ListComp() as loops]):
                yield from _loop(form, part, loops)


def _loop(form: Form, outer: Summand, loops: Loops) -> Iterator[_Sum]:
    parts = [
        replace(
            part,
            multipliers=outer.multipliers + part.multipliers,
            divisors=outer.divisors + part.divisors,
            sign=outer.sign * part.sign,
        )
        for part in form.summands(loops.elt)
    ]
    if len(parts) > 1:
        variables, kept = loop_variables(loops), list(form.evaluator.scopes(loops.generators, {}))
        values = [scope[variables[0]] for scope in kept] if len(variables) == 1 else []
        step = abs(values[1] - values[0]) if len(values) > 1 else 1
        beyond = [min(values) - step, max(values) + step] if values else []
        yield _Sum(parts, variables, kept, [{variables[0]: value} for value in beyond])


def _repeated(form: Form, summed: _Sum, *, is_jump: bool) -> Iterator[str]:
    named = [form.site_indices(part.core) & set(summed.variables) for part in summed.parts]
    for part, own in zip(summed.parts, named, strict=True):
        weighted = mentioned(part.core, *part.multipliers, *part.divisors) if own else set()
        for variable in sorted(set().union(*named) - own - weighted):
            if (count := len({scope[variable] for scope in summed.kept})) > 1:
                text = shortened(form.text(part))
                fate = (
                    f"is part of each of the {count} jumps"
                    if is_jump and form.free
                    else f"is counted {count} times"
                )
                yield (
                    f"{text} does not depend on {variable}, so it {fate}, once for each value of {variable}. "
                    f"To have it once, {_remedy(form, text, 'move it out of the sum')}"
                )


def _cut_short(form: Form, summed: _Sum, hamiltonian: Strings | None) -> Iterator[str]:
    chain, supplied = form.chain, None
    lost: dict[int, set[int]] = {}
    for scope in summed.left_out:
        gap = form.evaluator.first_absence([part.core for part in summed.parts], scope)
        for number, part in enumerate(summed.parts if gap is not None else ()):
            if not form.site_indices(part.core) & set(summed.variables):
                continue
            operator = form.operator(part, scope)
            sites = operator.sites if operator else []
            if not operator:
                continue
            supplied = supplied or _supplied(form, summed)
            strings, widest, kinds = supplied
            # In a mixed chain, n[i+1] beside Z[i] is meant for the bosons, and no spin has lost it.
            if gap not in sites and not {chain.sites[site] for site in sites} <= kinds[number]:
                continue
            if hamiltonian is None and len(sites) >= widest:  # a jump such as c[i] + cdag[i+1] is one bond's
                continue
            for string, value in chain.strings(operator).items():
                made_up = hamiltonian is not None and cmath.isclose(hamiltonian.get(string, 0), value)
                if string and string not in strings and not made_up:
                    lost.setdefault(number, set()).update(sites)
    for number, missing in lost.items():
        text = shortened(form.text(summed.parts[number]))
        yield (
            f"{text} is left out on site{'s' * (len(missing) > 1)} {runs(missing)}, because "
            f"{' and '.join(summed.variables)} takes only the values at which every term of the entry "
            f"exists. To have it everywhere, {_remedy(form, text, 'give it a sum of its own')}"
        )


def _remedy(form: Form, text: str, in_a_loop: str) -> str:
    return f'give "{text}" an entry of its own in the list' if form.free else in_a_loop


def _supplied(form: Form, summed: _Sum) -> tuple[set[String], int, list[set[Site]]]:
    """The products that the sum does hold, the most sites of a part, and each part's kinds of site."""
    parts = [
        list(filter(None, (form.operator(part, scope) for scope in summed.kept))) for part in summed.parts
    ]
    operators = [operator for part in parts for operator in part]
    return (
        {string for operator in operators for string in form.chain.strings(operator)},
        max((len(operator.sites) for operator in operators), default=0),
        [{form.chain.sites[site] for operator in part for site in operator.sites} for part in parts],
    )
