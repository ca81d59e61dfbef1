"""Expressions → numbers and operators, by a walk over the syntax tree. Nothing is ever executed."""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import combinations, product
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Factor, Operator, expanded, op
from clik_hpc.models.language import arithmetic, limits
from clik_hpc.models.language.arithmetic import COMPARISONS, CONSTANTS, Value
from clik_hpc.models.language.disorder import DISTRIBUTIONS, SAMPLE, Stream
from clik_hpc.models.language.messages import at, brief, shortened
from clik_hpc.models.language.names import FOLDS, Names, is_conjugate, is_placed_matrix, links, sites_of
from clik_hpc.models.language.parameters import LENGTH_ONLY, ParameterValues
from clik_hpc.models.language.syntax import Source, identifier, spelling

Parameters = Mapping[str, Value]
Scope = dict[str, int]


def read_parameters(written: Mapping[str, Any]) -> ParameterValues:
    """Each parameter's value. An expression may use the parameters before it."""
    if not hasattr(written, "items"):
        raise InputError(f'parameters: expected a dictionary such as {{"h": 0.5}}, not {brief(written)}')
    values = ParameterValues()
    for name, value in written.items():
        with at(f"parameters.{name}"):
            if not isinstance(name, str) or not name.isidentifier():
                raise InputError("a name is made of letters, digits and _, and starts with a letter")
            if (key := identifier(name)) in values:
                raise InputError("another parameter has the same name, in a letter that looks alike")
            values.stream = stream = Stream(spelling(key), partial(_sample, written, values))
            values[key] = read_value(value, values)
            values.stream = None
            if stream.taken:
                values.drawn.add(key)
            values.needs[key], values.reads = values.reads, set()
            if isinstance(value, str) and not isinstance(Source.parse(value).tree, ast.List):
                values.computed.add(key)
    return values


def _sample(written: Mapping[str, Any], values: ParameterValues) -> int:
    """It may stand below the parameter that draws, where `--set` puts it."""
    values.reads.add((SAMPLE,))
    stream, values.stream = values.stream, None
    with at(SAMPLE):
        sample = values[SAMPLE] if SAMPLE in values else read_value(written.get(SAMPLE, 0), values)
    values.stream = stream
    return arithmetic.whole(sample, SAMPLE)


def read_value(value: Any, parameters: Parameters, depth: int = 0) -> Value:
    """A number or a tuple, from a number, an expression or a list of those."""
    if hasattr(value, "full"):
        value = value.full()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        source = Source.parse(value)
        Names(source, parameters, ())
        return Evaluator(source, parameters, Chain(())).value(source.tree, {})
    if isinstance(value, list | tuple):
        if depth >= 4:
            raise InputError("lists are nested deeper than the limit of 4")
        return tuple(read_value(entry, parameters, depth + 1) for entry in value)
    if isinstance(value, bool) or not isinstance(value, int | float | complex):
        raise InputError(f"expected a number, an expression or a list, not {brief(value)}")
    return arithmetic.finite(value)


def read_operators(
    text: str, parameters: Parameters, chain: Chain, kind: "type[Evaluator] | None" = None
) -> dict[tuple[int, ...], Operator]:
    """The operator for each value of the free indices at which all the named operators exist."""
    source = Source.parse(text)
    kind = kind or Evaluator
    names = Names(source, {**parameters, **dict.fromkeys(kind.NAMES, 0)}, chain.names)
    if not names.has_operator:
        raise source.error(source.tree, "the expression names no operator")
    evaluator = kind(source, parameters, chain)
    evaluator.spend_indices(source.tree, len(chain) ** len(names.free))
    found, first = {}, None
    for indices in product(range(len(chain)), repeat=len(names.free)):
        scope = dict(zip(names.free, indices, strict=True))
        try:
            found[indices] = evaluator.operator(scope)
        except AbsentError as absent:
            first = first or absent
    if first and not found:
        lead = f"the expression yields nothing for any {' and '.join(names.free)}; at 0, " * bool(names.free)
        raise source.error(first.node, lead + first.reason)
    return found


class AbsentError(Exception):
    """An operator that does not exist."""

    def __init__(self, node: ast.expr, site: int, reason: str) -> None:
        self.node, self.site, self.reason = node, site, reason


class Evaluator:
    NAMES: tuple[str, ...] = ()
    """Those that it knows beside the parameters."""

    def __init__(self, source: Source, parameters: Parameters, chain: Chain) -> None:
        self._source, self._parameters, self._chain = source, parameters, chain
        self._reads = parameters.reads if isinstance(parameters, ParameterValues) else set()
        self._indices = self._work = 0

    def operator(self, scope: Scope) -> Operator:
        tree = self._source.tree
        # J[i] * X[i] * X[i+1] at the last site is skipped, even though J[i] is read first and is not there.
        if scope:
            self._check_presence(tree, scope)
        value = self._located(tree, scope, arithmetic.scalar, self.value(tree, scope))
        if isinstance(value, Operator) and not value.finite:
            raise self._source.error(tree, "a coefficient is too large")
        return Operator.of(value)

    def _check_presence(self, tree: ast.expr, scope: Scope) -> None:
        pending: list[ast.AST] = [tree]
        while pending:
            node = pending.pop()
            if isinstance(node, ast.GeneratorExp | ast.ListComp):
                continue
            if isinstance(node, ast.Subscript) and is_placed_matrix(node):
                self._sites(node, scope)
            elif isinstance(node, ast.Subscript) and self._operator_name(node, scope):
                self.value(node, scope)
            else:
                pending += reversed(list(ast.iter_child_nodes(node)))

    def first_absence(self, nodes: Sequence[ast.expr], scope: Scope) -> int | None:
        """The site of the first operator in `nodes` that does not exist."""
        try:
            for node in nodes:
                self._check_presence(node, scope)
        except AbsentError as absent:
            return absent.site
        except InputError:
            pass
        return None

    def spend_indices(self, node: ast.expr, count: int) -> None:
        self._indices += count
        if self._indices > limits.TERMS:
            raise self._source.error(node, f"the indices take more values than the limit of {limits.TERMS:,}")

    def _spend_work(self, node: ast.expr, amount: int) -> None:
        self._work += amount
        if self._work > limits.FACTORS:
            raise self._source.error(
                node, f"the expression takes more than the limit of {limits.FACTORS:,} steps"
            )

    def value(self, node: ast.expr, scope: Scope) -> Value:
        self._spend_work(node, 1)
        match node:
            case ast.Name(id=name):
                return scope[name] if name in scope else self._read(node, scope)
            case ast.Constant():
                return self._located(node, scope, arithmetic.finite, node.value)
            case ast.BinOp():
                return self._operations(node, scope)
            case ast.UnaryOp():
                sign = -1 if isinstance(node.op, ast.USub) else 1
                return self._combine(node, scope, ast.Mult, self.value(node.operand, scope), sign)
            case ast.Subscript():
                return self._subscript(node, scope)
            case ast.List():
                return self._list(node, [self.value(entry, scope) for entry in node.elts])
            case ast.ListComp():
                return self._list(node, self._entries(node, scope))
            case ast.Call(func=ast.Name(id=name), args=[ast.GeneratorExp() | ast.ListComp() as loops]) if (
                name in FOLDS
            ):
                return self._fold(node, scope, name, self._entries(loops, scope))
            case ast.Call(func=ast.Name(id=name)) if name in DISTRIBUTIONS:
                return self._draw(node, scope, name)
            case ast.Call(func=ast.Name(id="len"), args=[listed]):
                return self._located(
                    node, scope, arithmetic.call, "len", [self._read(listed, scope, LENGTH_ONLY)]
                )
            case ast.Call(func=ast.Name(id=name)):
                return self._located(
                    node, scope, arithmetic.call, name, [self.value(a, scope) for a in node.args]
                )
        raise AssertionError("Names lets no other syntax through")

    def _draw(self, node: ast.Call, scope: Scope, distribution: str) -> Value:
        assert isinstance(self._parameters, ParameterValues) and self._parameters.stream
        arguments = [self.value(argument, scope) for argument in node.args]
        drawn = self._located(node, scope, self._parameters.stream.draw, distribution, arguments)
        self._spend_work(node, len(drawn))
        return drawn

    def _located(
        self, node: ast.expr, scope: Scope, function: Callable[..., Value], *arguments: Any
    ) -> Value:
        try:
            return function(*arguments)
        except InputError as error:
            where = ", ".join(f"{name} = {value}" for name, value in scope.items())
            cause = f"{error} (at {where})" if where else str(error)
            if str(error) == arithmetic.DIVISION_BY_ZERO and len(set(scope.values())) < len(scope):
                cause += self._advice_on_pairs(scope)
            elif str(error) == arithmetic.DIVISION_BY_ZERO and 0 in (scope.get("i"), scope.get("j")):
                cause += ": an index counts the sites from 0. For √−1, write 1j"
            raise self._source.error(node, cause) from None

    def _advice_on_pairs(self, scope: Scope) -> str:
        first, second = next((a, b) for a, b in combinations(scope, 2) if scope[a] == scope[b])
        has_loop = any(isinstance(node, ast.comprehension) for node in ast.walk(self._source.tree))
        term = "..." if has_loop else shortened(self._source.text)
        length = (
            "L"
            if self._parameters.get("L") == len(self._chain) or not self._chain.sites
            else len(self._chain)
        )
        return (
            f": {first} and {second} run independently, so they meet. To take each pair once, write "
            f"sum({term} for {first} in range({length}) for {second} in range({first} + 1, {length}))"
        )

    def _list(self, node: ast.expr, entries: list[Value]) -> tuple[Value, ...]:
        size = sum(map(_count, entries))
        self.spend_indices(node, size - len(entries))
        if any(isinstance(entry, Operator) for entry in entries):
            raise self._source.error(node, "a list holds numbers; for operators use a free index or sum(...)")
        return tuple(entries)

    def _operations(self, node: ast.BinOp, scope: Scope) -> Value:
        first, rest = links(node)
        value = self.value(first, scope)
        for link in rest:
            if is_conjugate(link.right):
                other = self._located(link, scope, arithmetic.adjoint, value)
            else:
                other = self.value(link.right, scope)
            value = self._combine(link, scope, type(link.op), value, other)
        return value

    def _combine(self, node: ast.expr, scope: Scope, operation: type, left: Value, right: Value) -> Value:
        (terms, factors), (other_terms, other_factors) = _extent(left), _extent(right)
        if operation is ast.Mult and terms * other_terms <= limits.TERMS:
            self._spend_work(node, terms * other_terms * (factors + other_factors))
        elif operation is ast.Pow and factors and isinstance(right, int | float):
            power = int(min(max(right, 0), limits.OPERATOR_EXPONENT))
            self._spend_work(node, terms**power * factors * power if terms**power <= limits.TERMS else 0)
        else:
            self._spend_work(node, (terms + other_terms) // 16)
        return self._located(node, scope, lambda: expanded(arithmetic.combine(operation, left, right)))

    def _fold(self, node: ast.expr, scope: Scope, name: str, entries: list[Value]) -> Value:
        if name == "sum" and any(isinstance(entry, Operator) for entry in entries):
            return self._located(node, scope, Operator.sum, entries)
        total: Value = int(name == "prod")
        for entry in entries:
            total = self._combine(node, scope, ast.Add if name == "sum" else ast.Mult, total, entry)
        return total

    def _entries(self, node: ast.GeneratorExp | ast.ListComp, scope: Scope) -> list[Value]:
        return [self.value(node.elt, inner) for inner in list(self.scopes(node.generators, scope))]

    def scopes(self, loops: Sequence[ast.comprehension], scope: Scope) -> Iterator[Scope]:
        if not loops:
            yield scope
            return
        loop = loops[0]
        assert isinstance(loop.iter, ast.Call) and isinstance(loop.target, ast.Name)
        bounds = [self._whole(bound, scope, "a bound of range") for bound in loop.iter.args]
        if bounds[2:] == [0]:
            raise self._source.error(loop.iter, "the step of range cannot be 0")
        values = range(*bounds)
        self.spend_indices(loop.iter, len(values[: limits.TERMS + 1]))
        for value in values:
            inner = {**scope, loop.target.id: value}
            if all(self._holds(condition, inner) for condition in loop.ifs):
                yield from self.scopes(loops[1:], inner)

    def _holds(self, node: ast.expr, scope: Scope) -> bool:
        assert isinstance(node, ast.Compare)
        sides = [
            self._located(side, scope, arithmetic.real, self.value(side, scope))
            for side in (node.left, *node.comparators)
        ]
        return all(COMPARISONS[type(test)](*sides[k : k + 2]) for k, test in enumerate(node.ops))

    def _whole(self, node: ast.expr, scope: Scope, what: str) -> int:
        return self._located(node, scope, arithmetic.whole, self.value(node, scope), what)

    def _operator_name(self, node: ast.Subscript, scope: Scope) -> str | None:
        name = node.value.id if isinstance(node.value, ast.Name) else None
        return name if name in self._chain.names and name not in scope else None

    def _subscript(self, node: ast.Subscript, scope: Scope) -> Value:
        if is_placed_matrix(node):
            assert isinstance(node.value, ast.Call)
            sites, matrix = self._sites(node, scope), self.value(node.value.args[0], scope)
            return self._located(node, scope, lambda: self._chain.operator(op(matrix)[sites]))
        if name := self._operator_name(node, scope):
            index = self._whole(node.slice, scope, "an index")
            if reason := self._chain.absence(name, index):
                raise AbsentError(node, index, reason)
            return Operator({(Factor(index, name),): 1 + 0j})
        return self._read(node, scope)

    def _sites(self, node: ast.Subscript, scope: Scope) -> tuple[int, ...]:
        sites = tuple(self._whole(site, scope, "an index") for site in sites_of(node))
        for site in sites:
            if reason := self._chain.absence(None, site):
                raise AbsentError(node, site, reason)
        return sites

    def _read(self, node: ast.expr, scope: Scope, *part: int) -> Value:
        """The value, with a note of the parameter or of its entry. `part` is what is then taken of it."""
        match node:
            case ast.Name(id=name) if name not in scope:
                self._reads.add((name, *part))
                return self._parameters.get(name, CONSTANTS.get(name))
            case ast.Subscript() if not (self._operator_name(node, scope) or is_placed_matrix(node)):
                index = self._whole(node.slice, scope, "an index")
                return self._located(node, scope, _entry, self._read(node.value, scope, index, *part), index)
        return self.value(node, scope)


def _entry(values: Value, index: int) -> Value:
    if not isinstance(values, tuple):
        raise InputError(f"only a list or an operator takes an index, and this is {brief(values)}")
    if not 0 <= index < len(values):
        raise InputError(f"entry {index} is out of range: the list has {len(values)} entries, counted from 0")
    return values[index]


def _extent(value: Value) -> tuple[int, int]:
    """The count of terms, and of factors in the longest."""
    return (len(value.terms), value.degree) if isinstance(value, Operator) else (1, 0)


def _count(value: Value) -> int:
    return max(1, sum(map(_count, value))) if isinstance(value, tuple) else 1
