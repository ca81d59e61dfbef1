"""The figure of a campaign's fits against the size."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from clik_hpc.analysis.records import Fit, GapFit
from clik_hpc.report.style import (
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

_FITTED = (
    "Left: the fit a / L^α, dotted where no single power fits. Crosses have not converged and open "
    "markers were not chosen; both are left out. Right: the exponent between neighbouring sizes; that of "
    "a power that fits is dotted."
)
_UNFITTED = (
    "Left: the gap; crosses have not converged. Right: the exponent between neighbouring sizes. For fits of "
    "a power law, name their sizes with --sizes or analysis.fit_sizes."
)


def scaling_plate(fits: Sequence[Fit], *, fitted: bool = True) -> Plate:
    """A value against the size, and its local exponent. Unless `fitted`, the points are only joined."""
    if not fitted:
        fits = [fit.model_copy(update={"exponent": None, "prefactor": None}) for fit in fits]
    figure, (values, slopes) = panels(2)
    for k, fit in enumerate(fits):
        for point in fit.points:
            if point.value and (height := abs(point.value)) and point.status != "zero":
                series = look(k, filled=point.status == "fitted")
                series |= {"marker": "x"} if point.status == "unconverged" else {}
                reach = [[min(point.value.error, height / 2)], [min(point.value.error, height)]]
                values.errorbar(point.size, height, reach, **series)
        label, colour = series_label(fit.parameters), look(k)["color"]
        if fit.exponent and fit.prefactor:
            used = np.array([point.size for point in fit.points if point.status == "fitted"])
            exponent, drifts = fit.exponent.value, fit.power_law is False
            line = abs(fit.prefactor) / used**exponent
            values.plot(used, line, color=colour, linestyle=":" if drifts else "-", zorder=1)
            label += ": " * bool(label)
            if drifts:
                first, last = (fit.local_exponents[end].exponent for end in (0, -1))
                label += rf"local $\alpha = {first:z.2f}$ to ${last:z.2f}$"
            else:
                slopes.plot(used[[0, -1]], [exponent] * 2, color=colour, linestyle=":")
                label += rf"$\alpha = {exponent:z.2f}$"
        elif not fitted:
            sound = [abs(p.value) if p.value and p.status == "fitted" else np.nan for p in fit.points]
            values.plot([point.size for point in fit.points], sound, color=colour, zorder=1)
        values.plot([], [], label=label or None, **look(k))
        if fit.local_exponents:
            slopes.errorbar(*_local_line(fit), **look(k))
    size = symbol(fits[0].size)
    name, title, column, height_label = _naming(fits)
    for axes, quantity in ((values, height_label), (slopes, r"local exponent $\alpha$")):
        size_ticks(axes, sizes := [point.size for fit in fits for point in fit.points])
        axes.set(xlabel=size, ylabel=quantity, xlim=(min(sizes) / 1.08, max(sizes) * 1.08))
    log_y(values)
    legend(values)
    return Plate(
        name,
        title,
        _FITTED if fitted else _UNFITTED,
        figure,
        (
            *fits[0].parameters,
            fits[0].size,
            *(column, "error", "status", "local_exponent_to_next", "local_exponent_error"),
            *("exponent", "exponent_error", "prefactor", "prefactor_error"),
        ),
        [row for fit in fits for row in _scaling_rows(fit)],
    )


def _naming(fits: Sequence[Fit]) -> tuple[str, str, str, str]:
    """The plate's name and title, the CSV's column, and the label of the axis."""
    first = fits[0]
    if isinstance(first, GapFit):
        return "gap-scaling", "Gap scaling", "gap", r"gap $\Delta$"
    is_negative = any(point.value and point.value < 0 for fit in fits for point in fit.points)
    label = f"|{first.fitted}|" if is_negative else first.fitted
    return f"scaling-{first.name}", f"Scaling of {first.name}", "value", verbatim(label)


def _local_line(fit: Fit) -> np.ndarray:
    """The places, values and errors of the local exponents. One that skips a size stands alone."""
    neighbours, hole = set(pairwise(point.size for point in fit.points)), (np.nan,) * 3
    points: list[tuple[float, ...]] = []
    for local in fit.local_exponents:
        point = (np.sqrt(np.prod(local.sizes)), local.exponent.value, local.exponent.error)
        points += [point] if tuple(local.sizes) in neighbours else [hole, point, hole]
    return np.array(points).T


def _scaling_rows(fit: Fit) -> Iterator[tuple[object, ...]]:
    local = {exponent.sizes[0]: exponent.exponent for exponent in fit.local_exponents}
    for point in fit.points:
        own = (point.size, *pair(point.value), point.status, *pair(local.get(point.size)))
        yield *fit.parameters.values(), *own, *pair(fit.exponent), *pair(fit.prefactor)
