"""A value rounded to its error, the same in Python, in the terminal and in the report."""

import math

MOST_DIGITS = 15


def _places(value: float, error: float) -> int:
    """Decimal places down to the error's second digit."""
    return 1 - math.floor(math.log10(max(error, max(abs(value), error) * 10.0 ** (2 - MOST_DIGITS), 1e-300)))


def _to_places(value: float, places: int) -> str:
    shown = round(value, places)
    if shown == 0:
        return "0"
    if not 1e-4 <= abs(shown) < 1e7:
        mantissa, exponent = f"{shown:.{max(places + math.floor(math.log10(abs(shown))), 0)}e}".split("e")
        return f"{mantissa}e{int(exponent)}"
    return f"{shown:.{max(places, 0)}f}"


def rounded(value: float, error: float) -> str:
    """Down to the error's second digit, in a form that can be pasted into a program."""
    return _to_places(value, _places(value, error))


def with_error(value: float, error: float, *, padded: bool = True) -> str:
    """0.29301 ± 0.00043. Unless `padded`, an error's second digit is left out if it is 0: 0.2930 ± 0.0004."""
    places = _places(0, error) - (not padded and f"{error:.1e}"[2] == "0")
    return f"{_to_places(value, min(places, _places(value, 0)))} ± {_to_places(error, places)}"
