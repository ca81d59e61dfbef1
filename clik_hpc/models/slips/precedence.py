"""Operations that bind otherwise than they look."""

import ast
from collections.abc import Iterator, Mapping
from typing import Any

from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.language.arithmetic import FUNCTIONS, OPERATIONS
from clik_hpc.models.language.expression import Scope
from clik_hpc.models.language.forms import Form, Loops, Summand, addends, loop_variables, mentioned
from clik_hpc.models.language.messages import shortened
from clik_hpc.models.language.names import is_conjugate
from clik_hpc.models.language.syntax import Source
from clik_hpc.models.slips.diagnostics import Diagnostic

SAMPLES = 3
"""Values of the indices at which a term is tested for being Hermitian."""


def arithmetic_diagnostics(source: Source) -> Iterator[str]:
    """Those of any expression, a parameter's too."""
    for node in ast.walk(source.tree):
        match node:
            case ast.BinOp(op=ast.Pow(), left=ast.Constant(value=1), right=exponent):
                power = _operand(source, exponent)
                yield f"1**{power} is always 1, as ** binds before a minus. For a sign, write (-1)**{power}"
            case ast.BinOp(op=ast.Div(), left=left, right=ast.Constant()) if _ends_in_a_first_power(left):
                yield (
                    f"{shortened(source.text_of(node))} takes the first power and then divides, since ** "
                    "binds before /. For a root, write sqrt(...) or put the exponent in parentheses"
                )
            case ast.BinOp(
                op=ast.FloorDiv(), left=ast.Constant(value=int(a)), right=ast.Constant(value=int(b))
            ):
                if a < b:
                    yield (
                        f"{a} // {b} is 0, since // rounds down and binds before + and -. Write {a} / {b} "
                        f"for the fraction, or parentheses as in (L + {a}) // {b}"
                    )


def _ends_in_a_first_power(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(
            op=ast.Pow(), right=ast.Constant(value=1) | ast.UnaryOp(operand=ast.Constant(value=1))
        ):
            return True
        case ast.BinOp(op=ast.Mult() | ast.Div(), right=last) | ast.UnaryOp(operand=last):
            return _ends_in_a_first_power(last)
    return False


def value_diagnostics(parameters: Mapping[str, Any]) -> Iterator[Diagnostic]:
    """Those of the parameters as they were written, once they have been read without an error."""
    for name, value in parameters.items():
        pending = [value]
        while pending:
            if isinstance(entry := pending.pop(), str):
                yield from (
                    Diagnostic(f"parameters.{name}", text)
                    for text in arithmetic_diagnostics(Source.parse(entry))
                )
            elif isinstance(entry, list | tuple):
                pending += entry


def modulo_diagnostics(form: Form, kept: list[Scope]) -> Iterator[str]:
    """In an index, a % that takes only part of the sum before it, or part of the length after it."""
    length = len(form.chain)
    for index in (node.slice for node in ast.walk(form.tree) if isinstance(node, ast.Subscript)):
        for node in ast.walk(index):
            if not isinstance(node, ast.BinOp) or not isinstance(node.op, ast.Add | ast.Sub | ast.Mult):
                continue
            for modulo, other in ((node.left, node.right), (node.right, node.left)):
                if not (isinstance(modulo, ast.BinOp) and isinstance(modulo.op, ast.Mod)):
                    continue
                modulus, rest = form.number(modulo.right), form.number(other)
                left, right, beside = (_operand(form.source, n) for n in (modulo.left, modulo.right, other))
                sign = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*"}[type(node.op)]
                is_first = modulo is node.left
                variables = mentioned(modulo.left) - set(form.parameters)
                if is_first and modulus and rest and OPERATIONS[type(node.op)](modulus, rest) == length:
                    if any(_count_values(form, name, kept) == modulus for name in variables):
                        continue  # a ring of some of the sites, as on one leg of a ladder
                    meant = f"{left} % ({right} {sign} {beside})"
                elif sign != "*" and (
                    (modulus == length and not variables & mentioned(other))
                    if variables
                    else rest is None and not _is_a_parity(modulo, modulus == length)
                ):
                    meant = (
                        f"({left} {sign} {beside}) % {right}"
                        if is_first
                        else f"({beside} {sign} {left}) % {right}"
                    )
                else:
                    continue
                yield (
                    f"in the index {shortened(form.source.text_of(node))}, % applies to {left} and {right} "
                    f"alone, so the index does not wrap round the chain. For a ring, write {meant}"
                )


def _is_a_parity(modulo: ast.BinOp, wraps: bool) -> bool:
    """Whether it is such as L % 2: the remainder of a parameter, by a number that is not the length."""
    return not isinstance(modulo.left, ast.Constant) and isinstance(modulo.right, ast.Constant) and not wraps


def _count_values(form: Form, variable: str, kept: list[Scope]) -> int:
    """How many values a free index or a loop's variable takes."""
    scopes = kept
    for node in ast.walk(form.tree):
        if isinstance(node, Loops) and variable in loop_variables(node):
            bounds = mentioned(*(loop.iter for loop in node.generators)) - set(loop_variables(node))
            if bounds <= {*form.parameters, *kept[0], *FUNCTIONS, "range"}:
                scopes = list(form.evaluator.scopes(node.generators, kept[0]))
    return len({scope[variable] for scope in scopes if variable in scope})


def conjugate_diagnostics(form: Form, kept: list[Scope]) -> Iterator[str]:
    """An h.c. that reaches back over a Hermitian term, and so doubles it."""
    pending: list[tuple[ast.AST, list[Scope]]] = [(form.tree, kept[-SAMPLES:])]
    while pending:
        node, scopes = pending.pop()
        if isinstance(node, Loops):
            if any(isinstance(inner, ast.expr) and is_conjugate(inner) for inner in ast.walk(node)):
                inner = [s for scope in scopes[-1:] for s in form.evaluator.scopes(node.generators, scope)]
                pending.append((node.elt, inner[-SAMPLES:]))
            continue
        if isinstance(node, ast.BinOp) and is_conjugate(node.right):
            yield from _doubled(form, node.left, scopes)
        pending += [(child, scopes) for child in ast.iter_child_nodes(node)]


def _doubled(form: Form, before: ast.expr, scopes: list[Scope]) -> Iterator[str]:
    terms = [term for _, term in addends(before)]
    if any(map(is_conjugate, terms)):
        yield (
            "the second h.c. is the adjoint of all that precedes it, so the terms before the first are "
            "doubled. Write (A + h.c.) + (B + h.c.), in parentheses"
        )
        return
    hermitian: dict[bool, list[ast.expr]] = {True: [], False: []}
    for term in filter(form.has_operator, terms if len(terms) > 1 else ()):
        values: list[Operator] = [found for scope in scopes if (found := form.operator(Summand(term), scope))]
        if any(map(form.chain.acts, values)):
            hermitian[all(map(form.chain.is_hermitian, values))].append(term)
    if hermitian[True] and hermitian[False]:
        doubled, meant = (shortened(form.source.text_of(hermitian[key][0])) for key in (True, False))
        yield (
            f"h.c. is the adjoint of all that precedes it, so the Hermitian term {doubled} is doubled. "
            f"To have it once, write ({meant} + h.c.) in parentheses"
        )


def root_diagnostics(form: Form, kept: list[Scope]) -> Iterator[str]:
    """A negative rate under **0.5, which only gives the jump a phase."""
    for node in ast.walk(form.tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and form.number(node.right) == 0.5:
            bases = (form.number(node.left, scope) for scope in kept)
            lowest = min((base.real for base in bases if base and not base.imag), default=0)
            if lowest < 0:
                yield (
                    f"the root of {lowest:g} is imaginary, so the rate that would be solved is +{-lowest:g}. "
                    "A negative rate goes in the rates of [[model.dissipators]]"
                )


def _operand(source: Source, node: ast.expr) -> str:
    text = shortened(source.text_of(node))
    return f"({text})" if isinstance(node, ast.BinOp) else text
