"""Expressions that hold the time t → sums Σ f(t) · O of envelopes times constant operators.

While an expression is evaluated, an envelope is a factor like a local operator, on a site that does not
exist. So sums, products and adjoints need nothing new.
"""

import ast
import cmath
import hashlib
from collections.abc import Callable, Mapping
from math import prod
from typing import Any, cast

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.chain import Chain
from clik_hpc.models.algebra.operators import Factor, Operator
from clik_hpc.models.language import arithmetic
from clik_hpc.models.language.arithmetic import Value
from clik_hpc.models.language.envelopes import TIME, Envelope, is_real
from clik_hpc.models.language.expression import Evaluator, Parameters, Scope, read_value
from clik_hpc.models.language.forms import mentioned
from clik_hpc.models.language.names import Names
from clik_hpc.models.language.syntax import Source

Monomial = tuple[Envelope, ...]
"""A product of envelopes, in a fixed order. The empty one is the constant part's."""
Timed = dict[Monomial, Operator]

_NOWHERE = -1
_SYMBOLS = {ast.Pow: "**", ast.FloorDiv: "//", ast.Mod: "%"}


def holds_time(written: Any, parameters: Parameters) -> bool:
    """Of an expression, or a list of them. A parameter of that name is no time."""
    if isinstance(written, list | tuple):
        return any(holds_time(entry, parameters) for entry in written)
    return isinstance(written, str) and "t" not in parameters and "t" in mentioned(Source.parse(written).tree)


class TimedEvaluator(Evaluator):
    NAMES = ("t",)

    def _read(self, node: ast.expr, scope: Scope, *part: int) -> Value:
        is_time = isinstance(node, ast.Name) and node.id == "t" and "t" not in scope
        return _as_factor(TIME) if is_time else super()._read(node, scope, *part)

    def _list(self, node: ast.expr, entries: list[Value]) -> tuple[Value, ...]:
        super()._list(node, [0 if _is_number(entry) else entry for entry in entries])
        return tuple(entries)

    def _located(
        self, node: ast.expr, scope: Scope, function: Callable[..., Value], *arguments: Any
    ) -> Value:
        return super()._located(node, scope, _call if function is arithmetic.call else function, *arguments)

    def _combine(self, node: ast.expr, scope: Scope, operation: type, left: Value, right: Value) -> Value:
        return super()._combine(node, scope, *self._located(node, scope, _on_factors, operation, left, right))


def _as_factor(envelope: Envelope) -> Operator:
    return Operator({(Factor(_NOWHERE, cast(Any, envelope)),): 1 + 0j})


def _is_timed(value: Value) -> bool:
    return isinstance(value, Operator) and any(f.site == _NOWHERE for term in value.terms for f in term)


def _is_number(value: Value) -> bool:
    """At each time."""
    if isinstance(value, Operator):
        return all(factor.site == _NOWHERE for term in value.terms for factor in term)
    return isinstance(value, int | float | complex)


def _on_factors(operation: type, left: Value, right: Value) -> tuple[type, Value, Value]:
    """The same value, by an operation that operators know."""
    if operation is ast.Div and _is_timed(right):
        return ast.Mult, left, _function("**", [right, -1])
    if operation is ast.Mult and all(_is_timed(side) and _is_number(side) for side in (left, right)):
        # Multiplied out, (t − 1)(t − 1) would lose the digits of a narrow pulse.
        left, right = (_as_factor(_envelope(side)) if len(side.terms) > 1 else side for side in (left, right))
    is_power_of_operator = operation is ast.Pow and not (_is_number(left) or _is_timed(right))
    if operation in _SYMBOLS and (_is_timed(left) or _is_timed(right)) and not is_power_of_operator:
        return ast.Mult, _function(_SYMBOLS[operation], [left, right]), 1
    return operation, left, right


def _call(name: str, arguments: list[Value]) -> Value:
    is_binary = name in ("min", "max")
    if name in ("dag", "len") or is_binary != (len(arguments) > 1) or not any(map(_is_timed, arguments)):
        return arithmetic.call(name, arguments)
    if is_binary:
        first, second, *others = arguments
        if not (_is_timed(first) or _is_timed(second)):
            return _call(name, [arithmetic.call(name, [first, second]), *others])
        both = _function(name, [first, second])
        return _call(name, [both, *others]) if others else both
    return arguments[0].dag() if name == "conj" and _is_number(arguments[0]) else _function(name, arguments)


def _function(name: str, arguments: list[Value]) -> Operator:
    if not all(map(_is_number, arguments)):
        raise InputError(f"with the time t in it, {name} takes numbers, and no operator or list")
    parts = [_envelope(Operator.of(argument)) for argument in arguments]
    if name in ("min", "max", "//", "%") and not all(map(is_real, parts)):
        raise InputError(f"{name} takes real numbers")
    return _as_factor((name, *parts))


def _envelope(number: Operator) -> Envelope:
    def term(monomial: Monomial, value: complex) -> Envelope:
        factor = ("number", value if value.imag else value.real)
        return as_envelope(monomial if value == 1 and monomial else (factor, *monomial))

    terms = [term(monomial, own.terms[()]) for monomial, own in sorted(split(number).items(), key=repr)]
    return ("+", *terms) if len(terms) > 1 else terms[0] if terms else ("number", 0.0)


def as_envelope(monomial: Monomial) -> Envelope:
    return ("*", *monomial) if len(monomial) > 1 else monomial[0]


def product(*envelopes: Envelope) -> Monomial:
    return tuple(sorted(envelopes, key=repr))


def conjugate(envelope: Envelope) -> Envelope:
    return envelope if is_real(envelope) else envelope[1] if envelope[0] == "conj" else ("conj", envelope)


def split(operator: Operator) -> Timed:
    """What a `TimedEvaluator` gives, as the operator that each product of envelopes multiplies."""
    parts: dict[Monomial, list[Operator]] = {}
    for factors, value in operator.terms.items():
        timed = [(cast(Envelope, f.symbol), f.adjoint) for f in factors if f.site == _NOWHERE]
        monomial = product(*(conjugate(envelope) if adjoint else envelope for envelope, adjoint in timed))
        parts.setdefault(monomial, []).append(
            Operator({tuple(f for f in factors if f.site != _NOWHERE): value})
        )
    return {monomial: Operator.sum(own) for monomial, own in parts.items()}


def read_timed_array(written: Any, parameters: Parameters) -> dict[Monomial, np.ndarray]:
    """A number, a list or a matrix, as the array that each product of envelopes multiplies."""

    def read(own: Any) -> Value:
        if not holds_time(own, parameters):
            return read_value(own, parameters)
        if not isinstance(own, str):
            return tuple(map(read, own))
        source = Source.parse(own)
        Names(source, {**parameters, "t": 0}, ())
        return TimedEvaluator(source, parameters, Chain(())).value(source.tree, {})

    entries, found = np.array(read(written), dtype=object), dict[Monomial, np.ndarray]()
    for index, entry in np.ndenumerate(entries):
        if isinstance(entry, tuple):
            raise InputError("the rows of the matrix are not all equally long")
        for monomial, own in split(Operator.of(entry)).items():
            found.setdefault(monomial, np.zeros(entries.shape, complex))[index] = own.terms[()]
    return found or {(): np.zeros(entries.shape, complex)}


def generic(monomial: Monomial) -> complex:
    """A number that stands in for it, so that a sum has the symmetries which hold at all times."""

    def value(envelope: Envelope) -> complex:
        if envelope[0] == "conj":
            return value(envelope[1]).conjugate()
        size, angle = np.frombuffer(hashlib.sha256(repr(envelope).encode()).digest(), "<u4")[:2] / 2**32
        return cmath.rect(0.5 + size / 2, 0 if is_real(envelope) else 0.3 + angle)

    return prod(map(value, monomial), start=1 + 0j)


def frozen(timed: Mapping[Monomial, Any], value: Callable[[Monomial], complex] = generic) -> Any:
    """The sum, with that number for each product of envelopes."""
    return sum(own * value(monomial) for monomial, own in timed.items())
