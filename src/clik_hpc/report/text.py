"""Numbers and names as they are printed."""

import math
from collections.abc import Mapping
from typing import Any

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")
MOST_DIGITS = 15


def number(value: float, digits: int = 2) -> str:
    """With `digits` significant digits, as 1.2 × 10⁻⁵ where that is shorter."""
    return _typeset(f"{value:.{digits}g}")


def _typeset(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    mantissa = mantissa.replace("-", "−")
    return f"{mantissa} × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else mantissa


def rounded(value: float, error: float) -> str:
    """Down to the error's second digit."""
    size = max(abs(value), error)
    if size == 0:
        return "0"
    places = 1 - math.floor(math.log10(max(error, size * 10.0 ** (2 - MOST_DIGITS), 1e-300)))
    shown = round(value, places)
    if shown == 0:
        return "0"
    if not 1e-4 <= abs(shown) < 1e7:
        return _typeset(f"{shown:.{max(places + math.floor(math.log10(abs(shown))), 0)}e}")
    return _typeset(f"{shown:.{max(places, 0)}f}")


def with_error(value: float, error: float) -> str:
    return f"{rounded(value, error)} ± {rounded(error, error)}"


def subscript(symbol: str, index: int) -> str:
    return symbol + str(index).translate(_SUBSCRIPTS)


def assignments(parameters: Mapping[str, Any]) -> str:
    """L = 8, U = 0.16"""
    return ", ".join(
        f"{name} = {value:.10g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in parameters.items()
    )
