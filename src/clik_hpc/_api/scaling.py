"""The gap against the size, over several solutions."""

from collections.abc import Sequence

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis import scaling
from clik_hpc.analysis.records import GapFit


def gap_scaling(
    solutions: Sequence[Result], *, size: str = "L", sizes: Sequence[float] | None = None
) -> GapFit:
    """Δ = a / L^α, weighted by the errors. Unconverged solutions are listed, and left out of the fit.

    `size` names the parameter to take for L, and `sizes` chooses among its values.
    """
    if not solutions or any(size not in solution.parameters for solution in solutions):
        raise InputError(f"a fit needs solutions that all have the parameter {size!r}")
    return scaling.gap_scaling(solutions, scanned=[size], size=size, sizes=sizes)[0]
