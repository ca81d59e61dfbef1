"""Indices that name no site, and i or j written for √−1."""

import ast
from collections.abc import Iterator

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.language.arithmetic import CONSTANTS
from clik_hpc.models.language.expression import read_operators
from clik_hpc.models.language.forms import Form, Loops, addends, factors, loop_variables, mentioned
from clik_hpc.models.language.messages import shortened
from clik_hpc.models.language.names import FREE_INDICES
from clik_hpc.models.language.timed import TimedEvaluator, frozen, split


def index_diagnostics(form: Form, count: int, *, is_summed: bool) -> Iterator[str]:
    """`count` operators come of the expression; `is_summed` if they are added up to a Hermitian one."""
    naming = _naming(form, form.tree, form.site_indices(form.tree))
    # An entry of the Hamiltonian would add up all the modes that its free index counts.
    naming |= set() if is_summed else _mode_numbers(form, form.tree)
    idle = [index for index in form.free if index not in naming]
    for index in idle:
        twin = f", and {index.upper()} for the parameter" * (index.upper() in form.parameters)
        yield (
            f"{index} is a free index that names no site, so the entry is taken for each {index} from 0 to "
            f"{len(form.chain) - 1}, {count} times in all, with {index} as that number. Write 1j for "
            f"√−1{twin}"
        )
    for node in ast.walk(form.tree):
        if isinstance(node, Loops) and form.has_operator(node.elt):
            naming = _naming(form, node.elt, form.loop_indices(node)) | _mode_numbers(form, node.elt)
            for variable in (name for name in loop_variables(node) if name not in naming):
                yield (
                    f"the loop's variable {variable} names no site, so the same operator is taken for each "
                    f"of its values. Write {variable} in the square brackets that it is to run through"
                )
    if not idle:
        yield from _imaginary_unit(form, is_summed=is_summed)


def _naming(form: Form, node: ast.expr, indices: set[str]) -> set[str]:
    """With the index of a matrix's row whose columns are sites, as i is in sum(V[i][k] * b[k] for k ...)."""
    sites = {name for inner in ast.walk(node) if form.is_operator(inner) for name in mentioned(inner)}
    rows = set()
    for inner in ast.walk(node):
        match inner:
            case ast.Subscript(value=ast.Subscript(slice=row), slice=column) if (
                mentioned(row, column) & sites
            ):
                rows |= mentioned(row, column)
    return indices | rows


def _mode_numbers(form: Form, node: ast.expr) -> set[str]:
    """The variables that meet a site's number in one factor, as q does in sin(pi * q * k / L) * b[k]."""
    sites = {name for inner in ast.walk(node) if form.is_operator(inner) for name in mentioned(inner)}
    sites -= set(form.parameters)
    found: set[str] = set()
    for inner in ast.walk(node):
        if isinstance(inner, ast.Call | ast.BinOp) and not form.has_operator(inner):
            for factor in (each for part in factors(inner)[1:] for each in part):
                found |= mentioned(factor) if mentioned(factor) & sites else set()
    return found - {unit.id for unit in _likely_units(form)}


def _likely_units(form: Form) -> list[ast.Name]:
    if any(
        isinstance(node, ast.Constant) and isinstance(node.value, complex) for node in ast.walk(form.tree)
    ):
        return []  # the writer knows how √−1 is spelt
    return [node for node in _where_the_unit_stands(form, form.tree, False) if node.id not in form.parameters]


def _is_a_profile(form: Form, units: list[ast.Name]) -> bool:
    """Whether it is one product with weights such as exp(-a * i), where the index is the last factor.

    A phase on a whole jump does nothing, and √−1 is written first or beside pi.
    """
    nodes = list(ast.walk(form.tree))
    products = [factors(node)[1] for node in nodes if isinstance(node, ast.BinOp)]
    leads = any(own[0] in units for own in products if len(own) > 1)
    return sum(map(form.is_operator, nodes)) == 1 and not leads and not mentioned(form.tree) & set(CONSTANTS)


def _imaginary_unit(form: Form, *, is_summed: bool) -> Iterator[str]:
    found = _likely_units(form)
    if not found or (not is_summed and _is_a_profile(form, found)):
        return
    other = form.source.replaced(dict.fromkeys(found, "1j"))
    # A field that rises along the chain, i * Z[i], is Hermitian as it stands and would not be with √−1.
    is_a_weight = is_summed or len(form.summands(form.tree)) == 1
    if is_a_weight and _is_hermitian(form, form.source.text) and not _is_hermitian(form, other):
        return
    yield (
        f"{found[0].id} is the index here, 0, 1, 2, …, also where it stands as a factor. "
        f'If √−1 is meant, write "{shortened(other)}"'
    )


def _where_the_unit_stands(form: Form, node: ast.expr, in_exponent: bool) -> Iterator[ast.Name]:
    """Each i or j that multiplies an operator, an angle in exp(...), or the second part of a + i * b."""
    for _, addend in addends(node):
        _, multipliers, _ = factors(addend)
        names = [factor for factor in multipliers if isinstance(factor, ast.Name)]
        units = [name for name in names if name.id in FREE_INDICES]
        leads = bool(units) and multipliers[0] is units[0] and not isinstance(multipliers[-1], ast.Constant)
        if units and len(multipliers) > 1 and (in_exponent or leads or form.has_operator(addend)):
            yield units[0]
        for factor in multipliers:
            match factor:
                case ast.Call(func=ast.Name(id="exp"), args=[argument]):
                    yield from _where_the_unit_stands(form, argument, True)
                case ast.BinOp(op=ast.Pow(), left=base, right=exponent) if _is_e(form.number(base)):
                    yield from _where_the_unit_stands(form, exponent, True)
                case ast.Call(func=ast.Name(id="dag" | "conj"), args=[argument]):
                    yield from _where_the_unit_stands(form, argument, in_exponent)
                case ast.Call(args=[ast.GeneratorExp(elt=body) | ast.ListComp(elt=body)]):
                    yield from _where_the_unit_stands(form, body, in_exponent)
                case ast.BinOp(op=ast.Add() | ast.Sub()):
                    yield from _where_the_unit_stands(form, factor, False)
                case ast.BinOp(op=ast.Pow(), left=base) if form.has_operator(base):
                    yield from _where_the_unit_stands(form, base, False)


def _is_e(base: complex | None) -> bool:
    """As people type it: 2.718, or 2.72."""
    return base is not None and round(abs(base), 2) == 2.72


def _is_hermitian(form: Form, text: str) -> bool:
    try:
        # At any one time a pulse may vanish, and would then be Hermitian however it is spelt.
        found = read_operators(text, form.parameters, form.chain, TimedEvaluator if form.is_timed else None)
        total = Operator.sum(found.values())
        return form.chain.is_hermitian(Operator.of(frozen(split(total))) if form.is_timed else total)
    except InputError:
        return False
