"""Figures of the eigenvalues, and of how a run reached them."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from clik_hpc._result import Checkpoint, Result
from clik_hpc.report.style import (
    COLOURS,
    GREY,
    MOST_SERIES,
    Plate,
    legend,
    log_y,
    look,
    mode_label,
    panels,
    positive,
    size_ticks,
)

MOST_LABELS = 10


def spectrum_plate(result: Result) -> Plate:
    figure, (axes,) = panels()
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.axvline(0, color=GREY, linewidth=0.5)
    sectors = sorted({mode.sector for mode in result.modes})
    for k, mode in enumerate(result.modes):
        series = look(sectors.index(mode.sector), filled=mode.converged)
        heights = sorted({mode.im, -mode.im})
        axes.errorbar([mode.re] * len(heights), heights, mode.error, mode.error, linestyle="", **series)
        if k < MOST_LABELS:
            axes.annotate(
                mode_label(k), (mode.re, mode.im), (-4, 5), textcoords="offset points", ha="right", size=9
            )
    if len(sectors) > 1:
        for k, sector in enumerate(sectors):
            axes.plot([], [], linestyle="", label=f"sector {sector}", **look(k))
    # The values set the window, so that one wild error bar cannot squeeze them into a dot.
    width = max(abs(mode.re) for mode in result.modes)
    height = max(abs(mode.im) for mode in result.modes)
    width = max(width, height / 100) or 1.0
    height = max(height, width / 8)
    axes.set(xlim=(-1.18 * width, max(m.re for m in result.modes) + 0.12 * width))
    axes.set(ylim=(-1.35 * height, 1.35 * height), xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    legend(axes)
    return Plate(
        "spectrum",
        "Spectrum",
        "The slow eigenvalues and their conjugates. An error bar may be smaller than its marker; "
        "open markers have not converged.",
        figure,
        ("mode", "re", "im", "error", "converged", "sector", "mirror", "condition_number"),
        [
            (k + 1, m.re, m.im, m.error, m.converged, m.sector, m.mirror, m.condition_number)
            for k, m in enumerate(result.modes)
        ],
    )


def convergence_plate(result: Result) -> Plate:
    by_bond: dict[int, list[Checkpoint]] = defaultdict(list)
    for checkpoint in sorted(result.convergence, key=lambda c: (c.bond_dimension, c.time)):
        by_bond[checkpoint.bond_dimension].append(checkpoint)
    figure, (in_time, in_bond) = panels(2)
    _rate_in_time(in_time, result, by_bond)
    if len(by_bond) > 1:
        _distances(in_bond, result, {chi: checkpoints[-1] for chi, checkpoints in by_bond.items()})
        size_ticks(in_bond, list(by_bond))
        in_bond.set_xlabel(r"bond dimension $\chi$")
    else:
        _distances(in_bond, result, {c.time: c for checkpoints in by_bond.values() for c in checkpoints})
        in_bond.set_xlabel("time $T$")
    return Plate(
        "convergence",
        "Convergence in T and χ",
        "Left: the slowest decay rate as the Krylov space grows, at each bond dimension; the band is the "
        "result with its error. Right: each eigenvalue's distance from its final value, which for λ₁ is 0.",
        figure,
        ("time", "bond_dimension", "states", "mode", "re", "im"),
        [
            (c.time, c.bond_dimension, c.states, k + 1, re, im)
            for c in result.convergence
            for k, (re, im) in enumerate(c.eigenvalues)
        ],
    )


def _rate_in_time(axes: Axes, result: Result, by_bond: dict[int, list[Checkpoint]]) -> None:
    followed = 1 if result.gap else 0
    path = sorted(
        (c.time, -c.eigenvalues[followed][0]) for c in result.convergence if c.eigenvalues[followed:]
    )
    axes.plot(*np.reshape(path, (-1, 2)).T, color=GREY, linewidth=0.6)
    for k, (chi, checkpoints) in enumerate(by_bond.items()):
        known = [(c.time, -c.eigenvalues[followed][0]) for c in checkpoints if len(c.eigenvalues) > followed]
        if known:
            axes.plot(*zip(*known, strict=True), label=rf"$\chi$ = {chi}", markersize=3, **look(k))
    if gap := result.gap:
        window = axes.get_ylim()
        axes.axhspan(gap.value - gap.error, gap.value + gap.error, color=GREY, alpha=0.2, linewidth=0)
        axes.axhline(gap.value, color=GREY, linewidth=0.7, zorder=1)
        if gap.value > 0 and path:
            reach = min(max(np.abs(np.subtract(window, gap.value))), gap.value)
            axes.set_ylim(max(min(window[0], gap.value - reach / 5), 0), gap.value + reach)
    axes.set(xlabel="time $T$", ylabel=f"$-$Re {mode_label(followed)}")
    legend(axes)


def _distances(axes: Axes, result: Result, checkpoints: dict[float, Checkpoint]) -> None:
    for k, mode in enumerate(result.modes[:MOST_SERIES]):
        final = mode.eigenvalue if k else 0
        distances = [
            abs(complex(*c.eigenvalues[k]) - final) if k < len(c.eigenvalues) else None
            for c in checkpoints.values()
        ]
        if any(distances):
            axes.plot(list(checkpoints), positive(distances), label=mode_label(k), markersize=3, **look(k))
    axes.set_ylabel(r"$|\lambda - \lambda_\mathrm{final}|$")
    log_y(axes)
    legend(axes)


def branches_plate(result: Result) -> Plate:
    figure, (bond, weight) = panels(2)
    kinds: list[str] = []
    for branch in result.branches:
        kind = f"{branch.side}, $\\alpha$ = {branch.angle:.2g}"
        label = None if kind in kinds else kind
        kinds += [kind] * (kind not in kinds)
        line: dict[str, Any] = {
            "color": COLOURS[kinds.index(kind) % len(COLOURS)],
            "linestyle": "-" if branch.side == "right" else "--",
            "marker": "." if len(branch.time) == 1 else "",
        }
        bond.plot(branch.time, branch.bond_dimension, label=label, **line)
        weight.plot(branch.time, positive(branch.discarded_weight), **line)
    bond.set(xlabel="time $t$", ylabel=r"bond dimension $\chi$", ylim=(0, None))
    weight.set(xlabel="time $t$", ylabel="discarded weight", xlim=bond.get_xlim())
    log_y(weight)
    if not any(max(branch.discarded_weight, default=0) > 0 for branch in result.branches):
        weight.text(0.5, 0.5, "nothing was discarded", ha="center", color=GREY, transform=weight.transAxes)
        weight.set_yticks([])
    legend(bond)
    return Plate(
        "branches",
        "Bond dimension and discarded weight",
        "Each evolution, at its stored states: solid under the generator, dashed under its adjoint. "
        "A small discarded weight alone does not show that the eigenvalues have converged.",
        figure,
        ("branch", "side", "angle", "time", "bond_dimension", "discarded_weight"),
        [
            (b.name, b.side, b.angle, *row)
            for b in result.branches
            for row in zip(b.time, b.bond_dimension, b.discarded_weight, strict=True)
        ],
    )
