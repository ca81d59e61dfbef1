"""Figures of a campaign's values against what it scans."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from clik_hpc._result import Observable, Result, Value
from clik_hpc.analysis.records import Average, Findings
from clik_hpc.analysis.scaling import Parameters, arrays, group_points
from clik_hpc.analysis.scan import Scan
from clik_hpc.report.entries import ENTRY_COLUMNS, Axis, EntryNames
from clik_hpc.report.observables import entry_rows, marks
from clik_hpc.report.style import (
    GREY,
    MOST_SERIES,
    Plate,
    integer_ticks,
    legend,
    log_y,
    look,
    pair,
    panels,
    series_label,
    symbol,
    verbatim,
)
from clik_hpc.report.subject import main_parameter, values_of
from clik_hpc.report.text import assignments, subscript

MOST_RATIOS = 3
_MEANS = "Means over the samples. "
_DECADES = 100
"""Positive values that span a larger factor than this get a logarithmic axis."""


@dataclass(frozen=True)
class Quantity:
    """One number of each of a scan's points."""

    name: str
    title: str
    label: str
    values: Sequence[Value | None]
    against_size: bool = False
    is_length: bool = False


def trend_plates(scan: Scan) -> Iterator[Plate]:
    """The gap, the single numbers and the profiles, against the most finely scanned coupling."""
    main = main_parameter(scan)
    if main is None:
        return
    is_sized = main_parameter(scan, among=[scan.size]) is not None
    for quantity in _quantities(scan, with_gap=main != scan.size):
        if any(quantity.values):
            yield _trend_plate(quantity, scan, scan.size if quantity.against_size and is_sized else main)
    for name in dict.fromkeys(name for _, found in scan.points if found for name in arrays(found)):
        measured = [(p, arrays(found)[name]) for p, found in scan.points if found and name in arrays(found)]
        if len(measured) > 1 and all(len(array.shape) == 1 for _, array in measured):
            yield _profiles_plate(name, measured, scan, main)


def _quantities(scan: Scan, *, with_gap: bool) -> Iterator[Quantity]:
    results = [found for _, found in scan.points]
    findings = [Findings.model_validate(r.analysis if isinstance(r, Result) else {}) for r in results]

    def ratio(number: int, found: Findings) -> Value | None:
        return found.mpemba.ratios[number] if found.mpemba and number < len(found.mpemba.ratios) else None

    def occupation(name: str, found: Findings) -> Value | None:
        return found.correlations[name].occupation if name in found.correlations else None

    def length(name: str, found: Findings) -> Value | None:
        fit = found.correlations[name].fit if name in found.correlations else None
        return fit.length if fit else None

    def each(read: Callable[..., Value | None], which: object) -> list[Value | None]:
        return list(map(partial(read, which), findings))

    def effective(result: Result | Average | None) -> Value | None:
        published = (
            isinstance(result, Result) and result.method == "paper" and result.effective_bond_dimension
        )
        return Value(value=published, error=0) if published else None

    label = r"$\chi_\mathrm{eff}$"
    yield Quantity("effective-bond-dimension", "Effective χ", label, list(map(effective, results)))
    if with_gap:
        yield Quantity("gap", "Gap", r"gap $\Delta$", [found.gap if found else None for found in results])
    counts = [len(values_of(scan, name)) for name in scan.axes if name != scan.size]
    is_about_size = len(values_of(scan, scan.size)) > max(counts, default=0)
    for name, (heading, values) in zip(scan.single_numbers, scan.columns, strict=True):
        yield Quantity(f"observable-{name}", name, verbatim(heading), values, is_about_size)
    for k in range(MOST_RATIOS):
        label = rf"Re $\lambda_{k + 3}$ / Re $\lambda_2$"
        yield Quantity(f"mpemba-{k + 3}", f"Mpemba ratio {subscript('Δ', k + 3)}", label, each(ratio, k))
    for name in dict.fromkeys(name for found in findings for name in found.correlations):
        yield Quantity(f"occupation-{name}", f"N₀ of {name}", "$N_0$", each(occupation, name), True)
        title = f"Correlation length of {name}"
        yield Quantity(f"length-{name}", title, r"$\xi$", each(length, name), True, is_length=True)


def _trend_plate(quantity: Quantity, scan: Scan, along: str) -> Plate:
    figure, (axes,) = panels()
    others, rows = [name for name in scan.axes if name != along], []
    points = [
        (parameters, (value, bool(found and found.converged)))
        for (parameters, found), value in zip(scan.points, quantity.values, strict=True)
    ]
    for k, (shared, group) in enumerate(group_points(points, others)):
        line = []
        for parameters, (value, converged) in sorted(group, key=lambda point: point[0][along]):
            place = parameters[along]
            # NaN breaks the line, which would otherwise claim to know the value here.
            line.append((place, *pair(value if converged else None)))
            if value:
                rows.append((*shared.values(), place, value.value, value.error, converged))
                if not converged:
                    axes.errorbar(place, value.value, value.error, **look(k, filled=False))
        axes.errorbar(*np.array(line, float).T, label=series_label(shared) or None, **look(k))
    caption = _MEANS * scan.is_ensemble
    if not all(value and converged for _, (value, converged) in points):
        caption += "Open markers have not converged. A line breaks there, and where a point has no value."
    else:
        caption += "Every point has converged. Lines only join the points."
    if quantity.is_length and along == scan.size:
        span = np.linspace(*axes.get_xlim()).clip(min=1)
        axes.plot(span, span, color=GREY, linewidth=0.8)
        log_y(axes)
        caption += " Above the grey line ξ > L, and the chain is too short to show ξ."
    else:
        _scale(axes, [value for value in quantity.values if value])
    if all(isinstance(parameters[along], int) for parameters, _ in points):
        integer_ticks(axes)
    axes.set(xlabel=symbol(along), ylabel=quantity.label)
    legend(axes)
    columns = (*others, along, "value", "error", "converged")
    return Plate(f"scan-{quantity.name}", f"{quantity.title} against {along}", caption, figure, columns, rows)


def _scale(axes: Axes, values: Sequence[Value]) -> None:
    if all(value > value.error for value in values) and max(values) > _DECADES * min(values):
        log_y(axes)


def _profiles_plate(
    name: str, measured: Sequence[tuple[Parameters, Observable]], scan: Scan, along: str
) -> Plate:
    """A curve for some values of `along`, at the last value of each other parameter, as the largest L."""
    figure, (axes,) = panels()
    scanned = scan.axes
    groups = group_points(measured, [key for key in scanned if key != along])
    shared, group = max(reversed(groups), key=lambda each: len(each[1]))
    group.sort(key=lambda point: point[0][along])
    chosen = [group[k] for k in np.unique(np.linspace(0, len(group) - 1, MOST_SERIES).round().astype(int))]
    entries = [EntryNames(array).along() for _, array in chosen]
    for k, ((parameters, array), own) in enumerate(zip(chosen, entries, strict=True)):
        series = marks(k, len(array)) | look(k, filled=array.converged)
        axes.errorbar(
            own.places, array.re, array.error, label=series_label({along: parameters[along]}), **series
        )
    Axis(entries[0].label, np.unique(np.concatenate([own.places for own in entries]))).mark(axes.xaxis)
    is_complex = any((np.abs(array.im) > np.array(array.error) + 1e-12).any() for _, array in chosen)
    axes.set_ylabel("Re " * is_complex + verbatim(name))
    legend(axes)
    caption = _MEANS * scan.is_ensemble + f"At {assignments(shared)}. " * bool(shared)
    caption += "The CSV holds every point."
    caption += " Open markers have not converged." * (not all(array.converged for _, array in chosen))
    rows = [
        (*(parameters[key] for key in scanned), *entry, array.converged)
        for parameters, array in measured
        for entry in entry_rows(array)
    ]
    columns = (*scanned, *ENTRY_COLUMNS, "converged")
    return Plate(f"scan-profile-{name}", f"{name} for each {along}", caption, figure, columns, rows)
