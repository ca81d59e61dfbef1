"""Over several solutions: fits against the size, and the mean over samples."""

from collections.abc import Sequence
from typing import Any

from clik_hpc._errors import InputError
from clik_hpc._result import Result
from clik_hpc.analysis import averages, scaling
from clik_hpc.analysis.records import Average, GapFit, ObservableFit
from clik_hpc.models.language.terms import in_order


def gap_scaling(
    solutions: Sequence[Result | Average], *, size: str = "L", sizes: Sequence[float] | None = None
) -> GapFit:
    """Δ = a / L^α, weighted by the errors. Unconverged solutions are listed, and left out of the fit.

    Args:
        solutions: one for each size, or an `average` for each.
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
    solutions, sizes = _sized(solutions, size, sizes)
    return scaling.gap_scaling(solutions, scanned=[size], size=size, sizes=sizes)[0]


def observable_scaling(
    solutions: Sequence[Result | Average], name: str, *, size: str = "L", sizes: Sequence[float] | None = None
) -> ObservableFit:
    """O = a / L^α, fitted as the gap is. Of an array it takes the entries' mean, and if complex the modulus.

    Args:
        solutions: one for each size, or an `average` for each.
        name: of an observable or a derived value.
        size: the parameter to take for L.
        sizes: those of its values that enter the fit; by default all.

    Returns:
        The fit, as from `gap_scaling`. Its `prefactor` has the sign of the values.

    Example:
        >>> from clik_hpc import Model, solve_exact
        >>> total = {"m": "sum(Z[k] for k in range(L))"}
        >>> models = [Model("spin-1/2", "L", jumps="Sm[i]", parameters={"L": n}) for n in (1, 2, 3)]
        >>> fit = observable_scaling([solve_exact(model, observables=total) for model in models], "m")
        >>> f"{fit.prefactor:.3f} / L^{fit.exponent:.3f}"
        '-1.000 / L^-1.000'
    """
    solutions, sizes = _sized(solutions, size, sizes)
    return scaling.observable_scaling(solutions, name, scanned=[size], size=size, sizes=sizes)[0]


def average(solutions: Sequence[Result]) -> Average:
    """The mean over samples of disorder. Each error is the standard error, plus the mean error of the runs.

    Args:
        solutions: one for each sample, at one size.

    Returns:
        The mean `gap`, `observables` and `derived`, with the `parameters` that the samples share.

    Example:
        >>> from clik_hpc import Model, solve_exact
        >>> rates = [{"sample": sample, "g": "uniform(1, 3, 1)"} for sample in range(10)]
        >>> models = [Model("spin-1/2", 1, jumps="sqrt(g[0]) * Sm[0]", parameters=own) for own in rates]
        >>> gap = average([solve_exact(model) for model in models]).gap
        >>> abs(gap - 1) < 2 * gap.error
        True
    """
    solutions = in_order(solutions, "solutions")
    if not solutions or not all(isinstance(solution, Result) for solution in solutions):
        raise InputError("an average needs a list of solutions")
    first, *others = (solution.parameters for solution in solutions)
    shared = {name: value for name, value in first.items() if all(own.get(name) == value for own in others)}
    if "L" in first and "L" not in shared:
        raise InputError("the solutions differ in L: average the samples of each size, as a campaign does")
    return averages.average(solutions, shared)


def _sized(solutions: Any, size: str, sizes: Any) -> tuple[list[Result | Average], Sequence[float] | None]:
    solutions = in_order(solutions, "solutions")
    sizes = sizes if sizes is None or isinstance(sizes, set) else in_order(sizes, "sizes")
    if not solutions or any(size not in getattr(solution, "parameters", ()) for solution in solutions):
        raise InputError(f"a fit needs solutions that all have the parameter {size!r}")
    if len({solution.parameters[size] for solution in solutions}) < len(solutions):
        raise InputError(f"several solutions have the same {size}: give one for each size, or their average")
    return solutions, sizes
