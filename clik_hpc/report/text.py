"""Numbers and names as they are printed."""

from collections.abc import Mapping
from typing import Any

from clik_hpc import _digits
from clik_hpc._result import Observable, Result
from clik_hpc.models.language.messages import runs

AVERAGE_ERRORS = (
    "The error of a mean is its standard error plus the mean error of the runs. The mean of all possible "
    "samples lies outside it up to one time in three."
)

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def number(value: float, digits: int = 2) -> str:
    """With `digits` significant digits, as 1.2 × 10⁻⁵ where that is shorter."""
    return _typeset(f"{value:.{digits}g}")


def _typeset(text: str) -> str:
    mantissa, _, exponent = text.partition("e")
    mantissa = mantissa.replace("-", "−")
    return f"{mantissa} × 10{str(int(exponent)).translate(_SUPERSCRIPTS)}" if exponent else mantissa


def rounded(value: float, error: float) -> str:
    """Down to the error's second digit."""
    return _typeset(_digits.rounded(value, error))


def with_error(value: float, error: float) -> str:
    return " ± ".join(map(_typeset, _digits.with_error(value, error).split(" ± ")))


def subscript(symbol: str, index: int) -> str:
    return symbol + str(index).translate(_SUBSCRIPTS)


def sector_name(result: Result, label: int) -> str:
    """1; or with several numbers, 1 (Δnup = 1, Δndn = −1)."""
    differences = result.sector_differences.get(label, {})
    named = ", ".join(
        f"Δ{name if name.isidentifier() else f'({name})'} = {q}" for name, q in differences.items()
    )
    return f"{label} ({named})" if named else str(label)


def uniqueness(result: Result) -> str:
    words = {True: "unique", False: "not unique", None: "not known to be unique"}
    return words[result.unique_steady_state]


def coverage(found: Observable) -> str:
    """sites 1, 3; or i = 0–2; j = 0–3."""
    if found.sites and len(found.axes) == 1 and found.sites == sorted(set(found.sites)):
        return f"site{'s' * (len(found.sites) > 1)} {runs(found.sites)}"
    columns = zip(found.axes, zip(*found.indices, strict=True), strict=False)
    return "; ".join(f"{axis} = {runs(values)}" for axis, values in columns)


def assignments(parameters: Mapping[str, Any]) -> str:
    """L = 8, U = 0.16"""
    return ", ".join(f"{name} = {parameter(value)}" for name, value in parameters.items())


def parameter(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(parameter, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
