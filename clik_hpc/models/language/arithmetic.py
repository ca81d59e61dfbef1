"""What the operations and functions of the expression language do to numbers and operators."""

import ast
import cmath
import math
import operator
from collections.abc import Callable
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.functions import OF_OPERATORS, function_of
from clik_hpc.models.algebra.operators import Operator, without_residue
from clik_hpc.models.language import limits
from clik_hpc.models.language.messages import brief

Number = int | float | complex
Value = Any
"""A number, an operator, or a tuple of values."""

OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
}
COMPARISONS: dict[type, Callable[[Any, Any], bool]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
DIVISION_BY_ZERO = "division by zero"
CONSTANTS = {"pi": math.pi, "π": math.pi}
_ANALYTIC = ("sqrt", "exp", "log", "cos", "sin", "tan", "cosh", "sinh", "tanh")
_LARGEST_ANGLE = 1e6
"""Beyond it, so few digits of an angle are left that no value is taken for a rounded zero on that ground."""
FUNCTIONS = (*_ANALYTIC, "abs", "min", "max", "len", "dag", "conj")


def whole(value: Value, what: str) -> int:
    """An integer, also when written as 1e3 or L / 2."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise InputError(f"{what} must be a whole number, not {brief(value)}")
    return int(value)


def real(value: Value) -> float:
    if not isinstance(value, int | float):
        raise InputError(f"expected a real number, not {brief(value)}")
    return value


def finite(value: Number) -> Number:
    """Large integers become floats, so that no number grows without bound."""
    try:
        value = float(value) if isinstance(value, int) and abs(value) >= 2**63 else value
    except OverflowError:
        raise InputError("the number is too large") from None
    if not cmath.isfinite(value):
        raise InputError("the value is NaN" if cmath.isnan(value) else "the value is infinite or too large")
    return value


def scalar(value: Value) -> Value:
    if isinstance(value, tuple):
        raise InputError("a list cannot be computed with: pick an entry, as in h[i]")
    return value


def combine(operation: type, left: Value, right: Value) -> Value:
    scalar(left), scalar(right)
    if isinstance(right, Operator) and operation not in (ast.Add, ast.Sub, ast.Mult):
        raise InputError("an operator cannot be a divisor or an exponent")
    if operation is ast.Pow:
        if isinstance(left, Operator):
            return left ** whole(right, "the power of an operator")
        if max(abs(right.real), abs(right.imag)) > limits.NUMBER_EXPONENT:
            raise InputError(f"the exponent is above the limit of {limits.NUMBER_EXPONENT:,}")
    if operation in (ast.FloorDiv, ast.Mod):
        real(left), real(right)
    try:
        result = OPERATIONS[operation](left, right)
    except ZeroDivisionError:
        raise InputError(DIVISION_BY_ZERO) from None
    except OverflowError:
        raise InputError("the number is too large") from None
    if isinstance(result, Operator):
        return result
    if operation in (ast.Add, ast.Sub) and not isinstance(result, int):
        result = without_residue(result, abs(left.real) + abs(left.imag))
    return finite(result)


def adjoint(value: Value) -> Value:
    return value.dag() if isinstance(value, Operator) else scalar(value).conjugate()


def call(name: str, arguments: list[Value]) -> Value:
    if name in ("min", "max") and len(arguments) > 1:
        return (min if name == "min" else max)(map(real, arguments))
    if len(arguments) != 1 or name in ("min", "max"):
        raise InputError(
            f"{name} takes {'two or more arguments' if name in ('min', 'max') else 'one argument'}"
            + "; write a decimal point, not a comma" * (len(arguments) == 2)
        )
    (value,) = arguments
    if name == "len":
        if not isinstance(value, tuple):
            raise InputError("len takes a list")
        return len(value)
    if name == "dag":
        return adjoint(value)
    if isinstance(scalar(value), Operator):
        if name in OF_OPERATORS:
            return function_of(name, value)
        raise InputError(f"{name} takes a number, not an operator; only cos, sin and exp take both")
    if name == "conj":
        return value.conjugate()
    if name == "sqrt" and not isinstance(value, complex) and value < 0:
        if value < -1e-14:  # else a zero, rounded
            raise InputError(
                f"sqrt of the negative number {value:g}. A jump's rate cannot be negative, whatever its "
                "phase: give a negative rate in the rates of [[model.dissipators]]"
            )
        return 0.0
    try:
        library = cmath if isinstance(value, complex) else math
        result = finite(abs(value) if name == "abs" else getattr(library, name)(value))
        # Near a zero the slope is 1, so the angle's own rounding is all that is left.
        return (
            without_residue(result, min(abs(value), _LARGEST_ANGLE))
            if name in ("sin", "cos", "tan")
            else result
        )
    except (OverflowError, ValueError):
        raise InputError(f"{name}({value:g}) is undefined or too large") from None
