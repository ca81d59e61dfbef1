"""How the gap of a campaign closes with the size."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, pairwise, starmap
from typing import Any

import numpy as np

from clik_hpc._errors import InputError
from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import GapFit, GapPoint, LocalExponent

Parameters = Mapping[str, Any]
Point = tuple[Parameters, Result | None]

SMALLEST_ERROR = 1e-6
"""Relative errors below this count as equal; otherwise rounding would set the weights of exact gaps."""
POOR_FIT = 4.0
"""The reduced χ² above which no single power fits: the gaps lie twice their errors off the line."""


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
    local = list(starmap(_local_exponent, pairwise(sound.items())))
    fit = GapFit(parameters=parameters, size=size, points=points, local_exponents=local, trend=_trend(local))
    if len(chosen) < 2:
        return fit.model_copy(update={"note": f"A fit needs two converged sizes; it has {len(chosen)}."})

    exponent, prefactor, misfit = _least_squares(chosen)
    power_law, note = (misfit <= POOR_FIT if len(chosen) > 2 else None), ""
    if power_law is None:
        note = "Two sizes cannot test the power law: the exponent's error is that of the gaps alone."
    elif not power_law:
        exponent, prefactor = _average_power(chosen)
        note = (
            "The gaps do not follow one power law within their errors, so quote the local exponents. α is "
            "only an average over these sizes, and says nothing of larger ones."
        )
    return fit.model_copy(
        update={
            "power_law": power_law,
            "exponent": exponent,
            "prefactor": prefactor,
            "reduced_chi_squared": None if power_law is None else misfit,
            "note": note,
        }
    )


def _least_squares(gaps: Mapping[float, Value], scatter: float = 0) -> tuple[Value, Value, float]:
    """α, a and the reduced χ² of ln Δ = ln a − α ln L, with variances (error / Δ)² + scatter²."""
    values, errors = np.array([(gap.value, gap.error) for gap in gaps.values()]).T
    weights = 1 / np.hypot(np.maximum(errors / values, SMALLEST_ERROR), scatter)
    design = np.stack([np.ones(len(gaps)), -np.log(list(gaps))], axis=1) * weights[:, None]
    inverse = np.linalg.pinv(design)
    log_prefactor, exponent = solution = inverse @ (np.log(values) * weights)
    misfit = float(np.sum((design @ solution - np.log(values) * weights) ** 2) / max(len(gaps) - 2, 1))
    spread = np.linalg.norm(inverse, axis=1) * np.sqrt(max(misfit, 1))
    prefactor = np.exp(log_prefactor)
    return Value(value=exponent, error=spread[1]), Value(value=prefactor, error=prefactor * spread[0]), misfit


def _average_power(gaps: Mapping[float, Value]) -> tuple[Value, Value]:
    """α and a where no power fits. By the errors alone, the most accurate gaps would take all the weight.

    So every size gets the scatter that brings the reduced χ² to 1. That scatter is a drift, which does not
    average out, so α's error is widened until it meets the error bar of each local exponent.
    """
    from scipy.optimize import brentq

    logs = np.log([gap.value for gap in gaps.values()])
    scatter = brentq(lambda trial: _least_squares(gaps, trial)[2] - 1, 0, np.ptp(logs))
    exponent, prefactor, _ = _least_squares(gaps, scatter)
    local = [each.exponent for each in starmap(_local_exponent, pairwise(gaps.items()))]
    error = max(exponent.error, *(abs(each - exponent) - each.error for each in local))
    return (
        Value(value=exponent.value, error=error),
        Value(value=prefactor.value, error=prefactor.error * error / exponent.error),
    )


def _trend(local: Sequence[LocalExponent]) -> str:
    """Only a change beyond the errors counts, though it may build up over several sizes."""
    if len(local) < 2:
        return ""
    reference, steps = local[0].exponent, []
    for exponent in (each.exponent for each in local[1:]):
        if abs(exponent - reference) > exponent.error + reference.error + SMALLEST_ERROR:
            steps.append("rising" if exponent > reference else "falling")
            reference = exponent
    directions = [direction for direction, _ in groupby(steps)]
    return "irregular" if len(directions) > 2 else ", then ".join(directions) or "level"


def _local_exponent(small: tuple[float, Value], large: tuple[float, Value]) -> LocalExponent:
    (first_size, first), (second_size, second) = small, large
    step = np.log(second_size / first_size)
    error = (first.error / first.value + second.error / second.value) / step
    return LocalExponent(
        sizes=(first_size, second_size),
        exponent=Value(value=np.log(first.value / second.value) / step, error=error),
    )
