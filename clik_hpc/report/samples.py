"""Figures of an ensemble: its mean arrays, and how its samples are distributed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from clik_hpc._result import Result, Value
from clik_hpc.analysis.records import Average
from clik_hpc.analysis.scaling import arrays
from clik_hpc.analysis.scan import Scan
from clik_hpc.models.language.disorder import SAMPLE
from clik_hpc.report.curves import curve_plate
from clik_hpc.report.observables import observable_plate
from clik_hpc.report.style import COLOURS, Plate, legend, panels, verbatim

_SKEWED = 10
"""Positive samples that span a larger factor than this are binned in their logarithm."""
_MOST_BINS = 30


def ensemble_plates(mean: Average, samples: Sequence[Result]) -> Iterator[Plate]:
    for name, array in arrays(mean).items():
        if array.shape:
            plate = observable_plate(name, array)
            yield replace(plate, caption=f"The mean over the samples. {plate.caption}")
    for place, curve in mean.curves.items():
        plate = curve_plate(place, curve)
        yield replace(plate, caption=f"The mean over the samples. {plate.caption}")
    if mean.gap:
        yield _histogram("gap", "Gap", r"gap $\Delta$", mean.gap, samples, [each.gap for each in samples])
    own = Scan([(sample.parameters, sample) for sample in samples], ())
    for name, (heading, values) in zip(own.single_numbers, own.columns, strict=True):
        if (number := arrays(mean).get(name)) is not None:
            middle = Value(value=number.re, error=number.error)
            yield _histogram(f"observable-{name}", name, verbatim(heading), middle, samples, values)


def _histogram(
    name: str, title: str, label: str, mean: Value, samples: Sequence[Result], values: Sequence[Value | None]
) -> Plate:
    """Beside the mean stands the median: under strong disorder a few rare samples carry the mean."""
    known = [(sample, value) for sample, value in zip(samples, values, strict=True) if value]
    heights = np.array([value.value for _, value in known])
    low, high = heights.min(), heights.max()
    count = min(int(np.sqrt(len(heights))) + 1, _MOST_BINS)
    figure, (axes,) = panels()
    if 0 < _SKEWED * low < high and all(value > value.error for _, value in known):
        edges = np.geomspace(low, high, count + 1)
        axes.set_xscale("log")
    else:
        # Samples that agree within their errors are drawn as one bar, not as their magnified rounding.
        least = max(1e-2 * abs(mean), 2 * count * max(value.error for _, value in known), 1e-12)
        spare = max(least - (high - low), 0) / 2
        edges = np.linspace(low - spare, high + spare, (count | bool(spare)) + 1)
    axes.stairs(np.histogram(heights, edges)[0], edges, fill=True, color=COLOURS[0], alpha=0.55)
    axes.axvspan(mean - mean.error, mean + mean.error, color=COLOURS[1], alpha=0.2, linewidth=0)
    axes.axvline(mean.value, color=COLOURS[1], label="mean")
    axes.axvline(float(np.median(heights)), color=COLOURS[-1], linestyle=":", label="median")
    axes.set(xlabel=label, ylabel="samples")
    axes.locator_params(axis="y", integer=True)
    legend(axes)
    return Plate(
        f"samples-{name}",
        f"{title} in each sample",
        f"The {len(known)} samples. The band is the error of their mean.",
        figure,
        (SAMPLE, "value", "error", "converged"),
        [(each.parameters.get(SAMPLE), value.value, value.error, each.converged) for each, value in known],
    )
