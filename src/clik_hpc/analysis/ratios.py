"""The Mpemba speed-ups."""

from clik_hpc._errors import InputError
from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Ratios


def mpemba_ratios(result: Result) -> Ratios:
    """Δ_j = Re λ_j / Re λ₂: how much faster a state relaxes that misses every mode before the j-th."""
    if len(result.modes) < 3:
        raise InputError(
            f"Mpemba ratios need two modes after the steady state; there are {max(len(result.modes) - 1, 0)}"
        )
    slowest, *faster = result.modes[1:]
    gap = -slowest.re
    if gap <= slowest.error:
        raise InputError("Mpemba ratios need a gap, and this one is zero within its error")
    ratios = []
    for mode in faster:
        ratio = -mode.re / gap
        # The worst case, not a sum of squares: truncation shifts all eigenvalues at once.
        error = (mode.error + abs(ratio) * slowest.error) / (gap - slowest.error)
        ratios.append(Value(value=ratio, error=error))
    return Ratios(ratios=ratios, converged=[slowest.converged and mode.converged for mode in faster])
