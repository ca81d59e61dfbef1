"""Figures across the points of a campaign."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Findings, GapFit
from clik_hpc.analysis.scaling import group_points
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
from clik_hpc.report.text import subscript

MOST_RATIOS = 3


def scaling_plate(fits: Sequence[GapFit]) -> Plate:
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
            fitted = np.array([point.size for point in fit.points if point.status == "fitted"])
            exponent, drifts = fit.exponent.value, fit.power_law is False
            line = fit.prefactor.value / fitted**exponent
            gaps.plot(fitted, line, color=colour, linestyle=":" if drifts else "-", zorder=1)
            label += ": " * bool(label)
            if drifts:
                first, last = (fit.local_exponents[end].exponent for end in (0, -1))
                label += rf"local $\alpha = {first:.2f}$ to ${last:.2f}$"
            else:
                slopes.plot(fitted[[0, -1]], [exponent] * 2, color=colour, linestyle=":")
                label += rf"$\alpha = {exponent:.2f}$"
        gaps.plot([], [], label=label or None, **look(k))
        local = [(np.sqrt(np.prod(e.sizes)), e.exponent.value, e.exponent.error) for e in fit.local_exponents]
        if local:
            slopes.errorbar(*np.array(local).T, **look(k))
    size = symbol(fits[0].size)
    for axes, quantity in ((gaps, r"gap $\Delta$"), (slopes, r"local exponent $\alpha$")):
        size_ticks(axes, sizes := [point.size for fit in fits for point in fit.points])
        axes.set(xlabel=size, ylabel=quantity, xlim=(min(sizes) / 1.08, max(sizes) * 1.08))
    log_y(gaps)
    legend(gaps)
    return Plate(
        "gap-scaling",
        "Gap scaling",
        "Left: the fit Δ = a / L^α, dotted where no single power fits. Crosses have not converged and open "
        "markers were not chosen; both are left out. Right: the exponent between neighbouring sizes; that of "
        "a power that fits is dotted.",
        figure,
        (
            *fits[0].parameters,
            fits[0].size,
            *("gap", "error", "status", "local_exponent_to_next", "local_exponent_error"),
            *("exponent", "exponent_error", "prefactor", "prefactor_error"),
        ),
        [row for fit in fits for row in _scaling_rows(fit)],
    )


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


def trend_plates(results: Sequence[Result], scanned: Sequence[str], size: str) -> Iterator[Plate]:
    """The gap, the scalar observables and the analyses' numbers, each against a scanned parameter."""
    numeric = [n for n in scanned if all(isinstance(r.parameters.get(n), int | float) for r in results)]
    numeric = [name for name in numeric if len({r.parameters[name] for r in results}) > 1]
    if not numeric:
        return
    other = next((name for name in numeric if name != size), size)
    for quantity in _quantities(results, with_gap=other != size):
        if any(quantity.read(result) for result in results):
            along = size if quantity.against_size and size in numeric else other
            yield _trend_plate(quantity, results, along, [name for name in scanned if name != along], size)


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
    quantity: Quantity, results: Sequence[Result], along: str, others: Sequence[str], size: str
) -> Plate:
    figure, (axes,) = panels()
    rows = []
    for k, (shared, group) in enumerate(group_points([(r.parameters, r) for r in results], others)):
        points = sorted(
            (parameters[along], found.value, found.error, result.converged)
            for parameters, result in group
            if result and (found := quantity.read(result))
        )
        sound = [point[:3] for point in points if point[3]]
        label = series_label(shared) or None
        axes.errorbar(*np.reshape(sound, (-1, 3)).T, label=label, **look(k))
        for place, value, error, converged in points:
            if not converged:
                axes.errorbar(place, value, error, **look(k, filled=False))
            rows.append((*shared.values(), place, value, error, converged))
    caption = "Open markers have not converged."
    if quantity.is_length and along == size:
        span = np.linspace(*axes.get_xlim()).clip(min=1)
        axes.plot(span, span, color=GREY, linewidth=0.8)
        log_y(axes)
        caption += " Above the grey line ξ > L, and the chain is too short to show ξ."
    axes.set(xlabel=symbol(along), ylabel=quantity.label)
    legend(axes)
    columns = (*others, along, "value", "error", "converged")
    return Plate(f"scan-{quantity.name}", f"{quantity.title} against {along}", caption, figure, columns, rows)
