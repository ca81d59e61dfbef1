"""Non-Markovian baths by the hierarchical equations of motion (HEOM), as extra sites of the chain.

An exponent c exp(−νt) with real ν has one index n, and adds to the generator

    −ν n ρ_n − i s √(n+1) [Q, ρ_{n+1}] − i √n (c Q ρ_{n−1} − c* ρ_{n−1} Q) / s,    s = √|c|.

This is the usual hierarchy with ρ_n divided by sⁿ √n!, which makes going up and going down equally strong.
A complex ν has two indices, for ν and ν*, on one site; ρ → ρ† exchanges them.
"""

import cmath
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import sqrt

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc.models.algebra.operators import Operator
from clik_hpc.models.algebra.sites import Site
from clik_hpc.models.language import limits
from clik_hpc.models.language.arithmetic import whole
from clik_hpc.models.language.messages import at, brief
from clik_hpc.models.language.terms import in_order
from clik_hpc.models.physics.layout import FusedSite

FIRST_DEPTH = 2
"""Where `depth` is left out, the model is read at this depth. Stores know such a model by it."""


@dataclass(frozen=True, eq=False)
class Bath:
    """A bosonic bath, coupled by Q ⊗ B, with ⟨B(t) B(0)⟩ = Σ_k amplitudes[k] exp(−rates[k] t) for t ≥ 0.

    Args:
        coupling: the Hermitian operator Q. An expression with a free index gives a bath for each value.
        amplitudes: one for each exponent.
        rates: likewise, with positive real parts.
        depth: the highest level of the hierarchy that is kept: one number, or one for each exponent. If it is
            left out, the run chooses it.

    Example:
        >>> from clik_hpc import Model
        >>> bath = Bath("Z[i]", amplitudes=[0.1], rates=[1.0], depth=3)
        >>> Model("spin-1/2", 2, hamiltonian="X[i]", baths=bath).terms[-1].extent
        '2 baths on sites 0, 1'
    """

    coupling: Operator | str
    amplitudes: Sequence[complex] = field(kw_only=True)
    rates: Sequence[complex] = field(kw_only=True)
    depth: int | Sequence[int] | None = field(default=None, kw_only=True)

    @property
    def depths(self) -> list[int]:
        """One for each entry of `rates`."""
        known = {entry: exponent.depth for exponent in self.exponents for entry in exponent.entries}
        return [known.get(entry, 1) for entry in range(len(self.rates))]

    @cached_property
    def exponents(self) -> list["Exponent"]:
        """One for each real rate, and one for each complex rate with its conjugate."""
        amplitudes, rates = _numbers(self.amplitudes, "amplitudes"), _numbers(self.rates, "rates")
        with at("depth"):
            depths = (
                in_order(self.depth, "depths")
                if isinstance(self.depth, Iterable)
                else [FIRST_DEPTH if self.depth is None else self.depth] * len(rates)
            )
        if not len(amplitudes) == len(rates) == len(depths):
            raise InputError(
                f"{len(amplitudes)} amplitudes, {len(rates)} rates and {len(depths)} depths: "
                "each exponent needs one of each"
            )
        merged: dict[complex, Exponent] = {}
        for entry, (amplitude, rate, written) in enumerate(zip(amplitudes, rates, depths, strict=True)):
            depth = whole(written, "depth")
            if rate.real <= 0 or depth < 1:
                raise InputError("each rate needs a positive real part, and each depth must be 1 or more")
            upper = complex(rate.real, abs(rate.imag))
            known = merged.get(upper, Exponent(upper, 0, 0, 0, ()))
            merged[upper] = Exponent(
                upper,
                known.own + amplitude * (rate.imag >= 0),
                known.other + amplitude * (rate.imag < 0),
                max(depth, known.depth),
                (*known.entries, entry),
            )
        return [exponent for exponent in merged.values() if exponent.own or exponent.other]


@dataclass(frozen=True)
class Exponent:
    """The part own · exp(−ν t) + other · exp(−ν* t) of a correlation function, which is one site."""

    rate: complex
    own: complex
    other: complex
    depth: int
    entries: tuple[int, ...]
    """Its places in the bath's lists."""

    def levels(self, depth: int) -> int:
        """The dimension that its site has at that depth."""
        return (depth + 1) * (depth + 2) // 2 if self.rate.imag else depth + 1

    @cached_property
    def site(self) -> FusedSite:
        if (size := self.levels(self.depth)) > limits.SITE_DIMENSION:
            raise InputError(
                f"depth {self.depth} needs {size} levels, above the limit of {limits.SITE_DIMENSION}"
            )
        return _hierarchy(self.rate, self.own, self.other, self.depth)


def _numbers(values: Sequence[complex], key: str) -> list[complex]:
    try:
        numbers = [complex(value) for value in in_order(values, "numbers")]
    except (TypeError, ValueError):
        raise InputError(f"{key} must be a list of numbers, not {brief(values)}") from None
    if not 0 < len(numbers) <= limits.LENGTH or not all(map(cmath.isfinite, numbers)):
        raise InputError(f"{key} must hold 1 to {limits.LENGTH} finite numbers")
    return numbers


def _hierarchy(rate: complex, own: complex, other: complex, depth: int) -> FusedSite:
    """The generator gains damping + Q ρ · left + ρ Q · right. `other` is the amplitude of the rate ν*."""
    if rate.imag:
        indices = [(rate, own, other.conjugate()), (rate.conjugate(), other, own.conjugate())]
    else:
        indices = [(rate, own, own.conjugate())]
    levels = [n for n in np.ndindex((depth + 1,) * len(indices)) if sum(n) <= depth]
    place = {level: k for k, level in enumerate(levels)}
    damping, left, right = np.zeros((3, len(levels), len(levels)), dtype=complex)
    scale = sqrt(max(abs(own), abs(other)))
    for level, k in place.items():
        for axis, (decay, on_left, on_right) in enumerate(indices):
            if n := level[axis]:
                below = place[(*level[:axis], n - 1, *level[axis + 1 :])]
                damping[k, k] -= n * decay
                left[below, k], right[below, k] = -1j * scale * sqrt(n), 1j * scale * sqrt(n)
                left[k, below] = -1j * on_left * sqrt(n) / scale
                right[k, below] = 1j * on_right * sqrt(n) / scale
    site = Site({"damping": damping, "left": left, "right": right}, name="hierarchy")
    return FusedSite.auxiliary(site, np.array([place[level[::-1]] for level in levels]))


@dataclass(frozen=True, eq=False)
class Coupled:
    """One exponent of one bath, with the operator that it couples to."""

    bath: Bath
    coupling: Operator
    exponent: Exponent
    hierarchy: FusedSite
