"""Seeded disorder: `uniform` and `normal` in the expression of a parameter.

The k-th number of a parameter is a function of its name, of `sample` and of k alone. It comes from SHA-256
by + − × ÷, which round alike on every machine, and not from a library's generator, whose stream may change
between releases. Published samples and stored campaigns rest on these numbers: never change them.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from math import log

from clik_hpc._errors import InputError
from clik_hpc.models.language import limits
from clik_hpc.models.language.arithmetic import Value, finite, real, whole

SAMPLE = "sample"
DISTRIBUTIONS = {"uniform": "low, high, count", "normal": "mean, deviation, count"}
"""Each with its arguments."""

_BITS = 52
"""So that (n + 1/2) / 2⁵² is exact, and neither 0 nor 1."""
_WIDTH = 1.7155277699214135
"""√(8/e), the width of the region from which the ratio of uniforms draws."""


@dataclass
class Stream:
    """The random numbers of one parameter. Each call in its expression takes the next ones."""

    name: str
    sample: Callable[[], int]
    taken: int = 0

    def draw(self, distribution: str, arguments: Sequence[Value]) -> tuple[float, ...]:
        if len(arguments) != 3:
            raise InputError(f"write {distribution}({DISTRIBUTIONS[distribution]})")
        first, second, size = real(arguments[0]), real(arguments[1]), whole(arguments[2], "the count")
        if not 1 <= size <= limits.TERMS:
            raise InputError(f"the count must be from 1 to the limit of {limits.TERMS:,}, not {size}")
        if distribution == "uniform" and second < first:
            raise InputError(f"low = {first:g} is above high = {second:g}")
        if distribution == "normal" and second < 0:
            raise InputError(f"the deviation cannot be negative, and is {second:g}")
        sample = self.sample()
        keys = [f"{self.name} {sample} {k}" for k in range(self.taken, self.taken + size)]
        self.taken += size
        if distribution == "uniform":
            return tuple(real(finite(first + (second - first) * _fractions(key, 0)[0])) for key in keys)
        return tuple(real(finite(first + second * _gaussian(key))) for key in keys)


def _fractions(key: str, attempt: int) -> tuple[float, float]:
    """Two independent numbers, uniform in (0, 1)."""
    digest = hashlib.sha256(f"{key} {attempt}".encode()).digest()
    first, second = (int.from_bytes(part, "big") >> (64 - _BITS) for part in (digest[:8], digest[8:16]))
    return (first + 0.5) / 2**_BITS, (second + 0.5) / 2**_BITS


def _gaussian(key: str) -> float:
    """Kinderman and Monahan's ratio of uniforms: x = v/u is normal if (u, v) is uniform in x² ≤ −4 ln u.

    The logarithm, whose last bit depends on the machine, only decides and is no part of the value.
    """
    pairs = (_fractions(key, attempt) for attempt in count())
    return next(x for u, v in pairs if (x := _WIDTH * (v - 0.5) / u) * x <= -4 * log(u))
