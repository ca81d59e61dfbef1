"""Figures across the points of a campaign."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Findings, GapFit
from clik_hpc.analysis.scaling import Point, group_points
from clik_hpc.report.style import (
    GREY,
    Plate,
    legend,
    log_y,
    look,
    pair,
    panels,
    series_label,
    size_ticks,
    symbol,
    verbatim,
)
from clik_hpc.report.subject import value_counts
from clik_hpc.report.text import subscript

MOST_RATIOS = 3
_FITTED = (
    "Left: the fit Δ = a / L^α, dotted where no single power fits. Crosses have not converged and open "
    "markers were not chosen; both are left out. Right: the exponent between neighbouring sizes; that of "
    "a power that fits is dotted."
)
_UNFITTED = (
    "Left: the gap; crosses have not converged. Right: the exponent between neighbouring sizes. For fits of "
    "a power law, name their sizes with --sizes or analysis.fit_sizes."
)


def scaling_plate(fits: Sequence[GapFit], *, fitted: bool = True) -> Plate:
    """The gap against the size, and its local exponent. Unless `fitted`, the points are only joined."""
    if not fitted:
        fits = [fit.model_copy(update={"exponent": None, "prefactor": None}) for fit in fits]
    figure, (gaps, slopes) = panels(2)
    for k, fit in enumerate(fits):
        for point in fit.points:
            if point.gap and point.gap.value > 0:
                series = look(k, filled=point.status == "fitted")
                series |= {"marker": "x"} if point.status == "unconverged" else {}
                reach = [[min(point.gap.error, point.gap.value / 2)], [min(point.gap.error, point.gap.value)]]
                gaps.errorbar(point.size, point.gap.value, reach, **series)
        label, colour = series_label(fit.parameters), look(k)["color"]
        if fit.exponent and fit.prefactor:
            used = np.array([point.size for point in fit.points if point.status == "fitted"])
            exponent, drifts = fit.exponent.value, fit.power_law is False
            line = fit.prefactor.value / used**exponent
            gaps.plot(used, line, color=colour, linestyle=":" if drifts else "-", zorder=1)
            label += ": " * bool(label)
            if drifts:
                first, last = (fit.local_exponents[end].exponent for end in (0, -1))
                label += rf"local $\alpha = {first:z.2f}$ to ${last:z.2f}$"
            else:
                slopes.plot(used[[0, -1]], [exponent] * 2, color=colour, linestyle=":")
                label += rf"$\alpha = {exponent:z.2f}$"
        elif not fitted:
            sound = [p.gap.value if p.gap and p.status == "fitted" else np.nan for p in fit.points]
            gaps.plot([point.size for point in fit.points], sound, color=colour, zorder=1)
        gaps.plot([], [], label=label or None, **look(k))
        if fit.local_exponents:
            slopes.errorbar(*_local_line(fit), **look(k))
    size = symbol(fits[0].size)
    for axes, quantity in ((gaps, r"gap $\Delta$"), (slopes, r"local exponent $\alpha$")):
        size_ticks(axes, sizes := [point.size for fit in fits for point in fit.points])
        axes.set(xlabel=size, ylabel=quantity, xlim=(min(sizes) / 1.08, max(sizes) * 1.08))
    log_y(gaps)
    legend(gaps)
    return Plate(
        "gap-scaling",
        "Gap scaling",
        _FITTED if fitted else _UNFITTED,
        figure,
        (
            *fits[0].parameters,
            fits[0].size,
            *("gap", "error", "status", "local_exponent_to_next", "local_exponent_error"),
            *("exponent", "exponent_error", "prefactor", "prefactor_error"),
        ),
        [row for fit in fits for row in _scaling_rows(fit)],
    )


def _local_line(fit: GapFit) -> np.ndarray:
    """The places, values and errors of the local exponents. One that skips a size stands alone."""
    neighbours, hole = set(pairwise(point.size for point in fit.points)), (np.nan,) * 3
    points: list[tuple[float, ...]] = []
    for local in fit.local_exponents:
        point = (np.sqrt(np.prod(local.sizes)), local.exponent.value, local.exponent.error)
        points += [point] if tuple(local.sizes) in neighbours else [hole, point, hole]
    return np.array(points).T


def _scaling_rows(fit: GapFit) -> Iterator[tuple[object, ...]]:
    local = {exponent.sizes[0]: exponent.exponent for exponent in fit.local_exponents}
    for point in fit.points:
        own = (point.size, *pair(point.gap), point.status, *pair(local.get(point.size)))
        yield *fit.parameters.values(), *own, *pair(fit.exponent), *pair(fit.prefactor)


@dataclass(frozen=True)
class Quantity:
    """One number of each point of a campaign."""

    name: str
    title: str
    label: str
    read: Callable[[Result], Value | None]
    against_size: bool = False
    is_length: bool = False


def trend_plates(
    results: Sequence[Result], missing: Sequence[Mapping[str, Any]], scanned: Sequence[str], size: str
) -> Iterator[Plate]:
    """The gap, the scalar observables and the analyses' numbers, against the most finely scanned coupling."""
    points: list[Point] = [(result.parameters, result) for result in results]
    points += [(parameters, None) for parameters in missing]
    counts = value_counts([result.parameters for result in results], scanned)
    numeric = [
        n for n in scanned if counts[n] > 1 and all(isinstance(p.get(n), int | float) for p, _ in points)
    ]
    if not numeric:
        return
    other = max((name for name in numeric if name != size), key=counts.__getitem__, default=size)
    for quantity in _quantities(results, with_gap=other != size):
        if any(quantity.read(result) for result in results):
            along = size if quantity.against_size and size in numeric else other
            yield _trend_plate(quantity, points, along, [name for name in scanned if name != along], size)


def _quantities(results: Sequence[Result], *, with_gap: bool) -> Iterator[Quantity]:
    findings = {id(result): Findings.model_validate(result.analysis) for result in results}

    def scalar(name: str, result: Result) -> Value | None:
        found = result.observables.get(name)
        if found is not None and isinstance(found.re, float) and isinstance(found.error, float):
            return Value(value=found.re, error=found.error)
        return None

    def ratio(number: int, result: Result) -> Value | None:
        found = findings[id(result)].mpemba
        return found.ratios[number] if found and number < len(found.ratios) else None

    def occupation(name: str, result: Result) -> Value | None:
        found = findings[id(result)].correlations.get(name)
        return found.occupation if found else None

    def length(name: str, result: Result) -> Value | None:
        found = findings[id(result)].correlations.get(name)
        return found.fit.length if found and found.fit else None

    def effective(result: Result) -> Value | None:
        published = result.method == "paper" and result.effective_bond_dimension
        return Value(value=published, error=0) if published else None

    yield Quantity("effective-bond-dimension", "Effective χ", r"$\chi_\mathrm{eff}$", effective)
    if with_gap:
        yield Quantity("gap", "Gap", r"gap $\Delta$", lambda result: result.gap)
    for name in dict.fromkeys(name for result in results for name in result.observables):
        is_real = all(result.observables[name].hermitian for result in results if name in result.observables)
        label = "Re " * (not is_real) + verbatim(name)
        yield Quantity(f"observable-{name}", name, label, partial(scalar, name))
    for k in range(MOST_RATIOS):
        label = rf"Re $\lambda_{k + 3}$ / Re $\lambda_2$"
        yield Quantity(f"mpemba-{k + 3}", f"Mpemba ratio {subscript('Δ', k + 3)}", label, partial(ratio, k))
    for name in dict.fromkeys(name for found in findings.values() for name in found.correlations):
        yield Quantity(f"occupation-{name}", f"N₀ of {name}", "$N_0$", partial(occupation, name), True)
        title = f"Correlation length of {name}"
        yield Quantity(f"length-{name}", title, r"$\xi$", partial(length, name), True, is_length=True)


def _trend_plate(
    quantity: Quantity, points: Sequence[Point], along: str, others: Sequence[str], size: str
) -> Plate:
    figure, (axes,) = panels()
    rows = []
    for k, (shared, group) in enumerate(group_points(points, others)):
        line = []
        for parameters, result in sorted(group, key=lambda point: point[0][along]):
            place, found = parameters[along], quantity.read(result) if result else None
            # NaN breaks the line, which would otherwise claim to know the value here.
            line.append((place, *pair(found if result and result.converged else None)))
            if result and found:
                rows.append((*shared.values(), place, found.value, found.error, result.converged))
                if not result.converged:
                    axes.errorbar(place, found.value, found.error, **look(k, filled=False))
        axes.errorbar(*np.array(line, float).T, label=series_label(shared) or None, **look(k))
    caption = "Open markers have not converged. A line breaks there, and where a point has no value."
    if quantity.is_length and along == size:
        span = np.linspace(*axes.get_xlim()).clip(min=1)
        axes.plot(span, span, color=GREY, linewidth=0.8)
        log_y(axes)
        caption += " Above the grey line ξ > L, and the chain is too short to show ξ."
    axes.set(xlabel=symbol(along), ylabel=quantity.label)
    legend(axes)
    columns = (*others, along, "value", "error", "converged")
    return Plate(f"scan-{quantity.name}", f"{quantity.title} against {along}", caption, figure, columns, rows)
