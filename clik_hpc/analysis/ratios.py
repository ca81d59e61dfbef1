"""The Mpemba speed-ups."""

from itertools import pairwise

from clik_hpc._errors import InputError
from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Ratios


def mpemba_ratios(result: Result, slowest: int) -> Ratios:
    """Δ_j = Re λ_j / Re λ₂: how much faster a state relaxes that misses every mode before the j-th.

    j counts a repeated eigenvalue as often as it is repeated, and a complex pair once. Only the `slowest`
    listed eigenvalues count: those after them lie near a target, with unlisted ones between.
    """
    modes = [mode for mode in result.modes[1 : slowest + 1] for _ in range(mode.multiplicity or 1)]
    if len(modes) < 2:
        raise InputError(f"Mpemba ratios need two modes after the steady state; there are {len(modes)}")
    first, gap = modes[0], -modes[0].re
    if gap <= first.error:
        raise InputError("Mpemba ratios need a gap, and this one is zero within its error")
    ratios, converged, counted = [], [], True
    for before, mode in pairwise(modes):
        ratio = -mode.re / gap
        # The worst case, not a sum of squares: truncation shifts all eigenvalues at once.
        error = 0.0 if mode is first else (mode.error + abs(ratio) * first.error) / (gap - first.error)
        ratios.append(Value(value=ratio, error=error))
        counted = counted and before.converged and before.multiplicity is not None  # else j may be too small
        converged.append(counted and mode.converged)
    return Ratios(ratios=ratios, converged=converged)
