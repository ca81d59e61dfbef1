"""Derived values f(x₁, x₂, …) of the observables, with errors that know that their parts are correlated.

An observable's error has two terms, and f takes each on in its own way.

    the spread     twice the farthest that x lies from its value in another estimate of the state. f is taken
                   in each estimate, so parts that move together cancel as they do in the true error
    the rest       the least error of each product of local operators in x. f is expanded in these products,
                   so one that two parts share counts once, with its net weight. The others add up

The second order of that expansion is added.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from clik_hpc._result import Observable, Result
from clik_hpc.models.generator import Derived, Formula, Measured

UNDEFINED = "has no value: it divides by zero, takes the logarithm of zero, or overflows"
_STEP = 1e-7
"""Relative: the least step of a difference, which rounding then spoils in its ninth digit."""
_VANISHING = 1e-8
"""Of its error: a smaller divisor is zero by a symmetry."""
_ROUNDING = 4e-16
_BINARY = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}


class Part(NamedTuple):
    """One observable, flat."""

    estimates: np.ndarray
    """A row of values for the state, and one for each other estimate of it."""
    errors: np.ndarray
    measured: Measured | None = None
    """Without it, no two entries are known to share anything."""


@dataclass(frozen=True)
class Found:
    values: np.ndarray
    errors: np.ndarray

    def record(self, derived: Derived) -> Observable:
        arrays = self.values.real, self.values.imag, self.errors
        re, im, error = (each.reshape(derived.shape).tolist() for each in arrays)
        is_real = not self.values.imag.any()
        return Observable(re=re, im=im, error=error, converged=True, hermitian=is_real, **derived.naming)


def evaluate(derived: Derived, parts: Mapping[str, Part]) -> Found | None:
    """None if some entry has no value, as 0 / 0 has none."""

    @cache
    def shares(name: str, entry: int) -> dict[Hashable, complex]:
        return _shares(parts[name].measured, entry) or {(name, entry): 1}

    values, errors = [], []
    with np.errstate(all="ignore"):
        for formula in derived.formulas:
            entry = _Entry(formula, parts)
            linear = sum(_joined(slopes, [shares(*key[:2]) for key in entry.keys]) for slopes in entry.slopes)
            error = entry.spread + linear + entry.second_order + _ROUNDING * abs(entry.value)
            if not np.isfinite(entry.value) or entry.nearest_pole <= _VANISHING:
                return None
            if entry.nearest_pole <= 1 or not np.isfinite(error):  # nothing is known of it
                error = max(abs(entry.value), 1, error if np.isfinite(error) else 0)
            values.append(entry.value)
            errors.append(error)
    return Found(np.array(values), np.array(errors))


def with_derived(result: Result, derived: Mapping[str, Derived], parts: Mapping[str, Part]) -> Result:
    """The result with its derived values, which are still to be judged. Without `parts` it has none."""
    if not (derived and parts):
        return result
    found = {name: evaluate(each, parts) for name, each in derived.items()}
    notes = [f"derived.{name} {UNDEFINED}." for name, each in found.items() if each is None]
    update = {
        "derived": {name: each.record(derived[name]) for name, each in found.items() if each},
        "converged": result.converged and not notes,
        "notes": result.notes + notes,
    }
    return result.model_copy(update=update)


def _joined(slopes: np.ndarray, shares: list[dict[Hashable, complex]]) -> float:
    weights: dict[Hashable, complex] = defaultdict(complex)
    for slope, own in zip(slopes, shares, strict=True):
        for source, share in own.items() if slope else ():
            weights[source] += slope * share
    return sum(map(abs, weights.values()))


def _shares(measured: Measured | None, entry: int) -> dict[Hashable, complex]:
    """The weight of each product in an entry. Their moduli add up to 1."""
    if measured is None or measured.measures:
        return {measured.measures[entry]: 1} if measured else {}
    terms, shares = measured.entries[entry], defaultdict[Hashable, complex](complex)
    total = sum(abs(value) for value, _ in terms)
    for value, factors in terms:
        shares[tuple((site, factor.tobytes()) for site, factor in factors.items())] += value / total
    return shares


class _Entry:
    """One formula at its parts' values, in each estimate, and with each part moved to and fro."""

    def __init__(self, formula: Formula, parts: Mapping[str, Part]) -> None:
        self.keys = list(dict.fromkeys(key for step, key in formula if step == "entry"))
        is_real = np.array([real for _, _, real in self.keys], bool)
        estimates = np.array([parts[name].estimates[:, k] for name, k, _ in self.keys], complex)
        errors = np.array([parts[name].errors[k] for name, k, _ in self.keys], float)
        rest = np.maximum(errors - 2 * np.abs(estimates - estimates[:, :1]).max(axis=1), 0)
        estimates[is_real] = estimates[is_real].real
        steps = np.maximum(np.maximum(errors, _STEP * np.abs(estimates[:, 0])), 1e-150)
        self._shrink, count = errors / steps, len(steps)
        # Each part alone, along the real axis and the imaginary one; then all at once, in two ways.
        patterns = np.column_stack([np.ones(count), (-1) ** np.arange(count)]) * self._shrink[:, None]
        moves = steps[:, None] * np.hstack([np.eye(count), np.diag(1j * ~is_real), patterns])
        self._moves = slice(estimates.shape[1], None)
        self.nearest_pole = np.inf
        """The least ratio of a divisor to its error."""
        found = self._run(formula, np.hstack([estimates, estimates[:, :1] + np.hstack([moves, -moves])]))
        self.value = complex(found[0])
        self.spread = 2 * float(np.abs(found[: estimates.shape[1]] - found[0]).max())
        forth, back = found[self._moves].reshape(2, -1) - found[0]
        along, across = ((forth - back)[: 2 * count] / 2).reshape(2, -1) * rest / steps
        self.slopes = (
            np.where(is_real, along, (along - 1j * across) / 2),
            ~is_real * (along + 1j * across).conj() / 2,
        )
        """∂f/∂x and the conjugate of ∂f/∂x̄, times the rest of each part's error."""
        bends = np.abs(forth + back) / 2
        alone = bends[: 2 * count].reshape(2, -1).max(axis=0) @ self._shrink**2
        self.second_order = float(max(alone, *bends[2 * count :]))

    def _run(self, formula: Formula, columns: np.ndarray) -> np.ndarray:
        inputs, stack = dict(zip(self.keys, columns, strict=True)), []
        for step, argument in formula:
            if step in ("entry", "number"):
                stack.append(inputs[argument] if step == "entry" else np.full(columns.shape[1], argument))
            elif step in _BINARY:
                right, left = stack.pop(), stack.pop()
                if step == "/" or (step == "**" and right[0].real < 0):
                    self._avoid(right if step == "/" else left)
                stack.append(_BINARY[step](left, right) + 0)  # −0 would choose the other branch of a root
            else:
                own = stack.pop()
                if step in ("log", "tan"):
                    self._avoid(own if step == "log" else np.cos(own))
                stack.append(getattr(np, step)(own) + 0j)
        return stack[0]

    def _avoid(self, divisor: np.ndarray) -> None:
        moved = np.abs(divisor[self._moves] - divisor[0]).reshape(2, -1)[:, :-2].reshape(4, -1).max(axis=0)
        self.nearest_pole = min(self.nearest_pole, abs(divisor[0]) / (moved @ self._shrink + 1e-300))
