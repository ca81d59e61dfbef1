"""What only an observable may be: a product of sums that is not expanded, or a measure such as purity()."""

import ast
from itertools import product

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.measures import SIGNATURES, Measure
from clik_hpc.models.algebra.operators import Operator, Unexpanded
from clik_hpc.models.language import arithmetic
from clik_hpc.models.language.arithmetic import Value
from clik_hpc.models.language.expression import AbsentError, Evaluator, Parameters, Scope
from clik_hpc.models.language.names import FREE_INDICES, Names
from clik_hpc.models.language.syntax import Source


class Observing(Evaluator):
    def _combine(self, node: ast.expr, scope: Scope, operation: type, left: Value, right: Value) -> Value:
        value = self._located(node, scope, arithmetic.combine, operation, left, right)
        if isinstance(value, Unexpanded):
            self._spend_work(node, len(value.products))
        elif isinstance(value, Operator):
            is_sum = operation in (ast.Add, ast.Sub)
            self._spend_work(node, len(value.terms) // 16 if is_sum else len(value.terms) * value.degree)
        return value

    def measure(self, call: ast.Call, kind: str, scope: Scope) -> Measure:
        if kind == "operator_entanglement":
            site = self._whole(call.args[0], scope, "the site before the cut")
            if not 0 <= site < len(self._chain) - 1:
                last = len(self._chain) - 2
                raise AbsentError(call, site, f"there is no bond after site {site}: the last follows {last}")
            return Measure(kind, (site,))
        groups = [self._group(argument, scope) for argument in call.args] or [tuple(range(len(self._chain)))]
        sites = [site for group in groups for site in group]
        if len(set(sites)) < len(sites):
            twice = next(site for site in sites if sites.count(site) > 1)
            raise AbsentError(call, twice, f"site {twice} is named twice")
        if not (scope or all(groups)):
            raise self._source.error(call, "a list of sites is empty")
        a, b, *_ = (tuple(sorted(group)) for group in (*groups, ()))
        return Measure(kind, a, b)

    def _group(self, node: ast.expr, scope: Scope) -> tuple[int, ...]:
        if bounds := _bounds(node):
            own = [self._whole(bound, scope, "a bound of range") for bound in bounds]
            if own[2:] == [0]:
                raise self._source.error(node, "the step of range cannot be 0")
            value = tuple(range(*own)[: len(self._chain) + 1])  # a longer one leaves the chain
        else:
            value = self.value(node, scope)
        listed = value if isinstance(value, tuple) else (value,)
        sites = tuple(self._located(node, scope, arithmetic.whole, site, "a site") for site in listed)
        self._spend_work(node, len(sites))
        for site in sites:
            if reason := self._chain.absence(None, site):
                raise AbsentError(node, site, reason)
        return sites


def read_measures(
    text: str, parameters: Parameters, chain: Chain
) -> tuple[list[str], dict[tuple[int, ...], Measure]] | None:
    """Its free indices, and the measure for each value of those at which it exists. None if it is none."""
    source = Source.parse(text)
    match call := source.tree:
        case ast.Call(func=ast.Name(id=kind)) if kind in SIGNATURES:
            counts, example = SIGNATURES[kind]
        case _:
            return None
    if call.keywords or len(call.args) not in counts:
        raise source.error(call, f"write {example}")
    named: set[str] = set()
    for part in (part for argument in call.args for part in _bounds(argument) or [argument]):
        names = Names(source, parameters, chain.names, part)
        if names.has_operator:
            raise source.error(part, f"{kind} takes sites, not operators, as in {example}")
        named.update(names.free)
    free = [index for index in FREE_INDICES if index in named]
    evaluator, found, first = Observing(source, parameters, chain), {}, None
    evaluator.spend_indices(call, len(chain) ** len(free))
    for indices in product(range(len(chain)), repeat=len(free)):
        try:
            found[indices] = evaluator.measure(call, kind, dict(zip(free, indices, strict=True)))
        except AbsentError as absent:
            first = first or absent
    if first and not found:
        raise source.error(first.node, first.reason)
    if len(free) == 2 and len(found) != len({i for i, _ in found}) * len({j for _, j in found}):
        raise InputError(
            "no site may be named twice, so these entries do not make a matrix. Fix one of the sites, as in "
            f"{kind}([0], [i]), and list several such rows if you need them"
        )
    return free, found


def _bounds(node: ast.expr) -> list[ast.expr]:
    """The arguments of range(...), if it is that."""
    match node:
        case ast.Call(func=ast.Name(id="range"), args=bounds, keywords=[]) if len(bounds) <= 3:
            return bounds
    return []
