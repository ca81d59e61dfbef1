"""How the gap of a campaign closes with the size."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import GapFit, GapPoint, LocalExponent

Parameters = Mapping[str, Any]
Point = tuple[Parameters, Result | None]

# Errors below this relative size count as equal; otherwise rounding would set the weights of exact gaps.
SMALLEST_ERROR = 1e-6
POOR_FIT = 4.0


def gap_scaling(
    results: Sequence[Result],
    *,
    scanned: Sequence[str],
    size: str = "L",
    sizes: Sequence[float] | None = None,
    missing: Sequence[Parameters] = (),
) -> list[GapFit]:
    """Δ = a / L^α weighted by the errors, for each combination of the other scanned parameters.

    `missing` holds the parameters of points with no result; `sizes` chooses which enter the fit.
    """
    points: list[Point] = [(result.parameters, result) for result in results]
    points += [(parameters, None) for parameters in missing]
    if size not in scanned:
        if sizes is not None:
            raise InputError(f"sizes are chosen for the fit, but the parameter {size!r} is not scanned")
        return []
    present = [parameters.get(size) for parameters, _ in points]
    if not all(isinstance(value, int | float) and value > 0 for value in present):
        raise InputError(f"the gap is fitted against {size!r}, so its values must be positive numbers")
    for chosen in sizes or ():
        if chosen not in present:
            known = ", ".join(f"{value:g}" for value in sorted({p[size] for p, _ in points}))
            raise InputError(f"the fit is to use {size} = {chosen:g}, but the campaign has {size} = {known}")
    others = [name for name in scanned if name != size]
    return [
        _fit(shared, size, sorted((_classify(p[size], r, sizes) for p, r in group), key=lambda p: p.size))
        for shared, group in group_points(points, others)
    ]


def group_points(points: Iterable[Point], names: Sequence[str]) -> list[tuple[dict[str, Any], list[Point]]]:
    """The points that agree in the parameters `names`, with those values, in order of appearance."""
    groups: dict[str, tuple[dict[str, Any], list[Point]]] = {}
    for point in points:
        shared = {name: point[0].get(name) for name in names}
        groups.setdefault(repr(shared), (shared, []))[1].append(point)  # A value may be a list.
    return list(groups.values())


def _classify(size: float, result: Result | None, sizes: Sequence[float] | None) -> GapPoint:
    if result is None:
        return GapPoint(size=size, gap=None, status="missing")
    gap = result.gap
    if not result.converged:
        return GapPoint(size=size, gap=gap, status="unconverged")
    if gap is None or gap.value <= gap.error:
        return GapPoint(size=size, gap=gap, status="no gap")
    return GapPoint(size=size, gap=gap, status="fitted" if sizes is None or size in sizes else "not chosen")


def _fit(parameters: dict[str, Any], size: str, points: list[GapPoint]) -> GapFit:
    sound = {p.size: p.gap for p in points if p.gap and p.status in ("fitted", "not chosen")}
    chosen = {p.size: p.gap for p in points if p.gap and p.status == "fitted"}
    local = [_local_exponent(small, large) for small, large in pairwise(sound.items())]
    fit = GapFit(parameters=parameters, size=size, points=points, local_exponents=local)
    if len(chosen) < 2:
        return fit.model_copy(update={"note": f"A fit needs two converged sizes; it has {len(chosen)}."})

    gaps, errors = np.array([(gap.value, gap.error) for gap in chosen.values()]).T
    weights = 1 / np.maximum(errors / gaps, SMALLEST_ERROR)
    design = np.stack([np.ones(len(gaps)), -np.log(list(chosen))], axis=1) * weights[:, None]
    inverse = np.linalg.pinv(design)
    log_prefactor, exponent = solution = inverse @ (np.log(gaps) * weights)
    freedom = len(gaps) - 2
    misfit = float(np.sum((design @ solution - np.log(gaps) * weights) ** 2) / freedom) if freedom else None
    spread = np.linalg.norm(inverse, axis=1) * np.sqrt(max(misfit or 0, 1))
    note = ""
    if misfit is None:
        note = "Two sizes cannot test the power law: the exponent's error is that of the gaps alone."
    elif misfit > POOR_FIT:
        note = (
            "The gaps do not follow one power law within their errors, so the exponent's error is scaled up "
            "by the misfit. It is an average over these sizes; see the local exponents for the trend."
        )
    prefactor = np.exp(log_prefactor)
    return fit.model_copy(
        update={
            "exponent": Value(value=exponent, error=spread[1]),
            "prefactor": Value(value=prefactor, error=prefactor * spread[0]),
            "reduced_chi_squared": misfit,
            "note": note,
        }
    )


def _local_exponent(small: tuple[float, Value], large: tuple[float, Value]) -> LocalExponent:
    (first_size, first), (second_size, second) = small, large
    step = np.log(second_size / first_size)
    error = (first.error / first.value + second.error / second.value) / step
    return LocalExponent(
        sizes=(first_size, second_size),
        exponent=Value(value=np.log(first.value / second.value) / step, error=error),
    )
