"""The error of every number that the default recipe reports, and the rule by which it stops.

A number x (an eigenvalue or an observable) is known after each of n sweeps. Of these, a, b and n are the last
at the three finest truncations. With w the discarded weight, and q = w_n / w_b the share of the
truncation's error that the last rise of χ should have left,

    error = max(E_χ, E_sweep) + E_local + E_mixed + E_deflation + E_rounding

    E_χ         = max(f(q) |x_n − x_b|,  earlier · q f(q′) |x_b − x_a|)    extrapolation to w = 0
    E_sweep     = f(|x_n − x_n−1| / |x_n−1 − x_n−2|) |x_n − x_n−1|         the same, in the count of sweeps
    f(q)        = q / (1 − q), kept between `least` and `most`             the rest of a geometric series

For an eigenvalue, with κ its condition number, s the size of 𝓛 on a site, and ρ both sides' residuals,

    E_local     = φ (spread · σ + discarded · κ s w + residual · κ ρ_r ρ_l / s)
    φ           = √(0.003 s / |Re λ|), kept between 1 and 100
    E_mixed     = κ (ρ_r ρ_l − 3 s² w) / d,  while the residuals persist, up to an error of d = 0.1 |Re λ|
    E_deflation = inherited · (the largest error of the slower modes that were deflated)
    E_rounding  = ROUNDING · κ (L s + |λ|)

where σ is the spread of the quotient along the sweep, beyond its rounding. For an observable, with ε the
precision of the sweep's products,

    E_local     = (φ residual · ρ_r + precision · ε s) / gap + cut · κ min(cutoff, √w)

and E_sweep takes for q the fall of ρ_r² if that is slower. Where the steady state is evolved and not swept,
E_sweep is the largest change within the last quarter of the time.

No part is sound alone: two truncations can agree by chance, and a sweep can stall with a small spread and
small local residuals. Analyses take their errors from the modes at a, b and n, and from `vector_error`.

A run stops when
 1. every wanted number is `accurate`, and
 2. in every sector, the search has bounded the amplitude of any unknown slower mode by `exclusion_needed`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from clik_hpc.recipes.default.history import Relaxed, Swept
from clik_hpc.recipes.default.schedule import LAST_CUTOFF


@dataclass(frozen=True)
class Weights:
    """Set on other seeds of benchmarks/calibration.py than those that the manual reports."""

    least: float
    """The error does not fall steadily, so a good part of the last change always counts."""
    most: float
    """Where q nears 1 the changes are noise, and no longer a series."""
    earlier: float
    """For a last change that is small by chance."""
    residual: float
    """Small, because most of a residual lies in fast modes, where it is harmless. A slow part above what the
    local solver leaves would have shown as a change."""
    spread: float = 0
    """A sweep that gains little moves the quotient by about its distance from λ, or less."""
    discarded: float = 0
    """Small, because what the two sides discard is nearly orthogonal. Twice the share of κ s w that the run
    has seen replaces it, down to a tenth."""
    inherited: float = 0
    """A penalty on inexact modes bends the wanted one by a part of their own error."""
    precision: float = 0
    """Single precision rounds 𝓛 alike in every sweep, so no change shows it. Eigenvalues use double."""
    cut: float = 0
    """What the cutoff drops acts like noise, by which two truncations can agree. An eigenvalue has only its
    square."""


EIGENVALUE = Weights(
    least=0.15, most=3, earlier=0.1, residual=0.02, spread=1.5, discarded=0.05, inherited=0.1
)
OBSERVABLE = Weights(least=0.4, most=4, earlier=0.05, residual=0.015, precision=0.15, cut=0.1)
ROUNDING = 4e-16
"""Two units of double precision, for each term of 𝓛."""
SPARE = 30
"""How far below the tolerance an error must be to count on two truncations, where three are the rule."""
_WIDER = 1.2  # the least rise of χ that makes another truncation
_UNRESOLVED, _STIFFEST = 3e-3, 100  # the local solver's reduction; φ at which a residual counts in full
_TRUNCATION_RESIDUAL = 3  # times s² w: the most of ρ_r ρ_l that truncation leaves, where half is usual
_CLOSE = 0.1  # of the rate: the distance of a mode that sweeps part only slowly from the one wanted
_PERSISTENT = 0.4  # the share of ρ_r ρ_l that a sweep then leaves. A smaller one counts with its square
_RECENT = 0.25  # of an evolution's time: an exponential changes in it by 3 to 5 times what is left
_EXCLUSION = (5.0, 7.0)  # a mode on a single site has an amplitude of e⁻³ to e⁻⁴ in the search's start
_FAST, _FAST_EXCLUSION = 0.5, 8.0  # a rate over s, at which modes have hidden behind e⁻⁵


def truncations(steps: Sequence[Swept | Relaxed]) -> list[int]:
    """The last step at each truncation, rising: a wider χ, or a finer cutoff where χ did not bind."""
    kept = [len(steps) - 1]
    for k in range(len(steps) - 2, -1, -1):
        step, later = steps[k], steps[kept[0]]
        # Small rises of χ add up to a truncation. A cutoff has one last step, the one before it fell.
        wider = _WIDER * step.series.bond_dimension <= later.series.bond_dimension
        finer = steps[k + 1].series.cutoff < step.series.cutoff or step.series.cutoff <= LAST_CUTOFF
        if wider or (finer and not (step.info.saturated and later.info.saturated)):
            kept.insert(0, k)
    return kept


def eigenvalue_error(sweeps: Sequence[Swept], values: Sequence[complex], scale: float) -> float:
    """Without the rounding. `scale` is s."""
    last, weights = sweeps[-1], EIGENVALUE
    local = weights.spread * last.seen.spread + _discarded_weight(sweeps, values, scale) * truncation_bound(
        last, scale
    )
    local += weights.residual * last.condition * np.prod(last.seen.residuals) / scale
    local *= _stiffness(abs(values[-1].real), scale)
    inherited = weights.inherited * max((known.error for known in last.series.deflated), default=0)
    found = float(extrapolated(sweeps, values, weights) + local + inherited)
    return max(found, min(found + _mixing_error(sweeps, values, scale), _CLOSE * abs(values[-1].real)))


def _mixing_error(sweeps: Sequence[Swept], values: Sequence[complex], scale: float) -> float:
    """While a close mode stays mixed in, the residuals persist, and λ wanders or even seems settled.

    What truncation does not explain of them lies along that mode, and at a distance d shifts λ
    by κ ρ_r ρ_l / d.
    """
    before, last = sweeps[-2:][0], sweeps[-1]
    product = float(np.prod(last.seen.residuals))
    fall = product / max(float(np.prod(before.seen.residuals)), 1e-200)
    explained = _TRUNCATION_RESIDUAL * scale**2 * (last.info.discarded_weight + last.series.cutoff**2)
    distance = _CLOSE * max(abs(values[-1].real), _UNRESOLVED * scale)
    return min(fall / _PERSISTENT, 1) ** 2 * last.condition * max(product - explained, 0) / distance


def _discarded_weight(sweeps: Sequence[Swept], values: Sequence[complex], scale: float) -> float:
    """Less than `discarded`, where the last two rises of χ both showed that truncation does less harm."""
    most, chosen = EIGENVALUE.discarded, truncations(sweeps)[-3:]
    seen = [
        abs(values[b] - values[a]) / (truncation_bound(sweeps[a], scale) + 1e-300)
        for a, b in pairwise(chosen)
    ]
    return float(np.clip(2 * max(seen), most / 10, most)) if len(seen) == 2 else most


def truncation_bound(swept: Swept, scale: float) -> float:
    """κ s w: the most by which the last truncation moved an eigenvalue."""
    return swept.condition * scale * swept.info.discarded_weight


def rounding(condition: float, size: float) -> float:
    return ROUNDING * condition * size


def observable_errors(
    steps: Sequence[Swept | Relaxed], values: Sequence[np.ndarray], gap: float, scale: float
) -> np.ndarray:
    """Without the rounding."""
    last, found = steps[-1], extrapolated(steps, values, OBSERVABLE)
    if isinstance(last, Relaxed):
        return np.maximum(found, relaxation_error(steps, values, gap))
    before, residual = (step.seen.residuals[0] for step in (steps[-2:][0], last) if isinstance(step, Swept))
    stalled = _series((residual / max(before, 1e-100)) ** 2, OBSERVABLE) * np.abs(values[-1] - values[-2:][0])
    local = (
        _stiffness(gap, scale) * OBSERVABLE.residual * residual + OBSERVABLE.precision * last.seen.rounding
    )
    cut = OBSERVABLE.cut * last.condition * min(last.series.cutoff, np.sqrt(last.info.discarded_weight))
    return np.maximum(found, stalled) + local / gap + cut


def relaxation_error(
    steps: Sequence[Swept | Relaxed], values: Sequence[np.ndarray], gap: float
) -> np.ndarray:
    """E_sweep of an evolution. Its transients can outlast 1 / gap by far, and pass through turning points."""
    times = [step.info.time for step in steps]
    recent = max(int(np.searchsorted(times, (1 - _RECENT) * times[-1], "right")) - 1, 0)
    change = np.abs(np.subtract(values[recent:], values[-1])).max(axis=0)
    return change / np.clip(np.expm1(min(gap * (times[-1] - times[recent]), 1)), 1e-100, 1)


def vector_error(eigenvalue: complex, error: float) -> float:
    """Relative, of either side: an eigenvalue errs by the product of both."""
    return float(np.sqrt(min(error / max(abs(eigenvalue), 1e-100), 1)))


def accurate(steps: Sequence[Swept | Relaxed], error: float, allowed: float) -> bool:
    count = len(truncations(steps))
    # A close mode that is mixed in shows only in a third step.
    return len(steps) >= 3 and count >= 2 and error * (1 if count >= 3 else SPARE) <= allowed


def exclusion_needed(discarded_weight: float, rate: float, scale: float) -> float:
    """−ln of the amplitude, for modes up to that `rate`.

    A mode far slower than s is a long wave or sits on a few sites, and the start is made of such. Below the
    root of the search's discarded weight it is lost in noise. A mode as fast as s can be any operator, of
    which the start holds far less; but then a decay time is only a step or two.
    """
    slow = np.clip(-np.log(discarded_weight + 1e-100) / 2, *_EXCLUSION)
    return float(max(slow, np.interp(rate / scale, (0, _FAST), (_EXCLUSION[0], _FAST_EXCLUSION))))


def _stiffness(rate: float, scale: float) -> float:
    """φ. The local solver leaves a share of the residual, within which a far slower mode can stall."""
    return float(np.clip(np.sqrt(_UNRESOLVED * scale / max(rate, 1e-100)), 1, _STIFFEST))


def _series(ratio: float, weights: Weights) -> float:
    """f(q)."""
    return float(np.clip(ratio / max(1 - ratio, 1e-9), weights.least, weights.most))


def extrapolated(steps: Sequence[Swept | Relaxed], values: Sequence[Any], weights: Weights) -> Any:
    """max(E_χ, E_sweep)."""
    chosen = truncations(steps)[-3:]
    if len(chosen) < 2:
        return np.full(np.shape(values[-1]), np.inf)

    def rest(a: int, b: int, ratio: float) -> Any:
        return _series(ratio, weights) * np.abs(values[b] - values[a])

    def share(a: int, b: int) -> float:
        before, after = (steps[k].info.discarded_weight + steps[k].series.cutoff ** 2 for k in (a, b))
        return min(after / before, 1)

    *_, b, n = chosen
    found = rest(b, n, share(b, n))
    if len(chosen) == 3:
        found = np.maximum(found, weights.earlier * share(b, n) * rest(chosen[0], b, share(chosen[0], b)))
    changes = [np.abs(values[k] - values[k - 1]).max(initial=1e-300) for k in range(1, len(values))[-2:]]
    return np.maximum(found, rest(-2, -1, changes[-1] / changes[0] if len(changes) == 2 else 0))
