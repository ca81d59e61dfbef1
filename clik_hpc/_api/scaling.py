"""The gap against the size, over several solutions."""

from collections.abc import Sequence

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis import scaling
from clik_hpc.analysis.records import GapFit
from clik_hpc.models.language.terms import in_order


def gap_scaling(
    solutions: Sequence[Result], *, size: str = "L", sizes: Sequence[float] | None = None
) -> GapFit:
    """Δ = a / L^α, weighted by the errors. Unconverged solutions are listed, and left out of the fit.

    Args:
        solutions: one for each size.
        size: the parameter to take for L.
        sizes: those of its values that enter the fit; by default all.

    Returns:
        The fit, with its `exponent` α and `prefactor` a. Where `power_law` is False, those are only averages:
        quote the `local_exponents` between neighbouring sizes, and their `trend`.

    Example:
        >>> from clik_hpc import Model, solve_exact
        >>> models = [Model("spin-1/2", n, jumps=f"Sm[i] / {n}") for n in (1, 2, 3)]
        >>> f"{gap_scaling([solve_exact(model) for model in models]).exponent:.3f}"
        '2.000'
    """
    solutions = in_order(solutions, "solutions")
    sizes = sizes if sizes is None or isinstance(sizes, set) else in_order(sizes, "sizes")
    if not solutions or any(size not in getattr(solution, "parameters", ()) for solution in solutions):
        raise InputError(f"a fit needs solutions that all have the parameter {size!r}")
    return scaling.gap_scaling(solutions, scanned=[size], size=size, sizes=sizes)[0]
