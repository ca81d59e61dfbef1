"""Figures of the modes themselves: speed-ups, overlaps, and distances from the exact ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from clik_hpc._result import Value
from clik_hpc.analysis.records import ExactDistance, Overlaps, Ratios, SampledOverlaps
from clik_hpc.report.style import (
    GREY,
    MOST_SERIES,
    Plate,
    course,
    integer_ticks,
    legend,
    log_y,
    look,
    mode_label,
    pair,
    panels,
    positive,
)

ROUNDING = 1e-16
"""Where an exact zero is drawn on a logarithmic axis."""


def _magnitudes(axes: Axes, places: Any, values: Sequence[Value | None], **options: Any) -> None:
    """On a logarithmic axis. A value that its error does not tell from zero becomes an upper limit."""
    heights, errors = np.array([pair(value) for value in values], dtype=float).T
    bound = errors >= heights
    limits = np.where(bound, np.maximum(heights + errors, ROUNDING), np.nan)
    axes.errorbar(places, np.where(bound, np.nan, heights), np.where(bound, 0, errors), ls="", **options)
    axes.plot(places, limits, linestyle="", marker="v", color=options["color"], markerfacecolor="white")


def ratios_plate(record: Ratios) -> Plate:
    figure, (axes,) = panels()
    axes.axhline(1, color=GREY, linewidth=0.6, linestyle=":")
    rows = [
        (j, ratio.value, ratio.error, converged)
        for j, (ratio, converged) in enumerate(zip(record.ratios, record.converged, strict=True), start=3)
    ]
    for j, value, error, converged in rows:
        axes.errorbar(j, value, error, **look(0, filled=converged))
    axes.set(xlabel="mode $j$", ylabel=r"Re $\lambda_j$ / Re $\lambda_2$", xlim=(2.5, len(rows) + 2.5))
    integer_ticks(axes)
    return Plate(
        "mpemba",
        "Mpemba ratios",
        "How much faster a state relaxes if it has no overlap with the modes before the j-th.",
        figure,
        ("mode", "ratio", "error", "converged"),
        rows,
    )


def overlaps_plate(name: str, record: Overlaps) -> Plate:
    figure, (axes,) = panels()
    modes = np.arange(1, len(record.right) + 1)
    _magnitudes(axes, modes - 0.1, record.left, label=r"$|\langle l_j|\rho\rangle|$", **look(0))
    _magnitudes(axes, modes + 0.1, record.right, label=r"$|\langle r_j|\rho\rangle|$", **look(1))
    axes.set(xlabel="mode $j$", ylabel="overlap", xlim=(0.5, len(modes) + 0.5))
    integer_ticks(axes)
    log_y(axes)
    legend(axes)
    return Plate(
        f"overlaps-{name}",
        f"Overlaps of {name}",
        "With left and right modes of norm 1. The left overlap says how much of a mode the state excites. "
        "Open triangles are upper limits.",
        figure,
        ("mode", "left", "left_error", "right", "right_error"),
        [(j, *pair(a), *pair(b)) for j, a, b in zip(modes, record.left, record.right, strict=True)],
    )


def sampled_plate(record: SampledOverlaps) -> Plate:
    figure, (axes,) = panels()
    modes = np.arange(2, len(record.random.mean) + 2)
    families = {"random": record.random, "mirror symmetric": record.symmetric}
    for k, (label, sample) in enumerate(families.items()):
        _magnitudes(axes, modes + 0.2 * k - 0.1, sample.mean, label=label, **look(k))
    axes.set(xlabel="mode $j$", ylabel=r"mean $|\langle l_j|\rho\rangle|$", xlim=(1.5, len(modes) + 1.5))
    integer_ticks(axes)
    log_y(axes)
    legend(axes)
    kind = "Fock states" if record.kind == "fock" else "products of superpositions"
    return Plate(
        "sampled-overlaps",
        "Symmetric against random states",
        f"The mean overlap of {record.samples} {kind} of each family with the left modes, of norm 1. "
        "Open triangles are upper limits.",
        figure,
        ("family", "mode", "mean", "error", "deviation"),
        [
            (label, j, *pair(mean), deviation)
            for label, sample in families.items()
            for j, mean, deviation in zip(modes, sample.mean, sample.deviation, strict=True)
        ],
    )


def distance_plate(record: ExactDistance) -> Plate:
    figure, (by_mode, in_time) = panels(2)
    stages = [*record.history, record.final]
    places = course(in_time, [stage.time for stage in stages])
    placed = sorted(zip(places, stages, strict=True), key=lambda each: (each[0], each[1].bond_dimension))
    final = record.final
    modes = np.arange(1, len(final.right) + 1)
    # The steady state's left mode is the identity, exactly, and would only stretch the axis.
    series = {"eigenvalue": final.eigenvalue, "right mode": final.right, "left mode": [None, *final.left[1:]]}
    for k, (label, distances) in enumerate(series.items()):
        by_mode.plot(modes + 0.12 * (k - 1), positive(distances), linestyle="", label=label, **look(k))
    by_mode.set(xlabel="mode $j$", ylabel="distance from exact", xlim=(0.5, len(modes) + 0.5))
    integer_ticks(by_mode)
    for k in range(min(len(modes), MOST_SERIES)):
        times, known = zip(*(each for each in placed if k < len(each[1].right)), strict=True)
        in_time.plot(times, positive([stage.right[k] for stage in known]), label=mode_label(k), **look(k))
        if k:
            in_time.plot(times, positive([stage.left[k] for stage in known]), "--", **look(k, filled=False))
    in_time.set_ylabel("distance from exact")
    for axes in (by_mode, in_time):
        log_y(axes)
        legend(axes)
    return Plate(
        "exact-distance",
        "Distance from the exact modes",
        "For a mode, the sine of its angle to the exact one. Left: at the end of the run. "
        "Right: as the run went on, with right modes solid and left modes dashed.",
        figure,
        ("time", "bond_dimension", "mode", "eigenvalue", "right", "left"),
        [
            (stage.time, stage.bond_dimension, j, *row)
            for _, stage in placed
            for j, row in enumerate(zip(stage.eigenvalue, stage.right, stage.left, strict=True), start=1)
        ],
    )
