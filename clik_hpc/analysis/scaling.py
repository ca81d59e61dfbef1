"""How the gap, or an observable, changes with the size."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, pairwise, starmap
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import ValidationError

from clik_hpc._errors import InputError
from clik_hpc._result import Observable, Result, Value
from clik_hpc.analysis.records import (
    Average,
    GapFit,
    GapPoint,
    LocalExponent,
    ObservableFit,
    ObservablePoint,
    PowerLaw,
)
from clik_hpc.models.language.messages import brief, suggestion

Parameters = Mapping[str, Any]
Point = tuple[Parameters, Result | Average | None]
Found = TypeVar("Found")

SMALLEST_ERROR = 1e-6
"""Relative errors below this count as equal; otherwise rounding would set the weights of exact values."""
POOR_FIT = 4.0
"""The reduced χ² above which no single power fits: the values lie twice their errors off the line."""


def gap_scaling(
    results: Sequence[Result | Average],
    *,
    scanned: Sequence[str],
    size: str = "L",
    sizes: Sequence[float] | None = None,
    missing: Sequence[Parameters] = (),
) -> list[GapFit]:
    """Δ = a / L^α weighted by the errors, for each combination of the other scanned parameters.

    `missing` holds the parameters of points with no result; `sizes` chooses which enter the fit.
    """
    fits = []
    for shared, curve in _curves(results, missing, scanned, size, sizes):
        points = []
        for place, found in curve:
            gap = found.gap if found else None
            status = _status(place, found, sizes, is_zero=gap is None or gap.value <= gap.error)
            points.append(GapPoint(size=place, gap=gap, status="no gap" if status == "zero" else status))
        fits.append(GapFit(**dict(_fit(shared, size, points, "gaps")), points=points))
    return fits


def observable_scaling(
    results: Sequence[Result | Average],
    name: str,
    *,
    scanned: Sequence[str],
    size: str = "L",
    sizes: Sequence[float] | None = None,
    missing: Sequence[Parameters] = (),
) -> list[ObservableFit]:
    """The same for an observable or a derived value.

    Of an array it fits the mean of the entries, as suits a current on every bond; if complex, the modulus.
    """
    known = [own for result in results for own in arrays(result)]
    if results and name not in known:
        raise InputError(
            f"no point has an observable or a derived value {brief(name)}{suggestion(str(name), known)}"
        )
    measured = [own[name] for own in map(arrays, results) if name in own]
    is_complex = any(abs(np.mean(each.im)) > np.mean(each.error) for each in measured if not each.hermitian)
    fitted = "mean of " * any(each.shape for each in measured) + name

    def point(place: float, found: Result | Average | None) -> ObservablePoint:
        if found is None or (array := arrays(found).get(name)) is None:
            return ObservablePoint(size=place, value=None, status="missing")
        mean = np.mean(array.re) + 1j * np.mean(array.im)
        value = Value(value=abs(mean) if is_complex else mean.real, error=float(np.mean(array.error)))
        status = _status(place, found, sizes, is_zero=abs(value) <= value.error)
        return ObservablePoint(size=place, value=value, status=status)

    fits = []
    for shared, curve in _curves(results, missing, scanned, size, sizes):
        points = list(starmap(point, curve))
        law = dict(_fit(shared, size, points, "values"))
        fits.append(
            ObservableFit(**law, name=name, fitted=f"|{fitted}|" if is_complex else fitted, points=points)
        )
    return fits


def arrays(found: Result | Average) -> dict[str, Observable]:
    """The derived values and the observables, whose names are distinct."""
    return found.derived | found.observables


def group_points(
    points: Iterable[tuple[Parameters, Found]], names: Sequence[str]
) -> list[tuple[dict[str, Any], list[tuple[Parameters, Found]]]]:
    """The points that agree in the parameters `names`, with those values, in order of appearance."""
    groups: dict[str, tuple[dict[str, Any], list[tuple[Parameters, Found]]]] = {}
    for point in points:
        shared = {name: point[0].get(name) for name in names}
        groups.setdefault(_key(shared), (shared, []))[1].append(point)
    return list(groups.values())


def _key(shared: Parameters) -> str:
    """The same for equal values, which may be lists: one scan may say 2 where an earlier one said 2.0."""
    return repr([float(v) if isinstance(v, int) and abs(v) < 2**53 else v for v in shared.values()])


def _curves(
    results: Sequence[Result | Average],
    missing: Sequence[Parameters],
    scanned: Sequence[str],
    size: str,
    sizes: Sequence[float] | None,
) -> list[tuple[dict[str, Any], list[tuple[float, Result | Average | None]]]]:
    """For each combination of the other scanned parameters, its points by rising size."""
    points: list[Point] = [(result.parameters, result) for result in results]
    points += [(parameters, None) for parameters in missing]
    if size not in scanned:
        if sizes is not None:
            raise InputError(f"sizes are chosen for the fit, but the parameter {size!r} is not scanned")
        return []
    present = [parameters.get(size) for parameters, _ in points]
    if not all(isinstance(value, int | float) and value > 0 for value in present):
        raise InputError(f"the fit is against {size!r}, so its values must be positive numbers")
    for chosen in sizes or ():
        if chosen not in present:
            known = ", ".join(f"{value:g}" for value in sorted({p[size] for p, _ in points}))
            raise InputError(f"the fit is to use {size} = {chosen:g}, but the campaign has {size} = {known}")
    return [
        (shared, sorted(((p[size], found) for p, found in group), key=lambda point: point[0]))
        for shared, group in group_points(points, [name for name in scanned if name != size])
    ]


def _status(
    size: float, found: Result | Average | None, sizes: Sequence[float] | None, *, is_zero: bool
) -> Literal["fitted", "not chosen", "unconverged", "zero", "missing"]:
    if found is None:
        return "missing"
    if not found.converged:
        return "unconverged"
    return "zero" if is_zero else "fitted" if sizes is None or size in sizes else "not chosen"


def _fit(
    parameters: dict[str, Any], size: str, points: Sequence[GapPoint | ObservablePoint], noun: str
) -> PowerLaw:
    sound = {p.size: p.value for p in points if p.value and p.status in ("fitted", "not chosen")}
    chosen = {p.size: p.value for p in points if p.value and p.status == "fitted"}
    local = [_local_exponent(a, b) for a, b in pairwise(sound.items()) if (a[1] > 0) == (b[1] > 0)]
    fit = PowerLaw(parameters=parameters, size=size, local_exponents=local, trend=_trend(local))
    if len(chosen) < 2:
        zeros = sum(point.status == "zero" for point in points)
        note = f"A fit needs two converged sizes; it has {len(chosen)}."
        return fit.model_copy(update={"note": note + f" Zero within its error: {zeros} more." * bool(zeros)})
    sign, *others = {1 if value > 0 else -1 for value in chosen.values()}
    if others:
        return fit.model_copy(update={"note": "The values change their sign, so no power fits them."})

    chosen = {place: Value(value=abs(value), error=value.error) for place, value in chosen.items()}
    try:
        with np.errstate(over="raise"):
            exponent, prefactor, misfit = _least_squares(chosen)
            if len(chosen) > 2 and misfit > POOR_FIT:
                exponent, prefactor = _average_power(chosen)
    except (FloatingPointError, ValidationError):  # a prefactor beyond 1e308
        return fit.model_copy(update={"note": f"The {noun} fall too steeply for a power of {size}."})
    power_law, note = (misfit <= POOR_FIT if len(chosen) > 2 else None), ""
    if power_law is None:
        note = f"Two sizes cannot test the power law: the exponent's error is that of the {noun} alone."
    elif not power_law:
        note = (
            f"The {noun} do not follow one power law within their errors, so quote the local exponents. α is "
            "only an average over these sizes, and says nothing of larger ones."
        )
    return fit.model_copy(
        update={
            "power_law": power_law,
            "exponent": exponent,
            "prefactor": Value(value=sign * prefactor.value, error=prefactor.error),
            "reduced_chi_squared": None if power_law is None else misfit,
            "note": note,
        }
    )


def _least_squares(values: Mapping[float, Value], scatter: float = 0) -> tuple[Value, Value, float]:
    """α, a and the reduced χ² of ln Δ = ln a − α ln L, with variances (error / Δ)² + scatter²."""
    heights, errors = np.array([(each.value, each.error) for each in values.values()]).T
    weights = 1 / np.hypot(np.maximum(errors / heights, SMALLEST_ERROR), scatter)
    design = np.stack([np.ones(len(values)), -np.log(list(values))], axis=1) * weights[:, None]
    inverse = np.linalg.pinv(design)
    log_prefactor, exponent = solution = inverse @ (np.log(heights) * weights)
    misfit = float(np.sum((design @ solution - np.log(heights) * weights) ** 2) / max(len(values) - 2, 1))
    spread = np.linalg.norm(inverse, axis=1) * np.sqrt(max(misfit, 1))
    prefactor = np.exp(log_prefactor)
    return Value(value=exponent, error=spread[1]), Value(value=prefactor, error=prefactor * spread[0]), misfit


def _average_power(values: Mapping[float, Value]) -> tuple[Value, Value]:
    """α and a where no power fits. By the errors alone, the most accurate values would take all the weight.

    So every size gets the scatter that brings the reduced χ² to 1. That scatter is a drift, which does not
    average out, so α's error is widened until it meets the error bar of each local exponent.
    """
    from scipy.optimize import brentq

    logs = np.log([each.value for each in values.values()])
    scatter = brentq(lambda trial: _least_squares(values, trial)[2] - 1, 0, np.ptp(logs))
    exponent, prefactor, _ = _least_squares(values, scatter)
    local = [each.exponent for each in starmap(_local_exponent, pairwise(values.items()))]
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
    error = (first.error / abs(first) + second.error / abs(second)) / step
    return LocalExponent(
        sizes=(first_size, second_size),
        exponent=Value(value=np.log(first.value / second.value) / step, error=error),
    )
