"""The form of an expression: its summands, its factors, and the indices that name its sites."""

import ast
from collections.abc import Iterator
from dataclasses import dataclass, replace

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.language.arithmetic import CONSTANTS, FUNCTIONS
from clik_hpc.models.language.expression import AbsentError, Evaluator, Parameters, Scope
from clik_hpc.models.language.names import Names, is_conjugate, is_placed_matrix
from clik_hpc.models.language.syntax import Source

_SOME_TIME = 0.618
"""At which the spelling of a term that holds the time t is judged."""

Loops = ast.GeneratorExp | ast.ListComp


@dataclass(frozen=True)
class Summand:
    """sign · Π multipliers · core / Π divisors, where only the core holds operators."""

    core: ast.expr
    multipliers: tuple[ast.expr, ...] = ()
    divisors: tuple[ast.expr, ...] = ()
    sign: int = 1


def addends(node: ast.expr) -> list[tuple[int, ast.expr]]:
    """a − b + c as its operands, each with its sign."""
    found = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        found.append((1 if isinstance(node.op, ast.Add) else -1, node.right))
        node = node.left
    return [(1, node), *reversed(found)]


def factors(node: ast.expr) -> tuple[int, list[ast.expr], list[ast.expr]]:
    """−a * b / c as its sign, its multipliers in order, and its divisors."""
    sign, multipliers, divisors, pending = 1, [], [], [node]
    while pending:
        match pending.pop():
            case ast.BinOp(op=ast.Mult(), left=left, right=right):
                pending += [right, left]
            case ast.BinOp(op=ast.Div(), left=left, right=right):
                pending.append(left)
                divisors.append(right)
            case ast.UnaryOp(op=unary, operand=operand):
                pending.append(operand)
                sign *= -1 if isinstance(unary, ast.USub) else 1
            case other:
                multipliers.append(other)
    return sign, multipliers, divisors


def mentioned(*nodes: ast.AST) -> set[str]:
    return {inner.id for node in nodes for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def loop_variables(loops: Loops) -> list[str]:
    return [loop.target.id for loop in loops.generators if isinstance(loop.target, ast.Name)]


class Form:
    """An expression that has been read without an error. A look at it here is no use of a parameter."""

    def __init__(self, text: str, parameters: Parameters, chain: Chain, *, is_timed: bool = False) -> None:
        self.source, self.parameters, self.chain = Source.parse(text), dict(parameters), chain
        self.is_timed = is_timed
        if is_timed:
            self.parameters["t"] = _SOME_TIME
        self.tree = self.source.tree
        self.free = Names(self.source, self.parameters, chain.names).free
        self.evaluator = Evaluator(self.source, self.parameters, chain)

    def is_operator(self, node: ast.AST) -> bool:
        """Whether it is one operator with its site, such as X[i]."""
        if not isinstance(node, ast.Subscript):
            return False
        return is_placed_matrix(node) or (
            isinstance(node.value, ast.Name) and node.value.id in self.chain.names
        )

    def has_operator(self, node: ast.AST) -> bool:
        return any(map(self.is_operator, ast.walk(node)))

    def site_indices(self, node: ast.AST) -> set[str]:
        """The variables, not bound inside `node`, that decide which operators it holds."""
        found, pending = set(), [node]
        while pending:
            inner = pending.pop()
            if isinstance(inner, Loops):
                found |= self.loop_indices(inner) - set(loop_variables(inner))
            elif isinstance(inner, ast.Subscript) and self.is_operator(inner):
                found |= mentioned(inner)
            else:
                if (
                    isinstance(inner, ast.BinOp)
                    and isinstance(inner.op, ast.Pow)
                    and self.has_operator(inner)
                ):
                    found |= mentioned(inner.right)
                pending += ast.iter_child_nodes(inner)
        return found

    def loop_indices(self, loops: Loops) -> set[str]:
        """The same for a loop's body, with the variables that bound the range of one of them."""
        found = self.site_indices(loops.elt)
        for loop in reversed(loops.generators):
            if mentioned(loop.target) & found:
                found |= mentioned(loop.iter)
        return found

    def summands(self, node: ast.expr) -> list[Summand]:
        """Those that hold operators. Numbers are multiplied out, and products of operators are not."""
        return list(self._summands(Summand(node)))

    def _summands(self, outer: Summand) -> Iterator[Summand]:
        for sign, addend in addends(outer.core):
            if is_conjugate(addend) or not self.has_operator(addend):
                continue
            inner_sign, multipliers, divisors = factors(addend)
            core, *others = filter(self.has_operator, multipliers)
            if others or (len(addends(core)) == 1 and not isinstance(core, ast.Call)):
                yield replace(outer, core=addend, sign=outer.sign * sign)
                continue
            numbers = [factor for factor in multipliers if factor is not core]
            inner = Summand(
                core,
                (*outer.multipliers, *numbers),
                (*outer.divisors, *divisors),
                outer.sign * sign * inner_sign,
            )
            yield from [inner] if isinstance(core, ast.Call) else self._summands(inner)

    def text(self, summand: Summand) -> str:
        def bracketed(node: ast.expr) -> str:
            written = self.source.text_of(node)
            return f"({written})" if len(addends(node)) > 1 else written

        product = " * ".join(map(bracketed, (*summand.multipliers, summand.core)))
        divisors = (
            f"({self.source.text_of(d)})" if isinstance(d, ast.BinOp) else bracketed(d)
            for d in summand.divisors
        )
        return "-" * (summand.sign < 0) + " / ".join([product, *divisors])

    def number(self, node: ast.expr, scope: Scope | None = None) -> complex | None:
        """The value of a part that holds no operator, and no index outside `scope`."""
        if mentioned(node) - {*self.parameters, *(scope or ()), *FUNCTIONS, *CONSTANTS} or self.has_operator(
            node
        ):
            return None
        try:
            return self.evaluator.value(node, scope or {})
        except InputError:
            return None

    def operator(self, summand: Summand, scope: Scope) -> Operator | None:
        """None where it has no value."""
        try:
            value = Operator.of(self.evaluator.value(summand.core, scope)) * summand.sign
            for node in summand.multipliers:
                value *= self.evaluator.value(node, scope)
            for node in summand.divisors:
                value /= self.evaluator.value(node, scope)
        except (AbsentError, InputError, ZeroDivisionError):
            return None
        return value
